"""Read and evaluate the Python code of one factor.

patsy looks every name up in the data first, so a column named C hides the
function C. Here a name's place decides: in ``C(C) + I(I**2)`` the outer names
are functions and the inner ones columns. Names are bound once, when the model
is fitted, so prediction never falls back on a caller's variable.
"""

import ast
import builtins
import copy
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import FormulaError, HmodelsError, nearest
from hmodels._types import Array
from hmodels.formula.counted import memorize
from hmodels.formula.functions import FUNCTIONS
from hmodels.formula.spelling import DOT
from hmodels.formula.syntax import names, syntax_tree
from hmodels.table.cells import Column, Table
from hmodels.table.frames import Header
from hmodels.table.kinds import Kind

_RESERVED = ("C", "I", "Q", "np")
_LIBRARIES = ("math", "cmath", "numpy", "patsy", "sklearn", "scipy", "sympy")


@dataclass(frozen=True)
class Module:
    """A module, held by name so that it can be copied and saved."""

    name: str


@dataclass
class Expression:
    """Code, with everything but the data that evaluating it needs."""

    code: str
    columns: dict[str, str] = field(default_factory=dict)  # name in code -> column
    bound: dict[str, Any] = field(default_factory=dict)  # the caller's names
    states: list[dict[str, Any]] = field(default_factory=list)  # stateful transforms
    kinds: dict[str, Kind] | None = None  # by column; None in older fits
    rowwise: bool = True  # does a row's value depend on that row alone?
    witness: tuple[Table, Array] | None = None  # a few training rows, and their values

    def evaluate(
        self, table: Table, *, learn: bool = False, counts: Array | None = None
    ) -> Any:
        """The value on a table; ``learn`` sets knots, means and the like from it."""
        if self.code in self.columns:
            return table[self.columns[self.code]]
        states = iter(self.states)

        def call(function: Any, *args: Any, **kwargs: Any) -> Any:
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is None:
                return function(*args, **kwargs)
            transform = kind()
            if learn:
                memorize(transform, args, kwargs, counts)
                vars(transform).update(_portable(vars(transform)))
                self.states.append(vars(transform))
            else:
                vars(transform).update(next(states))
            return transform.transform(*args, **kwargs)

        def look_up(name: str, role: str) -> Any:
            if role != "function" and name in self.columns:
                return _series(table[self.columns[name]], role)
            if name not in self.bound:
                return FUNCTIONS.get(name) or getattr(builtins, name)
            value = self.bound[name]
            is_module = isinstance(value, Module)
            return importlib.import_module(value.name) if is_module else value

        try:
            with np.errstate(all="ignore"):  # the caller reports non-finite values
                return eval(_compile(self.code), {"_call": call, "_name": look_up})
        except HmodelsError:
            raise
        except Exception as error:
            kinds = ", ".join(
                f"{name} holds {'labels' if _is_text(table[name]) else 'numbers'}"
                for name in self.columns.values()
            )
            raise FormulaError(
                f"{self.code} cannot be evaluated: {error}. Check its arguments "
                f"({kinds})."
            ) from None


def _portable(state: dict[str, Any]) -> dict[str, Any]:
    """patsy's sums in extended precision, as the float64 that every machine reads."""
    wide = (k for k, v in state.items() if getattr(v, "dtype", None) == np.longdouble)
    return {key: np.asarray(state[key], dtype=float) for key in wide}


def _is_text(values: Column) -> bool:
    return isinstance(values, pd.Categorical)


def _series(values: Column, role: str) -> pd.Series:
    if _is_text(values) and role != "factor" and not values.ordered:
        values = np.asarray(values)  # text should act as text, and map to numbers
    # Integers overflow in powers, but a factor's labels should stay whole numbers.
    if values.dtype.kind == "i" and role not in ("factor", "labels"):
        values = values.astype(float)
    return pd.Series(values, copy=True)


@lru_cache(maxsize=4096)
def _compile(code: str) -> CodeType:
    """The code with every name and call passed through ``_name`` and ``_call``."""
    tree = ast.parse(code, mode="eval").body
    found = {node: (name, role) for node, name, role in names(tree)}

    def helper(name: str, *args: ast.expr, keywords: Any = ()) -> ast.Call:
        return ast.Call(ast.Name(name, ast.Load()), list(args), list(keywords))

    class Route(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if node in found:
                return helper("_name", *map(ast.Constant, found[node]))
            self.generic_visit(node)
            if isinstance(node, ast.Call):
                return helper("_call", node.func, *node.args, keywords=node.keywords)
            return node

    routed = ast.Expression(Route().visit(tree))  # type: ignore[arg-type]
    return compile(ast.fix_missing_locations(routed), "<formula>", "eval")


def bind(
    code: str,
    header: Header,
    scope: Mapping[str, Any],
    adopt: Callable[[str, Any], bool],
) -> Expression:
    """Decide what each name means: a column, the caller's, or a built-in.

    ``adopt`` is offered the caller's values, and says if it takes one as a column.
    """
    expression = Expression(code)
    for _, name, role in names(syntax_tree(code)):
        column = None if role == "function" else header.find(name)
        if column is not None:
            expression.columns[name] = column
        elif (
            role not in ("function", "setting", "table")
            and name in scope
            and adopt(name, scope[name])
        ):
            expression.columns[name] = name
        elif name in scope and _is_callers(name, scope[name], role):
            expression.bound[name] = as_bound(scope[name])
        elif name == DOT:
            raise FormulaError(
                "A dot stands for whole terms, and not inside a function."
            )
        elif role == "function" and not (name in FUNCTIONS or hasattr(builtins, name)):
            raise FormulaError(
                f"{code} calls {name!r}, which is not defined. Define or import it "
                f"before the fit, or pass it in namespace=. {nearest(name, FUNCTIONS)}"
            )
        elif role != "function" and name not in ("pd", "int", "float", "str"):
            raise FormulaError(header.absence(name))
    if not expression.columns:
        found = [
            name for _, name, role in names(syntax_tree(code)) if role != "function"
        ]
        cause = header.absence(found[0]) if found else "Remove it."
        raise FormulaError(f"{code} uses no column of the data. {cause}")
    return expression


def _is_callers(name: str, value: Any, role: str) -> bool:
    """Whether the caller's object is meant, where a built-in may have its name."""
    if role != "function":
        return True
    if name in _RESERVED or not callable(value):
        return False
    kind = getattr(value, "__patsy_stateful_transform__", value)
    home = getattr(kind, "__module__", None) or type(value).__module__
    renamed = isinstance(value, np.ufunc) and value.__name__ != name
    return renamed or name not in FUNCTIONS or home.split(".")[0] not in _LIBRARIES


def as_bound(value: Any) -> Any:
    if isinstance(value, ModuleType):
        return Module(value.__name__)
    return (
        copy.deepcopy(value) if isinstance(value, list | dict | np.ndarray) else value
    )
