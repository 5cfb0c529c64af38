"""Multiply centred columns out onto patsy's own.

Each column is written as a polynomial in the variables and in the indicators of
the levels (all but one per factor). Matching the polynomials gives the map
exactly, with no use of the data, so it holds with more columns than rows too.
"""

import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.columns import Coding, Design

# A product of symbols, as ((atom, column or level), power) pairs, to its coefficient.
Polynomial = dict[tuple[tuple[tuple[str, str], int], ...], float]


def multiplier(design: Design, columns: Array) -> sparse.csr_array:
    """T such that ``centred[:, columns]`` equals ``raw @ T``.

    Where the intercept is absorbed, they are equal up to a constant.
    """
    shape = len(design.names), len(columns)
    if design.roughness is not None or all(c.center is None for c in design.codings):
        ones = np.ones(len(columns)), (columns, np.arange(len(columns)))
        return sparse.csr_array(ones, shape=shape)
    centered, raw = _Algebra(design), _Algebra(design.uncentered())
    buckets = defaultdict(list)
    for column in np.flatnonzero(design.scale).tolist():
        buckets[raw.bucket_of_column(column)].append(column)
    # What centring adds to a column is shared out among the lower columns.
    extras: dict[tuple, dict[int, Polynomial]] = defaultdict(dict)
    for place, column in enumerate(columns):
        own = raw.column(column)
        for symbols, value in centered.column(column).items():
            if extra := value - own.get(symbols, 0.0):
                extras[raw.bucket(symbols)].setdefault(place, {})[symbols] = extra
    entries = [(1.0, column, place) for place, column in enumerate(columns)]
    for bucket, targets in extras.items():
        lower, places = buckets[bucket], list(targets)
        shares = _express(list(targets.values()), [raw.column(c) for c in lower])
        entries += [(shares[i, j], lower[i], places[j]) for i, j in np.argwhere(shares)]
    values, *where = np.reshape(entries, (-1, 3)).T
    return sparse.csr_array((values, np.array(where, dtype=int)), shape=shape)


def _express(targets: list[Polynomial], basis: list[Polynomial]) -> Array:
    symbols = dict.fromkeys(key for polynomial in basis for key in polynomial)

    def matrix(polynomials: list[Polynomial]) -> Array:
        return np.array([[p.get(key, 0.0) for p in polynomials] for key in symbols])

    if len(basis) == 1 == len(symbols):
        return matrix(targets) / matrix(basis)
    shares = np.linalg.lstsq(matrix(basis), matrix(targets), rcond=None)[0]
    shares[np.abs(shares) < 1e-13 * np.abs(shares).max(axis=0)] = 0.0
    return shares


class _Algebra:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._leveled = {v.exact_atom for v in design.variables if v.levels is not None}
        self._coded: list[Polynomial] = [{(): 1.0}]
        for coding in design.codings:
            self._coded += [self._expand(coding, i) for i in range(len(coding.labels))]
        self._buckets = [
            self.bucket(max(polynomial, default=())) for polynomial in self._coded
        ]

    def _expand(self, coding: Coding, column: int) -> Polynomial:
        variable = self._design.variables[coding.variable]
        center = 0.0 if coding.center is None else float(coding.center[column])
        polynomial: Polynomial = {}
        if coding.matrix is None:
            for k in range(coding.power + 1):
                key = (((variable.exact_atom, str(column)), k),) if k else ()
                binomial = math.comb(coding.power, k)
                polynomial[key] = binomial * (-center) ** (coding.power - k)
        else:
            heights = dict(
                zip(map(str, variable.levels or []), coding.matrix[:, column])
            )
            base = heights[min(heights)]
            polynomial[()] = base - center
            for level, height in heights.items():
                polynomial[(((variable.exact_atom, level), 1),)] = height - base
        return {key: value for key, value in polynomial.items() if value}

    def column(self, column: int) -> Polynomial:
        result: Polynomial = {(): float(self._design.scale[column])}
        for coded in self._design.recipe[column]:
            product: Polynomial = defaultdict(float)
            for left, a in result.items():
                for right, b in self._coded[coded].items():
                    product[_merge(left + right)] += a * b
            result = product
        if self._design.absorbed:
            result.pop((), None)
        return result

    def bucket(self, symbols: tuple) -> tuple:
        """The numeric part of a product: columns mix only where it is the same."""
        return tuple(pair for pair in symbols if pair[0][0] not in self._leveled)

    def bucket_of_column(self, column: int) -> tuple:
        return _merge(sum((self._buckets[i] for i in self._design.recipe[column]), ()))


def _merge(pairs: tuple) -> tuple:
    powers: dict[Hashable, int] = {}
    for symbol, power in pairs:
        powers[symbol] = powers.get(symbol, 0) + power
    return tuple(sorted(powers.items()))
