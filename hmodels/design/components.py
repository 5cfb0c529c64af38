"""Build the design in which each term is a smooth function of its variables.

A curve is a natural cubic spline with mean zero. A surface is the tensor
product of two such bases, which leaves out both margins. A factor contributes
its centred contrasts, so factor:numeric is each level's departure from the
common curve. Where a margin is absent from the formula, the product includes it.
"""

import itertools
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from functools import reduce

import numpy as np
import patsy

from hmodels._errors import ArgumentError, FormulaError, nearest
from hmodels._limits import MAX_CROSSED, check_basis_size, check_limit
from hmodels._settings import SPLINES
from hmodels._types import Array
from hmodels.design.assembly import Assembly
from hmodels.design.columns import Coding, Design
from hmodels.design.natural_splines import smooth_basis
from hmodels.design.polynomial import column_labels
from hmodels.formula.monomials import degree, identity
from hmodels.formula.spelling import spell, translate
from hmodels.formula.terms import Terms

# The variables of a component, each with its power.
Product = tuple[tuple[int, int], ...]


def smooth_design(
    terms: Terms, weights: Array, linear: Iterable[str] | None, knots: int
) -> Design:
    for name, product in zip(terms.graph.names, terms.graph.monomials):
        if degree(product) > len(product):
            raise FormulaError(
                f"{name} is a power, but spline_garrote already fits a smooth function "
                "of each variable. Leave the power out."
            )
    builder = _Builder(terms, weights, linear_variables(terms, linear), knots)
    plans = plan_components(terms)
    for term, name in enumerate(terms.graph.names):
        for component in plans[term]:
            builder.add_component(tuple(i for i, _ in component))
        builder.end_term(name)
    return builder.design(np.array(builder.roughness))


def product_of(terms: Terms, term: int) -> Product:
    powers: dict[int, int] = {}
    for code in terms.terms[term]:
        for variable, power in terms.factors[code].powers:
            powers[variable] = powers.get(variable, 0) + power
    return tuple(powers.items())


def plan_components(
    terms: Terms, without: Collection[int] = ()
) -> dict[int, list[Product]]:
    """Each term's own product, after the margins that no other term has."""
    products = [product_of(terms, term) for term in range(len(terms.terms))]
    present, plans = set(map(frozenset, products)), {}
    for margin in terms.margins_of_strata:
        present.add(frozenset(terms.factors[code].powers[0] for code in margin))
    for term in sorted(range(len(products)), key=lambda t: len(terms.terms[t])):
        own = () if term in without else products[term]
        crossing = f"{terms.graph.names[term]} crosses {{}} variables"
        check_limit(len(own), MAX_CROSSED, crossing, "Use lower interactions.")
        below = itertools.chain.from_iterable(
            itertools.combinations(own, size) for size in range(1, len(own))
        )
        absent = [margin for margin in below if frozenset(margin) not in present]
        present.update(map(frozenset, absent))
        plans[term] = [*absent, own] if own else []
    return plans


def linear_variables(terms: Terms, linear: Iterable[str] | None) -> set[int]:
    """The variables that the argument ``linear`` names."""
    if linear is None:
        return set()
    several = isinstance(linear, Iterable) and not isinstance(linear, str)
    names = list(linear) if several else [str(linear)]
    known = [item.variable.name for item in terms.learned]
    atoms = [identity(name) for name in known]
    found = set()
    for name in names:
        code = spell(name) if name in atoms and name not in known else name
        if (atom := identity(translate(str(code), atoms))) not in atoms:
            raise ArgumentError(
                f"linear names {name!r}, which is not a variable of the formula. "
                + nearest(str(name), known)
            )
        found |= {i for i, other in enumerate(atoms) if other == atom}
    return found


class _Builder(Assembly):
    def __init__(
        self, terms: Terms, weights: Array, linear: set[int], knots: int
    ) -> None:
        super().__init__(terms)
        self._weights, self._knots = weights, knots
        self._has_level = terms.intercept
        self._smooth = {
            i
            for i, item in enumerate(terms.learned)
            if i not in linear
            and item.values.shape[1:] == (1,)
            and len(np.unique(item.values)) >= SPLINES.min_values
        }
        self._margins: dict[Hashable, tuple[list[str], Array]] = {}
        self.roughness = [0.0] * terms.intercept

    def add_component(self, variables: tuple[int, ...]) -> None:
        curves = len(self._smooth.intersection(variables))
        sizes = {1: self._knots, 2: SPLINES.pair_knots, 3: SPLINES.triple_knots}
        size = sizes.get(curves, 3)
        keys = [
            self._margin(i, min(size, self._knots), len(variables)) for i in variables
        ]
        labels, parts = zip(*(self._margins[key] for key in keys))
        self.add_product(keys, list(labels))
        if curves > 1:  # put the margins on one scale, so that units do not matter
            parts = tuple(p / p[1] if p.any() else p for p in parts)
        self.roughness += list(reduce(np.add.outer, parts[::-1]).ravel())

    def end_term(self, name: str) -> None:
        super().end_term(name)
        self.roughness += [0.0] * (len(self._names) - len(self.roughness))

    def _margin(self, variable: int, size: int, factors: int) -> Hashable:
        learned, smooth = self.terms.learned[variable], variable in self._smooth
        key = variable, size if smooth else factors > 1
        if key in self._margins:
            return key
        name, levels = learned.variable.name, learned.variable.levels
        if smooth:
            width = min(size, len(np.unique(learned.values)))
            what = f"The curve of {name}"
            check_basis_size(what, len(learned.values), width, "Lower knots=.")
            knots, heights, roughness = smooth_basis(
                learned.values[:, 0], self._weights, size
            )
            labels = [f"{name}[{i}]" for i in range(len(roughness))]
            coding = Coding(variable, labels, heights, knots)
        else:
            contrast = self._contrast(levels, alone=factors == 1) if levels else None
            labels = column_labels(name, learned.values.shape[-1], contrast)
            coding = Coding(variable, labels, getattr(contrast, "matrix", None))
            roughness = np.zeros(len(labels))
            if factors > 1 and labels:
                coding = self._standardized(coding, learned.values)
        self.add_coding(key, coding)
        self._margins[key] = labels, roughness
        return key

    def _contrast(self, levels: list, *, alone: bool) -> patsy.ContrastMatrix:
        if alone and not self._has_level:  # as in patsy, it stands in for the intercept
            self._has_level = True
            return patsy.Treatment().code_with_intercept(levels)
        return patsy.Treatment().code_without_intercept(levels)

    def _standardized(self, coding: Coding, values: Array) -> Coding:
        center = coding.mean(values, self._weights)
        if coding.matrix is None:
            return replace(coding, center=center)
        # Orthonormal contrasts: the penalty then treats all levels alike.
        matrix = coding.matrix - center
        share = np.bincount(values, self._weights, len(matrix)) / self._weights.sum()
        variance, axes = np.linalg.eigh(matrix.T @ (matrix * share[:, None]))
        root = axes / np.sqrt(np.maximum(variance, 1e-12)) @ axes.T
        return replace(coding, matrix=matrix @ root)
