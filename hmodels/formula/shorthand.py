"""Write out ``mixture(...)``, and the shorthand of R's rsm (Lenth 2009).

``SO(a, b)`` becomes ``(a + b + a:b + I(a**2) + I(b**2))``, and ``mixture(a, b, c)``
becomes ``(a + b + c)``, so each takes every operator that a bracket does.
"""

import ast
import itertools
from collections.abc import Callable

from hmodels._errors import FormulaError, listing
from hmodels._limits import MAX_TERMS, check_limit
from hmodels.formula.expansion import leaves, parse
from hmodels.formula.scope import Binder
from hmodels.formula.spelling import DOT, spell
from hmodels.formula.syntax import called, shortened, syntax_tree, unparse

_FEWEST = {"FO": 1, "TWI": 2, "PQ": 1, "SO": 1, "mixture": 2}  # arguments


def written_out(
    formula: str, binder: Binder, others: Callable[[], list[str]]
) -> tuple[str, list[str]]:
    """Return a translated formula without shorthand, and any mixture's columns.

    ``others`` gives the columns that a dot stands for.
    """
    components: list[str] = []
    nodes = sorted(leaves(parse(formula)[1]), key=lambda node: -node.origin.start)
    for node in nodes:
        code = node.token.extra
        name = code.partition("(")[0].strip()
        if name not in _FEWEST or binder.defines(name):
            continue
        if called(call := syntax_tree(code)) != name or not isinstance(call, ast.Call):
            continue
        codes = _arguments(code, call, others)
        if name == "mixture":
            found = [_component(argument, binder) for argument in codes]
            if components and set(found) != set(components):
                raise FormulaError(
                    f"A formula holds one mixture, but this has {listing(found)} and "
                    f"also {listing(components)}. Name all components in each call."
                )
            components, codes = found, list(map(spell, found))
        terms = " + ".join(_terms(name, codes, binder))
        formula = f"{formula[: node.origin.start]}({terms}){formula[node.origin.end :]}"
    return formula, components


def _arguments(code: str, call: ast.Call, others: Callable[[], list[str]]) -> list[str]:
    name, codes = called(call), list[str]()
    for argument in call.args:
        own = unparse(argument)
        codes += map(spell, others()) if own == DOT else [own]
    kinds = ast.Name, ast.Call, ast.Attribute, ast.Subscript
    is_plain = all(isinstance(argument, kinds) for argument in call.args)
    if call.keywords or not is_plain or not _FEWEST[name] <= len(codes):
        raise FormulaError(
            f"{shortened(code)} cannot be read. {name}() takes {_FEWEST[name]} or more "
            f"variables with commas between them, as in {name}(a, b, c)."
        )
    if len(set(codes)) < len(codes):
        raise FormulaError(f"{shortened(code)} names a variable twice. Name it once.")
    return codes


def _component(code: str, binder: Binder) -> str:
    column = binder(code).column
    if column is None:
        raise FormulaError(
            f"A mixture's components are plain columns, and {code} is not. Compute it "
            "as a column of the data first."
        )
    return column


def _terms(name: str, codes: list[str], binder: Binder) -> list[str]:
    terms = list(codes) if name in ("FO", "SO", "mixture") else []
    if name in ("TWI", "SO"):
        pairs = len(codes) * (len(codes) - 1) // 2
        check_limit(
            pairs, MAX_TERMS, f"{name}() has {{}} terms", "Use fewer variables."
        )
        terms += map(":".join, itertools.combinations(codes, 2))
    if name in ("PQ", "SO"):
        terms += [f"I({code}**2)" for code in codes if not _has_levels(code, binder)]
    if not terms:
        raise FormulaError(f"PQ() gives squares, and {listing(codes)} is not a number.")
    return terms


def _has_levels(code: str, binder: Binder) -> bool:
    if (column := binder(code).column) is None:
        return called(syntax_tree(code)) in ("C", "factor")
    return binder.header.cells(column).kind.name not in ("number", "integer")
