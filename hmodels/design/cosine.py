"""Cosines of a variable that has been warped into [0, 1].

The warp is the mean of a value's rank and its place in the range, so that waves
are short where rows are many, and a long tail still gets some. It is smoothed to
a monotone cubic on a few knots. Cosines are level at 0 and 1, so the data keep a
margin from both, which leaves a curve its own slope at either end. Beyond the data
the waves are constant.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from hmodels._settings import COSINES
from hmodels._types import Array
from hmodels.design.columns import Coding

_NEW = 1e-6  # the share of a wave's variance that the lower ones must leave


@dataclass(frozen=True)
class CosineBasis(Coding):
    """The columns √2 cos(πk w(x)), for each k of ``orders``."""

    places: Array = field(kw_only=True)  # w at the knots
    orders: list[int] = field(kw_only=True)

    @cached_property
    def _slopes(self) -> Array:
        """The harmonic means of Fritsch and Butland, which keep the cubic monotone."""
        gaps = np.diff(np.asarray(self.knots))
        rises = np.diff(self.places) / gaps
        share = (1 + gaps[1:] / (gaps[1:] + gaps[:-1])) / 3
        inner = 1 / (share / rises[:-1] + (1 - share) / rises[1:])
        ends = (3 * rises[[0, -1]] - inner[[0, -1]]) / 2
        return np.concatenate([ends[:1], inner, ends[1:]])

    @cached_property
    def _cubics(self) -> Array:
        """For each piece, its start and width, and the coefficients of its cubic."""
        knots, slopes = np.asarray(self.knots), self._slopes
        gaps, rises = knots[1:] - knots[:-1], self.places[1:] - self.places[:-1]
        left, right = gaps * slopes[:-1], gaps * slopes[1:]
        higher = 3 * rises - 2 * left - right, left + right - 2 * rises
        return np.array([knots[:-1], gaps, self.places[:-1], left, *higher])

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
    variable: int, name: str, x: Array, weights: Array
) -> CosineBasis | None:
    """The centred waves that add something to a straight line, if any do."""
    distinct, where = np.unique(x, return_inverse=True)
    share = np.bincount(where, weights) / weights.sum()
    if len(distinct) < 3:
        return None
    tame = tame_values(distinct, share)
    knots, places = _knots(distinct[tame], share[tame])
    if len(knots) < 3:
        return None
    orders = list(range(1, min(COSINES.max_order, len(distinct) - 1) + 1))
    every = CosineBasis(variable, [], knots=knots, places=places, orders=orders)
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


def tame_values(distinct: Array, share: Array) -> Array:
    """The values that are not wild. A wild one would squeeze the rest into a point."""
    rank = np.cumsum(share) - share / 2
    inner = distinct[1:-1][np.abs(rank[1:-1] - 0.5) < 0.5 - COSINES.tail]
    if len(inner) < COSINES.knots:
        return np.ones(len(distinct), bool)
    reach = COSINES.outlier_fence * (inner[-1] - inner[0])
    return (inner[0] - reach <= distinct) & (distinct <= inner[-1] + reach)


def _knots(distinct: Array, share: Array) -> tuple[Array, Array]:
    """Evenly spaced in the warp. Reversing the variable reverses them."""
    knots = distinct
    places = (_unit(np.cumsum(share) - share / 2) + _unit(distinct)) / 2
    if len(distinct) > COSINES.knots:
        even = np.linspace(0, 1, COSINES.knots)
        knots, places = np.interp(even, places, distinct), even
    # Values that differ by rounding alone would make knots of no width.
    apart = np.diff(knots, prepend=-np.inf) > 1e-13 * np.abs(knots)
    return knots[apart], COSINES.margin + (1 - 2 * COSINES.margin) * places[apart]


def _independent(gram: Array) -> list[int]:
    """The waves that the line, which comes first, and likelier waves do not span."""
    factor, failed = lapack.dpotrf(gram)
    # Most variables have values enough for every wave, however they are ordered.
    if (
        not failed
        and (lapack.dpotri(factor)[0].diagonal() * gram.diagonal() < 1 / _NEW).all()
    ):
        return list(range(1, len(gram)))
    chosen: list[int] = []
    left, k = gram.copy(), 0
    likely = np.arange(len(gram)).clip(1) ** -3.0
    while True:
        left -= np.outer(left[k], left[k] / left[k, k])
        is_new = left.diagonal() > _NEW * gram.diagonal()
        if not is_new.any():
            return sorted(chosen)
        chosen.append(k := int(np.argmax(is_new * likely * left.diagonal())))
