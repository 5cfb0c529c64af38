"""Read tables for a formula whose names are bound: training, validation or new."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hmodels._errors import (
    DataError,
    count,
    listing,
    quoted,
)
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.response import Response
from hmodels.formula.variables import numbers
from hmodels.table.cells import Table, read_column
from hmodels.table.frames import Header, as_frame
from hmodels.table.observations import (
    Observations,
    numbers_per_row,
)


@dataclass(frozen=True)
class Reader:
    """What is needed, beside the design, to read a table as the first was read."""

    formula: str
    response: Response
    offsets: list[Expression]
    loose_offset: bool  # one was given as an array, so new rows need their own
    weights: str | None
    label_columns: list[str]  # used only inside C()

    def table(self, header: Header, columns: list[str]) -> tuple[Table, Array]:
        """The complete rows of some columns, and a mask of them."""
        table, gaps = self.columns(header, columns)
        complete = ~np.any([np.zeros(len(header.frame), bool), *gaps.values()], axis=0)
        return {name: values[complete] for name, values in table.items()}, complete

    def columns(self, header: Header, columns: list[str]) -> tuple[Table, Table]:
        table, gaps = {}, {}
        for name in dict.fromkeys(columns):
            table[name], gaps[name] = read_column(
                name, header.series(name), as_labels=name in self.label_columns
            )
        return table, gaps

    @property
    def offset_columns(self) -> list[str]:
        return columns_used(self.offsets)

    def offset(self, table: Table, size: int, *, learn: bool = False) -> Array:
        total = np.zeros(size)
        for expression in self.offsets:
            value = expression.evaluate(table, learn=learn)
            total += numbers(expression, value, table).sum(axis=1)
        return total

    def observe(
        self,
        header: Header,
        columns: list[str],
        *,
        weights: Any = None,
        offset: Any = None,
        missing: str = "drop",
        learn: bool = False,
    ) -> tuple[Observations, list[str]]:
        """The usable rows, and notes on the others."""
        used = columns_used(self.response.expressions) + columns + self.offset_columns
        table, gaps = self.columns(header, used)
        size = len(header.frame)
        extra = np.zeros(size)
        if offset is not None:
            extra = numbers_per_row("offset", offset, header)
            gaps["the offset"] = np.isnan(extra)
        rows, notes = _complete_rows(header, gaps, missing)
        given = np.ones(size) if weights is None else _weights(weights, header, rows)
        weighted = rows[given[rows] > 0]
        if len(weighted) < size:
            table = {name: values[weighted] for name, values in table.items()}
        y, trials = np.zeros(len(weighted)), None
        if self.response.expressions:
            y, trials = self.response.read(table, learn=learn)
        data = Observations(
            header.frame.index.take(weighted),
            weighted,
            table,
            y,
            given[weighted] * (1 if trials is None else trials),
            extra[weighted] + self.offset(table, len(y), learn=learn),
            trials,
        )
        if not data.weights.all():
            data = data.take(np.flatnonzero(data.weights))
        if not len(data):
            raise DataError(f"{self.response.name} has no trials. Check the counts.")
        if len(data) < len(rows):
            notes.append(
                f"{count(len(rows) - len(data), 'row')} of weight zero left out."
            )
        return data, notes

    def validation(self, data: Any, columns: list[str], missing: str) -> Observations:
        header = Header(as_frame(data, "validation"))
        return self.observe(header, columns, weights=self.weights, missing=missing)[0]


def columns_used(expressions: list[Expression]) -> list[str]:
    return [name for expression in expressions for name in expression.columns.values()]


def _complete_rows(
    header: Header, gaps: Table, missing: str
) -> tuple[Array, list[str]]:
    if not len(header.frame):
        raise DataError("The data have no rows.")
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    if not counts:
        return np.arange(len(header.frame)), []
    incomplete = np.any([gaps[name] for name in counts], axis=0)
    worst = sorted(counts, key=lambda name: -counts[name])
    where = listing((f"{name} ({counts[name]:,})" for name in worst), 5)
    if incomplete.all():
        raise DataError(
            f"No row is complete: values are missing in {where}. Leave the emptiest "
            f"columns out of the formula. {header.misreading()}".strip()
        )
    if missing == "raise":
        raise DataError(
            f"Values are missing in {where}, first in row "
            f"{quoted(header.frame.index[incomplete][:1])}. Fill them in, or use "
            "missing='drop'."
        )
    note = (
        f"{count(int(incomplete.sum()), 'row')} dropped for missing values in {where}."
    )
    return np.flatnonzero(~incomplete), [note]


def _weights(weights: Any, header: Header, rows: Array) -> Array:
    values = numbers_per_row("weights", weights, header)
    bad = rows[~(values[rows] >= 0)]
    if len(bad):
        raise DataError(
            f"weights must be 0 or more, but row {quoted(header.frame.index[bad[:1]])} "
            f"has {values[bad[0]]}. Correct or drop that row."
        )
    if not values[rows].any():
        raise DataError("All weights are zero. Give some rows a positive weight.")
    return values
