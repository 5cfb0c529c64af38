"""Cox's partial likelihood and its derivatives, from one sort and running sums.

A *tie* is the events of one stratum at one time, be they one or many. Its risk set
is the stratum's rows with ``start < time <= stop``. With r = w exp(η), R the risk
set's sum of r, and D and W the tie's sums of r and of w, the log partial
likelihood under Efron's rule is::

    Σ_events w η  -  Σ_ties W mean_f log(R - (1 - f) D),    f = 1/d, 2/d, ..., 1

for d tied events. Weights enter as in R's survival; counts add to d as well.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmodels._types import Array, Rows
from hmodels.families.efron import efron_terms
from hmodels.families.spans import Spans
from hmodels.table.observations import Observations

_UNDERFLOW = (
    1e-100  # a risk set's sum, beside the largest risk, that needs its own scale
)
_MOST_TIERS = 100


class RiskSets:
    """The risk sets of ``times``, (n, 2); ``weights`` include any ``counts``."""

    def __init__(
        self,
        times: Array,
        event: Array,
        weights: Array,
        strata: Array | None = None,
        counts: Array | float = 1.0,
    ) -> None:
        self.weights, self.observed = weights, weights * event
        counts = np.broadcast_to(counts, len(event))
        self._given = times, event, strata, counts
        failed = np.flatnonzero(event)
        clock = np.unique(times[failed, 1])
        period = len(clock) + 1
        base = np.zeros(len(event), np.intp) if strata is None else strata * period
        start, stop = base + clock.searchsorted(times.T, "right")
        ties, tie_of = np.unique(stop[failed], return_inverse=True)
        self.times, self.strata = clock[ties % period - 1], ties // period
        low, high, origin = ties.searchsorted([start, stop, base], "right")
        self.spans = Spans(low, high, origin, len(ties))

        order = np.argsort(tie_of, kind="stable")
        self.failed, self.tie_of = failed[order], tie_of[order]
        self.mass = np.bincount(self.tie_of, weights[self.failed], len(ties))
        self.sizes = np.bincount(self.tie_of, counts[self.failed], len(ties))
        self.term_tie, self.shares, parts = efron_terms(self.sizes)
        self.term_mass = parts * self.mass[self.term_tie]
        self.tied = np.flatnonzero(self.sizes > 1)
        is_tied = self.sizes[self.tie_of] > 1
        self.tied_rows, self.tied_of = self.failed[is_tied], self.tie_of[is_tied]
        self._tied_starts = self.tied_of.searchsorted(self.tied)
        self._least_sums = _UNDERFLOW * self.mass

    @classmethod
    def of(cls, data: Observations, rows: Rows = slice(None)) -> "RiskSets":
        strata = None if data.strata is None else data.strata[rows]
        times = np.asarray(data.times)[rows]
        return cls(
            times, data.y[rows], data.weights[rows], strata, data.freq_weights[rows]
        )

    @classmethod
    def pooled(cls, parts: Sequence["RiskSets"], rows: int) -> "RiskSets":
        """Join the parts as strata, each padded to ``rows`` with rows never at risk."""
        times = np.zeros((len(parts), rows, 2))
        strata = np.zeros((len(parts), rows), int)
        event, weights, counts = np.zeros((3, len(parts), rows))
        for i, part in enumerate(parts):
            own = i, slice(len(part.weights))
            times[own], event[own], stratum, count = part._given
            weights[own], counts[own] = part.weights, count
            strata[own] = 0 if stratum is None else stratum
        strata += np.arange(len(parts))[:, None] * (strata.max() + 1)
        return cls(
            times.reshape(-1, 2), *map(np.ravel, (event, weights, strata, counts))
        )

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def saturated(self) -> float:
        """The bound on the log-likelihood: each tie's rows outweigh all others."""
        return -float(self.term_mass @ np.log(self.shares * self.mass[self.term_tie]))

    def among_tied(self, values: Array) -> Array:
        """Sum, along the last axis, over the events of each tie that has several."""
        events = values.take(self.tied_rows, axis=-1)
        return np.add.reduceat(events, self._tied_starts, axis=-1)

    def at(self, eta: Array) -> "Hazards":
        return Hazards(self, eta, list(self._tiers(eta)))

    def deviances(self, etas: Array) -> Array:
        """Return the deviance of each row of ``etas``, at once if one scale serves."""
        top = etas.max(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            risk = self.weights * np.exp(etas - top)
        sums = self.spans.by_place(risk)
        if not (sums > self._least_sums).all():
            return np.array([self.at(eta).deviance for eta in etas])
        total = np.log(self._term_sums(risk, sums)) @ self.term_mass
        total += (top - etas) @ self.observed
        return np.maximum(2 * (total + self.saturated), 0.0)

    def _term_sums(self, risk: Array, sums: Array) -> Array:
        """Turn R into R - (1 - f) D, which rounding must not make zero."""
        if not len(self.tied):
            return sums
        failing = np.zeros(sums.shape)
        failing[..., self.tied] = self.among_tied(risk)
        rest = np.maximum(sums - failing, 0.0).take(self.term_tie, axis=-1)
        return rest + self.shares * failing.take(self.term_tie, axis=-1)

    def _tiers(self, eta: Array) -> Iterator["_Tier"]:
        """Scale the risks by the largest, and again for risk sets that underflow."""
        top, waiting = eta.max(), None
        for _ in range(_MOST_TIERS if len(self) else 0):
            if not math.isfinite(top):
                return
            risk = self.weights * np.exp(np.minimum(eta - top, 0.0))
            sums = self.spans.by_place(risk)
            served = sums > self._least_sums
            if waiting is None and served.all():
                sums = self._term_sums(risk, sums)
                yield _Tier(top, risk, sums, served, self.term_mass / sums)
                return
            waiting = np.ones(len(self), bool) if waiting is None else waiting
            served &= waiting
            sums = self._term_sums(risk, np.where(served, sums, 1.0))
            rates = self.term_mass * served[self.term_tie] / sums
            yield _Tier(top, risk, sums, served, rates)
            if not (waiting := waiting & ~served).any():
                return
            top = eta[self.spans.touching(waiting)].max()


class _Tier(NamedTuple):
    """The ties that are ``served`` by measuring η from ``top``."""

    top: float
    risk: Array  # by row
    sums: Array  # by term of Efron's rule
    served: Array
    rates: Array  # each term's step in the baseline hazard, or 0 if not served


@dataclass(frozen=True)
class Hazards:
    """The risk sets under one linear predictor.

    ``tie_weights``, where a method takes it, multiplies each tie's contribution.
    """

    sets: RiskSets
    eta: Array
    tiers: list[_Tier]

    def _rates(self, tier: _Tier, tie_weights: Array | None) -> Array:
        if tie_weights is None:
            return tier.rates
        return tier.rates * tie_weights[self.sets.term_tie]

    def _by_tie(self, terms: Array) -> Array:
        sets = self.sets
        return np.bincount(sets.term_tie, terms) if len(sets.tied) else terms

    @cached_property
    def deviance(self) -> float:
        """The deviance: infinite if η is so spread that some risk set has no scale."""
        sets, total, left = self.sets, 0.0, len(self.sets)
        for tier in self.tiers:
            ahead, logs = tier.top - self.eta, np.log(tier.sums)
            if (served := int(np.count_nonzero(tier.served))) < len(sets):
                ahead[sets.failed] *= tier.served[sets.tie_of]
                logs *= tier.served[sets.term_tie]
            total += float(sets.term_mass @ logs + sets.observed @ ahead)
            left -= served
        return np.inf if left else max(2 * float(total + sets.saturated), 0.0)

    def _exposure(self, tier: _Tier, rates: Array) -> Array:
        """Return each row's risk times its summed ``rates``, less its tied part."""
        sets = self.sets
        total = sets.spans.by_row(self._by_tie(rates))
        if len(sets.tied):
            spared = self._by_tie(rates * (1 - sets.shares))
            total[sets.tied_rows] -= spared[sets.tied_of]
        return tier.risk * total

    def _expected(self, tie_weights: Array | None) -> Array:
        parts = [self._exposure(t, self._rates(t, tie_weights)) for t in self.tiers]
        return parts[0] if len(parts) == 1 else sum(parts, np.zeros(len(self.eta)))

    @cached_property
    def expected(self) -> Array:
        """Each row's expected number of events, times its weight."""
        return self._expected(None)

    @property
    def score(self) -> Array:
        """The derivative in η: each row's martingale residual times its weight."""
        return self.sets.observed - self.expected

    def log_steps(self) -> Array:
        """Return the log of each tie's step in the cumulative hazard at η = 0."""
        steps = np.full(len(self.sets), np.nan)
        for tier in self.tiers:
            rates = self._by_tie(tier.rates)[tier.served]
            steps[tier.served] = np.log(rates) - tier.top
        return steps

    def _sums(self, tier: _Tier, matrix: Array) -> tuple[Array, Array]:
        """Sum each column times r over the risk sets, and over tied events."""
        values = np.multiply(matrix.T, tier.risk, order="C")
        return self.sets.spans.by_place(values), self.sets.among_tied(values)

    def information(
        self, matrix: Array, tie_weights: Array | None = None
    ) -> tuple[Array, Array]:
        """Return minus the Hessian, and the diagonal of its first, positive, part.

        It is X' diag(expected) X less the outer products of the risk sets' means.
        Within a tie those lie in a plane, so two rows stand for all of its terms.
        """
        sets, tied = self.sets, self.sets.tied
        expected = self.expected if tie_weights is None else self._expected(tie_weights)
        scaled = matrix.T * np.sqrt(expected)
        result = scaled @ scaled.T
        gross = result.diagonal().copy()
        for tier in self.tiers if len(result) else ():
            whole, failing = self._sums(tier, matrix)
            curvatures = self._rates(tier, tie_weights) / tier.sums
            total = self._by_tie(curvatures)
            if len(tied):
                share = self._by_tie(curvatures * sets.shares) / np.where(
                    total, total, 1.0
                )
                variance = self._by_tie(
                    curvatures * (sets.shares - share[sets.term_tie]) ** 2
                )
                whole[:, tied] -= failing * (1 - share[tied])
                failing *= np.sqrt(variance[tied])
                result -= failing @ failing.T
            whole *= np.sqrt(total)
            result -= whole @ whole.T
        return result, gross

    def _term_means(self, tier: _Tier, column: Array) -> Array:
        """Return a column's risk-weighted mean in each term of Efron's rule."""
        sets = self.sets
        whole, failing = self._sums(tier, column)
        leaving = np.zeros(len(sets))
        leaving[sets.tied] = failing
        left = whole[sets.term_tie] - (1 - sets.shares) * leaving[sets.term_tie]
        return left * tier.served[sets.term_tie] / tier.sums

    def step_moments(self, matrix: Array) -> tuple[Array, Array]:
        """Return the variance of each tie's log step, and the columns' means in it."""
        variances = np.zeros(len(self.sets))
        means = np.zeros((len(variances), matrix.shape[1]))
        for tier in self.tiers:
            steps = np.where(tier.served, self._by_tie(tier.rates), 1.0)
            shares = tier.rates / steps[self.sets.term_tie]
            variances += self._by_tie(shares / tier.sums) / steps
            for j, column in enumerate(matrix.T):
                means[:, j] += self._by_tie(shares * self._term_means(tier, column))
        return variances, means

    def schoenfeld(self, matrix: Array) -> Array:
        """Return the columns of ``sets.failed`` less their risk sets' means."""
        sets, result = self.sets, matrix[self.sets.failed].astype(float)
        for tier in self.tiers:
            for j, column in enumerate(matrix.T):
                sums = self._by_tie(sets.term_mass * self._term_means(tier, column))
                result[:, j] -= (sums / sets.mass)[sets.tie_of]
        return result

    def score_residuals(self, matrix: Array) -> Array:
        """Return each row's weighted part in the score (Lin and Wei 1989)."""
        failed, result = self.sets.failed, -matrix * self.expected[:, None]
        result[failed] += self.sets.weights[failed, None] * self.schoenfeld(matrix)
        for tier in self.tiers:
            for j, column in enumerate(matrix.T):
                means = self._term_means(tier, column)
                result[:, j] += self._exposure(tier, tier.rates * means)
        return result
