"""Parse the Python code of one factor, and say what role each name has in it.

Python parses ``a + b + c`` as ``(a + b) + c``, so a long sum is a deep tree. Nothing
here recurses along such a chain; other nesting is limited when the code is parsed.
"""

import ast
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from hmodels._errors import FormulaError, LimitError
from hmodels._limits import MAX_NESTING, MAX_OPERANDS, check_limit
from hmodels.formula.functions import FUNCTIONS

_CHAINS = (
    (ast.Add, ast.Sub),
    (ast.Mult, ast.Div, ast.FloorDiv, ast.Mod),
    (ast.BitAnd,),
    (ast.BitOr,),
)
_LOOK_UPS = ("map", "isin", "replace", "rename_categories", "set_categories")
_CONVERTERS = ("to_datetime", "to_timedelta", "to_numeric")
_SIMPLIFY = "Compute it as a column of the data first."


def shortened(code: str) -> str:
    return code if len(code) <= 80 else f"{code[:50]} ... {code[-20:]}"


def check_nesting(code: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise LimitError(
            f"{shortened(code)} is nested more than {MAX_NESTING} deep, which is the "
            "limit. Remove brackets, or compute a part as a column of the data first."
        )


def continues_chain(node: ast.AST) -> bool:
    """Whether the node and its left operand read as one run, such as a + b - c."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.left, ast.BinOp)):
        return False
    inner = node.left.op
    return any(isinstance(node.op, ops) and isinstance(inner, ops) for ops in _CHAINS)


@lru_cache(maxsize=4096)
def syntax_tree(code: str) -> ast.expr:
    """The parsed code, which is shared and must not be changed."""
    try:
        tree = ast.parse(code, mode="eval").body
    except (RecursionError, MemoryError):  # as Python's parser reports depth
        raise LimitError(
            f"{shortened(code)} is too long to read. {_SIMPLIFY}"
        ) from None
    except (SyntaxError, ValueError):
        raise FormulaError(
            f"{shortened(code)!r} cannot be read as a term. Join terms with + or :, "
            "and put backticks around a column name that holds spaces or symbols."
        ) from None
    places: list[tuple[ast.AST, int, int]] = [(tree, 0, 2)]
    for node, depth, operands in places:
        for child in ast.iter_child_nodes(node):
            chained = child is getattr(node, "left", None) and continues_chain(node)
            place = (depth, operands + 1) if chained else (depth + 1, 2)
            places.append((child, *place))
    check_nesting(code, max(depth for _, depth, _ in places))
    longest = max(operands for *_, operands in places)
    what = f"{shortened(code)} has {{}} operands in a row"
    check_limit(longest, MAX_OPERANDS, what, _SIMPLIFY)
    return tree


def rebuild(root: ast.expr, change: Callable[[ast.AST, ast.AST], ast.AST]) -> ast.expr:
    """Copy a tree from the leaves up, with ``change(node, copy)`` for each node."""
    built: dict[ast.AST, ast.AST] = {}

    def swap(part: object) -> object:
        if isinstance(part, list):
            return [swap(item) for item in part]
        return built[part] if isinstance(part, ast.AST) else part

    for node in reversed(list(ast.walk(root))):
        parts = {name: swap(part) for name, part in ast.iter_fields(node)}
        built[node] = change(node, type(node)(**parts))
    result = built[root]
    assert isinstance(result, ast.expr)
    return result


def unparse(root: ast.expr) -> str:
    """Do what ``ast.unparse`` does, for chains of any length."""

    def flatten(node: ast.AST, copy: ast.AST) -> ast.AST:
        if isinstance(copy, ast.BinOp) and continues_chain(node):
            copy.left = ast.Name(ast.unparse(copy.left))
        return copy

    if isinstance(root, ast.Name):
        return root.id
    return ast.unparse(rebuild(root, flatten))


def called(node: ast.AST) -> str:
    """The name of the function that a node calls, less any ``np.``."""
    if not isinstance(node, ast.Call):
        return ""
    return unparse(node.func).removeprefix("np.").removeprefix("numpy.")


def is_strata(code: str) -> bool:
    return code.startswith("strata(") and called(syntax_tree(code)) == "strata"


def column_name(node: ast.AST) -> str | None:
    """The name in ``a`` or ``Q("a")``."""
    if isinstance(node, ast.Name):
        return node.id
    if _calls(node, "Q") and isinstance(node, ast.Call) and len(node.args) == 1:
        argument = node.args[0]
        return str(argument.value) if isinstance(argument, ast.Constant) else None
    return None


def _calls(node: ast.AST, *functions: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in functions


def _role(node: ast.AST, child: ast.AST, role: str) -> str:
    """The role that a name would have as this child of the node.

    In ``C(g, Sum) + C(k > 2) + log(x) + price[x]``, g is a "factor", Sum a "setting",
    k is among "labels", log a "function", x a "value" and price a "table".
    In ``x.str[0]``, x is "text".
    """
    if isinstance(node, ast.Call):
        if child is node.func:
            return "function" if isinstance(child, ast.Name) else role
        if _calls(node, "C", "factor", "strata"):
            inside = "labels" if column_name(child) is None else "factor"
            coded = node.args if _calls(node, "strata") else node.args[:1]
            return inside if child in coded else "setting"
        if getattr(node.func, "attr", "") in _LOOK_UPS and isinstance(child, ast.Name):
            return "table"
    elif isinstance(node, ast.Attribute) and column_name(child) == "np":
        return "function"
    elif isinstance(node, ast.Subscript) and child is node.value:
        return "table"
    if role == "value" and _wants_text(node) and column_name(child) is not None:
        return "text"
    return "setting" if isinstance(child, ast.keyword) else role


def _wants_text(node: ast.AST) -> bool:
    """Whether the node takes text: ``x.str``, ``x == "1"``, ``pd.to_datetime(x)``."""
    if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
        return isinstance(getattr(node.comparators[0], "value", None), str)
    if isinstance(node, ast.Call):
        return getattr(node.func, "attr", "") in _CONVERTERS
    return getattr(node, "attr", "") == "str"


def names(root: ast.AST) -> Iterator[tuple[ast.AST, str, str]]:
    """Each node that is a name, from left to right, with the name and its role."""
    waiting = [(root, "value")]
    while waiting:
        node, role = waiting.pop()
        if isinstance(node, ast.Lambda | ast.comprehension | ast.NamedExpr):
            raise FormulaError(
                "A formula cannot define names of its own, as lambda and "
                "comprehensions do. Define a function outside the formula and call it."
            )
        name = column_name(node)
        if name is None:
            children = list(ast.iter_child_nodes(node))
            waiting += [(child, _role(node, child, role)) for child in children[::-1]]
        elif role == "setting" and name in FUNCTIONS:
            yield node, name, "function"
        else:
            yield node, name, role


@lru_cache(maxsize=4096)
def roles(code: str) -> tuple[tuple[str, str], ...]:
    """Each name in the code, with its role."""
    return tuple((name, role) for _, name, role in names(syntax_tree(code)))


@lru_cache(maxsize=4096)
def compared_with_numbers(code: str) -> frozenset[str]:
    """Return the names that are compared with a number, as k is in ``C(k == 1)``."""
    return frozenset(
        column_name(node.left) or ""
        for node in ast.walk(syntax_tree(code))
        if isinstance(node, ast.Compare)
        and type(getattr(node.comparators[0], "value", None)) in (int, float)
    )


def reads_as_text(code: str) -> bool:
    """Whether the code spells out "True" or "False", or uses a method of text."""
    return any(
        getattr(node, "value", None) in ("True", "False")
        or getattr(node, "attr", None) == "str"
        for node in ast.walk(syntax_tree(code))
    )


@lru_cache(maxsize=4096)
def factor_column(code: str) -> str | None:
    """The name in ``C(g)``, if the code is no more than that."""
    node = syntax_tree(code)
    if isinstance(node, ast.Call) and _calls(node, "C", "factor") and not node.keywords:
        return column_name(node.args[0]) if len(node.args) == 1 else None
    return None


@lru_cache(maxsize=4096)
def is_elementwise(code: str) -> bool:
    """Whether the code uses only operators, ufuncs and the formula's own functions."""

    def is_safe(node: ast.AST) -> bool:
        if isinstance(node, ast.Attribute):
            ufunc = getattr(np, node.attr, None)
            return column_name(node.value) == "np" and isinstance(ufunc, np.ufunc)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return node.func.id in FUNCTIONS
        return not isinstance(node, ast.Subscript | ast.MatMult | ast.In | ast.NotIn)

    return all(map(is_safe, ast.walk(syntax_tree(code))))
