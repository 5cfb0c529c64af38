"""Evaluate the terms of a formula, in patsy's order and with patsy's contrasts."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import patsy
import patsy.builtins

from hmodels._errors import FormulaError, listing, quoted
from hmodels._limits import MAX_COLUMNS, check_cells, check_limit
from hmodels._types import Array
from hmodels.formula import monomials
from hmodels.formula.expansion import Factors
from hmodels.formula.expression import Expression
from hmodels.formula.graph import Graph
from hmodels.formula.variables import Learned, learn
from hmodels.table.cells import Table

# One piece of a term: its factors, each with its contrasts if it has levels.
Subterm = dict[str, patsy.ContrastMatrix | None]


@dataclass(frozen=True)
class Factor:
    """A factor of the formula: a constant times powers of variables."""

    scale: float
    powers: tuple[tuple[int, int], ...]
    width: int  # its number of columns; 0 if it has levels


class Terms:
    """The terms of a formula, evaluated on the training rows."""

    def __init__(
        self,
        terms: list[Factors],
        intercept: bool,
        bind: Callable[[str], Expression],
        table: Table,
        counts: Array | None = None,
        absorbed: bool = False,
    ) -> None:
        # An absorbed intercept decides the coding, and then has no column.
        self.intercept, self.absorbed = intercept or absorbed, absorbed
        self.counts = counts
        self.learned: list[Learned] = []
        self._bind, self._table = bind, table
        self._numbers: dict[str, int] = {}
        codes = dict.fromkeys(itertools.chain.from_iterable(terms))
        self.factors = {code: self._read(code) for code in codes}
        self.atoms = [item.variable.atom for item in self.learned]
        self.terms = self._in_patsys_order(terms)
        self.graph = Graph.derive(
            [":".join(term) for term in self.terms],
            [self._monomial(term) for term in self.terms],
        )

    def _variable(self, code: str) -> int:
        if code not in self._numbers:
            self.learned.append(learn(self._bind(code), self._table, self.counts))
            self._numbers[code] = len(self.learned) - 1
        return self._numbers[code]

    def _read(self, code: str) -> Factor:
        scale, atoms = monomials.decompose(code)
        if scale != 1 or len(atoms) > 1 or atoms[0][1] > 1:
            powers = tuple((self._variable(atom), power) for atom, power in atoms)
            if all(self.learned[i].values.shape[1:] == (1,) for i, _ in powers):
                return Factor(scale, powers, 1)
            atoms = ((code, 1),)  # arithmetic on levels or matrices is left to Python
        number = self._variable(atoms[0][0])
        values = self.learned[number].values
        return Factor(1.0, ((number, 1),), values.shape[1] if values.ndim == 2 else 0)

    def _monomial(self, term: Factors) -> monomials.Monomial:
        powers = (pair for code in term for pair in self.factors[code].powers)
        return monomials.multiply((self.atoms[i], power) for i, power in powers)

    def _numeric(self, term: Factors) -> frozenset[str]:
        return frozenset(code for code in term if self.factors[code].width)

    def _in_patsys_order(self, terms: list[Factors]) -> list[Factors]:
        buckets: dict[frozenset[str], list[Factors]] = {frozenset(): []}
        for term in terms:
            buckets.setdefault(self._numeric(term), []).append(term)
        return [term for bucket in buckets.values() for term in sorted(bucket, key=len)]

    def learned_of(self, code: str) -> Learned:
        return self.learned[self.factors[code].powers[0][0]]

    def subterms(self) -> list[list[Subterm]]:
        """The pieces of each term. patsy codes the terms that hold a factor."""
        leveled = {code for code, factor in self.factors.items() if not factor.width}
        self._check_size(leveled)
        mixed = {
            self._numeric(term) for term in self.terms if leveled.intersection(term)
        }
        asked = [term for term in self.terms if mixed and self._numeric(term) in mixed]
        coded = self._ask_patsy(asked) if asked else {}
        return [coded.get(term, [dict.fromkeys(term)]) for term in self.terms]

    def _check_size(self, leveled: set[str]) -> None:
        widths = {code: factor.width for code, factor in self.factors.items()}
        for code in leveled:
            levels = len(self.learned_of(code).variable.levels or [])
            check_cells(levels, levels)
            widths[code] = max(levels - 1, 1)
        check_columns(sum(math.prod(widths[c] for c in term) for term in self.terms))

    def _ask_patsy(self, terms: list[Factors]) -> dict[Factors, list[Subterm]]:
        # Levels and contrasts decide the coding, so one made-up row is enough.
        row, lookups = {}, {}
        for code in dict.fromkeys(itertools.chain.from_iterable(terms)):
            learned = self.learned_of(code)
            levels = learned.variable.levels
            row[code] = np.ones(1)
            if levels is not None:
                row[code] = patsy.builtins.C(levels[:1], learned.contrast, levels)
            lookups[code] = patsy.LookupFactor(code)
        asked = [patsy.Term([lookups[code] for code in term]) for term in terms]
        try:
            [info] = patsy.design_matrix_builders(
                [[patsy.INTERCEPT] * self.intercept + asked],
                lambda: iter([row]),
                patsy.EvalEnvironment([]),
            )
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            custom = [
                code for code in row if self.learned_of(code).contrast is not None
            ]
            raise FormulaError(
                f"The contrasts of {listing(custom or row)} cannot be built: {error}. "
                "Check them against the levels in the data."
            ) from None
        codings = info.term_codings
        return {
            term: [
                {f.name(): piece.contrast_matrices.get(f) for f in piece.factors}
                for piece in codings[patsy_term]
            ]
            for term, patsy_term in zip(terms, asked)
        }

    def notes(self) -> list[str]:
        return [
            f"{item.variable.name} has no rows at the level {quoted(item.unused)}, "
            "which is left out: its column would be aliased."
            for item in self.learned
            if item.unused
        ]


def check_columns(columns: int) -> None:
    check_limit(
        columns,
        MAX_COLUMNS,
        "The design would have {} columns or more",
        "Merge rare levels, or use fewer interactions.",
    )
