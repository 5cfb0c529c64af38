"""Turn one column of a user's table into clean values, their gaps and their kind."""

from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from hmodels._errors import DataError, quoted
from hmodels._types import Array
from hmodels.table.kinds import Column, Kind, Label
from hmodels.table.typos import refuse_misread
from hmodels.table.zones import describe_zone, in_zone

__all__ = ["Cells", "Column", "Label", "Table", "plain_label", "read_column"]

Table: TypeAlias = dict[str, Column]


class Cells(NamedTuple):
    values: Column  # a copy, with any value where one is missing
    missing: Array
    kind: Kind

    def as_trained(self, name: str, kind: Kind) -> Column:
        """Convert the values to the kind that the column had in training."""
        if self.kind == kind:
            return self.values
        if kind.name in ("date", "duration"):
            return self._as_times(name, kind)
        if kind.levels is not None or kind.name == "period":
            return kind.conform(self._as_labels())
        if self.kind.is_numeric:
            return kind.conform(self.values)
        if self.kind.levels is not None:
            cells = pd.Series(np.asarray(self.values, dtype=object))
            if kind.name == "boolean":
                cells = as_flags(cells)
            if (plain := read_cells(name, cells)).kind.is_numeric:
                return kind.conform(plain.values)
            refuse_misread(name, self.values)
        raise self._other_kind(name, kind, "pd.to_numeric")

    def on_the_clock(self) -> Column:
        """Return the values, with zoned dates as the local time."""
        if self.kind.zone is None:
            return self.values
        return in_zone(self.values, self.kind.zone).tz_localize(None).to_numpy()

    def _as_labels(self) -> pd.Categorical:
        if isinstance(self.values, pd.Categorical):
            return self.values
        labels = pd.Categorical(self.on_the_clock())
        labels[self.missing] = np.nan
        return _with_plain_labels("", labels)

    def _as_times(self, name: str, kind: Kind) -> Array:
        dated = kind.name == "date"
        cells = self
        with suppress(ValueError, TypeError, OverflowError):
            if self.kind.levels is not None or self.missing.all():
                text = pd.Series(self.values)[~self.missing].astype(object)
                text = text.reindex(range(len(self.missing)))  # mask() hides warnings
                if dated:  # only year-month-day: the order in 01/02/2024 is unknown
                    cells = read_cells(name, pd.to_datetime(text, format="ISO8601"))
                else:
                    cells = read_cells(name, pd.to_timedelta(text))
            if cells.kind.name == kind.name:
                return cells._in_zone_and_unit(kind)
        converter = "pd.to_datetime" if dated else "pd.to_timedelta"
        raise self._other_kind(name, kind, converter)

    def _in_zone_and_unit(self, kind: Kind) -> Array:
        times = pd.Index(self.values if kind.zone is not None else self.on_the_clock())
        if kind.zone is not None and self.kind.zone is None:  # taken as local time
            local = in_zone(self.values[:0], kind.zone).tz
            times = times.tz_localize(local).tz_convert(None)
        values: Array = times.as_unit(kind.unit).to_numpy()
        return values

    def _other_kind(self, name: str, kind: Kind, converter: str) -> DataError:
        example = plain_label(self.values[~self.missing][0])
        return DataError(
            f"Column {name!r} must hold {kind.noun}, as it did in training, but holds "
            f"{quoted([example])}. Convert it with {converter}."
        )


def with_gaps(values: Column, missing: Array) -> Column:
    """Return a clean column in a type that can show where it is missing."""
    if not missing.any() or values.dtype.kind not in "bif":
        return values
    is_exact = values.dtype.kind == "f" or np.abs(values).max() < 2**53
    if is_exact and values.dtype.kind != "b":
        return np.where(missing, np.nan, values)
    levels, codes = np.unique(values, return_inverse=True)
    return pd.Categorical.from_codes(np.where(missing, -1, codes), levels)


def read_column(
    name: str, series: pd.Series, *, as_labels: bool = False
) -> tuple[Column, Array]:
    """Return a copy of the values, and a mask of the missing ones.

    ``as_labels`` says that the column is only ever used as a factor, so that
    text which looks like numbers or dates is no mistake.
    """
    cells = read_cells(name, series, as_labels)
    if cells.kind.name == "text" and not as_labels:
        refuse_misread(name, cells.values)
    return cells.on_the_clock(), cells.missing


def as_flags(series: pd.Series) -> pd.Series:
    """Convert "True" and "False" to booleans: Dask makes text of those with gaps."""
    if series.dtype.kind in "OU" and series.dropna().isin(["True", "False"]).all():
        return series.map({"True": True, "False": False}).astype("boolean")
    return series


