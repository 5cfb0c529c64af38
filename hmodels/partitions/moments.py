"""Means and sums of squares that can be added without losing digits.

Raw sums of squares cancel when the mean is large beside the spread. So each part is
measured about its own mean, and parts are joined as Chan, Golub and LeVeque (1979)
do. A mean is held in two pieces, since one float of 1e12 has only four decimals.
"""

from dataclasses import dataclass

import numpy as np

from hmodels._types import Array
from hmodels.design.centering import mean


@dataclass(frozen=True)
class Moments:
    weight: float
    origin: Array  # near the mean
    rest: Array  # the mean less the origin
    scatter: Array  # the weighted cross-products about the mean

    @classmethod
    def of(cls, columns: Array, weights: Array) -> "Moments":
        with np.errstate(over="ignore", invalid="ignore"):  # refused later, by name
            origin, weight = mean(columns, weights), float(weights.sum())
            moved = columns - origin
            rest = weights @ moved / weight
            moved -= rest
            moved *= np.sqrt(weights)[:, None]
            return cls(weight, origin, rest, moved.T @ moved)

    def __add__(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        share = other.weight / weight
        with np.errstate(over="ignore", invalid="ignore"):
            gap = other.beyond(self.origin) - self.rest
            between = np.outer(gap, gap * (self.weight * share))
            scatter = self.scatter + other.scatter + between
            return Moments(weight, self.origin, self.rest + share * gap, scatter)

    @property
    def mean(self) -> Array:
        return self.origin + self.rest

    def masked(self, left: Array) -> "Moments":
        """Return the moments with zeros for the columns outside the mask ``left``."""
        if left.all():
            return self
        scatter = self.scatter * np.outer(left, left)
        return Moments(self.weight, self.origin * left, self.rest * left, scatter)

    def beyond(self, point: Array) -> Array:
        """Return the mean less ``point``, without losing digits."""
        return (self.origin - point) + self.rest

    def about(self, point: Array) -> Array:
        """The weighted cross-products of the columns less ``point``."""
        gap = self.beyond(point)
        return self.scatter + np.outer(gap, gap * self.weight)
