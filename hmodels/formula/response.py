"""The response of a formula, and what its model must supply to read it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import patsy

from hmodels._errors import DataError, DataWarning, FormulaError, quoted, warn
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.functions import Labels
from hmodels.formula.variables import Variable, is_labels, numbers, read_factor
from hmodels.table.cells import Label, Table, plain_label
from hmodels.table.observations import Observations
from hmodels.table.typos import check_labels

_MOST_CLASSES = 20  # more whole numbers than this are counts, and not codes
_CALLS = {"survival": "Surv"}  # by support, the function that joins the parts


class Outcome(NamedTuple):
    """The fields of ``Observations`` that the response gives."""

    y: Array
    trials: Array | None = None
    times: Array | None = None


class ResponseKind(Protocol):
    """The members of a ``ResponseModel`` that reading needs, as documented there."""

    support: str
    has_intercept: bool
    has_strata: bool
    linear: bool

    def as_written(self, codes: list[str]) -> tuple["ResponseKind", list[str]]: ...
    def read(
        self, response: "Response", values: list[Any], table: Table, learn: bool
    ) -> Outcome: ...
    def leaking_columns(self, parts: list[set[str]]) -> list[set[str]]: ...
    def warn_of_predictors(self, data: Observations, columns: list[str]) -> None: ...


def reference_first(name: str, levels: list[Label], box: Labels) -> list[Label]:
    """Move to the front any class that ``Treatment(...)`` names, as patsy reads it."""
    contrast = box.contrast
    if not isinstance(contrast, patsy.Treatment) or contrast.reference is None:
        return levels
    if (reference := plain_label(contrast.reference)) in levels:
        place = levels.index(reference)
    elif isinstance(reference, int) and -len(levels) <= reference < len(levels):
        place = reference % len(levels)
    else:
        raise FormulaError(
            f"In {name}, the reference {reference!r} is not a class of the rows used. "
            f"Choose among {quoted(levels, 8)}."
        )
    return [levels[place], *levels[:place], *levels[place + 1 :]]


@dataclass
class Response:
    """The parts to the left of ~, and the support of the model that reads them."""

    expressions: list[Expression]
    support: str
    levels: list[Label] | None = None  # the classes; if binary, no event and event

    @property
    def name(self) -> str:
        codes = [expression.code for expression in self.expressions]
        call = _CALLS.get(self.support)
        return f"{call}({', '.join(codes)})" if call else " + ".join(codes)

    def values(
        self, table: Table, learn: bool = False, counts: Array | None = None
    ) -> list[Any]:
        """Evaluate each part."""
        values = [
            e.evaluate(table, learn=learn, counts=counts) for e in self.expressions
        ]
        return [v.values if isinstance(v, Labels) else v for v in values]

    def numbers(
        self, table: Table, values: list[Any] | None = None, learn: bool = False
    ) -> Outcome:
        """Read a number in the support, or two classes, or binomial counts."""
        values = values or self.values(table, learn)
        if learn and self.support == "proportion" and len(values) == 1:
            self.levels = self._classes(values[0], table)
        if self.levels is not None:
            classes = Variable(self.expressions[0], self.levels).values(table)
            return Outcome(classes * 1.0)
        if any(is_labels(value) and value.dtype.kind != "b" for value in values):
            labels = pd.unique(np.asarray(values[0], dtype=object).ravel()).tolist()
            if len(values) == 1 and len(labels) > 2:
                raise self._too_many_classes(labels)
            raise DataError(
                f"The response {self.name} holds labels, such as {quoted(labels)}. "
                "For two classes use family='binomial', or else convert it to numbers."
            )
        matrix = np.hstack(
            [numbers(e, v, table) for e, v in zip(self.expressions, values)]
        )
        if self.support == "proportion" and matrix.shape[1] == 2:
            self._refuse(matrix, matrix < 0, "Counts cannot be negative")
            trials = matrix.sum(axis=1)
            return Outcome(matrix[:, 0] / np.where(trials > 0, trials, 1), trials)
        if matrix.shape[1] != 1:
            raise FormulaError(
                f"The response {self.name} has {matrix.shape[1]} columns. Give one, or "
                "cbind(successes, failures) with family='binomial'."
            )
        self._check_support(matrix[:, 0])
        return Outcome(matrix[:, 0])

    def _classes(self, value: Any, table: Table) -> list[Label] | None:
        if np.ndim(value) != 1:
            return None
        expression = self.expressions[0]
        if not is_labels(value):
            y = numbers(expression, value, table)
            if len(few := np.unique(y)) > 2:
                return None
            if ((y >= 0) & (y <= 1)).all():
                is_binary = few.tolist() == [0, 1]
                is_reversed = is_binary and self._as_asked([0, 1], table) == [1, 0]
                return [1, 0] if is_reversed else None
        found = pd.Categorical(value).remove_unused_categories().categories
        levels = [plain_label(level) for level in found]
        if len(levels) > 2:
            raise self._too_many_classes(levels)
        if len(levels) < 2:
            raise DataError(
                f"A binary response needs two classes, but {self.name} has "
                f"{len(levels)}: {quoted(levels)}. Recode it, or check the rows used."
            )
        return self._as_asked(levels, table)

    def _as_asked(self, levels: list[Label], table: Table) -> list[Label]:
        """Put two classes in any order that ``levels=`` gives them."""
        expression = self.expressions[0]
        if not isinstance(value := expression.evaluate(table), Labels):
            return levels
        box = read_factor(expression, value, table)[0]
        given = levels if box.levels is None else list(map(plain_label, box.levels))
        if absent := [level for level in levels if level not in given]:
            raise DataError(
                f"{self.name} has the class {quoted(absent)}, which levels= lacks. "
                "List both classes, with the event last."
            )
        levels = sorted(levels, key=given.index)
        # To obey the contrast would reverse the predictions of existing programs.
        if (asked := reference_first(self.name, levels, box)) != levels:
            warn(
                f"In {self.name} the later level, {levels[1]!r}, is the event, "
                f"whatever the contrast. To model {levels[0]!r}, give levels={asked}.",
                DataWarning,
            )
        return levels

    def _too_many_classes(self, classes: list[Label]) -> DataError:
        check_labels(self.name, classes)
        takes = "A binomial response has two classes"
        if self.support != "proportion":
            takes = "This family takes numbers, as does the default, 'gaussian'"
        return DataError(
            f"{takes}, but {self.name} has {len(classes)} classes: "
            f"{quoted(classes)}. Use family='multinomial', or family='ordinal' if "
            "they have an order. Or fit one class against the rest, as in "
            f"I({self.name} == {classes[-1]!r}) with family='binomial'."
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
