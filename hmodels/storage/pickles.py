"""Bring the state of a pickle made by an earlier release up to date."""

from typing import Any

from hmodels.fitted.record import Fit
from hmodels.storage.migrations import derived_from_format_1, with_screening_named


class FormerSource:
    """Takes the fields that a fit's record now holds itself."""


def current_state(state: dict[str, Any]) -> dict[str, Any]:
    if "_results" in state:
        return {**state, "_fit": state["_results"]._fit}
    if "_fit" in state:
        return {**state, "_fit": with_screening_named(state["_fit"])}
    if "_source" not in state:
        return state
    parts, source = {k[1:]: v for k, v in state.items()}, vars(state["_source"])
    estimate, known = parts.get("estimate"), {}
    if estimate is not None:  # a pickled Model has its source alone
        has_rows = source["observations"] is not None
        known = derived_from_format_1(parts, has_rows, estimate.edf is not None)
    rest: dict[str, Any] = {"estimate": estimate, "verdict": parts.get("tuned")}
    return {"_fit": Fit(**source, **rest, known=known)}
