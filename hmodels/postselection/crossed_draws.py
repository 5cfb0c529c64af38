"""New effects for the groups that a resample does not draw.

Resampling subjects leaves the items that they are crossed with as they were, so what
is constant within an item would hardly vary. Each resample therefore replaces those
groups' predicted effects with draws from their estimated distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.groupings import Grouping
from hmodels.inference.random_effects import roots
from hmodels.model.random_rows import is_nested, random_design
from hmodels.prediction.row_groups import RowGroups
from hmodels.solvers.random_design import Grouped
from hmodels.table.observations import Observations

Draw = Callable[[Observations, np.random.Generator], tuple[Array, Observations]]


def crossed_groupings(fit: Fit) -> list[Grouping]:
    """Return those whose groups do not lie within the units that folds hold out."""
    data = fit.data
    return [
        grouping
        for grouping in fit.design.random
        if not is_nested(grouping.codes(data.table), np.asarray(data.groups))
    ]


@dataclass(frozen=True)
class CrossedDraw:
    """A way to draw rows, after which the offset swaps old effects for new ones."""

    draw: Draw
    parts: list[tuple[Grouped, Array, Array]]  # with a covariance's root, and ZΛu

    @classmethod
    def of(cls, fit: Fit, draw: Draw) -> Draw:
        if not (names := [grouping.name for grouping in crossed_groupings(fit)]):
            return draw
        groupings, fitted = fit.design.random, RowGroups(fit, None, True).parts()
        parts = zip(
            random_design(groupings, fit.data).groupings, roots(fit), fitted.values()
        )
        return cls(draw, [p for g, p in zip(groupings, parts) if g.name in names])

    def __call__(
        self, data: Observations, rng: np.random.Generator
    ) -> tuple[Array, Observations]:
        offset = data.offset
        for grouped, root, fitted in self.parts:
            effects = rng.normal(size=(grouped.levels, len(root))) @ root.T
            offset = (
                offset
                + fitted
                - np.sum(grouped.columns * effects[grouped.codes], axis=1)
            )
        return self.draw(replace(data, offset=offset), rng)
