"""Search for the lowest local minimum of SHIM (Choi, Li and Zhu, 2010).

In the coefficients themselves the loss is convex and only the penalty is not.
Two things trap it: a parent at zero hides its children, and a parent with
children cannot reach zero by small steps. So each point is started from both a
denser and a sparser neighbour, and whole families are then tried in and out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np

from hmodels._progress import stage
from hmodels._types import Array
from hmodels.solvers import active_set
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.loss import NarrowLoss
from hmodels.solvers.penalties import Hereditary

_MOST_MOVES = 40
_MOST_BLOCKS = 400  # blocks; with more, and over four a row, a start leaves most out


@dataclass(frozen=True)
class Minimum:
    coef: Array
    value: float
    converged: bool
    parents_in: bytes  # which basin it lies in, roughly


def _better(one: Minimum, other: Minimum) -> Minimum:
    return other if other.value < one.value - 1e-9 * abs(one.value) else one


@dataclass(frozen=True)
class Shim:
    """The thresholds are those of ``shape`` times the main or interaction penalty."""

    loss: NarrowLoss
    blocks: Blocks
    shape: Hereditary
    is_child: Array
    dense: Array  # coefficients with every parent in

    @cached_property
    def _is_parent(self) -> Array:
        return np.isin(np.arange(len(self.blocks)), self.shape.parents)

    @cached_property
    def dense_start(self) -> Array:
        """The start from above: every parent, and the largest of the other blocks.

        Blocks leave a few at a time, and few more than the rows can stay.
        """
        beta, rows = self.dense[self.loss.n_unpenalized :], self.loss.nobs
        if len(self.blocks) <= max(_MOST_BLOCKS, 4 * rows):
            return self.dense
        norms = np.where(self._is_parent, 0.0, self.blocks.norms(beta))
        stays = self._is_parent.copy()
        stays[np.argsort(-norms, kind="stable")[: max(150, 2 * rows)]] = True
        return self.loss.complete(beta * self.blocks.repeat(stays))

    def penalty(self, lam: Array | tuple[float, float]) -> Hereditary:
        lams = np.minimum(np.where(self.is_child, lam[1], lam[0]), 1e100)
        return replace(self.shape, thresholds=self.shape.thresholds * lams)

    def descend(self, penalty: Hereditary, start: Array, rough: bool) -> Minimum:
        coef, converged = active_set.minimise(
            self.loss, self.blocks, penalty, start, rough
        )
        norms = self.blocks.norms(coef[self.loss.n_unpenalized :])
        value = float(self.loss.deviance(coef)) / 2 + penalty.value(norms)
        return Minimum(coef, value, converged, (norms[self._is_parent] > 0).tobytes())

    def grid(self, mains: Array, interactions: Array) -> list[Minimum]:
        """Solve for each pair of falling penalties, the main one varying fastest."""
        cells = list(product(range(len(interactions)), range(len(mains))))
        penalties = {
            (i, j): self.penalty((mains[j], interactions[i])) for i, j in cells
        }
        empty = Minimum(self.loss.null, 0.0, True, bytes(int(self._is_parent.sum())))
        minima: dict[tuple[int, int], Minimum] = {}
        with stage("Path", 2 * len(cells)) as advance:
            for i, j in cells[::-1]:  # from a denser neighbour
                denser = minima.get((i, j + 1)) or minima.get((i + 1, j))
                start = denser.coef if denser else self.dense_start
                minima[i, j] = self.descend(penalties[i, j], start, True)
                advance()
            for i, j in cells:  # from sparser neighbours in other basins
                tried = {minima[i, j].parents_in}
                for other in (
                    minima.get((i, j - 1), empty),
                    minima.get((i - 1, j), empty),
                ):
                    if other.parents_in not in tried and (other is not empty or not j):
                        tried.add(other.parents_in)
                        found = self.descend(penalties[i, j], other.coef, True)
                        minima[i, j] = _better(minima[i, j], found)
                advance()
        return [minima[cell] for cell in cells]

    def solve(self, lam: Array, starts: list[Array]) -> Minimum:
        """Return the best minimum from several starts, after moving whole families."""
        penalty = self.penalty(lam)
        best = reduce(_better, (self.descend(penalty, start, True) for start in starts))
        improved = True
        while improved:
            current = best
            for start in self._neighbours(penalty, current.coef):
                best = _better(best, self.descend(penalty, start, True))
            improved = best is not current
        return self.descend(penalty, best.coef, False)

    def _neighbours(self, penalty: Hereditary, coef: Array) -> Iterator[Array]:
        """Yield starts with one parent dropped or negated, or one family added."""
        blocks, dense = self.blocks, self.dense[self.loss.n_unpenalized :]
        head, beta = np.split(coef, [self.loss.n_unpenalized])
        norms, numbers = blocks.norms(beta), np.arange(len(blocks))
        for parent in np.flatnonzero(self._is_parent & (norms > 0))[:_MOST_MOVES]:
            left = norms * (numbers != parent)
            stays = penalty.allowed(left) & (left > 0)
            yield np.concatenate([head, beta * blocks.repeat(stays)])
            if (norms > 0).sum() > stays.sum() + 1:
                turned = beta * blocks.repeat(np.where(numbers == parent, -1, 1))
                yield np.concatenate([head, turned])
        scores = blocks.norms(self.loss.gradient(coef)) * (norms == 0) * self.is_child
        for child in np.argsort(-scores, kind="stable")[: _MOST_MOVES // 4]:
            if scores[child] > 0:
                for family in self._families(int(child), norms):
                    added = blocks.repeat(np.isin(numbers, family))
                    yield np.concatenate([head, np.where(added, dense, beta)])

    def _families(self, child: int, norms: Array) -> list[list[int]]:
        """List ways to bring a block in: with all ancestors or, if weak, one line."""
        parents = [p for p in self.shape.parents[child] if p < len(norms)]
        absent = [p for p in parents if norms[p] == 0]
        lines = [self._families(parent, norms)[0] for parent in absent]
        whole = [child, *(block for line in lines for block in line)]
        if self.shape.weak and len(lines) > 1:
            return [[child, *line] for line in lines]
        return [whole]
