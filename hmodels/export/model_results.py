"""The selected model as an ordinary statsmodels fit.

A shorter formula would be coded differently, so the columns are the design's own.
They are described to statsmodels as patsy would describe them, which lets
``anova_lm`` group them into terms and ``predict`` take a table of raw variables.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula
from statsmodels.base.data import PandasData
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS, WLS

from hmodels._errors import ArgumentError
from hmodels.design.columns import Design
from hmodels.design.patsy_info import describe
from hmodels.export.adapters import Export, adapt_results
from hmodels.export.boundary import edge_results, is_on_the_edge
from hmodels.export.class_refits import multinomial_refit, ordinal_refit
from hmodels.export.mixed_results import mixed_results
from hmodels.export.phreg import cox_refit
from hmodels.fitted.record import Fit
from hmodels.formula.reader import Reader
from hmodels.inference.covariance import to_reported, unpenalized
from hmodels.response.base import ResponseModel
from hmodels.response.cox import Cox
from hmodels.response.multinomial import Multinomial
from hmodels.response.ordinal import Ordinal

# For each response that is not a GLM, its refit by statsmodels.
_EXPORTS: dict[type[ResponseModel], Callable[[Fit, pd.DataFrame], Export]] = {
    Cox: lambda fit, exog: Export(cox_refit(fit, exog), fit.reported_design),
    Ordinal: ordinal_refit,
    Multinomial: multinomial_refit,
}


def refit(fit: Fit) -> Any:
    design, data, terms = fit.reported_design.single, fit.data, fit.terms
    columns = design.columns_of(terms)
    if not len(columns):
        raise ArgumentError(
            "There is nothing to refit: no term is selected, and no intercept."
        )
    matrix = design.rows(data.table, len(data), columns)
    exog = pd.DataFrame(matrix, data.index, [design.names[i] for i in columns])
    if export := _EXPORTS.get(type(fit.family)):
        return _finished(export(fit, exog), fit)
    endog = pd.Series(data.y, data.index, name=fit.reader.response.name, copy=True)
    weights, offset = (
        data.case_weights,
        data.offset.copy() if data.offset.any() else None,
    )
    if data.trials is not None:
        counts = np.column_stack([data.y, 1 - data.y]) * data.trials[:, None]
        endog = pd.DataFrame(counts, data.index, ["successes", "failures"])
        weights /= data.trials
    covariance = unpenalized(fit)
    family = covariance.family.distribution
    glm = partial(
        GLM,
        endog,
        exog,
        family.to_statsmodels(),
        offset=offset,
        var_weights=weights,
        freq_weights=data.freq_weights.copy(),
    )
    if design.random:
        return _described(mixed_results(fit, glm()), fit)
    if family.linear and offset is None and data.frequencies is None:
        level = {"hasconst": True if design.blending else None}  # even if rounded
        kind, beside = (OLS, ()) if (weights == 1).all() else (WLS, (weights,))
        return _described(kind(endog, exog, *beside, **level).fit(), fit)
    model = glm()
    scale: float | str | None = 1.0 if family.known_scale else None
    if family.quasi:  # statsmodels' own "X2" forgets a binomial's trials
        scale = float(covariance.scale) if np.isfinite(covariance.scale) else "X2"
    if is_on_the_edge(fit, model):
        return _described(edge_results(fit, model), fit)
    # statsmodels' own start can lead to impossible means under other links.
    start = to_reported(fit, columns) @ covariance.coef if covariance.exists else None
    return _described(model.fit(start, scale=scale, use_t=family.linear), fit)


def _described(results: Any, fit: Fit) -> Any:
    return _finished(Export(results, fit.reported_design), fit)


def _finished(export: Export, fit: Fit) -> Any:
    model = export.results.model
    model.formula = fit.reader.formula
    model.data.__class__ = _DescribedData
    model.data.recipe = export.design, fit.reader, fit.terms
    return adapt_results(export, fit)


class _DescribedData(PandasData):
    """Builds the formula's description on demand, since that cannot be pickled."""

    recipe: tuple[Design, Reader, list[int]]

    @property
    def model_spec(self) -> Any:
        info = describe(*self.recipe)
        options = getattr(statsmodels.formula, "options", None)  # since 0.15
        if options is None or options.formula_engine == "patsy":
            return info
        from hmodels.design.formulaic_info import restated

        return restated(info)

    design_info = model_spec  # its name before statsmodels 0.15
