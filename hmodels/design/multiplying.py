"""Multiply centred columns out onto patsy's own.

Each column is written as a polynomial in the variables and in the indicators of
the levels (all but one per factor). Matching the polynomials gives the map
exactly, with no use of the data, so it holds with more columns than rows too.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
from scipy import sparse

from hmodels._limits import check_memory
from hmodels._types import Array
from hmodels.design.codings import Coding, FactorCoding
from hmodels.design.columns import Design
from hmodels.design.vector import VectorDesign
from hmodels.formula.syntax import is_strata

# A product of symbols, as ((atom, column or level), power) pairs, to its coefficient.
Symbols = tuple[tuple[tuple[str, str], int], ...]
Polynomial = dict[Symbols, float]

_JOB = "Multiplying the centred columns out, as raw_params does,"
_REMEDY = "Use treatment contrasts or lower orders, or fit with center=False."
_PRODUCT_SIZE = 60  # the memory of one product as Python objects, in floats


def multiplier(design: Design, columns: Array) -> sparse.csr_array:
    """Return T such that ``centred[:, columns]`` equals ``raw @ T``.

    Where the intercept is absorbed, they are equal up to a constant in each stratum.
    """
    shape = len(design.names), len(columns)
    if design.components or all(c.center is None for c in design.codings):
        ones = np.ones(len(columns)), (columns, np.arange(len(columns)))
        return sparse.csr_array(ones, shape=shape)
    if isinstance(design, VectorDesign):
        plain = np.union1d(
            design.plain_column[columns], np.arange(design.single.intercept)
        )
        chosen = sparse.identity(len(design.single.names), format="csr")[plain]
        whole = design.widened(multiplier(design.single, plain) @ chosen)
        return sparse.csr_array(whole[:, columns])
    centered, raw = _Algebra(design), _Algebra(design.uncentered())
    check_memory(_PRODUCT_SIZE * centered.size(columns), _JOB, _REMEDY)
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
        check_memory(_PRODUCT_SIZE * raw.size(np.array(lower, int)), _JOB, _REMEDY)
        for value, i, j in _express(list(targets.values()), map(raw.column, lower)):
            entries.append((value, lower[i], places[j]))
    values, *where = np.reshape(entries, (-1, 3)).T
    return sparse.csr_array((values, np.array(where, dtype=int)), shape=shape)


def _express(
    targets: list[Polynomial], basis: Iterable[Polynomial]
) -> Iterator[tuple[float, int, int]]:
    """Each share that a polynomial of the basis has in a target, with their places.

    Polynomials that have no symbol in common are solved for apart, which under
    treatment contrasts leaves only divisions.
    """
    basis = list(basis)
    holders: dict[Symbols, list[int]] = defaultdict(list)
    for i, polynomial in enumerate(basis):
        for symbols in polynomial:
            holders[symbols].append(i)
    wanted: dict[Symbols, list[int]] = defaultdict(list)
    for j, polynomial in enumerate(targets):
        for symbols in polynomial:
            wanted[symbols].append(j)
    for members, keys in _linked(basis, holders):
        places = sorted({j for key in keys for j in wanted.get(key, ())})
        if len(members) == 1 == len(keys):
            i, key = members[0], keys[0]
            yield from ((targets[j][key] / basis[i][key], i, j) for j in places)
        elif places:
            shares = _solve(
                [targets[j] for j in places], [basis[i] for i in members], keys
            )
            for i, j in np.argwhere(shares):
                yield shares[i, j], members[i], places[j]


def _linked(
    basis: list[Polynomial], holders: dict[Symbols, list[int]]
) -> Iterator[tuple[list[int], list[Symbols]]]:
    """The groups of polynomials that symbols link, each with those symbols."""
    seen: set[int] = set()
    for first in (i for i in range(len(basis)) if i not in seen):
        members, keys = [first], list[Symbols]()
        seen.add(first)
        for member in members:
            for key in filter(holders.__contains__, basis[member]):
                keys.append(key)
                members += [i for i in holders[key] if i not in seen]
                seen.update(holders.pop(key))
        yield members, keys


def _solve(
    targets: list[Polynomial], basis: list[Polynomial], keys: list[Symbols]
) -> Array:
    def matrix(polynomials: list[Polynomial]) -> Array:
        return np.array([[p.get(key, 0.0) for p in polynomials] for key in keys])

    check_memory(5 * len(keys) * (len(basis) + len(targets)), _JOB, _REMEDY)
    shares = np.linalg.lstsq(matrix(basis), matrix(targets), rcond=None)[0]
    shares[np.abs(shares) < 1e-13 * np.abs(shares).max(axis=0)] = 0.0
    return shares


class _Algebra:
    def __init__(self, design: Design) -> None:
        self._design = design
        self._leveled = {
            v.exact_atom: v.levels[0] for v in reversed(design.variables) if v.levels
        }
        self._strata = {v.exact_atom for v in design.variables if is_strata(v.name)}
        self._coded: list[Polynomial] = [{(): 1.0}]
        for coding in design.codings:
            self._coded += self._expand(coding)
        self._buckets = [
            self.bucket(max(polynomial, default=())) for polynomial in self._coded
        ]

    def _expand(self, coding: Coding) -> Iterator[Polynomial]:
        variable = self._design.variables[coding.variable]
        atom, levels = variable.exact_atom, [str(v) for v in variable.levels or []]
        # One level stands for the constant, the same in every coding of a factor.
        reference = str(self._leveled.get(atom))
        first = levels.index(reference) if reference in levels else 0
        for column in range(len(coding.labels)):
            center = 0.0 if coding.center is None else float(coding.center[column])
            polynomial: Polynomial = {}
            if not isinstance(coding, FactorCoding):
                for k in range(coding.power + 1):
                    key = (((atom, str(column)), k),) if k else ()
                    binomial = math.comb(coding.power, k)
                    polynomial[key] = binomial * (-center) ** (coding.power - k)
            else:
                heights = coding.matrix[:, column] - coding.matrix[first, column]
                polynomial[()] = coding.matrix[first, column] - center
                for row in np.flatnonzero(heights):
                    polynomial[(((atom, levels[row]), 1),)] = heights[row]
            yield {key: value for key, value in polynomial.items() if value}

    def size(self, columns: Array) -> float:
        """How many products these columns multiply out into."""
        sizes = np.array([len(polynomial) for polynomial in self._coded], float)
        return float(sizes[self._design.recipe[columns]].prod(axis=1).sum())

    def column(self, column: int) -> Polynomial:
        result: Polynomial = {(): float(self._design.scale[column])}
        for coded in self._design.recipe[column]:
            product: Polynomial = defaultdict(float)
            for left, a in result.items():
                for right, b in self._coded[coded].items():
                    product[_merge(left + right)] += a * b
            result = product
        if self._design.absorbed:
            return {
                symbols: value
                for symbols, value in result.items()
                if any(atom not in self._strata for (atom, _), _ in symbols)
            }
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
