"""Find the terms that the data cannot tell apart."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hmodels._types import Array
from hmodels.design.cosine import CosineBasis
from hmodels.fitted.record import Fit, derived, make_problem
from hmodels.solvers.linear import ALIASED, independent, ratio
from hmodels.solvers.squares import Quadratic


@dataclass(frozen=True)
class Aliasing:
    constant: list[str]  # no variation is left beside the intercept and kept terms
    dependent: list[str]  # a column is a combination of lower terms' columns
    twins: dict[str, list[str]]  # for a selected term, those within its span
    # Those of them that span less than it does; the rest are its equals.
    contained: dict[str, list[str]] | None = None


@derived("aliasing")
def aliasing(fit: Fit) -> Aliasing:
    problem = make_problem(fit)
    if fit.estimate.method.multiplies_out:  # other centres would hide aliases
        problem = problem.at_means()
    loss, blocks, names = problem.sample.loss, problem.blocks, problem.names
    squares = loss.quadratic(loss.null)
    live = blocks.sum(1.0 * (squares.diagonal > 0)) > 0
    widths = np.array([len(problem.design.own_columns(t)) for t in problem.terms])
    dependent = live & (blocks.sizes < widths)
    if isinstance(squares, Quadratic) and _lacks_rank(squares):
        lost = _dependent_columns(squares.gram, squares.nobs - squares.n_unpenalized)
        dependent |= live & (blocks.sum(1.0 * lost) > 0)
    if any(isinstance(coding, CosineBasis) for coding in problem.design.codings):
        # A penalty decides among a curve's cosines, so their overlap does no harm.
        dependent &= ~np.isin(problem.terms, problem.design.smooth_terms)
    twins, contained = {}, {}
    for block in np.flatnonzero(fit.estimate.selected[problem.terms] & live):
        span = np.arange(blocks.width)[blocks.span(block)]
        cross = squares.times(1.0 * np.equal.outer(span, np.arange(blocks.width)))
        inverse, rank = linalg.pinvh(cross[:, span], rtol=ALIASED, return_rank=True)
        explained = blocks.sum(np.sum(cross * (inverse @ cross), axis=0))
        inside = ratio(explained, blocks.sum(squares.diagonal)) > 1 - 1e-9
        others = [j for j in np.flatnonzero(inside) if j != block]
        smaller = [
            j
            for j in others
            if len(independent(cross[:, blocks.span(j)].T @ cross[:, blocks.span(j)]))
            < rank
        ]
        if others:
            twins[names[block]] = [names[j] for j in others]
        if smaller:
            contained[names[block]] = [names[j] for j in smaller]
    return Aliasing(
        [names[j] for j in np.flatnonzero(~live & (widths > 0))],
        [names[j] for j in np.flatnonzero(dependent)],
        twins,
        contained,
    )


def _lacks_rank(squares: Quadratic) -> bool:
    rank = min(len(independent(squares.gram)), squares.nobs - squares.n_unpenalized)
    return bool(rank < np.count_nonzero(squares.diagonal))


def _dependent_columns(gram: Array, max_rank: int) -> Array:
    """Gram-Schmidt in order, until the rows run out and every column would qualify."""
    lost, rank = np.zeros(len(gram), dtype=bool), 0
    factor = np.zeros((min(max_rank, len(gram)), len(gram)))
    for j in range(len(gram)):
        if rank == max_rank:
            break
        left = gram[j] - factor[:rank, j] @ factor[:rank]
        lost[j] = left[j] <= 10 * ALIASED * gram[j, j]
        if not lost[j]:
            factor[rank] = left / np.sqrt(left[j])
            rank += 1
    return lost
