"""Find the centre runs of a two-level design, and measure their confounding."""

from collections.abc import Iterable

import numpy as np

from hmodels._types import Array
from hmodels.formula.monomials import degree
from hmodels.model.problem import Problem
from hmodels.model.small_experiment import level_numbers
from hmodels.table.observations import Observations


def center_runs(factors: Iterable[Array], data: Observations) -> Array:
    """Mark the centre runs that were added to a two-level design, if it is one."""
    nowhere, varied = np.zeros(len(data), bool), []
    for values in factors:
        if np.isnan(values).any():
            return nowhere
        codes = level_numbers(values)
        if codes.max() < 2:
            continue
        varied.append(codes)
        place = (values[codes == 1][0] - values.min()) / np.ptp(values)
        is_shared = np.array_equal(codes == 1, varied[0] == 1)
        if codes.max() > 2 or abs(place - 0.5) > 0.1 or not is_shared:
            return nowhere
    if not varied:
        return nowhere
    # A lone factor with as many runs in the middle simply has three levels.
    counts = np.bincount(varied[0], data.freq_weights)
    is_added = len(varied) > 1 or counts[1] < counts[::2].min()
    return varied[0] == 1 if is_added else nowhere


def unmodelled_center_runs(problem: Problem) -> Array | None:
    """Mark the centre runs, if there are any and no square or block can fit them."""
    design, data = problem.design, problem.data
    has_square = any(degree(p) > len(p) for p in design.graph.monomials)
    if has_square or problem.matrix is None or design.smooth_terms:
        return None
    labels = {n for v in design.variables if v.levels is not None for n in v.columns}
    names = set(design.inputs_of(design.columns_of(problem.terms))) - labels
    columns = (v for n, v in data.table.items() if n in names and v.dtype.kind in "if")
    is_center = center_runs(map(np.asarray, columns), data)
    if not is_center.any() or _unexplained(problem, is_center, []) < 1e-9:
        return None
    return is_center


def confounded_share(problem: Problem, is_center: Array, columns: Array) -> float:
    """Return the share of any curvature's sum of squares that these candidates fit."""
    left = _unexplained(problem, is_center, columns.tolist())
    return 1 - left / _unexplained(problem, is_center, [])


def _unexplained(problem: Problem, values: Array, columns: list[int]) -> float:
    """Regress on the free columns and some candidates; return the mean square left."""
    root, free = (
        np.sqrt(problem.data.weights / problem.data.weights.sum()),
        problem.n_unpenalized,
    )
    x = np.asarray(problem.matrix)[:, [*range(free), *(free + j for j in columns)]]
    x, y = root[:, None] * x, root * values
    return float(np.sum((y - x @ np.linalg.lstsq(x, y, rcond=1e-9)[0]) ** 2))
