"""The path that all three garrotes share."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hmodels._progress import stage
from hmodels._types import Array
from hmodels.methods.garrote_folds import Fold, fold_batch_size, follow_folds
from hmodels.methods.initial import evidence_start, label
from hmodels.model.method import Description, Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.solvers import pivoting
from hmodels.solvers.cone import Cone
from hmodels.solvers.divergence import degrees_of_freedom
from hmodels.solvers.initial_estimates import InitialEstimate
from hmodels.solvers.linear import interpolate, ratio
from hmodels.solvers.shrinkage import Garrote, Solution

GRID_POINTS = 30  # where the path is curved


class GarrotePath(Path):
    """Exact for least squares; on a grid of ``lam`` for other families.

    Nothing is computed until it is asked for, so one point does not cost a grid.
    """

    def __init__(
        self,
        problem: Problem,
        cone: Cone,
        costs: Array,
        start: InitialEstimate,
        restart: Callable[[Sample], InitialEstimate],
        most: int | None,
        notes: list[str],
    ) -> None:
        self.problem, self.start, self.notes = problem, start, notes
        self.cone, self._costs, self._restart, self._most = cone, costs, restart, most
        self._garrote = self._on(problem.sample, start)

    @cached_property
    def _knots(self) -> pivoting.Knots | None:
        """The exact path, where there is one and it passes its check."""
        if not self.problem.family.linear:
            return None
        knots = self._garrote.knots(most=self._most)
        return knots if knots.violation < pivoting.TOLERANCE else None

    @cached_property
    def _grid(self) -> list[float]:
        """The penalties below the largest, for a path that is not exact."""
        top, problem = self._garrote.origin.lam, self.problem
        if top == 0:
            return []
        depth = np.clip(0.1 * problem.noise_share, 1e-8, 2e-3)
        grid = (top * np.geomspace(1, depth, GRID_POINTS)[1:]).tolist()
        return grid if problem.sample.full_fit.coef is None else [*grid, 0.0]

    @cached_property
    def _solutions(self) -> list[Solution]:
        solutions = [self._garrote.origin]
        with stage("Path", len(self._grid)) as advance:
            for solution in self._garrote.solve_along(solutions[0], self._grid):
                solutions.append(solution)
                advance()
                if self._is_too_long(solution.theta):
                    break
        return solutions

    def _is_too_long(self, theta: Array) -> bool:
        return bool(self._most and np.count_nonzero(theta) > self._most)

    @cached_property
    def piecewise_linear(self) -> bool:  # type: ignore[override]
        return self._knots is not None

    @cached_property
    def complete(self) -> bool:  # type: ignore[override]
        if self._knots:
            return bool(self._knots.lam[-1] == 0)
        return not (self._most and self._is_too_long(self._solutions[-1].theta))

    @cached_property
    def points(self) -> Points:  # type: ignore[override]
        if self._knots is None:
            return self._points(self._solutions)
        lam, theta = self._knots.subdivided(self._costs)
        return self._exact_points(lam, theta)

    @cached_property
    def _end(self) -> float:
        """The budget at the last point."""
        last = self._knots.theta[-1] if self._knots else self._solutions[-1].theta
        return float(self.cone.tidy(last, 0.0) @ self._costs)

    @property
    def plain(self) -> Garrote | None:
        """The problem, if it is least squares from its own estimate and no more."""
        is_plain = self.start.kind == "ols" and not (
            self._most or self.problem.held.any()
        )
        return self._garrote if is_plain and self.piecewise_linear else None

    def _held(self, start: InitialEstimate) -> Array:
        return start.beta * self.problem.blocks.repeat(self.problem.held)

    def _on(self, sample: Sample, start: InitialEstimate) -> Garrote:
        loss, held = sample.loss, self._held(start)
        if held.any():
            loss = loss.restrict(np.arange(len(held))).shift(held)
        return Garrote(
            loss, self.problem.blocks, start.beta - held, self._costs, self.cone
        )

    def _coefficients(
        self, garrote: Garrote, start: InitialEstimate, unpenalized: Array, theta: Array
    ) -> Array:
        beta = garrote.coefficients(theta)
        if self.problem.held.any():
            beta += self._held(start)
        return np.hstack([unpenalized, beta])

    def _assemble(
        self, unpenalized: Array, theta: Array, lam: Array, ok: Array
    ) -> Points:
        coef = self._coefficients(self._garrote, self.start, unpenalized, theta)
        spent, ok = theta @ self._costs, ok & self.start.converged
        return Points(coef, lam, ratio(spent, self._end), ok, spent, theta)

    def _exact_points(self, lam: Array, theta: Array) -> Points:
        unpenalized = self._garrote.unpenalized_coef(theta)
        return self._assemble(unpenalized, theta, lam, np.ones(len(lam), bool))

    def _points(self, solutions: list[Solution]) -> Points:
        parts = [(s.unpenalized, s.theta, s.lam, s.converged) for s in solutions]
        unpenalized, theta, lam, ok = map(np.array, zip(*parts))
        return self._assemble(unpenalized, self.cone.tidy(theta, 0.0), lam, ok)

    @property
    def batch_size(self) -> int:
        return fold_batch_size(self.problem, self.cone, self.piecewise_linear)

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        return self.follow_all([sample], points)[0]

    def follow_all(
        self, samples: Sequence[Sample], points: Points
    ) -> list[tuple[Array, Array]]:
        starts, folds = [self._restart(sample) for sample in samples], []
        budgets, shares = np.asarray(points.M), ratio(points.lam, self.points.lam[0])
        for sample, start in zip(samples, starts):
            # A ridge start is shrunk by a different amount in each fold, and its θ
            # grows to match, so its folds are aligned by lam as a share of the largest.
            by_budget = not {"ridge", "evidence"} & {start.kind, self.start.kind}
            places = budgets if by_budget else shares
            folds.append(Fold(self._on(sample, start), places, by_budget))
        found = follow_folds(folds, self.piecewise_linear, self._most)
        return [
            (
                self._coefficients(fold.garrote, start, unpenalized, theta),
                ok & start.converged,
            )
            for fold, start, (unpenalized, theta, ok) in zip(folds, starts, found)
        ]

    def solve(self, coordinate: str, value: Any) -> Points:
        if coordinate == "fraction":
            coordinate, value = "M", value * self._end
        if self._knots:
            point = self._read_off(self._knots, coordinate, value)
        elif coordinate == "lam" and self._can_skip_the_grid():
            point = self._solve_alone(value)
        else:
            point = self._solve_near(coordinate, value)
        if coordinate == "M" and np.isclose(np.asarray(point.M)[0], value, 1e-7, 0):
            np.asarray(point.M)[0] = value
        return point

    def at_evidence(self) -> Points:
        if self.start.kind == "smooth":
            return super().at_evidence()
        start = self.start if self.start.recompute else evidence_start(self.problem)
        return self.solve("lam", start.dispersion)

    def _can_skip_the_grid(self) -> bool:
        """Say whether the grid is unsolved, and its end is the same by any route."""
        if "_solutions" in vars(self) or self._most or not self._grid:
            return False
        return self._grid[-1] > 0 or not self.problem.sample.full_fit.defect

    def _solve_alone(self, lam: float) -> Points:
        garrote = self._garrote
        solution = garrote.solve(garrote.origin, lam)
        if "_end" not in vars(self):
            last = garrote.solve(solution, self._grid[-1])
            self._end = float(self.cone.tidy(last.theta, 0.0) @ self._costs)
        return self._points([solution])

    def _read_off(self, knots: pivoting.Knots, coordinate: str, value: float) -> Points:
        lam, theta, most = knots.lam, knots.theta, self._most
        while True:
            along = theta @ self._costs if coordinate == "M" else -lam
            place = np.array([value if coordinate == "M" else -value])
            if place[0] <= along[-1] or lam[-1] == 0 or not most:
                break
            most *= 2
            knots = self._garrote.knots(most=most)
            if knots.violation >= pivoting.TOLERANCE:
                return self._solve_near(coordinate, value)
            lam, theta = knots.lam, knots.theta
        at = np.interp(place, along, lam) if coordinate == "M" else -place
        return self._exact_points(at, interpolate(place, along, theta))

    def _solve_near(self, coordinate: str, value: float) -> Points:
        points, garrote = self.points, self._garrote
        budgets, theta = np.asarray(points.M), np.asarray(points.shrinkage)
        by_budget = coordinate == "M"
        is_at_end = value >= budgets[-1] and (points.lam[-1] == 0 or value == np.inf)
        if by_budget and is_at_end:
            return points.take([-1])
        before = budgets <= value if by_budget else points.lam >= value
        i = max(int(before.sum()) - 1, 0)
        if (budgets if by_budget else points.lam)[i] == value:
            return points.take([i])
        head = points.coef[i, : self.problem.n_unpenalized]
        near = Solution(head, theta[i], points.lam[i], True)
        return self._points([garrote.solve(near, value, by_budget)])

    def df(self, points: Points) -> Array:
        start, held = self.start, self._held(self.start)
        constant = np.trace(start.influence(np.flatnonzero(held))) if held.any() else 0
        coef = points.coef - np.pad(held, (self.problem.n_unpenalized, 0))
        pivots = self._knots.pivots if len(points) > 1 and self._knots else None
        theta, lam = np.asarray(points.shrinkage), points.lam
        df = degrees_of_freedom(self._garrote, start, coef, theta, lam, pivots)
        return constant + df

    def describe(self) -> Description:
        initial = self._garrote.beta + self._held(self.start)
        details = [("Initial estimate", label(self.start.kind, self.problem))]
        return Description(
            details, self.notes, self.problem.sample.loss.complete(initial)
        )
