"""Factors that are some of a mixture's components, the rest being left out."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmodels._errors import listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs

_ROUNDING = 0.02  # of the whole
_MOST_SHARES = 12
_FEW_ROWS = 300  # on which each set of factors is tried first
# The variance of the sum over that of its parts. It is 1 for factors that were set
# freely, and about k / (q - 1) if k of q components are left out.
_OPPOSED = 0.9
_ON_FACE = 0.2  # the least share of the settings that lack what is left out


@dataclass(frozen=True)
class PartialMixture:
    """The factors ``names``, whose sum in the runs is from ``low`` to ``high``."""

    names: list[str]
    low: float
    high: float

    @classmethod
    def among(cls, factors: list[Factor]) -> "PartialMixture | None":
        """Return the largest set of factors that look like shares, if there is one."""
        parts = [
            f
            for f in factors
            if f.is_numeric and f.low >= 0 and len(f.levels) > 2 and not f.total
        ][:_MOST_SHARES]
        if len(parts) < 2:
            return None
        runs = np.unique(np.column_stack([f.values for f in parts]) * 1.0, axis=0)
        covariance = np.cov(runs.T / runs.max())
        few = runs[:: 1 + len(runs) // _FEW_ROWS]
        for size in range(len(parts), 1, -1):
            for some in map(list, itertools.combinations(range(len(parts)), size)):
                own = covariance[np.ix_(some, some)]
                if (
                    own.sum() < _OPPOSED * own.trace()
                    and _ceiling(few[:, some], own)
                    and (top := _ceiling(runs[:, some], own))
                ):
                    low = runs[:, some].sum(axis=1).min()
                    return cls([parts[j].name for j in some], float(low), top)
        return None

    def allowing(self, limits: Mapping[str, Sequence[float]]) -> "PartialMixture":
        """Widen the range of the sum just enough that some settings meet the limits."""
        least, most = np.sum([limits[name] for name in self.names], axis=0)
        return replace(self, low=min(self.low, most), high=max(self.high, least))

    def reach(self, settings: Mapping[str, Array | float]) -> Array:
        """Return a measure of the sum that is 1 at each end of its range."""
        total = sum((np.ravel(settings[name]) for name in self.names), np.zeros(1))
        width = (self.high - self.low) or 1e-3 * self.high
        return 1 + 4 * (total - self.low) * (total - self.high) / width**2

    def note(self, settings: Mapping[str, float]) -> str:
        """Say what was taken for a mixture, and whether these settings are a blend."""
        total = sum(settings[name] for name in self.names)
        outcome = (
            "so the settings keep to that"
            if self.reach(settings)[0] <= 1 + 1e-6
            else f"but the bounds make it {total:.6g}, which may be no blend"
        )
        return (
            f"{listing(self.names)} look like some of a mixture's components. Their "
            f"sum runs from {self.low:.6g} to {self.high:.6g}, {outcome}. To see "
            "whole blends, name every component in mixture(...)."
        )


def partial_mixtures(every: list[Runs]) -> list[PartialMixture]:
    """Return those of some fits, but for any whose components a fit declares."""
    declared = {name for runs in every for name in runs.mixture}
    found = (PartialMixture.among(runs.factors) for runs in every)
    return [some for some in found if some and not declared & {*some.names}]


def _ceiling(runs: Array, covariance: Array) -> float:
    """Return the sum that the runs keep under, though their ranges would not; or 0.

    It is at most a whole of 1 or 100, or in other units one that many blends have.
    """
    sums, corner = runs.sum(axis=1), runs.max(axis=0).sum()
    for whole in (1, 100):
        if sums.max() <= whole * (1 + _ROUNDING) < corner:
            return float(min(sums.max(), whole))
    # A process variable does not fall as the others rise.
    if (covariance.sum(axis=1) >= _OPPOSED * covariance.diagonal()).any():
        return 0.0
    on_face = runs[sums >= sums.max() - _ROUNDING * np.ptp(sums)]
    is_face = (
        len(on_face) >= _ON_FACE * len(runs) and len(np.unique(on_face, axis=0)) > 2
    )
    return float(sums.max()) if is_face else 0.0
