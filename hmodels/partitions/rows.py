"""Read the usable rows of one partition, and count the others."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hmodels._errors import DataError, count
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.reader import Reader, select_rows
from hmodels.formula.response import Response
from hmodels.formula.variables import without_gaps
from hmodels.table.cells import Table, with_gaps
from hmodels.table.frames import Header
from hmodels.table.gaps import Gaps
from hmodels.table.observations import Observations, numbers_per_row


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
    weights: Array  # times the counts and any binomial trials
    counts: Array
    tally: Tally
    trials: Array | None = None

    @classmethod
    def read(cls, frame: pd.DataFrame, reader: Reader, *, conform: bool) -> "Part":
        """Read a partition. With ``conform``, convert columns to the reader's kinds."""
        header, kinds = Header(frame), reader.kinds or {}
        header.keep_labels(reader.label_columns)
        gaps = {name: header.cells(name).missing for name in kinds}
        optional = kinds.keys() - reader.required_columns if reader.models_gaps else ()
        allowed = {name: gaps.pop(name) for name in optional}
        if reader.models_gaps and reader.groups is not None:
            gaps[reader.groups] = header.series(reader.groups).isna().to_numpy()
        weights, counts = np.ones((2, len(frame)))
        if reader.weights is not None:
            weights = numbers_per_row("weights", reader.weights, header)
            gaps[reader.weights] = np.isnan(weights)
        if reader.freq_weights is not None:
            counts = numbers_per_row("freq_weights", reader.freq_weights, header)
            gaps[reader.freq_weights] = np.isnan(counts)
        rows, incomplete = select_rows(header, gaps, counts, weights)
        table = {}
        for name, kind in kinds.items() if len(rows) else ():
            cells = header.cells(name)
            values = cells.as_trained(name, kind) if conform else cells.values
            values = with_gaps(values, allowed[name]) if name in allowed else values
            table[name] = values if len(rows) == len(frame) else values[rows]
        if reader.mixture and conform:
            table = reader.mixture.scaled(table, frame.index[rows])
        weights = (weights * counts)[rows]
        if (trials := _trials(reader.response, header, table)) is not None:
            tried = trials > 0
            rows, weights, trials = (
                rows[tried],
                (weights * trials)[tried],
                trials[tried],
            )
            table = {name: values[tried] for name, values in table.items()}
        tally = Tally(
            len(frame),
            len(rows),
            int(counts[rows].sum()),
            Gaps.of(gaps, counts),
            tuple(frame.index[np.flatnonzero(incomplete)[:1]]),
        )
        return cls(header, rows, table, weights, counts[rows], tally, trials)

    def without_gaps(self, expression: Expression) -> "Part":
        """Return the rows that have all of an expression's columns."""
        table, gaps = without_gaps(expression, self.table)
        if not gaps.any():
            return self
        rows = self.positions[~gaps]
        weights, counts = self.weights[~gaps], self.counts[~gaps]
        return Part(self.header, rows, table, weights, counts, self.tally)

    def observations(self, reader: Reader) -> Observations:
        """Return the rows, which must conform, with their response and offset."""
        rows, table = self.positions, self.table
        return Observations(
            self.header.frame.index[rows],
            rows,
            table,
            reader.response.numbers(table).y,
            self.weights,
            reader.offset(table, len(rows)),
            self.trials,
            frequencies=self.counts,
        )


def _trials(response: Response, header: Header, table: Table) -> Array | None:
    if response.support != "proportion" or not table:
        return None
    own = replace(
        response, expressions=[local(e, header) for e in response.expressions]
    )
    values = own.values(table)
    is_one_column = len(values) == 1 and np.ndim(values[0]) == 1
    return None if is_one_column else own.numbers(table, values).trials


def local(expression: Expression, header: Header) -> Expression:
    """Bind an expression to one partition's own kinds of column."""
    kinds = {name: header.cells(name).kind for name in expression.columns.values()}
    return replace(expression, kinds=kinds)
