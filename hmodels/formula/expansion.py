"""Expand a formula into its terms.

patsy parses the formula. Its own expansion recurses once per summand, takes
quadratic time and cannot say how large the result will be, so the operators are
applied here, with patsy's meaning and in patsy's order. A term is a tuple of
factor codes: ``(a + b)**2`` gives ``("a",), ("b",), ("a", "b")``.
"""

import itertools
import math
import tokenize
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import patsy
from patsy.parse_formula import ParseNode, parse_formula

from hmodels._errors import FormulaError, FormulaWarning, warn
from hmodels._limits import MAX_TERMS, check_limit
from hmodels.formula.spelling import DOT
from hmodels.formula.syntax import shortened, syntax_tree

Factors = tuple[str, ...]


@dataclass
class Sum:
    """Distinct terms in order. ``intercept`` is None until the formula says."""

    terms: dict[frozenset[str], Factors] = field(default_factory=dict)
    intercept: bool | None = None

    def add(self, terms: Iterable[Factors]) -> "Sum":
        for term in terms:
            self.terms.setdefault(frozenset(term), term)
            if len(self.terms) > MAX_TERMS:
                _check_count(len(self.terms), "at least ")
        return self


@lru_cache(maxsize=64)
def parse(formula: str) -> tuple[ParseNode | None, ParseNode]:
    """The parse trees of the response, if there is one, and of the terms."""
    try:
        tree = parse_formula(formula)
    except patsy.PatsyError as error:
        raise FormulaError(f"The formula cannot be read: {error}") from None
    except (SyntaxError, tokenize.TokenError, AssertionError):
        raise FormulaError(
            f"The formula {shortened(formula)!r} cannot be read. Check its brackets, "
            "and put backticks around a column name that holds spaces or symbols."
        ) from None
    return (tree.args[0] if len(tree.args) == 2 else None), tree.args[-1]


def leaves(tree: ParseNode) -> list[ParseNode]:
    """Return the node of every factor in a parse tree."""
    nodes = [tree]
    for node in nodes:
        nodes += node.args
    return [node for node in nodes if node.type == "PYTHON_EXPR"]


def written(tree: ParseNode) -> list[str]:
    """Return the code of every factor in a parse tree."""
    return [node.token.extra for node in leaves(tree)]


def expand(tree: ParseNode, others: Callable[[], list[str]] = list) -> Sum:
    """The terms of one side of a formula. ``others`` gives what a dot stands for."""
    # Walk down the left spine with a loop, so that long sums need no recursion.
    spine = []
    while len(tree.args) == 2 or tree.type == "+":
        spine += [tree] * (len(tree.args) == 2)
        tree = tree.args[0]
    result = _leaf(tree, others)
    for node in reversed(spine):
        if node.type == "**":
            result = _power(result, node)
        else:
            result = _combine(node, result, expand(node.args[1], others))
    return result


@lru_cache(maxsize=4096)
def _normal(code: str) -> str:
    """Return the code as patsy spaces it, which is the factor's name."""
    if code.isidentifier():
        return code
    syntax_tree(code)  # refuses what is not Python
    return str(patsy.EvalFactor(code).name())


def _fail(message: str, node: ParseNode) -> FormulaError:
    return FormulaError(f"{message}\n{node.origin.caretize(indent=4)}")


def _check_count(terms: int, qualifier: str = "") -> None:
    check_limit(
        terms,
        MAX_TERMS,
        f"The formula expands to {qualifier}{{}} terms",
        "Lower the order of the interactions, or use fewer variables.",
    )


def _leaf(node: ParseNode, others: Callable[[], list[str]]) -> Sum:
    if node.type == "PYTHON_EXPR":
        code = _normal(node.token.extra)
        return Sum().add([(name,) for name in others()] if code == DOT else [(code,)])
    if node.type in ("ZERO", "ONE"):
        return Sum(intercept=node.type == "ONE")
    if node.type == "-" and node.args[0].type in ("ZERO", "ONE"):
        return Sum(intercept=node.args[0].type == "ZERO")
    raise _fail("This is not a term. Put arithmetic inside I(...).", node)


def _combine(node: ParseNode, left: Sum, right: Sum) -> Sum:
    if node.type == "+":
        if right.intercept is not None:
            left.intercept = right.intercept
        return left.add(right.terms.values())
    if node.type == "-":
        if right.intercept is not None and (right.intercept or not right.terms):
            left.intercept = not right.intercept
        removed = [left.terms.pop(term, None) for term in right.terms]
        if removed and not any(removed):
            name = ":".join(next(iter(right.terms.values())))
            warn(
                f"The formula subtracts {name}, which is not among the terms before "
                "it, so nothing is removed. Check its spelling.",
                FormulaWarning,
            )
        return left
    if node.type == "~":
        raise _fail("A formula has one ~.", node)
    if left.intercept or right.intercept:
        raise _fail("The intercept cannot interact with a term.", node)
    first, second = list(left.terms.values()), list(right.terms.values())
    if len(first) == 1 and first == second:
        _warn_of_bare_power(first[0], 2)
    if node.type == "/":
        return Sum().add(first).add(_products([sum(first, ())], second))
    lower = first + second if node.type == "*" else []
    return Sum().add(lower).add(_products(first, second))


def _products(left: list[Factors], right: list[Factors]) -> Iterable[Factors]:
    if _disjoint(left + right):
        _check_count(len(left) * len(right))
    return (tuple(dict.fromkeys(one + two)) for one in left for two in right)


def _disjoint(terms: list[Factors]) -> bool:
    return len(set(itertools.chain(*terms))) == sum(map(len, terms))


def _power(base: Sum, node: ParseNode) -> Sum:
    text = node.args[1].token.extra if node.args[1].token else None
    if base.intercept or not str(text).isdigit() or int(str(text)) < 1:
        raise _fail(
            "** takes terms on its left and a whole number on its right. "
            "Put arithmetic inside I(...).",
            node,
        )
    terms, order = list(base.terms.values()), int(str(text))
    if len(terms) == 1 and order > 1:
        _warn_of_bare_power(terms[0], order)
    sizes = range(2, min(order, len(terms)) + 1)
    alone = [term for term in terms if len(term) == 1]
    _check_count(
        len(terms) + sum(math.comb(len(alone), size) for size in sizes),
        "" if len(alone) == len(terms) else "at least ",
    )
    result = Sum().add(terms)
    for size in sizes:
        if _disjoint(terms):
            result.add(sum(group, ()) for group in itertools.combinations(terms, size))
        else:
            result.add(_products(terms, list(result.terms.values())))
    return result


def _warn_of_bare_power(term: Factors, order: int) -> None:
    name = "*".join(term)
    base = name if len(term) == 1 else f"({name})"
    warn(
        f"In a formula, a power of {name} or its product with itself is just {name}. "
        f"Write I({base}**{order}) for the power.",
        FormulaWarning,
    )
