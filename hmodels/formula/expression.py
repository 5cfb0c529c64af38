"""Evaluate the Python code of one factor, on the training rows or on new ones.

Names are bound once, when the model is fitted, so prediction never falls back on a
caller's variable, and each column enters as the kind that it was in training.
"""

import ast
import builtins
import copy
import importlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import (
    ArgumentError,
    DataError,
    FormulaError,
    FormulaWarning,
    HmodelsError,
    listing,
    warn,
)
from hmodels._types import Array
from hmodels.formula import probing
from hmodels.formula.counted import memorize
from hmodels.formula.functions import FUNCTIONS, PASSING, Labels, check_basis
from hmodels.formula.operations import OPERATORS, Operation, agree, in_row_order
from hmodels.formula.routing import routed
from hmodels.formula.syntax import (
    column_name,
    factor_column,
    is_elementwise,
    shortened,
    syntax_tree,
)
from hmodels.table.cells import Column, Table, unmasked
from hmodels.table.kinds import Kind

_BRACKETS = " Comparisons beside & or | need brackets, as in (a > 0) & (b > 0)."


@dataclass(frozen=True)
class Module:
    """A module, held by name so that it can be copied and saved."""

    name: str


def as_bound(value: object) -> Any:
    """Copy a value of the caller's, so that later changes do not reach the fit."""
    if isinstance(value, ModuleType):
        return Module(value.__name__)
    with suppress(Exception):  # what cannot be copied is watched by the witness
        return value if callable(value) else copy.deepcopy(value)
    return value


@dataclass
class Expression:
    """The code of one factor, with its bound names and learned state."""

    code: str
    columns: dict[str, str] = field(default_factory=dict)  # name in code -> column
    bound: dict[str, Any] = field(default_factory=dict)  # the caller's names
    states: list[dict[str, Any]] = field(default_factory=list)  # stateful transforms
    kinds: dict[str, Kind] | None = None  # by column; None in older fits
    rowwise: bool = True  # does a row's value depend on that row alone?
    witness: tuple[Table, Array] | None = None  # made-up rows, and their values

    @property
    def column(self) -> str | None:
        """The column that the code names, if it does no more than that."""
        if self.code in self.columns or self.kinds is None:
            return self.columns.get(self.code)
        return self.columns.get(column_name(syntax_tree(self.code)) or "")

    @property
    def _factor_column(self) -> str | None:
        """The column in a plain ``C(g)``, where its clean values are its labels."""
        column = self.columns.get(factor_column(self.code) or "")
        if column is None or self.kinds is None or self.bound:
            return None
        return column if self.kinds[column].zone is None else None

    def evaluate(
        self, table: Table, *, learn: bool = False, counts: Array | None = None
    ) -> Any:
        """Evaluate on a table; ``learn`` sets knots, means and the like from it."""
        if (column := self.column) is not None:
            return table[column]
        if (column := self._factor_column) is not None:
            return Labels(table[column])
        if learn:
            self._refuse_index()
        if self.witness is not None:
            self._check_witness(*self.witness)
        value = self._run(table, learn, counts)
        if learn and not self._is_plainly_rowwise():
            self._probe({name: table[name] for name in self.columns.values()}, value)
        if not self.rowwise and counts is not None and (counts > 1).any():
            raise FormulaError(
                f"{self.code} depends on the other rows, and cannot know their "
                "freq_weights. Use center() or standardize(), or compute the column "
                "first."
            )
        return value

    def size(self, table: Table) -> int:
        return len(table[next(iter(self.columns.values()))])

    def warn_of_other_rows(self) -> None:
        warn(
            f"{self.code} depends on the other rows, so it means something else in "
            "new data. Use center() or standardize(), or compute the column first.",
            FormulaWarning,
        )

    def _run(
        self, table: Table, learn: bool = False, counts: Array | None = None
    ) -> Any:
        run = _Run(self, table, learn, counts)
        helpers = {"_call": run.call, "_name": run.look_up, "_chain": run.chain}
        try:
            with np.errstate(all="ignore"):  # the caller reports non-finite values
                return run.aligned(unmasked(eval(routed(self.code), helpers)))
        except HmodelsError:
            raise
        except Exception as error:
            if learn and isinstance(error, ValueError):
                self._refuse_outside_rows(table, f"fails ({error}). It may take")
            kinds = (f"{n} holds {kind.noun}" for n, kind in (self.kinds or {}).items())
            raise FormulaError(
                f"{shortened(self.code)} cannot be evaluated: {error}. Check its "
                f"arguments ({listing(kinds) or listing(self.columns.values())})."
                + _BRACKETS
                * bool(set("&|") & set(self.code))
            ) from None

    def _refuse_index(self) -> None:
        for node in ast.walk(syntax_tree(self.code)):
            if not (isinstance(node, ast.Attribute) and node.attr == "index"):
                continue
            if column_name(node.value) in self.columns:
                raise FormulaError(
                    f"{shortened(self.code)} reads the index, which a formula does not "
                    "see. Make it a column with data.reset_index(), and name that."
                )

    def _is_plainly_rowwise(self) -> bool:
        plain = all(
            value.name == "numpy" if isinstance(value, Module) else np.isscalar(value)
            for value in self.bound.values()
        )
        return plain and is_elementwise(self.code)

    def _probe(self, table: Table, value: Any) -> None:
        size = self.size(table)
        if not probing.has_rows(value, size):
            self._refuse_outside_rows(table)
            return  # the caller reports the shape
        if self._outside_names(size):
            shuffled = np.random.default_rng(0).permutation(size)
            if not probing.follows(self._run, table, value, shuffled):
                self._refuse_outside_rows(table)
        self.rowwise = probing.is_rowwise(self._run, table, value)
        if self.rowwise and not all(map(_is_data, self.bound.values())):
            invented = {name: probing.invented(v) for name, v in table.items()}
            with suppress(HmodelsError):
                self.witness = invented, probing.snapshot(self._run(invented))

    def _outside_names(self, size: int) -> list[str]:
        return [k for k, value in self.bound.items() if probing.holds_rows(value, size)]

    def _refuse_outside_rows(self, table: Table, verb: str = "takes") -> None:
        if outside := self._outside_names(self.size(table)):
            raise FormulaError(
                f"{shortened(self.code)} {verb} a value for each row from "
                f"{listing(outside)}, which cannot be paired with the rows of the "
                "data. Make those values a column of the data, and name that column."
            ) from None

    def _check_witness(self, table: Table, expected: Array) -> None:
        if not agree(expected, probing.snapshot(self._run(table))):
            raise ArgumentError(
                f"{self.code} does not reproduce the values that it gave in training: "
                f"{listing(self.bound)}, or something that it reads, has changed. "
                "Restore it, or fit again."
            )


