"""Hazard ratios of the data's variables: marginal effects, exponentiated."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, listing
from hmodels.fitted.record import Fit
from hmodels.inference.margins import Question, marginal_effects
from hmodels.survival.follow_up import require_survival

_MEANING = (
    "A ratio is for one unit more, by the average slope of the log hazard. Variables "
    "that it depends on and that at= does not set are averaged over, on that scale."
)


def hazard_ratios(
    fit: Fit, question: Question, per: Mapping[str, float] | None
) -> tuple[pd.DataFrame, list[str]]:
    require_survival(fit, "hazard_ratios()")
    effects = marginal_effects(fit, question)
    logs = effects.frame()
    names = logs.index.get_level_values(0)
    steps = _check_steps(per, list(names.unique()))
    sizes = np.array([steps.get(name, 1.0) for name in names])
    frame = logs[["estimate", "refit", "pvalue", "lower", "upper"]].copy()
    for column in ("estimate", "refit", "lower", "upper"):
        frame[column] = fit.family.mean(logs[column].to_numpy() * sizes)
    notes = [
        note.replace("the effect is 0", "the ratio is 1")
        for note in effects.notes
        if "on the log hazard" not in note
    ]
    units = listing(f"{name} is per {step:g}" for name, step in steps.items())
    return frame, [_MEANING + f" Here {units}." * bool(steps), *notes]


def _check_steps(per: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    if per is not None and not isinstance(per, Mapping):
        raise ArgumentError(f"per must be a dict such as {{'age': 10}}, not {per!r}.")
    for name, step in (per or {}).items():
        if name not in names:
            raise ArgumentError(
                f"per names {name!r}, which is not among the table's quantities: "
                f"{listing(names)}."
            )
        if not isinstance(step, Real) or not 0 < float(step) < np.inf:
            raise ArgumentError(
                f"per needs a positive number for {name}, not {step!r}."
            )
    return dict(per or {})
