"""What the evidence start believes about the terms before it sees the response."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.formula.monomials import degree
from hmodels.model.problem import Problem
from hmodels.solvers.evidence import Prior


class Beliefs:
    """A prior under construction: sums of normal effects on log variances."""

    def __init__(self, size: int) -> None:
        self._offset = np.zeros(size)
        self._entries: dict[Hashable, list[tuple[int, float]]] = defaultdict(list)

    def add(self, place: int, effect: Hashable, mean: float, sd: float) -> None:
        self._offset[place] += mean
        self._entries[effect].append((place, sd))

    def prior(self, places: Array) -> Prior:
        """The prior of columns, each of which has the beliefs of one place."""
        entries = [
            (place, effect, sd)
            for effect, pairs in enumerate(self._entries.values())
            for place, sd in pairs
        ]
        rows, columns, sds = np.reshape(entries, (-1, 3)).T
        loadings = sparse.csr_array(
            (sds, (rows.astype(int), columns.astype(int))),
            shape=(len(self._offset), len(self._entries)),
        )
        return Prior(self._offset[places], loadings[places])


def polynomial_prior(problem: Problem) -> Prior:
    """For columns of unit information: each class of term and each variable has a say.

    A term is likely to be small if its degree is high, or if the other terms of
    its variables are small. That is heredity, before any constraint acts.
    """
    beliefs = Beliefs(len(problem.terms))
    for block, term in enumerate(problem.terms):
        product = problem.design.graph.monomials[term]
        beliefs.add(block, "level", 2.0, 5.0)
        if (order := degree(product)) > 1:
            beliefs.add(block, (order, len(product)), 1.0 - order, 2.0)
        for atom, _ in product:
            beliefs.add(block, ("relevance", atom), 0.0, 0.75)
    return beliefs.prior(problem.blocks.owner)
