"""Read the usable rows of one partition, and count the others."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hmodels._errors import DataError, count
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.reader import Reader, select_rows
from hmodels.table.cells import Table
from hmodels.table.frames import Header
from hmodels.table.gaps import Gaps
from hmodels.table.observations import numbers_per_row


class Additive:
    """A dataclass of totals, which adds field by field, and a dict key by key."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(_added, vars(self).values(), vars(other).values()))


def _added(one: Any, other: Any) -> Any:
    if not isinstance(one, dict):
        return one + other
    return one | other | {key: one[key] + other[key] for key in one if key in other}


@dataclass(frozen=True)
class Tally(Additive):
    """Counts of the rows read, used and incomplete."""

    rows: int
    used: int
    size: int  # the observations that the used rows stand for
    gaps: Gaps
    first_gaps: tuple[object, ...]  # the index of each partition's first incomplete row

    def notes(self, missing: str) -> list[str]:
        """Return notes on the rows left out; raise if too few are left to fit."""
        if not self.rows:
            raise DataError("The data have no rows.")
        notes = self.gaps.notes(missing, next(iter(self.first_gaps), None))
        complete = self.gaps.complete()
        if not self.used:
            name = "weights" if complete else "freq_weights"
            raise DataError(f"All {name} are zero. Give some rows a positive value.")
        if self.size < 2:
            raise DataError("Only one row is usable. A regression needs at least two.")
        if zeros := complete - self.used:
            notes.append(f"{count(zeros, 'row')} of weight zero left out.")
        return notes


@dataclass(frozen=True)
class Part:
    """A partition's complete rows of positive weight."""

    header: Header
    positions: Array
    table: Table
    weights: Array  # times the counts
    counts: Array
    tally: Tally

    @classmethod
    def read(cls, frame: pd.DataFrame, reader: Reader, *, conform: bool) -> "Part":
        """Read a partition. With ``conform``, convert columns to the reader's kinds."""
        header, kinds = Header(frame), reader.kinds or {}
        header.keep_labels(reader.label_columns)
        gaps = {name: header.cells(name).missing for name in kinds}
        weights, counts = np.ones((2, len(frame)))
        if reader.weights is not None:
            weights = numbers_per_row("weights", reader.weights, header)
            gaps[reader.weights] = np.isnan(weights)
        if reader.freq_weights is not None:
            counts = numbers_per_row("freq_weights", reader.freq_weights, header)
            gaps[reader.freq_weights] = np.isnan(counts)
        rows, incomplete = select_rows(header, gaps, counts, weights)
        tally = Tally(
            len(frame),
            len(rows),
            int(counts[rows].sum()),
            Gaps.of(gaps, counts),
            tuple(frame.index[np.flatnonzero(incomplete)[:1]]),
        )
        table = {}
        for name, kind in kinds.items() if len(rows) else ():
            cells = header.cells(name)
            values = cells.as_trained(name, kind) if conform else cells.values
            table[name] = values if len(rows) == len(frame) else values[rows]
        return cls(header, rows, table, (weights * counts)[rows], counts[rows], tally)


def local(expression: Expression, header: Header) -> Expression:
    """Bind an expression to one partition's own kinds of column."""
    kinds = {name: header.cells(name).kind for name in expression.columns.values()}
    return replace(expression, kinds=kinds)
