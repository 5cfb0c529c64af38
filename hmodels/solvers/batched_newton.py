"""The garrote paths of a likelihood's folds, with their Newton steps taken together.

A step is that of ``Garrote.solve_along``, on stacked arrays; only quadprog sees one
fold at a time. Steps are never damped: the problem is convex, so where they converge
is the minimum, and a fold in which they do not is solved alone.
"""

from collections.abc import Sequence

import numpy as np

from hmodels._types import Array
from hmodels.solvers.blocks import with_unpenalized
from hmodels.solvers.qp import Programs
from hmodels.solvers.shrinkage import Garrote, Solution
from hmodels.solvers.stacks import stack_type

_MOST_STEPS = 8
_NEAR = 0.9  # of lam: a term with so large a score joins the working set


def solve_folds(
    garrotes: Sequence[Garrote], places: Array, by_budget: bool
) -> tuple[Array, Array, Array]:
    """Return the unpenalised coefficients, θ and convergence at (folds, places).

    The folds share a cone, and a kind of loss that can be stacked.
    """
    folds, u = _Folds(garrotes, by_budget), garrotes[0].loss.n_unpenalized
    path = np.zeros((*places.shape, folds.null.shape[1]))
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
            lams = folds.lam
            for i in folds.solve(guess, todo, place):
                start = Solution(point[i, :u], point[i, u:], lams[i], True)
                found = next(
                    garrotes[i].solve_along(start, [place[i]], by_budget, True)
                )
                guess[i] = np.concatenate([found.unpenalized, found.theta])
                folds.lam[i], converged[i, k] = found.lam, found.converged
            point = path[:, k] = guess
    return path[..., :u], path[..., u:], converged


class _Folds:
    """The stacked losses and constraints, and each fold's latest ``lam``."""

    def __init__(self, garrotes: Sequence[Garrote], by_budget: bool) -> None:
        first, losses = garrotes[0], [garrote.by_term() for garrote in garrotes]
        self.n_unpenalized, self.by_budget = first.loss.n_unpenalized, by_budget
        self.costs, self.program = first.costs, Programs(first.costs, first.cone)
        stacked = stack_type(first.loss)
        assert stacked
        self.stack = stacked(losses)
        self.null = np.array([loss.null for loss in losses])
        self.stack.place(self.null)
        gradient = self.stack.gradient(np.arange(len(losses)))[:, self.n_unpenalized :]
        self.lam = np.nan_to_num(gradient / self.costs).max(axis=1).clip(0.0)
        self.slack = 1e-9 * self.lam

    def _violators(self, gradient: Array, lam: Array) -> Array:
        return (
            gradient[:, self.n_unpenalized :] > (lam + self.slack)[:, None] * self.costs
        )

    def solve(self, coef: Array, todo: Array, place: Array) -> list[int]:
        """Move the rows ``todo`` of ``coef`` to their minima; give those that fail."""
        stack, failed = self.stack, []
        stack.place(coef)
        budgets = place if self.by_budget else None
        self.lam = 0.8 * self.lam if self.by_budget else place.copy()
        missed = np.zeros(1, bool)
        for _ in range(_MOST_STEPS):
            if not len(todo):
                break
            gradient = stack.gradient(todo)
            chosen = missed | (coef[:, self.n_unpenalized :] != 0)
            chosen |= self._violators(gradient, _NEAR * self.lam)
            chosen = self.program.closures(chosen)
            allowance = self._newton_step(coef, todo, chosen, gradient, budgets)
            change = stack.move(coef)[todo] + allowance
            verified, is_moving = np.isfinite(change), change > stack.tolerance[todo]
            if not is_moving.all():
                missed = self._violators(stack.expected_gradient(), self.lam) & ~chosen
                is_moving |= missed[todo].any(axis=1)
            failed += todo[~verified].tolist()
            todo = todo[verified & is_moving]
        return failed + todo.tolist()

    def _newton_step(
        self,
        coef: Array,
        todo: Array,
        chosen: Array,
        gradient: Array,
        budgets: Array | None,
    ) -> Array:
        """Update ``coef`` in the folds ``todo``, and return an allowance for each.

        It is infinite if the step was not verified. Otherwise it is what the
        step may fall short by, among columns too alike for single precision.
        """
        u, terms = self.n_unpenalized, np.flatnonzero(chosen[todo].any(axis=0))
        cells = todo[:, None], with_unpenalized(u, terms)
        hessian, start = self.stack.hessian(todo, cells[1]), coef[cells]
        diagonal = np.einsum("fii->fi", hessian)
        diagonal *= 1 + 1e-6  # more than rounding can take
        score = gradient[cells][..., None] + hessian @ start[..., None]
        cross = np.concatenate([hessian, score], axis=2)
        for i in range(u):  # sweep the unpenalised columns out
            cross[:, i] /= cross[:, i, i, None]
            others = cross[:, :, i] * (np.arange(cross.shape[1]) != i)
            cross -= others[..., None] * cross[:, None, i]
        theta, self.lam[todo], verified = self.program.solve_all(
            cross[:, u:, u:-1],
            cross[:, u:, -1],
            start[:, u:],
            terms,
            chosen[todo],
            self.lam[todo] if budgets is None else budgets[todo],
            self.by_budget,
        )
        lift, base = cross[:, :u, u:-1], cross[:, :u, -1]
        coef[cells] = end = np.hstack([base - (lift @ theta[..., None])[..., 0], theta])
        return np.where(
            verified, 1e-2 * np.sum(diagonal * (end - start) ** 2, 1), np.inf
        )
