"""Rewrite R's spellings, and column names that Python cannot read, for patsy.

With the columns y, a, lambda and "flow rate"::

    y ~ .^2 + log(`flow rate`)

becomes::

    y ~ .**2 + log(Q('flow rate'))

where the dot is then replaced by a placeholder for the other columns.
"""

import keyword
import re
from collections.abc import Container, Iterator

from hmodels._errors import FormulaError
from hmodels.formula.hints import r_function, r_operator_error
from hmodels.formula.syntax import check_nesting

DOT = "_all_other_columns_"

_TOKEN = re.compile(
    r"""
      (?P<string> "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' )
    | `(?P<quoted> [^`]* )`
    | (?P<name> [^\W\d]\w* (?:\.\w*)* )
    | (?P<number> (?:\d+\.?\d*|\.\d+) (?:[eE][-+]?\d+)? )
    | (?P<r> %in% | %% | %/% | %\*% | \|\| | && | \$ | !(?!=)
           | (?<=\w)::(?=[^\W\d][\w.]*\() )
    | (?P<other> . )
    """,
    re.VERBOSE | re.DOTALL,
)
_CALL = re.compile(r"\s*\(")
_R_CONSTANTS = {"TRUE": "True", "FALSE": "False"}


def spell(column: str) -> str:
    """The code that refers to a column."""
    plain = column.isidentifier() and not keyword.iskeyword(column)
    return column if plain and column != "Intercept" else f"Q({column!r})"


def tokens(formula: str) -> Iterator[tuple[re.Match[str], int]]:
    """Each token, with the number of brackets that are open after it."""
    depth = 0
    for token in _TOKEN.finditer(formula):
        if token.lastgroup == "other":
            depth += (token.group() in "([{") - (token.group() in ")]}")
            check_nesting(formula, depth)
        yield token, depth


def split_formula(formula: str) -> tuple[str | None, str]:
    """The text left of the formula's own ~, if it has one, and the text right of it.

    A ~ inside brackets, quotes or backticks is not the formula's.
    """
    for token, depth in tokens(formula):
        if token.group() == "~" and not depth:
            return formula[: token.start()], formula[token.end() :]
    return None, formula


def translate(formula: str, columns: Container[str]) -> str:
    """Rewrite the formula in patsy's language."""
    return "".join(_translated(token, columns) for token, _ in tokens(formula))


def _translated(token: re.Match[str], columns: Container[str]) -> str:
    text, formula = token.group(), token.string
    if token.lastgroup == "quoted":
        return spell(token.group("quoted"))
    if token.lastgroup == "name":
        if not _CALL.match(formula, token.end()):
            return spell(text) if text in columns else _R_CONSTANTS.get(text, text)
        return r_function(text)
    if token.lastgroup == "r":
        raise r_operator_error(text)
    if text == "." and not formula.endswith((")", "]"), 0, token.start()):
        return DOT
    if text in ("`", "'", '"'):
        raise FormulaError(f"The formula opens a quote, {text}, and never closes it.")
    return {"^": "**", "\n": " ", "\r": " "}.get(text, text)
