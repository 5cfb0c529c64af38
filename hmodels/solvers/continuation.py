"""The path of a group lasso, SCAD or MCP over a grid of penalties.

Penalties are taken a batch at a time, on a working set of blocks; one matrix
product then checks the whole batch against all the other blocks.
"""

from collections.abc import Callable

import numpy as np

from hmodels._progress import stage
from hmodels._types import Array
from hmodels.solvers import active_set
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.loss import Loss, separates
from hmodels.solvers.penalties import Lasso, NormPenalty
from hmodels.solvers.squares import Quadratic

_BATCH = 10
_SMALL = 120  # columns: below this, all are worked on, and only by Newton's method


def largest_penalty(loss: Loss, blocks: Blocks) -> float:
    """Return the least ``lam`` at which every block is zero."""
    scores = blocks.norms(loss.gradient(loss.null)) / np.sqrt(blocks.sizes)
    top = float(scores.max(initial=0.0))
    return top if top > 1e-12 * np.sqrt(loss.null_deviance) else 0.0


def descend(
    loss: Loss,
    blocks: Blocks,
    lams: Array,
    shape: Callable[[Array], NormPenalty] = Lasso,
    *,
    start: Array | None = None,
    most: int | None = None,
    rough: bool = False,
) -> tuple[Array, Array]:
    """Return the coefficients for thresholds ``lam * √p_j``, and which converged.

    It stops early once more than ``most`` blocks are in, or before a penalty that
    levels off lets the classes separate, for no minimum exists beyond that.
    """
    costs, n_unpenalized = np.sqrt(blocks.sizes), loss.n_unpenalized
    coef = loss.null if start is None else start
    path, converged = np.zeros((len(lams), len(coef))), np.ones(len(lams), dtype=bool)
    scores = blocks.norms(loss.gradient(coef)) / costs
    # A score leaves out a bound's multiplier, so under one it rules nothing out.
    chosen, done = np.full(len(blocks), blocks.width <= _SMALL or bool(loss.bounds)), 0
    # Gradient steps run best 16 at a time, but a path stops only between batches.
    size = 16 if shape is Lasso and not (most or blocks.single) else _BATCH
    with stage("Path", len(lams)) as advance:
        while done < len(lams):
            is_nearly_all = size > _BATCH and len(lams) - done < 1.5 * size
            batch = lams[done:] if is_nearly_all else lams[done : done + size]
            active = blocks.norms(coef[n_unpenalized:]) > 0
            ranks = np.argsort(-scores, kind="stable")[: 100 + 2 * int(active.sum())]
            chosen = chosen | active
            chosen[ranks[scores[ranks] >= 0.9 * batch[-1]]] = True
            found, ok = _solve_batch(
                loss, blocks, np.flatnonzero(chosen), batch, shape, coef, rough
            )
            good, is_last = len(found), len(found) < len(batch)
            batch = batch[:good]
            if good and not chosen.all():
                all_scores = blocks.norms(loss.gradient(found)) / costs
                slack = batch[:, None] + 1e-10 * all_scores.max()
                missed = (all_scores > slack) & ~chosen
                good = int(np.argmax(missed.any(axis=1))) if missed.any() else good
                scores = all_scores[min(good, len(batch) - 1)]
                if good < len(batch):
                    worst = np.argsort(-scores * missed[good], kind="stable")[:100]
                    chosen[worst[missed[good][worst]]] = True
            path[done : done + good] = found[:good]
            converged[done : done + good] = ok[:good]
            coef, done = found[good - 1] if good else coef, done + good
            advance(good)
            is_large = (
                most and np.count_nonzero(blocks.norms(coef[n_unpenalized:])) > most
            )
            if is_large or (is_last and good == len(batch)):
                break
    return path[:done], converged[:done]


def _solve_batch(
    loss: Loss,
    blocks: Blocks,
    chosen: Array,
    lams: Array,
    shape: Callable[[Array], NormPenalty],
    start: Array,
    rough: bool,
) -> tuple[Array, Array]:
    columns, inner = blocks.columns(chosen), blocks.take(chosen)
    part, costs = loss.restrict(columns), np.sqrt(inner.sizes)
    n_unpenalized = loss.n_unpenalized
    places = with_unpenalized(n_unpenalized, columns)
    guesses, coef = None, start[places]
    found, converged = np.zeros((len(lams), len(start))), np.ones(len(lams), dtype=bool)
    is_large = 2 * np.count_nonzero(coef) + len(coef) > 3 * _SMALL and not inner.single
    if is_large and shape is Lasso and isinstance(part, Quadratic):
        beta, is_done = _by_gradient_steps(
            part, inner, np.outer(lams, costs), coef[n_unpenalized:]
        )
        found[:, places] = guesses = part.complete(beta)
        if is_done:
            return found, converged
    for i, lam in enumerate(lams):
        coef = coef if guesses is None else guesses[i]
        coef, converged[i] = active_set.minimise(
            part, inner, shape(lam * costs), coef, rough
        )
        if (
            shape is not Lasso
            and coef[n_unpenalized:].any()
            and separates(part, coef, 1e-4)
        ):
            return found[:i], converged[:i]
        found[i, places] = coef
    return found, converged


def _by_gradient_steps(
    loss: Quadratic, blocks: Blocks, thresholds: Array, start: Array
) -> tuple[Array, bool]:
    """Solve a batch by proximal gradient steps, and say whether they converged.

    With hundreds of columns in, its matrix products cost less than one Newton
    step. Step lengths alternate between the two of Barzilai and Borwein (1988). If
    the problem is too ill-conditioned for them, Newton's method finishes.
    """
    size = np.abs(loss.score).max()
    gram, score, thresholds = loss.gram, loss.score / size, thresholds / size
    single, beta = gram.astype(np.float32), np.tile(start / size, (len(thresholds), 1))
    step, is_near = np.full((len(beta), 1), 0.5 / gram.diagonal().max()), False
    for iteration in range(300):
        # Single precision serves for the short way from the last exact gradient.
        if is_exact := is_near or iteration % 20 == 0:
            gradient = score - beta @ gram
        moved = beta + step * gradient
        shrink = 1 - step * thresholds / np.maximum(blocks.norms(moved), 1e-300)
        moved *= blocks.repeat(np.maximum(shrink, 0.0))
        change, beta = (moved - beta).astype(np.float32), moved
        worst = (np.abs(change).max(axis=1) / step[:, 0]).max()
        is_near = worst <= active_set.TOLERANCE
        if (is_near and is_exact) or not worst < 1e6:
            break
        turn = np.ascontiguousarray((single @ change.T).T)  # the quicker way round
        gradient -= turn
        pair = (change, turn) if iteration % 2 else (turn, turn)
        top = np.einsum("ij,ij->i", pair[0], change)[:, None]
        bottom = np.einsum("ij,ij->i", *pair)[:, None]
        np.divide(top, bottom, out=step, where=(top > 1e-30) & (bottom > 1e-30))
    if not worst < 1e6:
        return np.tile(start, (len(beta), 1)), False
    return size * beta, bool(is_near and is_exact)
