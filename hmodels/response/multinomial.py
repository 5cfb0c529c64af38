"""The multinomial logit model, for classes that have no order.

Coefficients are log odds against the first class. Penalties and priors see them in
coordinates whose sum of squares is the same whichever class is first, much as in
Friedman, Hastie and Tibshirani (2010). Each is on the scale of one log odds, so two
classes give the binomial fit.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.design.vector import Predictors, VectorDesign
from hmodels.response.base import ResidualPlot
from hmodels.response.classes import Classes
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.softmax import SharedSoftmax, log_softmax
from hmodels.table.observations import Observations


class Multinomial(Classes):
    """A row's ``eta`` sums to zero over the classes."""

    name, support = "Multinomial", "classes"
    predictor_name, is_ordered = "log odds", False
    reading = (
        "A term is in or out for all classes together: wald_test_terms() tests it "
        "whole, and marginal_effects() gives its effect on each probability."
    )

    @cached_property
    def predictors(self) -> Predictors:
        loadings = np.eye(len(self.levels))[1:] - 1 / len(self.levels)
        whitening = np.triu(np.linalg.inv(np.linalg.cholesky(2 * loadings[:, 1:]).T))
        return Predictors(loadings, loadings, whitening, list(self.levels[1:]), [])

    def lay_out(self, design: Design) -> Design:
        return VectorDesign.of(design, self.predictors)

    def check_offset(self, offset: Array) -> None:
        if offset.any():
            raise ArgumentError(
                "A multinomial model takes no offset: one number, added to every "
                "class, would change no probability. Make it a term, named in keep=."
            )

    @property
    def contrasts(self) -> Array:
        each = np.eye(len(self.levels))
        return each[1:] - each[0]

    def describe_odds(self) -> str:
        return f"Odds are those of each class against {self.levels[0]}."

    def loss(self, matrix: Array, n_unpenalized: int, data: Observations) -> RowLoss:
        loadings = np.pad(self.predictors.whitening.T, ((0, 0), (1, 0)))
        return SharedSoftmax.of(self._rows(matrix, data), n_unpenalized, loadings)

    def log_probabilities(self, eta: Array) -> Array:
        return log_softmax(eta)

    def gradient(self, eta: Array, number: int, along: Array | None = None) -> Array:
        shares = self.probabilities(eta)
        others = -shares
        others[number] = np.delete(shares, number, axis=0).sum(axis=0)
        if along is None:
            return shares[number] * others
        moves = shares * (along - np.sum(shares * along, axis=0))
        return moves[number] * others - shares[number] * moves

    def row_scores(self, data: Observations, eta: Array) -> Array:
        return self.residuals(data, eta) * data.weights

    def score_and_information(
        self, data: Observations, eta: Array
    ) -> tuple[Array, Array]:
        """Return those of each class against the rest, (K, n)."""
        shares = self.probabilities(eta)
        return self.row_scores(data, eta), shares * (1 - shares) * data.weights

    def linear_predictor(self, eta: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            eta.to_numpy() @ self.contrasts.T, eta.index, self.levels[1:]
        )

    def residual_plot(self, data: Observations, eta: Array) -> ResidualPlot:
        """Put each row's classes in order of probability, the highest first."""
        shares = self.probabilities(eta)
        ranks = np.argsort(np.argsort(-shares, axis=0, kind="stable"), axis=0)
        is_before = ranks < ranks[data.y.astype(int), np.arange(len(data))]
        residuals = self._quantile_residuals(data, shares, is_before)
        x = shares.max(axis=0)
        return ResidualPlot(x, "highest probability", residuals, "quantile residual")
