"""Put a design together, one product of codings at a time."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import patsy

from hmodels._limits import check_widths
from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.design.codings import Coding, FactorCoding, NumericCoding
from hmodels.design.columns import Design
from hmodels.formula.syntax import shortened
from hmodels.formula.terms import Terms, check_columns
from hmodels.formula.variables import is_absent

_NARROW = 100  # columns: no such term is near a limit


def column_labels(
    code: str, width: int, contrast: patsy.ContrastMatrix | None
) -> list[str]:
    if contrast is not None:
        return [code + suffix for suffix in contrast.column_suffixes]
    return [code] if width == 1 else [f"{code}[{i}]" for i in range(width)]


class Assembly:
    """A design under construction."""

    def __init__(self, terms: Terms, weights: Array) -> None:
        self.terms, self.weights = terms, weights
        self.codings: list[Coding] = []
        self.numbers: dict[Hashable, range] = {}  # of each coding's columns
        self.names = ["Intercept"] * terms.intercept
        self._recipe: list[tuple[int, ...]] = [()] * terms.intercept
        self._scale = [1.0] * terms.intercept
        self.penalty = [0.0] * terms.intercept
        self._bounds = [len(self.names)]
        self._by_key: dict[Hashable, Coding] = {}
        self._next = 1

    def parametric_coding(
        self, variable: int, power: int, contrast: patsy.ContrastMatrix | None
    ) -> Coding:
        learned = self.terms.learned[variable]
        labels = column_labels(
            learned.variable.name, learned.values.shape[-1], contrast
        )
        if contrast is not None:
            matrix = np.asarray(contrast.matrix, dtype=float)
            factor = FactorCoding(variable, labels, matrix, power=power)
            return replace(factor, fill=factor.mean(learned.values, self.weights))
        fill = mean(*self.present(variable))
        coding = NumericCoding(variable, labels, power=power, fill=fill)
        if learned.variable.has_gaps and power == self._lowest_power(variable):
            return coding.marking_gaps(learned.variable.name)
        return coding

    def _lowest_power(self, variable: int) -> int:
        """Return the one power that marks gaps: another's column would repeat it."""
        factors = self.terms.factors.values()
        return min(k for factor in factors for i, k in factor.powers if i == variable)

    def present(self, variable: int) -> tuple[Array, Array]:
        """Return a variable's values in the rows that have one, and their weights."""
        learned = self.terms.learned[variable]
        rows = ~is_absent(learned.values) if learned.variable.has_gaps else slice(None)
        return learned.values[rows], self.weights[rows]

    def add_coding(self, key: Hashable, coding: Coding) -> None:
        self.codings.append(coding)
        self._by_key[key] = coding
        self.numbers[key] = range(self._next, self._next + len(coding.labels))
        self._next += len(coding.labels)

    def coding(self, key: Hashable) -> Coding:
        return self._by_key[key]

    def add_product(
        self,
        keys: list[Hashable],
        labels: list[list[str]],
        scale: float = 1.0,
        penalty: Array | float = 0.0,
    ) -> None:
        """Add every product of one column from each coding, the first fastest."""
        width = math.prod(len(self.numbers[key]) for key in keys)
        if (own := len(self.names) - self._bounds[-1] + width) > _NARROW:
            name = shortened(self.terms.graph.names[len(self._bounds) - 1])
            check_widths([name], [own])
        if own > 1:
            check_columns(len(self.names) + width)
        rows = list(itertools.product(*(self.numbers[key] for key in keys[::-1])))
        self._recipe += rows
        self._scale += [scale] * len(rows)
        self.penalty += (
            [penalty] * width if isinstance(penalty, float) else list(penalty)
        )
        self.names += [":".join(n[::-1]) for n in itertools.product(*labels[::-1])]

    def end_term(self, name: str, penalty: float = 0.0) -> None:
        """Close a term. One without columns gets a zero column, with this penalty."""
        if len(self.names) == self._bounds[-1]:
            self.names.append(name)
            self._recipe.append(())
            self._scale.append(0.0)
            self.penalty.append(penalty)
        self._bounds.append(len(self.names))

    def design(self) -> Design:
        depth = max([1, *map(len, self._recipe)])
        recipe = [row + (0,) * (depth - len(row)) for row in self._recipe]
        first = int(self.terms.absorbed)
        return Design(
            self.terms.graph,
            [item.variable for item in self.terms.learned],
            self.codings,
            self.names[first:],
            np.array(self._bounds) - first,
            np.array(recipe[first:], dtype=np.intp).reshape(-1, depth),
            np.array(self._scale[first:]),
            np.array(self.penalty[first:]),
            absorbed=self.terms.absorbed,
            blending=self.terms.blending,
        )
