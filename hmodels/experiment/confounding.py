"""Find the aliases of each selected term, and the resolution of a regular fraction."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import reduce
from operator import xor

import numpy as np

from hmodels._errors import LimitError, check_whole
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs
from hmodels.experiment.lenth import (
    block_basis,
    factor_contrasts,
    orthonormal,
    terms_by_factors,
)
from hmodels.experiment.surface import refuse_curves
from hmodels.fitted.record import make_problem
from hmodels.model.alias_sets import centered_at_midpoints

_MOST_CELLS = 20_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Confounding:
    exact: dict[str, dict[str, int]]
    partial: dict[str, dict[str, float]]
    confounded: list[str]
    resolution: int | None
    generators: list[str]


def confounding(runs: Runs, order: int) -> Confounding:
    fit = runs.fit
    refuse_curves(fit)
    if runs.components:
        runs.refuse_mixture("the aliases of factorial effects")
    root = np.sqrt(fit.data.weights / fit.data.weights.sum())
    blocks = block_basis(runs, np.ones(len(root), bool), root)
    spans = {
        name: _span(columns * root[:, None], blocks)
        for name, columns in _candidates(runs, check_whole("order", order, 1)).items()
    }
    confounded = [name for name, span in spans.items() if not span.shape[1]]
    exact: dict[str, dict[str, int]] = {}
    partial: dict[str, dict[str, float]] = {}
    for name in (name for name in fit.selected if name in spans):
        exact[name], near = {}, {}
        for other, span in spans.items():
            if other == name or not (cosines := spans[name].T @ span).size:
                continue
            values = cosines[0] if cosines.size == 1 else np.linalg.svd(cosines)[1]
            if len(cosines) == len(cosines.T) and abs(values[-1]) > 1 - 1e-9:
                exact[name][other] = int(np.sign(values[0]))
            elif abs(values[0]) > 1e-6:
                near[other] = round(float(values[0]), 12)
        partial[name] = dict(sorted(near.items(), key=lambda pair: -abs(pair[1])))
    return Confounding(exact, partial, confounded, *fraction(runs))


def _span(columns: Array, blocks: Array) -> Array:
    """Return an orthonormal basis of the columns less blocks; one keeps its sign."""
    left = columns - blocks @ (blocks.T @ columns)
    norms = np.linalg.norm(left, axis=0)
    live = norms > 1e-8 * np.linalg.norm(columns, axis=0)
    return left[:, live] / norms[live] if len(live) == 1 else orthonormal(left[:, live])


def _candidates(runs: Runs, order: int) -> dict[str, Array]:
    """The coded columns of the formula's terms, and of interactions that it lacks."""
    fit, values = runs.fit, make_problem(runs.fit).values
    size = len(fit.data)
    sizes = range(2, min(order, len(runs.factors)) + 1)
    if size * sum(math.comb(len(runs.factors), k) for k in sizes) > _MOST_CELLS:
        raise LimitError(
            f"There are too many interactions of order {order}. Give a lower order=."
        )
    codings = [replace(c, center=np.zeros(len(c.labels))) for c in fit.design.codings]
    design = centered_at_midpoints(replace(fit.design, codings=codings), values)
    matrix = design.matrix(values, np.arange(size))
    found = {
        name: matrix[:, design.own_columns(term)]
        for term, name in enumerate(design.graph.names)
        if term not in runs.block_terms
    }
    mains = {factor.name: _main_effect(factor) for factor in runs.factors}
    terms = terms_by_factors(runs)
    for group in (g for k in (1, *sizes) for g in itertools.combinations(mains, k)):
        products = itertools.product(*(mains[name].T for name in group))
        columns = np.reshape([np.prod(p, axis=0) for p in products], (-1, size)).T
        if (term := terms.get(frozenset(group))) is None:
            found.setdefault(":".join(group), columns)
        elif columns.shape[1] == len(design.own_columns(term)) == 1:
            # Whatever the formula's contrasts, +1 is the factor's high level.
            own = found[design.graph.names[term]]
            own *= np.sign(own[:, 0] @ columns[:, 0]) or 1
    return found


def _main_effect(factor: Factor) -> Array:
    if factor.is_numeric:
        return factor.values[:, None] - (factor.low + factor.high) / 2
    return factor_contrasts(factor, np.ones(len(factor.codes), bool))


def fraction(runs: Runs) -> tuple[int | None, list[str]]:
    """Return the resolution and generators of a regular fraction, lost runs apart."""
    if not runs.is_two_level:
        return None, []
    factors = [factor for factor in runs.factors if len(factor.levels) > 1]
    lows = np.unique([f.codes[~runs.is_center] == 0 for f in factors], axis=1)
    # A column of signs is a vector over GF(2), in which a product is a sum.
    vectors = [int("".join(map(str, 1 * (low ^ low[0]))), 2) for low in lows]
    pivots: list[tuple[int, set[int]]] = []
    generators = []
    for i, vector in enumerate(vectors):
        word = {i}
        for pivot, members in pivots:
            if vector ^ pivot < vector:
                vector, word = vector ^ pivot, word ^ members
        if vector:
            pivots.append((vector, word))
            continue
        sign = "-" * int(lows[sorted(word), 0].sum() % 2)
        others = ":".join(factors[j].name for j in sorted(word - {i}))
        generators.append(f"{factors[i].name} = {sign}{others}")
    if not generators or lows.shape[1] < 0.8 * 2 ** len(pivots):
        return None, []
    lengths = range(2, len(vectors) + 1)
    words = (w for k in lengths for w in itertools.combinations(vectors, k))
    return len(next(word for word in words if not reduce(xor, word))), generators
