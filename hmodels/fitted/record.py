"""The record of a fit, and the values that are derived from it on first use.

Inference, reports, plots and storage are functions of a ``Fit``. One that is
costly, or that needs the rows, is marked ``@derived``: its value is then
computed once, saved with the fit, and kept when the rows are dropped.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import TypeVar, cast

import numpy as np

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.design.multiplying import multiplier
from hmodels.families.family import Family
from hmodels.fitted.parts import Estimate, Verdict
from hmodels.formula.reader import Reader
from hmodels.model.problem import Problem
from hmodels.partitions.sums import RowsNeededError, Sums
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Choice, Procedure, select

Value = TypeVar("Value")


@dataclass(frozen=True)
class Fit:
    """Enough to report a fit and, while it has its rows, to repeat it."""

    procedure: Procedure
    reader: Reader
    observations: Observations | None
    notes: list[str]  # on the table
    estimate: Estimate
    verdict: Verdict
    known: dict[str, object] = field(default_factory=dict)  # the derived values
    sums: Sums | None = None  # in place of the observations, for a Dask frame
    # Releases up to 0.2.0 tested a curve's coefficients without a penalty, and the
    # fits that they saved still do.
    tests_unpenalized: bool = True

    @classmethod
    def of(
        cls, procedure: Procedure, reader: Reader, notes: list[str], choice: Choice
    ) -> "Fit":
        problem = choice.path.problem
        sums = problem.data if isinstance(problem.data, Sums) else None
        fit = cls(
            procedure,
            reader,
            None if sums else problem.data,
            notes,
            Estimate.of(choice),
            Verdict.of(choice),
            dict(sums.known) if sums else {},
            sums=sums,
            tests_unpenalized=False,
        )
        vars(fit).update(choice=choice, problem=problem)
        return fit

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("choice", "problem")}

    @property
    def data(self) -> Observations:
        if self.sums:
            raise RowsNeededError()
        if self.observations is None:
            raise HmodelsError(
                "This needs the training rows, which remove_data() has dropped. "
                "Fit the model again."
            )
        return self.observations

    @cached_property
    def design(self) -> Design:
        """The design whose columns ``estimate.coef`` multiply."""
        # A Model pickled by release 0.1.0 has no estimate.
        design, unused = self.procedure.design, getattr(self.estimate, "unused", None)
        return design if unused is None else design.straightened(unused)

    @property
    def reported_design(self) -> Design:
        """The design whose columns ``params`` multiply."""
        raw = self.procedure.methods[0].multiplies_out
        return self.design.uncentered() if raw else self.design

    @property
    def family(self) -> Family:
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

    @property
    def is_smooth(self) -> bool:
        """Whether the terms are components, whose coefficients say little."""
        return self.estimate.edf is not None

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

    @cached_property
    def problem(self) -> Problem:
        """The working form of the rows, which needs no new selection."""
        procedure = replace(self.procedure, design=self.design)
        return procedure.problem(self.estimate.method, self.sums or self.data)

    @cached_property
    def choice(self) -> Choice:
        """The solvers' state. A fit that was loaded selects again to regain it."""
        return select(self.procedure, self.sums or self.data)

    def linear_predictor(self) -> Array:
        """That of the training rows, with the offset."""
        coef, data = self.estimate.coef, self.data
        values = self.design.evaluate(data.table, np.flatnonzero(coef))
        return self.design.times(values, len(data), coef) + data.offset


_DERIVED: dict[str, Callable[[Fit], object]] = {}
_OF_THE_PATH = ("trace", "path_statistics", "bands", "undersmoothed")


def derived(
    name: str, *, on_request: bool = False
) -> Callable[[Callable[[Fit], Value]], Callable[[Fit], Value]]:
    """Remember a function's value with the fit. Files hold it under ``name``.

    It is computed before the rows are dropped, unless it is only ``on_request``.
    """

    def decorate(compute: Callable[[Fit], Value]) -> Callable[[Fit], Value]:
        @wraps(compute)
        def remembered(fit: Fit) -> Value:
            if name not in fit.known:
                fit.known[name] = compute(fit)
            return cast(Value, fit.known[name])

        if not on_request:
            _DERIVED[name] = remembered
        return remembered

    return decorate


def settled(fit: Fit, *, keeps_rows: bool = True) -> Fit:
    """The fit, with the derived values that a file must hold.

    Beside the rows, those are the ones that would need the selection to be repeated.
    """
    if fit.observations is not None or fit.sums:
        is_brief = keeps_rows and not fit.sums
        for name in _OF_THE_PATH if is_brief else _DERIVED:
            with suppress(RowsNeededError):
                _DERIVED[name](fit)
    return fit


def without_rows(fit: Fit) -> Fit:
    tuning = fit.procedure.tuning
    folds = tuning.cv if isinstance(tuning.cv, int) else None  # a list names rows
    tuning = replace(tuning, cv=folds, validation=None)
    return replace(
        settled(fit, keeps_rows=False),
        procedure=replace(fit.procedure, tuning=tuning),
        observations=None,
        sums=None,
        verdict=replace(fit.verdict, folds=None),
        known={k: v for k, v in fit.known.items() if k != "clusters"},  # one per row
    )
