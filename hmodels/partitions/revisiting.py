"""The problem of a binomial or Poisson response, which reads the frame at each step."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hmodels._types import Array
from hmodels.design.columns import Design, Values
from hmodels.model.problem import Problem
from hmodels.model.tall import RowChunks, TallProblem
from hmodels.partitions.fold_assignment import FoldAssigner, units_of
from hmodels.partitions.passes import DaskFrame, add_up, changed_error
from hmodels.partitions.rows import Part
from hmodels.partitions.sums import SummedProblem, Sums
from hmodels.partitions.survey import Task
from hmodels.response.base import ResponseModel
from hmodels.solvers.chunked import Chunks, Measure, Totals
from hmodels.table.observations import Observations


@dataclass(frozen=True)
class Folded:
    """A frame whose rows have their folds, and a sample of them."""

    data: DaskFrame
    task: Task
    assigner: FoldAssigner
    numbers: Array  # of the folds that have rows
    sample: Part
    is_whole: bool  # does the sample hold every row?


@dataclass(frozen=True)
class Revisited(Sums):
    """Sums, and the frame that they came from, which no file can hold."""

    frame: Folded | None = None
    trials: Array | None = None  # type: ignore[assignment]  # each fold's mean
    can_be_saved = False

    @property
    def sample(self) -> Observations:
        assert self.frame
        return self.frame.sample.observations(self.frame.task.reader)

    def problem(
        self, design: Design, family: ResponseModel, kept: list[int]
    ) -> Problem:
        return RevisitedProblem(design, self, family, kept)


@dataclass(frozen=True)
class _Reading:
    """How a worker turns a partition into the chunks of some folds."""

    task: Task
    design: Design
    mean: Array
    assigner: FoldAssigner
    folds: Array | None  # None for all

    def chunks(self, part: Part, columns: Array | slice = slice(None)) -> RowChunks:
        data = part.observations(self.task.reader)
        values = self.design.evaluate(data.table, columns)
        counts = data.freq_weights
        if self.folds is not None:
            units = units_of(part, *self.task.units)
            by_fold = enumerate(self.assigner.fold_counts(units, part.counts))
            counts = np.sum(
                [own for fold, own in by_fold if fold in self.folds], axis=0
            )
        weights = data.case_weights * counts
        data = replace(data, table={}, weights=weights, frequencies=counts)
        return RowChunks(self.design, self.mean, values, data, np.flatnonzero(weights))

    def measure(self, measure: Measure, columns: Array, frame: pd.DataFrame) -> Totals:
        part = Part.read(frame, self.task.reader, conform=True)
        if not part.tally.used or not len((chunks := self.chunks(part, columns)).rows):
            return Totals()
        return Totals([np.array(chunks.nobs), *chunks.add_up(measure, columns)])


@dataclass(frozen=True)
class _PartitionChunks:
    frame: Folded
    reading: _Reading
    nobs: int

    @property
    def subsample(self) -> Chunks:
        return self.reading.chunks(self.frame.sample)

    def add_up(self, measure: Measure, columns: Array) -> Totals:
        on_frame = partial(self.reading.measure, measure, columns)
        totals = add_up(self.frame.data, on_frame, "Reading for a step")
        if (size := int(totals[0]) if totals else 0) != self.nobs:
            raise changed_error(self.nobs, size)
        return Totals(totals[1:])


class RevisitedProblem(TallProblem, SummedProblem):
    """Its "rows" are the folds, and each sum over them is a pass over the frame."""

    @property
    def _frame(self) -> Folded:
        assert isinstance(self._sums, Revisited) and self._sums.frame
        return self._sums.frame

    @property
    def margins(self) -> tuple[Values, Array]:
        sample = self._frame.sample
        return self.design.evaluate(sample.table), sample.weights

    def _chunks(self, rows: Array) -> Chunks:
        frame = self._frame
        folds = None if rows is self._everyone else frame.numbers[rows]
        reading = _Reading(
            frame.task, self.design, self.basis.mean, frame.assigner, folds
        )
        if frame.is_whole:
            return reading.chunks(frame.sample)
        return _PartitionChunks(
            frame, reading, int(self._sums.freq_weights[rows].sum())
        )
