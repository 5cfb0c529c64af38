"""Choose the initial estimate that garrotes and adaptive weights start from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, nearest, quoted
from hmodels._settings import PILOT
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.model.priors import polynomial_prior
from hmodels.model.problem import Problem, Sample
from hmodels.solvers import initial_estimates
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.initial_estimates import InitialEstimate

STARTS = ("auto", "ols", "ridge", "evidence")


def check_initial(initial: Any, design: Design) -> str | dict[str, float]:
    """Return the argument as plain data."""
    if isinstance(initial, str) and initial in STARTS:
        return initial
    if isinstance(initial, pd.DataFrame) and design.shown.index.nlevels > 1:
        initial = {  # a column for each class, as in params
            f"{name} ({label})": value
            for label, column in initial.items()
            for name, value in column.items()
        }
    if not isinstance(initial, pd.Series | Mapping):
        raise ArgumentError(
            f"initial must be {quoted(STARTS)} or a Series of coefficients by name, "
            f"not {initial!r}."
        )
    known, values = set(design.names) | {"Intercept"}, {}
    for name, value in initial.items():
        if name not in known:
            term = _single_column(str(name), design)
            name = design.names[design.bounds[term]]
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise ArgumentError(
                f"initial has {value!r} for {name}. Give a finite number."
            )
        values[str(name)] = float(value)
    return values


def _single_column(name: str, design: Design) -> int:
    try:
        term = design.graph.find(name, "initial")
        if design.bounds[term + 1] - design.bounds[term] == 1:
            return term
    except ArgumentError:
        pass
    raise ArgumentError(
        f"initial names {name!r}, which is not a coefficient of the model. "
        + nearest(name, design.names)
    )


def first_start(
    problem: Problem, initial: str | dict[str, float], argument: str = "initial"
) -> tuple[InitialEstimate, list[str]]:
    """Return the estimate on all the rows, and a note if it is not the obvious one."""
    sample = problem.sample
    if not isinstance(initial, str):
        return _given(problem, initial), []
    if initial == "ridge":
        return initial_estimates.ridge(sample.loss), []
    if initial == "evidence":
        return evidence_start(problem), []
    full = sample.full_fit
    unpenalized = label("ols", problem)
    if full.defect and initial == "ols":
        raise DataError(
            f"{argument}='ols' needs a unique {unpenalized} estimate, but "
            f"{full.defect}. Use {argument}='ridge' or 'auto'."
        )
    reason = full.defect
    slopes, least = full.rank - problem.design.intercept, PILOT.rows_per_column
    if initial == "auto" and problem.effective_size < least * slopes:
        reason = reason or f"there are fewer than {least} rows per column"
    if reason or full.coef is None:
        note = f"The initial estimate is ridge, not {unpenalized}, because {reason}."
        return initial_estimates.ridge(sample.loss), [note]
    return initial_estimates.unpenalized(full.coef, problem.n_unpenalized), []


def evidence_start(problem: Problem, prior: Prior | None = None) -> InitialEstimate:
    """Return the ridge estimate with a learned variance for each term."""
    blocks, hyperprior = problem.blocks, prior or polynomial_prior(problem)

    def scaled(information: Array) -> Prior:
        # A factor's columns share one scale, so that its coding does not matter.
        typical = blocks.repeat(blocks.sum(information) / blocks.sizes)
        logs = np.log(np.where(typical > 0, typical, 1.0))
        return replace(hyperprior, offset=hyperprior.offset - logs)

    return initial_estimates.evidence(
        problem.sample.loss, scaled, problem.family.known_scale
    )


def fold_start(sample: Sample, first: InitialEstimate) -> InitialEstimate:
    """Return the same kind of estimate on training rows, or failing that ridge."""
    if first.kind == "given":
        return first
    if first.recompute:
        return first.recompute(sample.loss)
    if first.kind == "ols":
        full = initial_estimates.full_fit(sample.loss, first.beta)
        if not full.defect:
            return initial_estimates.unpenalized(
                np.asarray(full.coef), sample.loss.n_unpenalized
            )
    return initial_estimates.ridge(sample.loss)


def _given(problem: Problem, values: dict[str, float]) -> InitialEstimate:
    design = problem.design
    needed = design.columns_of(problem.terms)[design.intercept :]
    absent = [design.names[i] for i in needed if design.names[i] not in values]
    if absent:
        raise ArgumentError(
            f"initial has no value for {quoted(absent)}. Give one for every "
            "coefficient but the intercept; use 0 to leave a term out."
        )
    coef = np.array([values.get(name, 0.0) for name in design.names])
    return initial_estimates.given(
        problem.basis.from_design(coef)[problem.n_unpenalized :]
    )


def label(kind: str, problem: Problem) -> str:
    if kind == "ols":
        return "least squares" if problem.family.linear else "maximum likelihood"
    return {"smooth": "smoothing splines"}.get(kind, kind)
