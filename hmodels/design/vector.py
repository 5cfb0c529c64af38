"""A design for several linear predictors, as in a vector GLM (Yee and Hastie 2003).

The coefficients are still one vector. Each column of the plain design is repeated, and
each copy has a row of *loadings*, which says how it enters the predictors. So a term is
one block, and is in or out for all the predictors together.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._types import Array
from hmodels.design.columns import Design, Values
from hmodels.table.cells import Label


@dataclass(frozen=True)
class Predictors:
    """How a column enters M linear predictors.

    Either every column has a copy for each of ``labels``, or every column has one
    coefficient and the intercept is replaced by ``thresholds``, which are subtracted.
    """

    constants: Array  # the loadings of the intercept's copies, (copies or cuts, M)
    loadings: Array  # those of any other column's, (copies, M)
    whitening: Array  # to the copies' coefficients, from those that penalties see
    labels: list[Label]
    thresholds: list[str]

    def table(self, coef: Array, has_intercept: bool) -> Array:
        """Return the plain columns' coefficients in each predictor, (columns, M)."""
        first = len(self.constants) * has_intercept
        head = coef[:first].reshape(-1, len(self.constants)) @ self.constants
        rest = coef[first:].reshape(-1, len(self.loadings)) @ self.loadings
        return np.vstack([head, rest])


ONE_PREDICTOR = Predictors(np.eye(1), np.eye(1), np.eye(1), [], [])


@dataclass(frozen=True)
class VectorDesign(Design):
    """A column's copies are neighbours. ``times`` gives (M, rows)."""

    predictors: Predictors = field(kw_only=True)

    @classmethod
    def of(cls, single: Design, predictors: Predictors) -> "VectorDesign":
        counts = np.full(len(single.names), len(predictors.loadings))
        counts[: single.intercept] = len(predictors.constants)
        names = [name + end for name in single.names for end in _endings(predictors)]
        if predictors.thresholds:
            names[:1] = predictors.thresholds
        columns = np.repeat(np.arange(len(counts)), counts)
        bounds = np.append(0, np.cumsum(counts))[single.bounds]
        return cls(**_taken(single, columns, names, bounds), predictors=predictors)

    @property
    def copies(self) -> int:
        return len(self.predictors.loadings)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.predictors.loadings.shape[1:]

    @cached_property
    def plain_column(self) -> Array:
        """The number of each column in ``single``."""
        others = np.arange(len(self.names) - self.intercept) // self.copies
        return np.append(np.zeros(self.intercept, int), others + bool(self.intercept))

    @cached_property
    def single(self) -> Design:
        firsts = np.unique(self.plain_column, return_index=True)[1]
        end = _endings(self.predictors)[0]
        names = [self.names[column].removesuffix(end) for column in firsts]
        if self.predictors.thresholds:
            names[0] = "Intercept"
        return Design(**_taken(self, firsts, names, firsts.searchsorted(self.bounds)))

    @cached_property
    def loadings(self) -> Array:
        """How each column enters each predictor, (columns, M)."""
        count = (len(self.names) - self.intercept) // self.copies
        others = np.tile(self.predictors.loadings, (count, 1))
        return np.vstack([self.predictors.constants[: self.intercept], others])

    @cached_property
    def shown(self) -> pd.Series:
        names, labels = self.single.names, self.predictors.labels
        if not labels:
            return pd.Series(np.arange(self.intercept, len(self.names)), names[1:])
        index = pd.MultiIndex(
            [labels, names],
            np.divmod(np.arange(len(self.names)), len(names)),
            names=["class", None],
            verify_integrity=False,
        )
        return pd.Series(np.arange(len(index)).reshape(len(names), -1).T.ravel(), index)

    @cached_property
    def column_keys(self) -> list[Hashable]:
        keys, labels = self.single.column_keys, self.predictors.labels
        if not labels:
            return [*self.predictors.thresholds, *keys[1:]]
        return [(key, label) for key in keys for label in labels]

    def widened(self, matrix: Any, whitening: int = 0) -> sparse.csc_array:
        if not (cuts := len(self.predictors.thresholds)):
            factor = np.linalg.matrix_power(self.predictors.whitening, whitening)
            return sparse.csc_array(sparse.kron(matrix, factor, "coo"))
        matrix = sparse.csr_array(matrix)
        head = matrix[0, 0] * sparse.identity(cuts), -matrix[[0] * cuts][:, 1:]
        return sparse.csc_array(sparse.bmat([head, [None, matrix[1:, 1:]]]))

    def product(self, rows: Array, columns: Array, coef: Array) -> Array:
        return np.array([rows * own @ coef for own in self.loadings[columns].T])

    def times(self, values: Values, size: int, coef: Array) -> Array:
        table = self.predictors.table(coef, bool(self.intercept))
        used = np.flatnonzero(np.bincount(self.plain_column, coef != 0))
        result = np.empty((table.shape[1], size))
        for place, block in self.single.chunks(values, np.arange(size), used):
            result[:, place] = (block @ table[used]).T
        return result

    def without_nonlinear(self, dropped: Array) -> "VectorDesign":
        mask = np.bincount(self.plain_column, dropped) > 0
        return self.of(self.single.without_nonlinear(mask), self.predictors)

    def find_column(self, name: str) -> int | None:
        if name in self._named:
            return self._named[name]
        for copy, end in enumerate(_endings(self.predictors)):
            if not name.endswith(end):
                continue
            column = self.single.find_column(name.removesuffix(end))
            if column is not None and (column or not self.predictors.thresholds):
                return int(self.plain_column.searchsorted(column)) + copy
        return None


def _endings(predictors: Predictors) -> list[str]:
    return [f" ({label})" for label in predictors.labels] or [""]


def _taken(
    design: Design, columns: Array, names: list[str], bounds: Array
) -> dict[str, Any]:
    """Return the fields of a design with these of its columns."""
    parts = {part.name: getattr(design, part.name) for part in fields(Design)}
    parts |= {name: parts[name][columns] for name in ("recipe", "scale", "penalty")}
    return parts | {"names": names, "bounds": bounds}
