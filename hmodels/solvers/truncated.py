"""Inference for a normal mean when the observation is known to lie in a set.

Everything is in standard errors. A set is an array of (low, high) rows.
"""

from collections.abc import Callable

import numpy as np
import scipy

from hmodels._types import Array

_NEAR = np.array([0.1, *np.arange(0.25, 3.1, 0.25), 3.5, 4, 5, 6, 8, 12])
_FARTHEST = 1e6


def find_set(is_inside: Callable[[Array], Array], observed: float) -> Array:
    """Find the set on a grid about the observation and zero, then by bisection.

    ``is_inside`` is asked about many points at a time. A piece narrower than the
    grid can be missed. Edges near the observation decide the answer, so each is
    located to 2% of its distance from it.
    """
    about_zero = np.arange(-4, 4.1, 0.5)
    about_zero = about_zero[np.abs(about_zero - observed) > 3]
    grid = np.unique([observed, *(observed - _NEAR), *(observed + _NEAR), *about_zero])
    inside = grid == observed
    inside[~inside] = is_inside(grid[~inside])
    turns = np.flatnonzero(inside[1:] != inside[:-1])
    low, high, before = grid[turns], grid[turns + 1], inside[turns]
    while True:
        edges = (low + high) / 2
        distance = np.minimum(np.abs(low - observed), np.abs(high - observed))
        wide = np.flatnonzero(high - low > np.maximum(0.02 * distance, 1e-6))
        if not len(wide):
            break
        same = is_inside(edges[wide]) == before[wide]
        low[wide[same]], high[wide[~same]] = edges[wide[same]], edges[wide[~same]]
    ends = [-np.inf] * int(inside[0]), edges, [np.inf] * int(inside[-1])
    return np.concatenate(ends).reshape(-1, 2)


def _log_mass(low: Array, high: Array) -> float:
    """Return the log of the normal's mass on some intervals, accurate in the tails."""
    low, high = low[low < high], high[low < high]
    flip = low > 0
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    upper, lower = scipy.special.log_ndtr(high), scipy.special.log_ndtr(low)
    with np.errstate(divide="ignore"):
        return float(
            np.logaddexp.reduce(
                upper + np.log(-np.expm1(lower - upper)), initial=-np.inf
            )
        )


def log_odds_below(region: Array, observed: float, mean: float) -> float:
    low, high = (region - mean).T
    cut = observed - mean
    return _log_mass(low, np.minimum(high, cut)) - _log_mass(np.maximum(low, cut), high)


def pvalue(region: Array, observed: float) -> float:
    """Two-sided, for a mean of zero."""
    return float(2 * scipy.special.expit(-abs(log_odds_below(region, observed, 0.0))))


def interval(region: Array, observed: float, alpha: float) -> tuple[float, float]:
    """Return the means under which the observation is in neither ``alpha / 2`` tail."""
    from scipy.optimize import brentq

    def limit(level: float) -> float:
        def gap(shift: float) -> float:
            return log_odds_below(
                region, observed, observed + shift
            ) - scipy.special.logit(level)

        reach = 8.0 if gap(0.0) > 0 else -8.0
        while gap(reach) * reach > 0:
            if abs(reach) > _FARTHEST:
                return float(np.copysign(np.inf, reach))
            reach *= 4
        return observed + float(brentq(gap, 0.0, reach))

    return limit(1 - alpha / 2), limit(alpha / 2)
