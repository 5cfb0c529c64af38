"""Inference that stays valid after selection."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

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
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.fitted.parts import as_reported
from hmodels.inference import wald
from hmodels.report.layout import Report, ShownAsSummary, number, probability
from hmodels.solvers import truncated
from hmodels.table.observations import Observations
from hmodels.tuning.folds import make_folds
from hmodels.tuning.selection import Procedure, select

if TYPE_CHECKING:
    from hmodels.results.results import Results

_COLUMNS = ["coef", "std_err", "pvalue", "lower", "upper"]
_TARGET = (
    "The target is each coefficient in the unpenalised fit of these terms to the true "
    "mean, so coef is not shrunk. Intervals hold one at a time, not jointly."
)


class SelectiveInference(ShownAsSummary):
    """P-values and intervals for the selected terms' coefficients."""

    def __init__(
        self,
        method: str,
        selected: list[str],
        frame: pd.DataFrame,
        alpha: float,
        notes: list[str],
    ) -> None:
        self._method, self._selected, self._frame = method, selected, frame
        self._alpha, self._notes = alpha, notes

    @property
    def method(self) -> str:
        """Either "conditional" or "split"."""
        return self._method

    @property
    def selected(self) -> list[str]:
        """The model in question, which after a split may not be the fit's."""
        return list(self._selected)

    @property
    def params(self) -> pd.Series:
        """The unpenalised estimates."""
        return self._frame["coef"].copy()

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        return self._frame["pvalue"].copy()

    def conf_int(self) -> pd.DataFrame:
        """The intervals."""
        return pd.DataFrame({0: self._frame["lower"], 1: self._frame["upper"]})

    def summary_frame(self) -> pd.DataFrame:
        """A row per coefficient."""
        return self._frame.copy()

    def summary(self) -> Report:
        """The table, with its target and assumptions."""
        head = [
            "",
            "coef",
            "std err",
            "P-value",
            f"[{self._alpha / 2:g}",
            f"{1 - self._alpha / 2:g}]",
        ]
        rows = [
            [
                str(name),
                number(coef),
                number(error, 3),
                probability(p),
                number(low, 3),
                number(high, 3),
            ]
            for name, coef, error, p, low, high in self._frame.itertuples()
        ]
        how = (
            "conditional on the selection"
            if self.method == "conditional"
            else "by sample splitting"
        )
        empty = [] if rows else ["No term was selected, so there is nothing to test."]
        return Report(
            f"Selective inference, {how}", [], [[head, *rows]], empty, self._notes
        )


def selective_inference(
    results: "Results",
    alpha: float,
    method: str,
    sigma: float | None,
    seed: int,
    n_jobs: int | None,
    progress: Any,
) -> SelectiveInference:
    check_choice("method", method, ("auto", "conditional", "split"))
    alpha, is_linear = check_level(alpha), results._source.procedure.family.linear
    if method == "split" or (method == "auto" and not is_linear):
        if sigma is not None:
            raise ArgumentError("sigma belongs to method='conditional'. Leave it out.")
        return _by_splitting(results, alpha, check_whole("seed", seed, 0))
    if not is_linear:
        raise ArgumentError(
            "method='conditional' needs a Gaussian fit. Use method='split'."
        )
    return _conditional(results, alpha, sigma, n_jobs, progress)


def _linear_part(design: Design) -> tuple[Design, list[str]]:
    """The design to infer in: smooth components are tested by their linear parts."""
    if design.roughness is None:
        return design, [_TARGET]
    straight = replace(
        design, scale=design.scale * (design.roughness == 0), roughness=None
    )
    note = (
        "Each smooth component stands here by its linear trend, per standard deviation "
        "of its variables. A curve can matter and have no trend."
    )
    return straight, [_TARGET, note]


def _tested(design: Design, selected: Array) -> tuple[Array, list[str]]:
    """Which of the model's columns get a row, and their names."""
    columns = design.columns_of(np.flatnonzero(selected))
    tested = (design.term_of[columns] >= 0) & (design.scale[columns] != 0)
    return tested, [design.names[column] for column in columns[tested]]


