"""Several responses' surfaces over one set of factors, each with its goal.

A goal turns a prediction into a desirability from 0 to 1, along straight lines
(Derringer and Suich 1980).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs
from hmodels.experiment.partial_mixture import PartialMixture, partial_mixtures
from hmodels.experiment.region import Region
from hmodels.experiment.surface import Settings, Surface
from hmodels.fitted.record import Fit

_SIZES = {"max": 2, "min": 2, "target": 3, "within": 2}
_EDGE = 1e-4  # of the span of the limits: the width of a step, which the search climbs
_FAR = 1e9  # a margin, in place of an infinite one


@dataclass(frozen=True)
class Goal:
    kind: str
    values: tuple[float, ...]

    @classmethod
    def of(cls, name: str, given: object) -> "Goal":
        kind, *values = given if isinstance(given, tuple | list) and given else [None]
        if not (
            isinstance(kind, str)
            and len(values) == _SIZES.get(kind)
            and all(isinstance(value, Real) for value in values)
            and np.isfinite(numbers := np.array(values, float)).all()
            and (np.diff(numbers) >= 0).all()
            and numbers[0] < numbers[-1]
        ):
            raise ArgumentError(
                f"goals has {given!r} for {name}. Give ('max', low, high), ('min', "
                "low, high), ('within', low, high) or ('target', low, target, high), "
                "with finite numbers that rise."
            )
        return cls(kind, tuple(numbers.tolist()))

    @property
    def sides(self) -> list[tuple[float, float]]:
        """The values at which each line gives a desirability of 0 and of 1."""
        low, high = self.values[0], self.values[-1]
        first, last = low + _EDGE * (high - low), high - _EDGE * (high - low)
        if self.kind == "within":
            return [(low, first), (high, last)]
        if self.kind == "target":
            target = min(max(self.values[1], first), last)
            return [(low, target), (high, target)]
        return [(low, high) if self.kind == "max" else (high, low)]

    def margins(self, y: Array) -> Array:
        """Return the height of each line, which goes on below 0 and above 1."""
        zero, one = np.transpose(self.sides)
        heights = (y[:, None] - zero) / (one - zero)
        return np.nan_to_num(heights, nan=-_FAR).clip(-_FAR, _FAR)

    def __str__(self) -> str:
        low, *_, high = (f"{value:.6g}" for value in self.values)
        kind = f"{self.values[1]:.6g}" if self.kind == "target" else self.kind
        return f"{kind}, {low} to {high}"


@dataclass(frozen=True)
class Aim:
    """A response. Its values are in the original units, and its settings pooled."""

    name: str
    surface: Surface
    goal: Goal
    importance: float
    positions: dict[str, Array]  # by factor, its own position of each pooled level

    def own(self, settings: Settings) -> Settings:
        """Return the same settings, with levels numbered as in this fit."""
        return {
            name: self.positions[name][np.asarray(value).astype(int)]
            if name in self.positions
            else value
            for name, value in settings.items()
        }

    def value(self, settings: Settings) -> Array:
        """Return the prediction; NaN where it is unknown, or past a link's bound."""
        surface, family = self.surface, self.surface.runs.fit.family
        rows = surface.rows(self.own(settings))
        with np.errstate(all="ignore"):
            mean = family.mean(rows @ surface.coef)
        top = 1 if family.support == "proportion" else np.inf
        is_possible = (family.support == "real") | ((mean >= 0) & (mean <= top))
        mean = np.where(is_possible & surface.model.estimable(rows), mean, np.nan)
        return surface.original.undo(mean) if surface.original else mean

    def predictions(self, settings: Settings, alpha: float) -> pd.DataFrame:
        table = self.surface.predictions(self.own(settings), alpha)
        return self.surface.original.table(table) if self.surface.original else table


