"""The blends whose shares lie within bounds and sum to a total."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hmodels._errors import ArgumentError, listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor

_ROUNDING = 1e-7  # of the total


@dataclass(frozen=True)
class Simplex:
    """A constrained mixture region. Without components, it restricts nothing."""

    names: list[str]
    lows: Array
    highs: Array
    total: float

    @classmethod
    def of(
        cls, factors: list[Factor], limits: Mapping[str, Sequence[float]]
    ) -> "Simplex":
        """Take the components among ``factors``, within ``limits`` or their ranges."""
        parts = [factor for factor in factors if factor.total]
        total = parts[0].total if parts else 0.0
        ends = np.reshape([limits.get(f.name, (f.low, f.high)) for f in parts], (-1, 2))
        for f, (low, high) in zip(parts, ends):
            if high < -_ROUNDING * total or low > total * (1 + _ROUNDING):
                raise ArgumentError(
                    f"{f.name} is a share of {total:.6g}, so it cannot be "
                    f"{high if high < 0 else low:.6g}. Give one from 0 to {total:.6g}."
                )
        names, (lows, highs) = [f.name for f in parts], ends.clip(0, total).T
        nearest = np.clip(total, lows.sum(), highs.sum())
        if abs(nearest - total) > _ROUNDING * total:
            raise ArgumentError(
                f"{listing(names)} must sum to {total:.6g}, but within these bounds "
                f"they sum to at {'least' if nearest > total else 'most'} "
                f"{nearest:.6g}. A component that is not named keeps to the range "
                "tried. Widen the bounds."
            )
        return cls(names, lows, highs, total)

    @property
    def bounds(self) -> list[dict[str, float]]:
        """The lower bounds by component, and the upper ones."""
        return [dict(zip(self.names, ends)) for ends in (self.lows, self.highs)]

    def nearest(self, shares: Array) -> Array:
        """Project each row of shares on the region.

        The projection lowers all shares by one amount and clips them. Their sum is
        linear in that amount, between the points at which a share meets a bound.
        """
        shifts = np.sort(np.hstack([shares - self.highs, shares - self.lows]), axis=1)
        moved = (shares[:, None] - shifts[:, :, None]).clip(self.lows, self.highs)
        excess, rows = moved.sum(axis=2) - self.total, np.arange(len(shares))
        last = (np.sum(excess > 0, axis=1) - 1).clip(0, shifts.shape[1] - 2)
        above, below = excess[rows, last], excess[rows, last + 1]
        part = (above / np.where(above > below, above - below, 1.0)).clip(0, 1)[:, None]
        found = (1 - part) * moved[rows, last] + part * moved[rows, last + 1]
        for ends in (self.lows, self.highs):
            found = np.where(np.abs(found - ends) < 1e-12 * self.total, ends, found)
        return found

    def holds(self, shares: Array) -> Array:
        """Return a mask of the rows whose shares are within their bounds."""
        slack = _ROUNDING * self.total
        return np.maximum(self.lows - shares, shares - self.highs).max(-1) <= slack
