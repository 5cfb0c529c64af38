"""The rows that an effect is averaged over, and the values its variables can take."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, HmodelsError, count, nearest
from hmodels._types import Array, Rows
from hmodels.design.codings import FactorCoding
from hmodels.fitted.record import Fit
from hmodels.formula.spelling import spell
from hmodels.formula.syntax import called, column_name, syntax_tree
from hmodels.formula.variables import GAP_LEVEL, Variable
from hmodels.inference.training_rows import Given, own_rows, recovered
from hmodels.prediction.predictor import loose_offset
from hmodels.table.cells import Column, Table, plain_label
from hmodels.table.frames import Header
from hmodels.table.observations import Observations, labels_per_row, numbers_per_row

_MOST_LEVELS = 30  # of a numeric column that the formula turns into a factor


@dataclass(frozen=True)
class ReferenceGrid:
    fit: Fit
    table: Table
    weights: Array
    loose: Array  # the part of the offset that no column gives
    positions: Array  # in the table that was given
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def offset(self) -> Array:
        return self.loose + self.fit.reader.offset(self.table, len(self))

    def take(self, rows: Rows) -> "ReferenceGrid":
        return replace(
            self,
            table={name: values[rows] for name, values in self.table.items()},
            weights=self.weights[rows],
            loose=self.loose[rows],
            positions=self.positions[rows],
        )

    def having(self, name: str) -> "ReferenceGrid":
        """The rows without a gap in a column."""
        gaps = pd.isna(self.table[name])
        if gaps.all():
            raise DataError(f"{name} is missing in every row. Give its values in at=.")
        return self.take(~gaps) if gaps.any() else self

    def pieces(self, size: int) -> Iterator[tuple[slice, "ReferenceGrid"]]:
        if not all(variable.rowwise for variable in self.fit.design.variables):
            size = len(self)
        for start in range(0, len(self), size):
            yield slice(start, start + size), self.take(slice(start, start + size))

    def with_column(self, name: str, values: Column) -> "ReferenceGrid":
        return replace(self, table=self.table | {name: values})

    def with_weights(self, weights: Array) -> "ReferenceGrid":
        return replace(self, weights=weights)

    def set(self, setting: Mapping[str, object]) -> "ReferenceGrid":
        """The same rows, with some columns at one value throughout."""
        first = np.zeros(len(self), int)
        columns = {name: self.read(name, [v])[first] for name, v in setting.items()}
        return replace(self, table=self.table | columns)

    def read(self, name: str, values: list[object]) -> Column:
        """Values that a column is to be set to, as the fit would read them."""
        if self.fit.reader.models_gaps:
            values = [None if value == GAP_LEVEL else value for value in values]
        header = Header(pd.DataFrame({name: values}))
        table, complete = self.fit.reader.table(header, [name])
        if not complete.all():
            value = values[int(complete.argmin())]
            raise ArgumentError(f"{name} cannot be set to {value!r}. Give a value.")
        refuse_unless_rowwise(self.fit, name)
        return table[name]

    def labels(self, name: str) -> list[object]:
        """Each row's value, as a caller would write it."""
        values = pd.Series(self.table[name])
        labels = values if values.dtype.kind in "mM" else map(plain_label, values)
        return [GAP_LEVEL if pd.isna(label) else label for label in labels]

    def quantiles(self, name: str, shares: list[float]) -> Column:
        rows = self.having(name)
        order = np.argsort(values := rows.table[name])
        below = np.cumsum(rows.weights[order]) / rows.weights.sum()
        return values[order[np.searchsorted(below, np.array(shares) - 1e-12)]]

    def distinct(self, name: str) -> list[object]:
        """The values that occur, in order."""
        first = pd.Series(self.table[name]).drop_duplicates().sort_values().index
        return self.take(first.to_numpy()).labels(name)

    def levels(self, name: str) -> list[object] | None:
        """Those of a column that acts as a factor; None for a quantity."""
        factors = [v for v in users(self.fit, name) if v.levels is not None]
        for variable in factors:
            if _is_coded_as_it_stands(variable):
                return list(variable.levels or [])
        values = self.table[name]
        if isinstance(values, pd.Categorical) or values.dtype.kind == "b":
            kind = (self.fit.reader.kinds or {}).get(name)
            if values.dtype.kind == "b":
                return [False, True]
            return list(kind.levels) if kind and kind.levels else self.distinct(name)
        is_only_factors = len(factors) == len(users(self.fit, name)) > 0
        if is_only_factors and len(pd.unique(values)) <= _MOST_LEVELS:
            return self.distinct(name)
        return None

    def reference(self, name: str, levels: list[object]) -> object:
        """The level that the formula's contrasts leave out, or else the first."""
        design = self.fit.design
        for coding in design.codings:
            variable = design.variables[coding.variable]
            is_own = variable.columns == [name] and variable.levels == levels
            if is_own and isinstance(coding, FactorCoding):
                absent = np.flatnonzero(~coding.matrix.any(axis=1))
                if len(absent) == 1:
                    return levels[absent[0]]
        return levels[0]


