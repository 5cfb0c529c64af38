"""Bring the state of a pickle made by an earlier release up to date."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from hmodels.design.columns import Design
from hmodels.fitted.record import Fit
from hmodels.model.refit import Refit
from hmodels.response.lookup import as_response
from hmodels.storage.earlier import EarlierFit, earlier_refit, upgrade_design, upgraded
from hmodels.storage.migrations import derived_from_format_1
from hmodels.storage.schema import Pins, records
from hmodels.tuning.selection import Procedure


def current_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a view of a fit; release 0.1.0 had no record of the fit."""
    if "_results" in state:
        return {**state, "_fit": state["_results"]._fit}
    if "_source" not in state:
        return state
    parts, old = {k[1:]: v for k, v in state.items()}, state["_source"]
    estimate, known = parts.get("estimate"), {}
    if estimate is not None:  # a pickled Model has its source alone
        has_rows = old.observations is not None
        known = derived_from_format_1(parts, has_rows, estimate.edf is not None)
    return {
        "_fit": upgraded(
            replace(
                old, estimate=estimate, tuning_result=parts.get("tuned"), known=known
            )
        )
    }


def _set_fit(fit: Fit, state: dict[str, Any]) -> None:
    if "known" in state:
        state["tuning_result"] = state["verdict"]
        old = EarlierFit(**{part.name: state[part.name] for part in fields(EarlierFit)})
        state = upgraded(old).__getstate__()
    vars(fit).update(state)


def _set_refit(refit: Refit, state: dict[str, Any]) -> None:
    if "wald" in state:  # what release 0.2.0 called a Sampling
        kind = "bands" if state["bands"] else "unpenalized"
        parts = (
            state["wald"],
            state["factored"],
            as_response(state["family"]),
            kind,
            state["escapes"],
        )
        state = dict(vars(earlier_refit(*parts)))
    _set_family(refit, state)


def _set_design(design: Design, state: dict[str, Any]) -> None:
    state.setdefault("penalty", state.pop("roughness", None))
    upgrade_design(state)
    vars(design).update(state)


def _set_family(record: object, state: dict[str, Any]) -> None:
    """Releases up to 0.2.0 held a GLM's bare ``Family``."""
    vars(record).update(state, family=as_response(state["family"]))


def _renaming(pins: Pins) -> Callable[[object, dict[str, Any]], None]:
    """A field's name in files is also the one that released pickles use."""
    return lambda record, state: vars(record).update(
        {pins.get(k, k): v for k, v in state.items()}
    )


def install() -> None:
    for record, pins in records().values():
        if list(pins) != list(pins.values()):
            setattr(record, "__setstate__", _renaming(pins))  # noqa: B010
    setattr(Design, "__setstate__", _set_design)  # noqa: B010
    setattr(Fit, "__setstate__", _set_fit)  # noqa: B010
    setattr(Procedure, "__setstate__", _set_family)  # noqa: B010
    setattr(Refit, "__setstate__", _set_refit)  # noqa: B010
