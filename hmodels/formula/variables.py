"""Variables: the atoms of a formula, evaluated as numbers or as levels."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError, FormulaError, count, listing, quoted
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.functions import Labels, as_factor
from hmodels.formula.monomials import identity
from hmodels.formula.syntax import shortened
from hmodels.table.cells import Label, Table, plain_label, unmasked
from hmodels.table.typos import check_labels, date_error
from hmodels.table.uninformative import FEWEST_IDS, ID_NAME

GAP_LEVEL = "(missing)"


@dataclass
class Variable:
    """Its values are a matrix of floats or, for a factor, level numbers.

    A gap is NaN in a number, and the level ``GAP_LEVEL`` of a factor. The level
    number -1 stands for the average over levels.
    """

    expression: Expression
    levels: list[Label] | None = None
    rowwise: bool = True  # does a row's value depend on that row alone?
    has_gaps: bool = False  # in the training rows

    @property
    def name(self) -> str:
        return self.expression.code

    @property
    def atom(self) -> str:
        plain = identity(self.name)
        return plain if self.levels is None else f"C({plain})"

    @property
    def exact_atom(self) -> str:
        """A spelling that, unlike ``atom``, only equal variables share."""
        bound = self.expression.bound.items()
        own = frozenset(k for k, value in bound if value is not getattr(np, k, None))
        exact = identity(self.name, True, own)
        return exact if self.levels is None else f"C({exact})"

    @property
    def columns(self) -> list[str]:
        return list(self.expression.columns.values())

    def values(self, table: Table, averages: bool = False) -> Array:
        """The values on any table, coded as in training.

        With ``averages``, a level that training never saw is -1, and not an error.
        """
        table, gaps = without_gaps(self.expression, table)
        if gaps.all() and len(gaps):
            empty = np.zeros((0, 1)) if self.levels is None else np.zeros(0, int)
            return self._with_gaps(empty, gaps)
        value = self.expression.evaluate(table)
        if self.levels is None:
            return self._with_gaps(numbers(self.expression, value, table), gaps)
        labels = read_factor(self.expression, value, table)[1]
        return self._with_gaps(self._level_numbers(labels, averages), gaps)

    def _with_gaps(self, values: Array, gaps: Array) -> Array:
        if not gaps.any():
            return values
        gap = np.nan if self.levels is None else -1
        if self.levels and GAP_LEVEL in self.levels:
            gap = self.levels.index(GAP_LEVEL)
        every = np.full((len(gaps), *values.shape[1:]), gap)
        every[~gaps] = values
        return every

    def _level_numbers(self, labels: pd.Categorical, averages: bool = False) -> Array:
        known = {level: i for i, level in enumerate(self.levels or [])}
        seen = [plain_label(label) for label in labels.categories.tolist()]
        codes = np.array([known.get(label, -1) for label in seen], int)[labels.codes]
        if not averages and (codes < 0).any():
            unseen = [seen[code] for code in np.unique(labels.codes[codes < 0])]
            raise DataError(
                f"{self.name} has the level {quoted(unseen)}, which is not among the "
                f"model's levels, {quoted(known, 8)}. Recode or drop those rows."
            )
        return codes

    def warn_if_not_rowwise(self) -> None:
        if not self.rowwise:
            self.expression.warn_of_other_rows()


@dataclass
class Learned:
    """A variable, with its training values, contrast and unused levels."""

    variable: Variable
    values: Array
    contrast: object = None
    unused: tuple[object, ...] = ()


def is_absent(values: Array) -> Array:
    """Return a mask of the rows in which a variable's values count as their mean."""
    return values < 0 if values.ndim == 1 else np.isnan(values[:, 0])


def without_gaps(expression: Expression, table: Table) -> tuple[Table, Array]:
    """Return the rows that have all of an expression's columns, and mask the others."""
    own = {name: table[name] for name in expression.columns.values()}
    gaps = np.any([pd.isna(values) for values in own.values()], axis=0)
    kinds = expression.kinds or {}
    for name, values in own.items():
        own[name] = values[~gaps] if gaps.any() else values
        is_recast = gaps.any() or values.dtype.kind == "O"  # in order to hold gaps
        if is_recast and name in kinds and kinds[name].is_numeric:
            own[name] = kinds[name].conform(own[name])
    return own, np.atleast_1d(gaps)


