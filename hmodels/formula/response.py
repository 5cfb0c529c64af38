"""Read the response as its family requires."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError, FormulaError, quoted
from hmodels._types import Array
from hmodels.formula.censoring import intervals, status_levels
from hmodels.formula.expression import Expression
from hmodels.formula.functions import Labels
from hmodels.formula.variables import Variable, is_labels, numbers
from hmodels.table.cells import Label, Table, plain_label
from hmodels.table.typos import check_labels

_MOST_CLASSES = 20  # more whole numbers than this are counts, and not codes


@dataclass
class Response:
    """``support`` is "real", "nonnegative", "positive", "proportion" or "survival".

    For survival the expressions are a time; a time and an event; or a start, a stop
    and an event.
    """

    expressions: list[Expression]
    support: str
    levels: list[Label] | None = None  # if binary or censored: no event, event

    @property
    def name(self) -> str:
        codes = [expression.code for expression in self.expressions]
        if self.support == "survival":
            return f"Surv({', '.join(codes)})"
        return " + ".join(codes)

    @property
    def event(self) -> str:
        """What counts as the event of a censored time, such as ``status = 2``."""
        if self.levels is None:
            return "every row"
        status = self.expressions[-1]
        if self.levels[1] is True and status.code not in status.columns:
            return status.code
        return f"{status.code} = {self.levels[1]}"

    def _values(self, table: Table, learn: bool, counts: Array | None) -> list[Any]:
        values = [
            e.evaluate(table, learn=learn, counts=counts) for e in self.expressions
        ]
        return [v.values if isinstance(v, Labels) else v for v in values]

    def read_censored(
        self, table: Table, *, learn: bool = False, counts: Array | None = None
    ) -> tuple[Array, Array]:
        """Whether each row ends in the event, and its start and stop."""
        values = self._values(table, learn, counts)
        clocks = self.expressions[:-1] or self.expressions
        for clock, value in zip(clocks, values):
            if np.asarray(value).dtype.kind in "mM":
                raise DataError(
                    f"{clock.code} holds dates or durations, but Surv() needs numbers. "
                    "Choose a unit, as in Surv((end - start).dt.days, event)."
                )
        times = intervals(
            [e.code for e in clocks],
            [numbers(e, v, table)[:, 0] for e, v in zip(clocks, values)],
        )
        if len(values) == 1:
            return np.ones(len(times)), times
        status = self.expressions[-1]
        if learn:
            self.levels = status_levels(status.code, values[-1])
        events = Variable(status, self.levels).values(table) * 1.0
        if learn and not events.any():
            raise DataError(
                f"There are no events: {self.event} holds in no row, so every time is "
                "censored. Check how the event is coded."
            )
        return events, times

    def read(
        self, table: Table, *, learn: bool = False, counts: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The response and, for binomial counts, the number of trials."""
        if self.support == "survival":
            return self.read_censored(table, learn=learn, counts=counts)[0], None
        values = self._values(table, learn, counts)
        if learn and self.support == "proportion" and len(values) == 1:
            self.levels = self._classes(values[0], table)
        if self.levels is not None:
            return Variable(self.expressions[0], self.levels).values(table) * 1.0, None
        if any(is_labels(value) and value.dtype.kind != "b" for value in values):
            classes = pd.unique(np.asarray(values[0], dtype=object).ravel()).tolist()
            if len(values) == 1 and len(classes) > 2:
                raise self._too_many_classes(classes)
            raise DataError(
                f"The response {self.name} holds labels, such as {quoted(classes)}. "
                "For two classes use family='binomial', or else convert it to numbers."
            )
        matrix = np.hstack(
            [numbers(e, v, table) for e, v in zip(self.expressions, values)]
        )
        if self.support == "proportion" and matrix.shape[1] == 2:
            self._refuse(matrix, matrix < 0, "Counts cannot be negative")
            trials = matrix.sum(axis=1)
            return matrix[:, 0] / np.where(trials > 0, trials, 1), trials
        if matrix.shape[1] != 1:
            raise FormulaError(
                f"The response {self.name} has {matrix.shape[1]} columns. Give one, or "
                "cbind(successes, failures) with family='binomial'."
            )
        self._check_support(matrix[:, 0])
        return matrix[:, 0], None

    def _classes(self, value: Any, table: Table) -> list[Label] | None:
        if np.ndim(value) != 1:
            return None
        if not is_labels(value):
            y = numbers(self.expressions[0], value, table)
            if ((y >= 0) & (y <= 1)).all() or len(np.unique(y)) > 2:
                return None
        found = pd.Categorical(value).remove_unused_categories().categories
        levels = [plain_label(level) for level in found]
        if len(levels) > 2:
            raise self._too_many_classes(levels)
        if len(levels) < 2:
            raise DataError(
                f"A binary response needs two classes, but {self.name} has "
                f"{len(levels)}: {quoted(levels)}. Recode it, or check the rows used."
            )
        return levels

    def _too_many_classes(self, classes: list[Label]) -> DataError:
        check_labels(self.name, classes)
        return DataError(
            f"The response may have two classes, but {self.name} has {len(classes)}: "
            f"{quoted(classes)}. More than two classes (multinomial or ordinal) are "
            "not supported. Fit one class against the rest, as in "
            f"I({self.name} == {classes[-1]!r}) with family='binomial', or give "
            "ordered classes numeric scores."
        )

    def _check_support(self, y: Array) -> None:
        if self.support == "proportion":
            few = np.unique(y)
            if 2 < len(few) <= _MOST_CLASSES and (few == np.round(few)).all():
                error = self._too_many_classes(few.astype(int).tolist())
                raise DataError(
                    f"{error} For counts, write cbind(successes, failures)."
                )
            self._refuse(
                y,
                (y < 0) | (y > 1),
                "A binomial response has two classes, or is a proportion, or is "
                "written cbind(successes, failures)",
            )
        elif self.support == "nonnegative":
            self._refuse(y, y < 0, "Counts cannot be negative")
        elif self.support == "positive":
            self._refuse(y, y <= 0, "This family needs values above zero")

    def _refuse(self, y: Array, bad: Array, rule: str) -> None:
        if bad.any():
            raise DataError(
                f"{rule}, but {self.name} holds {y[bad][0]:g}. Correct the data, or "
                "choose another family."
            )
