"""Which terms of a formula are the parents of which."""

import graphlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hmodels._errors import ArgumentError, HmodelsError, nearest
from hmodels.formula import monomials
from hmodels.formula.expansion import expand, parse
from hmodels.formula.monomials import Monomial
from hmodels.formula.spelling import spell, translate


@dataclass(frozen=True)
class Graph:
    """Terms by position, in patsy's order, without the intercept."""

    names: list[str]
    monomials: list[Monomial]
    parents: list[tuple[int, ...]]
    orphans: list[int]  # terms that lack a parent in the formula

    @classmethod
    def derive(cls, names: list[str], products: list[Monomial]) -> "Graph":
        position: dict[Monomial, int] = {}
        by_first_atom = defaultdict(list)
        for term, product in enumerate(products):
            if position.setdefault(product, term) == term:
                by_first_atom[product[0][0]].append(product)
        parents, orphans = [], []
        for term, product in enumerate(products):
            below = [lower for lower in monomials.lowered(product) if lower]
            if not all(lower in position for lower in below):
                orphans.append(term)
                nearby = (m for atom, _ in product for m in by_first_atom[atom])
                below = _highest([m for m in nearby if monomials.is_below(m, product)])
            parents.append(tuple(sorted(position[lower] for lower in below)))
        return cls(names, products, parents, orphans)

    def with_parents(self, custom: Any) -> "Graph":
        """The graph with the parents of some terms replaced."""
        if custom is None:
            return self
        if not isinstance(custom, Mapping):
            raise ArgumentError(
                f'parents must be a dict such as {{"lag2": ["lag1"]}}, not {custom!r}.'
            )
        parents = list(self.parents)
        named = {self.find(name, "parents"): given for name, given in custom.items()}
        for term, given in named.items():
            parents[term] = tuple(self.find_all(given, "parents"))
        try:
            graphlib.TopologicalSorter(dict(enumerate(parents))).prepare()
        except graphlib.CycleError as error:
            cycle = " -> ".join(self.names[term] for term in error.args[1])
            raise ArgumentError(
                f"parents has a cycle, {cycle}: no term can be its own ancestor. "
                "Remove one of these links."
            ) from None
        orphans = [term for term in self.orphans if term not in named]
        return replace(self, parents=parents, orphans=orphans)

    @cached_property
    def depths(self) -> list[int]:
        """The length of each term's longest line of ancestors."""
        depths = [0] * len(self.names)
        changed = True
        while changed:
            changed = False
            for term, parents in enumerate(self.parents):
                for parent in parents:
                    if depths[term] <= depths[parent]:
                        depths[term], changed = depths[parent] + 1, True
        return depths

    @property
    def by_depth(self) -> list[int]:
        """The terms, parents first, and otherwise in patsy's order."""
        return sorted(range(len(self.names)), key=self.depths.__getitem__)

    @cached_property
    def standard_order(self) -> list[int]:
        """The terms, parents first, in an order that the formula's does not affect."""
        keys = list(zip(self.depths, self.monomials, self.names))
        return sorted(range(len(keys)), key=keys.__getitem__)

    def with_ancestors(
        self, terms: Iterable[int], inherits: Callable[[int], bool] = lambda term: True
    ) -> list[int]:
        found, waiting = set(), list(terms)
        while waiting:
            term = waiting.pop()
            if term not in found:
                found.add(term)
                waiting.extend(self.parents[term] if inherits(term) else ())
        return sorted(found)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: term for term, name in enumerate(self.names)}

    def find(self, name: Any, argument: str) -> int:
        """The position of a term, however it is spelled."""
        if isinstance(name, str):
            for spelling in (name, spell(name)):
                if spelling in self._positions:
                    return self._positions[spelling]
            for product in self._readings(name):
                if product in self.monomials:
                    return self.monomials.index(product)
        raise ArgumentError(
            f"{argument} names {name!r}, which is not a term of the formula. "
            + nearest(str(name), self.names)
        )

    def find_all(self, names: Any, argument: str) -> list[int]:
        if names is None:
            return []
        several = isinstance(names, Iterable) and not isinstance(names, str)
        return sorted({self.find(n, argument) for n in (names if several else [names])})

    def _readings(self, name: str) -> list[Monomial]:
        atoms = {atom for product in self.monomials for atom, _ in product}
        columns = {atom.removeprefix("C(").removesuffix(")") for atom in atoms}
        try:
            terms = expand(parse(translate(name, columns))[1]).terms.values()
            powers = [
                pair
                for factors in terms
                for code in factors
                for pair in monomials.decompose(code)[1]
            ]
        except HmodelsError:
            return []

        def atom_of(code: str) -> str:
            plain = monomials.identity(code)
            numeric = plain in atoms and not code.startswith(("C(", "factor("))
            return plain if numeric else f"C({plain})"

        product = monomials.multiply((atom_of(code), k) for code, k in powers)
        return [product] if len(terms) == 1 else []


def _highest(products: list[Monomial]) -> list[Monomial]:
    return [m for m in products if not any(monomials.is_below(m, n) for n in products)]