def users(fit: Fit, name: str) -> list[Variable]:
    return [v for v in fit.design.variables if name in v.columns]


def refuse_unless_rowwise(fit: Fit, name: str) -> None:
    for variable in users(fit, name):
        if not variable.rowwise:
            raise ArgumentError(not_rowwise(variable))


def not_rowwise(variable: Variable) -> str:
    return (
        f"{variable.name} depends on the other rows, so its column cannot be changed "
        "in all of them. Use center() or standardize(), or compute the column first."
    )


def _is_coded_as_it_stands(variable: Variable) -> bool:
    node = syntax_tree(variable.name)
    if isinstance(node, ast.Call) and called(node) in ("C", "factor") and node.args:
        node = node.args[0]
    return column_name(node) is not None


def inputs(fit: Fit) -> list[str]:
    """The data's columns in the formula's terms, lowest terms first."""
    return list(dict.fromkeys(c for v in fit.design.variables for c in v.columns))


def needed(fit: Fit) -> list[str]:
    """The data's columns that a prediction depends on."""
    design = fit.design
    return design.inputs_of(design.columns_of(fit.terms)) + fit.reader.offset_columns


def find_input(fit: Fit, name: object, argument: str) -> str:
    """A column of the data, by its own name or as the formula spells it."""
    known = inputs(fit) + fit.reader.offset_columns
    if name in known:
        return str(name)
    spellings = {s: c for c in known for s in (spell(c), f"`{c}`")}
    spellings |= {
        v.name: v.columns[0] for v in fit.design.variables if _is_coded_as_it_stands(v)
    }
    if isinstance(name, str) and name in spellings:
        return spellings[name]
    raise ArgumentError(
        f"{argument} names {name!r}, which is not a column of the data that the "
        f"formula uses. {nearest(str(name), known)}"
    )


def reference_grid(fit: Fit, given: Given, names: Iterable[str]) -> ReferenceGrid:
    """The training rows, or those given. They hold at least the columns ``names``."""
    if given.data is None:
        return of_rows(fit, own_rows(fit, given, "Effects are averaged over"))
    with suppress(HmodelsError):  # the training table gives the same answer as before
        return of_rows(fit, recovered(fit, given))
    header, reader = given.header, fit.reader
    table, complete = reader.table(header, [*needed(fit), *names])
    weights, notes = _weights(fit, given)
    loose = loose_offset(reader, given.offset, header)
    rows = np.flatnonzero(complete)
    found = ReferenceGrid(fit, table, weights[rows], loose[rows], rows)
    found = found.take(np.flatnonzero((found.weights > 0) & ~np.isnan(found.loose)))
    if not len(found):
        raise DataError("data has no complete row of positive weight to average over.")
    if lost := len(complete) - len(found):
        notes.append(f"{count(lost, 'row')} left out: incomplete, or of weight zero.")
    return replace(found, notes=tuple(notes))


def of_rows(fit: Fit, data: Observations) -> ReferenceGrid:
    loose = data.offset - fit.reader.offset(data.table, len(data))
    return ReferenceGrid(fit, data.table, data.weights, loose, data.positions)


def _weights(fit: Fit, given: Given) -> tuple[Array, list[str]]:
    header, reader = given.header, fit.reader
    total, is_weighted = np.ones(len(header.frame)), False
    for argument in ("weights", "freq_weights"):
        values, name = getattr(given, argument), getattr(reader, argument)
        if values is not None or name in header:
            values = name if values is None else values
            total, is_weighted = total * numbers_per_row(argument, values, header), True
    if (total < 0).any():
        raise DataError("weights must be 0 or more. Correct or drop the other rows.")
    how = "with their weights" if is_weighted else "which all count equally"
    return total, [f"Averages are over the rows of data, {how}."]


def grouping(rows: ReferenceGrid, given: Given, name: object) -> Column:
    """A column to group the rows by, which the formula need not use."""
    if isinstance(name, str) and name in rows.table:
        return rows.table[name]
    if isinstance(name, str) and given.data is not None:
        return labels_per_row("by", name, given.header, rows.positions)
    raise ArgumentError(
        f"by names {name!r}, which is not among the columns that the fit keeps: those "
        f"of its formula. For another, pass data= as well. "
        + nearest(str(name), rows.table)
    )
