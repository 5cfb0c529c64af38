"""Build the design in which each term is a smooth function of its variables.

A curve is a natural cubic spline with mean zero. A surface is the tensor
product of two such bases, which leaves out both margins. A factor contributes
its centred contrasts, so factor:numeric is each level's departure from the
common curve. Where a margin is absent from the formula, the product includes it.
"""

import itertools
from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import reduce

import numpy as np
import patsy

from hmodels._errors import ArgumentError, FormulaError, nearest
from hmodels._types import Array
from hmodels.design.assembly import Assembly
from hmodels.design.centering import mean
from hmodels.design.columns import Coding, Design
from hmodels.design.natural_splines import smooth_basis
from hmodels.design.polynomial import column_labels
from hmodels.formula.monomials import degree, identity
from hmodels.formula.spelling import spell, translate
from hmodels.formula.terms import Terms

_MARGIN_KNOTS = {2: 5, 3: 4}  # by the number of smooth variables in a term; else 3
_FEWEST_VALUES = 4  # with fewer distinct values a variable stays linear


def smooth_design(
    terms: Terms, weights: Array, linear: Collection[str], knots: int
) -> Design:
    builder = _Builder(terms, weights, _linear_variables(terms, linear), knots)
    present = {frozenset(_variables(terms, term)) for term in range(len(terms.terms))}
    present.add(frozenset())
    for term in sorted(range(len(terms.terms)), key=lambda t: len(terms.terms[t])):
        builder.plan(term, present)
    for term, name in enumerate(terms.graph.names):
        for variables in builder.plans[term]:
            builder.add_component(variables)
        builder.end_term(name)
    return builder.design(np.array(builder.roughness))


def _variables(terms: Terms, term: int) -> list[int]:
    product, name = terms.graph.monomials[term], terms.graph.names[term]
    if degree(product) > len(product):
        raise FormulaError(
            f"{name} is a power, but spline_garrote already fits a smooth function of "
            "each variable. Leave the power out."
        )
    return [i for code in terms.terms[term] for i, _ in terms.factors[code].powers]


def _linear_variables(terms: Terms, names: Collection[str]) -> set[int]:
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
            and len(np.unique(item.values)) >= _FEWEST_VALUES
        }
        self._margins: dict[Hashable, tuple[list[str], Array]] = {}
        self.plans: dict[int, list[tuple[int, ...]]] = {}
        self.roughness = [0.0] * terms.intercept

    def plan(self, term: int, present: set[frozenset[int]]) -> None:
        """List the term's own product, after the margins that no other term has."""
        variables = _variables(self.terms, term)
        below = itertools.chain.from_iterable(
            itertools.combinations(variables, size) for size in range(1, len(variables))
        )
        absent = [margin for margin in below if frozenset(margin) not in present]
        present.update(map(frozenset, absent))
        self.plans[term] = [*absent, tuple(variables)]

    def add_component(self, variables: tuple[int, ...]) -> None:
        curves = len(self._smooth.intersection(variables))
        size = self._knots if curves == 1 else _MARGIN_KNOTS.get(curves, 3)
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
        center = mean(coding.uncentered(values), self._weights)
        if coding.matrix is None:
            return replace(coding, center=center)
        # Orthonormal contrasts: the penalty then treats all levels alike.
        matrix = coding.matrix - center
        share = np.bincount(values, self._weights, len(matrix)) / self._weights.sum()
        variance, axes = np.linalg.eigh(matrix.T @ (matrix * share[:, None]))
        root = axes / np.sqrt(np.maximum(variance, 1e-12)) @ axes.T
        return replace(coding, matrix=matrix @ root)
