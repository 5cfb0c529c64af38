"""A cosine basis in a variable that has been warped into [0, 1].

The warp is the mean of a value's rank and its position in the range, so that the basis
is fine where the data are dense and still covers a long tail. It is interpolated by
a monotone cubic on a few knots. Cosines have slope zero at 0 and 1, so the data keep a
margin from both, which leaves a curve its own slope at either end. Beyond the data
the basis functions are constant.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from hmodels._settings import COSINES
from hmodels._types import Array
from hmodels.design.codings import Coding

_NEW = 1e-6  # the share of a cosine's variance that the lower ones must leave


@dataclass(frozen=True)
class CosineBasis(Coding):
    """The columns √2 cos(πk w(x)), for each k of ``orders``."""

    knots: Array
    warped: Array  # w at the knots
    orders: list[int]

    @cached_property
    def _slopes(self) -> Array:
        """The harmonic means of Fritsch and Butland (1984), which keep w monotone."""
        gaps = np.diff(self.knots)
        rises = np.diff(self.warped) / gaps
        share = (1 + gaps[1:] / (gaps[1:] + gaps[:-1])) / 3
        inner = 1 / (share / rises[:-1] + (1 - share) / rises[1:])
        ends = (3 * rises[[0, -1]] - inner[[0, -1]]) / 2
        return np.concatenate([ends[:1], inner, ends[1:]])

    @cached_property
    def _cubics(self) -> Array:
        """For each piece, its start and width, and the coefficients of its cubic."""
        knots, slopes = self.knots, self._slopes
        gaps, rises = knots[1:] - knots[:-1], self.warped[1:] - self.warped[:-1]
        left, right = gaps * slopes[:-1], gaps * slopes[1:]
        higher = 3 * rises - 2 * left - right, left + right - 2 * rises
        return np.array([knots[:-1], gaps, self.warped[:-1], left, *higher])

    def warp(self, x: Array) -> Array:
        pieces = self._cubics[0, 1:].searchsorted(x)
        start, gap, a, b, c, d = self._cubics.take(pieces, axis=1)
        t = ((x - start) / gap).clip(0, 1)
        return a + t * (b + t * (c + t * d))

    def uncentered(self, values: Array) -> Array:
        twice = 2 * np.cos(np.pi * self.warp(values[:, 0]))
        rows = [np.sqrt(2), twice * np.sqrt(0.5)]
        while len(rows) <= self.orders[-1]:  # Chebyshev's recurrence
            rows.append(twice * rows[-1] - rows[-2])
        return np.array([rows[k] for k in self.orders]).T


def cosine_basis(
    variable: int, name: str, x: Array, weights: Array, most: int | None = None
) -> CosineBasis | None:
    """Return the centred cosines that add something to a straight line, if any do."""
    distinct, where = np.unique(x, return_inverse=True)
    share = np.bincount(where, weights) / weights.sum()
    if len(distinct) < 3:
        return None
    inside = inliers(distinct, share)
    knots, warped = _knots(distinct[inside], share[inside])
    if len(knots) < 3:
        return None
    orders = list(range(1, min(most or COSINES.max_order, len(distinct) - 1) + 1))
    every = CosineBasis(variable, [], knots, warped, orders)
    columns = np.column_stack([_unit(distinct), every.uncentered(distinct[:, None])])
    center = share @ columns
    columns -= center
    orders = _independent(columns.T @ (columns * share[:, None]))
    labels = [f"{name}[{k}]" for k in orders]
    if not orders:
        return None
    return replace(every, labels=labels, orders=orders, center=center[orders])


def _unit(values: Array) -> Array:
    return (values - values[0]) / (values[-1] - values[0])


def inliers(distinct: Array, share: Array) -> Array:
    """Mask the values within the outlier fence; others would compress the warp."""
    rank = np.cumsum(share) - share / 2
    inner = distinct[1:-1][np.abs(rank[1:-1] - 0.5) < 0.5 - COSINES.tail]
    if len(inner) < COSINES.knots:
        return np.ones(len(distinct), bool)
    reach = COSINES.outlier_fence * (inner[-1] - inner[0])
    return (inner[0] - reach <= distinct) & (distinct <= inner[-1] + reach)


def _knots(distinct: Array, share: Array) -> tuple[Array, Array]:
    """Return knots that are evenly spaced in the warp, and the warp at each."""
    knots = distinct
    warped = (_unit(np.cumsum(share) - share / 2) + _unit(distinct)) / 2
    if len(distinct) > COSINES.knots:
        even = np.linspace(0, 1, COSINES.knots)
        knots, warped = np.interp(even, warped, distinct), even
    # Values that differ by rounding alone would make knots of no width.
    apart = np.diff(knots, prepend=-np.inf) > 1e-13 * np.abs(knots)
    return knots[apart], COSINES.margin + (1 - 2 * COSINES.margin) * warped[apart]


def _independent(gram: Array) -> list[int]:
    """Return the orders of cosines that are independent of the line and one another.

    The line is column 0. The Cholesky pivots favour low orders, as the prior does.
    """
    factor, failed = lapack.dpotrf(gram)
    # Most variables have values enough for every cosine, however they are ordered.
    if (
        not failed
        and (lapack.dpotri(factor)[0].diagonal() * gram.diagonal() < 1 / _NEW).all()
    ):
        return list(range(1, len(gram)))
    chosen: list[int] = []
    left, k = gram.copy(), 0
    prior_variance = np.arange(len(gram)).clip(1) ** -3.0
    while True:
        left -= np.outer(left[k], left[k] / left[k, k])
        is_new = left.diagonal() > _NEW * gram.diagonal()
        if not is_new.any():
            return sorted(chosen)
        chosen.append(k := int(np.argmax(is_new * prior_variance * left.diagonal())))
