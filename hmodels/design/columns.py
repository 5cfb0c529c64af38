"""The design: a recipe, in plain data, for the columns of the model matrix.

A *coding* turns one variable into a few columns: its contrasts, a centred
power, a spline basis. Every column of the design is a constant times a product
of coded columns, listed in a row of ``recipe``. So any columns can be built for
any rows, and nothing else need be.
"""

from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import DataError
from hmodels._limits import check_cells
from hmodels._types import Array, Rows
from hmodels.design.codings import Coding
from hmodels.design.naming import Part, numbered, product_key, read_name
from hmodels.formula.graph import Graph
from hmodels.formula.groupings import Grouping
from hmodels.formula.monomials import degree
from hmodels.formula.variables import Variable
from hmodels.table.cells import Table

Values = dict[int, Array]  # by variable

_CHUNK_CELLS = 250_000  # about what a cache holds


@dataclass(frozen=True)
class Design:
    """Columns in patsy's order: the intercept, if any, then term by term."""

    graph: Graph
    variables: list[Variable]
    codings: list[Coding]
    names: list[str]
    bounds: Array  # term j has the columns bounds[j]:bounds[j + 1]
    recipe: Array  # coded columns, numbered from 1; 0 is a column of ones
    scale: Array
    penalty: Array  # the diagonal of the penalty matrix; 0 for an unpenalised column
    absorbed: bool = False  # coded as if with an intercept, which a baseline takes up
    # The terms that are reported as functions, with an edf, and not by coefficient.
    components: list[int] = field(default_factory=list)
    random: Sequence[Grouping] = ()  # these have no columns here
    # A mixture's linear terms, which span the constant if only up to rounding.
    blending: Sequence[int] = ()

    @property
    def intercept(self) -> int:
        """How many columns come before the terms': here, 1 or 0."""
        return int(self.bounds[0])

    @property
    def copies(self) -> int:
        """How many coefficients each column of ``single`` has."""
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one row's linear predictor."""
        return ()

    @property
    def single(self) -> "Design":
        """The design of one linear predictor; see vector.py for several."""
        return self

    @cached_property
    def shown(self) -> pd.Series:
        """The numbers of the columns that ``params`` has, by its labels."""
        return pd.Series(np.arange(len(self.names)), self.names)

    def widened(self, matrix: Any, whitening: int = 0) -> Any:
        """Extend a sparse map between coefficients of ``single`` to their copies.

        The copies are also multiplied by that power of their whitening matrix.
        """
        return matrix

    def product(self, rows: Array, columns: Array, coef: Array) -> Array:
        """Return the linear predictor of rows that have been built of some columns."""
        return rows @ coef

    @cached_property
    def term_of(self) -> Array:
        """The term of each column; -1 for the intercept."""
        sizes = np.diff(self.bounds, prepend=0)
        return np.repeat(np.arange(-1, len(sizes) - 1), sizes)

    @cached_property
    def smooth_terms(self) -> list[int]:
        """The terms that have a penalised column in use."""
        return np.unique(self.term_of[(self.penalty > 0) & self.in_use]).tolist()

    @cached_property
    def in_use(self) -> Array:
        """A mask of every column but the penalised ones that have been dropped."""
        return (self.scale != 0) | (self.penalty == 0)

    def unpenalized_columns(self, terms: Iterable[int]) -> Array:
        """Return these terms' columns in the penalty's null space; no intercept."""
        columns = self.columns_of(terms)[self.intercept :]
        return columns[self.penalty[columns] == 0]

    def without_nonlinear(self, dropped: Array) -> "Design":
        """Return the design without the penalised columns in the mask ``dropped``.

        They stay in place, as zeros. A linear part ``a[0]`` takes its term's name.
        """
        names = list(self.names)
        for term in np.unique(self.term_of[dropped]).tolist():
            for column in self.own_columns(term):
                if names[column] == f"{self.graph.names[term]}[0]":
                    names[column] = self.graph.names[term]
        return replace(self, names=names, scale=self.scale * ~dropped)

    def linear_part(self) -> "Design":
        """Return the design with no penalty, and zeros in the columns that had one."""
        scale = self.scale * (self.penalty == 0)
        return replace(self, scale=scale, penalty=0 * self.penalty)

    def components_among(self, terms: Iterable[int]) -> list[int]:
        return sorted(set(terms).intersection(self.components))

    def parametric_among(self, terms: Iterable[int]) -> list[int]:
        return sorted(set(terms).difference(self.components))

    def reported_centers(self) -> pd.Series:
        """Return the centres that reported coefficients depend on."""
        return self.centers(~np.isin(self.term_of, self.components))

    def term_codings(self, term: int) -> list[Coding]:
        return [self.codings[i] for i in self.codings_of(self.own_columns(term))]

    def form(self, term: int) -> str:
        """Name the form of a component, for a summary."""
        codings = self.term_codings(term)
        has_factor = any(self.variables[c.variable].levels for c in codings)
        if term not in self.smooth_terms or all(c.is_parametric for c in codings):
            is_factor = has_factor and len(self.own_columns(term)) > self.copies
            return "factor" if is_factor else "straight"
        if len({c.variable for c in codings if not c.is_parametric}) > 1:
            return "surface"
        return "curves" if has_factor else "curve"

    def readable_columns(self, terms: list[int]) -> Array:
        """Return the columns of a model whose coefficients can be read one by one.

        A curve's cannot; nor, beside it, can the intercept, which is where its linear
        part and not the curve passes through zero.
        """
        plain = set(terms).difference(self.smooth_terms)
        return self.columns_of(plain)[self.intercept * (len(plain) < len(terms)) :]

    @cached_property
    def first_coded(self) -> Array:
        """The number of the first column of each coding, and one past the last."""
        return np.cumsum([1] + [len(coding.labels) for coding in self.codings])

    def is_line(self, columns: Array, among: Container[str] | None = None) -> Array:
        """Return a mask of the columns that are a main effect's variable itself."""
        is_line = np.zeros(self.first_coded[-1], bool)
        for coding, first in zip(self.codings, self.first_coded):
            is_named = among is None or self.variables[coding.variable].name in among
            is_line[first : first + len(coding.labels)] = coding.continues and is_named
        products = self.graph.monomials
        is_main = [t >= 0 and degree(products[t]) == 1 for t in self.term_of[columns]]
        return is_line[self.recipe[columns, 0]] & np.array(is_main, dtype=bool)

    def own_columns(self, term: int) -> Array:
        columns = np.arange(self.bounds[term], self.bounds[term + 1])
        return columns[self.in_use[columns]]

    def columns_of(self, terms: Iterable[int]) -> Array:
        """Return the columns of the model with these terms, and its intercept."""
        return np.flatnonzero(np.isin(self.term_of, [-1, *terms]) & self.in_use)

    @cached_property
    def _coded_parts(self) -> list[Part]:
        parts = []
        for coding in self.codings:
            variable = self.variables[coding.variable]
            levels = coding.indicated(variable.levels)
            for label, level in zip(coding.labels, levels):
                suffix = label.removeprefix(variable.name)
                parts.append(Part(coding.variable, suffix, coding.power, level))
        return parts

    def parts(self, column: int) -> list[Part]:
        """Return the coded columns whose product this is, in its name's order."""
        return [self._coded_parts[i - 1] for i in self.recipe[column, ::-1] if i]

    @cached_property
    def column_keys(self) -> list[Hashable]:
        """What each column is made of, in no order: the same in every design."""

        def key(column: int) -> Hashable:
            if not self.scale[column]:  # unused, or for a factor of one level
                return self.term_keys[self.term_of[column]]
            parts = (
                (self.variables[part.variable].name, part.suffix, part.power)
                for part in self.parts(column)
            )
            return product_key(float(self.scale[column]), parts)

        return numbered(map(key, range(len(self.names))))

    @property
    def term_keys(self) -> list[frozenset[str]]:
        return self.graph.keys

    @cached_property
    def _named(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    @cached_property
    def _keyed(self) -> dict[Hashable, int]:
        return {key: column for column, key in enumerate(self.column_keys)}

    def find_column(self, name: str) -> int | None:
        """Return the column of a coefficient, however its name is spelled."""
        if name in self._named:
            return self._named[name]
        suffixes = {part.suffix for part in self._coded_parts}
        key, factors = read_name(name, self.variables, suffixes)
        found: list[int] = []
        while factors and (key, len(found)) in self._keyed:
            found.append(self._keyed[key, len(found)])
        if "[" not in name:  # one column must not answer for a whole curve
            found = [i for i in found if self.term_of[i] not in self.smooth_terms]
        own = [i for i in found if self.term_keys[self.term_of[i]] == factors]
        return next(iter(own + found), None)

    def codings_of(self, columns: Rows) -> Array:
        return self._codings_in(self.recipe[columns])

    def _codings_in(self, recipe: Array) -> Array:
        coded = np.unique(recipe)
        return np.unique(self.first_coded.searchsorted(coded[coded > 0], "right") - 1)

    def variables_of(self, columns: Rows) -> list[int]:
        return sorted({self.codings[i].variable for i in self.codings_of(columns)})

    def inputs_of(self, columns: Rows) -> list[str]:
        """Return the columns of the data that these columns are built from."""
        variables = (self.variables[i] for i in self.variables_of(columns))
        return list(dict.fromkeys(name for v in variables for name in v.columns))

    def evaluate(
        self, table: Table, columns: Rows = slice(None), averages: bool = False
    ) -> Values:
        """Return the variables' values; ``averages`` is as for ``Variable.values``."""
        used = self.variables_of(columns)
        return {i: self.variables[i].values(table, averages) for i in used}

    def chunks(
        self, values: Values, rows: Array, columns: Rows = slice(None)
    ) -> Iterator[tuple[slice, Array]]:
        """Yield the matrix a few rows at a time, each with its slice of ``rows``."""
        recipe, scale = self.recipe[columns], self.scale[columns]
        codings = self._codings_in(recipe[scale != 0])
        step = max(128, _CHUNK_CELLS // max(len(recipe), self.first_coded[-1]))
        # Each coding costs a call, so many of them are applied to longer runs of rows.
        run = step * min(1 + len(codings) // 4, 8)
        for start in range(0, len(rows), step):
            if not start % run:
                whole = self._coded(values, rows[start : start + run], codings)
            coded = whole[:, start % run :][:, :step]
            with np.errstate(over="ignore", invalid="ignore"):
                block = coded[recipe[:, 0]]
                for factor in recipe.T[1:]:
                    block *= coded[factor]
                if (scale != 1).any():
                    block *= scale[:, None]
            yield slice(start, start + coded.shape[1]), block.T

    def _coded(self, values: Values, rows: Array, codings: Array) -> Array:
        firsts = self.first_coded.tolist()
        coded = np.ones((firsts[-1], len(rows)))
        with np.errstate(over="ignore", invalid="ignore"):
            for i in codings.tolist():
                coding = self.codings[i]
                own = values[coding.variable][rows]
                coded[firsts[i] : firsts[i + 1]] = coding.apply(own).T
        return coded

    def matrix(self, values: Values, rows: Array, columns: Rows = slice(None)) -> Array:
        shape = len(rows), len(self.scale[columns])
        check_cells(*shape)
        matrix = np.empty(shape, order="F")
        for place, block in self.chunks(values, rows, columns):
            matrix[place] = block
        return matrix

    def rows(self, table: Table, size: int, columns: Rows = slice(None)) -> Array:
        """Return some columns of the design, for the ``size`` rows of a table."""
        return self.matrix(self.evaluate(table, columns), np.arange(size), columns)

    def times(self, values: Values, size: int, coef: Array) -> Array:
        """Return the matrix times ``coef``, building no column whose own is zero."""
        columns = np.flatnonzero(coef)
        result = np.empty(size)
        for place, block in self.chunks(values, np.arange(size), columns):
            result[place] = block @ coef[columns]
        return result

    def uncentered(self) -> "Design":
        """Return the design with patsy's own columns; components have none."""
        if self.components:
            return self
        return replace(self, codings=[replace(c, center=None) for c in self.codings])

    def centered_at_means(self, values: Values, weights: Array) -> "Design":
        """Return the design with each centre that it has moved to the mean."""
        codings = [
            c
            if c.center is None
            else replace(c, center=c.mean(values[c.variable], weights))
            for c in self.codings
        ]
        return replace(self, codings=codings)

    def centers(self, columns: Rows = slice(None)) -> pd.Series:
        """Return the centres of the codings that these columns are built from."""
        found = {
            label: center
            for coding in (self.codings[i] for i in self.codings_of(columns))
            if coding.center is not None
            for label, center in zip(coding.labels, coding.center)
        }
        return pd.Series(found, dtype=float, name="center")

    def refuse_overflow(self, sums_of_squares: Array) -> None:
        if not np.isfinite(sums_of_squares).all():
            name = self.names[int(np.argmin(np.isfinite(sums_of_squares)))]
            raise DataError(f"{name} is too large to compute with. Use larger units.")
