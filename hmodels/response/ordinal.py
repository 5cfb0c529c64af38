"""The proportional odds model of McCullagh (1980), with the signs of R's ``polr``.

``eta[0]`` is the linear predictor, and ``eta[k]`` is that less the kth threshold: the
log odds that a row is in class k, counted from 0, or a later one.
"""

import itertools
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import DataError, FormulaError, quoted
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.design.vector import Predictors, VectorDesign
from hmodels.formula.functions import Labels
from hmodels.response.base import ResidualPlot
from hmodels.response.classes import Classes
from hmodels.solvers.cumulative import CumulativeLikelihood
from hmodels.solvers.loss import RowLoss
from hmodels.table.cells import Label
from hmodels.table.observations import Observations


class Ordinal(Classes):
    name, support, is_ordered = "Ordinal", "ordered classes", True
    reading = (
        "As in R's polr, logit P(y <= k) is the kth threshold less the linear "
        "predictor. Test that one odds ratio serves with check_proportional_odds()."
    )

    def _in_order(
        self, name: str, levels: list[Label], box: Labels, labels: pd.Categorical
    ) -> list[Label]:
        if box.contrast is not None:
            raise FormulaError(
                f"Ordered classes have no reference class and no contrasts, as {name} "
                "gives them. For their order, write C(y, levels=[lowest, ..., "
                "highest]). For odds against one class, use family='multinomial'."
            )
        found = labels.categories
        if labels.ordered or box.levels is not None:
            return levels
        values = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
        if values.isna().any() or not (
            values.is_unique and found.is_monotonic_increasing
        ):
            raise DataError(
                f"{name} holds labels in no known order: {quoted(found)}. Give it, as "
                "pd.Categorical(values, categories=[lowest, ..., highest], "
                "ordered=True). If they have none, use family='multinomial'."
            )
        return [levels[i] for i in np.argsort(values.to_numpy())]  # "2" before "10"

    @cached_property
    def predictors(self) -> Predictors:
        size, pairs = len(self.levels), itertools.pairwise(self.levels)
        names = [f"{low}|{high}" for low, high in pairs]
        return Predictors(-np.eye(size)[1:], np.ones((1, size)), np.eye(1), [], names)

    def lay_out(self, design: Design) -> Design:
        if not design.intercept:
            raise FormulaError(
                "The thresholds of an ordinal model take the place of the intercept, "
                "and are always in it. Leave '0 +' or '- 1' out of the formula; in "
                "place of mixture(), list all its components but one."
            )
        return VectorDesign.of(design, self.predictors)

    @property
    def contrasts(self) -> Array:
        return np.eye(len(self.levels))[:1]

    def describe_odds(self) -> str:
        order = " < ".join(map(str, self.levels))
        return f"Odds are those of a higher class, at any step in {order}."

    def loss(self, matrix: Array, n_unpenalized: int, data: Observations) -> RowLoss:
        return CumulativeLikelihood.of(self._rows(matrix, data), n_unpenalized)

    def log_probabilities(self, eta: Array) -> Array:
        logs = np.zeros(eta.shape)
        logs[1:] += scipy.special.log_expit(eta[1:])
        logs[:-1] += scipy.special.log_expit(-eta[1:])
        logs[1:-1] += np.log(-np.expm1(np.diff(eta[1:], axis=0).clip(None, -1e-300)))
        return logs

    def gradient(self, eta: Array, number: int, along: Array | None = None) -> Array:
        found = np.zeros(eta.shape)
        for k, sign in (number, 1), (number + 1, -1):
            if 0 < k < len(eta):
                above, below = self.mean(eta[k]), self.mean(-eta[k])
                rate = 1 if along is None else (below - above) * along[k]
                found[k] = sign * above * below * rate
        return found

    def row_scores(self, data: Observations, eta: Array) -> Array:
        y, rows = data.y.astype(int), np.arange(len(data))
        ends = np.vstack([np.full(len(y), np.inf), eta[1:], np.full(len(y), -np.inf)])
        lower, upper = ends[y, rows], ends[y + 1, rows]
        with np.errstate(over="ignore"):
            push = 1 / np.expm1(lower - upper)
        scores = np.zeros(ends.shape)
        scores[y, rows] = self.mean(-lower) + push
        scores[y + 1, rows] = -self.mean(upper) - push
        return scores[:-1] * data.weights

    def score_and_information(
        self, data: Observations, eta: Array
    ) -> tuple[Array, Array]:
        """Return those of the linear predictor, which moves all of ``eta``."""
        densities = np.pad(self.mean(eta[1:]) * self.mean(-eta[1:]), ((1, 1), (0, 0)))
        y, rows = data.y.astype(int), np.arange(len(data))
        information = densities[y, rows] + densities[y + 1, rows]
        return self.row_scores(data, eta).sum(axis=0), information * data.weights

    def linear_predictor(self, eta: pd.DataFrame) -> pd.Series:
        return eta[0].rename(None)

    def residual_plot(self, data: Observations, eta: Array) -> ResidualPlot:
        is_before = np.arange(len(eta))[:, None] < data.y
        residuals = self._quantile_residuals(data, self.probabilities(eta), is_before)
        return ResidualPlot(eta[0], "linear predictor", residuals, "quantile residual")
