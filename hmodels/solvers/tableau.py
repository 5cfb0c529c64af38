"""The tableau on which the garrote's path is pivoted; pivoting.py has the method.

It is never updated entry by entry. Pivots are stored as rank-one terms, each pivot
builds the one column that it needs, and the terms are folded in with a matrix
product when enough have gathered.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import blas

from hmodels._types import Array
from hmodels.solvers.cone import Cone

NEGLIGIBLE = 1e-11  # of a value, beside the size of the numbers that made it
_PENDING = 128  # rank-one terms held at once

# Its lam, place, element, the column's part for θ, and what was swept before it.
Pivot = tuple[float, int, float, Array, bytes]


@lru_cache(maxsize=16)
def jitter(size: int) -> Array:
    """Return falling numbers in general position, so that early terms win ties."""
    return 2 - (np.arange(size) + np.random.default_rng(0).uniform(0, 0.9, size)) / size


class Tableau:
    """The symmetric form of the tableau, as swept in regression."""

    def __init__(
        self,
        gram: Array,
        score: Array,
        costs: Array,
        cone: Cone,
        length: float,
        perturbation: float,
    ) -> None:
        rows, terms = cone.shape
        size, self.terms = terms + rows, terms
        self.base = cone.bordered(gram, size)
        self.pending = np.empty((2 * _PENDING if size < 300 else _PENDING, size))
        self.factors = np.empty(len(self.pending))
        self.intact = np.ones(size)  # 0 where a row and column of base count as cleared

        norms, top = np.sqrt(gram.diagonal()), int(score.argmax())
        self.unit = (
            float(score[top] / gram[top, top]) if score[top] > 0 else 1.0
        )  # of θ
        # The columns are the perturbed level, the level and the slope, each times
        # ``sign``, which is needed to keep the tableau symmetric.
        self.sides = np.zeros((size, 3), order="F")
        self.sides[:terms, 0] = -score - perturbation * np.abs(score) * jitter(terms)
        self.sides[terms:, 0] = -perturbation * self.unit * jitter(rows)[::-1]
        self.sides[:terms, 1], self.sides[:terms, 2] = -score, costs
        self.sign = np.ones(size)
        self.sign[terms:] = -1.0

        # How large each pair's dual member may be from rounding alone, and its primal.
        self.norms = np.concatenate([norms, cone.row_norms(norms)])
        self.norms[self.norms == 0] = norms.max()
        self.dual_floor = -NEGLIGIBLE * length * self.norms
        self.primal_floor = -10 * NEGLIGIBLE * self.unit
        self.floor = self.dual_floor.copy()
        self.floor[terms:] = self.primal_floor

        # Each knot's lam, its values, and which of them are θ and μ, not partners.
        self.lams: list[float] = []
        self.values: list[Array] = []
        self.masks: list[bytes] = []
        self.history: list[Pivot] | None = None  # a list, if it is wanted

    def run(
        self, stop: float, most: int | None, advance: Callable[[int], object]
    ) -> None:
        """Pivot down to ``stop``. This loop is hot, so its scalars are Python's."""
        sides, sign, floor, terms = self.sides, self.sign, self.floor, self.terms
        base, intact = self.base, self.intact
        pending, factors = self.pending, self.factors
        perturbed, level, slope = sides.T
        flat, dual_floor = (1e-13 * self.norms**2).tolist(), self.dual_floor.tolist()
        swept, mix = bytearray(len(level)), np.array([0.0, -1.0, 0.0])
        current, count, is_folded, history = np.inf, 0, False, self.history
        reach, zero = np.empty(len(level)), np.zeros(1)

        def record(lam: float) -> None:
            mix[2] = -lam
            self.lams.append(lam)
            self.values.append(sides.dot(mix))
            self.masks.append(bytes(swept))

        for _ in range(50 * len(level) + 100):
            # Only a value that is negative at lam = 0 can reach zero on the way.
            np.divide(perturbed, slope, reach)
            np.putmask(reach, level * sign >= floor, zero)
            k = int(reach.argmin())
            side = sides[k].copy()
            lam = -side.item(1) / (side.item(2) or np.nan)
            if not reach.item(k) < 0 or 0 < lam <= stop:
                return record(min(stop, current))
            held = pending[:count]
            weights = held[:, k]
            column = (weights * factors[:count]).dot(held)
            if intact.item(k):
                if is_folded:
                    base[k, k:] = base[k:, k]
                column += base[k] * intact
            pivot, was_swept = column.item(k), swept[k]
            is_dual = was_swept != (k < terms)
            if abs(pivot) <= flat[k] * is_dual or not 0 < lam < 2 * current:
                # Aliased with the terms now in: its value is rounding error.
                floor[k] = -2 * abs(level[k])
                continue
            if lam < current * (1 - 1e-10):
                record(current := lam)
                if most and self._terms_in() > most:
                    return None
            # Clearing row and column k first makes the rank-one term exact there too.
            weights.fill(0.0)
            intact[k] = sides[k] = 0.0
            column[k] = turn = 1.0 if was_swept else -1.0
            pending[count], factors[count] = column, -1 / pivot
            blas.dger(-1 / pivot, column, side, 1, 1, sides, 1, 1, 1)  # in place
            if history is not None:
                history.append((current, k, pivot, column[:terms].copy(), bytes(swept)))
            swept[k] = not was_swept
            floor[k] = self.primal_floor if is_dual else dual_floor[k]
            if k < terms:
                sign[k] = turn
            if (count := count + 1) == len(pending):
                self._fold()
                advance(count)
                count, is_folded = 0, True
        return record(stop)  # unfinished, which the optimality check will show

    def solution(self, knots: slice) -> tuple[Array, Array]:
        """Return θ and μ at some of the knots."""
        values = np.array(self.values[knots])
        values *= np.frombuffer(b"".join(self.masks[knots]), bool).reshape(values.shape)
        return values[:, : self.terms], values[:, self.terms :]

    def _terms_in(self) -> int:
        theta = self.values[-1][: self.terms]
        swept = np.frombuffer(self.masks[-1], bool, self.terms)
        return int(np.count_nonzero(theta[swept] > 1e-9 * self.unit))

    def _fold(self) -> None:
        """Add the pending terms to base, of which only the lower half is kept."""
        cleared = np.flatnonzero(self.intact == 0)
        self.base[cleared] = self.base[:, cleared] = 0.0
        self.intact[cleared] = 1.0
        for sign in (1.0, -1.0):
            these = self.factors * sign > 0
            if these.any():
                roots = self.pending[these].T * np.sqrt(sign * self.factors[these])
                blas.dsyrk(sign, roots, 1.0, self.base.T, overwrite_c=True)
