"""The record of a fit, and the values that are derived from it on first use.

Inference, reports, plots and storage are functions of a ``Fit``. One that is
costly, or that needs the rows, is marked ``@derived``: its value is then
computed once, saved with the fit, and kept when the rows are dropped.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.design.multiplying import multiplier
from hmodels.fitted.parts import Estimate, Sandwich, TuningResult
from hmodels.formula.reader import Reader
from hmodels.model.problem import Problem
from hmodels.model.random_rows import conditional_mode
from hmodels.partitions.sums import RowsNeededError, Sums
from hmodels.response.base import ResponseModel
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Choice, Procedure, select

Value = TypeVar("Value")


@dataclass(frozen=True)
class Fit:
    """Enough to report a fit and, while it has its source, to repeat it."""

    procedure: Procedure
    reader: Reader
    source: Observations | Sums | None  # None once the rows are dropped
    notes: list[str]  # on the table
    estimate: Estimate
    tuning_result: TuningResult
    sandwich: Sandwich | None = None  # the robust covariance, if one was asked for
    # Releases up to 0.2.0 tested a curve's coefficients without a penalty, and the
    # fits that they saved still do.
    tests_unpenalized: bool = False
    _cache: dict[str, object] = field(default_factory=dict)  # the derived values

    @classmethod
    def of(
        cls, procedure: Procedure, reader: Reader, notes: list[str], choice: Choice
    ) -> "Fit":
        problem = choice.path.problem
        parts = Estimate.of(choice), TuningResult.of(choice)
        cache = dict(getattr(problem.data, "derived", {}))
        fit = cls(procedure, reader, problem.data, notes, *parts, _cache=cache)
        fit._solver_state.update(choice=choice, problem=problem)
        return fit

    @cached_property
    def _solver_state(self) -> dict[str, Any]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        fit = self if self.can_be_saved else with_cache_filled(self)
        return {k: v for k, v in vars(fit).items() if k != "_solver_state"}

    @property
    def can_be_saved(self) -> bool:
        """Whether a file can hold the source, as it cannot a Dask frame."""
        return not isinstance(self.source, Sums) or self.source.can_be_saved

    @property
    def has_rows(self) -> bool:
        return isinstance(self.source, Observations)

    @property
    def data(self) -> Observations:
        """The training rows, or an error that says why there are none."""
        if not isinstance(source := _source(self), Observations):
            raise RowsNeededError()
        return source

    @property
    def cov_type(self) -> str:
        return self.sandwich.cov_type if self.sandwich else "nonrobust"

    @property
    def cluster_count(self) -> int:
        return self.sandwich.cluster_count if self.sandwich else 0

    @cached_property
    def design(self) -> Design:
        """The design whose columns ``estimate.coef`` multiply."""
        # A Model pickled by release 0.1.0 has no estimate.
        design, unused = self.procedure.design, getattr(self.estimate, "unused", None)
        return design if unused is None else design.without_nonlinear(unused)

    @property
    def reported_design(self) -> Design:
        """The design whose columns ``params`` multiply."""
        raw = self.procedure.methods[0].multiplies_out
        return self.design.uncentered() if raw else self.design

    @property
    def family(self) -> ResponseModel:
        """With the shape that the path was computed under, if it has one."""
        family, shape = self.procedure.family, self.estimate.statistics.get("shape")
        return family if shape is None else family.with_shape(shape)

    @property
    def terms(self) -> list[int]:
        """The selected terms."""
        return np.flatnonzero(self.estimate.selected).tolist()

    @property
    def selected(self) -> list[str]:
        return [self.design.graph.names[term] for term in self.terms]

    @cached_property
    def raw_params(self) -> Array:
        used = np.flatnonzero(self.estimate.coef)
        return multiplier(self.design, used) @ self.estimate.coef[used]

    @property
    def params(self) -> Array:
        raw = self.estimate.method.multiplies_out
        return self.raw_params if raw else self.estimate.coef

    @property
    def rsquared(self) -> float:
        values = self.estimate.statistics
        null = values["null_deviance"]
        return float(1 - values["deviance"] / null) if 0 < null < np.inf else np.nan

    def linear_predictor(self) -> Array:
        """Return that of the training rows, with the offset but no random effects."""
        coef, data = self.estimate.coef, self.data
        values = self.design.evaluate(data.table, np.flatnonzero(coef))
        return self.design.times(values, len(data), coef) + data.offset

    def deviance_of_rows(self, family: ResponseModel) -> float:
        """Compute the deviance again, as a check on the rows and on the formula."""
        eta, theta = self.linear_predictor(), self.estimate.theta
        if theta is None:
            return float(family.deviances(self.data, eta[None])[0])
        return conditional_mode(self.design, self.data, family, theta, eta).deviance


def _source(fit: Fit) -> Observations | Sums:
    if fit.source is None:
        raise HmodelsError(
            "This needs the training rows, which remove_data() has dropped, or which "
            "stayed in a Dask frame when the fit was saved. Fit the model again."
        )
    return fit.source


def make_problem(fit: Fit) -> Problem:
    """Return the working form of the rows, which a loaded fit builds again once."""
    state = fit._solver_state
    if "problem" not in state:
        procedure = replace(fit.procedure, design=fit.design)
        state["problem"] = procedure.problem(
            fit.estimate.method, _source(fit), fit.estimate.theta
        )
    return cast(Problem, state["problem"])


def reselect(fit: Fit) -> Choice:
    """Return the solvers' state, for which a loaded fit repeats the selection once."""
    state = fit._solver_state
    if "choice" not in state:
        state["choice"] = select(fit.procedure, _source(fit))
    return cast(Choice, state["choice"])


