"""The path of a penalty on term norms, over a grid of ``lam``."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.model.method import Description, Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.solvers.continuation import descend, largest_penalty
from hmodels.solvers.linear import ratio
from hmodels.solvers.penalties import Lasso, NormPenalty

_GRID_POINTS = 100


class PenalizedPath(Path):
    """The penalty on block j is ``shape(lam * unit * √p_j)``."""

    def __init__(
        self,
        problem: Problem,
        most: int | None,
        shape: Callable[[Array], NormPenalty] = Lasso,
        unit: float = 1.0,
    ) -> None:
        self.problem, self._shape, self._unit, self._most = problem, shape, unit, most
        grid = self._grid()
        coef, converged = descend(
            problem.sample.loss, problem.blocks, grid, shape, most=most
        )
        is_cut = len(coef) < len(grid)
        self.complete = not (
            is_cut and most and np.count_nonzero(problem.norms(coef[-1])) > most
        )
        self._separates = is_cut and self.complete
        self._end = float(problem.size(coef)[-1])
        self.points = self._points(coef, grid[: len(coef)], converged)

    def _grid(self) -> Array:
        problem = self.problem
        top = largest_penalty(problem.sample.loss, problem.blocks)
        if top == 0:
            return np.zeros(1)
        has_end = not problem.sample.full_fit.defect
        floor = 1e-3 if has_end or problem.family.linear else 1e-2
        depth = np.clip(0.1 * np.sqrt(problem.noise_share), 1e-6, floor)
        grid = top * np.geomspace(1, depth, _GRID_POINTS - has_end)
        return np.append(grid, [0.0] * has_end)

    def _points(self, coef: Array, grid: Array, converged: Array) -> Points:
        fraction = ratio(self.problem.size(coef), self._end)
        return Points(coef, grid / self._unit, fraction, converged)

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        # The loss is a sum over rows, so the penalty shrinks with their number.
        grid = np.minimum(points.lam, 1e100) * self._unit * sample.share
        most = self._most and 2 * self._most
        coef, converged = descend(
            sample.loss, self.problem.blocks, grid, self._shape, most=most, rough=True
        )
        if not len(coef):
            coef, converged = sample.loss.null[None], np.ones(1, bool)
        reached = np.minimum(np.arange(len(grid)), len(coef) - 1)
        return coef[reached], converged[reached]

    def solve(self, coordinate: str, value: Any) -> Points:
        lam = value if coordinate == "lam" else self._lam_at(value)
        points = self.points
        i = max(int(np.sum(points.lam >= lam)) - 1, 0)
        if lam >= points.lam[i]:
            return replace(points.take([i]), lam=np.array([lam]))
        # Far below the grid, approach the point in steps.
        steps, top = 1 if i < len(points) - 1 else 20, points.lam[i]
        between = np.geomspace(top, max(lam, 1e-8 * top), steps + 1)[1:-1]
        grid, problem = np.append(between, lam) * self._unit, self.problem
        coef, converged = descend(
            problem.sample.loss, problem.blocks, grid, self._shape, start=points.coef[i]
        )
        if len(coef) < len(grid):
            raise DataError(
                f"At lam={lam:g} the classes are separated, and this penalty has no "
                "finite minimum. Use a larger lam, or the lasso."
            )
        return self._points(coef[-1:], grid[-1:], converged[-1:])

    def _lam_at(self, fraction: float) -> float:
        from scipy.optimize import brentq

        lams, fractions = self.points.lam, self.points.fraction
        i = int(np.argmax(fractions >= fraction))
        if i == 0 or fractions[i] == fraction:
            return float(lams[i])

        def gap(lam: float) -> float:
            return float(self.solve("lam", lam).fraction[0] - fraction)

        return float(brentq(gap, lams[i], lams[i - 1], xtol=1e-13 * lams[i - 1]))

    def describe(self) -> Description:
        note = "The path ends where the classes become separated."
        return Description(notes=[note] * self._separates)

    @cached_property
    def _curvatures(self) -> Array:
        loss, blocks = self.problem.sample.loss, self.problem.blocks
        return blocks.sum(loss.quadratic(loss.null).diagonal) / blocks.sizes

    def df(self, points: Points) -> Array:
        """Apply equation 6.3 of Yuan and Lin (2006).

        Without a full fit, a block's own unpenalised update stands in for it, as
        it would equal in an orthonormal design.
        """
        problem, blocks = self.problem, self.problem.blocks
        if blocks.single:
            return super().df(points)
        full, norms = problem.sample.full_fit, problem.norms(points.coef)
        if full.coef is not None and not full.defect:
            whole = problem.norms(full.coef)
        else:
            gradient = problem.sample.loss.gradient(points.coef)
            whole = norms + ratio(blocks.norms(gradient), self._curvatures)
        return np.count_nonzero(norms, axis=1) + ratio(norms, whole) @ (
            blocks.sizes - 1
        )
