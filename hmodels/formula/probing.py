"""Find out, by trying it on other rows, what an expression depends on.

Its code cannot tell: ``f(a)`` may subtract a mean, or read a column of some other
table. The first is allowed, with a warning at prediction. The second would pair
the wrong rows, and is refused.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.formula.functions import unlabelled
from hmodels.formula.operations import agree
from hmodels.table.cells import Column, Table

Evaluate = Callable[[Table], Any]

_SPREAD = 6  # rows tried together, besides the two extremes
_INVENTED = 24


def snapshot(value: Any, rows: Array | slice = slice(None)) -> Array:
    """Return some rows of any value, as floats or as text."""
    values = np.atleast_1d(unlabelled(value))[rows]
    return values.astype(float if values.dtype.kind in "biuf" else str)


def has_rows(value: Any, size: int) -> bool:
    shape = np.shape(unlabelled(value))
    return shape[:1] == (size,) and 0 not in shape


def is_rowwise(evaluate: Evaluate, table: Table, value: Any) -> bool:
    """Whether a few rows, singly and together, keep their values without the rest."""
    rows = telling_rows(value)
    return all(follows(evaluate, table, value, r) for r in (rows[:1], rows[1:2], rows))


def telling_rows(value: Any) -> Array:
    """Return the rows to probe: those of the extremes, and a few evenly spaced."""
    values = np.asarray(unlabelled(value))
    leading = values.reshape(len(values), -1)[:, 0]
    if leading.dtype.kind not in "biuf":
        leading = pd.factorize(leading)[0]
    spread = np.linspace(len(values) - 1, 0, _SPREAD).astype(int)
    return np.array([leading.argmin(), leading.argmax(), *spread])


def invented(column: Column) -> Column:
    """Return round values across a column's range, which reveal no training row."""
    if isinstance(column, pd.Categorical):
        common = np.flatnonzero(np.bincount(column.codes) > 1)
        codes = np.resize(common if len(common) else column.codes[:1], _INVENTED)
        labels = pd.Categorical.from_codes(codes, dtype=column.dtype)
        return labels.remove_unused_categories()
    if column.dtype.kind in "mM":
        coarse = column.min().astype(f"{column.dtype.kind}8[D]") + np.arange(_INVENTED)
        return coarse.astype(column.dtype)
    distinct = np.unique(column[np.isfinite(column)])
    if len(distinct) <= min(_INVENTED, len(column) // 2):  # they are levels
        return np.resize(distinct, _INVENTED)
    low, high = float(distinct[0]), float(distinct[-1])
    step = 10 ** np.floor(np.log10((high - low) / _INVENTED or 1))
    steps = np.linspace(np.floor(low / step) + 1, np.ceil(high / step) - 1, _INVENTED)
    return (np.round(steps) * step).astype(column.dtype)


def follows(evaluate: Evaluate, table: Table, value: Any, rows: Array) -> bool:
    """Whether these rows keep their values when they are evaluated on their own."""
    part = {name: column[rows] for name, column in table.items()}
    try:
        return agree(snapshot(value, rows), snapshot(evaluate(part)))
    except HmodelsError:
        return False


def holds_rows(value: object, size: int, depth: int = 4) -> bool:
    """Whether a value of the caller's leads to something with a value per row."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return True
    if isinstance(value, str | bytes | type | np.generic) or inspect.ismodule(value):
        return False
    with suppress(TypeError):
        if len(value) >= size:  # type: ignore[arg-type]
            return True
    inside = _contents(value) if depth else ()
    return any(holds_rows(part, size, depth - 1) for part in inside)


def _contents(value: object) -> Iterable[object]:
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple | np.ndarray):
        return value[:100] if getattr(value, "ndim", 1) else ()
    if inspect.isfunction(value):
        with suppress(ValueError):  # a cell that is still empty
            seen = inspect.getclosurevars(value)
            defaults = value.__defaults__ or ()
            return [*seen.nonlocals.values(), *seen.globals.values(), *defaults]
    held = [getattr(value, name, None) for name in ("__self__", "args", "keywords")]
    return () if value is None else [*getattr(value, "__dict__", {}).values(), *held]
