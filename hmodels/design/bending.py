"""Build the design in which each term is straight, with waves to bend it.

A term's first columns are those of a polynomial model, in the variables' own
units. After them come a variable's waves, or a product's products of low waves.
``roughness`` is 0 for the straight columns, and otherwise the product of the
waves' orders.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import patsy

from hmodels._types import Array
from hmodels.design.assembly import Assembly
from hmodels.design.centering import mean
from hmodels.design.columns import Coding, Design
from hmodels.design.components import Product, plan_components, product_of
from hmodels.design.cosine import CosineBasis, cosine_basis
from hmodels.design.polynomial import column_labels
from hmodels.formula.terms import Terms
from hmodels.formula.variables import Learned


@dataclass(frozen=True)
class SmoothDesign:
    """A design, and what a prior on its columns needs to know."""

    design: Design
    whitening: list[Array]  # by coding: makes its columns uncorrelated, of variance 1
    redundant: list[str]  # powers, which their variables' curves make needless


class SmoothDesignBuilder:
    """The waves of each variable, from which designs of any detail are built."""

    def __init__(self, terms: Terms, weights: Array, linear: set[int]) -> None:
        self.terms, self.weights = terms, weights
        if any(item.contrast is not None for item in terms.learned):
            terms.subterms()  # refuses contrasts that do not suit the levels
        found = {
            i: cosine_basis(i, item.variable.name, item.values[:, 0], weights)
            for i, item in enumerate(terms.learned)
            if i not in linear and item.values.shape[1:] == (1,)
        }
        self.waves = {i: coding for i, coding in found.items() if coding}
        self.redundant = self._redundant()
        self.plans = plan_components(terms, self.redundant)

    def _redundant(self) -> list[int]:
        products = [product_of(self.terms, t) for t in range(len(self.terms.terms))]
        seen, found = set(), []
        for term in np.argsort([sum(dict(p).values()) for p in products]).tolist():
            key = frozenset((i, 1 if i in self.waves else p) for i, p in products[term])
            if key in seen:
                found.append(term)
            seen.add(key)
        return sorted(found)

    def nonlinear_orders(
        self, product: Product, max_order: int
    ) -> Iterator[tuple[int, ...]]:
        """The orders of the waves in each product of them that bends a component.

        In an interaction they sum to at most ``detail + 1``. A variable that has no
        first wave, a factor above all, stands in for it.
        """
        own = [self.waves[i].orders if i in self.waves else [] for i, _ in product]
        most = max_order + 1 if len(product) > 1 else math.inf
        low = [[1, *(k for k in orders if 1 < k < most)] for orders in own]
        for orders in itertools.product(*low):
            if sum(orders) <= most and any(k in has for k, has in zip(orders, own)):
                yield orders

    def width(self, max_order: int) -> int:
        """About how many columns the design of this detail has."""
        sizes = [
            len(item.variable.levels) - 1 if item.variable.levels else 1
            for item in self.terms.learned
        ]
        return sum(
            math.prod(sizes[i] for i, _ in product)
            * (1 + len(list(self.nonlinear_orders(product, max_order))))
            for product in itertools.chain(*self.plans.values())
        )

    def build(self, max_order: int) -> SmoothDesign:
        builder, names = _Builder(self, max_order), self.terms.graph.names
        for term, name in enumerate(names):
            builder.add_term(name, self.plans[term])
        design = builder.design(np.array(builder.roughness))
        return SmoothDesign(
            design, builder.whitening, [names[t] for t in self.redundant]
        )


class _Builder(Assembly):
    def __init__(self, bender: SmoothDesignBuilder, max_order: int) -> None:
        super().__init__(bender.terms)
        self._bender, self._weights, self._max_order = bender, bender.weights, max_order
        self._has_level = bender.terms.intercept
        self._labels: dict[Hashable, list[str]] = {}
        self.whitening: list[Array] = []
        self.roughness = [0.0] * bender.terms.intercept
        for i, coding in bender.waves.items():
            self._add_waves(i, coding)

    def _add_waves(self, variable: int, coding: CosineBasis) -> None:
        self.add_coding(variable, coding)
        self.whitening.append(np.eye(len(coding.orders)))
        for k, label, number in zip(
            coding.orders, coding.labels, self.numbers[variable]
        ):
            self.numbers[variable, k] = range(number, number + 1)
            self._labels[variable, k] = [label]

    def add_term(self, name: str, components: list[Product]) -> None:
        first = len(self._names)
        for product in components:
            is_alone = len(components) == 1 == len(product) == product[0][1]
            lines = [self._line(*factor, is_alone=is_alone) for factor in product]
            self._add(lines, 0.0)
            for orders in self._bender.nonlinear_orders(product, self._max_order):
                keys = [
                    (i, k) if (i, k) in self.numbers else line
                    for (i, _), k, line in zip(product, orders, lines)
                ]
                self._add(keys, math.prod(orders))
        own = self._names[first:]
        if name in own and any(self.roughness[first:]):  # it is only part of the term
            self._names[first + own.index(name)] = f"{name}[0]"
        self.end_term(name)
        # A redundant term's one column is a curve that is never used.
        filler = 0.0 if components else 1.0
        self.roughness += [filler] * (len(self._names) - len(self.roughness))

    def _add(self, keys: list[Hashable], roughness: float) -> None:
        self.add_product(keys, [self._labels[key] for key in keys])
        self.roughness += [roughness] * (len(self._names) - len(self.roughness))

    def _line(self, variable: int, power: int, *, is_alone: bool) -> Hashable:
        """A variable as a polynomial model codes it: centred, unless it is alone."""
        key = variable, power, is_alone
        if key in self._labels:
            return key
        learned = self.terms.learned[variable]
        name, levels = learned.variable.name, learned.variable.levels
        contrast = self._contrast(learned, is_alone) if levels else None
        labels = column_labels(name, learned.values.shape[-1], contrast)
        coding = Coding(
            variable, labels, getattr(contrast, "matrix", None), power=power
        )
        values, weights = learned.values, self._weights
        if levels:  # a row for each level is enough
            values, weights = (
                np.arange(len(levels)),
                np.bincount(values, weights, len(levels)),
            )
        if not is_alone:
            coding = replace(coding, center=coding.mean(values, weights))
        columns = coding.apply(values)
        if not levels or len(labels) < len(levels):
            columns = columns - mean(columns, weights)
        self.add_coding(key, coding)
        self.whitening.append(_whitening(columns, weights))
        self._labels[key] = labels if power == 1 else [f"I({name}**{power})"]
        return key

    def _contrast(self, learned: Learned, is_alone: bool) -> patsy.ContrastMatrix:
        is_intercept = is_alone and not self._has_level  # as in patsy
        self._has_level |= is_intercept
        return patsy.contrasts.code_contrast_matrix(
            is_intercept, learned.variable.levels, learned.contrast, patsy.Treatment
        )


def _whitening(columns: Array, weights: Array) -> Array:
    largest = np.abs(columns).max(axis=0, initial=0.0)
    unit = 1 / np.where(largest > 0, largest, 1.0)
    scaled = columns * unit
    values, axes = np.linalg.eigh(
        scaled.T @ (scaled * weights[:, None] / weights.sum())
    )
    live = values > 1e-11 * values.max(initial=0.0)
    return unit[:, None] * axes * (live / np.sqrt(np.where(live, values, 1.0)))