def _is_data(value: object) -> bool:
    """Whether a bound value is copied whole, or else is NumPy's or pandas's own."""
    if isinstance(value, Module):
        return value.name.partition(".")[0] in ("numpy", "pandas", "scipy", "math")
    if isinstance(value, dict | list | tuple):
        return all(map(_is_data, value.values() if isinstance(value, dict) else value))
    plain = pd.Series | pd.DataFrame | pd.Timestamp | np.ndarray | np.ufunc | set
    return value is None or np.isscalar(value) or isinstance(value, plain)


class _Run:
    """One evaluation: the compiled code calls back here for each name and step."""

    def __init__(
        self, expression: Expression, table: Table, learn: bool, counts: Array | None
    ) -> None:
        self._expression, self._table = expression, table
        self._learn, self._counts = learn, counts
        self._states = iter(expression.states)

    def look_up(self, name: str, role: str) -> Any:
        expression = self._expression
        if role != "function" and name in expression.columns:
            return self._series(expression.columns[name], role)
        if name not in expression.bound:
            return FUNCTIONS.get(name) or getattr(builtins, name)
        value = expression.bound[name]
        is_module = isinstance(value, Module)
        return importlib.import_module(value.name) if is_module else value

    def _series(self, column: str, role: str) -> pd.Series:
        values, kinds = self._table[column], self._expression.kinds
        if kinds is None:
            return _series_of_older_fits(values, role)
        kind, words = kinds[column], _words(self._expression.code)
        if role == "factor" and isinstance(values, pd.Categorical):
            return pd.Series(values, copy=True)
        if kind.ordered or (kind.levels and "codes" in words):
            kind.refuse_unseen(column, kind.conform(values))
        series = kind.series(values)
        if kind.name == "integer" and series.dtype.kind == "f" and "str" in words:
            raise DataError(  # one fraction would turn every "2" into "2.0"
                f"{self._expression.code} reads {column} as text, so it must hold "
                "whole numbers, as it did in training. Round it, or drop those rows."
            )
        return series

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if isinstance(function, np.ufunc) and len(args) > function.nin and self._learn:
            raise FormulaError(
                f"In {self._expression.code}, {function.__name__} has an argument too "
                "many. For another base, write log2(x), log10(x) or I(log(x) / log(b))."
            )
        if function is not OPERATORS["Subscript"]:
            args = tuple(map(self.aligned, args))
        operation = Operation(function, args, kwargs)
        if hasattr(function, "__patsy_stateful_transform__"):
            return self._transform(operation.cast(float))
        if self._expression.kinds is None or any(function is f for f in PASSING):
            return operation.plainly()
        return operation.result()

    def aligned(self, value: Any) -> Any:
        """Put a value in row order by its index. Fits of release 0.1.0 use position."""
        expression = self._expression
        is_bound = any(value is v for v in expression.bound.values())
        if expression.kinds is None or is_bound:
            return value
        return in_row_order(value, expression.size(self._table))

    def chain(self, value: Any, *steps: Any) -> Any:
        """Apply operators from left to right; each is followed by its operands."""
        for name, operands in zip(steps[::2], steps[1::2]):
            value = self.call(OPERATORS[name], value, *operands)
        return value

    def _transform(self, operation: Operation) -> Any:
        transform = operation.function.__patsy_stateful_transform__()  # type: ignore[attr-defined]
        args, kwargs = operation.args, operation.kwargs
        check_basis(self._expression.code, transform, args, kwargs)
        if self._learn:
            memorize(transform, args, kwargs, self._counts)
            vars(transform).update(_portable(vars(transform)))
            self._expression.states.append(vars(transform))
        else:
            vars(transform).update(next(self._states))
        return transform.transform(*args, **kwargs)


def _portable(state: dict[str, Any]) -> dict[str, Any]:
    """Convert patsy's extended-precision sums to float64, which any machine reads."""
    wide = (k for k, v in state.items() if getattr(v, "dtype", None) == np.longdouble)
    return {key: np.asarray(state[key], dtype=float) for key in wide}


def _series_of_older_fits(values: Column, role: str) -> pd.Series:
    """Convert a column as release 0.1.0 did, so that its fits predict as before."""
    if isinstance(values, pd.Categorical) and role != "factor" and not values.ordered:
        values = np.asarray(values)
    if values.dtype.kind == "i" and role not in ("factor", "labels"):
        values = values.astype(float)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[ns]")
    return pd.Series(values, copy=True)


@lru_cache(maxsize=4096)
def _words(code: str) -> frozenset[str]:
    """The names and attributes in the code."""
    nodes = ast.walk(syntax_tree(code))
    return frozenset(getattr(n, "attr", getattr(n, "id", "")) for n in nodes)
