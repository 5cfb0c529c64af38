"""The settings that make the response largest, smallest, or hit a target."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from hmodels._errors import (
    ArgumentError,
    DataError,
    DataWarning,
    check_choice,
    check_level,
    listing,
    warn,
)
from hmodels.experiment.anova import misfit
from hmodels.experiment.factors import Runs
from hmodels.experiment.partial_mixture import partial_mixtures
from hmodels.experiment.region import Region
from hmodels.experiment.settings_search import Choices, SurfaceSearch
from hmodels.experiment.surface import Surface

Bounds = Mapping[str, object] | None


@dataclass(frozen=True, repr=False, eq=False)
class Best:
    goal: str | float
    settings: pd.Series
    prediction: float
    conf_int: tuple[float, float]
    prediction_interval: tuple[float, float]
    alpha: float
    inside: bool
    notes: list[str]
    original: pd.Series | None = None


def optimum(
    surface: Surface, goal: str | float, bounds: Bounds, region: str, alpha: float
) -> Best:
    runs, alpha = surface.runs, check_level(alpha)
    runs.refuse_unnamed_mixture("the best settings of each")
    allowed, target = choices(runs, bounds, region), _target(surface, goal)
    tried = Region(surface.factors)
    search = SurfaceSearch(surface, allowed, tried if region == "runs" else None)
    if target is None:
        best = search.extreme(surface.direction * (1 if goal == "max" else -1))
    else:
        best = search.level(target)
    table, scale = surface.predictions(best, alpha), surface.original
    there = table.iloc[0].to_dict()
    notes = [*surface.prediction_notes(best, goal), *surface.notes]
    notes += [some.note(best) for some in partial_mixtures([runs])]
    notes += place_notes(surface.absent, best, tried, target is None)
    if target is not None and not search.attains(best, target):
        wanted = f"{goal:g} in {scale.name if scale else runs.fit.reader.response.name}"
        notes.insert(0, f"No settings allowed reach {wanted}; these come closest.")
    elif target is not None and sum(f.is_numeric for f in surface.factors) > 1:
        notes.append(
            "Of the settings that reach the target, these are nearest the centre."
        )
    beyond = extrapolation_notes(Region(runs.factors), best)
    return Best(
        goal,
        shown(runs, best),
        there["prediction"],
        (there["mean_ci_lower"], there["mean_ci_upper"]),
        (there.get("obs_ci_lower", np.nan), there.get("obs_ci_upper", np.nan)),
        alpha,
        tried.holds(best) and not beyond,
        beyond + notes + surface.model.notes(surface.rows(best)) + model_notes(surface),
        scale.table(table).iloc[0].rename(scale.name) if scale else None,
    )


def shown(runs: Runs, best: dict[str, float]) -> pd.Series:
    """Return the settings as the user wrote them, with levels as their labels."""
    settings = {
        f.name: float(best[f.name]) if f.is_numeric else f.labels[int(best[f.name])]
        for f in runs.factors
    }
    is_numeric = all(factor.is_numeric for factor in runs.factors)
    return pd.Series(settings, name="setting", dtype=float if is_numeric else object)


def extrapolation_notes(tried: Region, best: dict[str, float]) -> list[str]:
    """Warn of settings beyond their factors' ranges, and return the same as a note."""
    if not (beyond := tried.out_of_range(best)):
        return []
    note = (
        f"The settings of {listing(beyond)} are outside the range tried, so the "
        "prediction is an extrapolation. Confirm it with a run."
    )
    warn(note, DataWarning)
    return [note]


