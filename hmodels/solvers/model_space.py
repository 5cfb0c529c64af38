"""The models that obey a heredity, and their prior probabilities (Chipman 1996).

A model is a boolean row with an entry for each term. Its neighbours are the models
that differ from it in one term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._types import Array

Rule = tuple[int, list[int]]  # a term, and those of which it needs at least one


def _incidence(rows: Sequence[Sequence[int]], width: int) -> sparse.csr_array:
    columns = np.array([j for row in rows for j in row], int)
    starts = np.cumsum([0, *map(len, rows)])
    ones = np.ones(len(columns), np.int32)
    return sparse.csr_array((ones, columns, starts), (len(rows), width))


class ModelSpace:
    """The models that obey some rules, hold the ``forced`` terms and no ``barred``."""

    def __init__(self, rules: list[Rule], forced: Array, barred: Array) -> None:
        self.forced, self.barred, self.size = forced, barred, len(forced)
        self._rules = rules
        self._child = np.array([child for child, _ in rules], int)
        self._needs = _incidence([needed for _, needed in rules], self.size)
        self._rules_of = _incidence(self._child[:, None].tolist(), self.size).T.tocsr()
        self._needed_in = self._needs.T.tocsr()
        self._wants: list[list[list[int]]] = [[] for _ in forced]
        for child, needed in rules:
            self._wants[child].append(needed)

    def obeys(self, models: Array, last: int) -> Array:
        """Test models that are known as far as a term, and obeyed before it."""
        is_in = models[:, last]
        obeys = np.where(is_in, not self.barred[last], not self.forced[last])
        for child, needed in self._rules:
            if max([child, *needed]) == last:
                obeys &= ~models[:, child] | models[:, needed].any(axis=1)
        return obeys

    def moves(self, models: Array) -> Array:
        """Return a mask of each model's neighbours that are in the space."""
        present = self._needs @ models.T
        lacking = self._rules_of @ (present == 0)
        needed = self._needed_in @ ((present == 1) & models.T[self._child])
        is_free = ~(self.forced | self.barred)
        return (np.where(models, needed.T, lacking.T) == 0) & is_free

    def with_term(self, model: Array, term: int, merit: Array) -> Array | None:
        """Add a term and what it needs, choosing by ``merit``; None if none can be."""
        model, waiting = model.copy(), [[term]]
        while waiting:
            if model[options := waiting.pop()].any():
                continue
            if not (options := [j for j in options if not self.barred[j]]):
                return None
            model[best := max(options, key=merit.__getitem__)] = True
            waiting += self._wants[best]
        return model


@dataclass(frozen=True)
class ModelPrior:
    """Terms are of three classes: without parents, with all in, and with fewer in.

    The share of each class that is in has a Beta(1, b) prior, which is integrated out.
    That allows for multiplicity (Scott and Berger 2010).
    """

    parents: list[list[int]]  # of each term, but for those in every model
    least: Array  # how many of them make the term eligible
    is_root: Array
    is_child: Array  # a term in every model is neither
    b: tuple[float, float, float]

    @cached_property
    def _parents(self) -> sparse.csr_array:
        return _incidence(self.parents, len(self.parents))

    @cached_property
    def _children(self) -> sparse.csr_array:
        return self._parents.T.tocsr()

    @cached_property
    def _tables(self) -> tuple[Array, list[Array]]:
        """log Γ(x + k) - log Γ(x) for each count k, at x = 1 and at each b."""
        counts = np.arange(len(self.parents) + 1)
        first, *rest = (np.append(0, np.log(x + counts).cumsum()) for x in (1, *self.b))
        return first, rest

    def _log(self, roots: Array, children: Array, *counts: Array) -> Array:
        full, full_in, eligible = counts
        factorials, tables = self._tables
        inside = roots, full_in, children - full_in
        sizes = self.is_root.sum(), full, eligible - full
        # A neighbour outside the space may have impossible counts.
        first, second, third = (
            factorials.take(k, mode="clip")
            + table.take(m - k, mode="clip")
            - table.take(m + 1, mode="clip")
            for k, m, table in zip(inside, sizes, tables)
        )
        return first + second + third

    def _states(self, models: Array) -> list[tuple[Array, Array]]:
        """Return, for each count, the terms in question and their spare parents."""
        present, is_child = self._parents @ models.T, self.is_child[:, None]
        spare = present - np.diff(self._parents.indptr)[:, None]
        return [
            (is_child, spare),
            (is_child & models.T, spare),
            (is_child, present - self.least[:, None]),
        ]

    def log(self, models: Array) -> Array:
        """Return each model's log probability, up to a constant."""
        counts = [(own & (spare >= 0)).sum(0) for own, spare in self._states(models)]
        kinds = self.is_root, self.is_child
        return self._log(*[(models & kind).sum(axis=1) for kind in kinds], *counts)

    def log_neighbours(self, models: Array) -> Array:
        """Return the same for each model's neighbours."""
        states, inside, sign = self._states(models), models.T, 1 - 2 * models.T
        counts = [
            (inside & kind[:, None]).sum(axis=0) + sign * kind[:, None]
            for kind in (self.is_root, self.is_child)
        ]
        for own, spare in states:
            gained, lost = (self._children @ (own & (spare == k)) for k in (-1, 0))
            counts.append((own & (spare >= 0)).sum(0) + np.where(inside, -lost, gained))
        is_child, spare = states[0]
        counts[3] += sign * (is_child & (spare == 0))
        return self._log(*counts).T
