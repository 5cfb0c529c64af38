"""The terms of ``auto_garrote``: a linear part, and a nonlinear part of cosines.

A term's first columns are those of a polynomial model, in the variables' own units,
and have no roughness penalty. After them come a variable's cosines, or an interaction's
products of low-order cosines. The penalty of such a column is the product of its
orders, which the prior turns into a variance.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.design.codings import Coding, FactorCoding
from hmodels.design.cosine import CosineBasis, cosine_basis
from hmodels.design.smooth import (
    Product,
    SmoothBuilder,
    TermKind,
    plan_components,
    product_of,
)
from hmodels.formula.terms import Terms


@dataclass(frozen=True, eq=False)
class CosineKind(TermKind):
    bases: dict[int, CosineBasis]  # by variable
    max_order: int = 0  # of a cosine in an interaction; at 0, interactions are linear
    reports_coefficients = False

    @classmethod
    def learn(cls, builder: SmoothBuilder, most: int | None = None) -> "CosineKind":
        terms = builder.terms
        if any(item.contrast is not None for item in terms.learned):
            terms.subterms()  # refuses contrasts that do not suit the levels
        found = (
            cosine_basis(
                i, terms.learned[i].variable.name, x, builder.present(i)[1], most
            )
            for i, x in builder.numeric.items()
        )
        return cls({basis.variable: basis for basis in found if basis})

    def redundant(self, terms: Terms) -> list[int]:
        """Return the terms with powers, which their variables' curves make needless."""
        products = [product_of(terms, t) for t in range(len(terms.terms))]
        seen, found = set(), []
        for term in np.argsort([sum(dict(p).values()) for p in products]).tolist():
            key = frozenset((i, 1 if i in self.bases else p) for i, p in products[term])
            if key in seen:
                found.append(term)
            seen.add(key)
        return sorted(found)

    def width(self, terms: Terms, without: list[int]) -> int:
        """Return about how many columns the design has, without building it."""
        sizes = [
            len(item.variable.levels) - 1
            if item.variable.levels
            else 1 + item.variable.has_gaps
            for item in terms.learned
        ]
        return sum(
            math.prod(sizes[i] for i, _ in product)
            * (1 + len(list(self._orders(product))))
            for product in itertools.chain(*plan_components(terms, without).values())
        )

    def _orders(self, product: Product) -> Iterator[tuple[int, ...]]:
        """Yield the orders of the cosines in each nonlinear column of a component.

        In an interaction they sum to at most ``max_order + 1``. Where a variable has
        no first cosine, as a factor has not, its parametric columns count as order 1.
        """
        own = [self.bases[i].orders if i in self.bases else [] for i, _ in product]
        most = self.max_order + 1 if len(product) > 1 else math.inf
        low = [[1, *(k for k in orders if 1 < k < most)] for orders in own]
        for orders in itertools.product(*low):
            if sum(orders) <= most and any(k in has for k, has in zip(orders, own)):
                yield orders

    def prepare(self, builder: SmoothBuilder) -> None:
        """Make each cosine a margin of its own, since products take only some."""
        for i, basis in self.bases.items():
            builder.add_coding((self, i), basis)
            columns = zip(basis.orders, basis.labels, builder.numbers[self, i])
            for k, label, number in columns:
                builder.numbers[self, i, k] = range(number, number + 1)
                builder.labels[self, i, k] = [label]

    def add_term(
        self, builder: SmoothBuilder, name: str, components: list[Product]
    ) -> None:
        first = len(builder.names)
        for product in components:
            is_main = len(components) == 1 == len(product) == product[0][1]
            linear = [
                builder.parametric(i, p, centered=not is_main) for i, p in product
            ]
            builder.add_block(linear, 0.0)
            for orders in self._orders(product):
                keys = [
                    (self, i, k) if (self, i, k) in builder.labels else key
                    for (i, _), k, key in zip(product, orders, linear)
                ]
                builder.add_block(keys, float(math.prod(orders)))
        _end_term(builder, name, first, bool(components))


class Block(NamedTuple):
    """The products of some margins, by their keys in the builder."""

    keys: list[Hashable]
    penalty: float


@dataclass(frozen=True, eq=False)
class ScreenedKind(TermKind):
    """Cosine terms whose columns a screening has chosen."""

    plain: CosineKind  # for the terms that it did not judge
    orders: dict[int, list[int]]  # of each main effect's cosines
    effects: dict[int, Array]  # by level, of a factor that enters pairs as one column
    blocks: dict[tuple[int, int], list[Block]]  # by pair of variables

    reports_coefficients = False

    def prepare(self, builder: SmoothBuilder) -> None:
        for i, effect in self.effects.items():
            labels = [f"{builder.terms.learned[i].variable.name}[effect]"]
            coding = FactorCoding(i, labels, effect[:, None], fill=np.zeros(1))
            builder.add_coding(("effect", i), coding)
            builder.labels["effect", i] = labels

    def add_term(
        self, builder: SmoothBuilder, name: str, components: list[Product]
    ) -> None:
        variables = tuple(
            i for product in components for i, p in product for _ in range(p)
        )
        if len(variables) == 1 and (i := variables[0]) in self.orders:
            blocks = [Block([builder.parametric(i, 1, centered=False)], 0.0)]
            blocks += [Block([(self.plain, i, k)], float(k)) for k in self.orders[i]]
        elif variables in self.blocks:
            blocks = self.blocks[variables[0], variables[1]]
        else:
            return self.plain.add_term(builder, name, components)
        first = len(builder.names)
        for block in blocks:
            builder.add_block(*block)
        _end_term(builder, name, first, True)


def _end_term(builder: SmoothBuilder, name: str, first: int, is_used: bool) -> None:
    own = builder.names[first:]
    if name in own and any(builder.penalty[first:]):  # it is only part of the term
        builder.names[first + own.index(name)] = f"{name}[0]"
    # An unused term's zero column is penalised, so that it is never in use.
    builder.end_term(name, penalty=0.0 if is_used else 1.0)


def whitening(coding: Coding, values: Array, weights: Array) -> Array:
    """Return the matrix that makes a coding's columns uncorrelated, of variance 1.

    Cosines are taken to be so already, which keeps each one's order.
    """
    if not coding.is_parametric:
        return np.eye(len(coding.labels))
    spans_constant = False
    if isinstance(
        coding, FactorCoding
    ):  # levels count equally, so a rare one shrinks most
        levels = len(coding.matrix)
        values, weights = (
            np.arange(levels),
            1.0 * (np.bincount(values, weights, levels) > 0),
        )
        spans_constant = len(coding.labels) >= levels
    columns = coding.apply(values)
    if not spans_constant:
        columns = columns - mean(columns, weights)
    largest = np.abs(columns).max(axis=0, initial=0.0)
    unit = 1 / np.where(largest > 0, largest, 1.0)
    scaled = columns * unit
    variances, axes = np.linalg.eigh(
        scaled.T @ (scaled * weights[:, None] / weights.sum())
    )
    live = variances > 1e-11 * variances.max(initial=0.0)
    return unit[:, None] * axes * (live / np.sqrt(np.where(live, variances, 1.0)))