def learn(expression: Expression, table: Table, counts: Array | None = None) -> Learned:
    """Evaluate a variable on the training rows."""
    table, gaps = without_gaps(expression, table)
    if gaps.all():
        raise DataError(
            f"{expression.code} is missing in every row. Leave it out of the formula."
        )
    counts = counts[~gaps] if counts is not None and gaps.any() else counts
    value = expression.evaluate(table, learn=True, counts=counts)
    repeats = counts is not None and bool((counts > 1).any())
    if is_factor(value):
        box, labels = read_factor(expression, value, table)
        used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
        if used.sum() == len(gaps) >= FEWEST_IDS and not repeats:
            raise id_error(expression.code, labels[0])
        found = labels.categories.tolist()
        levels, unused = factor_levels(expression.code, found, used, box.levels)
        if gaps.any() and GAP_LEVEL not in levels:
            levels.append(GAP_LEVEL)
        factor = Variable(expression, levels)
        learned = Learned(factor, factor._level_numbers(labels), box.contrast, unused)
    else:
        learned = Learned(Variable(expression), numbers(expression, value, table))
        if not repeats:
            refuse_row_numbers(expression, learned.values)
    learned.values = learned.variable._with_gaps(learned.values, gaps)
    learned.variable.rowwise = expression.rowwise
    learned.variable.has_gaps = bool(gaps.any())
    return learned


def is_labels(value: Any) -> bool:
    dtype = getattr(value, "dtype", None)
    return dtype is not None and np.ndim(value) == 1 and dtype.kind in "bOUS"


def is_factor(value: Any) -> bool:
    return isinstance(value, Labels) or is_labels(value)


def factor_levels(
    code: str, found: list[Any], used: Array, given: Any
) -> tuple[list[Label], tuple[object, ...]]:
    """Return the levels, which are those ``given`` or else used, and those left out."""
    chosen = compress(found, used) if given is None else given
    levels = [plain_label(level) for level in chosen]
    check_labels(code, levels)
    return levels, tuple(compress(found, ~used)) if given is None else ()


def id_error(name: str, example: object) -> DataError:
    return DataError(
        f"{name} has a different value in every row, such as {quoted([example])}, so "
        "it looks like an ID and cannot be a term. Leave it out of the formula."
    )


def refuse_row_numbers(expression: Expression, values: Array) -> None:
    name = identity(expression.code)
    if name in expression.columns and ID_NAME.fullmatch(name):
        whole = (values == np.round(values)).all()
        if whole and len(np.unique(values)) == len(values) >= FEWEST_IDS:
            error = id_error(name, int(values[0, 0]))
            raise DataError(f"{error} If it is a measurement, rename it.")


def _check_length(expression: Expression, shape: tuple[int, ...], table: Table) -> None:
    rows = expression.size(table)
    if len(shape) not in (1, 2) or shape[0] != rows or 0 in shape[1:]:
        raise FormulaError(
            f"{shortened(expression.code)} must give a value for each of the {rows} "
            f"rows, but its result has the shape {shape}."
        )


def read_factor(
    expression: Expression, value: Any, table: Table
) -> tuple[Labels, pd.Categorical]:
    """Return a factor's contrast and levels as the formula gives them, and its rows."""
    box = as_factor(value)
    value, shape = box.values, np.shape(box.values)
    _check_length(expression, shape if len(shape) == 1 else (*shape, 1), table)
    if isinstance(getattr(value, "dtype", None), pd.DatetimeTZDtype):
        value = pd.DatetimeIndex(value).tz_localize(None)  # named by the local time
    value = unmasked(value)
    labels = value if isinstance(value, pd.Categorical) else pd.Categorical(value)
    _refuse(expression, labels.codes < 0, "no level", table)
    if box.levels is not None and not np.iterable(box.levels):
        raise FormulaError(f"In {expression.code}, levels must be a list.")
    return box, labels


def numbers(expression: Expression, value: Any, table: Table) -> Array:
    """The value as a matrix of finite floats."""
    _check_length(expression, np.shape(value), table)
    values = np.asarray(value)
    if getattr(value, "dtype", values.dtype).kind in "mM":
        raise date_error(expression.code, plain_label(values.flat[0]))
    if values.dtype.kind not in "biuf":
        raise DataError(
            f"{expression.code} must hold numbers, but holds "
            f"{quoted(values.flat[:1])}. Convert it with pd.to_numeric."
        )
    values = values.astype(float, copy=False).reshape(len(values), -1)
    bad = ~np.isfinite(values)
    if bad.any():
        _refuse(expression, bad.any(axis=1), str(values[bad][0]), table)
    return values


def _refuse(expression: Expression, bad: Array, result: str, table: Table) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        where = listing(
            f"{name} = {quoted([table[name][row]])}"
            for name in expression.columns.values()
        )
        raise DataError(
            f"{expression.code} gives {result} in {count(int(bad.sum()), 'row')}, "
            f"first where {where}. Drop those rows, set the cells to NaN, or use a "
            "transform that is defined there."
        )
