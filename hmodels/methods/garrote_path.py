"""The path that all three garrotes share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.methods.initial import label
from hmodels.model.method import Description, Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.solvers import pivoting
from hmodels.solvers.cone import Cone
from hmodels.solvers.linear import interpolate, ratio
from hmodels.solvers.shrinkage import Garrote, Solution
from hmodels.solvers.starts import Start

_FEWEST_POINTS = 100  # long straight pieces are divided, to give tuning a choice
_GRID_POINTS = 30  # where the path is curved


class GarrotePath(Path):
    """Exact for least squares; on a grid of ``lam`` for other families."""

    def __init__(
        self,
        problem: Problem,
        cone: Cone,
        costs: Array,
        start: Start,
        restart: Callable[[Sample], Start],
        most: int | None,
        notes: list[str],
    ) -> None:
        self.problem, self.start, self.notes = problem, start, notes
        self.cone, self._costs, self._restart, self._most = cone, costs, restart, most
        self._garrote = self._on(problem.sample, start)
        knots = self._garrote.knots(most=most) if problem.family.linear else None
        self.piecewise_linear = bool(knots and knots.violation < pivoting.TOLERANCE)
        if knots and self.piecewise_linear:
            lam, theta = _subdivide(knots.lam, knots.theta, costs)
            self.complete, self._end = lam[-1] == 0, float(theta[-1] @ costs)
            self.points = self._exact_points(self._garrote, start, lam, theta)
        else:
            solutions = self._descend()
            self._end = float(solutions[-1].theta @ costs)
            self.points = self._points(self._garrote, start, solutions)

    def _held(self, start: Start) -> Array:
        return start.beta * self.problem.blocks.spread(self.problem.held)

    def _on(self, sample: Sample, start: Start) -> Garrote:
        loss, held = sample.loss, self._held(start)
        if held.any():
            loss = loss.restrict(np.arange(len(held))).shift(held)
        return Garrote(
            loss, self.problem.blocks, start.beta - held, self._costs, self.cone
        )

    def _assemble(
        self,
        garrote: Garrote,
        start: Start,
        free: Array,
        theta: Array,
        lam: Array,
        ok: Array,
    ) -> Points:
        beta = garrote.coefficients(theta)
        if self.problem.held.any():
            beta += self._held(start)
        spent = theta @ self._costs
        coef, ok = np.hstack([free, beta]), ok & start.converged
        return Points(coef, lam, ratio(spent, self._end), ok, spent, theta)

    def _exact_points(
        self, garrote: Garrote, start: Start, lam: Array, theta: Array
    ) -> Points:
        free = garrote.free_coefficients(theta)
        return self._assemble(garrote, start, free, theta, lam, np.ones(len(lam), bool))

    def _points(
        self, garrote: Garrote, start: Start, solutions: list[Solution]
    ) -> Points:
        parts = [(s.free, s.theta, s.lam, s.converged) for s in solutions]
        return self._assemble(garrote, start, *map(np.array, zip(*parts)))

    def _descend(self) -> list[Solution]:
        garrote, problem = self._garrote, self.problem
        solutions = [garrote.origin]
        if garrote.origin.lam == 0:
            return solutions
        depth = np.clip(0.1 * problem.noise_share, 1e-8, 2e-3)
        grid = garrote.origin.lam * np.geomspace(1, depth, _GRID_POINTS)[1:]
        has_end = problem.sample.full_fit.coef is not None
        for lam in [*grid, 0.0] if has_end else grid:
            solutions.append(garrote.solve(solutions[-1], lam=lam))
            if self._most and np.count_nonzero(solutions[-1].theta) > self._most:
                self.complete = False
                break
        return solutions

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        start = self._restart(sample)
        garrote = self._on(sample, start)
        # A ridge start is shrunk by a different amount in each fold, and its θ grows
        # to match, so its folds are aligned by lam as a share of the largest.
        by_budget = "ridge" not in (start.kind, self.start.kind)
        lam, budgets = points.lam, np.asarray(points.M)
        knots = None
        if self.piecewise_linear:
            knots = garrote.knots(most=self._most)
            knots = knots if knots.violation < pivoting.TOLERANCE else None
        top = knots.lam[0] if knots else garrote.origin.lam
        lam = lam * ratio(top, self.points.lam[0])
        if knots:
            if by_budget:
                theta = interpolate(budgets, knots.theta @ self._costs, knots.theta)
            else:
                theta = interpolate(-lam, -knots.lam, knots.theta)
            found = self._exact_points(garrote, start, lam, theta)
        else:
            solutions = [garrote.origin]
            for price, budget in zip(lam, budgets):
                where = {"budget": budget} if by_budget else {"lam": price}
                solutions.append(garrote.solve(solutions[-1], rough=True, **where))
            found = self._points(garrote, start, solutions[1:])
        return found.coef, found.converged

    def solve(self, coordinate: str, value: Any) -> Points:
        if coordinate == "fraction":
            coordinate, value = "M", value * self._end
        solver = self._read_off if self.piecewise_linear else self._solve_near
        point = solver(coordinate, value)
        if coordinate == "M" and np.isclose(np.asarray(point.M)[0], value, 1e-7, 0):
            np.asarray(point.M)[0] = value
        return point

    def _read_off(self, coordinate: str, value: float) -> Points:
        lam, theta, most = (
            self.points.lam,
            np.asarray(self.points.shrinkage),
            self._most,
        )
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
        price = np.interp(place, along, lam) if coordinate == "M" else -place
        return self._exact_points(
            self._garrote, self.start, price, interpolate(place, along, theta)
        )

    def _solve_near(self, coordinate: str, value: float) -> Points:
        points, garrote = self.points, self._garrote
        budgets, theta = np.asarray(points.M), np.asarray(points.shrinkage)
        if (
            coordinate == "M"
            and value >= budgets[-1]
            and (points.lam[-1] == 0 or value == np.inf)
        ):
            return points.take([-1])
        before = budgets <= value if coordinate == "M" else points.lam >= value
        i = max(int(before.sum()) - 1, 0)
        if (budgets if coordinate == "M" else points.lam)[i] == value:
            return points.take([i])
        near = Solution(
            points.coef[i, : self.problem.free], theta[i], points.lam[i], True
        )
        if coordinate == "M":
            return self._points(
                garrote, self.start, [garrote.solve(near, budget=value)]
            )
        return self._points(garrote, self.start, [garrote.solve(near, lam=value)])

    def df(self, points: Points) -> Array:
        held = self._held(self.start)
        constant = (
            np.trace(self.start.influence(np.flatnonzero(held))) if held.any() else 0.0
        )
        held = np.concatenate([np.zeros(self.problem.free), held])
        return constant + np.array(
            [
                self._garrote.degrees_of_freedom(self.start, coef - held, theta)
                for coef, theta in zip(points.coef, np.asarray(points.shrinkage))
            ]
        )

    def describe(self) -> Description:
        initial = self._garrote.beta + self._held(self.start)
        details = [("Initial estimate", label(self.start.kind, self.problem))]
        return Description(
            details, self.notes, self.problem.sample.loss.complete(initial)
        )


def _subdivide(lam: Array, theta: Array, costs: Array) -> tuple[Array, Array]:
    spent = theta @ costs
    if len(lam) == 1:
        return lam, theta
    parts = (
        np.ceil(np.diff(spent) / spent[-1] * _FEWEST_POINTS - 1e-6).clip(1).astype(int)
    )
    steps = np.concatenate([[0.0], np.cumsum(parts)])
    places = np.arange(steps[-1] + 1)
    return np.interp(places, steps, lam), interpolate(places, steps, theta)
