"""The garrote paths of a small GLM's folds, with their Newton steps taken together.

A step is that of ``Garrote.walk``, on stacked arrays; only quadprog sees one fold at
a time. Steps are never damped: the problem is convex, so a point at which they settle
is the minimum, and any other is left to ``Garrote.walk``.
"""

from collections.abc import Sequence

import numpy as np

from hmodels._types import Array
from hmodels.solvers.blocks import with_free
from hmodels.solvers.likelihood import ROUGH, Likelihood
from hmodels.solvers.qp import Programs
from hmodels.solvers.shrinkage import Garrote, Solution

_MOST_STEPS = 8
_NEAR = 0.9  # of the price: a term that pulls so hard joins the working set


def walk_all(
    garrotes: Sequence[Garrote], places: Array, by_budget: bool
) -> tuple[Array, Array, Array]:
    """The free coefficients and θ at each fold's row of ``places``; which converged.

    The folds share a cone and a family whose link is canonical.
    """
    folds, free = _Folds(garrotes, by_budget), garrotes[0].loss.free
    path = np.zeros((*places.shape, folds.columns.shape[1]))
    converged, point = np.ones(places.shape, bool), folds.null
    is_origin = places < 1e-10 if by_budget else np.zeros(places.shape, bool)
    gaps = np.diff(places, axis=1)
    with np.errstate(all="ignore"):
        reach = gaps[:, 1:] / gaps[:, :-1]
        reach = np.where((reach > 0) & (reach < 9), reach, 0.0)
        for k, place in enumerate(places.T):
            guess = point.copy()
            if k > 1:  # on the line through the last two
                guess += reach[:, k - 2, None] * (point - path[:, k - 2])
            todo = np.flatnonzero(~is_origin[:, k])
            prices = folds.price
            for i in folds.settle(guess, todo, place):
                start = Solution(point[i, :free], point[i, free:], prices[i], True)
                found = next(garrotes[i].walk(start, [place[i]], by_budget, True))
                guess[i] = np.concatenate([found.free, found.theta])
                folds.price[i], converged[i, k] = found.lam, found.converged
            point = path[:, k] = guess
    return path[..., :free], path[..., free:], converged


class _Folds:
    """The stacked losses, in which the shorter folds end with rows of no weight."""

    def __init__(self, garrotes: Sequence[Garrote], by_budget: bool) -> None:
        first, count = garrotes[0], len(garrotes)
        found = [garrote.by_term() for garrote in garrotes]
        losses = [loss for loss in found if isinstance(loss, Likelihood)]
        self.free, self.costs, self.family = (
            first.loss.free,
            first.costs,
            losses[0].family,
        )
        rows = max(len(loss.y) for loss in losses)
        self.columns = np.zeros((count, self.free + len(self.costs), rows))
        self.y, self.weights, self.offset = stacked = np.zeros((3, count, rows))
        for i, loss in enumerate(losses):
            self.columns[i, :, : len(loss.y)] = loss.matrix.T
            stacked[:, i, : len(loss.y)] = loss.y, loss.weights, loss.offset
        # The Hessian only steers, so single precision serves for it.
        self._single = self.columns.astype(np.float32)
        self.null = np.array([loss.null for loss in losses])
        self.tolerance = ROUGH * np.array([loss.size for loss in losses])
        self.program, self.by_budget = Programs(self.costs, first.cone), by_budget
        score = self.family.working(self.y, self._predictor(self.null), self.weights)[0]
        gradient = self._gradient(score)[:, self.free :]
        self.price = (gradient / self.costs).max(axis=1).clip(0.0)
        self.slack = 1e-9 * self.price

    def _predictor(self, coef: Array) -> Array:
        return (coef[:, None] @ self.columns)[:, 0] + self.offset

    def _gradient(self, score: Array) -> Array:
        return (self.columns @ score[..., None])[..., 0]

    def _pulling(self, gradient: Array, price: Array) -> Array:
        return gradient[:, self.free :] > (price + self.slack)[:, None] * self.costs

    def settle(self, coef: Array, todo: Array, place: Array) -> list[int]:
        """Move the rows ``todo`` of ``coef`` to their minima; give those that fail."""
        eta, failed = self._predictor(coef), []
        budgets = place if self.by_budget else None
        self.price = 0.8 * self.price if self.by_budget else place.copy()
        missed = np.zeros(1, bool)
        for _ in range(_MOST_STEPS):
            if not len(todo):
                break
            score, information = self.family.working(self.y, eta, self.weights)
            gradient = self._gradient(score)
            chosen = missed | (coef[:, self.free :] != 0)
            chosen |= self._pulling(gradient, _NEAR * self.price)
            chosen = self.program.closures(chosen)
            doubt = self._step(coef, todo, chosen, gradient, information, budgets)
            move = self._predictor(coef) - eta
            eta, turn = eta + move, information * move
            change = np.einsum("ij,ij->i", turn, move)[todo] + doubt
            is_sound, is_moving = np.isfinite(change), change > self.tolerance[todo]
            if not is_moving.all():
                pulling = self._pulling(self._gradient(score - turn), self.price)
                missed = pulling & ~chosen
                is_moving |= missed[todo].any(axis=1)
            failed += todo[~is_sound].tolist()
            todo = todo[is_sound & is_moving]
        return failed + todo.tolist()

    def _step(
        self,
        coef: Array,
        todo: Array,
        chosen: Array,
        gradient: Array,
        information: Array,
        budgets: Array | None,
    ) -> Array:
        """Take a Newton step in the rows ``todo``, and say how far to doubt each.

        The doubt is infinite if the step was not verified. Otherwise it is what the
        step may fall short by, among columns too alike for single precision.
        """
        free, terms = self.free, np.flatnonzero(chosen[todo].any(axis=0))
        cells = todo[:, None], with_free(free, terms)
        scaled, start = self._single[cells], coef[cells]
        scaled *= np.sqrt(information[todo], dtype=np.float32)[:, None]
        hessian = (scaled @ scaled.swapaxes(1, 2)).astype(float)
        diagonal = np.einsum("fii->fi", hessian)
        diagonal *= 1 + 1e-6  # more than rounding can take
        score = gradient[cells][..., None] + hessian @ start[..., None]
        cross = np.concatenate([hessian, score], axis=2)
        for i in range(free):  # sweep the free columns out
            cross[:, i] /= cross[:, i, i, None]
            others = cross[:, :, i] * (np.arange(cross.shape[1]) != i)
            cross -= others[..., None] * cross[:, None, i]
        theta, self.price[todo], is_sound = self.program.solve_all(
            cross[:, free:, free:-1],
            cross[:, free:, -1],
            start[:, free:],
            terms,
            chosen[todo],
            self.price[todo] if budgets is None else budgets[todo],
            self.by_budget,
        )
        lift, base = cross[:, :free, free:-1], cross[:, :free, -1]
        coef[cells] = end = np.hstack([base - (lift @ theta[..., None])[..., 0], theta])
        return np.where(
            is_sound, 1e-2 * np.sum(diagonal * (end - start) ** 2, 1), np.inf
        )
