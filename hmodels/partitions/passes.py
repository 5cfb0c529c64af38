"""Work on a Dask frame, a partition at a time. Only this file touches Dask."""

import operator
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from hmodels._errors import DataError
from hmodels._progress import stage
from hmodels.table.cells import as_flags

DaskFrame: TypeAlias = Any
Total = TypeVar("Total")

_FAN_IN = 4


def empty_like(data: DaskFrame, argument: str) -> pd.DataFrame:
    """Return a frame with the columns and types of ``data``, and no rows."""
    meta = getattr(data, "_meta", None)
    if not isinstance(meta, pd.DataFrame):
        raise DataError(
            f"{argument} must be a Dask data frame with pandas partitions, not a Dask "
            f"{type(data).__name__}. Make a data frame of it first."
        )
    return meta.iloc[:0]


def only(data: DaskFrame, names: list[str]) -> DaskFrame:
    """Select the named columns, so that a file's others are never read."""
    # Dask can lose the rows of a frame from which no column is taken.
    if _joins_unlike_frames(data):
        return data
    labels = list(dict.fromkeys(c for c in data.columns if str(c) in names))
    return data[labels or list(data.columns[:1])]


def _joins_unlike_frames(data: DaskFrame) -> bool:
    steps = data.expr.walk() if hasattr(data, "expr") else ()
    return any(
        len({frozenset(part.columns) for part in step.dependencies()}) > 1
        for step in steps
        if type(step).__name__ in ("Concat", "StackPartition")
    )


def with_flags(data: DaskFrame, names: Collection[str]) -> DaskFrame:
    """Convert back to booleans the named columns that Dask has turned to text."""
    meta = empty_like(data, "data")
    text = [c for c, t in meta.dtypes.items() if isinstance(t, pd.StringDtype)]
    if not (labels := [label for label in text if str(label) in names]):
        return data
    return data.map_partitions(_flags, labels, meta=meta, enforce_metadata=False)


def _flags(frame: pd.DataFrame, labels: list[object]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for label in labels:
        frame[label] = as_flags(frame[label])
    return frame


def add_up(
    data: DaskFrame,
    measure: Callable[[pd.DataFrame], Total],
    label: str,
    finish: Callable[[Total], Total] | None = None,
) -> Total:
    """One pass: the sum of ``measure`` over the partitions, added on the workers.

    The order of the additions is fixed, so the answer does not depend on which
    worker does what, or on whether a lost one's share is done again.
    """
    from dask.delayed import delayed

    level = list(map(delayed(measure), data.to_delayed()))
    while len(level) > 1:
        starts = range(0, len(level), _FAN_IN)
        level = [delayed(_add)(*level[i : i + _FAN_IN]) for i in starts]
    with stage(label):
        total: Total = (delayed(finish)(*level) if finish else level[0]).compute()
    return total


def changed_error(before: int, after: int) -> DataError:
    return DataError(
        f"The Dask frame gave {before:,} usable rows, and then {after:,}. It is read "
        "more than once and must not change: persist() it."
    )


def _add(*totals: Any) -> Any:
    return reduce(operator.add, totals)


def by_partition(
    data: DaskFrame, compute: Callable[[pd.DataFrame], pd.Series]
) -> pd.Series:
    """A lazy Series or frame, on the index of ``data``."""
    meta = compute(empty_like(data, "new"))
    return data.map_partitions(compute, meta=meta)
