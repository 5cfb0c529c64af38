"""Read the response as its family requires."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError, FormulaError, quoted
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.functions import Labels
from hmodels.formula.variables import Variable, is_labels, numbers
from hmodels.table.cells import Table, check_labels, plain_label


@dataclass
class Response:
    """``support`` is "real", "nonnegative", "positive" or "proportion"."""

    expressions: list[Expression]
    support: str
    levels: list[Any] | None = None  # of a binary response: no event, event

    @property
    def name(self) -> str:
        return " + ".join(expression.code for expression in self.expressions)

    def read(self, table: Table, *, learn: bool = False) -> tuple[Array, Array | None]:
        """The response and, for binomial counts, the number of trials."""
        values = [e.evaluate(table, learn=learn) for e in self.expressions]
        values = [v.values if isinstance(v, Labels) else v for v in values]
        if learn and self.support == "proportion" and len(values) == 1:
            self.levels = self._classes(values[0], table)
        if self.levels is not None:
            return Variable(self.expressions[0], self.levels).values(table) * 1.0, None
        if any(is_labels(value) and value.dtype.kind != "b" for value in values):
            raise DataError(
                f"The response {self.name} holds labels, such as "
                f"{quoted(np.asarray(values[0])[:1])}. For two classes use "
                "family='binomial'; otherwise convert it to numbers."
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

    def _classes(self, value: Any, table: Table) -> list[Any] | None:
        if np.ndim(value) != 1:
            return None
        if not is_labels(value):
            y = numbers(self.expressions[0], value, table)
            if ((y >= 0) & (y <= 1)).all() or len(np.unique(y)) > 2:
                return None
        found = pd.Categorical(value).remove_unused_categories().categories
        levels = [plain_label(level) for level in found]
        if len(levels) != 2:
            check_labels(self.name, levels)
            raise DataError(
                f"A binary response needs two classes, but {self.name} has "
                f"{len(levels)}: {quoted(levels)}. Recode it, or check the rows used."
            )
        return levels

    def _check_support(self, y: Array) -> None:
        if self.support == "proportion":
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
