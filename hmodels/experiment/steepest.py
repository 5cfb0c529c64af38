"""The best settings at each distance from the centre.

For a plane they are the path of steepest ascent (Box and Wilson 1951), and for a curved
surface the ridge path (Draper 1963).
"""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral

import numpy as np
import pandas as pd

from hmodels._errors import (
    ArgumentError,
    DataError,
    check_choice,
    check_nonnegative,
    check_whole,
    listing,
)
from hmodels._types import Array
from hmodels.experiment.optimum import model_notes
from hmodels.experiment.partial_mixture import partial_mixtures
from hmodels.experiment.region import Region
from hmodels.experiment.surface import Surface

_STEP = 0.5  # in coded units, as in rsm
_TRIALS, _STARTS = 1000, 4


def steepest(
    surface: Surface,
    steps: int | Iterable[float],
    goal: str,
    at: Mapping[str, object] | None,
    alpha: float,
) -> pd.DataFrame:
    runs, distances = surface.runs, _distances(steps)
    runs.refuse_mixture("a path of steepest ascent")
    check_choice("goal", goal, ("max", "min"))
    held = runs.held(at)
    moving = [f for f in surface.factors if f.half_range > 0 and f.name not in held]
    if not moving:
        raise DataError(
            "No term holds a numeric factor that is free to move, so there is no "
            "path. Use optimum(), or full=True for the whole formula."
        )
    for some in partial_mixtures([runs]):
        if any(factor.name in some.names for factor in moving):
            raise DataError(
                f"{listing(some.names)} look like some of a mixture's components, so a "
                "path would leave the possible blends. Use optimum(), hold them with "
                "at=, or name every component in mixture(...)."
            )
    sign = surface.direction * (1 if goal == "max" else -1)

    def settings(coded: Array) -> dict[str, Array | float]:
        moved = zip(moving, coded.T)
        return held | {f.name: f.center + f.half_range * z for f, z in moved}

    def height(coded: Array) -> Array:
        try:
            return sign * surface.predictor(settings(coded))
        except DataError as error:
            raise DataError(
                f"At the distance {np.linalg.norm(coded[0]):g} a factor can take "
                "values at which its terms are not defined, as a logarithm is not "
                "below zero. Give shorter distances."
            ) from error

    points, last = np.zeros((len(distances), len(moving))), np.ones(len(moving))
    for i in np.argsort(distances)[np.sum(distances == 0) :]:
        last = points[i] = _highest(height, distances[i], last)
    path = settings(points)
    table = runs.table(path, len(points))
    there = surface.predictions(path, alpha).iloc[:, :3]
    if scale := surface.original:
        there[scale.name] = scale.limits(there["prediction"].to_numpy())
    frame = pd.concat([pd.DataFrame(table), there], axis=1)
    frame.index = pd.Index(distances, name="distance")
    units = listing(f"{f.half_range:.5g} in {f.name}" for f in moving)
    notes = [f"Distances are in coded units, of which one is {units}; see recode()."]
    region, rows = Region(moving), frame.iloc[:, : len(table)].to_dict("records")
    if beyond := [d for d, row in zip(distances, rows) if not region.holds(row)]:
        notes.append(
            f"At the distance {min(beyond):g} the path has left the region tried, and "
            "predictions are guesses. Make runs along it until they stop improving."
        )
    notes += surface.level_notes(held, "path")
    if absent := surface.absent:
        notes.append(f"No term holds {listing(absent)}, which the path leaves alone.")
    notes += surface.scale_notes(goal) + surface.notes
    notes += surface.model.notes(surface.rows(path)) + model_notes(surface)
    frame.attrs["notes"] = notes
    return frame


def _distances(steps: object) -> Array:
    if isinstance(steps, Integral):
        return _STEP * np.arange(1, check_whole("steps", steps, 1) + 1)
    given = list(steps) if isinstance(steps, Iterable) else []
    distances = np.array([check_nonnegative("Each distance", d) for d in given])
    if not given or np.isinf(distances).any():
        raise ArgumentError(
            "steps must be a number of steps, or a list of distances in coded units "
            f"such as [0, 1, 2], not {steps!r}."
        )
    return distances


def _highest(height: Callable[[Array], Array], radius: float, last: Array) -> Array:
    """Return the highest point of a sphere; in a tie, the one towards ``last``."""
    from scipy.optimize import minimize

    def on_sphere(directions: Array) -> Array:
        return radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    trials = np.random.default_rng(0).normal(size=(_TRIALS, len(last)))
    heights, steps = height(on_sphere(trials)), 1e-5 * np.eye(len(last))
    top, unit = heights.max(), np.ptp(heights) or 1.0

    def depth(z: Array) -> tuple[float, Array]:
        values = (top - height(on_sphere(np.vstack([z, z + steps, z - steps])))) / unit
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / 2e-5

    starts = on_sphere(np.vstack([last, trials[np.argsort(-heights)[:_STARTS]]]))
    found = [minimize(depth, z / radius, jac=True, tol=1e-8) for z in starts]
    return on_sphere(min(found, key=lambda one: round(one.fun, 9)).x[None])[0]