def unmasked(values: Any) -> Any:
    """Convert a masked array to a plain one, with missing values under the mask."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    gap = {"f": np.nan, "m": "NaT", "M": "NaT"}.get(values.dtype.kind)
    plain = values.data.astype(object if gap is None else values.dtype)
    plain[values.mask] = gap
    return plain


def is_rounded(series: pd.Series, cells: Cells) -> bool:
    """Whether whole numbers or decimals were read as floats too coarse to hold them."""
    is_converted = cells.kind.name == "number" and series.dtype.kind != "f"
    return is_converted and bool((np.abs(cells.values) >= 2.0**53).any())


def read_cells(name: str, series: pd.Series, as_labels: bool = False) -> Cells:
    """Read a column. With ``as_labels``, long numbers keep every digit."""
    cells = _read_cells(name, series)
    if as_labels and is_rounded(series, cells):
        return _read_cells(name, series.astype(object).astype("category"))
    return cells


def _read_cells(name: str, series: pd.Series) -> Cells:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fi":  # the usual case, quickly
        values = series.to_numpy(np.float64 if dtype.kind == "f" else np.int64, True)
        kind = Kind("number" if dtype.kind == "f" else "integer")
        return Cells(values, np.isnan(values), kind)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary<"):
        import pyarrow as pa

        own = dtype.pyarrow_dtype  # older releases convert no unsigned codes
        signed = pa.dictionary(pa.int32(), own.value_type, own.ordered)
        series = series.array.__arrow_array__().cast(signed).to_pandas()
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = _with_plain_labels(name, series.array)
        own, levels = series.dtype.categories.dtype, labels.categories.tolist()
        is_lost = own.kind in "mM" or isinstance(own, pd.IntervalDtype | pd.PeriodDtype)
        unit = str(own) if is_lost else None
        kind = Kind("categorical", levels, bool(labels.ordered), unit=unit)
        return Cells(labels, labels.codes < 0, kind)
    if isinstance(dtype, pd.StringDtype):
        return _read_text(name, series)
    missing = series.isna().to_numpy(dtype=bool)
    found = types.infer_dtype(series, skipna=True)
    if found == "boolean":
        return Cells(_filled(series, missing, bool), missing, Kind("boolean"))
    if found == "integer" and _fits_int64(series[~missing]):
        return Cells(_filled(series, missing, np.int64), missing, Kind("integer"))
    if (times := _read_times(name, series, found, missing)) is not None:
        return times
    if found == "floating" or missing.all() or _all_numbers(series, found, missing):
        values = _filled(series, missing, np.float64)
        return Cells(values, missing | np.isnan(values), Kind("number"))
    return _read_text(name, series.astype(object))


def _read_times(
    name: str, series: pd.Series, found: str, missing: Array
) -> Cells | None:
    # Python's own dates may be of mixed zones or frequencies, and are then text.
    with suppress(ValueError, TypeError):
        if found == "period":
            periods = pd.PeriodIndex(series)
            labels = _with_plain_labels(name, pd.Categorical(periods))
            return Cells(labels, missing, Kind("period", unit=periods.freqstr))
        if series.dtype.kind == "m" or found == "timedelta":
            spans = pd.TimedeltaIndex(series)
            kind = Kind("duration", unit=spans.unit)
            return Cells(spans.to_numpy(copy=True), missing, kind)
        if series.dtype.kind == "M" or found in ("date", "datetime", "datetime64"):
            dates, zone = pd.DatetimeIndex(series), None
            if dates.tz is not None:
                dates, zone = dates.tz_convert(None), describe_zone(dates)
            kind = Kind("date", zone=zone, unit=dates.unit)
            return Cells(dates.to_numpy(copy=True), missing, kind)
    return None


def _fits_int64(values: pd.Series) -> bool:
    return values.empty or -(2**63) <= int(values.min()) <= int(values.max()) < 2**63


def _all_numbers(series: pd.Series, found: str, missing: Array) -> bool:
    return found != "string" and all(
        isinstance(value, Real | Decimal) for value in series[~missing]
    )


def _filled(series: pd.Series, missing: Array, dtype: type) -> Array:
    if not missing.any():
        return series.to_numpy(dtype=dtype, copy=True)
    values: Array = np.zeros(len(series), dtype=dtype)
    values[~missing] = series[~missing].to_numpy(dtype=dtype)
    return values


def plain_label(label: object) -> Label:
    """A label as a str, int, float or bool, which can be compared and saved."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label))
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)


def _with_plain_labels(name: str, values: pd.Categorical) -> pd.Categorical:
    dtype = values.categories.dtype
    if isinstance(dtype, pd.StringDtype) or dtype == np.int64:
        return values.copy()
    labels = [plain_label(label) for label in values.categories.tolist()]
    if len(set(map(str, labels))) < len(labels):
        raise DataError(
            f"Column {name!r} holds different values that print alike. "
            "Convert it to one type, for example with astype(str)."
        )
    codes = values.codes.copy()
    return pd.Categorical.from_codes(codes, labels, values.ordered, validate=False)


def _read_text(name: str, series: pd.Series) -> Cells:
    try:
        labels = _with_plain_labels(name, pd.Categorical(series.array))
    except TypeError:
        raise DataError(
            f"Column {name!r} holds values such as {series.dropna().iloc[0]!r}, which "
            "are neither numbers nor labels. Give each cell one number or one label."
        ) from None
    levels, missing = labels.categories.tolist(), labels.codes < 0
    if not levels:
        return Cells(np.zeros(len(series)), missing, Kind("number"))
    if len(levels) > max(0.9 * (~missing).sum(), 20):
        levels = []  # names or IDs, which must not outlive the rows
    return Cells(labels, missing, Kind("text", levels))
