"""The parent relation among the terms of a formula."""

import graphlib
import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from hmodels._errors import ArgumentError, HmodelsError, nearest
from hmodels.formula import monomials
from hmodels.formula.expansion import Factors, expand, parse
from hmodels.formula.monomials import Monomial
from hmodels.formula.spelling import spell, translate
from hmodels.formula.syntax import names, syntax_tree

_FEW = 64  # so many monomials below a term are quicker to list than to search for


@dataclass(frozen=True)
class Graph:
    """Terms by position, in patsy's order, without the intercept."""

    names: list[str]
    monomials: list[Monomial]
    parents: list[tuple[int, ...]]
    orphans: list[int]  # terms that lack a parent in the formula
    factors: list[Factors] | None = None  # the code of each; None in older fits

    @classmethod
    def derive(
        cls,
        factors: list[Factors],
        products: list[Monomial],
        implied: Container[Monomial] = (),
    ) -> "Graph":
        """Find the parents. A product that other terms imply is not needed as one."""
        position: dict[Monomial, int] = {}
        by_first_atom = defaultdict(list)
        for term, product in enumerate(products):
            if position.setdefault(product, term) == term:
                by_first_atom[product[0][0]].append(product)
        parents, orphans = [], []
        for term, product in enumerate(products):
            below = [lower for lower in monomials.lowered(product) if lower]
            below = [lower for lower in below if lower not in implied]
            if not all(lower in position for lower in below):
                orphans.append(term)
                nearby = (m for atom, _ in product for m in by_first_atom[atom])
                if math.prod(power + 1 for _, power in product) <= _FEW:
                    nearby = (m for m in monomials.divisors(product) if m in position)
                below = _highest([m for m in nearby if monomials.is_below(m, product)])
            parents.append(tuple(sorted(position[lower] for lower in below)))
        names = [":".join(term) for term in factors]
        return cls(names, products, parents, orphans, factors)

    @cached_property
    def keys(self) -> list[frozenset[str]]:
        """Each term's factors, in no order."""
        terms = self.factors or [factors_of(name, ()) for name in self.names]
        return [frozenset(term) for term in terms]

    def with_parents(self, custom: object) -> "Graph":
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

    def find(self, name: object, argument: str) -> int:
        """The position of a term, however it is spelled."""
        if isinstance(name, str):
            for spelling in (name, spell(name)):
                if spelling in self._positions:
                    return self._positions[spelling]
            factors = factors_of(name, self._columns)
            if frozenset(factors) in self.keys:
                return self.keys.index(frozenset(factors))
            if (product := self._product(factors)) in self.monomials:
                return self.monomials.index(product)
        raise ArgumentError(
            f"{argument} names {name!r}, which is not a term of the formula. "
            + nearest(str(name), self.names)
        )

    def find_all(self, names: object, argument: str) -> list[int]:
        if names is None:
            return []
        if isinstance(names, str) or not isinstance(names, Iterable):
            return [self.find(names, argument)]
        return sorted({self.find(name, argument) for name in names})

    @cached_property
    def _atoms(self) -> set[str]:
        return {atom for product in self.monomials for atom, _ in product}

    @cached_property
    def _columns(self) -> set[str]:
        codes = set().union(*self.keys)
        return {name for code in codes for _, name, _ in names(syntax_tree(code))}

    def _product(self, factors: Factors) -> Monomial:
        def atom_of(code: str) -> str:
            spellings = [monomials.identity(code, exact) for exact in (True, False)]
            numeric = [] if code.startswith(("C(", "factor(")) else spellings
            options = numeric + [f"C({spelling})" for spelling in spellings]
            return next((atom for atom in options if atom in self._atoms), code)

        powers = (pair for code in factors for pair in monomials.decompose(code)[1])
        return monomials.multiply((atom_of(code), k) for code, k in powers)


def factors_of(name: str, columns: Container[str]) -> Factors:
    """Return the factors of the one term that ``name`` spells, or () if it is none."""
    try:
        left, right = parse(translate(name, columns))
        terms = list(expand(right).terms.values())
    except HmodelsError:
        return ()
    return terms[0] if len(terms) == 1 and left is None else ()


def _highest(products: list[Monomial]) -> list[Monomial]:
    return [m for m in products if not any(monomials.is_below(m, n) for n in products)]
