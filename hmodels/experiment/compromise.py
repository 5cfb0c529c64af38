"""The settings that best meet several goals, or the goals that cannot all be met."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hmodels._errors import DataWarning, check_level, listing, warn
from hmodels._types import Array
from hmodels.experiment import optimum
from hmodels.experiment.desirability_search import MET, DesirabilitySearch
from hmodels.experiment.goals import Aim, Aims, SharedRegion
from hmodels.experiment.region import Region
from hmodels.experiment.settings_search import Choices

_MOST_CONFLICTS = 6


@dataclass(frozen=True, repr=False, eq=False)
class Compromise:
    settings: pd.Series
    desirability: float
    predictions: pd.DataFrame
    conflicts: list[list[str]]
    alpha: float
    inside: bool
    notes: list[str]
    _aims: Aims
    _best: dict[str, float]  # the settings, with levels as their positions
    _choices: Choices


def compromise(
    aims: Aims, bounds: optimum.Bounds, region: str, alpha: float
) -> Compromise:
    runs, alpha, tried = aims.runs, check_level(alpha), SharedRegion(aims)
    choices = optimum.choices(runs, bounds, region)

    def search(some: tuple[int, ...]) -> DesirabilitySearch:
        part = replace(aims, each=[aims.each[i] for i in some])
        within = tried if region == "runs" else None
        return DesirabilitySearch(part, aims.factors, choices, within)

    best = search(tuple(range(len(aims.each)))).best()
    margins, names = aims.margins(best), [aim.name for aim in aims.each]
    least = aims.least(margins)[0]
    table = pd.concat([aim.predictions(best, alpha) for aim in aims.each])
    table = table.set_axis(pd.Index(names, name="response"))
    table["desirability"] = least.clip(0, 1)
    overall, conflicts, notes = float(aims.desirability(margins)[0]), [], []
    if least.min() <= MET:
        overall, conflicts = 0.0, _conflicts(aims, search)
        sentences = [_conflict(aims, some, search) for some in conflicts]
        notes.append(
            f"No settings allowed meet every goal. {' '.join(sentences)} These "
            "settings miss by the least; loosen a goal, or widen the bounds."
        )
        warn(notes[0], DataWarning)
    elif overall > 1 - 1e-7:
        notes.append(
            "Every goal is met in full. Of the settings that do so, these are nearest "
            "the centre; stricter goals may give better ones."
        )
    notes += _risk_notes(aims, table)
    notes += (beyond := optimum.extrapolation_notes(Region(runs.factors), best))
    notes += dict.fromkeys(some.note(best) for some in aims.partials)
    absent = [f.name for f in runs.factors if f not in aims.factors]
    notes += optimum.place_notes(absent, best, tried, overall <= 1 - 1e-7)
    return Compromise(
        optimum.shown(runs, best),
        overall,
        table,
        [[names[i] for i in some] for some in conflicts],
        alpha,
        tried.holds(best) and not beyond,
        notes + _response_notes(aims, best),
        aims,
        best,
        choices,
    )


Searches = Callable[[tuple[int, ...]], DesirabilitySearch]  # for some of the goals


def _conflicts(aims: Aims, search: Searches) -> list[tuple[int, ...]]:
    """Return the sets of goals that cannot be met, though every part of one can."""
    every = tuple(range(len(aims.each)))
    met: Array = np.unique(search(every).trial_margins() > MET, axis=0)
    found: list[tuple[int, ...]] = []
    for size in every[1:]:
        for some in itertools.combinations(every, size):
            if met[:, some].all(1).any() or any({*c} <= {*some} for c in found):
                continue
            there = aims.least(aims.margins(search(some).best())) > MET
            met = np.vstack([met, there])
            found += [some] * (not there[:, some].all())
            if len(found) == _MOST_CONFLICTS:
                return found
    return found or [every]


def _conflict(aims: Aims, some: tuple[int, ...], search: Searches) -> str:
    first, *others = (aims.each[i] for i in some)
    if others:
        names = listing(aims.each[i].name for i in some[:-1])
        return f"The goals for {names} and {others[-1].name} conflict."
    nearest = first.predictions(search(some).best(), 0.05)["prediction"].iloc[0]
    return (
        f"The goal for {first.name} cannot be met even alone: the nearest that it "
        f"comes is {nearest:.5g}."
    )


def _risk_notes(aims: Aims, table: pd.DataFrame) -> list[str]:
    """Return a note on the goals that are met, but not by the whole interval."""
    ends = table[["mean_ci_lower", "mean_ci_upper"]].to_numpy()
    if doubtful := [
        aim.name
        for aim, own, d in zip(aims.each, ends, table["desirability"])
        if d > MET and np.isfinite(own).any() and aim.goal.margins(own).min() < 0
    ]:
        return [
            f"For {listing(doubtful)}, the interval of the mean passes a limit of the "
            "goal. Confirm the settings with new runs."
        ]
    return []


def _response_notes(aims: Aims, best: dict[str, float]) -> list[str]:
    """Return each fit's own notes, naming the responses unless all share one."""
    whose: dict[str, list[str]] = {}
    for aim in aims.each:
        surface = aim.surface
        own = _scale_notes(aim) + surface.notes
        own += surface.model.notes(surface.rows(aim.own(best)))
        for note in own + optimum.model_notes(surface):
            whose.setdefault(note, []).append(aim.name)
    return [
        note if len(names) == len(aims.each) else f"{listing(names)}: {note}"
        for note, names in sorted(whose.items(), key=lambda item: len(item[1]))
    ] + ["Predictions are those of the unpenalised refits, and not of predict()."]


def _scale_notes(aim: Aim) -> list[str]:
    if (scale := aim.surface.original) is None:
        return aim.surface.scale_notes()
    fit = aim.surface.runs.fit
    return [
        f"The fit is of {fit.reader.response.name}, but the goal and the prediction "
        f"are in the units of {scale.name}."
        + " The prediction is a median."
        * fit.family.linear
    ]
