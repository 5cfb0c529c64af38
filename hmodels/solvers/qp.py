"""One garrote problem by quadprog, scaled to suit it and then verified."""

import numpy as np
import quadprog

from hmodels._types import Array
from hmodels.solvers import pivoting
from hmodels.solvers.cone import Cone


def solve(
    gram: Array,
    score: Array,
    costs: Array,
    cone: Cone,
    start: Array,
    *,
    lam: float = 0.0,
    budget: float | None = None,
) -> tuple[Array, float, bool]:
    """θ for a penalty or a budget, its ``lam``, and whether θ is verified."""
    if not len(score) or score.max() <= 0:
        return np.zeros(len(score)), lam, True
    # quadprog's tolerances are absolute, so bring both θ and the loss near to 1.
    top = int(np.argmax(score))
    unit = score[top] / gram[top, top]
    length = float(np.sqrt(score[top] * unit))
    size = gram.diagonal().max() * unit
    rows = [np.eye(len(score)), cone.dense] + ([] if budget is None else [-costs[None]])
    normals = np.concatenate(rows)
    # Opposed inequalities are called inconsistent unless each gives a little way.
    bounds = -1e-11 * (1 + np.arange(len(normals)) / len(normals))
    if budget is not None:
        bounds[-1] = -budget / unit
    # A pull towards the start makes the matrix definite, and fades as IRLS settles.
    matrix = gram * (unit / size) + 1e-12 * rows[0]
    linear = (score - lam * costs) / size + 1e-12 * start / unit
    try:
        theta, *_, multipliers, _ = quadprog.solve_qp(matrix, linear, normals.T, bounds)
    except ValueError:
        return _by_pivoting(gram, score, costs, cone, length, lam, budget)
    theta = cone.tidy(theta * unit, 1e-9 * unit)
    multipliers = multipliers[len(score) :] * size
    price = lam if budget is None else float(multipliers[-1])
    point = np.array([price]), theta[None], multipliers[None, : cone.shape[0]]
    if pivoting.breach(gram, score, costs, cone, length, *point) < pivoting.TOLERANCE:
        return theta, price, True
    return _by_pivoting(gram, score, costs, cone, length, lam, budget, (theta, price))


def _by_pivoting(
    gram: Array,
    score: Array,
    costs: Array,
    cone: Cone,
    length: float,
    lam: float,
    budget: float | None,
    otherwise: tuple[Array, float] | None = None,
) -> tuple[Array, float, bool]:
    knots = pivoting.follow(gram, score, costs, cone, length, stop=lam)
    verified = knots.violation < pivoting.TOLERANCE
    if otherwise and not verified:
        return *otherwise, False
    if budget is None:
        return knots.theta[-1], lam, verified
    spent = knots.theta @ costs
    theta = np.array([np.interp(budget, spent, column) for column in knots.theta.T])
    return theta, float(np.interp(budget, spent, knots.lam)), verified
