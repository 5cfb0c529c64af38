"""Teach stateful transforms, such as ``center(x)``, from a whole Dask frame.

``center``, ``standardize`` and ``poly`` learn only from moments of x. The m nodes of
Gauss's quadrature for the data share their first 2m - 1 moments, so the transform is
shown those nodes in place of the rows. A spline with given knots learns only the
range. Knots at quantiles need the rows, and are refused.
"""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from patsy.mgcv_cubic_splines import CC, CR
from patsy.splines import BS
from patsy.state import Center, Standardize

from hmodels._errors import DataError, FormulaError, HmodelsError
from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.formula.expression import Expression
from hmodels.formula.functions import Polynomial
from hmodels.formula.reader import Reader
from hmodels.formula.syntax import names, syntax_tree, unparse
from hmodels.formula.variables import numbers, without_gaps
from hmodels.partitions.passes import DaskFrame, add_up
from hmodels.partitions.rows import Additive, Part, Tally, local
from hmodels.table.kinds import Kind

_NODES = 16  # enough for polynomials of one degree less
_STAND_IN = "_values_"


@dataclass(frozen=True)
class Digest:
    """A Gauss quadrature rule with the moments of a column, and the column's range."""

    origin: float
    nodes: Array  # less the origin
    counts: Array
    ends: tuple[float, float]

    @classmethod
    def of(cls, x: Array, counts: Array) -> "Digest":
        origin = float(mean(x, counts))
        return cls(origin, *_quadrature(x - origin, counts), (x.min(), x.max()))

    def __add__(self, other: "Digest") -> "Digest":
        nodes = np.append(self.nodes, other.nodes + (other.origin - self.origin))
        counts, ends = np.append(self.counts, other.counts), self.ends + other.ends
        return Digest(self.origin, *_quadrature(nodes, counts), (min(ends), max(ends)))

    def whole_counts(self) -> Array:
        """The counts, rounded so that they sum to a whole number exactly."""
        size = round(self.counts.sum())
        step = np.spacing(2.0 * size)
        counts = np.round(self.counts / step) * step
        counts[counts.argmax()] += size - counts.sum()
        return counts


def _quadrature(x: Array, counts: Array) -> tuple[Array, Array]:
    """Gauss's nodes and weights, from the Lanczos vectors of diag(x)."""
    total = counts.sum()
    vectors = np.empty((_NODES, len(x)))
    vectors[0], size = np.sqrt(counts / total), 1
    while size < _NODES:
        step, known = x * vectors[size - 1], vectors[:size]
        before = np.linalg.norm(step)
        for _ in range(2):
            step -= (known @ step) @ known
        if (length := np.linalg.norm(step)) <= 1e-10 * before:
            break
        vectors[size], size = step / length, size + 1
    nodes, axes = np.linalg.eigh(vectors[:size] * x @ vectors[:size].T)
    return nodes, total * axes[0] ** 2


@dataclass(frozen=True)
class _Call:
    """One call of a stateful transform."""

    argument: Expression
    code: str  # the call, with the placeholder in place of its argument
    kind: type

    def state(self, digest: Digest) -> dict[str, Any]:
        columns, kinds = {_STAND_IN: _STAND_IN}, {_STAND_IN: Kind("number")}
        expression = Expression(self.code, columns, self.argument.bound, kinds=kinds)
        x, counts = np.linspace(*digest.ends, 1000), None
        if not issubclass(self.kind, BS | CR | CC):
            x, counts = digest.origin + digest.nodes, digest.whole_counts()
        try:
            expression.evaluate({_STAND_IN: x}, learn=True, counts=counts)
        except HmodelsError as error:
            message = str(error).replace(_STAND_IN, self.argument.code)
            if self.kind is Polynomial and len(x) == _NODES:
                message += f" On a Dask frame, poly() goes up to degree {_NODES - 1}."
            raise type(error)(message) from None
        return expression.states[0]


def teach(
    data: DaskFrame, reader: Reader, expressions: list[Expression], missing: str
) -> None:
    """Set the state of each stateful transform, in one pass over the frame."""
    calls = [(expression, list(_calls(expression))) for expression in expressions]
    arguments = {c.argument.code: c.argument for _, own in calls for c in own}
    if not arguments:
        return
    total = add_up(data, partial(_measure, reader, arguments), "Reading for transforms")
    total.tally.notes(missing)
    if empty := [code for code in arguments if code not in total.digests]:
        raise DataError(
            f"{empty[0]} is missing in every row. Leave it out of the formula."
        )
    for expression, own in calls:
        expression.states = [
            call.state(total.digests[call.argument.code]) for call in own
        ]


@dataclass(frozen=True)
class _Digests(Additive):
    tally: Tally
    digests: dict[str, Digest]


def _measure(
    reader: Reader, arguments: dict[str, Expression], frame: pd.DataFrame
) -> _Digests:
    part, digests = Part.read(frame, reader, conform=False), {}
    for code, argument in arguments.items() if part.tally.used else ():
        own = local(argument, part.header)
        table, gaps = without_gaps(own, part.table)
        if gaps.all():
            continue
        x = numbers(argument, own.evaluate(table), table)
        if x.shape[1] > 1:
            raise _refusal(f"A transform of {code}, which has several columns,")
        digests[code] = Digest.of(x[:, 0], part.counts[~gaps])
    return _Digests(part.tally, digests)


def _calls(expression: Expression) -> Iterator[_Call]:
    """The stateful calls, in the order in which they run."""
    found = [
        (node, kind)
        for node in ast.walk(syntax_tree(expression.code))
        if isinstance(node, ast.Call) and (kind := _transform(node.func, expression))
    ]
    for node, kind in sorted(found, key=lambda pair: pair[0].col_offset):
        given = {keyword.arg for keyword in node.keywords}
        is_spline = issubclass(kind, BS | CR | CC)
        is_placed = is_spline and "knots" in given and "constraints" not in given
        is_nested = sum(other in set(ast.walk(node)) for other, _ in found) > 1
        settings = [*node.args[1:], *node.keywords]
        if (
            not (is_placed or kind in (Center, Standardize, Polynomial))
            or is_nested
            or not (node.args and _columns(node.args[0], expression))
            or any(_columns(setting, expression) for setting in settings)
        ):
            raise _refusal(unparse(node))
        own = _columns(node.args[0], expression)
        argument = Expression(unparse(node.args[0]), own, expression.bound)
        args = [ast.Name(_STAND_IN), *node.args[1:]]
        yield _Call(argument, unparse(ast.Call(node.func, args, node.keywords)), kind)


def _columns(node: ast.AST, expression: Expression) -> dict[str, str]:
    used = {name for _, name, role in names(node) if role != "function"}
    return {name: c for name, c in expression.columns.items() if name in used}


def _transform(function: ast.expr, expression: Expression) -> type | None:
    """The class of the stateful transform that a name, dotted or not, stands for."""
    root = function
    while isinstance(root, ast.Attribute):
        root = root.value
    if isinstance(root, ast.Name):
        with suppress(HmodelsError):  # a column's method
            value = Expression(unparse(function), bound=expression.bound).evaluate({})
            return getattr(value, "__patsy_stateful_transform__", None)
    return None


def _refusal(what: str) -> FormulaError:
    return FormulaError(
        f"{what} must learn from all the rows at once, which a Dask frame does not "
        "allow. center(x), standardize(x), poly(x, degree) and splines with "
        "knots=[...] work, though not one inside another. Otherwise compute the "
        "column first."
    )
