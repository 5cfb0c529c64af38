"""Read linear constraints, written with the names that the summary prints.

A name may hold any operator, as ``I(a ** 2)`` and ``g[T.low - mid]`` do, so names
are cut out first, and patsy does the algebra on stand-ins for them.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy

from hmodels._errors import ArgumentError, listing, nearest, quoted
from hmodels._types import Array
from hmodels.design.columns import Design

ConstraintsLike: TypeAlias = (
    str | Mapping[str, float] | Sequence[object] | Array | pd.DataFrame
)

_OPERATORS = "+-*/=,()"
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?=\s*([-+*/=,)]|$))")
_BOUNDARY = re.compile(r"\s*([-+*/=,)]|$)")


@dataclass(frozen=True)
class Constraints:
    """``matrix @ coefficients = values``, over the selected terms' columns."""

    matrix: Array
    values: Array

    def labels(self, names: Sequence[str]) -> list[str]:
        return [_label(row, v, names) for row, v in zip(self.matrix, self.values)]


def read_constraints(
    given: ConstraintsLike, design: Design, columns: Array
) -> Constraints:
    """Text, a list of texts, ``{name: value}``, a matrix R, or a pair (R, q)."""
    if isinstance(given, Mapping):
        places = [_column(str(name), design) for name in given]
        matrix = 1.0 * np.equal.outer(places, np.arange(len(design.names)))
        values = _numbers(list(given.values()))
    elif isinstance(given, str):
        matrix, values = _from_text([given], design)
    elif isinstance(given, list | tuple) and all(isinstance(t, str) for t in given):
        matrix, values = _from_text([str(text) for text in given], design)
    else:
        matrix, values = _from_numbers(given, design, columns)
    if not len(matrix) or not matrix.any(axis=1).all():
        raise ArgumentError("Each constraint must hold a coefficient, as in 'a = b'.")
    if len(absent := np.setdiff1d(np.flatnonzero(matrix.any(axis=0)), columns)):
        terms = dict.fromkeys(design.graph.names[t] for t in design.term_of[absent])
        raise ArgumentError(
            f"{listing(terms)} was not selected, so the refit has no estimate to test. "
            f"Fit again with keep=[{quoted(terms)}]."
        )
    return Constraints(matrix[:, columns], values)


def _from_text(texts: list[str], design: Design) -> tuple[Array, Array]:
    places: dict[str, int] = {}
    codes = [_with_stand_ins(text, design, places) for text in texts]
    if not places:
        return np.zeros((0, len(design.names))), np.zeros(0)
    try:
        found = patsy.DesignInfo(list(places)).linear_constraint(codes)
    except (patsy.PatsyError, ValueError):
        raise ArgumentError(
            f"{quoted(texts)} cannot be read as linear constraints. Write sums of "
            "coefficients times numbers, as in 'a + 2 * b = 1, c = 0'."
        ) from None
    matrix = np.zeros((len(found.coefs), len(design.names)))
    matrix[:, list(places.values())] = found.coefs
    return _numbers(matrix), _numbers(found.constants[:, 0])


def _with_stand_ins(text: str, design: Design, places: dict[str, int]) -> str:
    printed = sorted((n for n in design.names if n in text), key=len, reverse=True)
    tokens = []
    while text := text.lstrip():
        whole = (n for n in printed if text.startswith(n))
        name = next((n for n in whole if _BOUNDARY.match(text, len(n))), "")
        if not name and (text[0] in _OPERATORS or _NUMBER.match(text)):
            number = _NUMBER.match(text)
            tokens.append(number.group() if number else text[0])
            text = text[len(tokens[-1]) :]
            continue
        name = name or _operand(text)
        column = _column(name.strip(), design)
        tokens.append(f"c{column}_")
        places[tokens[-1]], text = column, text[len(name) :]
    return " ".join(tokens)


def _operand(text: str) -> str:
    """The text up to the first operator outside brackets and quotes."""
    closers: list[str] = []
    for i, char in enumerate(text):
        inside = closers[-1] if closers else ""
        if char == inside:
            closers.pop()
        elif inside and inside in "]'\"`":  # a level or a quotation may hold anything
            closers += ["]"] * (char == "[" and inside == "]")
        elif char in "(['\"`":
            closers.append({"(": ")", "[": "]"}.get(char, char))
        elif not inside and char in _OPERATORS:
            return text[:i]
    return text


def _column(name: str, design: Design) -> int:
    column = design.find_column(name)
    try:
        own = design.own_columns(design.graph.find(name, ""))
    except ArgumentError:
        if column is not None:
            return column
        raise ArgumentError(
            f"There is no coefficient {name!r}. {nearest(name, design.names)}"
        ) from None
    if design.penalty[own].any():
        raise ArgumentError(
            f"{name} is curved, so no one coefficient is its effect. Test the whole "
            "term with wald_test_terms(), or its slope with marginal_effects()."
        )
    if column is None and len(own) > 1:
        raise ArgumentError(
            f"{name} has {len(own)} coefficients: "
            f"{listing(design.names[i] for i in own)}. Name one, or test them together "
            "with wald_test_terms()."
        )
    return int(own[0]) if column is None else column


def _from_numbers(given: object, design: Design, columns: Array) -> tuple[Array, Array]:
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    left, right = given if isinstance(given, tuple) and is_pair else (given, 0.0)
    rows, values = np.atleast_2d(_numbers(left)), _numbers(right).ravel()
    shown = design.shown.to_numpy()
    places, size = (used := shown[np.isin(shown, columns)]), len(shown)
    if isinstance(left, pd.DataFrame | pd.Series) and left.axes[-1].dtype.kind != "i":
        places = np.array([_column(str(name), design) for name in left.axes[-1]], int)
    elif rows.shape[-1] == size:
        places = shown
    if rows.shape[1:] != (len(places),) or len(values) not in (1, len(rows)):
        raise ArgumentError(
            f"A matrix of constraints needs a column for each of the {size} params, or "
            f"of the refit's {len(used)}, and a value for each row; this one has "
            f"the shape {rows.shape}. Or use names, as in 'a = b'."
        )
    matrix = np.zeros((len(rows), len(design.names)))
    np.add.at(matrix.T, places, rows.T)
    return matrix, values * np.ones(len(rows))


def _numbers(given: object) -> Array:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ArgumentError(
            "Constraints must be text such as 'a = b', or hold finite numbers."
        )
    return values


def _label(row: Array, value: float, names: Sequence[str]) -> str:
    parts = [
        ("- " if row[i] < 0 else "+ ")
        + f"{abs(row[i]):g} * " * bool(abs(row[i]) != 1)
        + names[i]
        for i in np.flatnonzero(row).tolist()
    ]
    return " ".join(parts).removeprefix("+ ") + f" = {value + 0.0:g}"
