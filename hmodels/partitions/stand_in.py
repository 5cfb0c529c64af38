"""Build the design of a Dask frame on a few synthetic, weighted rows.

A polynomial design depends on the data only through each variable's own levels, mean
and variance. In these weighted rows every factor has the table's shares, and every
number its mean and variance. How the variables go together means nothing here.
"""

import numpy as np

from hmodels._types import Array
from hmodels.formula.binding import Bound
from hmodels.formula.expression import Expression
from hmodels.formula.terms import Terms
from hmodels.formula.variables import (
    FEWEST_IDS,
    Learned,
    Variable,
    factor_levels,
    id_error,
)
from hmodels.partitions.levels import Levels
from hmodels.partitions.moments import Moments
from hmodels.partitions.survey import Margin, Survey
from hmodels.table.cells import plain_label


class SurveyedTerms(Terms):
    """The terms of a formula, whose variables were learned by a survey."""

    def __init__(
        self, bound: Bound, expressions: dict[str, Expression], survey: Survey
    ) -> None:
        self._expressions, self._survey = expressions, survey
        spreads = [margin.spread for margin in survey.margins.values()]
        # The rows cut (0, 1) wherever some factor's cumulative share has a step.
        steps = [_steps(spread) for spread in spreads if isinstance(spread, Levels)]
        self._ends = np.unique(np.concatenate([[1.0], *steps]))
        shares = np.diff(self._ends, prepend=0.0).repeat(2) / 2
        self.weights = shares * survey.tally.size
        formula, parts = (bound.terms, bound.intercept), bound.reader.components
        super().__init__(*formula, bound.binder, {}, self.weights, components=parts)

    def _learn(self, code: str) -> Learned:
        expression, margin = self._expressions[code], self._survey.margins[code]
        if isinstance(margin.spread, Moments):
            return Learned(Variable(expression), self._values(margin.spread))
        return self._factor(expression, margin, margin.spread)

    def _values(self, moments: Moments) -> Array:
        deviation = np.sqrt(moments.scatter.diagonal() / moments.weight)
        deviation[~np.isfinite(deviation)] = 0.0  # refused later, by name
        return moments.mean + np.outer([-1, 1] * len(self._ends), deviation)

    def _factor(self, expression: Expression, margin: Margin, found: Levels) -> Learned:
        used, tally = found.take(found.weights > 0), self._survey.tally
        seen = [plain_label(label) for label in used.labels.tolist()]
        if len(seen) == tally.size >= FEWEST_IDS:
            raise id_error(expression.code, seen[0])
        labels, is_used = found.labels.tolist(), found.weights > 0
        levels, unused = factor_levels(expression.code, labels, is_used, margin.given)
        # A level that the formula's list lacks is refused when the rows are coded.
        places = {level: i for i, level in enumerate(levels)}
        numbers = np.array([places.get(label, 0) for label in seen])
        values = numbers[_steps(used).searchsorted(self._ends)].repeat(2)
        return Learned(Variable(expression, levels), values, margin.contrast, unused)


def _steps(levels: Levels) -> Array:
    totals = np.cumsum(levels.weights[levels.weights > 0])
    return totals / totals[-1]
