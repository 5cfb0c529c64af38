"""The likelihoods of several folds, evaluated together for batched_newton.py.

Every array has a row for each fold. The shorter folds end with rows of no weight.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.families.risk_sets import RiskSets
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.loss import Loss, RowLoss
from hmodels.solvers.partial_likelihood import ROUGH_REACH, PartialLikelihood


class Stack:
    """A Newton step calls ``gradient``, ``hessian`` and ``move``, in that order."""

    tolerance: Array  # of a last step's squared length, measured by the Hessian

    def __init__(self, losses: Sequence[RowLoss]) -> None:
        rows, width = max(len(loss.y) for loss in losses), losses[0].matrix.shape[1]
        self.columns = np.zeros((len(losses), width, rows))
        self.y, self.weights, self.offset = stacked = np.zeros((3, len(losses), rows))
        for i, loss in enumerate(losses):
            self.columns[i, :, : len(loss.y)] = loss.matrix.T
            stacked[:, i, : len(loss.y)] = loss.y, loss.weights, loss.offset

    def place(self, coef: Array) -> None:
        self.coef = coef.copy()
        self.eta = (coef[:, None] @ self.columns)[:, 0] + self.offset

    def _summed(self, score: Array) -> Array:
        return (self.columns @ score[..., None])[..., 0]

    def gradient(self, folds: Array) -> Array:
        """Return minus each loss's derivative; only these folds' rows have meaning."""
        raise NotImplementedError

    def hessian(self, folds: Array, columns: Array) -> Array:
        raise NotImplementedError

    def move(self, coef: Array) -> Array:
        """Go to ``coef``, and give each step's squared length."""
        raise NotImplementedError

    def expected_gradient(self) -> Array:
        """Return the gradient after the move, by the Hessian before it."""
        raise NotImplementedError


class _Glms(Stack):
    def __init__(self, losses: Sequence[Likelihood]) -> None:
        super().__init__(losses)
        self.tolerance = np.array([loss.tolerance(rough=True) for loss in losses])
        self._family = losses[0].family
        # The Hessian only steers, so single precision serves for it.
        self._single = self.columns.astype(np.float32)

    def gradient(self, folds: Array) -> Array:
        self._score, self._information = self._family.score_and_information(
            self.y, self.eta, self.weights
        )
        return self._summed(self._score)

    def hessian(self, folds: Array, columns: Array) -> Array:
        scaled = self._single[folds[:, None], columns]
        scaled *= np.sqrt(self._information[folds], dtype=np.float32)[:, None]
        return (scaled @ scaled.swapaxes(1, 2)).astype(float)

    def move(self, coef: Array) -> Array:
        before = self.eta
        self.place(coef)
        step = self.eta - before
        self._turn = self._information * step
        return np.einsum("ij,ij->i", self._turn, step)

    def expected_gradient(self) -> Array:
        return self._summed(self._score - self._turn)


class _Coxes(Stack):
    """The folds are strata of one model. Each keeps its Hessian while η stays near."""

    def __init__(self, losses: Sequence[PartialLikelihood]) -> None:
        super().__init__(losses)
        count, width, rows = self.columns.shape
        self.tolerance = np.array([loss.rough_tolerance for loss in losses])
        self._losses = losses
        self._sets = RiskSets.pooled([loss.sets for loss in losses], rows)
        self._hessians = np.zeros((count, width, width))
        self._anchors = np.full((count, rows), np.nan)

    def gradient(self, folds: Array) -> Array:
        eta = np.zeros(self.eta.shape)
        eta[folds] = self.eta[folds] - self.eta[folds].max(axis=1, keepdims=True)
        hazards = self._sets.at(eta.ravel())
        if len(hazards.tiers) != 1:  # some η has run off, which needs damped steps
            self._gradient = np.full(self.coef.shape, np.nan)
            return self._gradient
        is_near = np.ptp(eta[folds] - self._anchors[folds], axis=1) < ROUGH_REACH
        for i in folds[~is_near]:
            self._hessians[i] = self._losses[i].information(self.coef[i])
            self._anchors[i] = eta[i]
        self._gradient = self._summed(hazards.score.reshape(eta.shape))
        self._gradient *= self._hessians.diagonal(axis1=1, axis2=2) > 0
        return self._gradient

    def hessian(self, folds: Array, columns: Array) -> Array:
        return self._hessians[folds].take(columns, axis=1).take(columns, axis=2)

    def move(self, coef: Array) -> Array:
        step = coef - self.coef
        self.place(coef)
        self._turn = (self._hessians @ step[..., None])[..., 0]
        return np.einsum("ij,ij->i", self._turn, step)

    def expected_gradient(self) -> Array:
        return self._gradient - self._turn


def stack_type(loss: Loss) -> Callable[[Sequence[Any]], Stack] | None:
    """Return the class that stacks losses like this one, if there is one."""
    if isinstance(loss, PartialLikelihood):
        return _Coxes
    return _Glms if type(loss) is Likelihood and loss.family.canonical else None
