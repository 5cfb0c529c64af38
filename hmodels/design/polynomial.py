"""Build the ordinary design: patsy's columns, with products centred."""

from collections.abc import Hashable
from dataclasses import replace

import patsy

from hmodels._limits import check_memory
from hmodels._types import Array
from hmodels.design.assembly import Assembly, column_labels
from hmodels.design.centering import Locate, Span, mean, pieces
from hmodels.design.codings import GAP_SUFFIX, Coding
from hmodels.design.columns import Design
from hmodels.formula.monomials import Monomial, degree, multiply
from hmodels.formula.terms import Subterm, Terms


def polynomial_design(
    terms: Terms, weights: Array, locate: Locate | None = mean
) -> Design:
    """``locate`` gives the centres; with None the columns are patsy's own."""
    subterms = terms.subterms()
    shapes = [
        [_shape(terms, subterm, product) for subterm in parts]
        for parts, product in zip(subterms, terms.graph.monomials)
    ]
    spanned = [p for parts in shapes for shape in parts for p in pieces(*shape)]
    spanned += map(terms.monomial, terms.margins_of_strata)
    shares = {terms.atoms[variable] for variable in terms.shares}
    span = Span(spanned + [()] * terms.intercept, shares)
    builder = _Builder(terms, weights, locate or mean)
    for term, name in enumerate(terms.graph.names):
        is_product = locate is not None and degree(terms.graph.monomials[term]) > 1
        for subterm, shape in zip(subterms[term], shapes[term]):
            builder.add_subterm(subterm, span.centered(*shape) if is_product else set())
        builder.end_term(name)
    return builder.design()


def _shape(
    terms: Terms, subterm: Subterm, whole: Monomial
) -> tuple[Monomial, list[str]]:
    """The subterm's product, and its atoms that have a dummy per level."""
    if not any(subterm.values()):
        powers = sum(len(terms.factors[code].powers) for code in subterm)
        if powers == len(whole):
            return whole, []
    product, full = [], []
    for code, contrast in subterm.items():
        atoms = [(terms.atoms[i], power) for i, power in terms.factors[code].powers]
        product += atoms
        if contrast is not None and contrast.matrix.shape[1] >= len(contrast.matrix):
            full.append(atoms[0][0])
    return multiply(product), full


class _Builder(Assembly):
    def __init__(self, terms: Terms, weights: Array, locate: Locate) -> None:
        super().__init__(terms, weights)
        self._locate = locate
        self._marked: dict[Hashable, str] = {}  # the variable whose gaps it marks
        self._ranks = {atom: i for i, atom in enumerate(sorted(set(terms.atoms)))}

    def add_subterm(self, subterm: Subterm, centered: set[str]) -> None:
        keys, labels, scale = [], [], 1.0
        for code, contrast in subterm.items():
            factor = self.terms.factors[code]
            scale *= factor.scale
            for variable, power in factor.powers:
                center = self.terms.atoms[variable] in centered
                keys.append(self._coding(variable, power, center, contrast))
            own = column_labels(code, factor.width, contrast)
            for key in keys[-len(factor.powers) :]:
                if (name := self._marked.get(key)) and len(factor.powers) > 1:
                    own += [f"{label}[{name} missing]" for label in own]
                elif name:
                    own.append(code + GAP_SUFFIX)
            labels.append(own)
        self.add_product(keys, labels, scale)

    def _coding(
        self,
        variable: int,
        power: int,
        center: bool,
        contrast: patsy.ContrastMatrix | None,
    ) -> Hashable:
        key = variable, power, center, contrast and tuple(contrast.column_suffixes)
        if key not in self.numbers:
            coding = self.parametric_coding(variable, power, contrast)
            if center:
                values = self.terms.learned[variable].values
                coding = replace(coding, center=self._center(coding, values))
            if coding.marks_gaps:
                self._marked[key] = self.terms.learned[variable].variable.name
            self.add_coding(key, coding)
        return key

    def _center(self, coding: Coding, values: Array) -> Array:
        if self._locate is mean:
            return coding.mean(values, self.weights)
        name = self.terms.learned[coding.variable].variable.name
        size = 3 * len(values) * len(coding.labels)
        check_memory(size, f"Centring {name}", "Merge rare levels.")
        rank = self._ranks[self.terms.atoms[coding.variable]]
        return self._locate(coding.filled(values), self.weights, rank)
