"""Codings: each turns the values of one variable into a few columns.

A coding is frozen plain data, learned from the training rows, and gives the same
columns for any rows. It plays the part of mgcv's ``Predict.matrix``. The parametric
ones are here; a smooth basis subclasses ``Coding`` and defines ``uncentered``.

A row without a value (NaN, or the level number -1) gets each column's mean. If the
training rows had gaps in a number, a last column may mark them.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.formula.variables import is_absent
from hmodels.table.cells import Label

GAP_SUFFIX = "[missing]"


@dataclass(frozen=True)
class Coding:
    """The columns ``(filled(values) - center) ** power``, one for each label."""

    variable: int
    labels: list[str]
    _: KW_ONLY
    center: Array | None = None
    power: int = 1
    fill: Array | None = None  # uncentered() where there is no value; else the centre
    marks_gaps: bool = False  # is the last column the indicator of a gap?

    is_parametric: ClassVar[bool] = False
    # Whether its main effect goes on beyond the range under extrapolate="hold".
    continues: ClassVar[bool] = False

    def uncentered(self, values: Array) -> Array:
        """Return the columns for any rows, within the training range or beyond it."""
        raise NotImplementedError

    def filled(self, values: Array) -> Array:
        """Return the uncentred columns for rows that may lack a value."""
        absent = is_absent(values)
        if not (self.marks_gaps or absent.any()):
            return self.uncentered(values)
        width = len(self.labels) - self.marks_gaps
        columns = np.empty((len(values), len(self.labels)), order="F")
        if not absent.all():
            # Another row's value stands in, since a masked copy of each column is slow.
            values = values.copy()
            values[absent] = values[absent.argmin()]
            columns[:, :width] = self.uncentered(values)
        columns[np.flatnonzero(absent), :width] = self._fill(width)
        columns[:, width:] = absent[:, None]
        return columns

    def _fill(self, width: int) -> Array:
        if self.fill is not None:
            return self.fill
        if self.is_parametric:
            raise HmodelsError(
                "The average over levels needs their shares of the rows, which this "
                "older file lacks. Fit the model again, or use unseen='nan'."
            )
        return np.zeros(width) if self.center is None else self.center[:width]

    def marking_gaps(self, name: str) -> "Coding":
        """Return the coding with one more column, which is 1 at a gap."""
        labels = [*self.labels, name + GAP_SUFFIX]
        center = None if self.center is None else np.append(self.center, 0.0)
        return replace(self, labels=labels, center=center, marks_gaps=True)

    def apply(self, values: Array) -> Array:
        columns = self.filled(values)
        if self.center is not None:
            columns = columns - self.center
        return columns if self.power == 1 else columns**self.power

    @property
    def is_curved(self) -> bool:
        return True

    def mean(self, values: Array, weights: Array) -> Array:
        """Return the weighted mean of each uncentred column."""
        return mean(self.filled(values), weights)

    def midpoint(self, values: Array) -> Array | None:
        """Return the centre that an experiment's coded units would have."""
        return self.center

    def indicated(self, levels: list[Label] | None) -> list[Label | None]:
        """Return, for each column, the level whose indicator it is, if it is one."""
        return [None] * len(self.labels)


@dataclass(frozen=True)
class NumericCoding(Coding):
    """A numeric variable's own columns: one, or several for such as ``bs(x)``."""

    is_parametric = continues = True

    def uncentered(self, values: Array) -> Array:
        return values

    @property
    def is_curved(self) -> bool:
        return self.power > 1 or len(self.labels) - self.marks_gaps > 1

    def midpoint(self, values: Array) -> Array:
        columns = self.filled(values)
        return (columns.min(axis=0) + columns.max(axis=0)) / 2


@dataclass(frozen=True)
class FactorCoding(Coding):
    """A factor's contrasts. Its values are the numbers of its levels."""

    matrix: Array  # a row per level

    is_parametric, is_curved = True, False

    def uncentered(self, values: Array) -> Array:
        # take() is the quicker, but would first copy a matrix held by columns.
        is_by_rows = self.matrix.flags.c_contiguous
        return self.matrix.take(values, 0) if is_by_rows else self.matrix[values]

    def mean(self, values: Array, weights: Array) -> Array:
        totals = np.bincount(values, weights, len(self.matrix))
        return mean(self.matrix[totals > 0], totals[totals > 0])

    def midpoint(self, values: Array) -> Array:
        return self.matrix.mean(axis=0)

    def indicated(self, levels: list[Label] | None) -> list[Label | None]:
        alone = ((self.matrix != 0).sum(axis=0) == 1) & (self.matrix.sum(axis=0) == 1)
        rows = self.matrix.argmax(axis=0)
        return [levels[i] if levels and only else None for i, only in zip(rows, alone)]
