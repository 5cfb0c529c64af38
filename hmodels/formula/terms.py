"""Evaluate the terms of a formula, in patsy's order and with patsy's contrasts."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import patsy
from patsy.contrasts import code_contrast_matrix

from hmodels._errors import FormulaError, quoted
from hmodels._limits import (
    MAX_COLUMNS,
    MAX_CROSSED,
    MAX_ORDER,
    MAX_PIECES,
    check_limit,
    check_memory,
    check_widths,
)
from hmodels._types import Array
from hmodels.formula import monomials
from hmodels.formula.dummies import Piece, new_pieces
from hmodels.formula.expansion import Factors
from hmodels.formula.expression import Expression
from hmodels.formula.graph import Graph
from hmodels.formula.groupings import Grouping
from hmodels.formula.mixture import implied_terms
from hmodels.formula.spelling import spell
from hmodels.formula.syntax import is_strata, shortened
from hmodels.formula.variables import Learned, Variable, learn
from hmodels.table.cells import Label, Table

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
        freq_weights: Array,
        absorbed: bool = False,
        components: Sequence[str] = (),  # the columns of a mixture
    ) -> None:
        # An absorbed intercept decides the coding, and then has no column.
        self.intercept, self.absorbed = intercept or absorbed, absorbed
        self.freq_weights = freq_weights
        self.learned: list[Learned] = []
        self.random: list[Grouping] = []  # which the design carries along
        self._bind, self._table = bind, table
        self._numbers: dict[str, int] = {}
        codes = dict.fromkeys(itertools.chain.from_iterable(terms))
        self._cells = 0  # of the variables that have several columns
        self.factors = {code: self._read(code) for code in codes}
        self.atoms = _atoms([item.variable for item in self.learned])
        self.terms = self._in_patsys_order(terms)
        self._names = [shortened(":".join(term)) for term in self.terms]
        self._check_terms()
        shares = list(map(spell, components))
        self.blending = [self.terms.index((s,)) for s in shares if (s,) in self.terms]
        # Variables of the shares are never centred, since 0 is a component's absence.
        self.shares = {
            i
            for i, item in enumerate(self.learned)
            if not set(components).isdisjoint(item.variable.columns)
        }
        self.implied = [
            term
            for term in implied_terms(self.terms, shares)
            if self.factors.keys() >= set(term)
        ]
        products, implied = (
            [*map(self.monomial, t)] for t in (self.terms, self.implied)
        )
        self.graph = Graph.derive(self.terms, products, implied)

    def _variable(self, code: str) -> int:
        if code not in self._numbers:
            self.learned.append(self._learn(code))
            self._numbers[code] = len(self.learned) - 1
        return self._numbers[code]

    def _learn(self, code: str) -> Learned:
        learned = learn(self._bind(code), self._table, self.freq_weights)
        if learned.values.size > len(learned.values):
            self._cells += learned.values.size
            remedy = "Ask for smaller bases, or use a sample of the rows."
            check_memory(3 * self._cells, f"The bases up to {code}", remedy)
        return learned

    def _read(self, code: str) -> Factor:
        scale, atoms = monomials.decompose(code)
        if scale != 1 or len(atoms) > 1 or atoms[0][1] > 1:
            with suppress(FormulaError):  # such as for np.pi, which is no variable
                powers = tuple((self._variable(atom), power) for atom, power in atoms)
                if all(self.learned[i].values.shape[1:] == (1,) for i, _ in powers):
                    return Factor(scale, powers, 1)
            atoms = ((code, 1),)  # other arithmetic is left to Python
        number = self._variable(atoms[0][0])
        values = self.learned[number].values
        return Factor(1.0, ((number, 1),), values.shape[1] if values.ndim == 2 else 0)

    def monomial(self, term: Factors) -> monomials.Monomial:
        powers = (pair for code in term for pair in self.factors[code].powers)
        return monomials.multiply((self.atoms[i], power) for i, power in powers)

    @property
    def margins_of_strata(self) -> list[Factors]:
        """The products of strata, which the baseline hazards absorb."""
        own = {tuple(filter(is_strata, term)) for term in self.terms}
        return [
            margin
            for codes in sorted(own)
            for size in range(1, len(codes) + 1)
            for margin in itertools.combinations(codes, size)
        ]

    def _numeric(self, term: Factors) -> frozenset[str]:
        return frozenset(code for code in term if self.factors[code].width)

    def _in_patsys_order(self, terms: list[Factors]) -> list[Factors]:
        buckets: dict[frozenset[str], list[Factors]] = {frozenset(): []}
        for term in terms:
            buckets.setdefault(self._numeric(term), []).append(term)
        return [term for bucket in buckets.values() for term in sorted(bucket, key=len)]

    def learned_of(self, code: str) -> Learned:
        return self.learned[self.factors[code].powers[0][0]]

    def levels_of(self, code: str) -> list[Label]:
        return self.learned_of(code).variable.levels or []

    def _leveled(self, term: Factors) -> list[str]:
        return [code for code in term if not self.factors[code].width]

    def _check_terms(self) -> None:
        """Refuse, from the terms and levels alone, what would take long to code."""
        # A screening may give a pair far fewer columns than its levels would.
        self._check_widths([term for term in self.terms if len(term) != 2])
        remedy = "Lower the order of the interactions."
        longest = max(self.terms, key=len, default=())
        what = f"{shortened(':'.join(longest))} has {{}} factors"
        check_limit(len(longest), MAX_ORDER, what, remedy)
        if all(factor.width for factor in self.factors.values()):
            return
        crossed = [len(self._leveled(term)) for term in self.terms]
        if most := max(crossed):
            name = self._names[crossed.index(most)]
            check_limit(most, MAX_CROSSED, f"{name} crosses {{}} factors", remedy)
            what = f"Interactions up to {name} have {{}} margins between them"
            check_limit(sum(2**size for size in crossed), MAX_PIECES, what, remedy)

    def _check_widths(self, terms: list[Factors]) -> None:
        widths = {
            code: factor.width or max(len(self.levels_of(code)) - 1, 1)
            for code, factor in self.factors.items()
        }
        names = [shortened(":".join(term)) for term in terms]
        check_widths(
            names, [math.prod(map(widths.__getitem__, term)) for term in terms]
        )

    def subterms(self) -> list[list[Subterm]]:
        """The pieces of each term, coded as patsy codes them."""
        self._check_widths(self.terms)
        if all(factor.width for factor in self.factors.values()):
            return [[dict.fromkeys(term)] for term in self.terms]
        spanned: dict[frozenset[str], set[frozenset[str]]] = defaultdict(set)
        if self.intercept:
            spanned[frozenset()].update(map(frozenset, [(), *self.margins_of_strata]))
        for term in self.implied:
            new_pieces(self._leveled(term), spanned[self._numeric(term)])
        plans = [
            new_pieces(self._leveled(term), spanned[self._numeric(term)])
            for term in self.terms
        ]
        check_widths(self._names, list(map(self._width, self.terms, plans)))
        contrast = functools.cache(self._contrast)
        return [
            [
                {
                    code: contrast(code, piece[code]) if code in piece else None
                    for code in term
                    if code in piece or self.factors[code].width
                }
                for piece in plan
            ]
            for term, plan in zip(self.terms, plans)
        ]

    def _width(self, term: Factors, pieces: list[Piece]) -> int:
        numeric = math.prod(self.factors[code].width or 1 for code in term)
        return numeric * sum(
            math.prod(len(self.levels_of(c)) - (not full) for c, full in piece.items())
            for piece in pieces
        )

    def _contrast(self, code: str, full: bool) -> patsy.ContrastMatrix:
        levels, given = self.levels_of(code), self.learned_of(code).contrast
        try:
            contrast = code_contrast_matrix(full, levels, given, patsy.Treatment)
            if len(contrast.matrix) != len(levels):
                raise ValueError(f"they need a row for each of {len(levels)} levels")
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            raise FormulaError(
                f"The contrasts of {code} cannot be built: {error}. Check them "
                "against the levels in the data."
            ) from None
        return contrast

    def notes(self) -> list[str]:
        return [
            f"{item.variable.name} has no rows at the level {quoted(item.unused)}, "
            "which is left out: its column would be aliased."
            for item in self.learned
            if item.unused
        ]


def _atoms(variables: list[Variable]) -> list[str]:
    """The plain atoms, or the exact ones where different variables read alike."""
    meanings = defaultdict(set)
    for variable in variables:
        meanings[variable.atom].add(variable.exact_atom)
    return [v.exact_atom if len(meanings[v.atom]) > 1 else v.atom for v in variables]


def check_columns(columns: int) -> None:
    check_limit(
        columns,
        MAX_COLUMNS,
        "The design would have {} columns or more",
        "Merge rare levels, or use fewer interactions.",
    )
