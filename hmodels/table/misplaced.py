"""Detect shifted columns and rows of totals in a table read from a file."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, listing, warn
from hmodels.table.frames import Header

_TOTAL = re.compile(r"(?i)\s*(grand )?(totals?|sum)\b.*")
_FEWEST_ROWS = 6  # among fewer, a row may well be the sum of the others


def warn_if_shifted(frame: pd.DataFrame) -> None:
    index = frame.index
    counted = index.dtype.kind == "i" and index.is_unique
    if frame.size and index.name is None and index.nlevels == 1 and not counted:
        last = str(frame.columns[-1])
        if frame.iloc[:, -1].isna().all() and not last.startswith("Unnamed"):
            warn(
                f"The last column, {last!r}, is empty and the index holds values, as "
                "when each row of a file ends in a separator and the columns shift. If "
                "so, read the file with index_col=False.",
                DataWarning,
            )


def check_totals(header: Header, columns: Iterable[str]) -> None:
    """Object to a last row that sums the others in every numeric column in use."""
    summed, telling = [], False
    if len(header.frame) < _FEWEST_ROWS:
        return
    for name in columns:
        values, missing, kind = header.cells(name)
        if missing[-1]:
            return  # the row is dropped anyway
        if kind.name in ("number", "integer"):
            above = values[:-1][~missing[:-1]].astype(float)
            if not abs(above.sum() - values[-1]) <= 1e-4 * np.abs(above).sum() < np.inf:
                return
            summed.append(name)
            telling |= bool(np.count_nonzero(above) > 3 and values[-1] > above.max())
    cells = header.text(slice(-1, None)) if summed else []
    message = (
        f"The last row holds the totals of the others in {listing(summed)}. Read the "
        "file with skipfooter=1, or use data.iloc[:-1]."
    )
    if any(map(_TOTAL.fullmatch, cells)):
        raise DataError(message)
    if telling:
        warn(message, DataWarning)
