"""Components that sum to a constant, and the terms of Scheffé's (1958) model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError, FormulaError, count, listing, quoted
from hmodels._types import Array
from hmodels.formula.expansion import Factors
from hmodels.formula.spelling import spell
from hmodels.table.cells import Table

_PER_CENT = 0.01  # of the total: shares may always be rounded to this,
_STEPS = 30  # unless the region tried is then fewer than so many steps across
_COARSEST = 0.1  # of the total: the coarsest rounding that the training rows can show
_NOISE = 1e-6  # of the total: single precision


@dataclass(frozen=True)
class Mixture:
    """Columns whose shares are not negative, and sum to ``total`` but for rounding."""

    columns: list[str]
    total: float = np.nan
    step: float = np.nan  # a share may have been rounded to a multiple of this
    slack: float = 0.0  # a row whose sum is this near the total is used as recorded
    sums: Sequence[float] = ()  # the least and the greatest in training, as recorded

    def shares(self, table: Table) -> Array:
        """Return a column for each component."""
        for name in self.columns:
            if getattr(table[name].dtype, "kind", "O") not in "if":
                raise DataError(
                    f"{name} is a component of the mixture, but does not hold numbers. "
                    "Give its share of each blend, or take it out of mixture()."
                )
        return np.column_stack([table[name] for name in self.columns]).astype(float)

    def learned(self, table: Table) -> "Mixture":
        """Return the mixture with the total and the rounding that most rows show."""
        shares = np.nan_to_num(self.shares(table), posinf=0.0, neginf=0.0)
        sums = shares.sum(axis=1)
        middle = float(np.quantile(sums, 0.5, method="higher"))
        if not middle > 0:  # check() says what is wrong
            return replace(self, total=1.0, step=0.0)
        fine = _PER_CENT * middle
        # A row that is off by whole half-steps in every share is taken for a mistake.
        coarse = max(0.999 * _recorded_step(shares, middle), fine)
        near = np.abs(sums - middle) <= len(self.columns) * coarse / 2
        total = _roundest(middle, sums[near].min(), sums[near].max())
        width = total - shares[near].min(axis=0).sum()
        step = min(_PER_CENT * total, max(width, 0.0) / _STEPS)
        found = replace(self, total=total, step=step)
        if found._is_off(shares).any():
            recorded = 0.999 * _recorded_step(shares, total)
            found = replace(found, step=max(step, recorded))
        if found._is_off(shares).mean() >= 0.5 and shares.min() >= 0:
            raise DataError(
                f"{listing(self.columns)} are no mixture: their sum runs from "
                f"{sums.min():.6g} to {sums.max():.6g}. Name every component in "
                "mixture(), or divide each row by its sum."
            )
        return replace(found, sums=[float(sums.min()), float(sums.max())])

    def _is_off(self, shares: Array) -> Array:
        allowed = np.count_nonzero(shares, axis=1) * self.step / 2
        return np.abs(shares.sum(axis=1) - self.total) > allowed + _NOISE * self.total

    def check(self, table: Table, place: pd.Index | str = "a row") -> None:
        """Refuse rows that are not blends. ``place`` has their labels, or a name."""
        if not all(name in table for name in self.columns):
            return
        shares, names = self.shares(table), listing(self.columns)

        def first(is_wrong: Array) -> str:
            if isinstance(place, str):
                return place
            which = f"row {quoted(place[(rows := np.flatnonzero(is_wrong))[:1]])}"
            return which + f" (one of {count(len(rows), 'such row')})" * (len(rows) > 1)

        if (is_negative := shares < -_NOISE * self.total).any():
            row, column = np.argwhere(is_negative)[0]
            raise DataError(
                f"A share of a mixture cannot be negative, but {self.columns[column]} "
                f"is {shares[row, column]:.6g} in {first(is_negative.sum(axis=1))}. "
                "Correct it, or take that column out of mixture()."
            )
        if (is_off := self._is_off(shares)).any():
            raise DataError(
                f"{names} are a mixture and must sum to {self.total:.6g}, but in "
                f"{first(is_off)} they sum to {shares[is_off][0].sum():.6g}. Correct "
                "the shares, or scale each row to that total."
            )

    def scaled(self, table: Table, place: pd.Index | str = "a row") -> Table:
        """Check the rows, and return a table in which rounded ones have the total."""
        if not all(name in table for name in self.columns):
            return table
        self.check(table, place)
        shares = self.shares(table)
        sums = shares.sum(axis=1)
        is_off = np.abs(sums - self.total) > self.slack + _NOISE * self.total
        if not is_off.any():
            return table
        shares[is_off] = shares[is_off] / sums[is_off, None] * self.total
        return table | dict(zip(self.columns, shares.T.copy()))

    def scaled_blend(self, settings: Mapping[str, Any], place: str) -> dict[str, float]:
        """Return the shares with the total, if ``settings`` has one for each."""
        if not all(name in settings for name in self.columns):
            return {}
        row = {name: np.array(settings[name], float, ndmin=1) for name in self.columns}
        row = replace(self, slack=0.0).scaled(row, place)
        return {name: float(share[0]) for name, share in row.items()}

    def lows(self, table: Table) -> dict[str, float]:
        """Return each component's least share."""
        return dict(zip(self.columns, self.shares(table).min(axis=0).tolist()))

    def centroid(self, table: Table) -> dict[str, float]:
        """Return the mean of the distinct blends, with exactly the total."""
        mean = np.unique(self.shares(table), axis=0).mean(axis=0)
        blend = self.completed({}, dict(zip(self.columns, mean)), self.lows(table))
        return {name: float(share[0]) for name, share in blend.items()}

    def completed(
        self,
        given: Mapping[str, Array | float],
        blend: Mapping[str, float],
        lows: Mapping[str, float],
        highs: Mapping[str, float] | None = None,
    ) -> dict[str, Array]:
        """Return all the shares, where the others make up what ``given`` leaves.

        They keep the ratios that they have in ``blend``, measured from their lower
        bounds ``lows``: this is Piepel's (1982) direction, and from zeros Cox's (1971).
        Where too little is left for those bounds, they shrink in proportion. One that
        reaches its bound in ``highs`` stays there, as long as another can rise.
        """
        fixed = {
            n: np.array(given[n], float, ndmin=1) for n in self.columns if n in given
        }
        free = [name for name in self.columns if name not in fixed]
        left = np.maximum(self.total - sum(fixed.values(), np.zeros(1)), 0.0)[:, None]
        least = np.array([lows[name] for name in free])
        excess = np.maximum(np.array([blend[name] for name in free]) - least, 0.0)
        excess = excess if excess.sum() > _NOISE * self.total else np.ones(len(free))
        floor = np.minimum(left, least.sum())
        shares = floor * least / (least.sum() or 1.0)
        shares += (left - floor) * excess / (excess.sum() or 1.0)
        if highs is not None:
            shares = _capped(shares, excess, np.array([highs[name] for name in free]))
        return fixed | dict(zip(free, shares.T))


