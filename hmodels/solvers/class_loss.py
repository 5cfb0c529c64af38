"""What the losses of ordered and of unordered classes share."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.likelihood import ROUGH
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.squares import Quadratic, Squares


class ClassRows(NamedTuple):
    """Rows in which every class occurs."""

    matrix: Array
    y: Array  # the number of each row's class
    weights: Array
    offset: Array
    observed: Array  # the weights, but 0 in a row that was added
    totals: Array  # the weight of each class
    nobs: int

    @classmethod
    def of(
        cls,
        matrix: Array,
        y: Array,
        weights: Array,
        offset: Array,
        nobs: int,
        size: int,
    ) -> "ClassRows":
        """Give each of ``size`` classes that has no row half an observation.

        A fold or a resample may lack a rare class, whose intercept would then be
        infinite. At the rows' mean, the added one says nearly nothing of the slopes.
        """
        y, observed = y.astype(int), weights
        if len(absent := np.flatnonzero(np.bincount(y, minlength=size) == 0)):
            ones = np.ones(len(absent))
            center = matrix[0] + np.average(matrix - matrix[0], 0, weights)
            matrix, y = (
                np.vstack([matrix, np.outer(ones, center)]),
                np.append(y, absent),
            )
            offset = np.append(offset, ones * offset.mean())
            weights = np.append(observed, ones * observed.sum() / nobs / 2)
            observed = np.append(observed, 0 * ones)
        return cls(matrix, y, weights, offset, observed, np.bincount(y, weights), nobs)


@dataclass(frozen=True)
class ClassLoss(RowLoss):
    """A likelihood made of cells, each a probability that separation drives to 0."""

    observed: Array = field(kw_only=True)  # the weights with which to score a fit
    residual: float = field(kw_only=True)  # the expected working sum of squares
    rarity: float = field(kw_only=True)  # the rarest class's weight over the mean

    def _is_inside(self, coef: Array, edge: float) -> Array:
        """Return a mask of the cells whose probability is above ``edge``."""
        raise NotImplementedError

    def _gram(self, weights: Array) -> Array:
        """Return the cross-products of the columns, with these weights on the cells."""
        raise NotImplementedError

    def _row_information(self, coef: Array, is_inside: Array) -> Array:
        raise NotImplementedError

    def _edge(self, edge: float) -> float:
        """Among more rows, Newton's method stops farther from the edge."""
        return max(edge, min(1e-9 * len(self.y), 1e-4), 1e-6) * self.rarity

    def information(self, coef: Array) -> Array:
        """Return the observed information, which is zero where classes separate."""
        return self._row_information(coef, self._is_inside(coef, self._edge(0.0)))

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        """Say whether a coefficient rests only on probabilities that have vanished."""
        if (inside := self._is_inside(coef, self._edge(edge))).all():
            return False
        grams = (self._gram(1.0 * mask) for mask in (inside, inside | True))
        within, whole = (len(linear.independent(gram)) for gram in grams)
        return within < whole

    @property
    def no_minimum(self) -> str:
        return "the classes are separated"

    def tolerance(self, rough: bool) -> float:
        return (ROUGH if rough else 1e-13) * self.size

    def _expanded(self, coef: Array) -> Squares:
        return super().quadratic(coef)

    def quadratic(self, coef: Array) -> Squares:
        """Expand the loss, with the residual that a dispersion of 1 would leave."""
        squares, beta = self._expanded(coef), coef[self.n_unpenalized :]
        if not isinstance(squares, Quadratic):
            return squares
        gain = beta @ (2 * squares.score - squares.times(beta))
        return replace(squares, null_deviance=self.residual + max(gain, 0.0))
