"""Accept a user's table, and explain why a column cannot be found in it."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, nearest, quoted, warn
from hmodels.table.cells import Cells, is_rounded, read_cells, unmasked
from hmodels.table.typos import visible

_SEPARATORS = (";", "\t", "|", ",", " ")


def is_partitioned(data: object) -> bool:
    """Whether it is one of Dask's lazy collections, told without importing Dask."""
    return hasattr(type(data), "__dask_graph__")


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """``data`` as a pandas frame, which may share its memory."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_partitioned(data):
        raise DataError(
            f"This needs the rows of {argument} in memory, and it is a Dask "
            f"collection. Pass {argument}.compute(), or a sample of it."
        )
    if isinstance(data, pd.Series):  # one row
        return pd.DataFrame([data.to_dict()], index=[data.name or 0])
    if (polars := _polars_frame(data)) is not None:  # without needing pyarrow
        return pd.DataFrame({s.name: from_polars(s) for s in polars.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping):
        single = all(np.ndim(value) == 0 for value in data.values())
        try:
            return pd.DataFrame([dict(data)] if single and data else dict(data))
        except ValueError:
            shapes = {name: np.shape(value) for name, value in data.items()}
            raise DataError(
                f"The columns of {argument} need one value per row each, but have "
                f"the shapes {shapes}."
            ) from None
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        return pd.DataFrame(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame({name: unmasked(data[name]) for name in data.dtype.names})
    raise DataError(
        f"{argument} must be a data frame or a dict of columns, not "
        f"{type(data).__name__}. Use pd.read_csv for a file, or "
        "pd.DataFrame(array, columns=[...]) for an array."
    )


def _polars_frame(data: Any) -> Any:
    """The data if they are a polars frame, collected if it is lazy; else None."""
    if hasattr(type(data), "collect_schema") and hasattr(type(data), "collect"):
        data = data.collect()
    return data if hasattr(type(data), "get_columns") else None


def from_polars(series: Any) -> pd.Series:
    """A polars column as the pandas column of the same kind."""
    kind = type(series.dtype).__name__
    if kind == "Enum":
        levels = series.dtype.categories.to_list()
        return pd.Series(pd.Categorical(series.to_list(), levels, ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(series.to_list()))
    if kind in ("Date", "Datetime", "Duration"):
        times = pd.Series(series.to_numpy())
        zone = getattr(series.dtype, "time_zone", None)
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    exact = series.dtype.is_integer() and not series.null_count()
    if series.dtype.is_float() or (exact and not kind.endswith("128")):
        return pd.Series(series.to_numpy())
    try:
        return pd.Series(series.to_list(), dtype=object)
    except (ValueError, OverflowError) as error:
        raise DataError(
            f"Column {series.name!r} cannot be read: {error}. Give each cell one "
            "number or one label."
        ) from None


class Header:
    """The columns of a table, found as Python reads their names in code.

    A polars column is converted only when it is asked for, so for such a table
    ``frame`` holds the index alone.
    """

    def __init__(self, data: Any, argument: str = "data") -> None:
        self._polars = _polars_frame(data)
        if self._polars is None:
            self.frame = as_frame(data, argument)
            self._labels = self.frame.columns.tolist()
        else:
            self.frame = pd.DataFrame(index=range(len(self._polars)))
            self._labels = self._polars.columns
        self.names = [str(name) for name in self._labels]
        self._position = {name: i for i, name in enumerate(self.names)}
        self._repeated = {n for n, times in Counter(self.names).items() if times > 1}
        # Python folds look-alike letters in identifiers, such as micro and mu.
        self._folded = {unicodedata.normalize("NFKC", n): n for n in self.names}
        self._cells: dict[str, Cells] = {}
        self._series: dict[str, pd.Series] = {}

    def __contains__(self, name: object) -> bool:
        return name in self._position or name in self._series

    def find(self, name: str) -> str | None:
        return name if name in self else self._folded.get(name)

    def cells(self, name: str) -> Cells:
        """A column's clean values and kind, read when first asked for."""
        if name not in self._cells:
            self._cells[name] = read_cells(name, self.series(name))
        return self._cells[name]

    def keep_labels(self, names: Collection[str]) -> None:
        """Read these columns as labels, in which long numbers keep every digit."""
        for name in names:
            if name in self and self._is_rounded(name):
                self._cells[name] = read_cells(name, self.series(name), True)

    def _is_rounded(self, name: str) -> bool:
        return is_rounded(self.series(name), self.cells(name))

    def warn_if_rounded(self, name: str) -> None:
        if self._is_rounded(name):
            values, missing, _ = self.cells(name)
            if len(pd.unique(values[~missing])) < self.series(name).nunique():
                warn(
                    f"{name} holds numbers too long to compute with, and different "
                    "ones are rounded alike. Subtract the smallest first or, if they "
                    f"are labels, use it only as C({name}).",
                    DataWarning,
                )

    def add(self, name: str, series: pd.Series) -> None:
        """Take values from outside the frame as one more column."""
        self._series[name] = series

    def text(self, rows: slice) -> list[str]:
        """The index and cells of some rows, as text; of polars, only what is text."""
        if self._polars is None:
            part = self.frame.iloc[rows]
            return [str(cell) for row in part.itertuples(name=None) for cell in row]
        kinds = ("String", "Categorical", "Enum")
        columns = self._polars[rows].get_columns()
        return [str(v) for s in columns if type(s.dtype).__name__ in kinds for v in s]

    def series(self, name: str) -> pd.Series:
        if name in self._series:
            return self._series[name]
        if name not in self._position:
            raise DataError(self.absence(name))
        if name in self._repeated:
            raise DataError(
                f"The data have more than one column named {name!r}. Rename or drop "
                "one."
            )
        if self._polars is not None:
            self._series[name] = from_polars(self._polars[name])
        elif isinstance(self._labels[self._position[name]], str):
            self._series[name] = self.frame[name]  # several times quicker
        else:
            self._series[name] = self.frame.iloc[:, self._position[name]]
        return self._series[name]

    def absence(self, name: str) -> str:
        return f"There is no column {name!r} in the data. {self._cause(name)}"

    def _cause(self, name: str) -> str:
        for column in self.names:
            if _tidy(column) == _tidy(name):
                return f"The nearest is {column!r}, {_difference(column, name)}."
        return self.misreading(name) or nearest(name, self.names)

    def misreading(self, name: str = "") -> str:
        """Return a guess at how the table's file was misread, or an empty string."""
        cells = self.text(slice(10))
        unnamed = [column for column in self.names if column.startswith("Unnamed: ")]
        if self.names and self.names[0].startswith("sep="):
            return "The file starts with a sep= line: read it with skiprows=1."
        for mark in _SEPARATORS if len(self.names) == 1 else ():
            if name in _split(self.names[0], mark):
                return (
                    f"The whole header is one column, {self.names[0]!r}, so the "
                    f"separator was wrong: read the file with sep={mark!r}."
                )
        below = any(name in _split(cell, mark) for cell in cells for mark in ";\t")
        trailing = bool(unnamed) and self.names[-1] == unnamed[-1] != self.names[0]
        if trailing and not name and self.series(unnamed[-1]).isna().all():
            return (
                f"{unnamed[-1]!r} comes of a separator at the end of each line: use "
                "data.dropna(axis=1, how='all')."
            )
        if (name and below) or set(unnamed) - {"Unnamed: 0"}:
            return (
                f"The columns are {quoted(self.names)}, as when a title stands above "
                "the header: read the file with skiprows= or header=."
            )
        values = [column for column in self._labels if _is_number(column)]
        if 2 * len(values) >= len(self.names) > 1:
            return (
                f"The columns are {quoted(self.names)}, as when a file has no header: "
                "read it with header=None and names=[...]."
            )
        if name in self.frame.index.names:
            return "It is the index: use data.reset_index()."
        for column in self.names:
            if name in column.split() and not column.isidentifier():
                return f"Put backticks around a name with spaces: `{column}`."
        return ""


def _is_number(name: object) -> bool:
    return isinstance(name, str) and name.lstrip("+-").replace(".", "").isdecimal()


def _split(text: str, mark: str) -> list[str]:
    return [part.strip("\"' \ufeff") for part in text.split(mark)]


def _tidy(name: str) -> str:
    return visible(name).replace("ï»¿", "").strip().strip('"').casefold()


def _difference(column: str, name: str) -> str:
    if "\ufeff" in column or "ï»¿" in column:
        return "which starts with a byte-order mark: read with encoding='utf-8-sig'"
    if column.strip() != column:
        return "which has a stray space: use data.columns = data.columns.str.strip()"
    if visible(column + name) != column + name:
        return f"which differs by a character that does not show: {column!a}, {name!a}"
    if column.casefold() == name.casefold():
        return "which differs in upper and lower case"
    return "which has stray quotes"
