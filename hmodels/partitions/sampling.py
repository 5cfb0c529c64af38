"""Draw a bounded sample of rows that does not depend on the partitions.

Each row has a hash of its index and values, and those with the least are drawn (Cohen
and Kaplan 2007). So that a design built on the sample suits every row, it also holds
each variable's least and greatest value, a gap, and a row of each level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from pandas.util import hash_array

from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.variables import is_factor, numbers, read_factor
from hmodels.partitions.fold_assignment import hashed, units_of
from hmodels.partitions.passes import DaskFrame, add_up
from hmodels.partitions.rows import Part
from hmodels.partitions.survey import Task

MOST_ROWS = 50_000


@dataclass(frozen=True)
class _Drawn:
    size: int
    telling: Callable[[pd.DataFrame], list[Array]]  # the rows to keep in any case
    frame: pd.DataFrame  # in the table's order
    keys: Array

    def __add__(self, other: "_Drawn") -> "_Drawn":
        if not (len(self.keys) and len(other.keys)):
            return self if len(self.keys) else other
        frame = pd.concat([self.frame, other.frame])
        return replace(
            self, frame=frame, keys=np.append(self.keys, other.keys)
        ).thinned()

    def thinned(self) -> "_Drawn":
        if len(self.keys) <= self.size:
            return self
        order = np.argsort(self.keys, kind="stable")
        kept = [np.arange(self.size), *self.telling(self.frame.iloc[order])]
        rows = np.unique(order[np.concatenate(kept)])
        return replace(self, frame=self.frame.iloc[rows], keys=self.keys[rows])


def draw_any(data: DaskFrame) -> pd.DataFrame:
    """Return a sample of the rows, usable or not, with a value of every column."""
    measure = partial(_any_rows, MOST_ROWS)
    return add_up(data, measure, "Reading for identifiers").frame


def _any_rows(size: int, frame: pd.DataFrame) -> _Drawn:
    keys = pd.util.hash_pandas_object(frame).to_numpy()
    return _Drawn(size, _with_values, frame, keys).thinned()


def _with_values(frame: pd.DataFrame) -> list[Array]:
    return [frame.notna().to_numpy().argmax(axis=0)]


def draw(data: DaskFrame, task: Task) -> Part:
    """Return a sample of the usable rows, which is all of them unless they are many."""
    drawn = add_up(data, partial(_usable_rows, task, MOST_ROWS), "Reading for a sample")
    return Part.read(drawn.frame, task.reader, conform=True)


def _usable_rows(task: Task, size: int, frame: pd.DataFrame) -> _Drawn:
    part = Part.read(frame, task.reader, conform=True)
    keys = units_of(part, "", None)
    for values in part.table.values():
        keys = hash_array(keys ^ hashed(values))
    telling = partial(_for_design, task)
    return _Drawn(size, telling, frame.iloc[part.positions], keys).thinned()


def _for_design(task: Task, frame: pd.DataFrame) -> list[Array]:
    part = Part.read(frame, task.reader, conform=True)
    watched = [*task.reader.response.expressions, *task.expressions.values()]
    return [_telling(expression, part) for expression in watched]


def _telling(expression: Expression, part: Part) -> Array:
    """Return the first row with each level, or with each extreme, and with a gap."""
    present = part.without_gaps(expression)
    gap = np.setdiff1d(part.positions, present.positions, assume_unique=True)[:1]
    if not len(present.positions):
        return gap
    value = expression.evaluate(present.table)
    if is_factor(value):
        codes = read_factor(expression, value, present.table)[1].codes
        rows = np.unique(codes, return_index=True)[1]
    else:
        values = numbers(expression, value, present.table)
        rows = np.append(values.argmin(axis=0), values.argmax(axis=0))
    return np.append(present.positions[rows], gap)
