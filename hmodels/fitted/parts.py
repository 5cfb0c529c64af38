"""The parts of a fit's record, as plain data that outlives the solvers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.multiplying import multiplier
from hmodels.model.method import Method, Points
from hmodels.model.problem import Problem
from hmodels.model.refit import Refit
from hmodels.solvers.linear import independent
from hmodels.solvers.loss import separates
from hmodels.tuning.criteria import statistics
from hmodels.tuning.selection import Choice


@dataclass(frozen=True)
class Estimate:
    """The reported model. Arrays run over the design's columns or its terms."""

    method: Method
    coef: Array  # on the design as fitted
    selected: Array
    kept: list[int]
    strength: Array  # the root mean square of each term's fitted values
    position: dict[str, Any]  # M, lam and fraction
    statistics: dict[str, float]
    converged: bool
    shrinkage: Array | None
    initial: Array | None
    edf: Array | None
    details: list[tuple[str, str]]
    notes: list[str]
    unused: Array | None = None  # the nonlinear columns that were dropped
    theta: Array | None = None  # of any random terms, as it was in the selection

    @classmethod
    def of(cls, choice: Choice) -> "Estimate":
        path, point, problem = choice.path, choice.point, choice.path.problem
        reported, description = path.report(point), path.describe()
        coef, df = reported.coef[None], np.array([reported.df - _aliased_kept(problem)])
        values = {
            name: float(v[0]) for name, v in statistics(problem, coef, df).items()
        }
        values["nobs"] = problem.data.nobs
        if problem.family.shape is not None:
            values["shape"] = problem.family.shape
        values["df_model"] = (
            float(df[0]) + problem.n_unpenalized - problem.design.intercept
        )
        values["null_deviance"] = problem.null_deviance()
        notes = [*description.notes, *_shortfall_notes(choice, values["deviance"])]
        if problem.family.linear and not problem.has_level:
            notes.append("With no constant in the model, R-squared is uncentred.")
        initial, shrinkage = description.initial, point.shrinkage
        return cls(
            choice.method,
            problem.to_design(coef).toarray()[0],
            choice.selected,
            problem.kept,
            problem.strengths(coef)[0],
            {name: _plain(value[0]) for name, value in coordinates(point).items()},
            values,
            reported.converged and _converged(choice),
            None if shrinkage is None else problem.by_term(shrinkage, 1.0)[0],
            None if initial is None else problem.to_design(initial[None]).toarray()[0],
            reported.edf,
            description.details,
            notes,
            None if problem.design.in_use.all() else ~problem.design.in_use,
            problem.theta,
        )


@dataclass(frozen=True)
class TuningResult:
    """How the point was chosen."""

    criterion: str | None
    index: int | None
    curve: Array | None
    competitors: list[tuple[Any, float]]
    cv_mean: Array | None
    cv_se: Array | None
    folds: Array | None
    fold_count: int
    failures: int
    reason: str | None = None  # why a default other than cross-validation was taken

    @classmethod
    def of(cls, choice: Choice) -> "TuningResult":
        scores, folds = choice.scores, choice.folds
        return cls(
            choice.criterion,
            choice.index,
            choice.curve,
            list(choice.competitors),
            scores.mean if scores else None,
            scores.se if scores else None,
            folds.numbers if folds else None,
            len(folds) if folds else 0,
            scores.failures if scores else 0,
            choice.reason,
        )


@dataclass(frozen=True)
class Sandwich:
    """A robust covariance that was asked for, and the refits that have it."""

    cov_type: str
    cluster_count: int
    clusters: Array | None  # the number of each row's
    refits: dict[str, Refit]  # by kind


def _shortfall_notes(choice: Choice, deviance: float) -> list[str]:
    """Say so if a point that was given has no penalty, and is not the full fit."""
    problem = choice.path.problem
    if choice.criterion is not None or (choice.point.lam != 0).any():
        return []
    full = problem.sample.full_fit
    if full.coef is None and not problem.family.linear:
        return []
    # With more columns than rows, least squares fits every row.
    least = 0.0 if full.coef is None else problem.deviance(full.coef[None])[0]
    if deviance - least <= 1e-6 * least + 1e-9 * problem.sample.loss.null_deviance:
        return []
    return [
        "lam is 0, yet this is not the unpenalised fit of every term: the initial "
        "estimate, the constraints or the smoothing of curves still hold it back. "
        "refit() has no penalty on the selected terms."
    ]


def as_reported(
    problem: Problem, method: Method, coef: sparse.csr_array
) -> sparse.csr_array:
    """Rows of the design's coefficients, multiplied out if the method asks."""
    if not method.multiplies_out:
        return coef
    used = np.unique(coef.indices)
    return sparse.csr_array(coef[:, used] @ multiplier(problem.design, used).T)


def _aliased_kept(problem: Problem) -> int:
    """How many of the free columns add nothing to the others."""
    if not problem.kept or not problem.n_unpenalized:
        return 0
    information = problem.information(
        problem.sample.loss.null, np.arange(problem.n_unpenalized)
    )
    return problem.n_unpenalized - len(independent(information))


def _converged(choice: Choice) -> bool:
    path, point, problem = choice.path, choice.point, choice.path.problem
    failed = choice.scores is not None and choice.scores.failures > 0
    if failed or not point.converged[0]:
        return False
    if choice.index is not None and not path.points.converged.all():
        return False
    loss, coef = problem.sample.loss, point.coef[0]
    # Unpenalised columns that separate the classes stop only where rounding does.
    is_unpenalized = coef[loss.n_unpenalized :].any() and not point.lam.any()
    return not separates(loss, coef if is_unpenalized else loss.null)


def coordinates(points: Points) -> dict[str, Array]:
    budgets = np.full(len(points), np.nan) if points.M is None else points.M
    return {"M": budgets, "lam": points.lam, "fraction": points.fraction}


def _plain(value: Array) -> Any:
    return tuple(value.tolist()) if np.ndim(value) else float(value)
