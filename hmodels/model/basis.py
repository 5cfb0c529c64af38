"""The working columns: each term centred and made orthonormal.

Solvers see only these, so that nothing they do depends on a variable's origin or
unit, or on how a factor is coded.
"""

from collections.abc import Callable, Iterable
from itertools import compress

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.linear import ALIASED, ratio

Chunks = Callable[[], Iterable[tuple[slice, Array]]]

_CONSTANT = 1e-13  # a spread this small beside the mean is rounding error
_BROAD = 30  # a term with more columns is worth multiplying as a dense block


class Basis:
    """The map ``working = (design - mean) @ transform``.

    The intercept comes first, then ``terms`` in the order given. A term has as
    many working columns as its rank; a constant term has one, of zeros. ``wider`` is
    the basis before some columns fell out of use, whose sums save reading the rows.
    """

    def __init__(
        self,
        design: Design,
        chunks: Chunks,
        weights: Array,
        terms: Array,
        wider: "Basis | None" = None,
    ) -> None:
        self.intercept = design.intercept
        self.mean: Array = np.zeros(len(design.names))
        # The intercept is handled as a first term.
        first = np.arange(int(design.intercept))
        starts = np.concatenate([first, design.bounds[terms]])
        widths = np.concatenate([first + 1, np.diff(design.bounds)[terms]])
        spans = [slice(a, a + w) for a, w in zip(starts.tolist(), widths.tolist())]
        several, left = list(compress(spans, widths > 1)), design.in_use
        if wider is None:
            with np.errstate(over="ignore", invalid="ignore"):
                squares, grams = self._measure(design, chunks, weights, several)
        else:
            self.mean, squares = wider.mean * left, wider._squares * left
            grams = [
                wider._grams[s.start] * np.outer(left[s], left[s]) for s in several
            ]
        self._squares: Array = squares
        # By first column, since a kept term moves to the front once it is straight.
        self._grams: dict[int, Array] = {s.start: g for s, g in zip(several, grams)}
        design.refuse_overflow(squares)
        norms = np.sqrt(squares)
        norms[norms <= _CONSTANT * np.abs(self.mean) * np.sqrt(weights.sum())] = 0.0
        self.is_constant = norms == 0  # by column of the design

        sizes, roots = np.ones(len(widths), int), []
        for width in np.unique(widths).tolist():
            alike = widths == width
            own = norms[starts[alike, None] + np.arange(width)]
            if width == 1:
                roots.append((alike, ratio(1.0, own), own))
                continue
            stack = np.array(list(compress(grams, alike[widths > 1])))
            sizes[alike], forward, back = _roots(stack, own)
            roots.append((alike, forward, back))
        self.sizes = sizes[len(first) :]
        self.ranks = np.zeros(len(terms), dtype=int)  # in the formula's order
        self.ranks[terms] = self.sizes * (
            np.add.reduceat(np.append(norms, 0), design.bounds)[terms] > 0
        )

        working = Blocks(sizes)
        entries = Blocks(working.repeat(widths))  # a block for each working column
        rows = np.arange(entries.width) + entries.repeat(
            working.repeat(starts) - entries.starts
        )
        forward, back = np.empty((2, entries.width))
        for alike, *root in roots:
            places = entries.repeat(working.repeat(alike))
            forward[places], back[places] = (part.ravel() for part in root)
        pattern = rows, np.append(entries.starts, len(rows))
        shape = len(norms), working.width
        self.transform = sparse.csc_array((forward, *pattern), shape)
        self._back = sparse.csc_array((back, *pattern), shape)
        self._narrow, self._broad = self.transform, []
        for term in np.flatnonzero(widths > _BROAD):
            own, start = working.span(term), entries.starts[working.starts[term]]
            block = forward[start:][: sizes[term] * widths[term]].reshape(
                sizes[term], -1
            )
            self._broad.append((spans[term], own, block.T))
        if self._broad:
            self._narrow = self.transform.copy()
            self._narrow.data *= entries.repeat(entries.sizes <= _BROAD)
            self._narrow.eliminate_zeros()

    def _measure(
        self, design: Design, chunks: Chunks, weights: Array, spans: list[slice]
    ) -> tuple[Array, list[Array]]:
        """Set the mean; give each column's sum of squares, and each span's Gram."""
        if design.intercept or design.absorbed:
            terms_from = int(design.intercept)
            self.mean[terms_from:] = _mean(chunks, weights)[terms_from:]
        squares = np.zeros(len(self.mean))
        grams = [np.zeros((span.stop - span.start,) * 2) for span in spans]
        for place, block in chunks():
            block = block - self.mean
            block *= np.sqrt(weights[place])[:, None]
            squares += np.einsum("ij,ij->j", block, block)
            for gram, span in zip(grams, spans):
                gram += block[:, span].T @ block[:, span]
        return squares, grams

    def working(self, columns: Array) -> Array:
        """Convert rows of the design to rows of working columns."""
        centered = columns - self.mean
        result = (self._narrow.T @ centered.T).T
        for span, own, forward in self._broad:
            result[:, own] = centered[:, span] @ forward
        return result

    def to_design(self, coef: Array | sparse.csr_array) -> sparse.csr_array:
        """Convert rows of working coefficients to coefficients of the design."""
        if isinstance(coef, np.ndarray) and len(coef) == 1:  # sparse algebra is slow
            row = self.transform @ coef[0]
            if self.intercept:
                row[0] -= row @ self.mean
            used = np.flatnonzero(row)
            return sparse.csr_array((row[used], used, [0, len(used)]), (1, len(row)))
        result = sparse.csr_array(coef) @ self.transform.T
        if self.intercept:
            points = np.arange(coef.shape[0])
            shift = result @ self.mean, (points, 0 * points)
            result = result - sparse.csr_array(shift, shape=result.shape)
        return sparse.csr_array(result)

    def from_design(self, coef: Array) -> Array:
        """Convert the terms' coefficients, but not the intercept, to working ones."""
        return self._back.T @ coef


def _mean(chunks: Chunks, weights: Array) -> Array:
    origin, total = None, 0.0
    for place, block in chunks():
        # Measuring from a row of the data makes a constant column's mean exact.
        origin = block[0].copy() if origin is None else origin
        total = total + weights[place] @ (block - origin)
    return np.asarray(origin) + total / weights.sum()


def _roots(grams: Array, norms: Array) -> tuple[Array, Array, Array]:
    """Whiten a stack of Gram matrices G: find each T with T'GT = I.

    Return their ranks, the columns of each T, and the rows of its left inverse. A G of
    zeros gets one column, of zeros.
    """
    unit = ratio(1.0, norms)[:, None]
    values, vectors = np.linalg.eigh(grams * unit * unit.swapaxes(1, 2))
    keep, axes = values > ALIASED, vectors.swapaxes(1, 2)
    root = np.sqrt(values * keep)[..., None]
    keep[:, -1] = True
    forward, back = axes * unit * ratio(1.0, root), axes * norms[:, None] * root
    return keep.sum(axis=1), forward[keep], back[keep]
