"""Scores of subsets, averaged over the values of a parameter of the loss."""

from collections.abc import Sequence

import numpy as np

from hmodels._types import Array
from hmodels.solvers.subset_fits import SubsetFits


class AveragedFits(SubsetFits):
    """``parts`` has the fits at each value. All but the scores are ``central``'s."""

    def __init__(
        self, central: SubsetFits, parts: Sequence[SubsetFits], log_weights: Array
    ) -> None:
        vars(self).update(vars(central))
        self._parts, self._log_weights = parts, log_weights - log_weights.max()

    def _averaged(self, scores: Sequence[Array]) -> Array:
        return np.logaddexp.reduce([s + w for s, w in zip(scores, self._log_weights)])

    def scores(self, models: Array) -> Array:
        return self._averaged([part.scores(models) for part in self._parts])

    def with_neighbours(self, models: Array, wanted: Array) -> tuple[Array, Array]:
        own, near = zip(*(part.with_neighbours(models, wanted) for part in self._parts))
        return self._averaged(own), self._averaged(near)

    def in_turn(self, steps: list[tuple[Array, Array]]) -> Array:
        return self._averaged([part.in_turn(steps) for part in self._parts])
