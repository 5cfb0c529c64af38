"""Find the terms of an experiment that are one and the same contrast.

A lost run moves the means, and products centred at them then differ by a little
of their parents, although the runs can no more tell them apart than before. So
aliases are sought with each factor measured from the middle of its range.
"""

from dataclasses import replace

import numpy as np

from hmodels._types import Array
from hmodels.design.codings import Coding
from hmodels.design.columns import Design, Values
from hmodels.model.problem import Problem
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.squares import Squares


def centered_at_midpoints(design: Design, values: Values) -> Design:
    """The design with each centre that it has moved to the middle of the levels."""

    def moved(coding: Coding) -> Coding:
        if coding.center is None:
            return coding
        return replace(coding, center=coding.midpoint(values[coding.variable]))

    return replace(design, codings=[moved(coding) for coding in design.codings])


def alias_sets(problem: Problem) -> list[list[int]]:
    """The sets of blocks that span the same columns, beside the kept terms."""
    design = centered_at_midpoints(problem.design, problem.values)
    if not np.array_equal(design.centers(), problem.design.centers()):
        problem = problem.with_design(design)
    return equal_spans(problem)


def equal_spans(problem: Problem) -> list[list[int]]:
    """The same for the problem's own columns, wherever they are centred."""
    loss, blocks = problem.sample.loss, problem.blocks
    squares = loss.quadratic(loss.null)

    def rank(*members: int) -> int:
        gram = squares.restrict(blocks.columns(np.unique(members))).gram
        return len(linear.independent(gram))

    found = []
    for waiting in _lookalikes(squares, blocks):
        while len(waiting) > 1:
            first, size = waiting[0], rank(waiting[0])
            same = [j for j in waiting if rank(j) == rank(first, j) == size]
            found += [same] * (len(same) > 1 and size > 0)
            waiting = [j for j in waiting if j not in same]
    return found


def _lookalikes(squares: Squares, blocks: Blocks) -> list[list[int]]:
    """Equal spans explain as much of any response, so few pairs need a closer look."""
    probe = squares.times(np.sin(np.arange(1, blocks.width + 1) ** 2.0))
    shares: Array = linear.ratio(probe**2, squares.diagonal)[blocks.starts]
    for j in np.flatnonzero(blocks.sizes > 1):
        own = blocks.columns(np.array([j]))
        shares[j] = probe[own] @ linear.solve(squares.restrict(own).gram, probe[own])
    order = np.argsort(shares)
    gaps = np.diff(shares[order]) > 1e-9 * shares.max(initial=0.0)
    return [sorted(near.tolist()) for near in np.split(order, np.flatnonzero(gaps) + 1)]
