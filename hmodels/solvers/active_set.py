"""Minimise ``β'Gβ/2 - c'β`` plus a penalty on block norms, by Newton's method.

Away from zero such a penalty is smooth, so Newton steps are taken on the blocks
that are in. A block leaves when a step would carry it through zero, and enters
by a soft-thresholding step when its gradient exceeds the penalty's slope. Every
move lowers the objective, so for a penalty that is not convex the result is a
stationary point no worse than the start.
"""

from collections.abc import Iterator

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.likelihood import NarrowLoss
from hmodels.solvers.penalties import NormPenalty

TOLERANCE = 1e-10  # of the gradient, beside the largest score
ROUGH = 1e-6
_MOST_STEPS = 500


def minimise(
    loss: NarrowLoss,
    blocks: Blocks,
    penalty: NormPenalty,
    start: Array,
    rough: bool = False,
) -> tuple[Array, bool]:
    """The penalised minimum of any loss, and whether it met its conditions."""

    def step(gram: Array, score: Array, beta: Array) -> tuple[Array, bool]:
        return Descent(gram, score, blocks, penalty, beta).run(
            ROUGH if rough else TOLERANCE
        )

    return loss.minimise(
        step, lambda beta: penalty.value(blocks.norms(beta)), start, rough
    )


class Descent:
    def __init__(
        self,
        gram: Array,
        score: Array,
        blocks: Blocks,
        penalty: NormPenalty,
        start: Array,
    ) -> None:
        self.gram, self.blocks, self.penalty = gram, blocks, penalty
        self.scale = float(np.abs(score).max(initial=0.0))
        self.beta = start.copy() if self.scale else np.zeros(len(start))
        self.gradient = score - gram @ self.beta
        self.norms = blocks.norms(self.beta)
        self.cost = penalty.value(self.norms)

    def run(self, tolerance: float) -> tuple[Array, bool]:
        blocks, tolerance, settled = self.blocks, tolerance * self.scale, True
        for _ in range(_MOST_STEPS if self.scale else 0):
            slope, active = self.penalty.slope(self.norms), self.norms.nonzero()[0]
            columns, inner = blocks.columns(active), blocks.take(active)
            unit = self.beta[columns] / inner.spread(self.norms[active])
            residual = self.gradient[columns] - inner.spread(slope[active]) * unit
            excess = blocks.norms(self.gradient) - slope
            excess[active] = 0.0
            worst, unmet = excess.max(), np.abs(residual).max(initial=0.0)
            if max(worst, unmet) <= tolerance:
                return self.beta, True
            # Letting blocks in while others are still leaving would zigzag.
            if worst > tolerance and (
                unmet <= tolerance or (settled and worst > unmet)
            ):
                order = np.argsort(-excess, kind="stable")[: 4 + len(active)]
                self._sweep(order[excess[order] > tolerance], slope)
                settled = False
                continue
            direction = self._newton(
                active, columns, inner, unit, slope[active], residual
            )
            length = self._search(columns, inner, unit, self.norms[active], direction)
            settled = length == 1
            if not length and not self._sweep(active, slope):
                return self.beta, max(worst, unmet) <= 1e3 * tolerance
        return self.beta, not self.scale

    def _sweep(self, chosen: Array, slope: Array) -> bool:
        """Update blocks one at a time, against the tangent of the penalty."""
        before = self.beta.copy(), self.gradient.copy()
        for block in chosen:
            span = self.blocks.span(block)
            rows = self.gram[span]
            bound = np.abs(rows[:, span]).sum(axis=1).max() + 1e-12
            pull = self.gradient[span] + bound * self.beta[span]
            size = np.sqrt(pull @ pull)
            moved = pull * (
                max(size - slope[block], 0.0) / (bound * size) if size else 0.0
            )
            self.gradient -= (moved - self.beta[span]) @ rows
            self.beta[span] = moved
        change = self.beta - before[0]
        self.beta, self.gradient = before
        columns = change.nonzero()[0]
        return any(self._try(columns, change[columns] * 0.25**k) for k in range(12))

    def _newton(
        self,
        active: Array,
        columns: Array,
        inner: Blocks,
        unit: Array,
        slope: Array,
        residual: Array,
    ) -> Array:
        matrix = linear.submatrix(self.gram, columns)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal += 1e-13  # along an alias, the step runs on until a block leaves
        if not inner.single:
            radial = np.where(
                inner.owner == inner.owner[:, None], np.outer(unit, unit), 0.0
            )
            turning = inner.spread(np.maximum(slope, 0.0) / self.norms[active])
            matrix += turning[:, None] * (np.eye(len(unit)) - radial)
        curvature = self.penalty.curvature(self.norms, active)
        if curvature is not None:
            along = np.outer(unit, unit)
            hessian = inner.spread(inner.spread(curvature[0]).T) * along
            direction = linear.solve_definite(matrix + hessian, residual)
            if direction is not None:
                return direction
            stand_in = inner.spread(inner.spread(np.diag(curvature[1])).T) * along
            # Where the objective curves down, use as much of that as stays definite.
            for share in (0.9, 0.5):
                blend = matrix + share * hessian + (1 - share) * stand_in
                if (direction := linear.solve_definite(blend, residual)) is not None:
                    return direction
            matrix += stand_in
        for ridge in (0.0, 1e-10, 1e-6):
            diagonal += ridge * diagonal.max()
            if (direction := linear.solve_definite(matrix, residual)) is not None:
                return direction
        return residual

    def _search(
        self, columns: Array, inner: Blocks, unit: Array, norms: Array, direction: Array
    ) -> float:
        """Move along the direction; the length taken, which is 1 only if no block left."""
        shrinking = -inner.sum(unit * direction) / norms
        first = 1 / max(shrinking.max(), 1.0)
        for length in _lengths(first):
            leaving = shrinking * length >= 1 - 1e-12
            change = length * direction
            if leaving.any():
                change = np.where(inner.spread(leaving), -self.beta[columns], change)
            if self._try(columns, change):
                return min(length, 0.99) if leaving.any() else length
        return 0.0

    def _try(self, columns: Array, change: Array) -> bool:
        """Make the change, if it does not raise the objective."""
        beta = self.beta.copy()
        beta[columns] += change
        norms = self.blocks.norms(beta)
        if np.count_nonzero(norms) < np.count_nonzero(self.norms):
            allowed = self.penalty.allowed(norms)
            if allowed is not None:
                beta, norms = beta * self.blocks.spread(allowed), norms * allowed
        step = beta - self.beta
        shift, cost = self.gram @ step, self.penalty.value(norms)
        rise = step @ (shift / 2 - self.gradient) + cost - self.cost
        if not (rise <= 1e-14 * self.cost and step.any()):
            return False
        self.beta, self.norms, self.cost = beta, norms, cost
        self.gradient = self.gradient - shift
        return True


def _lengths(first: float) -> Iterator[float]:
    """The full step, then the step to the first block's exit, then ever shorter ones."""
    yield 1.0
    if first < 0.25:
        yield float(np.sqrt(first))
    yield from (first * 0.5**k for k in range(int(first == 1), 25))
