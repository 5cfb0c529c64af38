"""Factor the sparse matrix M = Λ'Z'WZΛ + I of a mixed model (Bates et al. 2015).

The effects of the largest grouping come first. Their part of M is block diagonal, so
they are eliminated level by level. What is left, the Schur complement, is sparse for
nested groupings and mostly dense for crossed ones.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy
from scipy import linalg, sparse

from hmodels._limits import check_memory
from hmodels._types import Array

_FEW_CELLS = 50_000  # a matrix this small is quicker dense, whatever its zeros
_CHUNK_CELLS = 2_000_000
_FILLING = 20  # with more entries a row, a sparse factor is nearly full


class Pattern:
    """Where M has entries, sorted by row. The first ``levels`` blocks are the head."""

    def __init__(self, rows: Array, columns: Array, levels: int, width: int) -> None:
        self.rows, self.columns = rows, columns
        self.block_shape, self.head = (levels, width, width), levels * width
        self.rest = int(rows[-1]) + 1 - self.head
        is_above, is_left = rows < self.head, columns < self.head
        self.in_head = np.flatnonzero(is_above & is_left)
        self.across = np.flatnonzero(is_above & ~is_left)
        self.in_rest = np.flatnonzero(~is_above & ~is_left)
        below = np.flatnonzero(~is_above & is_left)
        self.below = below[np.argsort(columns[below], kind="stable")]
        # For each entry across, those in the same column of its block's other rows.
        own = rows[self.across]
        gaps = np.arange(width) - own[:, None] % width
        length = np.bincount(own, minlength=self.head)[own, None]
        self.partners = np.arange(len(own))[:, None] + gaps * length
        self._is_small = (self.head + self.rest) * self.rest <= _FEW_CELLS

    def matrix(self, entries: Array, values: Array) -> Array | sparse.csr_array:
        """Return the part of M at ``across`` or ``in_rest``, with these values."""
        first, height = (
            (0, self.head) if entries is self.across else (self.head, self.rest)
        )
        rows, columns = self.rows[entries] - first, self.columns[entries] - self.head
        if self._is_small:
            dense = np.zeros((height, self.rest))
            dense[rows, columns] = values
            return dense
        starts = np.searchsorted(rows, np.arange(height + 1))
        return sparse.csr_array((values, columns, starts), (height, self.rest))

    @cached_property
    def colors(self) -> Array:
        """Number the rest's effects, each connected set of them from zero.

        The inverse's columns of one number do not overlap, so one solve gives them all.
        """
        if self._is_small:
            return np.arange(self.rest)
        graph = sparse.csr_array((np.ones(len(self.rows)), (self.rows, self.columns)))
        parts = scipy.sparse.csgraph.connected_components(graph)[1][self.head :]
        return occurrences(parts)


def occurrences(labels: Array) -> Array:
    """Return how often each label has occurred before."""
    order, counts = np.argsort(labels, kind="stable"), np.empty(len(labels), int)
    counts[order] = np.arange(len(labels)) - labels[order].searchsorted(labels[order])
    return counts


class SchurFactor:
    """The factor of the M that has these ``values`` on the pattern."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self._pattern, blocks = pattern, values[pattern.in_head]
        if (width := pattern.block_shape[1]) == 1:
            self._inverse = 1 / blocks[:, None, None]
            self.log_determinant = float(np.log(blocks).sum())
        else:
            blocks = blocks.reshape(pattern.block_shape)
            self._inverse = np.linalg.inv(blocks)
            self.log_determinant = float(np.linalg.slogdet(blocks)[1].sum())
        if not pattern.rest:
            return
        across = values[pattern.across]
        inverse = self._inverse.reshape(-1, width)[pattern.rows[pattern.across]]
        self._ratios = np.sum(inverse * across[pattern.partners], axis=1)
        self._multipliers = pattern.matrix(pattern.across, self._ratios)
        complement = pattern.matrix(pattern.in_rest, values[pattern.in_rest])
        complement -= pattern.matrix(pattern.across, across).T @ self._multipliers
        self._solve_rest, log_determinant = _factored(complement)
        self.log_determinant += log_determinant

    def solve(self, right: Array) -> Array:
        """Return M⁻¹ times a vector or a matrix."""
        head, (levels, width, _) = self._pattern.head, self._pattern.block_shape
        blocks = right[:head].reshape(levels, width, -1)
        top = self._inverse * blocks if width == 1 else self._inverse @ blocks
        top = top.reshape(right[:head].shape)
        if not self._pattern.rest:
            return top
        rest = self._solve_rest(right[head:] - self._multipliers.T @ right[:head])
        return np.concatenate([top - self._multipliers @ rest, rest])

    @cached_property
    def inverse(self) -> Array:
        """The entries of M⁻¹ on the pattern (Erisman and Tinney 1975)."""
        pattern, blocks = self._pattern, self._inverse.copy()
        found = np.empty(len(pattern.rows))
        if pattern.rest:
            self._fill_columns_of_rest(found)
            found[pattern.below] = across = found[pattern.across]
            flat, rows = blocks.reshape(pattern.head, -1), pattern.rows[pattern.across]
            for j, ratios in enumerate(self._ratios[pattern.partners].T):
                flat[:, j] -= np.bincount(rows, across * ratios, pattern.head)
        found[pattern.in_head] = blocks.ravel()
        return found

    def _fill_columns_of_rest(self, found: Array) -> None:
        pattern, colors = self._pattern, self._pattern.colors
        entries = np.concatenate([pattern.across, pattern.in_rest])
        wanted, total = (
            colors[pattern.columns[entries] - pattern.head],
            colors.max() + 1,
        )
        step = max(_CHUNK_CELLS // (pattern.head + pattern.rest), 1)
        for first in range(0, total, step):
            units = np.equal.outer(colors, np.arange(first, min(first + step, total)))
            solved = self._solve_rest(1.0 * units)
            solved = np.concatenate([-(self._multipliers @ solved), solved])
            own = (first <= wanted) & (wanted < first + step)
            found[entries[own]] = solved[
                pattern.rows[entries[own]], wanted[own] - first
            ]


def _factored(
    matrix: Array | sparse.csr_array,
) -> tuple[Callable[[Array], Array], float]:
    """Return the solver of a positive definite matrix, and its log determinant."""
    if not isinstance(matrix, np.ndarray):
        size = matrix.shape[0]
        if matrix.nnz <= _FILLING * size:
            order, options = "MMD_AT_PLUS_A", {"SymmetricMode": True}
            try:
                lu = scipy.sparse.linalg.splu(
                    matrix.tocsc(), order, 0.0, options=options
                )
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
            return lu.solve, float(np.log(np.abs(lu.U.diagonal())).sum())
        check_memory(
            3 * size**2,
            f"A fit with {size:,} crossed random effects",
            "Leave out a grouping, or merge its small groups.",
        )
        matrix = matrix.toarray()
    factor = linalg.cho_factor(matrix, check_finite=False)
    solve = partial(linalg.cho_solve, factor, check_finite=False)
    return solve, 2 * float(np.log(factor[0].diagonal()).sum())
