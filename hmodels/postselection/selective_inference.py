"""Inference that stays valid after selection."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hmodels._errors import (
    ArgumentError,
    DataError,
    check_choice,
    check_level,
    check_nonnegative,
    check_whole,
    listing,
)
from hmodels._parallel import run_tasks
from hmodels._types import Array, Progress
from hmodels.design.columns import Design
from hmodels.fitted.record import Fit, make_problem, reselect
from hmodels.inference.covariance import bands, to_reported
from hmodels.model.refitting import refit_at, unpenalized_fit
from hmodels.postselection.crossed_draws import crossed_groupings
from hmodels.postselection.replay import Line, Replay
from hmodels.solvers import truncated
from hmodels.table.observations import Observations
from hmodels.tuning.folds import halves
from hmodels.tuning.selection import Procedure, select

Findings = tuple[str, list[str], pd.DataFrame, list[str]]  # method, model, table, notes

_COLUMNS = ["coef", "std_err", "pvalue", "lower", "upper"]
_TARGET = (
    "The target is each coefficient in the unpenalised fit of these terms to the true "
    "mean, so coef is not shrunk. Intervals hold one at a time, not jointly."
)


def selective_inference(
    fit: Fit,
    alpha: float,
    method: str,
    sigma: float | None,
    seed: int,
    n_jobs: int | None,
    progress: Progress,
) -> Findings:
    check_choice("method", method, ("auto", "conditional", "split"))
    alpha, is_linear = check_level(alpha), fit.family.linear
    # With random terms, each of many selections would estimate the variances again.
    is_costly = bool(fit.design.random) and sigma is None
    if method == "split" or (method == "auto" and (is_costly or not is_linear)):
        if sigma is not None:
            raise ArgumentError("sigma belongs to method='conditional'. Leave it out.")
        return _by_splitting(fit, alpha, check_whole("seed", seed, 0))
    if not is_linear:
        raise ArgumentError(
            "method='conditional' needs a Gaussian fit. Use method='split'."
        )
    return _conditional(fit, alpha, sigma, n_jobs, progress)


def _target_notes(design: Design) -> list[str]:
    trend = (
        "Each smooth component stands here by its linear trend: per standard deviation "
        "in spline_garrote, and per unit in auto_garrote. A curve can matter and have "
        "no trend."
    )
    return [_TARGET, trend] if design.components else [_TARGET]


def _tested(design: Design, selected: Array) -> tuple[Array, list[str]]:
    """Which of the model's columns get a row, and their names."""
    columns = design.columns_of(np.flatnonzero(selected))
    tested = (design.term_of[columns] >= 0) & (design.scale[columns] != 0)
    return tested, [design.names[column] for column in columns[tested]]


def _conditional(
    fit: Fit,
    alpha: float,
    sigma: float | None,
    n_jobs: int | None,
    progress: Progress,
) -> Findings:
    estimate = fit.estimate
    data, selected, method = fit.data, estimate.selected, estimate.method
    sigma, origin = _noise(fit, sigma) if selected.any() else (1.0, "")
    design, notes = fit.design.linear_part(), _target_notes(fit.design)
    problem = replace(fit.procedure, design=design).problem(
        method, data, estimate.theta
    )
    tested, names = _tested(design, selected)
    coef, rank = unpenalized_fit(problem, selected)
    refit = replace(refit_at(problem, selected, np.asarray(coef), rank), scale=sigma**2)
    contrasts = to_reported(fit, refit.columns)[tested]
    values, errors = refit.estimate(contrasts)

    # Moving the response along these lines changes one estimate, by one standard
    # error per unit, and nothing that is independent of it.
    known = np.flatnonzero(np.isfinite(errors))
    lines = np.zeros((len(known), len(design.names)))
    moves = contrasts[known] @ refit.root @ refit.root.T
    lines[:, refit.columns] = moves * (sigma**2 / errors[known, None])
    tasks = [
        (design.times(problem.values, len(data), line), values[i] / errors[i])
        for i, line in zip(known, lines)
    ]
    replay = Replay.of(reselect(fit)) if tasks else None
    quick = (replay, selected[make_problem(fit).terms]) if replay else None
    search = partial(_selection_set, fit.procedure, data, selected, quick)
    regions = run_tasks(search, tasks, n_jobs, progress, "Selective inference")
    table = np.full((len(names), len(_COLUMNS)), np.nan)
    table[:, 0], table[:, 1] = values, errors
    for i, (_, observed), region in zip(known, tasks, regions):
        table[i, 2] = truncated.pvalue(region, observed)
        table[i, 3:] = errors[i] * np.array(truncated.interval(region, observed, alpha))
    if origin:
        notes.append(
            "They are conditional on the procedure, tuning included, choosing this "
            "model, and assume independent normal errors with standard deviation "
            f"{sigma:.4g} ({origin}), taken as known"
            + ", as are the groups' variances" * bool(design.random)
            + ". std err ignores the selection."
        )
    frame = pd.DataFrame(table, names, _COLUMNS)
    return "conditional", fit.selected, frame, notes + _blank_notes(frame)


