"""The constraints Hθ ≥ 0 on shrinkage factors, held as a list of entries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.solvers.linear import ratio


@dataclass(frozen=True)
class Cone:
    """Every row has a negative entry, for the others follow from θ ≥ 0."""

    row: Array
    term: Array
    value: Array
    shape: tuple[int, int]

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[int, float]], terms: int) -> "Cone":
        binding = [row for row in rows if min(row.values(), default=0) < 0]
        return cls(
            np.repeat(np.arange(len(binding)), [len(row) for row in binding]).astype(
                int
            ),
            np.array([term for row in binding for term in row], dtype=int),
            np.array([value for row in binding for value in row.values()], dtype=float),
            (len(binding), terms),
        )

    @cached_property
    def dense(self) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.row, self.term] = self.value
        return matrix

    @cached_property
    def matrix(self) -> Any:
        """H in whichever form multiplies faster."""
        if self.shape[1] < 150:
            return self.dense
        return sparse.csr_array((self.value, (self.row, self.term)), shape=self.shape)

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def times(self, theta: Array) -> Array:
        """Return Hθ, for one θ or a row for each of several."""
        return (self.matrix @ theta.T).T

    def transposed_times(self, multipliers: Array) -> Array:
        return (self._transposed @ multipliers.T).T

    def bordered(self, gram: Array, size: int) -> Array:
        """Return [[Q, -H'], [-H, 0]] for each Q in ``gram``, padded to ``size``."""
        terms, whole = self.shape[1], np.zeros((*gram.shape[:-2], size, size))
        whole[..., :terms, :terms] = gram
        whole[..., terms + self.row, self.term] = -self.value
        whole[..., self.term, terms + self.row] = -self.value
        return whole

    def row_norms(self, norms: Array) -> Array:
        """Return each row's least positive norm of a term, per unit of entry."""
        least = np.full(self.shape[0], np.inf)
        scaled = ratio(norms[self.term], np.abs(self.value))
        np.minimum.at(least, self.row, np.where(scaled > 0, scaled, np.inf))
        return np.where(least < np.inf, least, 0.0)

    def _rows_limiting(self, chosen: Array) -> Array:
        rows = np.zeros(self.shape[0], dtype=bool)
        rows[self.row[chosen[self.term] & (self.value < 0)]] = True
        return rows

    def closure(self, chosen: Array) -> Array:
        """Return a mask of the chosen terms and of all that they may need.

        Outside a closed set, a term's optimality condition involves no multiplier
        that could work against it, so its gradient alone can be checked.
        """
        while not chosen.all():
            needed = self.term[self._rows_limiting(chosen)[self.row] & (self.value > 0)]
            if chosen[needed].all():
                break
            chosen = chosen.copy()
            chosen[needed] = True
        return chosen

    def restrict(self, chosen: Array) -> "Cone":
        """Return the constraints on the chosen terms when all others are zero."""
        if chosen.all():
            return self
        rows = self._rows_limiting(chosen)
        entries = rows[self.row] & chosen[self.term]
        return Cone(
            (np.cumsum(rows) - 1)[self.row[entries]],
            (np.cumsum(chosen) - 1)[self.term[entries]],
            self.value[entries],
            (int(rows.sum()), int(chosen.sum())),
        )

    @cached_property
    def _children(self) -> tuple[Array, Array]:
        """For each row, the term with the most negative entry, and that entry."""
        order = np.lexsort((self.value, self.row))
        first = order[self.row[order].searchsorted(np.arange(self.shape[0]))]
        return self.term[first], self.value[first]

    def tidy(self, theta: Array, zero: Array | float) -> Array:
        """Remove rounding error, so that zeros are exact and heredity holds exactly."""
        theta = np.where(theta > zero, theta, 0.0)
        points = np.atleast_2d(theta)
        for _ in range(8 if self.shape[0] else 0):
            slack = self.times(points).T.ravel()
            broken = (slack < 0).nonzero()[0]
            if not len(broken):
                break
            row, point = np.divmod(broken, len(points))
            child, entry = (part[row] for part in self._children)
            lowered = points[point, child] - slack[broken] / entry
            np.minimum.at(points, (point, child), np.maximum(lowered, 0.0))
        return theta
