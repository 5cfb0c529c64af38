"""Find lme4's random terms, such as ``(1 + x | g)``, in the text of a formula."""

import ast
from typing import NamedTuple

from hmodels._errors import FormulaError
from hmodels.formula.expansion import Factors, expand, parse
from hmodels.formula.spelling import DOT, tokens, translate
from hmodels.formula.syntax import called, column_name
from hmodels.table.frames import Header


class Bar(NamedTuple):
    """The terms whose coefficients vary over the levels of some crossed factors."""

    terms: list[Factors]  # () is the intercept
    factors: Factors
    is_correlated: bool


def without_bars(formula: str, header: Header) -> tuple[str, dict[str, list[Bar]]]:
    """Return the formula with a name for each random term, and their meanings."""
    opened: list[tuple[int, bool]] = []  # each bracket's place; and is it in a call?
    marks: dict[int, tuple[int, int]] = {}
    found: dict[str, list[Bar]] = {}
    text, done, before = "", 0, ""
    for token, _ in tokens(formula):
        sign = token.group()
        if sign in ("(", "[", "{"):
            is_inner = sign != "(" or before == "name" or bool(opened and opened[-1][1])
            opened.append((token.start(), is_inner))
        elif sign in ("|", "||") and opened and not opened[-1][1]:
            marks.setdefault(opened[-1][0], token.span())
        elif sign in (")", "]", "}") and opened and (start := opened.pop()[0]) in marks:
            first, last = marks[start]
            sides = formula[start + 1 : first], formula[last : token.start()]
            if start >= done and not _means_or(*sides, header):
                name = f"_random_term_{len(found)}_"
                found[name] = _bars(*sides, last - first == 1, header)
                text, done = text + formula[done:start] + name, token.end()
        before = before if sign.isspace() else token.lastgroup or ""
    return text + formula[done:], found


def _means_or(left: str, right: str, header: Header) -> bool:
    """Say whether the operands beside a bar can both be true or false."""

    def may_be_flag(text: str, is_last: bool) -> bool:
        try:
            node = ast.parse(translate(text, header).strip(), mode="eval").body
        except SyntaxError:
            return False
        while isinstance(node, ast.BinOp):
            node = node.right if is_last else node.left
        if (column := header.find(column_name(node) or "")) is not None:
            return header.cells(column).kind.name == "boolean"
        return not isinstance(node, ast.Constant) and called(node) not in (
            "C",
            "factor",
        )

    return may_be_flag(left, True) and may_be_flag(right, False)


def _bars(left: str, right: str, is_correlated: bool, header: Header) -> list[Bar]:
    written = f"({left}|{right})"
    if not (left.strip() and right.strip()) or "|" in right:
        raise FormulaError(
            f"{written} cannot be read. Write (1|g) for a random intercept, (1|a/b) "
            "for nested groups, or (1 + x|g) for a slope."
        )
    effects, groups = (
        expand(parse(translate(side, header))[1], lambda: [DOT])
        for side in (left, right)
    )
    terms = [()] * (effects.intercept is not False) + list(effects.terms.values())
    if not (terms and groups.terms) or (DOT,) in (*terms, *groups.terms.values()):
        raise FormulaError(
            f"{written} must name what varies, such as 1 or x, to the left of the bar, "
            "and the column of groups to the right."
        )
    return [Bar(terms, factors, is_correlated) for factors in groups.terms.values()]


def set_bars_apart(
    terms: list[Factors], found: dict[str, list[Bar]]
) -> tuple[list[Factors], list[Bar]]:
    """Return the fixed terms, and the random ones."""
    if any(len(term) > 1 and not found.keys().isdisjoint(term) for term in terms):
        raise FormulaError(
            "A random term cannot be part of an interaction. Add it on its own, as in "
            "'y ~ (a + b)**2 + (1|g)'; (1 + a|g) lets the effect of a vary by group."
        )
    bars = [bar for term in terms for bar in found.get(term[0], [])]
    return [term for term in terms if term[0] not in found], bars
