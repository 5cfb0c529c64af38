"""Turn one column of a user's table into clean values, or say what is wrong with it.

A clean column is a NumPy array (int64, float64, bool or datetime64) or a pandas
Categorical, with a separate mask of the cells that are missing.
"""

import re
from collections import defaultdict
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from hmodels._errors import DataError, DataWarning, quoted, warn
from hmodels._types import Array

Column: TypeAlias = Any  # an Array or a pd.Categorical
Label: TypeAlias = str | int | float | bool
Table: TypeAlias = dict[str, Column]

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_DECORATED = re.compile(r"[-+−<>(']?\s*[$€£]?\s*-?\d[\d\s.,'\u2019]*\s*[%$€£)-]?")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?"
)
_MISSING_WORDS = {
    *("", "?", "-", "--", ".", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan"),
    *("null", "missing", "#n/a", "#value!", "#div/0!"),
}


def read_column(
    name: str, series: pd.Series, *, as_labels: bool = False
) -> tuple[Column, Array]:
    """A copy of the values, and which are missing.

    ``as_labels`` says that the column is only ever used as a factor, so that
    text which looks like numbers or dates is no mistake.
    """
    missing = series.isna().to_numpy(dtype=bool)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _with_plain_labels(name, series.array.copy()), missing
    if types.is_datetime64_any_dtype(series.dtype):
        return series.dt.tz_localize(None).to_numpy(
            "datetime64[ns]", copy=True
        ), missing
    if types.is_timedelta64_dtype(series.dtype):
        return series.to_numpy(copy=True), missing
    kind = types.infer_dtype(series, skipna=True)
    if kind == "boolean":
        return _filled(series, missing, bool), missing
    if kind == "integer" and _fits_int64(series[~missing]):
        return _filled(series, missing, np.int64), missing
    if kind == "floating" or missing.all() or _all_numbers(series[~missing]):
        return _filled(series, missing, np.float64), missing
    return _read_text(name, series.astype(object), as_labels), missing


def _fits_int64(values: pd.Series) -> bool:
    return values.empty or -(2**63) <= int(values.min()) <= int(values.max()) < 2**63


def _all_numbers(values: pd.Series) -> bool:
    return all(isinstance(value, Real | Decimal) for value in values)


def _filled(series: pd.Series, missing: Array, dtype: type) -> Array:
    if not missing.any():
        return series.to_numpy(dtype=dtype, copy=True)
    values: Array = np.zeros(len(series), dtype=dtype)
    values[~missing] = series[~missing].to_numpy(dtype=dtype)
    return values


def plain_label(label: Any) -> Any:
    """A label as a str, int, float or bool, which can be compared and saved."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)


def _with_plain_labels(name: str, values: pd.Categorical) -> pd.Categorical:
    labels = [plain_label(label) for label in values.categories]
    if len(set(labels)) < len(labels):
        raise DataError(
            f"Column {name!r} holds different values that print alike. "
            "Convert it to one type, for example with astype(str)."
        )
    return pd.Categorical.from_codes(values.codes, labels, ordered=values.ordered)


def _read_text(name: str, series: pd.Series, as_labels: bool) -> pd.Categorical:
    try:
        values = pd.Categorical(series)
    except TypeError:
        raise DataError(
            f"Column {name!r} holds values such as {series.dropna().iloc[0]!r}, which "
            "are neither numbers nor labels. Give each cell one number or one label."
        ) from None
    cells = [str(label) for label in values.categories]
    if not as_labels:
        _refuse_dates(name, cells)
        _refuse_numbers(name, cells, np.bincount(values.codes[values.codes >= 0]))
    return _with_plain_labels(name, values)


def date_error(name: str, example: Any) -> DataError:
    return DataError(
        f"{name} holds dates or times, such as {str(example)!r}, which cannot be a "
        "term. Derive a number from it first, such as days since the start, or "
        f"write C({name}) for a level per date."
    )


def _refuse_dates(name: str, cells: list[str]) -> None:
    dates = [cell for cell in cells if _DATE.fullmatch(cell.strip())]
    if 2 * len(dates) > len(cells):
        raise date_error(name, dates[0])


def _refuse_numbers(name: str, cells: list[str], counts: Array) -> None:
    shapes = (_PLAIN, _DECIMAL_COMMA, _DECORATED)
    numeric = np.array([any(s.fullmatch(c.strip()) for s in shapes) for c in cells])
    words = np.array([cell.strip().lower() not in _MISSING_WORDS for cell in cells])
    words &= ~numeric
    if numeric.sum() <= words.sum() and counts[numeric].sum() <= counts[words].sum():
        return
    odd = [cell for cell in cells if not _PLAIN.fullmatch(cell.strip())]
    strays = [cell for cell, is_number in zip(cells, numeric) if not is_number]
    numbers = [cell.strip() for cell in odd if cell not in strays]
    remedies = [f"na_values=[{quoted(strays)}]"] if strays else []
    if numbers and all(_THOUSANDS.fullmatch(cell) for cell in numbers):
        remedies.append("thousands=',' (or decimal=',' if the comma is a decimal mark)")
    elif any(_DECIMAL_COMMA.fullmatch(cell) for cell in numbers):
        remedies.append("decimal=','")
    remedy = (
        f"Read the file with pd.read_csv(..., {', '.join(remedies)})"
        if remedies
        else "Remove any symbols and convert it with pd.to_numeric"
    )
    raise DataError(
        f"Column {name!r} looks like numbers but holds text, such as "
        f"{quoted(odd or cells)}. {remedy}, or write C({name}) if these are labels."
    )


def check_labels(name: str, labels: list[Any]) -> None:
    """Warn of labels that are probably slips of the keyboard."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings[" ".join(label.split()).casefold()].append(label)
    alike = [label for group in spellings.values() if len(group) > 1 for label in group]
    if alike:
        warn(
            f"{name} has labels that differ only in case or spaces: "
            f"{quoted(alike, 8)}. They are separate levels; merge them with "
            ".str.strip().str.lower().",
            DataWarning,
        )
    blank = [
        s for key, group in spellings.items() if key in _MISSING_WORDS for s in group
    ]
    if "+" in spellings:  # the minus and plus of a designed experiment
        blank = [label for label in blank if label.strip() not in ("-", "--")]
    if blank:
        warn(
            f"{name} has the label {quoted(blank)}, which is taken as a level. If it "
            f"means missing, read the file with na_values=[{quoted(blank)}].",
            DataWarning,
        )
