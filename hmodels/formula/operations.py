"""Apply one operator or function of an expression to columns as pandas holds them.

The answer is pandas's, with three exceptions. Whole numbers become floats where they
would overflow or be cut short. A categorical acts as its labels where pandas has no
answer, or would make a factor of a look-up. And what is looked up by a column stays
with that column's rows, whatever its own index.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_object_dtype

from hmodels._types import Array

OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "USub": operator.neg,
    "UAdd": operator.pos,
    "Invert": operator.invert,
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Subscript": operator.getitem,
}
_GROWING = (operator.add, operator.sub, operator.mul, operator.pow, pow)


@dataclass(frozen=True)
class Operation:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any] = field(default_factory=dict)

    @property
    def _receiver(self) -> pd.Series | None:
        """The column whose method the function is."""
        owner = getattr(self.function, "__self__", None)
        return owner if isinstance(owner, pd.Series) else None

    @property
    def _inputs(self) -> list[Any]:
        return [self._receiver, *self.args, *self.kwargs.values()]

    @property
    def _is_operator(self) -> bool:
        return getattr(self.function, "__module__", None) == "_operator"

    def _with(self, change: Callable[[Any], Any]) -> "Operation":
        function = self.function
        if self._receiver is not None:
            function = getattr(change(self._receiver), function.__name__)
        kwargs = {name: change(value) for name, value in self.kwargs.items()}
        return Operation(function, tuple(map(change, self.args)), kwargs)

    def plainly(self) -> Any:
        return self.function(*self.args, **self.kwargs)

    def result(self) -> Any:
        if any(map(_is_categorical, self._inputs)):
            return self._paired(self._of_categoricals())
        return self._paired(self._of_numbers())

    def _paired(self, value: Any) -> Any:
        if self._is_operator and self.function is not operator.getitem:
            return value
        if isinstance(value, pd.Series | pd.DataFrame):
            keys = [
                key
                for key in self.args[self._is_operator :]
                if isinstance(key, pd.Series | np.ndarray)
                and key.shape == (len(value),)
            ]
            is_lookup = any(value.index.tolist() == key.tolist() for key in keys)
            if keys and (is_lookup or in_row_order(value, len(value)) is value):
                return value.set_axis(getattr(keys[0], "index", range(len(value))))
        return value

    def _of_categoricals(self) -> Any:
        factors = [value.dtype for value in self._inputs if _is_categorical(value)]
        ordered = any(dtype.ordered for dtype in factors)
        try:
            value = self.plainly()
        except Exception:
            if ordered and self.function not in (*_GROWING, operator.truediv):
                raise  # as text, the labels would compare in another order
            return self._with(_as_labels)._of_numbers()
        unordered = _is_categorical(value) and not (ordered or value.dtype.ordered)
        mapped = unordered and value.dtype not in factors
        asked = getattr(self.function, "__name__", "") == "astype"
        return _as_labels(value) if mapped and not asked else value

    def _of_numbers(self) -> Any:
        if self.function in (operator.pow, pow) and type(self.args[0]) is int:
            float(self.args[0]) ** self.args[1]  # fails where Python would never end
        if not any(map(_is_whole, self._inputs)) or (
            self._is_operator and self.function not in _GROWING
        ):
            return self.plainly()
        if isinstance(self.function, np.ufunc) and _is_real(self.function):
            return self.cast(float).plainly()
        try:
            exact = self.cast(np.int64).plainly()
        except Exception as error:
            try:
                return self.cast(float).plainly()
            except Exception:
                raise error from None
        if is_object_dtype(exact) and infer_dtype(exact) == "integer":
            return exact.astype(float)  # Python's integers, past the range of NumPy's
        values = _numbers(exact)
        rough = None if values is None else self._attempt(float)
        if values is None or rough is None or agree(values, rough):
            return exact
        return self.cast(float).plainly() if self._spoils(values, rough) else exact

    def _spoils(self, exact: Array, rough: Array) -> bool:
        """Whether integer overflow or truncation explains a difference from floats."""
        if (np.abs(rough[np.isfinite(rough)]) >= 2.0**63).any():
            return True
        wholes = (v for v in self._inputs if _is_whole(v) and hasattr(v, "dtype"))
        largest = max((np.abs(_numbers(v)).max() for v in wholes), default=0)
        if largest > 2**53:  # floats cannot hold the inputs
            return False
        home = getattr(self.function, "__module__", None) or ""
        if isinstance(self.function, np.ufunc) or home.startswith("numpy"):
            return True
        # Unknown code that gives the same with half the bits has not overflowed.
        narrow = self._attempt(np.int32)
        return narrow is None or not agree(exact, narrow)

    def cast(self, dtype: type) -> "Operation":
        """The operation with its whole numbers as ``dtype``."""
        return self._with(lambda value: _cast(value, dtype))

    def _attempt(self, dtype: type) -> Array | None:
        try:
            return _numbers(self.cast(dtype).plainly())
        except Exception:
            return None


def in_row_order(value: Any, size: int) -> Any:
    """Sort a pandas result by its index, if that is a permutation of the rows."""
    if not isinstance(value, pd.Series | pd.DataFrame) or len(value) != size:
        return value
    rows = value.index.get_level_values(-1)
    if rows.dtype.kind != "i" or rows.is_monotonic_increasing:
        return value
    order = rows.argsort()
    if not np.array_equal(rows[order], np.arange(size)):
        return value
    return value.iloc[order].reset_index(drop=True)


def agree(one: Array, other: Array) -> bool:
    """Whether two arrays of floats are equal but for rounding, or of labels equal."""
    if one.shape != other.shape or one.dtype.kind != other.dtype.kind:
        return False
    if one.dtype.kind != "f":
        return bool((one == other).all())
    scale = np.abs(one[np.isfinite(one)]).max(initial=0.0)
    return bool(np.allclose(one, other, 1e-9, 1e-12 * min(scale, 1), equal_nan=True))


def _numbers(value: Any) -> Any:
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    if isinstance(value, pd.DataFrame):
        kind = value.to_numpy().dtype.kind
    return np.asarray(value, dtype=float) if kind in "biuf" else None


@cache
def _is_real(function: np.ufunc) -> bool:
    """Whether it has no form for whole numbers, as a logarithm has none."""
    return not any(set(form.partition("-")[0]) & set("ilq") for form in function.types)


def _cast(value: Any, dtype: type) -> Any:
    if isinstance(value, list | tuple) and _is_whole(value):
        return type(value)(_cast(item, dtype) for item in value)
    return value.astype(dtype) if _is_whole(value) else value


def _is_whole(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_whole, value))
    return isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "iu"


def _is_categorical(value: object) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def _as_labels(value: Any) -> Any:
    if not _is_categorical(value):
        return value
    return pd.Series(np.asarray(value), value.index)
