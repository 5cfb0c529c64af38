"""The kind of a column, which is recorded in training and applied to new rows.

A clean column is a NumPy array (int64, float64, bool, datetime64 or timedelta64) or
a Categorical of plain labels. Its kind holds the rest, such as a time zone, so that
an expression sees the column as pandas held it, and new rows are read alike.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from hmodels._errors import DataError, quoted
from hmodels.table.zones import Zone, in_zone

Column: TypeAlias = Any  # an Array or a pd.Categorical
Label: TypeAlias = str | int | float | bool
Name = Literal[
    "number", "integer", "boolean", "text", "categorical", "date", "duration", "period"
]


@dataclass(frozen=True)
class Kind:
    name: Name
    levels: list[Label] | None = None  # of text, or of a categorical in its order
    ordered: bool = False
    zone: Zone | None = None  # of dates, whose clean values are then in UTC
    # Of dates and durations; the frequency of periods; the dtype of categories whose
    # labels are only their text, such as intervals.
    unit: str | None = None

    @property
    def is_numeric(self) -> bool:
        return self.name in ("number", "integer", "boolean")

    @property
    def noun(self) -> str:
        own = {"integer": "whole numbers", "boolean": "True or False"}
        return own.get(self.name, f"{self.name}s") if self.levels is None else "labels"

    def categories(self) -> pd.Index:
        """The levels of a categorical as pandas held them, or else their labels."""
        labels = pd.Index(self.levels)
        with suppress(TypeError, ValueError):
            dtype = pd.api.types.pandas_dtype(self.unit or labels.dtype)
            if not isinstance(dtype, pd.IntervalDtype):
                return labels.astype(dtype)
            ends = zip(*(label[1:-1].split(", ") for label in labels))
            left, right = (pd.Index(end).astype(dtype.subtype) for end in ends)
            return pd.IntervalIndex.from_arrays(left, right, dtype.closed)
        return labels

    def conform(self, values: Column) -> Column:
        """The values in this kind's type and order of levels, where nothing is lost."""
        if self.levels is not None:
            return self._with_levels(pd.Categorical(values), self.levels)
        if self.is_numeric and isinstance(values, pd.Categorical):  # see with_gaps
            values = np.asarray(values)
        if isinstance(values, pd.Categorical) or values.dtype.kind not in "bif":
            return values
        if self.name == "number":
            return values.astype(float, copy=False)
        dtype = bool if self.name == "boolean" else np.int64
        with np.errstate(invalid="ignore"):
            cast = values.astype(dtype, copy=False)
        return cast if cast is values or (cast == values).all() else values

    def _with_levels(self, values: pd.Categorical, levels: list[Label]) -> Column:
        """Recode to these levels, putting last any that training never saw."""
        found = values.categories.tolist()
        if found == levels and values.ordered == self.ordered:
            return values
        known = {level: i for i, level in enumerate(levels)}
        present = set(np.unique(values.codes).tolist())
        places = [
            known.setdefault(label, len(known)) if code in present else -1
            for code, label in enumerate(_respelled(found, levels))
        ]
        codes = np.array([*places, -1])[values.codes]
        return pd.Categorical.from_codes(codes, list(known), ordered=self.ordered)

    def refuse_unseen(self, name: str, values: pd.Categorical) -> None:
        unseen = values.codes >= len(self.levels or [])
        if unseen.any():
            raise DataError(
                f"{name} has the level {quoted(values[unseen].unique())}, which has no "
                f"place among the model's levels, {quoted(self.levels or [], 8)}. "
                "Recode or drop those rows."
            )

    def series(self, values: Column) -> pd.Series:
        """A copy of a clean column, as pandas held it."""
        values = self.conform(values)
        if self.name == "text":
            values = np.asarray(values)
        elif self.name == "period":
            periods = [pd.Period(label, self.unit) for label in values.categories]
            values = pd.PeriodIndex(periods, freq=self.unit).take(values.codes)
        elif self.zone is not None:
            values = in_zone(values, self.zone)
        return pd.Series(values, copy=True)


def _respelled(labels: list[Label], levels: list[Label]) -> list[Label]:
    """Match labels to levels that a file reader typed differently, as 1 and "1"."""
    known = set(levels)
    if known.issuperset(labels):
        return labels
    twins: dict[tuple[bool, Label], list[Label]] = {}
    for level in levels:
        twins.setdefault((isinstance(level, str), _as_read(level)), []).append(level)

    def respell(label: Label) -> Label:
        others = twins.get((not isinstance(label, str), _as_read(label)), [])
        return others[0] if label not in known and len(others) == 1 else label

    return [respell(label) for label in labels]


def _as_read(label: Label) -> Label:
    if isinstance(label, bool):
        return str(label).lower()
    if not isinstance(label, str):
        return label
    try:
        return int(label) if label.isdecimal() else float(label)
    except ValueError:
        return label.lower()