@dataclass(frozen=True)
class Aims:
    """The responses, and ``runs`` whose factors are those of all their fits."""

    each: list[Aim]
    runs: Runs
    partials: list[PartialMixture]

    @classmethod
    def of(
        cls,
        fits: Mapping[str, Fit],
        goals: Mapping[str, Goal],
        importance: Mapping[str, float],
        full: bool,
    ) -> "Aims":
        every = [Runs.of(fit) for fit in fits.values()]
        names = dict.fromkeys(f.name for runs in every for f in runs.factors)
        # What one fit keeps is no block if another sets it.
        every = [
            replace(
                runs,
                factors=runs.factors + [b for b in runs.blocks if b.name in names],
                blocks=[b for b in runs.blocks if b.name not in names],
            )
            for runs in every
        ]
        first = _with_mixture(every)
        surfaces = [Surface.of(runs, full) for runs in every]
        factors = [_pooled(name, surfaces) for name in names]
        aims = [
            Aim(name, own, goals[name], importance[name], _positions(own, factors))
            for name, own in zip(fits, surfaces)
        ]
        return cls(
            aims, replace(first, factors=factors, blocks=[]), partial_mixtures(every)
        )

    @property
    def factors(self) -> list[Factor]:
        """The factors that occur in some response's terms."""
        used = {f.name for aim in self.each for f in aim.surface.factors}
        return [factor for factor in self.runs.factors if factor.name in used]

    @property
    def owners(self) -> Array:
        """The response of each column of ``margins``."""
        sizes = [len(aim.goal.sides) for aim in self.each]
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def weights(self) -> Array:
        importance = np.array([aim.importance for aim in self.each])
        return importance / importance.sum()

    def margins(self, settings: Settings) -> Array:
        return np.hstack([aim.goal.margins(aim.value(settings)) for aim in self.each])

    def least(self, margins: Array) -> Array:
        """Return each response's least margin."""
        firsts = np.unique(self.owners, return_index=True)[1]
        return np.minimum.reduceat(margins, firsts, axis=1)

    def desirability(self, margins: Array) -> Array:
        """Return the weighted geometric mean of the responses' desirabilities."""
        return np.prod(self.least(margins).clip(0, 1) ** self.weights, axis=1)


class SharedRegion(Region):
    """The settings that lie in the region of every response's runs."""

    def __init__(self, aims: Aims) -> None:
        self.factors = [f for f in aims.factors if f.is_numeric and f.low < f.high]
        used = [factor.name for factor in self.factors]
        self._parts = [
            Region([f for f in aim.surface.runs.factors if f.name in used])
            for aim in aims.each
        ]

    def reach(self, settings: Mapping[str, Array | float]) -> Array:
        each = np.broadcast_arrays(*(part.reach(settings) for part in self._parts))
        return np.max(each, axis=0)


def _with_mixture(every: list[Runs]) -> Runs:
    """Return the runs that declare the mixture, or the first if there is none."""
    declared = [runs for runs in every if runs.components]
    kinds = [{f.name: f.total for f in runs.components} for runs in declared]
    if any(kind != kinds[0] for kind in kinds):
        raise ArgumentError(
            "The fits have different mixtures. Name the same components, in the same "
            "units, in each mixture()."
        )
    for runs in every:
        if not (kinds and set(runs.mixture) <= set(kinds[0])):
            runs.refuse_unnamed_mixture("the best settings of each")
    return [*declared, *every][0]


def _pooled(name: str, surfaces: list[Surface]) -> Factor:
    """Return a factor with the settings tried by every fit whose terms hold it."""
    named = [f for surface in surfaces for f in surface.runs.factors if f.name == name]
    held = [f for f in named if any(f in surface.factors for surface in surfaces)]
    first = max(held or named, key=lambda factor: factor.total)
    if len({factor.is_numeric for factor in named}) > 1:
        raise DataError(
            f"{name} is a number in one fit and has levels in another. Write it alike "
            f"in all the formulas, as {name} or as C({name})."
        )
    if first.is_numeric:
        low = max(factor.low for factor in held or [first])
        high = min(factor.high for factor in held or [first])
        if low <= high:
            return replace(first, values=np.clip(np.asarray(first.values), low, high))
    elif any(shared := [all(v in f.labels for f in held) for v in first.labels]):
        return replace(first, levels=first.levels[np.array(shared)])
    tried = (
        f"{f.low:.6g} to {f.high:.6g}" if f.is_numeric else listing(f.labels)
        for f in held
    )
    raise DataError(
        f"The fits have no setting of {name} in common: {'; '.join(tried)}. Give it "
        "the same units or labels in all."
    )


def _positions(surface: Surface, pooled: list[Factor]) -> dict[str, Array]:
    labels = {factor.name: factor.labels for factor in pooled}
    return {
        f.name: np.array(
            [f.labels.index(v) if v in f.labels else 0 for v in labels[f.name]]
        )
        for f in surface.runs.factors
        if not f.is_numeric
    }
