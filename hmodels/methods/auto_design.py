"""The design of ``auto_garrote``: every pair on a small table, or those screened."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from hmodels._limits import check_memory
from hmodels._settings import COSINES, PAIRS
from hmodels._types import Array
from hmodels.api.pipeline import Training
from hmodels.design.columns import Design
from hmodels.design.cosine_terms import CosineKind, whitening
from hmodels.design.smooth import SmoothBuilder, TermKind, product_of
from hmodels.formula.terms import Terms
from hmodels.methods.pair_screening import per_predictor, screened_kind
from hmodels.response.base import ResponseModel

_CELLS = 5e7  # the most in a model matrix with nonlinear interactions, if held whole
_COPIES = 12  # of that matrix, at the peak


@dataclass(frozen=True)
class AutoDesign:
    design: Design
    whitening: list[Array]  # by coding
    redundant: list[str]
    screened: tuple[int, int] | None  # how many pairs passed, and of how many


def auto_design(
    builder: SmoothBuilder, training: Training, needed: Collection[int]
) -> AutoDesign:
    """Build the design. The ``needed`` terms get columns whatever the data say."""
    terms, (data, family) = builder.terms, training
    copies = len(family.predictors.loadings)
    plain = CosineKind.learn(builder, per_predictor(COSINES.max_order, copies))
    pairs, powers, screened = _pairs(terms, needed), plain.redundant(terms), None
    is_large = terms.freq_weights.sum() >= PAIRS.min_rows * copies
    if not (pairs and is_large):
        plain = _with_order(plain, builder, powers, family)
    # Among many classes a pair is seldom strong enough to pass a screening alone.
    is_quick = copies > 1 and not is_large
    is_quick = (
        is_quick and _work(plain, terms, powers, copies) <= COSINES.second_order_work
    )
    kind: TermKind = plain
    without = powers
    if pairs and data is not None and plain.max_order == 0 and not is_quick:
        if is_large:
            plain = CosineKind.learn(builder, per_predictor(PAIRS.main_order, copies))
        plain = _with_order(plain, builder, [*powers, *pairs.values()], family)
        kind = found = screened_kind(builder, plain, list(pairs), data, family)
        without = powers + [t for pair, t in pairs.items() if pair not in found.blocks]
        screened = len(found.blocks), len(pairs)
    design = builder.build([kind] * len(terms.terms), without=without)
    matrices = [
        whitening(coding, terms.learned[coding.variable].values, builder.weights)
        for coding in design.codings
    ]
    return AutoDesign(
        design, matrices, [terms.graph.names[t] for t in powers], screened
    )


def _pairs(terms: Terms, needed: Collection[int]) -> dict[tuple[int, int], int]:
    """Return the terms that may be screened: products of two main effects."""
    if terms.shares:  # the screening's own fit would lack the blending terms
        return {}
    products = [product_of(terms, term) for term in range(len(terms.terms))]
    mains = {own[0] for own in products if len(own) == 1 == own[0][1]}
    return {
        (own[0][0], own[1][0]): term
        for term, own in enumerate(products)
        if len(own) == 2 and mains.issuperset(own) and term not in needed
    }


def _work(kind: CosineKind, terms: Terms, without: list[int], copies: int) -> int:
    """Return the order of the number of operations in one step of the fit."""
    rows, columns = int(terms.freq_weights.sum()), kind.width(terms, without)
    return copies**3 * columns * min(rows, columns) ** 2


def _with_order(
    kind: CosineKind, builder: SmoothBuilder, without: list[int], family: ResponseModel
) -> CosineKind:
    """Return the kind with the highest order of interaction that is quick to fit.

    Size alone decides, so that every machine fits the same model or refuses to.
    Least squares reduces a tall matrix to cross-products in chunks.
    """
    terms, rows = builder.terms, int(builder.terms.freq_weights.sum())
    copies = len(family.predictors.loadings)
    limits = {3: COSINES.third_order_work, 2: COSINES.second_order_work}
    for order, most in limits.items():
        candidate = replace(kind, max_order=order)
        columns = candidate.width(terms, without) * copies
        is_held = not family.linear or columns > rows
        work = _work(candidate, terms, without, copies)
        if work <= most / copies**3 and is_held * rows * columns <= _CELLS:
            check_memory(
                is_held * _COPIES * len(builder.weights) * columns,
                f"A fit of {columns:,} columns of lines and curves",
                "Use fewer terms or rows, or name variables in linear=.",
            )
            return candidate
    return kind
