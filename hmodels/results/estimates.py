"""The numbers of a result, labelled. Every member returns a copy."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hmodels._types import Array
from hmodels.design.multiplying import multiplier
from hmodels.fitted.parts import Estimate, Trace, Tuned, path_statistics
from hmodels.inference import wald
from hmodels.inference.aliasing import Aliasing
from hmodels.model.problem import Problem
from hmodels.results.source import Source
from hmodels.results.term_graph import TermGraph
from hmodels.results.views import Model
from hmodels.tuning.held_out import cross_validate
from hmodels.tuning.selection import Choice, select


def _statistic(name: str, doc: str) -> Any:
    return property(lambda self: self._estimate.statistics[name], doc=doc)


class Fit:
    """The cached members need the solvers and the data, so they wait until used."""

    def __init__(self, source: Source, estimate: Estimate, tuned: Tuned) -> None:
        self._source, self._estimate, self._tuned = source, estimate, tuned

    @cached_property
    def _choice(self) -> Choice:
        return select(self._source.procedure, self._source.data)

    @cached_property
    def _covariance(self) -> wald.Covariance:
        return wald.covariance(self._choice)

    @cached_property
    def _aliasing(self) -> Aliasing:
        problem = self._choice.path.problem
        if self._estimate.method.multiplies_out:  # other centres would hide aliases
            design = problem.design.centered_at_means(
                problem.values, problem.data.weights
            )
            problem = Problem(design, problem.data, problem.family, problem.kept)
        return Aliasing.of(problem, self._estimate.selected)

    @cached_property
    def _trace(self) -> Trace:
        return Trace.of(self._choice)

    @cached_property
    def _path_statistics(self) -> dict[str, Array]:
        return path_statistics(self._choice)

    @cached_property
    def _cv_score(self) -> float:
        tuned = self._tuned
        if tuned.cv_mean is None:
            return np.nan
        if tuned.index is not None:
            return float(tuned.cv_mean[tuned.index])
        path, point = self._choice.path, self._choice.point
        folds = self._source.procedure.tuning.folds(path.problem)
        return float(cross_validate(path, point, folds).mean[0])

    def _by_column(self, values: Array) -> pd.Series:
        return pd.Series(
            values, index=self._source.design.names, dtype=float, copy=True
        )

    def _by_term(self, values: Array | None) -> pd.Series | None:
        names = self._source.design.graph.names
        return None if values is None else pd.Series(values, names, float, copy=True)

    nobs = _statistic("nobs", "The number of rows used.")
    df_model = _statistic(
        "df_model", "The effective degrees of freedom, less the intercept."
    )
    deviance = _statistic("deviance", "The deviance, or residual sum of squares.")
    null_deviance = _statistic("null_deviance", "The deviance of the intercept alone.")
    llf = _statistic("llf", "The log-likelihood.")
    aic = _statistic(
        "aic", "Akaike's criterion, from the effective degrees of freedom."
    )
    bic = _statistic(
        "bic", "Schwarz's criterion, from the effective degrees of freedom."
    )

    @property
    def df_resid(self) -> float:
        """The rows less the model's degrees of freedom and the intercept."""
        return float(self.nobs - self.df_model - self._source.design.intercept)

    @property
    def rsquared(self) -> float:
        """The share of the null deviance that is explained; NaN if there is none."""
        null = self.null_deviance
        return float(1 - self.deviance / null) if 0 < null < np.inf else np.nan

    @property
    def params(self) -> pd.Series:
        """The coefficients of ``model.exog``; exactly 0.0 for a dropped term."""
        if self._estimate.method.multiplies_out:
            return self.raw_params
        return self._by_column(self._estimate.coef)

    @cached_property
    def _raw(self) -> Array:
        coef = self._estimate.coef
        used = np.flatnonzero(coef)
        return multiplier(self._source.design, used) @ coef[used]

    @property
    def raw_params(self) -> pd.Series:
        """The same fit, multiplied out onto patsy's uncentred columns."""
        return self._by_column(self._raw)

    @property
    def centers(self) -> pd.Series:
        """The values that the factors of products and powers are measured from."""
        return self._source.design.centers()

    @property
    def selected(self) -> list[str]:
        """The terms in the model, kept ones included, in patsy's order."""
        names = self._source.design.graph.names
        return [names[term] for term in np.flatnonzero(self._estimate.selected)]

    @property
    def aliases(self) -> dict[str, list[str]]:
        """For each selected term that has any, the terms whose columns it spans."""
        return copy.deepcopy(self._aliasing.twins)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means."""
        source = self._source
        means = source.procedure.family.mean(source.fitted(self._estimate.coef))
        return pd.Series(means, index=source.data.index)

    @property
    def resid(self) -> pd.Series:
        """The response less the fitted means."""
        return self._source.data.y - self.fittedvalues

    @property
    def converged(self) -> bool:
        """Whether every solver met its optimality conditions, in the folds too."""
        return self._estimate.converged

    @property
    def heredity(self) -> Any:
        """The rule in force, which for "auto" is the winner; or the dict of rules."""
        return copy.copy(self._estimate.method.heredity)

    @property
    def graph(self) -> TermGraph:
        """The terms and their parents."""
        return TermGraph(self._source.design.graph)

    @property
    def model(self) -> Model:
        """The formula, the response and the design matrix."""
        return Model(self._source)

    @property
    def shrinkage(self) -> pd.Series | None:
        """A garrote's shrinkage factors, 1.0 for kept terms; otherwise None."""
        return self._by_term(self._estimate.shrinkage)

    @property
    def initial_params(self) -> pd.Series | None:
        """The initial estimate, if the method has one."""
        initial = self._estimate.initial
        return None if initial is None else self._by_column(initial)

    @property
    def edf(self) -> pd.Series | None:
        """The effective degrees of freedom of each smooth component; otherwise None."""
        return self._by_term(self._estimate.edf)

    def _coordinate(self, name: str) -> Any:
        value = self._estimate.position[name]
        return None if np.isnan(value).any() else value

    @property
    def M(self) -> float | None:
        """The budget that a garrote spends; otherwise None."""
        return self._coordinate("M")

    @property
    def lam(self) -> Any:
        """The penalty: a pair for SHIM, and None for a selector that has none."""
        return self._coordinate("lam")

    @property
    def fraction(self) -> float:
        """How far along the path the fit lies, from 0 to 1."""
        return float(self._estimate.position["fraction"])

    @property
    def bse(self) -> pd.Series:
        """Standard errors from the unpenalised fit of the selected terms; else NaN."""
        return self._by_column(self._covariance.errors(len(self._estimate.coef)))

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values, which treat the selected model as given."""
        return self._by_column(self._covariance.pvalues(self.tvalues.to_numpy()))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals about ``params``, which treat the selected model as given."""
        margin = self._covariance.quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance behind ``bse``; NaN for dropped terms."""
        return self._covariance.frame(self._source.design.names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient, dropped ones included."""
        design, estimate = self._source.design, self._estimate
        terms, limits = design.term_of, self.conf_int(alpha)
        frame = pd.DataFrame(
            {
                "term": np.array([*design.graph.names, "Intercept"])[terms],
                "selected": np.append(estimate.selected, True)[terms],
                "coef": self.params,
                "std_err": self.bse,
                "statistic": self.tvalues,
                "pvalue": self.pvalues,
                "lower": limits[0],
                "upper": limits[1],
            }
        )
        if estimate.shrinkage is not None:
            frame.insert(3, "shrinkage", np.append(estimate.shrinkage, np.nan)[terms])
        return frame
