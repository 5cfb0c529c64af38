"""Hazard, odds and rate ratios: marginal effects on the link, exponentiated."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, listing
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.margins.calculator import (
    MarginsCalculator,
    MarginsSpec,
    Settings,
    settings,
)
from hmodels.margins.marginal_effects import marginal_effects
from hmodels.margins.tables import Estimates, pairs
from hmodels.response.base import ResponseModel

_BY_LINK = {"logit": "odds ratio", "log": "rate ratio"}
_MEANING = (
    "Ratios are averaged on the log scale over the variables that at= does not set. A "
    "quantity's is for one unit more, by its slope, unless between= gives its values."
)


def ratio_name(family: ResponseModel) -> str | None:
    """Name the exponential of a change in the linear predictor, if that is a ratio."""
    return family.ratio_name or _BY_LINK.get(family.link)


def require_ratio(family: ResponseModel, name: str | None, member: str) -> str:
    """Return the name of the response's ratio, which must be ``name`` if given."""
    if (own := ratio_name(family)) and name in (None, own):
        return own
    remedy = f"{own.replace(' ', '_')}s()" if own else "marginal_effects()"
    raise ArgumentError(
        f"{member} does not apply to {family.a_name} fit with the {family.link} link. "
        f"Use {remedy}."
    )


def ratios(
    fit: Fit, spec: MarginsSpec, per: Mapping[str, float] | None, between: Settings
) -> tuple[pd.DataFrame, list[str]]:
    if between is None:
        effects = marginal_effects(fit, spec)
    else:
        effects = _contrasts(fit, spec, between)
    logs = effects.frame()
    names = logs.index.get_level_values(0)
    steps = _check_steps(per, list(names.unique()))
    sizes = np.array([steps.get(name, 1.0) for name in names])
    frame = _exponentiated(logs, sizes)
    notes = [
        note.replace("the effect is 0", "the ratio is 1").replace(
            "marginal_means() at", "between= for"
        )
        for note in effects.notes
        if not note.startswith("Effects are on the")
    ]
    units = listing(f"{name} is per {step:g}" for name, step in steps.items())
    return frame, [_MEANING + f" Here {units}." * bool(steps), *notes]


def pair_ratios(
    means: Estimates, compared: int, adjust: str, alpha: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the ratio of each pair of means, or under a logit link of their odds."""
    family = means.model.family
    if not ratio_name(family):
        raise ArgumentError(
            f"ratio=True needs a log or logit link, and this fit has the {family.link} "
            "link. Leave it out, for differences."
        )
    logs, notes = pairs(means.on_link(), compared, adjust, alpha, "/")
    meaning = "means' odds" if family.link == "logit" else "means"
    return _exponentiated(logs, 1.0), [f"These are ratios of the {meaning}.", *notes]


def _exponentiated(logs: pd.DataFrame, sizes: Array | float) -> pd.DataFrame:
    frame = logs[["estimate", "refit", "pvalue", "lower", "upper"]].copy()
    for column in ("estimate", "refit", "lower", "upper"):
        with np.errstate(over="ignore"):
            frame[column] = np.exp(logs[column].to_numpy() * sizes)
    return frame


def _contrasts(fit: Fit, spec: MarginsSpec, between: Settings) -> Estimates:
    """Estimate the change on the link from a variable's first value to each other."""
    chosen = settings(fit, between) if isinstance(between, Mapping) else {}
    if not chosen or min(map(len, chosen.values())) < 2:
        raise ArgumentError(
            "between needs two or more different values of a variable, as in "
            "{'nodes': [1, 10]}."
        )
    calculator = MarginsCalculator(
        fit, replace(spec, variables=spec.variables or list(chosen))
    )
    if set(calculator.variables) != set(chosen):
        raise ArgumentError("between names its own variables. Leave variables out.")
    found = {
        (f"{name}[{value} vs {first}]", *where): averages
        for name, (first, *others) in chosen.items()
        for value, change in zip(others, calculator.changes(name, first, others))
        for where, averages in change.items()
    }
    if dropped := [name for name in chosen if not calculator.matters(name)]:
        calculator.notes.append(f"Not selected, so the ratio is 1: {listing(dropped)}.")
    return calculator.estimates(found, ["variable", *calculator.at])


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
