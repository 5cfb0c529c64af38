"""The sufficient statistics of a Dask frame, and their least-squares problem."""

import operator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NoReturn, cast

import numpy as np

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.design.columns import Design, Values
from hmodels.model.basis import Basis, Chunks
from hmodels.model.problem import Problem
from hmodels.model.summed import Summed
from hmodels.partitions.moments import Moments
from hmodels.response.base import ResponseModel
from hmodels.solvers.linear import solve, submatrix
from hmodels.table.observations import Observations


class RowsNeededError(HmodelsError):
    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "This needs the rows themselves, and a fit to a Dask frame holds only "
            "sums over them. predict(data) gives the fitted values lazily. For the "
            "rest, fit to data.compute(), or to a sample of the rows."
        )


def _needs_rows(sums: "Sums") -> NoReturn:
    raise RowsNeededError()


@dataclass(frozen=True)
class Sums(Summed):
    """The moments of the design's columns and the response, less any offset, by fold.

    To the tuning, these are observations with a row for each fold, which has that
    fold's weight and count and is a group of its own.
    """

    moments: list[Moments]
    freq_weights: Array
    log_weights: float
    derived: dict[str, object]  # the fit's derived values that the passes found
    value_counts: Array | None = None  # of each variable, in a sample

    trials = times = strata = None
    index = positions = table = y = offset = take = property(_needs_rows)

    @property
    def sample(self) -> Observations:
        """Some of the rows, where any are held."""
        raise RowsNeededError()

    def __len__(self) -> int:
        raise RowsNeededError()  # the number of folds must never pass for that of rows

    def __bool__(self) -> bool:
        return True

    @property
    def nobs(self) -> int:
        return int(self.freq_weights.sum())

    @property
    def weights(self) -> Array:
        return np.array([fold.weight for fold in self.moments])

    @property
    def groups(self) -> Array:
        return np.arange(len(self.moments))

    folds = groups

    def of_folds(self, folds: Array) -> Moments:
        return reduce(operator.add, (self.moments[fold] for fold in folds))

    def problem(
        self, design: Design, family: ResponseModel, kept: list[int]
    ) -> Problem:
        return SummedProblem(design, self, family, kept)


def moments(source: Observations | Sums, design: Design, columns: Array) -> Moments:
    """Return the moments of some of the design's columns, from rows or from sums."""
    if isinstance(source, Sums):
        whole = source.of_folds(source.groups)
        scatter = submatrix(whole.scatter, columns)
        return Moments(
            whole.weight, whole.origin[columns], whole.rest[columns], scatter
        )
    values = design.evaluate(source.table, columns)
    chunks = design.chunks(values, np.arange(len(source)), columns)
    return reduce(operator.add, (Moments.of(x, np.ones(len(x))) for _, x in chunks))


class _SummedBasis(Basis):
    def __init__(self, design: Design, total: Moments, terms: Array) -> None:
        self._total = total
        super().__init__(design, list, np.array([total.weight]), terms)

    def _measure(
        self, design: Design, chunks: Chunks, weights: Array, spans: list[slice]
    ) -> tuple[Array, list[Array]]:
        if design.intercept:
            self.mean[1:] = self._total.mean[1:-1]
        cross = self._total.about(np.append(self.mean, 0.0))
        return cross.diagonal()[:-1], [cross[span, span] for span in spans]


class SummedProblem(Problem):
    """A least-squares problem whose "rows" are the folds of some ``Sums``."""

    def __init__(
        self, design: Design, sums: Sums, family: ResponseModel, kept: list[int]
    ) -> None:
        self.design, self.family, self.kept = design, family, kept
        self._sums, self.data = sums, cast(Observations, sums)
        self._everyone, self.is_wide, self.matrix = sums.groups, False, None
        left = np.append(design.in_use, True)
        self._moments_by_fold = [fold.masked(left) for fold in sums.moments]
        self._total = self._of_folds(self._everyone)
        self._arrange(lambda terms: _SummedBasis(design, self._total, terms))
        is_centered = design.intercept and family.linear
        self.level = float(self._total.mean[-1]) if is_centered else 0.0

    def _of_folds(self, folds: Array) -> Moments:
        return reduce(operator.add, (self._moments_by_fold[fold] for fold in folds))

    @property
    def values(self) -> Values:  # type: ignore[override]
        raise RowsNeededError()

    @cached_property
    def log_weights(self) -> float:
        return self._sums.log_weights

    def with_design(self, design: Design) -> Problem:
        raise RowsNeededError()

    def without_nonlinear(self, dropped: Array) -> Problem:
        design = self.design.without_nonlinear(dropped)
        return type(self)(design, self._sums, self.family, self.kept)

    def count_values(self, variable: int) -> int:
        return int(np.asarray(self._sums.value_counts)[variable])

    def at_means(self) -> Problem:
        """Return this problem, which is centred within 0.001 SD of the means."""
        return self

    def _cross(self, rows: Array) -> Array:
        origin = np.append(self.basis.mean, self.level)
        cross, transform = self._of_folds(rows).about(origin), self.basis.transform
        for _ in range(2):
            cross = np.vstack([transform.T @ cross[:-1], cross[-1]]).T
        return (cross + cross.T) / 2

    def null_deviance(self) -> float:
        cross = self._total.scatter if self.has_level else self._total_cross
        return float(cross[-1, -1])

    def _moments(self, columns: Array) -> tuple[Array, Array]:
        return self._total.mean[columns], self._total.scatter[np.ix_(columns, columns)]

    def _spans_a_constant(self) -> bool:
        total = self._total
        sums = self.basis.transform.T @ total.mean[:-1] * total.weight
        explained = sums @ solve(self._total_cross[:-1, :-1], sums)
        return bool(explained >= (1 - 1e-10) * total.weight)
