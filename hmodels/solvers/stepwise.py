"""Stepwise search over whole blocks."""

from collections.abc import Callable

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.loss import Loss, fit_unpenalized

Criterion = Callable[[float, int], float]  # of the deviance and the candidates' columns

_SHORTLIST = 3


def fit_subset(
    loss: Loss, blocks: Blocks, chosen: Array, start: Array
) -> tuple[Array, float, bool]:
    """Return the chosen blocks' estimate, its deviance, and whether it converged."""
    columns = blocks.columns(np.flatnonzero(chosen))
    places = with_unpenalized(loss.n_unpenalized, columns)
    part, coef = loss.restrict(columns), np.zeros(len(start))
    coef[places], converged = fit_unpenalized(part, start[places])
    converged = converged and not part.is_separated(coef[places])
    return coef, float(part.deviance(coef[places])), converged


def search(
    loss: Loss,
    blocks: Blocks,
    criterion: Criterion,
    *,
    from_full: bool,
    most: int,
    drops: bool = True,
) -> tuple[Array, Array]:
    """Return the models visited, each better than the last, and which converged.

    No model has more than ``most`` columns, or separates the classes. Moves are
    ranked by score and Wald statistics, which for least squares are exact. For a
    GLM the best few are fitted, and all of them before the search ends.
    """
    squares = loss.quadratic(loss.null)
    chosen = (blocks.sum(squares.diagonal) > 0) & from_full
    coef, deviance, converged = fit_subset(loss, blocks, chosen, loss.null)
    visited = [(coef, converged)]
    while True:
        size = int(blocks.sizes[chosen].sum())
        sizes = size + np.where(chosen, -blocks.sizes, blocks.sizes)
        changes = _changes(loss, blocks, chosen, coef)
        moves = np.flatnonzero(
            np.isfinite(changes) & np.where(chosen, drops, sizes <= most)
        )
        guesses = np.array([criterion(deviance + changes[j], sizes[j]) for j in moves])
        moves = moves[np.argsort(np.round(guesses, 7), kind="stable")]
        best, target = None, criterion(deviance, size) - 1e-7
        for rank, block in enumerate(moves[: 1 if loss.is_quadratic else 200]):
            if best and rank >= _SHORTLIST:
                break
            trial = chosen ^ (np.arange(len(blocks)) == block)
            fitted = fit_subset(loss, blocks, trial, coef)
            if fitted[2] and (value := criterion(fitted[1], sizes[block])) < target:
                best, target = (trial, fitted), value
        if not best:
            coefs, flags = zip(*visited)
            return np.array(coefs), np.array(flags)
        chosen, (coef, deviance, converged) = best
        visited.append((coef, converged))


def _changes(loss: Loss, blocks: Blocks, chosen: Array, coef: Array) -> Array:
    """Return the change in deviance from moving each block; infinite if aliased."""
    squares, gradient = loss.quadratic(coef), loss.gradient(coef)
    columns = blocks.columns(np.flatnonzero(chosen))
    units = np.zeros((len(columns), blocks.width))
    units[np.arange(len(columns)), columns] = 1.0
    cross = squares.times(units)
    inverse = linear.solve(cross[:, columns], np.eye(len(columns)))
    explained, beta = inverse @ cross, coef[loss.n_unpenalized :]
    left = squares.diagonal - np.sum(cross * explained, axis=0)
    is_new = left > 10 * linear.ALIASED * squares.diagonal
    changes = -blocks.sum(linear.ratio(gradient**2, left * is_new))
    changes[blocks.sum(1.0 * is_new) == 0] = np.inf
    for block in np.flatnonzero(chosen | ((blocks.sizes > 1) & np.isfinite(changes))):
        span = np.arange(blocks.width)[blocks.span(block)]
        if chosen[block]:
            variance = linear.submatrix(inverse, columns.searchsorted(span))
            changes[block] = beta[span] @ linear.solve(variance, beta[span])
        else:
            span = span[is_new[span]]
            gram = squares.restrict(span).gram - cross[:, span].T @ explained[:, span]
            changes[block] = -gradient[span] @ linear.solve(gram, gradient[span])
    return changes
