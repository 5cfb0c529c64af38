"""The random terms of a formula, evaluated on a table: one grouping for each factor."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hmodels._errors import DataError, FormulaError, listing
from hmodels._types import Array
from hmodels.formula.bars import Bar
from hmodels.formula.expression import Expression
from hmodels.formula.syntax import called, column_name, syntax_tree
from hmodels.formula.variables import (
    Variable,
    factor_levels,
    learn,
    read_factor,
)
from hmodels.table.cells import Label, Table


@dataclass(frozen=True)
class Grouping:
    """The groups that some factors form, and the columns with an effect in each."""

    name: str
    factors: list[Variable]
    combinations: Array  # (groups, factors) of level numbers, sorted
    variables: list[Variable]
    # Each column is a product of (variable, column or level) pairs.
    recipe: list[list[tuple[int, int]]]
    names: list[str]
    fill: Array  # each column's value at a gap
    is_free: (
        Array  # the entries of the covariance's Cholesky factor that may be nonzero
    )
    scaling: Array  # makes the columns orthonormal, where they may be correlated

    def __len__(self) -> int:
        return len(self.combinations)

    @property
    def labels(self) -> list[Label]:
        """The name of each group: its level, or several joined by colons."""
        levels = [factor.levels or [] for factor in self.factors]
        rows = [[own[i] for own, i in zip(levels, row)] for row in self.combinations]
        return [row[0] if len(row) == 1 else ":".join(map(str, row)) for row in rows]

    @property
    def label_columns(self) -> list[str]:
        return [column for factor in self.factors for column in factor.columns]

    @property
    def slope_columns(self) -> list[str]:
        return [column for variable in self.variables for column in variable.columns]

    @property
    def components(self) -> list[str]:
        """The name of each column's variance."""
        return [
            f"{name}|{self.name}" if pairs else self.name
            for name, pairs in zip(self.names, self.recipe)
        ]

    def codes(self, table: Table) -> Array:
        """Return the group of each row; -1 for one that is new or has no label."""
        levels = np.array([f.values(table, averages=True) for f in self.factors]) + 1
        shape = [len(factor.levels or []) + 1 for factor in self.factors]
        known = np.ravel_multi_index(tuple(self.combinations.T + 1), shape)
        keys = np.ravel_multi_index(tuple(levels), shape)
        places = known.searchsorted(keys).clip(max=len(known) - 1)
        return np.where(known[places] == keys, places, -1)

    def columns(self, table: Table, size: int) -> Array:
        values = [variable.values(table, averages=True) for variable in self.variables]
        columns = _products(values, self.recipe, size)
        return np.where(np.isnan(columns), self.fill, columns)


def _products(
    values: list[Array], recipe: list[list[tuple[int, int]]], size: int
) -> Array:
    columns = np.ones((size, len(recipe)))
    for column, pairs in zip(columns.T, recipe):
        for i, j in pairs:
            own = values[i]
            column *= (
                own[:, j] if own.ndim == 2 else np.where(own < 0, np.nan, own == j)
            )
    return columns


def _label_code(code: str) -> str:
    """Return the code that reads a grouping factor as labels, whatever it holds."""
    return code if called(syntax_tree(code)) in ("C", "factor") else f"C({code})"


def codes_of(bar: Bar) -> list[str]:
    """Return the code of each variable that a random term reads."""
    return [*map(_label_code, bar.factors), *(c for term in bar.terms for c in term)]


def label_columns_of(bars: list[Bar], bind: Callable[[str], Expression]) -> list[str]:
    codes = (_label_code(code) for bar in bars for code in bar.factors)
    return [column for code in codes for column in bind(code).columns.values()]


def learn_groupings(
    bars: list[Bar], bind: Callable[[str], Expression], table: Table, counts: Array
) -> list[Grouping]:
    """Merge the terms that share their groups, and learn them from the rows."""
    shared: dict[frozenset[str], list[Bar]] = {}
    for bar in bars:
        shared.setdefault(frozenset(bar.factors), []).append(bar)
    return [_learn(own, bind, table, counts) for own in shared.values()]


