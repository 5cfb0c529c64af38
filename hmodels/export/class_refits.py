"""The selected terms of a model of classes, as ``OrderedModel`` or ``MNLogit``."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from hmodels._errors import ArgumentError, DataError
from hmodels._limits import MAX_REPEATED, check_limit
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.export.adapters import Export
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import to_reported, unpenalized

_INSTEAD = "The refit's estimates and tests are in summary() and summary_frame()."


class _Inputs(NamedTuple):
    endog: pd.Series
    exog: pd.DataFrame
    offset: Array
    params: Array  # the refit's


def _inputs(fit: Fit, exog: pd.DataFrame, model: str) -> _Inputs:
    """Neither model has weights of either kind, so rows with counts are repeated."""
    data, refit = fit.data, unpenalized(fit)
    params = refit.estimate(to_reported(fit, refit.columns))[0]
    if (data.case_weights != 1).any():
        raise ArgumentError(f"statsmodels' {model} takes no weights. {_INSTEAD}")
    if np.isnan(params).any():
        raise DataError(
            f"The selected terms are aliased, or separate the classes, so {model} has "
            "no unique estimate to find. See notes, or choose a smaller model."
        )
    if data.nobs > len(data):
        check_limit(
            data.nobs, MAX_REPEATED, model + " would need all {} rows", _INSTEAD
        )
    rows = np.repeat(np.arange(len(data)), data.freq_weights.astype(int))
    classes = pd.Categorical.from_codes(data.y.astype(int), fit.family.levels, True)
    endog = pd.Series(classes, data.index, name=fit.reader.response.name)
    return _Inputs(endog.iloc[rows], exog.iloc[rows], data.offset[rows], params)


def ordinal_refit(fit: Fit, exog: pd.DataFrame) -> Export:
    """Its parameters are the slopes, the first threshold, and the logs of the gaps."""
    if exog.shape[1] == 1:
        raise ArgumentError(f"No term is selected, so there is no refit. {_INSTEAD}")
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
