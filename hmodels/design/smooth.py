"""Build a functional ANOVA design (Gu 2013), in which each term has its own kind.

A *component* is a function of one or more variables that leaves out the functions of
fewer, as mgcv's ``ti()`` does. A term is its own component, together with any
lower one that the formula lacks. Its kind chooses the columns and their penalty.
"""

import itertools
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import patsy

from hmodels._errors import ArgumentError, nearest
from hmodels._limits import MAX_CROSSED, check_limit
from hmodels._types import Array
from hmodels.design.assembly import Assembly
from hmodels.design.codings import GAP_SUFFIX, Coding, FactorCoding
from hmodels.design.columns import Design
from hmodels.formula.monomials import identity
from hmodels.formula.spelling import spell, translate
from hmodels.formula.terms import Terms

Product = tuple[tuple[int, int], ...]  # a component's variables, each with its power


class TermKind:
    """A way to build a term's columns and diagonal penalty, as ``smooth.construct`` is.

    This class is the parametric kind, which smooths nothing. A penalised kind defines
    ``smooths`` and ``basis``, and its interactions are then tensor products.
    """

    reports_coefficients = True  # or else one row, with its edf

    def smooths(self, x: Array) -> bool:
        """Say whether a numeric variable with these values gets a basis."""
        return False

    def basis(
        self, variable: int, name: str, x: Array, weights: Array, dimension: int
    ) -> tuple[Coding, Array]:
        """Return a centred basis, and each column's penalty, which may be zero.

        ``dimension`` counts the smoothed variables of the component.
        """
        raise NotImplementedError

    def prepare(self, builder: "SmoothBuilder") -> None:
        """Add any codings that all terms of this kind share."""

    def add_term(
        self, builder: "SmoothBuilder", name: str, components: list[Product]
    ) -> None:
        """Add the tensor product of each component's margins.

        Its penalty is the Kronecker sum of theirs (Wood 2006), and the whole term
        has one smoothing parameter.
        """
        for product in components:
            smoothed = [i for i, k in product if k == 1 and builder.smooths(self, i)]
            keys = [
                builder.basis(self, i, len(smoothed))
                if i in smoothed
                else builder.parametric(
                    i, power, product != ((i, 1),), not self.reports_coefficients
                )
                for i, power in product
            ]
            parts = [builder.penalties[key] for key in keys]
            if len(smoothed) > 1:  # put the margins on one scale, whatever their units
                parts = [p / p[p > 0].min() if p.any() else p for p in parts]
            builder.add_block(keys, reduce(np.add.outer, parts[::-1]).ravel())
        builder.end_term(name)


