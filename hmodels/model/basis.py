"""The working columns: each term centred and made orthonormal.

Solvers see only these, so that nothing they do depends on a variable's origin or
unit, or on how a factor is coded.
"""

from collections.abc import Callable, Iterable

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
    many working columns as its rank; a constant term has one, of zeros.
    """

    def __init__(
        self, design: Design, chunks: Chunks, weights: Array, terms: Array
    ) -> None:
        self.intercept = design.intercept
        self.mean = np.zeros(len(design.names))
        widths = np.diff(design.bounds)[terms]
        starts = design.bounds[terms]
        spans = [
            slice(a, a + w) for a, w in zip(starts[widths > 1], widths[widths > 1])
        ]
        with np.errstate(over="ignore", invalid="ignore"):
            squares, grams = self._measure(design, chunks, weights, spans)
        design.refuse_overflow(squares)
        norms = np.sqrt(squares)
        norms[norms <= _CONSTANT * np.abs(self.mean) * np.sqrt(weights.sum())] = 0.0
        roots = [_root(gram, norms[span]) for gram, span in zip(grams, spans)]
        self.sizes = np.ones(len(terms), dtype=int)
        self.sizes[widths > 1] = [forward.shape[1] for forward, _ in roots]

        self.is_constant = norms == 0  # by column of the design
        self.ranks = np.zeros(len(terms), dtype=int)  # in the formula's order
        self.ranks[terms] = self.sizes * (
            np.add.reduceat(np.append(norms, 0), design.bounds)[terms] > 0
        )

        places = Blocks(self.sizes).starts + design.intercept
        alone = np.concatenate([[0] * design.intercept, starts[widths == 1]]).astype(
            int
        )
        homes = np.concatenate([[0] * design.intercept, places[widths == 1]]).astype(
            int
        )
        entries = [(alone, homes, ratio(1.0, norms[alone]), norms[alone])]
        for span, place, (forward, back) in zip(spans, places[widths > 1], roots):
            rows, columns = np.indices(forward.shape).reshape(2, -1)
            entries.append(
                (rows + span.start, columns + place, forward.ravel(), back.ravel())
            )
        rows, columns, forward, back = map(np.concatenate, zip(*entries))
        shape = len(design.names), int(self.sizes.sum()) + design.intercept
        self.transform = sparse.csc_array((forward, (rows, columns)), shape=shape)
        self._back = sparse.csc_array((back, (rows, columns)), shape=shape)
        self._narrow, self._broad = (
            self.transform,
            [
                (span, slice(place, place + root[0].shape[1]), root[0])
                for span, place, root in zip(spans, places[widths > 1], roots)
                if len(root[0]) > _BROAD
            ],
        )
        if self._broad:
            small = np.append(np.diff(design.bounds), 1)[design.term_of[rows]] <= _BROAD
            self._narrow = sparse.csc_array(
                (forward[small], (rows[small], columns[small])), shape=shape
            )

    def _measure(
        self, design: Design, chunks: Chunks, weights: Array, spans: list[slice]
    ) -> tuple[Array, list[Array]]:
        """Set the mean; give each column's sum of squares, and each span's Gram."""
        if design.intercept or design.absorbed:
            terms_from = int(design.intercept)
            self.mean[terms_from:] = _mean(chunks, weights)[terms_from:]
        return _moments(chunks, weights, self.mean, spans)

    def working(self, columns: Array) -> Array:
        """Rows of the design as rows of working columns."""
        centered = columns - self.mean
        result = (self._narrow.T @ centered.T).T
        for span, own, forward in self._broad:
            result[:, own] = centered[:, span] @ forward
        return result

    def to_design(self, coef: Array | sparse.csr_array) -> sparse.csr_array:
        """Rows of working coefficients as coefficients of the design."""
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
        """The working coefficients of the terms; the intercept's is not converted."""
        return self._back.T @ coef


def _mean(chunks: Chunks, weights: Array) -> Array:
    origin, total = None, 0.0
    for place, block in chunks():
        # Measuring from a row of the data makes a constant column's mean exact.
        origin = block[0].copy() if origin is None else origin
        total = total + weights[place] @ (block - origin)
    return np.asarray(origin) + total / weights.sum()


def _moments(
    chunks: Chunks, weights: Array, mean: Array, spans: list[slice]
) -> tuple[Array, list[Array]]:
    squares = np.zeros(len(mean))
    grams = [np.zeros((span.stop - span.start,) * 2) for span in spans]
    for place, block in chunks():
        block = block - mean
        block *= np.sqrt(weights[place])[:, None]
        squares += np.einsum("ij,ij->j", block, block)
        for gram, span in zip(grams, spans):
            gram += block[:, span].T @ block[:, span]
    return squares, grams


def _root(gram: Array, norms: Array) -> tuple[Array, Array]:
    """T with T'GT = I, and the transpose of a left inverse of T."""
    unit = ratio(1.0, norms)
    values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
    keep = values > ALIASED
    if not keep.any():
        return np.zeros((len(gram), 1)), np.zeros((len(gram), 1))
    vectors, root = vectors[:, keep], np.sqrt(values[keep])
    return unit[:, None] * vectors / root, norms[:, None] * vectors * root