def _target(surface: Surface, goal: object) -> float | None:
    """The linear predictor to aim for, if the goal is a number."""
    if isinstance(goal, str) and goal in ("max", "min"):
        return None
    if isinstance(goal, bool) or not (isinstance(goal, Real) and math.isfinite(goal)):
        raise ArgumentError(
            f"goal must be 'max', 'min' or a target value, not {goal!r}."
        )
    family, response = surface.runs.fit.family, surface.runs.fit.reader.response.name
    if scale := surface.original:
        given, goal = goal, scale.apply(float(goal))
        if np.isnan(goal):
            raise ArgumentError(
                f"A target is in the units of {scale.name}, and {response} cannot "
                f"reach {given!r} there. Give a value such as the runs have."
            )
    top = 1 if family.support == "proportion" else np.inf
    if family.support != "real" and not 0 < float(goal) < top:
        allowed = "between 0 and 1" if top == 1 else "above 0"
        raise ArgumentError(
            f"The mean of a {family.name} response lies {allowed}, so it cannot be "
            f"{goal!r}. Give another goal."
        )
    return float(goal if family.linear else family.distribution.start(float(goal)))


def choices(runs: Runs, bounds: Bounds, region: str) -> Choices:
    """Return each numeric factor's two limits, and each other's allowed levels."""
    if not runs.factors:
        raise ArgumentError(
            "The formula has no factor to set. Add one that is not kept."
        )
    check_choice("region", region, ("ranges", "runs"))
    if bounds is not None and not isinstance(bounds, Mapping):
        raise ArgumentError(
            f'bounds must be a dict such as {{"time": (80, 90)}}, not {bounds!r}.'
        )
    allowed: Choices = {
        f.name: [f.low, f.high] if f.is_numeric else list(range(len(f.levels)))
        for f in runs.factors
    }
    for name, given in (bounds or {}).items():
        factor = runs.find(name, "bounds")
        is_several = isinstance(given, tuple | list | np.ndarray)
        values = list(given) if is_several else [given, given]  # type: ignore[call-overload]
        if factor.is_numeric and is_several and len(values) == 2:
            values = [own if v is None else v for v, own in zip(values, allowed[name])]
        found = [factor.setting(value, "bounds") for value in values]
        is_range = len(found) == 2 and found[0] <= found[1]
        if not (is_range if factor.is_numeric else found):
            wanted = "(low, high)" if factor.is_numeric else "a list of its levels"
            raise ArgumentError(
                f"bounds has {given!r} for {name}. Give {wanted}, or one value."
            )
        allowed[name] = found if factor.is_numeric else sorted(set(found))
    held = {name: ends[0] for name, ends in allowed.items() if not np.ptp(ends)}
    if mixture := runs.fit.reader.mixture:
        with suppress(DataError):  # the search says what is wrong with these bounds
            blend = mixture.scaled_blend(held, "bounds")
            allowed |= {name: [share, share] for name, share in blend.items()}
    return allowed


def place_notes(
    absent: list[str], best: dict[str, float], tried: Region, is_extreme: bool
) -> list[str]:
    notes = []
    if not tried.holds(best) and not tried.out_of_range(best):
        notes.append(
            "Each setting is in its range, but together they lie outside the region "
            "tried, farther out than any run. region='runs' stays within it."
        )
    edges = [
        f.name
        for f in tried.factors
        if best[f.name] in (f.low, f.high)
        and not (f.total and best[f.name] in (0, f.total))  # no share lies beyond those
    ]
    if edges and is_extreme:
        notes.append(
            f"At the edge of the range tried: {listing(edges)}. Better settings may "
            "lie beyond; new runs would tell."
        )
    if absent:
        notes.append(
            f"No term holds {listing(absent)}: in this model, any setting does as well."
        )
    return notes


def model_notes(surface: Surface) -> list[str]:
    runs = surface.runs
    notes = [
        f"{sentence} The surface misses it, so the prediction is biased and the best "
        "settings may lie elsewhere. Add runs that can estimate more terms."
        for sentence in misfit(surface)
    ]
    if chains := [
        " = ".join(surface.names([term, *others[:3]]))
        for term, others in surface.twins.items()
    ]:
        notes.append(
            f"The runs cannot tell apart {'; '.join(chains)}. The settings take the "
            "first of each to be the cause."
        )
    if runs.blocks:
        notes.append("The prediction is for the average of the blocks.")
    if runs.fit.data.offset.any():
        notes.append("The prediction is for an offset of 0.")
    return [*notes, "The intervals take the terms and the settings as given."]
