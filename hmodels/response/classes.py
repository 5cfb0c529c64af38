"""What the responses of several classes share, whether or not they are ordered.

Here y is the number of a row's class, and ``eta`` is (K, n) for K classes.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import patsy
import scipy

from hmodels._errors import DataError, FormulaError, listing, quoted
from hmodels._limits import MAX_CLASSES
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.functions import Labels
from hmodels.formula.response import Outcome, Response, reference_first
from hmodels.formula.variables import (
    Variable,
    factor_levels,
    is_factor,
    numbers,
    read_factor,
)
from hmodels.response.base import ResponseModel
from hmodels.solvers.class_loss import ClassLoss, ClassRows
from hmodels.solvers.loss import RowLoss
from hmodels.table.cells import Label, Table, plain_label
from hmodels.table.kinds import Kind
from hmodels.table.observations import Observations

_FEWEST = 5  # observations in a class: the usual rule for a cell (Cochran 1954)


class Classes(ResponseModel):
    """One of a few classes in each row. A "mean" is the probability of one class."""

    link, can_separate = "logit", True
    is_ordered: bool
    reading: str  # how to read the summary's coefficients
    scales = ("mean", "linear", "class")
    refusals: ClassVar[Mapping[str, str]] = {
        "mean_intervals": "get_prediction() is for a response with one mean. For "
        "probabilities with intervals, use marginal_means(), with values in at=.",
        "leverages": "HC2 and HC3 need one leverage for each row, which a model of "
        "several classes lacks. Use 'HC0' or 'cluster'.",
        "experiment": "The analysis of an experiment needs a measured or counted "
        "response, not classes. Use summary() and marginal_means().",
        "selector": "A selector of your own cannot be told of several classes. Use "
        "selector='lasso', 'scad', 'mcp' or 'stepwise'.",
    }

    def __init__(self, levels: Sequence[Label] = ()) -> None:
        self.levels = list(levels)

    def supports(self, feature: str) -> bool:
        return feature == "mean"

    def with_levels(self, levels: Sequence[Label] | None) -> Self:
        return type(self)(levels or ())

    @abstractmethod
    def log_probabilities(self, eta: Array) -> Array:
        """Map (..., K, n) to the log of each class's probability in each row."""

    @abstractmethod
    def gradient(self, eta: Array, number: int, along: Array | None = None) -> Array:
        """Return the derivatives in ``eta`` of one class's probability, (K, n).

        With ``along``, return their rate of change as ``eta`` moves that way.
        """

    @abstractmethod
    def row_scores(self, data: Observations, eta: Array) -> Array:
        """Return the derivatives in ``eta`` of each row's log-likelihood, (K, n)."""

    @property
    @abstractmethod
    def contrasts(self) -> Array:
        """The rows that take ``eta`` to the linear predictors that users see."""

    @abstractmethod
    def describe_odds(self) -> str:
        """Say in a sentence which odds the linear predictors are the logs of."""

    def probabilities(self, eta: Array) -> Array:
        with np.errstate(invalid="ignore"):  # in rows that lack a value
            return np.exp(self.log_probabilities(eta))

    def _in_order(
        self, name: str, levels: list[Label], box: Labels, labels: pd.Categorical
    ) -> list[Label]:
        """Return the classes in the model's order, or refuse what leaves it unknown."""
        contrast = box.contrast
        if not (
            contrast is None
            or contrast is patsy.Treatment
            or isinstance(contrast, patsy.Treatment)
        ):
            raise FormulaError(
                f"The classes of {name} are each set against one, and take no other "
                "contrast. Name that one, as in C(y, Treatment('class'))."
            )
        return reference_first(name, levels, box)

    def read(
        self, response: Response, values: list[Any], table: Table, learn: bool
    ) -> Outcome:
        if len(values) != 1 or np.ndim(values[0]) != 1:
            raise FormulaError(
                f"The {self.name} family needs one column of classes, which "
                f"{response.name} is not. For a table of counts, melt it to a row for "
                "each class, and give the counts as freq_weights=."
            )
        if learn:
            response.levels = self._learn(response.expressions[0], table)
        classes = Variable(response.expressions[0], response.levels).values(table)
        return Outcome(classes * 1.0)

    def _learn(self, expression: Expression, table: Table) -> list[Label]:
        name, value = expression.code, expression.evaluate(table)
        if not is_factor(value):
            numbers(expression, value, table)  # which refuses dates and infinities
        box, labels = read_factor(expression, value, table)
        found = labels.categories.tolist()
        used = np.bincount(labels.codes, minlength=len(found)) > 0
        if used.sum() > MAX_CLASSES:
            raise DataError(
                f"{name} has {used.sum():,} classes, and the limit is {MAX_CLASSES}. "
                "Merge the rare ones or, if it is a measurement, use family='gaussian' "
                "or group it with pd.qcut."
            )
        seen = {plain_label(label) for label in labels.categories[used]}
        levels = factor_levels(name, found, used, box.levels)[0]
        levels = [level for level in levels if level in seen]
        if all(isinstance(level, float) and level.is_integer() for level in levels):
            levels = [int(level) for level in levels]  # as a gap makes of whole numbers
        if len(levels) < 2:
            raise DataError(
                f"{name} has one class, {quoted(levels)}, so there is nothing to "
                "choose between. Check the rows used."
            )
        return self._in_order(name, levels, box, labels)

    def counts(self, data: Observations) -> Array:
        return np.bincount(data.y.astype(int), data.freq_weights, len(self.levels))

    def cautions(self, data: Observations, response: Response) -> list[str]:
        expression, name, found = response.expressions[0], response.name, []
        box, labels = read_factor(
            expression, expression.evaluate(data.table), data.table
        )
        kind = (expression.kinds or {}).get(expression.column or "")
        given = kind.levels if kind and box.levels is None else box.levels
        declared = map(plain_label, labels.categories if given is None else given)
        if empty := [level for level in declared if level not in self.levels]:
            found.append(
                f"The class {quoted(empty)} of {name} is empty: no row that is used "
                "has it. It is left out, and has no column in predictions."
            )
        counts = zip(self.levels, self.counts(data))
        if rare := [f"{level!r} ({n:g})" for level, n in counts if n < _FEWEST]:
            found.append(
                f"{name} has a rare class, with fewer than {_FEWEST} rows: "
                f"{listing(rare)}. Its probabilities and their intervals are not "
                "reliable. Merge it with another class."
            )
        return found

    def _rows(self, matrix: Array, data: Observations) -> ClassRows:
        parts = data.y, data.weights, data.offset, data.nobs
        return ClassRows.of(matrix, *parts, len(self.levels))

    def held_out_deviance(self, loss: RowLoss, coef: Array) -> Array:
        return replace(loss, weights=cast(ClassLoss, loss).observed).deviance(coef)

    def deviances(self, data: Observations, etas: Array) -> Array:
        own = data.y.astype(int), np.arange(len(data))
        logs = [self.log_probabilities(eta)[own] @ data.weights for eta in etas]
        return -2 * np.array(logs)

    def information(self, loss: RowLoss, coef: Array) -> Array:
        return cast(ClassLoss, loss).information(coef)

    def score_contributions(
        self, data: Observations, eta: Array, matrix: Array
    ) -> Array:
        return np.einsum("ki,kij->ij", self.row_scores(data, eta), matrix)

    def fold_strata(self, data: Observations) -> Array:
        """Number the classes as they occur, so that their order moves no fold."""
        return pd.factorize(data.y)[0]

    def mean(self, eta: Array) -> Array:
        """Return a class's probability, from its own log odds."""
        return scipy.special.expit(eta)

    def linked(self, mean: float) -> float:
        return float(scipy.special.logit(mean))

    def predict(
        self, eta: pd.DataFrame, scale: str, response: Response
    ) -> pd.Series | pd.DataFrame:
        shares = self.probabilities(eta.to_numpy().T)
        if scale == "mean":
            return pd.DataFrame(shares.T, eta.index, self.levels)
        codes = np.where(np.isnan(shares[0]), -1, shares.argmax(axis=0))
        best = self._labelled(codes, response.expressions[0])
        return pd.Series(best, eta.index, name=response.name)

    def _labelled(self, codes: Array, expression: Expression) -> Any:
        """Return the classes so numbered, in a type that the response compares with.

        pandas compares Categoricals only if they agree in categories and in order.
        """
        levels, known = list(self.levels), expression.kinds or {}
        kinds = (known.get(column) for column in expression.columns.values())
        own = Kind("categorical", levels, self.is_ordered)
        for kind in kinds:
            declared = (kind.levels or []) if kind and kind.name == own.name else []
            if kind and set(levels).issubset(declared):
                agrees = levels == [level for level in declared if level in levels]
                if not (kind.ordered or self.is_ordered):
                    declared = list(dict.fromkeys([*levels, *declared]))
                elif self.is_ordered and not agrees:
                    declared = levels
                ordered = kind.ordered or self.is_ordered
                own = replace(kind, levels=declared, ordered=ordered)
                break
        else:
            if not any(isinstance(level, str) for level in levels):
                return pd.api.extensions.take(np.array(levels), codes, allow_fill=True)
        places = np.array([*map((own.levels or []).index, levels), -1])
        return pd.Categorical.from_codes(places[codes], own.categories(), own.ordered)

    def large_changes(
        self, eta: Array, change: Array, spread: float
    ) -> tuple[Array, str]:
        moved = self.probabilities(eta + change) - self.probabilities(eta)
        return np.abs(moved).max(axis=0) > 0.5, "0.5 in a probability"

    def residuals(self, data: Observations, eta: Array) -> Array:
        """Return each class's indicator less its probability."""
        is_own = np.arange(len(self.levels))[:, None] == data.y
        return is_own - self.probabilities(eta)

    def _quantile_residuals(
        self, data: Observations, shares: Array, is_before: Array
    ) -> Array:
        """Return randomised quantile residuals (Dunn and Smyth 1996).

        ``is_before`` marks, in each row, the classes that come before its own.
        """
        own = shares[data.y.astype(int), np.arange(len(data))]
        draws = np.random.default_rng(0).uniform(size=len(data))
        places = np.sum(shares * is_before, axis=0) + draws * own
        return scipy.special.ndtri(places.clip(1e-15, 1 - 1e-15))

    def scale_label(self, name: str, which: str | None) -> str:
        return f"the log odds of {name}" if which == "linear" else f"P({name})"