def _learn(
    bars: list[Bar], bind: Callable[[str], Expression], table: Table, counts: Array
) -> Grouping:
    name = ":".join(column_name(syntax_tree(c)) or c for c in bars[0].factors)
    factors = [_factor(bind(_label_code(code)), table) for code in bars[0].factors]
    levels = [factor.values(table) for factor in factors]
    shape = [len(factor.levels or []) for factor in factors]
    keys = np.unique(np.ravel_multi_index(levels, shape))
    codes = dict.fromkeys(c for bar in bars for term in bar.terms for c in term)
    learned = [learn(bind(code), table, counts) for code in codes]
    recipe: list[list[tuple[int, int]]] = []
    names, blocks = [], []
    for bar in bars:
        first = len(recipe)
        for term in bar.terms:
            numbers = [list(codes).index(code) for code in term]
            choices = [
                _choices(
                    i, learned[i].variable, learned[i].values, _has_margin(bar, term, c)
                )
                for i, c in zip(numbers, term)
            ]
            for chosen in itertools.product(*choices):
                recipe.append([pair for pair, _ in chosen])
                names.append(":".join(label for _, label in chosen) or "Intercept")
        block = np.tri if bar.is_correlated else np.eye
        blocks.append(block(len(recipe) - first))
    columns = _products([item.values for item in learned], recipe, len(counts))
    is_known = ~np.isnan(columns)
    fill = counts @ np.nan_to_num(columns) / (counts @ is_known)
    is_free = linalg.block_diag(*blocks) > 0
    columns = (
        np.where(is_known, columns, fill) * np.sqrt(counts / counts.sum())[:, None]
    )
    return Grouping(
        name,
        factors,
        np.column_stack(np.unravel_index(keys, shape)),
        [item.variable for item in learned],
        recipe,
        names,
        fill,
        is_free,
        _scaling(columns, is_free, name, names),
    )


def _factor(expression: Expression, table: Table) -> Variable:
    labels = read_factor(expression, expression.evaluate(table, learn=True), table)[1]
    used = np.bincount(labels.codes, minlength=len(labels.categories)) > 0
    found = labels.categories.tolist()
    return Variable(expression, factor_levels(expression.code, found, used, None)[0])


def _has_margin(bar: Bar, term: tuple[str, ...], code: str) -> bool:
    return any(set(other) == set(term) - {code} for other in bar.terms)


def _choices(
    number: int, variable: Variable, values: Array, has_margin: bool
) -> list[tuple[tuple[int, int], str]]:
    """Return a variable's columns, each with its name. Contrasts are treatment ones."""
    if variable.levels is None:
        width = values.shape[1]
        return [
            ((number, j), variable.name + f"[{j}]" * (width > 1)) for j in range(width)
        ]
    return [
        ((number, j), f"{variable.name}[{'T.' * has_margin}{level}]")
        for j, level in enumerate(variable.levels)
    ][has_margin:]


def _scaling(columns: Array, is_free: Array, name: str, names: list[str]) -> Array:
    if len(set(names)) < len(names):
        raise FormulaError(
            f"The random terms give {name} the same effect twice: {listing(names)}. A "
            "term has an intercept unless it starts with 0, as in (1|g) + (0 + x|g)."
        )
    scaling = np.zeros(is_free.shape)
    for own in np.unique(is_free | is_free.T, axis=0):
        upper = np.asarray(np.linalg.qr(columns[:, own], mode="r"))
        lengths = np.linalg.norm(columns[:, own], axis=0)
        if len(upper) < own.sum() or (np.abs(upper.diagonal()) <= 1e-9 * lengths).any():
            raise DataError(
                f"Among the random effects of {name} ({listing(names)}), one is "
                "constant or a combination of the others. Leave it out."
            )
        scaling[np.ix_(own, own)] = np.linalg.inv(upper)
    return scaling
