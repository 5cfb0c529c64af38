"""Find the columns that a dot should not stand for, in a table taken as it comes."""

import re

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, count, warn
from hmodels._types import Array
from hmodels.table.cells import plain_label
from hmodels.table.frames import Header
from hmodels.table.typos import date_error, refuse_misread

ID_NAME = re.compile(r"(?i:id|.*[_ .]id|unnamed: 0)|.*[a-z]I[Dd]")
FEWEST_IDS = 8  # fewer distinct labels than this may well be real levels

_ROW_NAMES = ("rownames", "row.names", "row_names", "rowid", "row", "index")
_MOST_LEVELS = 0.9  # of the rows that have a label


def informative(
    header: Header, names: list[str], counts: Array, refuses_misread: bool
) -> list[str]:
    """Return the columns that can predict, and warn of the others.

    ``counts`` says how many observations each row gives. With ``refuses_misread``,
    dates and text that was meant as numbers stay in, to be refused later.
    """
    reasons = {name: _reason(header, name, counts, refuses_misread) for name in names}
    if found := [why for why in reasons.values() if why]:
        warn(
            f"The formula's dot leaves out {count(len(found), 'column')}. "
            f"{' '.join(found)} Drop such columns from the data to avoid this warning.",
            DataWarning,
        )
    return [name for name, why in reasons.items() if not why]


def _reason(header: Header, name: str, counts: Array, refuses_misread: bool) -> str:
    values, missing, kind = header.cells(name)
    if not (rows := (counts > 0) & ~missing).any():
        return f"{name} is empty."
    if misreading := _misreading(header, name):
        return "" if refuses_misread else misreading
    is_named = ID_NAME.fullmatch(name) or name.lower() in _ROW_NAMES
    if kind.levels is None and not (kind.is_numeric and is_named):
        return ""
    distinct = pd.unique(values[rows])
    if len(distinct) < FEWEST_IDS or len(distinct) <= _MOST_LEVELS * counts[rows].sum():
        return ""
    if kind.levels is not None:
        return f"{name} has a level for almost every row, as an ID has."
    return f"{name} looks like an ID." * bool((distinct == np.round(distinct)).all())


def _misreading(header: Header, name: str) -> str:
    values, missing, kind = header.cells(name)
    if kind.name in ("date", "duration"):
        return str(date_error(name, plain_label(values[~missing][0])))
    try:
        if kind.name == "text":
            refuse_misread(name, values, is_term=True)
    except DataError as error:
        return str(error)
    return ""
