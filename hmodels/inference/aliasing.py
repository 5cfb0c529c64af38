"""Find the terms that the data cannot tell apart."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hmodels._types import Array
from hmodels.model.problem import Problem
from hmodels.solvers.linear import ALIASED, ratio
from hmodels.solvers.squares import Quadratic


@dataclass(frozen=True)
class Aliasing:
    constant: list[str]  # no variation is left beside the intercept and kept terms
    dependent: list[str]  # a column is a combination of lower terms' columns
    twins: dict[str, list[str]]  # for a selected term, those with the same span

    @classmethod
    def of(cls, problem: Problem, selected: Array) -> "Aliasing":
        loss, blocks, names = problem.sample.loss, problem.blocks, problem.names
        squares = loss.quadratic(loss.null)
        live = blocks.sum(1.0 * (squares.diagonal > 0)) > 0
        dependent = live & (
            blocks.sizes < np.diff(problem.design.bounds)[problem.terms]
        )
        if isinstance(squares, Quadratic) and problem.sample.full_fit.defect:
            lost = _dependent_columns(squares.gram, squares.rows - squares.free)
            dependent |= live & (blocks.sum(1.0 * lost) > 0)
        twins = {}
        for block in np.flatnonzero(selected[problem.terms] & live):
            span = np.arange(blocks.width)[blocks.span(block)]
            units = np.zeros((len(span), blocks.width))
            units[np.arange(len(span)), span] = 1.0
            cross = squares.times(units)
            explained = np.sum(cross * (linalg.pinvh(cross[:, span]) @ cross), axis=0)
            inside = (
                ratio(blocks.sum(explained), blocks.sum(squares.diagonal)) > 1 - 1e-9
            )
            if others := [names[j] for j in np.flatnonzero(inside) if j != block]:
                twins[names[block]] = others
        return cls(
            [names[j] for j in np.flatnonzero(~live)],
            [names[j] for j in np.flatnonzero(dependent)],
            twins,
        )


def _dependent_columns(gram: Array, room: int) -> Array:
    """Gram-Schmidt in order, until the rows run out and every column would qualify."""
    lost, rank = np.zeros(len(gram), dtype=bool), 0
    factor = np.zeros((min(room, len(gram)), len(gram)))
    for j in range(len(gram)):
        if rank == room:
            break
        left = gram[j] - factor[:rank, j] @ factor[:rank]
        lost[j] = left[j] <= 10 * ALIASED * gram[j, j]
        if not lost[j]:
            factor[rank] = left / np.sqrt(left[j])
            rank += 1
    return lost