class SmoothBuilder(Assembly):
    """A design under construction, and the margins that its terms share, by key."""

    def __init__(
        self, terms: Terms, weights: Array, linear: Iterable[str] | None = None
    ) -> None:
        super().__init__(terms, weights)
        named = _named_variables(terms, linear)
        self.numeric = {  # the variables that a kind may smooth, without their gaps
            i: self.present(i)[0][:, 0]
            for i, item in enumerate(terms.learned)
            if i not in named | terms.shares and item.values.shape[1:] == (1,)
        }
        self.labels: dict[Hashable, list[str]] = {}
        self.penalties: dict[Hashable, Array] = {}
        self._smooths: dict[tuple[TermKind, int], bool] = {}
        self._has_constant = terms.intercept or bool(terms.blending)

    def build(self, kinds: Sequence[TermKind], without: Collection[int] = ()) -> Design:
        """Build the design from a kind for each term; those in ``without`` are zero.

        A term that holds a mixture's share is Scheffé's, and so is parametric.
        """
        plans, parametric = plan_components(self.terms, without), TermKind()
        kinds = [
            kind
            if self.terms.shares.isdisjoint(dict(product_of(self.terms, t)))
            else parametric
            for t, kind in enumerate(kinds)
        ]
        for kind in dict.fromkeys(kinds):
            kind.prepare(self)
        for term, name in enumerate(self.terms.graph.names):
            kinds[term].add_term(self, name, plans[term])
        components = [t for t, k in enumerate(kinds) if not k.reports_coefficients]
        return replace(self.design(), components=components)

    def add_block(self, keys: list[Hashable], penalty: Array | float) -> None:
        """Add the row-wise tensor product of some margins to the current term."""
        self.add_product(keys, [self.labels[key] for key in keys], penalty=penalty)

    def smooths(self, kind: TermKind, variable: int) -> bool:
        if (kind, variable) not in self._smooths:
            x = self.numeric.get(variable)
            self._smooths[kind, variable] = x is not None and kind.smooths(x)
        return self._smooths[kind, variable]

    def basis(self, kind: TermKind, variable: int, dimension: int) -> Hashable:
        """Return the key of a variable's smooth margin."""
        key = kind, variable, dimension
        if key not in self.labels:
            own, weights = (
                self.terms.learned[variable].variable,
                self.present(variable)[1],
            )
            coding, penalty = kind.basis(
                variable, own.name, self.numeric[variable], weights, dimension
            )
            if own.has_gaps:
                coding, penalty = coding.marking_gaps(own.name), np.append(penalty, 0.0)
                center = coding.mean(self.terms.learned[variable].values, self.weights)
                coding = replace(coding, center=center)
            self.penalties[key] = penalty
            self.add_coding(key, coding)
            self.labels[key] = coding.labels
        return key

    def parametric(
        self, variable: int, power: int, centered: bool, orthonormal: bool = False
    ) -> Hashable:
        """Return the key of a variable's unpenalised margin.

        ``orthonormal`` overrides the formula's contrasts, so that a penalty on a
        product treats all levels alike.
        """
        centered &= variable not in self.terms.shares
        key = variable, power, centered, orthonormal
        if key in self.labels:
            return key
        learned, contrast = self.terms.learned[variable], None
        if levels := learned.variable.levels:
            # As in patsy, a factor's dummies stand in for an absent intercept.
            is_full = not (centered or self._has_constant)
            self._has_constant |= is_full
            contrast = patsy.contrasts.code_contrast_matrix(
                is_full,
                levels,
                None if orthonormal else learned.contrast,
                patsy.Treatment,
            )
        coding = self.parametric_coding(variable, power, contrast)
        if centered and coding.labels:
            coding = replace(coding, center=coding.mean(learned.values, self.weights))
            if orthonormal and isinstance(coding, FactorCoding):
                coding = _orthonormal(coding, learned.values, self.weights)
        self.add_coding(key, coding)
        name = f"I({learned.variable.name}**{power})"
        raised = [name, name + GAP_SUFFIX][: len(coding.labels)]
        self.labels[key] = coding.labels if power == 1 else raised
        self.penalties[key] = np.zeros(len(coding.labels))
        return key


def _orthonormal(coding: FactorCoding, values: Array, weights: Array) -> FactorCoding:
    matrix = coding.matrix - coding.center
    share = np.bincount(values, weights, len(matrix)) / weights.sum()
    variance, axes = np.linalg.eigh(matrix.T @ (matrix * share[:, None]))
    root = axes / np.sqrt(np.maximum(variance, 1e-12)) @ axes.T
    return replace(coding, matrix=matrix @ root, center=None, fill=np.zeros(len(root)))


def product_of(terms: Terms, term: int) -> Product:
    powers: dict[int, int] = {}
    for code in terms.terms[term]:
        for variable, power in terms.factors[code].powers:
            powers[variable] = powers.get(variable, 0) + power
    return tuple(powers.items())


def plan_components(
    terms: Terms, without: Collection[int] = ()
) -> dict[int, list[Product]]:
    """List each term's components: the lower ones that no term has, then its own."""
    products = [product_of(terms, term) for term in range(len(terms.terms))]
    present, plans = set(map(frozenset, products)), {}
    for margin in [*terms.margins_of_strata, *terms.implied]:
        present.add(frozenset(terms.factors[code].powers[0] for code in margin))
    for term in sorted(range(len(products)), key=lambda t: len(terms.terms[t])):
        own = () if term in without else products[term]
        crossing = f"{terms.graph.names[term]} crosses {{}} variables"
        check_limit(len(own), MAX_CROSSED, crossing, "Use lower interactions.")
        below = itertools.chain.from_iterable(
            itertools.combinations(own, size) for size in range(1, len(own))
        )
        absent = [margin for margin in below if frozenset(margin) not in present]
        present.update(map(frozenset, absent))
        plans[term] = [*absent, own] if own else []
    return plans


def _named_variables(terms: Terms, linear: Iterable[str] | None) -> set[int]:
    """Return the variables that the argument ``linear`` names."""
    if linear is None:
        return set()
    several = isinstance(linear, Iterable) and not isinstance(linear, str)
    names = list(linear) if several else [str(linear)]
    known = [item.variable.name for item in terms.learned]
    atoms = [identity(name) for name in known]
    found = set()
    for name in names:
        code = spell(name) if name in atoms and name not in known else name
        if (atom := identity(translate(str(code), atoms))) not in atoms:
            raise ArgumentError(
                f"linear names {name!r}, which is not a variable of the formula. "
                + nearest(str(name), known)
            )
        found |= {i for i, other in enumerate(atoms) if other == atom}
    return found