def _capped(shares: Array, ratios: Array, highs: Array) -> Array:
    """Pass what exceeds ``highs`` to the other shares of its row, in these ratios."""
    ratios = ratios + _NOISE * ratios.max(initial=0.0)  # those at 0 move last
    for _ in highs:
        surplus = (shares - highs).clip(0).sum(axis=1, keepdims=True)
        weights = ratios * (shares < highs)
        total = weights.sum(axis=1, keepdims=True)
        passed = np.minimum(shares, highs) + surplus * weights / (total + (total == 0))
        shares = np.where(total > 0, passed, shares)
    return shares


def is_rounding(spread: float, total: float, limits: Array) -> bool:
    """Tell whether rounding explains this sd of a sum. Each share has two limits."""
    step = max(_PER_CENT * total, _recorded_step(limits, total))
    return spread <= len(limits) * step / 2


def suggested_call(columns: list[str]) -> str:
    """Return the call that declares these columns a mixture."""
    return f"mixture({', '.join(map(spell, columns))})"


def _recorded_step(shares: Array, total: float) -> float:
    """Return the power of ten that all shares are multiples of, or 0 if it is small."""
    coarsest = np.floor(np.log10(1.2 * _COARSEST * total))
    for step in 10.0 ** (coarsest - np.arange(4)):
        if np.abs(shares / step - np.round(shares / step)).max() < 1e-3:
            return float(step)
    return 0.0


def _roundest(value: float, low: float, high: float) -> float:
    """Return ``value`` with the fewest digits that leave it between the limits."""
    slack = _NOISE * value / 2
    rounded = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(r for r in rounded if low - slack <= r <= high + slack)


def implied_terms(terms: list[Factors], components: list[str]) -> list[Factors]:
    """Return the terms that others span, as a:z, b:z and c:z do z.

    The empty term, a constant, is among them, and so is an absent linear term.
    """
    present = set(map(frozenset, terms))
    rests = (
        tuple(code for code in term if code not in components)
        for term in terms
        if components and components[0] in term
    )
    return [
        rest
        for rest in dict.fromkeys(rests)
        if not rest or all(frozenset([*rest, code]) in present for code in components)
    ] + [(code,) for code in components if (code,) not in terms]


def scheffe_terms(
    terms: list[Factors],
    components: list[str],
    intercept: bool | None,
    needs_constant: bool,
) -> list[Factors]:
    """Return the terms with the linear blending terms, and without implied ones.

    ``intercept`` is what the formula says of one. Where the response brings its own
    constant, as a baseline hazard, that takes the place of the last linear term.
    """
    if not components:
        return terms
    if intercept:
        raise FormulaError(
            "A mixture's linear terms take the place of the intercept. Remove the 1 "
            "from the formula."
        )
    terms = [(code,) for code in components if (code,) not in terms] + terms
    absent = implied_terms(terms, components) + [(components[-1],)] * (
        not needs_constant
    )
    return [term for term in terms if not any(set(term) == set(t) for t in absent)]
