"""Decide which factors of a product are centred, and at what values.

(a - ā)(b - b̄) multiplies out into ab, a, b and a constant. A factor is centred
only if the formula spans every piece that doing so brings in, so that centring
never changes the model. In ``a + a:b``, then, b is centred and a is not.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hmodels._types import Array
from hmodels.formula.counted import repeated_quantile
from hmodels.formula.monomials import Monomial, lowered, multiply

# From columns, weights and a number for the variable, to a centre per column.
Locate = Callable[[Array, Array, int], Array]


def mean(columns: Array, weights: Array, variable: int = 0) -> Array:
    """The weighted mean, exact for a constant column."""
    return columns[0] + weights @ (columns - columns[0]) / weights.sum()


def pieces(product: Monomial, full: Iterable[str]) -> Iterator[Monomial]:
    """What a product spans: a dummy per level is a constant plus contrasts."""
    optional = list(full)
    for size in range(len(optional) + 1):
        for absent in itertools.combinations(optional, size):
            yield tuple(pair for pair in product if pair[0] not in absent)


class Span:
    """The products that a formula's columns span. ``fixed`` atoms stay uncentred."""

    def __init__(self, products: Iterable[Monomial], fixed: Iterable[str] = ()) -> None:
        self._products, self._fixed = set(products), set(fixed)
        self._closed: dict[Monomial, bool] = {}

    def centered(self, product: Monomial, full: list[str]) -> set[str]:
        """The atoms to centre; those in ``full`` have a dummy per level."""
        atoms = {atom for atom, _ in product}.difference(full, self._fixed)
        if self._is_closed(product):
            return atoms
        powers = dict(product)
        for size in range(1, len(product) + 1):
            groups = itertools.combinations(sorted(atoms), size)
            failed = [g for g in groups if not self._spans_below(powers, g, full)]
            atoms.difference_update(*failed)
        return atoms

    def _is_closed(self, product: Monomial) -> bool:
        if product not in self._closed:
            self._closed[product] = product in self._products and all(
                map(self._is_closed, lowered(product))
            )
        return self._closed[product]

    def _spans_below(
        self, powers: dict[str, int], atoms: tuple[str, ...], full: list[str]
    ) -> bool:
        for lower in itertools.product(*(range(powers[atom]) for atom in atoms)):
            reduced = powers | dict(zip(atoms, lower))
            product = multiply(pair for pair in reduced.items() if pair[1])
            if not self._products.issuperset(pieces(product, full)):
                return False
        return True


def weighted_quantile(
    column: Array, weights: Array, level: float, freq_weights: Array
) -> float:
    """Return NumPy's quantile where the weights are equal; else the midpoint rule's.

    A row is ``freq_weights`` observations, which share its weight.
    """
    each = weights / freq_weights
    if np.ptp(each) <= 1e-14 * each.max():
        return float(repeated_quantile(column, freq_weights, level))
    order = np.lexsort((each, column))
    ends, half = np.cumsum(weights[order]), each[order] / 2
    positions = np.column_stack([ends - weights[order] + half, ends - half]).ravel()
    positions = np.maximum.accumulate(positions)  # rounding may swap equal ones
    return float(np.interp(level * weights.sum(), positions, column[order].repeat(2)))
