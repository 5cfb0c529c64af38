"""Read the usable rows of one partition, and count the others."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hmodels._errors import DataError, count
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.reader import Reader, check_counts, check_weights
from hmodels.table.cells import Table
from hmodels.table.frames import Header
from hmodels.table.gaps import Gaps
from hmodels.table.observations import numbers_per_row

Key = TypeVar("Key")


def added(first: dict[Key, Any], second: dict[Key, Any]) -> dict[Key, Any]:
    """The sum for each key that both have, and otherwise the one value."""
    both = {key: first[key] + second[key] for key in first if key in second}
    return first | second | both


@dataclass(frozen=True)
class Tally:
    """What became of the rows."""

    rows: int
    used: int
    size: int  # the observations that the used rows stand for
    gaps: Gaps
    first_gap: tuple[object, ...]  # the index of the first incomplete row

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows + other.rows,
            self.used + other.used,
            self.size + other.size,
            self.gaps + other.gaps,
            self.first_gap or other.first_gap,
        )

    def notes(self, missing: str) -> list[str]:
        """Notes on the rows left out, unless too few are left to fit."""
        if not self.rows:
            raise DataError("The data have no rows.")
        notes = self.gaps.notes(missing, next(iter(self.first_gap), None))
        complete = self.gaps.complete()
        if not self.used:
            name = "weights" if complete else "freq_weights"
            raise DataError(f"All {name} are zero. Give some rows a positive value.")
        if self.size < 2:
            raise DataError("Only one row is usable. A regression needs at least two.")
        if self.used < complete:
            notes.append(
                f"{count(complete - self.used, 'row')} of weight zero left out."
            )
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
        """With ``conform``, columns take the reader's kinds, and else their own."""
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
            check_counts(counts, header)
        present = counts != 0
        incomplete = np.any(list(gaps.values()), axis=0) & present
        rows = np.flatnonzero(present & ~incomplete)
        check_weights(weights, header, rows)
        rows = rows[weights[rows] > 0]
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
    """The expression for one partition, before the whole table's kinds are known."""
    kinds = {name: header.cells(name).kind for name in expression.columns.values()}
    return replace(expression, kinds=kinds)
