"""Decide what each name in the code of a factor means.

patsy looks every name up in the data first, so a column named C hides the
function C. Here a name's place decides: in ``C(C) + I(I**2)`` the outer names
are functions and the inner ones columns.
"""

import ast
import builtins
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hmodels._errors import FormulaError
from hmodels.formula import hints
from hmodels.formula.expression import Expression, as_bound
from hmodels.formula.functions import FUNCTIONS
from hmodels.formula.spelling import DOT
from hmodels.formula.syntax import column_name, roles, syntax_tree
from hmodels.table.frames import Header
from hmodels.table.observations import per_row

_RESERVED = ("C", "I", "Q", "np")
_LIBRARIES = ("math", "cmath", "numpy", "patsy", "sklearn", "scipy", "sympy")
_BUILT_IN = ("pd", "int", "float", "str", "bool", "object")
_SEQUENCES = list | tuple | range | np.ndarray | pd.Series | pd.Index | pd.Categorical


class Binder:
    """Binds code to a table, which gains a column for each array of the caller's."""

    def __init__(self, header: Header, scope: Mapping[str, object]) -> None:
        self.header, self._scope = header, scope

    def __call__(self, code: str) -> Expression:
        expression = Expression(code)
        found = roles(code)
        for name, role in found:
            self._bind(expression, name, role)
        if not expression.columns:
            values = [name for name, role in found if role != "function"]
            cause = self.header.absence(values[0]) if values else "Remove it."
            raise FormulaError(f"{code} uses no column of the data. {cause}")
        columns = expression.columns.values()
        expression.kinds = {name: self.header.cells(name).kind for name in columns}
        return expression

    def _bind(self, expression: Expression, name: str, role: str) -> None:
        column = None if role == "function" else self.header.find(name)
        if column is not None:
            expression.columns[name] = column
        elif role in ("value", "factor", "labels", "text") and self._adopt(name):
            expression.columns[name] = name
        elif name in self._scope and _is_callers(name, self._scope[name], role):
            if name not in expression.bound:
                expression.bound[name] = as_bound(self._scope[name])
        elif name == DOT:
            raise FormulaError(
                "A dot stands for whole terms, and not inside a function."
            )
        elif role == "function" and not (name in FUNCTIONS or hasattr(builtins, name)):
            raise FormulaError(
                f"{expression.code} calls {name!r}, which is not defined. "
                + hints.undefined(name)
            )
        elif role == "setting" and name in ("T", "F"):
            raise FormulaError(f"In {expression.code}, write True or False for {name}.")
        elif role != "function" and name not in _BUILT_IN:
            raise FormulaError(self.header.absence(name))

    def defines(self, function: str) -> bool:
        """Say whether the caller has a function of this name."""
        return _is_callers(function, self._scope.get(function), "function")

    def _adopt(self, name: str) -> bool:
        """Take a variable of the caller's as a column, if it has a value per row."""
        value = self._scope.get(name)
        if not (isinstance(value, _SEQUENCES) or hasattr(value, "null_count")):
            return False
        if getattr(value, "ndim", 1) != 1 or len(value) != len(self.header.frame):  # type: ignore[arg-type]
            return False
        if isinstance(value, list | tuple) and any(map(np.ndim, value[:1])):
            return False
        self.header.add(name, per_row(name, value, self.header))
        return True

    def refuse_bar(self, code: str) -> None:
        """A bare ``a | g`` is a random effect, unless both sides are true or false."""
        node = syntax_tree(code)
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
            if not (self._may_be_flag(node.left) and self._may_be_flag(node.right)):
                raise FormulaError(f"The formula holds {code}. {hints.RANDOM_EFFECTS}")
            node = node.left

    def _may_be_flag(self, node: ast.expr) -> bool:
        if (column := self.header.find(column_name(node) or "")) is not None:
            return self.header.cells(column).kind.name == "boolean"
        return not isinstance(node, ast.Constant)


def _is_callers(name: str, value: object, role: str) -> bool:
    """Whether the caller's object is meant, where a built-in may have its name."""
    if role != "function":
        return True
    if name in _RESERVED or not callable(value):
        return False
    kind = getattr(value, "__patsy_stateful_transform__", value)
    home = getattr(kind, "__module__", None) or type(value).__module__
    renamed = isinstance(value, np.ufunc) and value.__name__ != name
    return renamed or name not in FUNCTIONS or home.split(".")[0] not in _LIBRARIES
