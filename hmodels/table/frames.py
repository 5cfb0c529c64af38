"""Accept a user's table, and explain why a column cannot be found in it."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError, nearest, quoted
from hmodels.table.cells import Cells, read_cells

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
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # lazy polars
        data = data.collect()
    if hasattr(data, "get_columns"):  # polars, without needing pyarrow
        return pd.DataFrame({s.name: from_polars(s) for s in data.get_columns()})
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
    records = isinstance(data, list) and data and isinstance(data[0], Mapping)
    if records or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise DataError(
        f"{argument} must be a data frame or a dict of columns, not "
        f"{type(data).__name__}. Use pd.read_csv for a file, or "
        "pd.DataFrame(array, columns=[...]) for an array."
    )


def from_polars(series: Any) -> pd.Series:
    """A polars column as the pandas column of the same kind."""
    kind = type(series.dtype).__name__
    if kind == "Enum":
        levels = series.dtype.categories.to_list()
        return pd.Series(pd.Categorical(series.to_list(), levels, ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(series.to_list()))
    if kind in ("Date", "Datetime", "Duration"):
        times, zone = (
            pd.Series(series.to_numpy()),
            getattr(series.dtype, "time_zone", 0),
        )
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times
    exact = series.dtype.is_integer() and not series.null_count()
    if series.dtype.is_float() or (exact and not kind.endswith("128")):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


class Header:
    """The column names of a frame, found as Python reads them in code."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._labels = frame.columns.tolist()
        self.names = [str(name) for name in self._labels]
        self._position = {name: i for i, name in enumerate(self.names)}
        self._repeated = {n for n, times in Counter(self.names).items() if times > 1}
        # Python folds look-alike letters in identifiers, such as micro and mu.
        self._folded = {unicodedata.normalize("NFKC", n): n for n in self.names}
        self._cells: dict[str, Cells] = {}

    def __contains__(self, name: object) -> bool:
        return name in self._position or name in self._cells

    def find(self, name: str) -> str | None:
        return name if name in self else self._folded.get(name)

    def cells(self, name: str) -> Cells:
        """A column's clean values and kind, read when first asked for."""
        if name not in self._cells:
            self._cells[name] = read_cells(name, self.series(name))
        return self._cells[name]

    def add(self, name: str, series: pd.Series) -> None:
        """Take values from outside the frame as one more column."""
        self._cells[name] = read_cells(name, series)

    def series(self, name: str) -> pd.Series:
        if name not in self._position:
            raise DataError(self.absence(name))
        if name in self._repeated:
            raise DataError(
                f"The data have more than one column named {name!r}. Rename or drop "
                "one."
            )
        position = self._position[name]
        if isinstance(self._labels[position], str):
            return self.frame[name]  # several times quicker
        return self.frame.iloc[:, position]

    def absence(self, name: str) -> str:
        return f"There is no column {name!r} in the data. {self._cause(name)}"

    def _cause(self, name: str) -> str:
        for column in self.names:
            if _tidy(column) == _tidy(name):
                return f"The nearest is {column!r}, {_difference(column, name)}."
        return self.misreading(name) or nearest(name, self.names)

    def misreading(self, name: str = "") -> str:
        """How the file behind the frame was probably misread, if it was."""
        top = self.frame.head(10).reset_index(allow_duplicates=True).astype(str)
        cells = [str(cell) for cell in top.to_numpy().ravel()]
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
        if trailing and not name and self.frame.iloc[:, -1].isna().all():
            return (
                f"{unnamed[-1]!r} comes of a separator at the end of each line: use "
                "data.dropna(axis=1, how='all')."
            )
        if (name and below) or set(unnamed) - {"Unnamed: 0"}:
            return (
                f"The columns are {quoted(self.names)}, as when a title stands above "
                "the header: read the file with skiprows= or header=."
            )
        values = [column for column in self.frame.columns if _is_number(column)]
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
    return name.replace("\ufeff", "").replace("ï»¿", "").strip().strip('"').casefold()


def _difference(column: str, name: str) -> str:
    if "\ufeff" in column or "ï»¿" in column:
        return "which starts with a byte-order mark: read with encoding='utf-8-sig'"
    if column.strip() != column:
        return "which has a stray space: use data.columns = data.columns.str.strip()"
    if column.casefold() == name.casefold():
        return "which differs in upper and lower case"
    return "which has stray quotes"
