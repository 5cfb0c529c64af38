"""The rows that a model is fitted to, and values given per row beside a table."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, quoted
from hmodels._types import Array
from hmodels.table.cells import Column, Table, read_column, unmasked
from hmodels.table.frames import Header, from_polars, is_partitioned


@dataclass(frozen=True)
class Observations:
    """Complete rows of positive weight, copied from the user's table."""

    index: pd.Index
    positions: Array  # in the user's table
    table: Table
    y: Array
    weights: Array  # the user's weights times any binomial trials and frequencies
    offset: Array
    trials: Array | None = None
    groups: Array | None = None
    folds: Column | None = None  # the user's fold labels
    frequencies: Array | None = None  # as given; see freq_weights
    times: Array | None = None  # start and stop, where y marks an event
    strata: Array | None = None  # numbered as in Reader.strata

    @property
    def nobs(self) -> int:
        """The number of observations, which under frequencies exceeds the rows."""
        return len(self) if self.frequencies is None else int(self.frequencies.sum())

    @property
    def freq_weights(self) -> Array:
        """How many observations each row stands for."""
        return np.ones(len(self)) if self.frequencies is None else self.frequencies

    @property
    def case_weights(self) -> Array:
        """The weight of each of a row's observations, trials included."""
        return self.weights / self.freq_weights

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> "Observations":
        def part(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: column[rows] for name, column in value.items()}
            return None if value is None else value[rows]

        return Observations(*(part(getattr(self, f.name)) for f in fields(self)))


def per_row(argument: str, value: object, header: Header) -> pd.Series:
    """Return a named column, a Series or an array, in the order of the table's rows."""
    if isinstance(value, str):
        return header.series(value)
    if is_partitioned(value):
        raise ArgumentError(
            f"{argument} is a Dask collection. Make it a column of the data, and give "
            "that column's name."
        )
    index = header.frame.index
    if isinstance(value, pd.Series):
        if value.index.equals(index):
            return value
        absent = index.difference(value.index, sort=False)
        if value.index.is_unique and absent.empty:
            return value.reindex(index)
        problem = f"lacks {quoted(absent)}" if len(absent) else "has repeated labels"
        raise DataError(
            f"{argument} is a Series, so it is aligned by index, but its index "
            f"{problem}. Pass {argument}.to_numpy() to match rows by position."
        )
    if hasattr(value, "null_count") and hasattr(value, "dtype"):
        values = from_polars(value).array
    elif isinstance(value, pd.Index | pd.Categorical):
        values = value
    else:
        dtype = object if isinstance(value, list | tuple) else None
        values = np.asarray(unmasked(value), dtype)
    if values.shape != (len(index),):
        raise ArgumentError(
            f"{argument} must be a column name, or have one value for each of the "
            f"{len(index)} rows of the data, but has the shape {values.shape}."
        )
    return pd.Series(values)


def numbers_per_row(argument: str, value: object, header: Header) -> Array:
    """Return ``per_row`` as floats, with NaN where a value is missing."""
    name = value if isinstance(value, str) else argument
    values, missing = read_column(name, per_row(argument, value, header))
    if values.dtype.kind not in "bif":
        raise DataError(f"{argument} must be numbers, but holds {quoted(values[:1])}.")
    if np.isinf(values).any():
        raise DataError(f"{argument} holds inf. Correct or drop those rows.")
    return np.where(missing, np.nan, values.astype(float))


def labels_per_row(argument: str, value: object, header: Header, rows: Array) -> Column:
    """Return ``per_row`` as labels, for the rows in use."""
    series = per_row(argument, value, header)
    labels, missing = read_column(argument, series.iloc[rows], as_labels=True)
    if missing.any():
        row = header.frame.index[rows[missing]]
        raise DataError(f"{argument} is missing in row {quoted(row)}. Label every row.")
    return labels
