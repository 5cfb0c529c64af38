"""Average probabilities and log odds of several classes, and their slopes."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.vector import VectorDesign
from hmodels.margins.averages import Averager, Slope
from hmodels.margins.batches import Setting, batches
from hmodels.margins.reference_grid import ReferenceGrid
from hmodels.response.classes import Classes


@dataclass(frozen=True)
class ClassAverager(Averager):
    """Each group has an average for each class, or for each linear predictor."""

    @property
    def _family(self) -> Classes:
        return cast(Classes, self.fit.family)

    @cached_property
    def outputs(self) -> list[tuple[object, ...]]:
        labels = self._family.predictors.labels if self.linear else self._family.levels
        return [(label,) for label in labels] or [()]

    @property
    def notes(self) -> list[str]:
        if self.linear:
            return [self._family.describe_odds()]
        return ["The scale is that of each class's probability."]

    def averages(
        self, rows: ReferenceGrid, settings: list[Setting], slope: Slope | None
    ) -> Array:
        design, columns = cast(VectorDesign, self.fit.design), self.model.columns
        _, first, plain = np.unique(design.plain_column[columns], True, True)
        total = np.zeros((len(settings), *self.shape))
        for batch in batches(rows, columns[first], settings, slope is not None):
            source = batch.source[plain]
            for shares, built in self._pieces(batch, slope):
                for place, multiples in zip(batch.places, batch.multiples):
                    loadings = design.loadings[columns] * multiples[plain, None]
                    total[place] += self._part(shares.tocsr(), built, source, loadings)
        return total

    def _part(
        self,
        shares: sparse.csr_array,
        built: list[Array],
        source: Array,
        loadings: Array,
    ) -> Array:
        """Return what some rows add to the averages at one setting.

        The refit's column j enters the predictors as column ``source[j]`` of ``built``
        times ``loadings[j]``. The last of ``built`` is the offset.
        """
        tables = np.zeros((built[0].shape[1], 2, loadings.shape[1]))
        np.add.at(tables, source, self._coef[..., None] * loadings[:, None])
        tables[-1] = 1.0
        etas, *rises = (np.tensordot(tables, rows, (0, 1)) for rows in built)
        found = np.zeros(self.shape)
        with np.errstate(invalid="ignore"):  # a refit that does not exist
            for number in range(len(self.outputs)):
                values, factors = self._output(number, etas, *rises)
                found[:, number, :2] = shares @ values.T
                for group in np.flatnonzero(np.diff(shares.indptr)):
                    span = slice(*shares.indptr[group : group + 2])
                    own, weights = shares.indices[span], shares.data[span]
                    sums = [
                        f[:, own] * weights @ x[own] for f, x in zip(factors, built)
                    ]
                    found[group, number, 2:] = np.sum(
                        np.sum(sums, axis=0).T[source] * loadings, axis=1
                    )
        return found

    def _output(
        self, number: int, etas: Array, rises: Array | None = None
    ) -> tuple[Array, list[Array]]:
        """Return each row's value in both fits, and the refit's derivatives.

        Those are in its predictors and, for a slope, in their rates of change.
        """
        family = self._family
        if self.linear:
            contrast = family.contrasts[number]
            gradient = np.outer(contrast, np.ones(etas.shape[-1]))
            if rises is None:
                return contrast @ etas, [gradient]
            return contrast @ rises, [0 * gradient, gradient]
        gradients = np.array([family.gradient(eta, number) for eta in etas])
        if rises is None:
            values = np.array([family.probabilities(eta)[number] for eta in etas])
            return values, [gradients[1]]
        bend = family.gradient(etas[1], number, rises[1])
        return np.sum(gradients * rises, axis=1), [bend, gradients[1]]