def with_sandwich(fit: Fit, sandwich: Sandwich) -> Fit:
    other = replace(fit, sandwich=sandwich, _cache=dict(fit._cache))
    other._solver_state.update(fit._solver_state)
    return other


@dataclass(frozen=True)
class Derived(Generic[Value]):
    """A function of a fit whose value the fit remembers, and files hold by name."""

    compute: Callable[[Fit], Value]
    name: str
    of_path: bool  # would a loaded fit have to repeat the selection for it?
    needed: Callable[[Fit], bool]  # once the rows are dropped?

    def __call__(self, fit: Fit) -> Value:
        if self.name not in fit._cache:
            fit._cache[self.name] = self.compute(fit)
        return cast(Value, fit._cache[self.name])

    def is_available(self, fit: Fit) -> bool:
        return fit.source is not None or self.name in fit._cache

    def get(self, fit: Fit) -> Value | None:
        """Return the value, or None if it needs rows that the fit does not hold."""
        with suppress(RowsNeededError):
            return self(fit) if self.is_available(fit) else None
        return None


_DERIVED: list[Derived[Any]] = []


def derived(
    name: str, *, of_path: bool = False, needed: Callable[[Fit], bool] = bool
) -> Callable[[Callable[[Fit], Value]], Derived[Value]]:
    def decorate(compute: Callable[[Fit], Value]) -> Derived[Value]:
        _DERIVED.append(found := Derived(compute, name, of_path, needed))
        return found

    return decorate


def with_cache_filled(fit: Fit, *, keeps_rows: bool = True) -> Fit:
    """Return the fit, with the derived values that a file must hold."""
    for value in _DERIVED:
        if value.needed(fit) and (value.of_path or not (keeps_rows and fit.has_rows)):
            value.get(fit)
    return fit if fit.can_be_saved else replace(fit, source=None)


def for_workers(fit: Fit) -> Fit:
    """Return the fit without its source, and without solving any more of its path."""
    for value in _DERIVED:
        if value.needed(fit) and not value.of_path:
            value.get(fit)
    return _stripped(fit)


def without_rows(fit: Fit) -> Fit:
    return _stripped(with_cache_filled(fit, keeps_rows=False))


def _stripped(fit: Fit) -> Fit:
    tuning = fit.procedure.tuning
    folds = tuning.cv if isinstance(tuning.cv, int) else None  # a list names rows
    tuning = replace(tuning, cv=folds, validation=None)
    return replace(
        fit,
        procedure=replace(fit.procedure, tuning=tuning),
        source=None,
        tuning_result=replace(fit.tuning_result, folds=None),
        sandwich=fit.sandwich and replace(fit.sandwich, clusters=None),
        _cache=dict(fit._cache),
    )
