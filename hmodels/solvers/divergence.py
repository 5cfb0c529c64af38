"""The garrote's degrees of freedom: the divergence of its fit at a fixed ``lam``.

The response moves the fit in two ways, through the factors θ and through the
initial estimate b. Let K be dθ/dc, G the gram, g the gradient, and A the influence
of the response on b. With B = diag(b) and Θ = diag(θ), a term's entries repeated
over its columns, the divergence is::

    tr(ΘA) + tr(K BGB) + tr(K (diag(g) - BGΘ) AB)

The middle term counts the directions in which θ is free to move. For a GLM all
this is said of the last IRLS step.

Among nearly collinear columns the last term can swing far below zero on a short piece
of the path, which a criterion would then seize on. So estimating b is never taken to
cost less than knowing it: the middle term is a floor.
"""

from typing import cast

import numpy as np

from hmodels._progress import stage
from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.blocks import with_unpenalized
from hmodels.solvers.cone import Cone
from hmodels.solvers.initial_estimates import InitialEstimate
from hmodels.solvers.pivoting import Pivots
from hmodels.solvers.shrinkage import Garrote
from hmodels.solvers.squares import Quadratic
from hmodels.solvers.tableau import jitter

_TIGHT = 1e-9  # a row's slack, beside the largest θ


def degrees_of_freedom(
    garrote: Garrote,
    start: InitialEstimate,
    coef: Array,
    theta: Array,
    lam: Array,
    pivots: Pivots | None,
) -> Array:
    """Return the df of each row of ``coef``, from ``pivots`` where they serve."""
    df = np.full((len(coef), 2), np.nan)  # the divergence, and its middle term
    if pivots and theta.any():
        df = _from_pivots(garrote, start, coef, theta, lam, pivots)
    left = np.flatnonzero(np.isnan(df[:, 0]))
    with stage("Degrees of freedom", len(left)) as advance:
        for i in left:
            df[i] = _directly(garrote, start, coef[i], theta[i])
            advance()
    return df.max(axis=1)


def _directly(
    garrote: Garrote, start: InitialEstimate, coef: Array, theta: Array
) -> tuple[float, int]:
    terms = np.flatnonzero(theta)
    if not len(terms):
        return 0.0, 0
    columns = garrote.blocks.columns(terms)
    part = coef[with_unpenalized(garrote.loss.n_unpenalized, columns)]
    loss = garrote.loss.restrict(columns)
    gram = loss.quadratic(part).restrict(np.arange(len(columns))).gram
    blocks, influence = garrote.blocks.take(terms), start.influence(columns)
    factors = blocks.repeat(theta[terms])
    directions = blocks.repeat(_free_directions(garrote.cone, theta).T).T
    moves = garrote.beta[columns, None] * directions
    gram_moves, followed = gram @ moves, influence @ moves
    through_start = (
        directions.T * loss.gradient(part) - gram_moves.T * factors
    ) @ followed
    reduced = moves.T @ gram_moves
    direct = linear.solve(reduced, reduced + through_start)
    df = float(factors @ influence.diagonal() + direct.trace())
    return df, len(reduced if df >= len(reduced) else linear.independent(reduced))


def _free_directions(cone: Cone, theta: Array) -> Array:
    """Return a basis for the moves of positive factors that keep tight rows tight."""
    positive = theta[theta > 0]
    rows = cone.restrict(theta > 0).dense
    tight = rows[rows @ positive <= _TIGHT * positive.max()]
    gram = tight.T @ tight
    bound, basis = linear.independent(gram), np.eye(len(positive))
    basis[bound] -= linear.solve(linear.submatrix(gram, bound), gram[bound])
    return np.delete(basis, bound, axis=1)


def _from_pivots(
    garrote: Garrote,
    start: InitialEstimate,
    coef: Array,
    theta: Array,
    lam: Array,
    pivots: Pivots,
) -> Array:
    """Return the traces as running sums over K's rank-one terms; NaN if unknown."""
    terms = np.flatnonzero(pivots.vectors.any(axis=0))
    columns, blocks = garrote.blocks.columns(terms), garrote.blocks.take(terms)
    loss, beta = garrote.loss.restrict(columns), garrote.beta[columns]
    gram, influence = cast(Quadratic, loss).gram, start.influence(columns)
    vectors = blocks.repeat(pivots.vectors[:, terms])
    moves, weights = vectors * beta, 1 / pivots.elements[:, None]
    gram_moves, followed = moves @ gram, moves @ influence.T * weights

    sizes = np.zeros(theta.shape[1])
    sizes[terms] = blocks.sum(gram.diagonal() * beta**2)
    made, is_known = _pivots_made(garrote.cone, theta, lam, pivots, sizes)
    directions = _running(np.sum(moves * gram_moves * weights, axis=1))[made]
    is_known &= np.abs(directions - directions.round()) < 1e-8
    gradient = loss.gradient(coef[:, with_unpenalized(loss.n_unpenalized, columns)])
    direct = influence.diagonal() - _running(followed * gram_moves)[made]
    parts = blocks.repeat(theta[:, terms]) * direct
    parts += gradient * _running(followed * vectors)[made]
    middle = np.where(is_known, directions.round(), np.nan)
    return np.column_stack([middle + parts.sum(axis=1), middle])


def _pivots_made(
    cone: Cone, theta: Array, lam: Array, pivots: Pivots, sizes: Array
) -> tuple[Array, Array]:
    """Return after how many pivots K is each point's own, and whether it is.

    It is if its moves keep the point's zeros zero and its tight rows tight, which
    one move in general position shows. At a knot that may hold before the pivots
    there or after them, and where two events tie, for neither.
    """
    along = pivots.vectors @ (sizes * jitter(len(sizes))) / pivots.elements
    move = _running(pivots.vectors * along[:, None])
    least = 1e-9 * np.maximum.accumulate(np.abs(move).max(axis=1, keepdims=True))
    loose = np.hstack([np.abs(move) > least, np.abs(cone.times(move)) > least])
    slack = _TIGHT * theta.max(axis=1, keepdims=True)
    tight = np.hstack([theta == 0, cone.times(theta) <= slack])
    before = np.searchsorted(-pivots.lam, -lam, "left")
    after = np.searchsorted(-pivots.lam, -lam, "right")
    made = np.where((loose[before] & tight).any(axis=1), after, before)
    return made, ~(loose[made] & tight).any(axis=1)


def _running(rows: Array) -> Array:
    """Return the sums of the first 0, 1, 2, ... rows."""
    return np.cumsum(np.concatenate([0 * rows[:1], rows]), axis=0)
