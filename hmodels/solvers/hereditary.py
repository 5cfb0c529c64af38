"""Search for the lowest local minimum of SHIM (Choi, Li and Zhu, 2010).

In the coefficients themselves the loss is convex and only the penalty is not.
Two things trap it: a parent at zero hides its children, and a parent with
children cannot reach zero by small steps. So each point is started from both a
denser and a sparser neighbour, and whole families are then tried in and out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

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


class Shim:
    """``weights`` times the main or the interaction penalty give the thresholds."""

    def __init__(
        self,
        loss: NarrowLoss,
        blocks: Blocks,
        shape: Hereditary,
        is_child: Array,
        dense: Array,
    ) -> None:
        self.loss, self.blocks, self.shape, self.is_child = (
            loss,
            blocks,
            shape,
            is_child,
        )
        self.dense = dense  # coefficients with every parent in
        self._is_parent = np.isin(np.arange(len(blocks)), shape.parents)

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

    def penalty(self, lam: Array) -> Hereditary:
        lams = np.minimum(np.where(self.is_child, lam[1], lam[0]), 1e100)
        return self.shape.with_thresholds(self.shape.thresholds * lams)

    def descend(self, penalty: Hereditary, start: Array, rough: bool) -> Minimum:
        coef, converged = active_set.minimise(
            self.loss, self.blocks, penalty, start, rough
        )
        norms = self.blocks.norms(coef[self.loss.n_unpenalized :])
        value = float(self.loss.deviance(coef)) / 2 + penalty.value(norms)
        return Minimum(coef, value, converged, (norms[self._is_parent] > 0).tobytes())

    def _better(self, one: Minimum, other: Minimum) -> Minimum:
        return other if other.value < one.value - 1e-9 * abs(one.value) else one

    def grid(self, mains: Array, interactions: Array) -> list[Minimum]:
        """Return a minimum for each pair of falling penalties, the main varying fastest."""
        penalties = [
            [self.penalty(np.array([a, b])) for a in mains] for b in interactions
        ]
        with stage("Path", 2 * len(mains) * len(interactions)) as advance:
            rows = self._from_above(penalties, advance)
            self._from_below(penalties, rows, advance)
        return [minimum for row in rows for minimum in row]

    def _from_above(
        self, penalties: list[list[Hereditary]], advance: Callable[[], object]
    ) -> list[list[Minimum]]:
        rows: list[list[Minimum]] = []
        for line in penalties[::-1]:
            row, start = [], rows[-1][-1].coef if rows else self.dense_start
            for penalty in line[::-1]:
                row.append(self.descend(penalty, start, True))
                start = row[-1].coef
                advance()
            rows.append(row[::-1])
        return rows[::-1]

    def _from_below(
        self,
        penalties: list[list[Hereditary]],
        rows: list[list[Minimum]],
        advance: Callable[[], object],
    ) -> None:
        """Improve each minimum from its sparser neighbours in other basins."""
        empty = Minimum(self.loss.null, 0.0, True, bytes(int(self._is_parent.sum())))
        for i, (row, line) in enumerate(zip(rows, penalties)):
            for j, penalty in enumerate(line):
                tried = {row[j].parents_in}
                for other in (
                    row[j - 1] if j else empty,
                    rows[i - 1][j] if i else empty,
                ):
                    if other.parents_in not in tried and (other is not empty or not j):
                        tried.add(other.parents_in)
                        row[j] = self._better(
                            row[j], self.descend(penalty, other.coef, True)
                        )
                advance()

    def solve(self, lam: Array, starts: list[Array]) -> Minimum:
        """Return the best minimum from several starts, after moving whole families."""
        penalty = self.penalty(lam)
        best, *others = (self.descend(penalty, start, True) for start in starts)
        for other in others:
            best = self._better(best, other)
        improved = True
        while improved:
            current = best
            for start in self._neighbours(penalty, current.coef):
                best = self._better(best, self.descend(penalty, start, True))
            improved = best is not current
        return self.descend(penalty, best.coef, False)

    def _neighbours(self, penalty: Hereditary, coef: Array) -> Iterator[Array]:
        """Yield starts with one parent dropped or negated, or one family added."""
        blocks, n_unpenalized = self.blocks, self.loss.n_unpenalized
        beta, dense = coef[n_unpenalized:], self.dense[n_unpenalized:]
        norms, numbers = blocks.norms(beta), np.arange(len(blocks))
        for parent in np.flatnonzero(self._is_parent & (norms > 0))[:_MOST_MOVES]:
            left = norms * (numbers != parent)
            stays = penalty.allowed(left) & (left > 0)
            yield np.concatenate([coef[:n_unpenalized], beta * blocks.repeat(stays)])
            if (norms > 0).sum() > stays.sum() + 1:
                turned = beta * blocks.repeat(np.where(numbers == parent, -1, 1))
                yield np.concatenate([coef[:n_unpenalized], turned])
        scores = blocks.norms(self.loss.gradient(coef)) * (norms == 0) * self.is_child
        for child in np.argsort(-scores, kind="stable")[: _MOST_MOVES // 4]:
            if scores[child] > 0:
                for family in self._families(int(child), norms):
                    added = np.isin(numbers, family)
                    yield np.concatenate(
                        [
                            coef[:n_unpenalized],
                            np.where(blocks.repeat(added), dense, beta),
                        ]
                    )

    def _families(self, child: int, norms: Array) -> list[list[int]]:
        """List ways to bring a block in: with all ancestors or, if weak, one line."""
        parents = [p for p in self.shape.parents[child] if p < len(norms)]
        absent = [p for p in parents if norms[p] == 0]
        lines = [self._families(parent, norms)[0] for parent in absent]
        whole = [child, *(block for line in lines for block in line)]
        if self.shape.weak and len(lines) > 1:
            return [[child, *line] for line in lines]
        return [whole]
