"""The selected terms of a model of classes, as ``OrderedModel`` or ``MNLogit``."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.export.adapters import Export
from hmodels.export.repeated_rows import INSTEAD, rows_and_params
from hmodels.fitted.record import Fit


class _Inputs(NamedTuple):
    endog: pd.Series
    exog: pd.DataFrame
    offset: Array
    params: Array  # the refit's


def _inputs(fit: Fit, exog: pd.DataFrame, model: str) -> _Inputs:
    """Neither model has weights of either kind, so rows with counts are repeated."""
    rows, params = rows_and_params(fit, model, "separate the classes")
    data = fit.data
    classes = pd.Categorical.from_codes(data.y.astype(int), fit.family.levels, True)
    endog = pd.Series(classes, data.index, name=fit.reader.response.name)
    return _Inputs(endog.iloc[rows], exog.iloc[rows], data.offset[rows], params)


def ordinal_refit(fit: Fit, exog: pd.DataFrame) -> Export:
    """Its parameters are the slopes, the first threshold, and the logs of the gaps."""
    if exog.shape[1] == 1:
        raise ArgumentError(f"No term is selected, so there is no refit. {INSTEAD}")
    endog, exog, offset, params = _inputs(fit, exog.iloc[:, 1:], "OrderedModel")
    cuts, slopes = np.split(params, [fit.design.intercept])
    model = OrderedModel(endog, exog, offset if offset.any() else None, "logit")
    start = np.concatenate([slopes, cuts[:1], np.log(np.diff(cuts))])
    each = np.eye(len(cuts))
    rates = np.vstack([each[:1], np.diff(each, axis=0) / np.diff(cuts)[:, None]])
    rates = np.roll(block_diag(rates, np.eye(len(slopes))), len(slopes), axis=0)
    results = model.fit(start, method="bfgs", disp=False, gtol=1e-3)
    return Export(results, _without_intercept(fit.reported_design.single), rates)


def multinomial_refit(fit: Fit, exog: pd.DataFrame) -> Export:
    """Its parameters run class by class."""
    endog, exog, _, params = _inputs(fit, exog, "MNLogit")
    order = np.arange(len(params)).reshape(exog.shape[1], -1).T.ravel()
    results: Any = MNLogit(endog, exog).fit(params[order], disp=False)
    return Export(results, fit.reported_design.single, np.eye(len(order))[order])


def _without_intercept(design: Design) -> Design:
    parts = ("names", "recipe", "scale", "penalty")
    rest = {name: getattr(design, name)[1:] for name in parts}
    return replace(design, **rest, bounds=design.bounds - 1, absorbed=True)
