"""Rewrite R's spellings, and column names that Python cannot read, for patsy.

With the columns y, a, lambda and "flow rate"::

    y ~ .^2 + log(`flow rate`)

becomes::

    y ~ .**2 + log(Q('flow rate'))

where the dot is then replaced by a placeholder for the other columns.
"""

import keyword
import re
from collections.abc import Container

from hmodels._errors import FormulaError

DOT = "_all_other_columns_"

_TOKEN = re.compile(
    r"""
      (?P<string> "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' )
    | `(?P<quoted> [^`]* )`
    | (?P<name> [^\W\d]\w* (?:\.\w*)* )
    | (?P<number> (?:\d+\.?\d*|\.\d+) (?:[eE][-+]?\d+)? )
    | (?P<other> . )
    """,
    re.VERBOSE | re.DOTALL,
)
_R_CONSTANTS = {"TRUE": "True", "FALSE": "False"}


def spell(column: str) -> str:
    """The code that refers to a column."""
    plain = column.isidentifier() and not keyword.iskeyword(column)
    return column if plain else f"Q({column!r})"


def translate(formula: str, columns: Container[str]) -> str:
    """The formula in patsy's language."""

    def replace(token: re.Match[str]) -> str:
        text = token.group()
        before, after = formula[: token.start()], formula[token.end() :]
        if token.lastgroup == "quoted":
            return spell(token.group("quoted"))
        if token.lastgroup == "name":
            if text in columns and not after.lstrip().startswith("("):
                return spell(text)
            return _R_CONSTANTS.get(text, text)
        if text == "." and not before.endswith((")", "]")):
            return DOT
        if text in "`'\"":
            raise FormulaError(
                f"The formula opens a quote, {text}, and never closes it."
            )
        return {"^": "**", "\n": " ", "\r": " "}.get(text, text)

    return _TOKEN.sub(replace, formula)
