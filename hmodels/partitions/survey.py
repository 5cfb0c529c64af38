"""The first pass: find each column's kind, and each variable's levels or moments."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError
from hmodels._limits import check_limit
from hmodels._types import Array
from hmodels.formula import monomials
from hmodels.formula.expression import Expression
from hmodels.formula.reader import Reader
from hmodels.formula.variables import (
    is_factor,
    numbers,
    read_factor,
    refuse_row_numbers,
)
from hmodels.partitions.fold_assignment import Units, units_of
from hmodels.partitions.levels import MOST_LEVELS, Content, Levels
from hmodels.partitions.moments import Moments
from hmodels.partitions.passes import DaskFrame, add_up
from hmodels.partitions.rows import Additive, Part, Tally, local
from hmodels.partitions.rowwise import Witness
from hmodels.table.gaps import gap_sizes


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    @classmethod
    def of(cls, values: Array) -> "Range":
        return cls(float(values.min()), float(values.max()))

    def __add__(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))


@dataclass(frozen=True)
class Margin:
    """A variable on its own: its moments or, for a factor, its levels."""

    name: str
    spread: Moments | Levels
    contrast: Any = None
    given: Any = None  # the levels, if the formula lists them

    def __post_init__(self) -> None:
        if isinstance(self.spread, Levels):
            check_limit(
                int(np.count_nonzero(self.spread.weights)),
                MOST_LEVELS,
                f"{self.name} has {{}} levels or more",
                "Merge rare levels, leave out an ID, or convert text to numbers.",
            )

    def __add__(self, other: "Margin") -> "Margin":
        if self.width != other.width:
            raise DataError(
                f"{self.name} gives another kind of value in one partition than in "
                "the next, such as numbers and labels. Give its columns one type."
            )
        return replace(self, spread=self.spread + other.spread)  # type: ignore[operator]

    @property
    def width(self) -> int:
        """Its number of columns; 0 if it has levels."""
        return len(self.spread.origin) if isinstance(self.spread, Moments) else 0


@dataclass(frozen=True)
class Survey(Additive):
    tally: Tally
    units: Units
    contents: dict[str, Content] = field(default_factory=dict)  # by column
    margins: dict[str, Margin] = field(default_factory=dict)  # by variable
    ranges: dict[str, Range] = field(default_factory=dict)
    witnesses: dict[str, Witness] = field(default_factory=dict)
    gaps: dict[str, int] = field(default_factory=dict)  # in the used rows, by column


@dataclass(frozen=True)
class Task:
    """The reader and expressions with which a worker reads a partition."""

    reader: Reader
    factors: list[str]
    expressions: dict[str, Expression]  # the factors, and the variables within them
    units: tuple[str, str | None]  # the argument that names their column, and the name

    @property
    def beside(self) -> list[Expression]:
        return self.reader.response.expressions + self.reader.offsets


def survey(data: DaskFrame, task: Task) -> Survey:
    drop_rows = partial(replace, witnesses={})  # before they leave the workers
    return add_up(data, partial(_measure, task), "Reading for levels", drop_rows)


def _measure(task: Task, frame: pd.DataFrame) -> Survey:
    part = Part.read(frame, task.reader, conform=False)
    found = Survey(part.tally, Units.of(units_of(part, *task.units), part.counts))
    for name in task.reader.kinds or {}:
        if not (cells := part.header.cells(name)).missing.all():
            found.contents[name] = Content.of(name, cells)
    if not part.tally.used:
        return found
    for expression in task.beside:
        _value(local(expression, part.header), part, found)
    found.gaps.update(gap_sizes(part.table, part.counts))

    def width(code: str) -> int:
        if code not in found.margins:
            expression = local(task.expressions[code], part.header)
            if not len((present := part.without_gaps(expression)).positions):
                return 1
            _add_variable(expression, present, found)
        return found.margins[code].width

    for code in task.factors:  # as Terms does, which keeps only numbers apart
        scale, atoms = monomials.decompose(code)
        widths = {width(atom) for atom, _ in atoms}
        if widths != {1} and (scale != 1 or len(atoms) > 1 or atoms[0][1] > 1):
            width(code)
    return found


def _value(expression: Expression, part: Part, found: Survey) -> Any:
    value = expression.evaluate(part.table)
    if expression.column is None and not expression._is_plainly_rowwise():
        found.witnesses[expression.code] = Witness.of(expression, value, part)
    return value


def _add_variable(expression: Expression, part: Part, found: Survey) -> None:
    code, value = expression.code, _value(expression, part, found)
    if is_factor(value):
        box, labels = read_factor(expression, value, part.table)
        levels = Levels.of(labels, part.weights)
        found.margins[code] = Margin(code, levels, box.contrast, box.levels)
        return
    values = numbers(expression, value, part.table)
    if part.tally.size == part.tally.used:
        refuse_row_numbers(expression, values)
    found.margins[code] = Margin(code, Moments.of(values, part.weights))
    if values.shape[1] == 1:
        found.ranges[code] = Range.of(values)
        return
    for name in expression.columns.values():
        if part.table[name].dtype.kind in "if":
            found.ranges[name] = Range.of(part.table[name])
