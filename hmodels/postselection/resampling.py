"""Repeat the whole procedure on resampled rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    HmodelsError,
    check_whole,
    listing,
    warn,
)
from hmodels._parallel import run_tasks
from hmodels._types import Array, Progress
from hmodels.fitted.parts import as_reported
from hmodels.fitted.record import Fit, make_problem, reselect
from hmodels.model.problem import Problem, recounted
from hmodels.postselection.crossed_draws import CrossedDraw, Draw, crossed_groupings
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Procedure, select

_HANDS = 20
_ROWS_PER_COLUMN = 5  # with fewer, a criterion finds many terms in the copies of rows


def bootstrap(
    fit: Fit, n_boot: int, seed: int, n_jobs: int | None, progress: Progress
) -> tuple[sparse.csr_array, Array, int, list[str]]:
    """The coefficients and selections, a row per resample; how many failed; notes."""
    seeds = np.random.SeedSequence(check_whole("seed", seed, 0))
    draw = CrossedDraw.of(fit, half_sample if _is_halved(fit) else resample)
    procedure = fit.procedure
    if _lacks_variance(fit):
        procedure = replace(
            procedure, tuning=replace(procedure.tuning, criterion="aic")
        )
    task = partial(
        _replicate, procedure, draw, fit.data, reselect(fit).path.problem.basis.ranks
    )
    outcomes = run_tasks(
        task,
        seeds.spawn(check_whole("n_boot", n_boot, 2)),
        n_jobs,
        progress,
        "Bootstrap",
    )
    errors = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if len(errors) > n_boot / 2:
        raise DataError(
            f"Most resamples could not be fitted. The first said: {errors[0]}"
        )
    if errors:
        warn(
            f"{len(errors)} of {n_boot} resamples could not be fitted and are left "
            f"out. The first said: {errors[0]}",
            DataWarning,
        )
    params, selected, converged = zip(*(o for o in outcomes if not isinstance(o, str)))
    if not all(converged):
        warn(
            f"The solver did not converge in {converged.count(False)} of {n_boot} "
            "resamples.",
            ConvergenceWarning,
        )
    return sparse.vstack(params), np.array(selected), len(errors), _notes(fit)


def _is_halved(fit: Fit) -> bool:
    """Folds keep copies together, but a criterion takes them for new evidence."""
    if fit.tuning_result.criterion in (None, "cv", "cv1se", "validation", "evidence"):
        return fit.tuning_result.criterion == "evidence"
    return make_problem(fit).effective_size < _ROWS_PER_COLUMN * len(fit.design.names)


def _lacks_variance(fit: Fit) -> bool:
    """Whether half the rows may leave Cp no residual, where AIC needs none."""
    is_cp = fit.tuning_result.criterion == "cp" and not fit.family.known_scale
    return is_cp and fit.data.nobs // 2 <= len(fit.design.names)


def _notes(fit: Fit) -> list[str]:
    """How the rows are drawn and tuned, where that is not the usual way."""
    halves = (
        "Each resample is half of the rows or groups, drawn without replacement, since "
        "this criterion would take copies of a row for evidence. Weak terms are "
        "selected less often than with all the rows."
    )
    aic = "Half the rows leave Cp no estimate of the variance, so AIC tunes them."
    crossed = listing(grouping.name for grouping in crossed_groupings(fit))
    redrawn = (
        f"The groups of {crossed} cut across those that are resampled, so their "
        "effects are drawn anew each time, from their estimated distribution."
    )
    return (
        [halves] * _is_halved(fit)
        + [aic] * _lacks_variance(fit)
        + [redrawn] * bool(crossed)
    )


def half_sample(
    data: Observations, rng: np.random.Generator
) -> tuple[Array, Observations]:
    """Half the rows or groups, whose mean varies as much as a bootstrap mean does."""
    if _is_counted(data):
        drawn = rng.binomial(data.freq_weights.astype(np.int64), 0.5)
        return np.flatnonzero(drawn), recounted(data, drawn)
    units = _units(data)
    size = int(units.max()) + 1
    rows = np.flatnonzero(rng.permutation(size)[units] < (size + 1) // 2)
    return rows, data.take(rows)


def _is_counted(data: Observations) -> bool:
    return data.groups is None and data.nobs > len(data)


def _units(data: Observations) -> Array:
    return np.arange(len(data)) if data.groups is None else pd.factorize(data.groups)[0]


def resample(
    data: Observations, rng: np.random.Generator
) -> tuple[Array, Observations]:
    """Rows or whole groups, with replacement. Copies share a group, and so a fold."""
    if _is_counted(data):
        return _resample_counts(data, rng)
    units = _units(data)
    size = int(units.max()) + 1
    times = np.bincount(rng.integers(size, size=size), minlength=size)
    rows = np.repeat(np.arange(len(data)), times[units])
    return rows, replace(data.take(rows), groups=units[rows])


def _resample_counts(
    data: Observations, rng: np.random.Generator
) -> tuple[Array, Observations]:
    """As ``resample`` does the expanded table, in which copies share a fold.

    Each row's units are dealt to groups first, and then drawn from each group.
    """
    counts = data.freq_weights.astype(np.int64)
    dealt = rng.multinomial(counts, np.full(_HANDS, 1 / _HANDS)).ravel()
    rows, fold_counts = np.divmod(np.flatnonzero(dealt), _HANDS)
    drawn = rng.multinomial(data.nobs, dealt[dealt > 0] / data.nobs)
    whole = replace(data.take(rows), groups=fold_counts)
    return rows[drawn > 0], recounted(whole, drawn)


def _unidentified(problem: Problem, selected: Array, ranks: Array) -> Array:
    """NaN for each coefficient that these rows cannot estimate, though all rows can."""
    design, basis = problem.design, problem.basis
    result = np.zeros(len(design.names))
    for term in np.flatnonzero(selected & (basis.ranks < ranks)).tolist():
        own = (design.term_of == term) & design.in_use
        result[own & basis.is_constant] = np.nan
        if basis.ranks[term] < np.sum(
            own & ~basis.is_constant
        ):  # the reference is absent
            result[design.columns_of([term])] = np.nan
    return result


def _replicate(
    procedure: Procedure,
    draw: Draw,
    data: Observations,
    ranks: Array,
    seed: np.random.SeedSequence,
) -> tuple[sparse.csr_array, Array, bool] | str:
    rows, drawn = draw(data, np.random.default_rng(seed))
    try:
        choice = select(procedure.resampled(rows), drawn)
    except HmodelsError as error:
        return str(error)
    problem, reported = choice.path.problem, choice.path.report(choice.point)
    params = as_reported(problem, choice.method, problem.to_design(reported.coef[None]))
    params = sparse.csr_array(
        params + sparse.csr_array(_unidentified(problem, choice.selected, ranks)[None])
    )
    return (
        params,
        choice.selected,
        bool(choice.point.converged[0] and reported.converged),
    )
