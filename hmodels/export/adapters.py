"""Mend what statsmodels' results cannot know of a refit's formula.

They drop the offset from predictions for new rows, and take each column for a
variable of its own. The classes here are statsmodels', with those methods replaced.
"""

from collections import Counter
from typing import Any, NamedTuple, NoReturn

import numpy as np
from statsmodels.duration.hazard_regression import PHRegResults
from statsmodels.genmod.generalized_linear_model import GLMResults
from statsmodels.miscmodels.ordinal_model import OrderedResults

from hmodels._errors import ArgumentError, FormulaWarning, listing, warn
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.fitted.record import Fit
from hmodels.formula.reader import Reader
from hmodels.inference.covariance import to_reported, unpenalized
from hmodels.table.frames import Header


class Export(NamedTuple):
    results: Any  # statsmodels'
    design: Design  # whose columns they multiply
    rates: Array | None = None  # of their parameters in the refit's, if those differ


def adapt_results(export: Export, fit: Fit) -> Any:
    """The results of a refit, with its offset and any robust covariance."""
    results = export.results
    inner = getattr(results, "_results", results)  # PHReg's have no wrapper
    if type(inner) is GLMResults:
        inner.__class__ = _SquaresRefit if fit.family.linear else _GLMRefit
    if type(inner) is PHRegResults:
        inner.__class__ = _CoxRefit
    if type(inner) is OrderedResults:
        inner.__class__ = _OrderedRefit
    if fit.cov_type != "nonrobust":
        _make_robust(inner, fit, export.rates)
    return results


def _make_robust(results: Any, fit: Fit, rates: Array | None) -> None:
    (kind, clusters), refit = (fit.cov_type, fit.cluster_count), unpenalized(fit)
    if refit.exists and np.isnan(refit.scale):  # saturated: there are no errors
        return
    contrasts = to_reported(fit, refit.columns)
    if rates is not None:
        contrasts = rates @ contrasts
    elif refit.null.size:  # statsmodels reports the shortest solution
        exog = results.model.exog
        contrasts = np.linalg.pinv(exog, 1e-12) @ exog @ contrasts
    results.cov_type, results.cov_params_default = kind, refit.covariance(contrasts)
    results.cov_kwds = {
        "use_t": results.use_t,
        "description": f"Standard Errors are robust ({kind})",
    }
    if clusters:
        results.n_groups, results.df_resid_inference = clusters, clusters - 1
    getattr(results, "_cache", {}).pop("bse", None)


class _CoxRefit(PHRegResults):
    def predict(
        self,
        endog: Any = None,
        exog: Any = None,
        strata: Any = None,
        offset: Any = None,
        transform: bool = True,
        pred_type: str = "lhr",
    ) -> Any:
        """``exog`` is a table of the formula's variables, or the model's columns."""
        design, _, terms = self.model.data.recipe
        names = set(getattr(exog, "columns", exog if isinstance(exog, dict) else []))
        is_table = names >= set(design.inputs_of(design.columns_of(terms)))
        transform = transform and is_table and names != set(self.model.exog_names)
        if transform and offset is None:
            offset = _offset(self, exog, True, None)
        return super().predict(endog, exog, strata, offset, transform, pred_type)


class _OrderedRefit(OrderedResults):
    def predict(self, exog: Any = None, transform: bool = True, **kwargs: Any) -> Any:
        if kwargs.get("offset") is None:
            kwargs["offset"] = _offset(self, exog, transform, None)
        return super().predict(exog, transform, **kwargs)


class _GLMRefit(GLMResults):
    def predict(
        self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any
    ) -> Any:
        if len(args) < 2 and kwargs.get("offset") is None:
            exposure = args[0] if args else kwargs.get("exposure")
            kwargs["offset"] = _offset(self, exog, transform, exposure)
        return super().predict(exog, transform, *args, **kwargs)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        if offset is None:
            offset = _offset(self, exog, transform, exposure)
        return super().get_prediction(
            exog, exposure, offset, transform, *args, **kwargs
        )

    def get_robustcov_results(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ArgumentError(
            "This refit is a GLM, whose covariance statsmodels cannot change. Use "
            "get_robustcov_results(...).refit() of the hmodels results."
        )

    def get_margeff(self, *args: Any, **kwargs: Any) -> Any:
        design, _, terms = self.model.data.recipe
        if tied := _tied_inputs(design, terms):
            warn(
                "get_margeff() moves one column and holds the rest, which does not "
                f"give the effect of {listing(tied)}: each is transformed or in "
                "several terms. Use marginal_effects() of the hmodels results.",
                FormulaWarning,
            )
        return super().get_margeff(*args, **kwargs)


class _SquaresRefit(_GLMRefit):
    """Least squares is a GLM where it has an offset or counted rows.

    These are the members of ``OLS``'s results that ``anova_lm`` and people ask for.
    """

    @property
    def ssr(self) -> float:
        return float(self.deviance)

    @property
    def rsquared(self) -> float:
        model = self.model
        y, weights = self._response, model.iweights
        level = np.average(y, weights=weights) if model.k_constant else 0.0
        return float(1 - self.ssr / (weights @ (y - level) ** 2))

    @property
    def rsquared_adj(self) -> float:
        df_total = self.model.wnobs - self.model.k_constant
        return float(1 - (1 - self.rsquared) * df_total / self.df_resid)

    @property
    def effects(self) -> Array:
        root = np.sqrt(self.model.iweights)
        axes = np.linalg.qr(self.model.exog * root[:, None])[0]
        return axes.T @ (self._response * root)

    @property
    def _response(self) -> Array:
        offset = getattr(self.model, "offset", None)
        return np.asarray(self.model.endog - (0.0 if offset is None else offset))


class MixedRefit(_GLMRefit):
    def t_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ArgumentError(
            "Each test of a mixed model has its own degrees of freedom. Use t_test(), "
            "wald_test() or wald_test_terms() of the hmodels results."
        )

    wald_test = t_test


def _offset(results: Any, exog: Any, is_table: bool, exposure: Any) -> Array | None:
    reader = results.model.data.recipe[1]
    has_one = reader.offsets or reader.loose_offset
    if exog is None or exposure is not None or not has_one:
        return None
    if reader.loose_offset or not is_table:
        raise ArgumentError(
            "The model has an offset that cannot be read from these rows. Pass "
            "theirs as offset=."
        )
    return _read_offset(reader, exog)


def _read_offset(reader: Reader, new: Any) -> Array:
    header = Header(new, "exog")
    table, complete = reader.table(header, reader.offset_columns)
    offset = np.full(len(complete), np.nan)
    if complete.any():
        offset[complete] = reader.offset(table, int(complete.sum()))
    return offset


def _tied_inputs(design: Design, terms: list[int]) -> list[str]:
    """The data's columns whose effect is not that of one column of the model."""
    uses: Counter[str] = Counter()
    for term in terms:
        columns = design.own_columns(term)
        if not len(codings := design.codings_of(columns)):
            continue
        first, *others = (design.codings[i] for i in codings)
        variable = design.variables[first.variable]
        is_itself = variable.name in variable.expression.columns and first.is_parametric
        is_plain = variable.levels is not None or (is_itself and first.power == 1)
        for name in design.inputs_of(columns):
            uses[name] += 1 if is_plain and not others else 2
    return [name for name, times in uses.items() if times > 1]
