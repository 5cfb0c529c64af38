"""Harrell's concordance, in time proportional to n log n."""

import numpy as np

from hmodels._types import Array
from hmodels.families.risk_sets import RiskSets


def concordance(sets: RiskSets, eta: Array) -> float:
    """Return the share of comparable pairs in which the higher risk fails first.

    An event is comparable with each row of its risk set that outlasts it, and a
    pair counts for the product of its weights. Equal risks count a half.
    """
    ranks, failed, weights = _ranks(eta), sets.failed, sets.weights
    leaves = sets.spans.high.copy()
    leaves[failed] -= 1  # tied events are not compared with each other
    # A row's weight is entered where it joins the risk sets, and again, negated,
    # where it leaves. Those that outlast a tie are then a prefix of the entries.
    places = np.concatenate([sets.spans.low, leaves])
    order = np.argsort(places, kind="stable")
    entries = np.concatenate([weights, -weights])[order]
    ends = places[order].searchsorted(sets.tie_of, "right")
    lower, equal = _below(np.tile(ranks, 2)[order], entries, ends, ranks[failed])
    pairs = weights[failed] @ _running(entries)[ends]
    if pairs <= 1e-14 * weights[failed].sum() * weights.sum():
        return np.nan
    return float(np.clip(weights[failed] @ (lower + equal / 2) / pairs, 0, 1))


def _ranks(eta: Array) -> Array:
    """Rank the values, giving one rank to those that differ by rounding alone."""
    values, places = np.unique(eta, return_inverse=True)
    rises = np.diff(values) > 1e-14 * np.abs(values).max()
    return np.concatenate([[0], np.cumsum(rises)])[places]


def _running(values: Array) -> Array:
    return np.concatenate([[0], np.cumsum(values)])


def _below(
    ranks: Array, weights: Array, ends: Array, bounds: Array
) -> tuple[Array, Array]:
    """Sum the weights of ranks below a bound, and equal to it, in each ``:end``.

    The entries are split by one binary digit of their rank at a time, from the top,
    keeping their order. Those that match a bound so far then stay side by side.
    """
    starts, lower = np.zeros_like(ends), np.zeros(len(ends))
    for digit in reversed(range(int(ranks.max()).bit_length())):
        is_low, is_above = (ranks >> digit) % 2 == 0, (bounds >> digit) % 2 == 1
        lows, mass = _running(is_low), _running(weights * is_low)
        lower += is_above * (mass[ends] - mass[starts])
        starts, ends = (
            np.where(is_above, lows[-1] + edge - lows[edge], lows[edge])
            for edge in (starts, ends)
        )
        order = np.concatenate([np.flatnonzero(is_low), np.flatnonzero(~is_low)])
        ranks, weights = ranks[order], weights[order]
    mass = _running(weights)
    return lower, mass[ends] - mass[starts]
