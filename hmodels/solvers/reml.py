"""Penalised splines, with all smoothing parameters chosen together by REML.

The objective is half the deviance plus ``Σ s_j β_j'S_jβ_j / 2``. The parameters
s_j are found by Newton's method on their logarithms. For a GLM they are chosen on
the working model of each IRLS step. Only cross-products are used, so for least
squares the rows cost nothing after one pass.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.loss import NarrowLoss
from hmodels.solvers.squares import Quadratic

_RANGE = 18.0  # of a log parameter, beyond where its penalty starts or ends to bite
_MOST_STEPS = 200


@dataclass(frozen=True)
class Smooth:
    coef: Array
    penalty: Array  # the diagonal of Σ s_j S_j
    influence: Array  # (G + penalty)⁻¹ G
    converged: bool


def smooth(loss: NarrowLoss, roughness: Array, owner: Array, fixed: Array) -> Smooth:
    """Column i is penalised by ``roughness[i]`` times the parameter ``owner[i]``.

    ``fixed`` has each parameter's value, or NaN where it is to be chosen.
    """
    weight = None  # the rows' total, for a family whose scale is known
    if isinstance(loss, Likelihood) and loss.family.known_scale:
        weight = float(loss.weights.sum())
    coef, logs, converged = loss.null, None, False
    for _ in range(50):
        squares = loss.quadratic(coef).restrict(np.arange(len(roughness)))
        reml = _Reml(squares, roughness, owner, fixed, weight)
        before, (logs, converged) = coef, reml.maximise(logs)
        penalty = reml.penalty(logs)

        def step(
            gram: Array, score: Array, _: Array, s: Array = penalty
        ) -> tuple[Array, bool]:
            return linear.solve(gram + np.diag(s), score), True

        coef, fitted = loss.minimise(step, lambda b, s=penalty: s @ b**2 / 2, coef)  # type: ignore[misc]
        change = (coef - before)[loss.n_unpenalized :]
        if (
            not isinstance(loss, Likelihood)
            or change @ squares.gram @ change < 1e-6 * reml.scale
        ):
            break
    gram = loss.quadratic(coef).restrict(np.arange(len(roughness))).gram
    influence = linear.solve(gram + np.diag(penalty), gram)
    return Smooth(coef, penalty, influence, converged and fitted)


class _Reml:
    """Minus twice the restricted log-likelihood, in the log parameters."""

    def __init__(
        self,
        squares: Quadratic,
        roughness: Array,
        owner: Array,
        fixed: Array,
        weight: float | None,
    ) -> None:
        self.squares, self.roughness, self.owner = squares, roughness, owner
        self.known_scale, self.scale = weight is not None, 1.0
        # member[j, i] says whether parameter j penalises column i.
        self.member = 1.0 * (
            (owner == np.arange(len(fixed))[:, None]) & (roughness > 0)
        )
        self.ranks = self.member.sum(axis=1)
        self.room = (
            squares.nobs - squares.n_unpenalized - np.count_nonzero(roughness == 0)
        )
        self.unit = squares.diagonal.max(initial=0.0) or 1.0
        rough = [roughness[row > 0] if row.any() else np.ones(1) for row in self.member]
        least = np.log([self.unit / values.min() for values in rough])
        most = np.log([self.unit / values.max() for values in rough])
        with np.errstate(divide="ignore"):
            given = np.log(fixed).clip(most - 3 * _RANGE, least + 3 * _RANGE)
        floor = most - _RANGE
        if weight is not None:
            # Separated classes would drive a parameter to zero. This floor allows a
            # component a prior standard deviation of 10 on the link's scale.
            floor = np.minimum(least - np.log(100 * weight * self.unit), least)
        elif len(roughness) >= squares.nobs:
            floor = least - 12  # short of interpolation
        self.low = np.where(np.isnan(fixed), floor, given)
        self.high = np.where(np.isnan(fixed), least + _RANGE, given)
        self.first = (least - 1).clip(self.low, self.high)

    def penalty(self, logs: Array) -> Array:
        # The small constant keeps aliased straight lines apart.
        return np.exp(logs)[self.owner] * self.roughness + 1e-10 * self.unit

    def _evaluate(self, logs: Array) -> tuple[float, Array, Array, float]:
        squares = self.squares
        factor = linalg.cholesky(
            squares.gram + np.diag(self.penalty(logs)), check_finite=False
        )
        beta = lapack.dpotrs(factor, squares.score)[0]
        misfit = max(
            squares.null_deviance - squares.score @ beta, 1e-12 * squares.null_deviance
        )
        fit = misfit if self.known_scale else self.room * np.log(misfit)
        return (
            fit + 2 * np.log(factor.diagonal()).sum() - self.ranks @ logs,
            factor,
            beta,
            misfit,
        )

    def maximise(self, start: Array | None) -> tuple[Array, bool]:
        logs = self.first if start is None else start.clip(self.low, self.high)
        if not self.squares.score.any() or not self.ranks.any():
            return logs, True
        state = self._evaluate(logs)
        for _ in range(_MOST_STEPS):
            gradient, hessian = self._derivatives(logs, *state[1:])
            stuck = np.where(gradient > 0, logs <= self.low, logs >= self.high)
            moving = np.flatnonzero(~stuck & (np.abs(gradient) > 1e-7))
            if np.abs(gradient[moving]).max(initial=0.0) < 1e-4:
                return logs, True
            values, vectors = np.linalg.eigh(linear.submatrix(hessian, moving))
            step = np.zeros(len(logs))
            along = gradient[moving] @ vectors / np.maximum(np.abs(values), 1e-7)
            step[moving] = -vectors @ along.clip(-3, 3)
            for halving in range(25):
                trial = (logs + step * 0.5**halving).clip(self.low, self.high)
                if (reached := self._evaluate(trial))[0] < state[0]:
                    break
            else:  # rounding error hides any further gain
                return logs, True
            if state[0] - reached[0] < 1e-7:
                return trial, True
            logs, state = trial, reached
        return logs, False

    def _derivatives(
        self, logs: Array, factor: Array, beta: Array, misfit: float
    ) -> tuple[Array, Array]:
        inverse = lapack.dpotri(factor)[0]
        inverse = np.triu(inverse) + np.triu(inverse, 1).T
        parts = self.member * (np.exp(logs)[:, None] * self.roughness)
        self.scale = 1.0 if self.known_scale else misfit / self.room
        pulls = parts * beta
        energy = pulls @ beta / self.scale
        own = energy + parts @ inverse.diagonal()
        hessian = (
            np.diag(own)
            - 2 * pulls @ inverse @ pulls.T / self.scale
            - parts @ inverse**2 @ parts.T
        )
        if not self.known_scale:
            hessian -= np.outer(energy, energy) / self.room
        return own - self.ranks, hessian
