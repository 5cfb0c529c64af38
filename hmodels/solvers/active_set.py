"""Minimise ``β'Gβ/2 - c'β`` plus a penalty on block norms, by Newton's method.

Away from zero such a penalty is smooth, so Newton steps are taken on the blocks
that are in. A block leaves when a step would carry it through zero, and enters
by a soft-thresholding step when its gradient exceeds the penalty's slope. Every
move lowers the objective, so for a penalty that is not convex the result is a
stationary point no worse than the start.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.loss import NarrowLoss
from hmodels.solvers.penalties import NormPenalty

TOLERANCE = 1e-10  # of the gradient, beside the largest score
ROUGH = 1e-6


def minimise(
    loss: NarrowLoss,
    blocks: Blocks,
    penalty: NormPenalty,
    start: Array,
    rough: bool = False,
) -> tuple[Array, bool]:
    """Return the penalised minimum of any loss, and whether it met its conditions."""

    # One IRLS step need not be finished: the next goes on from where it stops.
    steps = 1000 if loss.is_quadratic else 40

    def step(gram: Array, score: Array, beta: Array) -> tuple[Array, bool]:
        scale = max(np.abs(score).max(initial=0.0), 1e-4 * np.sqrt(loss.null_deviance))
        descent = Descent(gram, score, blocks, penalty, beta * score.any())
        return descent.run(scale * (ROUGH if rough else TOLERANCE), steps)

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
        self.beta = start.copy()
        self.gradient = score - self._times(self.beta)
        self.norms = blocks.norms(self.beta)
        self.cost = penalty.value(self.norms)

    def run(self, tolerance: float, steps: int) -> tuple[Array, bool]:
        blocks, was_full_step = self.blocks, True
        for _ in range(steps):
            slope, active = self.penalty.slope(self.norms), self.norms.nonzero()[0]
            columns, inner = blocks.columns(active), blocks.take(active)
            unit = self.beta[columns] / inner.repeat(self.norms[active])
            residual = self.gradient[columns] - inner.repeat(slope[active]) * unit
            excess = blocks.norms(self.gradient) - slope
            excess[active] = 0.0
            worst, unmet = excess.max(initial=0.0), np.abs(residual).max(initial=0.0)
            if max(worst, unmet) <= tolerance:
                return self.beta, True
            # Letting blocks in while others are still leaving would zigzag.
            if worst > tolerance and (
                unmet <= tolerance or (was_full_step and worst > unmet)
            ):
                order = np.argsort(-excess, kind="stable")[: 4 + len(active)]
                self._sweep(order[excess[order] > tolerance], slope)
                was_full_step = False
                continue
            direction, is_newtons = self._newton(active, columns, inner, unit, residual)
            length = self._search(columns, inner, direction)
            # Where the objective curves down, a step that works can usually be longer.
            for _ in range(0 if is_newtons or length < 1 else 8):
                direction = 2 * direction
                if self._search(columns, inner, direction, tries=1) < 1:
                    break
            was_full_step = length == 1
            if not length and not self._sweep(active, slope):
                return self.beta, max(worst, unmet) <= 1e3 * tolerance
        return self.beta, False

    def _times(self, beta: Array) -> Array:
        if len(beta) > 200 and 3 * len(used := beta.nonzero()[0]) < len(beta):
            return beta[used] @ self.gram[used]
        return self.gram @ beta

    def _sweep(self, chosen: Array, slope: Array) -> bool:
        """Update blocks one at a time, against the tangent of the penalty."""
        before = self.beta.copy(), self.gradient.copy()
        for block in chosen:
            span = self.blocks.span(block)
            rows = self.gram[span]
            bound = np.abs(rows[:, span]).sum(axis=1).max() + 1e-12
            target = self.gradient[span] + bound * self.beta[span]
            size = np.sqrt(target @ target)
            moved = target * (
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
        residual: Array,
    ) -> tuple[Array, bool]:
        """Return a direction of descent, and whether the true Hessian gave it."""
        matrix = linear.submatrix(self.gram, columns)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal += 1e-13  # along an alias, the step runs on until a block leaves
        along = np.outer(unit, unit)
        if not inner.single:
            # Steps are in polar form, a length and a direction for each block.
            turning = inner.repeat(
                inner.norms(self.gradient[columns]) / self.norms[active]
            )
            across = np.eye(len(unit)) - along * (inner.owner == inner.owner[:, None])
            matrix += turning[:, None] * across
        curvature = self.penalty.curvature(self.norms, active)
        if curvature is not None:
            hessian = inner.repeat(inner.repeat(curvature[0]).T) * along
            if (
                direction := linear.solve_definite(matrix + hessian, residual)
            ) is not None:
                return direction, True
            stand_in = inner.repeat(inner.repeat(np.diag(curvature[1])).T) * along
            for share in (0.9, 0.5):
                blend = matrix + share * hessian + (1 - share) * stand_in
                if (direction := linear.solve_definite(blend, residual)) is not None:
                    return direction, False
            matrix += stand_in
        for ridge in (0.0, 1e-10, 1e-6):
            diagonal += ridge * diagonal.max()
            if (direction := linear.solve_definite(matrix, residual)) is not None:
                return direction, curvature is None
        return residual, False

    def _search(
        self, columns: Array, inner: Blocks, direction: Array, tries: int = 27
    ) -> float:
        """Move, and give the length taken, which is 1 only if no block left."""
        beta = self.beta[columns]
        shrinking = -inner.sum(beta * direction) / (inner.sum(beta * beta) + 1e-300)
        for length in itertools.islice(
            _lengths(1 / max(shrinking.max(initial=0.0), 1.0)), tries
        ):
            leaving = shrinking * length >= 1 - 1e-12
            change = length * direction
            if not inner.single:
                wanted = inner.norms(beta) * (1 - shrinking * length)
                stretch = linear.ratio(wanted, inner.norms(beta + change))
                change = (beta + change) * inner.repeat(stretch) - beta
            if leaving.any():
                change = np.where(inner.repeat(leaving), -beta, change)
            if self._try(columns, change, 1e-14 if tries > 1 else -1e-12):
                return min(length, 0.99) if leaving.any() else length
        return 0.0

    def _try(self, columns: Array, change: Array, leeway: float = 1e-14) -> bool:
        """Make the change, if it lowers the objective, give or take rounding."""
        beta = self.beta.copy()
        beta[columns] += change
        norms = self.blocks.norms(beta)
        if np.count_nonzero(norms) < np.count_nonzero(self.norms):
            allowed = self.penalty.allowed(norms)
            if allowed is not None:
                beta, norms = beta * self.blocks.repeat(allowed), norms * allowed
        step = beta - self.beta
        shift, cost = self._times(step), self.penalty.value(norms)
        rise = step @ (shift / 2 - self.gradient) + cost - self.cost
        if not (rise <= leeway * self.cost - 1e-6 * (step @ shift) and step.any()):
            return False
        self.beta, self.norms, self.cost = beta, norms, cost
        self.gradient = self.gradient - shift
        return True


def _lengths(first: float) -> Iterator[float]:
    """Yield the full step, that to the first block's exit, then ever shorter ones."""
    yield 1.0
    if first < 0.25:
        yield float(np.sqrt(first))
    yield from (first * 0.5**k for k in itertools.count(int(first == 1)))
