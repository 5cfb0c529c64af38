"""``MIGRATIONS[v]`` turns the "results" of a version v manifest into version v + 1."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from hmodels.table.zones import Zone, zone_name

Json = dict[str, Any]


def derived_from_format_1(saved: Json, has_rows: bool, is_smooth: bool) -> Json:
    """The derived values that still hold; given rows, the others are found anew.

    Its covariance lacks the refit's estimates, and its aliases do not tell equal
    spans from nested ones.
    """
    names = {name: name for name in ("trace", "path_statistics", "cv_score")}
    if is_smooth or not has_rows:
        names["bands"] = "covariance"
    if not has_rows:
        names |= {"unpenalized": "covariance", "aliasing": "aliasing"}
    return {new: saved[old] for new, old in names.items() if old in saved}


def zone_of_format_1(dtype: str) -> Zone:
    """Format 1 held the printed dtype. Where that names no zone, UTC stands in."""
    text = dtype.partition(", ")[2].removesuffix("]")
    if offset := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)", text):
        return float(offset[1])
    with suppress(LookupError, ValueError, OSError, TypeError):
        pd.Timestamp(0, tz=zone_name(text))
        return zone_name(text)
    return "UTC"


def _from_1(saved: Json) -> Json:
    source, estimate = saved["source"], saved["estimate"]
    known = derived_from_format_1(
        saved, source["observations"] is not None, estimate["edf"] is not None
    )
    return source | {
        "$": "fit",
        "estimate": estimate,
        "tuned": saved["tuned"],
        "derived": {"$": "dict", "keys": list(known), "values": list(known.values())},
    }


# A fit of format 2 is read as it stands, and then upgraded by ``earlier``.
MIGRATIONS: dict[int, Callable[[Json], Json]] = {1: _from_1, 2: dict}
