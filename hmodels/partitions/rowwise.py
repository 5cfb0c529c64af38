"""Refuse code whose value in one row depends on the other rows.

``a - a.mean()`` would subtract each partition's own mean. Within a partition, a few
rows are evaluated alone. That misses a column that is constant in each partition, so
those rows also meet the other partitions' as the totals are added. They stay on the
workers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import FormulaError
from hmodels._types import Array
from hmodels.formula import probing
from hmodels.formula.expression import Expression
from hmodels.partitions.rows import Part, local
from hmodels.table.frames import Header


@dataclass(frozen=True)
class Witness:
    """A few rows, and the values that they had in their own partitions."""

    expression: Expression
    frame: pd.DataFrame
    values: Array

    @classmethod
    def of(cls, expression: Expression, value: Any, part: Part) -> "Witness":
        fits = probing.has_rows(value, len(part.positions))
        if not (fits and probing.is_rowwise(expression.evaluate, part.table, value)):
            raise _refusal(expression)
        rows = probing.telling_rows(value)
        frame = part.header.frame.iloc[part.positions[rows]]
        return cls(expression, frame, probing.snapshot(value, rows))

    def __add__(self, other: "Witness") -> "Witness":
        if self.values.shape[1:] != other.values.shape[1:]:
            raise _refusal(self.expression)
        header = Header(pd.concat([self.frame, other.frame], ignore_index=True))
        values = np.concatenate([self.values, other.values])
        expression = local(self.expression, header)
        table = {n: header.cells(n).values for n in expression.columns.values()}
        everyone = np.arange(len(values))
        if not probing.follows(expression.evaluate, table, values, everyone):
            raise _refusal(expression)
        rows = probing.telling_rows(values)
        return Witness(expression, header.frame.iloc[rows], values[rows])


def _refusal(expression: Expression) -> FormulaError:
    kinds = (expression.kinds or {}).values()
    categories = any(kind.name == "categorical" for kind in kinds)
    return FormulaError(
        f"{expression.code} depends on the other rows, so it would mean something else "
        "in each partition of a Dask frame. Use center() or standardize(), or compute "
        "the column first."
        + " If it reads categories, make them known with data.categorize()."
        * categories
    )
