"""Compile code so that every name, call and operator passes through a helper.

``log(a) + 1`` becomes ``_chain(_call(_name("log"), _name("a")), "Add", (1,))``.
"""

import ast
from functools import lru_cache
from types import CodeType

from hmodels.formula.operations import OPERATORS
from hmodels.formula.syntax import names, rebuild, syntax_tree


@lru_cache(maxsize=4096)
def routed(code: str) -> CodeType:
    tree = syntax_tree(code)
    found = {node: (name, role) for node, name, role in names(tree)}

    def route(node: ast.AST, new: ast.AST) -> ast.AST:
        if node in found:
            return _helper("_name", *map(ast.Constant, found[node]))
        if isinstance(new, ast.Call):
            return ast.Call(_helper("_call").func, [new.func, *new.args], new.keywords)
        if isinstance(new, ast.BinOp):
            return _step(new.left, new.op, new.right)
        if isinstance(new, ast.UnaryOp) and not isinstance(new.op, ast.Not):
            return _step(new.operand, new.op)
        if isinstance(new, ast.Compare) and len(new.ops) == 1:
            known = type(new.ops[0]).__name__ in OPERATORS
            return _step(new.left, new.ops[0], *new.comparators) if known else new
        if isinstance(new, ast.Subscript):
            sliced = isinstance(new.slice, ast.Slice | ast.Tuple)
            return new if sliced else _step(new.value, new, new.slice)
        return new

    whole = ast.Expression(rebuild(tree, route))
    for node in ast.walk(whole):
        if isinstance(node, ast.expr | ast.keyword):
            node.lineno, node.col_offset = 1, 0
    return compile(whole, "<formula>", "eval")


def _helper(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


def _step(first: ast.expr, operator: ast.AST, *others: ast.expr) -> ast.Call:
    """One more step of the chain that ``first`` is or starts: sums stay flat."""
    if not (isinstance(first, ast.Call) and getattr(first.func, "id", "") == "_chain"):
        first = _helper("_chain", first)
    operands = ast.Tuple(list(others), ast.Load())
    first.args += [ast.Constant(type(operator).__name__), operands]
    return first