def _conditional(
    results: "Results",
    alpha: float,
    sigma: float | None,
    n_jobs: int | None,
    progress: Any,
) -> SelectiveInference:
    source, estimate = results._source, results._estimate
    data, selected, method = source.data, estimate.selected, estimate.method
    sigma, origin = _noise(results, sigma) if selected.any() else (1.0, "")
    design, notes = _linear_part(source.design)
    problem = replace(source.procedure, design=design).problem(method, data)
    tested, names = _tested(design, selected)
    working, to_params = wald.reporting_map(problem, method, selected)
    coef = np.asarray(wald.unpenalized_fit(problem, selected)[0])
    information = problem.information(coef, working)
    errors = sigma * np.sqrt(
        wald.mapped_inverse(information, to_params).diagonal()[tested]
    )
    estimates = (to_params @ coef[working])[tested]
    # Moving the response along these lines changes one estimate, by one standard
    # error per unit, and nothing that is independent of it.
    moves = np.zeros((len(names), len(coef)))
    moves[:, working] = to_params[tested] @ np.linalg.pinv(
        information, 1e-11, hermitian=True
    )
    known = np.flatnonzero(np.isfinite(errors))
    lines = problem.basis.to_design(
        moves[known] * (sigma**2 / errors[known, None])
    ).toarray()
    tasks = [
        (design.times(problem.values, len(data), line), estimates[i] / errors[i])
        for i, line in zip(known, lines)
    ]
    search = partial(_selection_set, source.procedure, data, selected)
    regions = run_tasks(search, tasks, n_jobs, progress, "Selective inference")
    table = np.full((len(names), len(_COLUMNS)), np.nan)
    table[:, 0], table[:, 1] = estimates, errors
    for i, (_, observed), region in zip(known, tasks, regions):
        table[i, 2] = truncated.pvalue(region, observed)
        table[i, 3:] = errors[i] * np.array(truncated.interval(region, observed, alpha))
    if origin:
        notes.append(
            "They are conditional on the procedure, tuning included, choosing this "
            "model, and assume independent normal errors with standard deviation "
            f"{sigma:.4g} ({origin}), taken as known. std err ignores the selection."
        )
    frame = pd.DataFrame(table, names, _COLUMNS)
    return SelectiveInference("conditional", results.selected, frame, alpha, notes)


def _noise(results: "Results", sigma: float | None) -> tuple[float, str]:
    if sigma is not None:
        if not 0 < check_nonnegative("sigma", sigma) < np.inf:
            raise ArgumentError(f"sigma must be a positive number, not {sigma!r}.")
        return float(sigma), "as given"
    problem = results._choice.path.problem
    if problem.dispersion and problem.design.roughness is None:
        return problem.dispersion**0.5, "from the model with every term"
    scale = results._covariance.scale
    if not scale * results.nobs > 1e-14 * results.null_deviance:
        raise DataError(
            "The fit leaves no residual to estimate the noise from. Give sigma=."
        )
    return (
        scale**0.5,
        "from the selected model, which may understate it; give sigma= if you can",
    )


def _selection_set(
    procedure: Procedure, data: Observations, selected: Array, task: tuple[Array, float]
) -> Array:
    direction, observed = task

    def chooses_the_same(statistic: float) -> bool:
        moved = replace(data, y=data.y + (statistic - observed) * direction)
        return np.array_equal(select(procedure, moved).selected, selected)

    return truncated.find_set(chooses_the_same, observed)


def _by_splitting(results: "Results", alpha: float, seed: int) -> SelectiveInference:
    source = results._source
    procedure, data = source.procedure, source.data
    first, second = next(iter(make_folds(2, data, procedure.family.support, seed)))
    choice = select(procedure.resampled(first), data.take(first))
    design, notes = _linear_part(source.design)
    problem = replace(procedure, design=design).problem(
        choice.method, data.take(second)
    )
    coef, rank = wald.unpenalized_fit(problem, choice.selected)
    selected = [design.graph.names[term] for term in np.flatnonzero(choice.selected)]
    if coef is None:
        raise DataError(
            f"The terms chosen on one half of the rows ({listing(selected)}) have no "
            "finite estimate on the other half. There are too few rows to split; use "
            "bootstrap()."
        )
    covariance = wald.covariance_at(problem, choice.method, choice.selected, coef, rank)
    tested, names = _tested(design, choice.selected)
    params = as_reported(
        problem, choice.method, problem.to_design(coef[None])
    ).toarray()[0]
    params = params[covariance.columns[tested]]
    errors = np.sqrt(covariance.matrix.diagonal()[tested])
    margin = covariance.quantile(alpha) * errors
    columns = (
        params,
        errors,
        covariance.pvalues(params / errors),
        params - margin,
        params + margin,
    )
    here = "does not" if selected == results.selected else "does"
    notes.append(
        f"The sample was split: {len(first)} rows chose the model, and the other "
        f"{len(second)} estimate it. So the model may differ from the fit to all rows, "
        f"and here it {here}. The intervals are Wald's, and assume independent rows "
        "with the family's variance."
    )
    frame = pd.DataFrame(np.column_stack(columns), names, _COLUMNS)
    return SelectiveInference("split", selected, frame, alpha, notes)
