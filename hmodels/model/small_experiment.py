"""Recognise a small designed experiment, whose runs are too few to leave any out."""

import numpy as np

from hmodels._settings import PILOT, SCREENING
from hmodels._types import Array
from hmodels.model.problem import Problem

MOST_RUNS = 256  # more are hardly an experiment


def level_numbers(values: Array) -> Array:
    """Return each value's rank among the distinct ones, rounding error apart."""
    if (gaps := np.isnan(values)).any():  # they come after every number
        numbers = np.zeros(len(values), int)
        if not gaps.all():
            numbers[~gaps] = level_numbers(values[~gaps])
        return np.where(gaps, numbers.max() + 1, numbers)
    distinct, places = np.unique(values, return_inverse=True)
    steps = np.diff(distinct) > 1e-9 * np.ptp(distinct)
    return np.append(0, np.cumsum(steps))[places]


def has_few_levels(values: Array, runs: int) -> bool:
    """Tell whether numbers look set and not measured: they are few, and recur."""
    return bool(level_numbers(values).max() < min(SCREENING.max_levels, runs // 2 + 1))


def setting_numbers(problem: Problem) -> Array:
    """Number the runs so that replicates share a number."""
    size = len(problem.data)
    columns = np.column_stack([np.zeros(size), *problem.values.values()]).T
    codes = np.column_stack([level_numbers(column) for column in columns])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def is_small_experiment(problem: Problem) -> bool:
    """Tell whether rows per column are few, and all but shares have few levels."""
    design, runs = problem.design, problem.data.nobs
    if not problem.family.supports("experiment"):
        return False
    if any(variable.has_gaps for variable in design.variables):
        return False
    # Whole-plot terms have only the plots to go by.
    plots = max(map(len, design.random), default=runs) if runs <= MOST_RUNS else runs
    if plots >= PILOT.rows_per_column * (len(design.names) - design.intercept):
        return False
    # The shares of a constrained mixture have many values, though each blend was set.
    shares = set(design.inputs_of(design.columns_of(design.blending)))
    return all(
        has_few_levels(column, runs)
        for variable, values in problem.values.items()
        if design.variables[variable].levels is None
        and shares.isdisjoint(design.variables[variable].columns)
        for column in values.T
    )
