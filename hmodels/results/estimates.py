"""The members of a result that describe the fit as reported."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from hmodels._types import Heredity, Position
from hmodels.inference.aliasing import aliasing
from hmodels.inference.covariance import for_coefficients
from hmodels.inference.shapes import shapes
from hmodels.prediction.predictor import by_row, predict, predictors
from hmodels.report.notes import is_separated
from hmodels.results.results_view import ResultsView
from hmodels.results.term_graph import TermGraph
from hmodels.results.views import Model


def _statistic(name: str, doc: str) -> Any:
    return property(lambda self: self._fit.estimate.statistics[name], doc=doc)


class Estimates(ResultsView):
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
        return float(self.nobs - self.df_model - self._fit.design.intercept)

    @property
    def rsquared(self) -> float:
        """The share of the null deviance that is explained; NaN if there is none."""
        return self._fit.rsquared

    @property
    def params(self) -> pd.Series:
        """The coefficients of ``model.exog``; exactly 0.0 for a dropped term.

        A multinomial fit has a column for each class, against the first.
        """
        return self._by_column(self._fit.params)

    @property
    def raw_params(self) -> pd.Series:
        """The same fit, multiplied out onto patsy's uncentred columns.

        In an ordinal fit they go with ``raw_thresholds``.
        """
        return self._by_column(self._fit.raw_params)

    @property
    def centers(self) -> pd.Series:
        """The values that the factors of products and powers are measured from."""
        return self._fit.design.centers()

    @property
    def selected(self) -> list[str]:
        """The terms in the model, kept ones included, in patsy's order."""
        return self._fit.selected

    @property
    def aliases(self) -> dict[str, list[str]]:
        """For each selected term that has any, the terms whose columns it spans."""
        return copy.deepcopy(aliasing(self._fit).twins)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means, with any random effects; for Cox, relative risks.

        Of several classes they are the probabilities, a column for each.
        """
        return predict(self._fit, None, "mean", None)

    @property
    def resid(self) -> pd.Series:
        """The response less its fitted mean; for Cox, martingale residuals."""
        data, eta = self._fit.data, predictors(self._fit).to_numpy().T
        values = self._fit.family.residuals(data, eta)
        return by_row(values, data.index, self._fit.family.levels)

    @property
    def converged(self) -> bool:
        """Whether every solver met its optimality conditions, in the folds too."""
        return self._fit.estimate.converged

    @property
    def scale(self) -> float:
        """The refit's residual variance or Pearson dispersion; 1 where it is known."""
        return for_coefficients(self._fit).scale

    @property
    def dispersion(self) -> float:
        """As ``scale``; for "negativebinomial", α in the variance μ + αμ²."""
        return for_coefficients(self._fit).dispersion

    @property
    def separated(self) -> bool:
        """Whether the terms, selected or all together, separate the classes.

        For a Cox model, whether they make the likelihood monotone.
        """
        return is_separated(self._fit) is not None

    @property
    def heredity(self) -> Heredity:
        """The rule in force, which for "auto" is the winner; or the dict of rules."""
        return copy.copy(self._fit.estimate.method.heredity)

    @property
    def graph(self) -> TermGraph:
        """The terms and their parents."""
        return TermGraph(self._fit.design.graph)

    @property
    def model(self) -> Model:
        """The formula, the response and the design matrix."""
        return Model(self._fit)

    @property
    def shrinkage(self) -> pd.Series | None:
        """A garrote's shrinkage factors, 1.0 for kept terms; otherwise None."""
        values = self._fit.estimate.shrinkage
        return None if values is None else self._by_term(values)

    @property
    def initial_params(self) -> pd.Series | None:
        """The initial estimate, if the method has one."""
        initial = self._fit.estimate.initial
        return None if initial is None else self._by_column(initial)

    @property
    def edf(self) -> pd.Series | None:
        """The effective degrees of freedom of each smooth component; otherwise None."""
        values = self._fit.estimate.edf
        return None if values is None else self._by_term(values)

    @property
    def shapes(self) -> pd.DataFrame:
        """By selected term: ``shape`` ("straight" or "curved"), ``edf`` and ``share``.

        The share is of the terms' variances, summed. A straight term of one column
        has its ``slope`` too, in the variables' own units.
        """
        return self._finding_terms(shapes(self._fit))

    def _coordinate(self, name: str) -> Position:
        value = self._fit.estimate.position[name]
        return None if np.isnan(value).any() else value

    @property
    def M(self) -> float | None:
        """The budget that a garrote spends; otherwise None."""
        return self._coordinate("M")

    @property
    def lam(self) -> Position:
        """The penalty: a pair for SHIM, and None for a selector that has none."""
        return self._coordinate("lam")

    @property
    def fraction(self) -> float:
        """How far along the path the fit lies, from 0 to 1."""
        return float(self._fit.estimate.position["fraction"])
