"""The problem of a binomial or Poisson response whose model matrix is never held."""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import cast

import numpy as np

from hmodels._types import Array
from hmodels.design.columns import Design, Values
from hmodels.design.vector import VectorDesign
from hmodels.model.mixed import MixedProblem
from hmodels.model.problem import Problem
from hmodels.model.vector_problem import VectorProblem
from hmodels.response.base import ResponseModel
from hmodels.solvers.chunked import (
    ChunkedLikelihood,
    Chunks,
    Measure,
    Passes,
    Totals,
    can_be_chunked,
)
from hmodels.solvers.loss import Loss, RowLoss
from hmodels.solvers.squares import is_wide
from hmodels.table.observations import Observations

_HELD_CELLS = 30_000_000  # six copies of a larger matrix would near 2 GB
_BLOCK_CELLS, _BLOCK_ROWS = 2_000_000, 20_000  # the most in a chunk
_SUBSAMPLE = 16  # rows for each one that a first fit uses


def is_summable(family: ResponseModel) -> bool:
    """Say whether sums over chunks of rows give this response's fit."""
    if not family.supports("sums"):
        return False
    return family.linear or can_be_chunked(family.distribution)


def problem_of(
    design: Design, data: Observations, family: ResponseModel, kept: list[int]
) -> Problem:
    """Return the problem, with the rows in chunks if their matrix would be large."""
    if design.random:
        return MixedProblem(design, data, family, kept)
    if isinstance(design, VectorDesign):
        return VectorProblem(design, data, family, kept)
    rows, columns = len(data), len(design.names)
    is_tall = rows * columns > _HELD_CELLS and not is_wide(rows, columns)
    is_chunked = is_tall and is_summable(family) and not family.linear
    return (TallProblem if is_chunked else Problem)(design, data, family, kept)


@dataclass(frozen=True)
class RowChunks:
    """Some rows in memory, whose columns are built anew in each pass."""

    design: Design
    mean: Array
    values: Values
    data: Observations  # without its table
    rows: Array

    @cached_property
    def nobs(self) -> int:
        return int(self.data.freq_weights[self.rows].sum())

    @property
    def subsample(self) -> "RowChunks":
        # The draw only decides where the search starts.
        drawn = np.random.default_rng(0).permutation(self.rows)[::_SUBSAMPLE]
        return replace(self, rows=np.sort(drawn))

    def add_up(self, measure: Measure, columns: Array) -> Totals:
        def part(rows: Array) -> Totals:
            block = self.design.matrix(self.values, rows, columns)
            block -= self.mean[columns]
            with np.errstate(over="ignore", invalid="ignore"):  # a step too far
                return measure(block, self.data.take(rows))

        size = int(np.clip(_BLOCK_CELLS // (len(columns) + 1), 1000, _BLOCK_ROWS))
        parts = np.split(self.rows, range(size, len(self.rows), size))
        return reduce(operator.add, map(part, parts))


@dataclass(frozen=True)
class _Constant:
    """The same rows, on a design of one column of ones."""

    chunks: Chunks
    subsample = None

    @property
    def nobs(self) -> int:
        return self.chunks.nobs

    def add_up(self, measure: Measure, columns: Array) -> Totals:
        def on_ones(block: Array, data: Observations) -> Totals:
            return measure(np.ones((len(data), len(columns))), data)

        return self.chunks.add_up(on_ones, columns[:0])


class TallProblem(Problem):
    """A problem whose loss is a ``ChunkedLikelihood``."""

    def _is_streamed(self) -> bool:
        return True

    def _chunks(self, rows: Array) -> Chunks:
        data = replace(self.data, table={}, index=np.arange(len(self.data)))
        return RowChunks(self.design, self.basis.mean, self.values, data, rows)

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self._chunks(self._everyone), self.family.distribution)

    def without_nonlinear(self, dropped: Array) -> Problem:
        other = cast(TallProblem, super().without_nonlinear(dropped))
        other._passes = self._passes  # the columns that are left have not changed
        return other

    def _loss(self, rows: Array, *unused: object) -> Loss:
        return self._chunked(rows)

    def _chunked(self, rows: Array) -> ChunkedLikelihood:
        passes, matrix = self._passes, self.basis.transform.toarray()
        if rows is not self._everyone:
            passes = Passes(self._chunks(rows), passes.family)
        origin = np.zeros(len(matrix))
        return ChunkedLikelihood(passes, matrix, self.n_unpenalized, origin)

    @property
    def _whole(self) -> ChunkedLikelihood:
        return cast(ChunkedLikelihood, self.sample.loss)

    @cached_property
    def likelihood(self) -> RowLoss:
        """The loss with its matrix, for the little that sums cannot give."""
        return self._likelihood(self._everyone)

    def deviance(self, coef: Array, rows: Array | None = None) -> Array:
        return (self._whole if rows is None else self._chunked(rows)).deviance(coef)

    def loglike(self, coef: Array, deviance: Array, df_resid: Array) -> Array:
        return self._whole.loglike(coef)

    def information(self, coef: Array, columns: Array) -> Array:
        part = replace(self._whole, matrix=self._whole.matrix[:, columns])
        return part.information(coef[columns])

    def pearson_chi2(self, coef: Array) -> float:
        return self._whole.pearson_chi2(coef)

    def null_deviance(self) -> float:
        loss = self._whole
        if self.design.intercept and self.n_unpenalized == 1:
            return loss.null_deviance
        passes = Passes(_Constant(self._passes.chunks), self._passes.family)
        u = int(self.has_level)
        return ChunkedLikelihood(passes, np.ones((1, u)), u, np.zeros(1)).null_deviance