def _noise(fit: Fit, sigma: float | None) -> tuple[float, str]:
    if sigma is not None:
        if not 0 < check_nonnegative("sigma", sigma) < np.inf:
            raise ArgumentError(f"sigma must be a positive number, not {sigma!r}.")
        return float(sigma), "as given"
    problem = make_problem(fit)
    if problem.dispersion and not problem.design.components:
        return problem.dispersion**0.5, "from the model with every term"
    scale = bands(fit).scale
    if (
        not scale * fit.estimate.statistics["nobs"]
        > 1e-14 * fit.estimate.statistics["null_deviance"]
    ):
        raise DataError(
            "The fit leaves no residual to estimate the noise from. Give sigma=."
        )
    return (
        scale**0.5,
        "from the selected model, which may understate it; give sigma= if you can",
    )


def _selection_set(
    procedure: Procedure,
    data: Observations,
    selected: Array,
    quick: tuple[Replay, Array] | None,
    task: tuple[Array, float],
) -> Array:
    """``quick`` is a replay of the selection, and the blocks that it must choose."""
    direction, observed = task
    line = Line(quick[0], direction) if quick else None

    def chooses_the_same(shift: float, active: Array | None) -> bool:
        if quick and active is not None:
            return np.array_equal(active, quick[1])
        moved = replace(data, y=data.y + shift * direction)
        return np.array_equal(select(procedure, moved).selected, selected)

    def is_inside(statistics: Array) -> Array:
        shifts = statistics - observed
        known = line.active(shifts) if line else [None] * len(shifts)
        return np.array(list(map(chooses_the_same, shifts, known)))

    return truncated.find_set(is_inside, observed)


def _by_splitting(fit: Fit, alpha: float, seed: int) -> Findings:
    procedure, data = fit.procedure, fit.data
    (rows, first), (_, second) = halves(data, procedure.family, seed)
    choice = select(procedure.resampled(rows), first)
    design, notes = fit.design.linear_part(), _target_notes(fit.design)
    problem = replace(procedure, design=design).problem(
        choice.method, second, choice.path.problem.theta
    )
    problem = problem.refitted(choice.selected)
    coef, rank = unpenalized_fit(problem, choice.selected)
    selected = [design.graph.names[term] for term in np.flatnonzero(choice.selected)]
    if coef is None:
        raise DataError(
            f"The terms chosen on one half of the rows ({listing(selected)}) have no "
            "finite estimate on the other half. There are too few rows to split; use "
            "bootstrap()."
        )
    refit = refit_at(problem, choice.selected, coef, rank)
    tested, names = _tested(design, choice.selected)
    tests = refit.tests(to_reported(fit, refit.columns), alpha)
    tests["coef"] = tests["refit"]
    here = "does not" if selected == fit.selected else "does"
    notes.append(
        f"The sample was split: {first.nobs} rows chose the model, and the other "
        f"{second.nobs} estimate it. So the model may differ from the fit to all rows, "
        f"and here it {here}. The intervals are Wald's, and assume independent "
        f"{'groups' if design.random else 'rows'} with the family's variance."
    )
    if crossed := listing(grouping.name for grouping in crossed_groupings(fit)):
        notes.append(
            f"The halves share the groups of {crossed}, so the tests of terms that are "
            "constant within those do not allow for the selection."
        )
    frame = pd.DataFrame({name: tests[name][tested] for name in _COLUMNS}, names)
    return "split", selected, frame, notes + _blank_notes(frame)


def _blank_notes(frame: pd.DataFrame) -> list[str]:
    if not len(blank := frame.index[frame["pvalue"].isna()]):
        return []
    return [
        "The rows used cannot estimate these coefficients or their errors, so their "
        f"tests are blank: {listing(blank)}."
    ]
