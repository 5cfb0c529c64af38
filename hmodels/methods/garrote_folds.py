"""A garrote's path on the training rows of each fold, at the accuracy a score needs.

Small folds are solved in a batch, which spreads NumPy's overhead over them. A fold
that fails the optimality check there is solved again alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmodels._types import Array
from hmodels.model.problem import Problem
from hmodels.solvers import batched_pivoting, pivoting
from hmodels.solvers.batched_newton import solve_folds
from hmodels.solvers.cone import Cone
from hmodels.solvers.linear import interpolate
from hmodels.solvers.shrinkage import Garrote
from hmodels.solvers.stacks import stack_type

_FEWEST, _MOST = 3, 20  # folds in a batch
_LARGEST = 300  # terms and constraints; beyond it, one path at a time is as quick
_CELLS = 1_000_000  # of the folds' matrices together

# At each place: the unpenalised coefficients, θ, and whether the solver converged.
Followed = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Fold:
    """``places`` are budgets, or else penalties as shares of the fold's largest."""

    garrote: Garrote
    places: Array
    by_budget: bool

    @property
    def grid(self) -> Array:
        return self.places if self.by_budget else self.places * self.garrote.origin.lam

    def along(self, knots: pivoting.Knots) -> Followed:
        if self.by_budget:
            places, along = self.places, knots.theta @ self.garrote.costs
        else:
            places, along = -self.places * knots.lam[0], -knots.lam
        theta = interpolate(places, along, knots.theta)
        return self.garrote.unpenalized_coef(theta), theta, np.ones(len(theta), bool)

    def alone(self, is_exact: bool, most: int | None) -> Followed:
        garrote = self.garrote
        if is_exact:
            knots = garrote.knots(most=most, rough=True)
            if knots.violation < pivoting.TOLERANCE:
                return self.along(knots)
        steps = garrote.solve_along(
            garrote.origin, self.grid.tolist(), self.by_budget, True
        )
        unpenalized, theta, converged = zip(
            *((s.unpenalized, s.theta, s.converged) for s in steps)
        )
        return np.array(unpenalized), np.array(theta), np.array(converged)


def fold_batch_size(problem: Problem, cone: Cone, is_exact: bool) -> int:
    """Return how many folds of this problem to solve in one batch."""
    width = problem.n_unpenalized + problem.blocks.width
    if problem.is_wide or not 0 < sum(cone.shape) <= _LARGEST:
        return 1
    if is_exact:
        cells = width**2
    elif stack_type(problem.sample.loss):
        cells = width * len(problem.data)
    else:
        return 1
    return int(np.clip(_CELLS // cells, 1, _MOST))


def follow_folds(
    folds: Sequence[Fold], is_exact: bool, most: int | None
) -> list[Followed]:
    found: dict[int, Followed] = {}
    if is_exact and len(folds) >= _FEWEST:
        paths = batched_pivoting.rough_knots([fold.garrote for fold in folds])
        found = {i: folds[i].along(knots) for i, knots in enumerate(paths) if knots}
    for by_budget in () if is_exact else (False, True):
        alike = [i for i, fold in enumerate(folds) if fold.by_budget == by_budget]
        if len(alike) >= _FEWEST:
            grids = np.array([folds[i].grid for i in alike])
            solved = solve_folds([folds[i].garrote for i in alike], grids, by_budget)
            found.update(zip(alike, zip(*solved)))
    return [found.get(i) or fold.alone(is_exact, most) for i, fold in enumerate(folds)]
