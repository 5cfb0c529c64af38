"""What the evidence start believes about the terms before it sees the response."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy import sparse

from hmodels._settings import POLYNOMIAL, SMOOTH_PRIOR
from hmodels._types import Array
from hmodels.design.cosine import tame_values
from hmodels.formula.monomials import degree
from hmodels.model.problem import Problem
from hmodels.solvers.evidence import Prior

_UNSHRUNK = 18.0  # the log variance that stands for a flat prior


class HyperpriorBuilder:
    """A prior under construction: sums of normal effects on log variances."""

    def __init__(self, size: int) -> None:
        self._offset = np.zeros(size)
        self._entries: dict[Hashable, list[tuple[int, float]]] = defaultdict(list)

    def add(self, place: int, effect: Hashable, mean: float, sd: float) -> None:
        self._offset[place] += mean
        self._entries[effect].append((place, sd))

    def prior(self, places: Array) -> Prior:
        """The prior of columns, each of which has the beliefs of one place."""
        entries = [
            (place, effect, sd)
            for effect, pairs in enumerate(self._entries.values())
            for place, sd in pairs
        ]
        rows, columns, sds = np.reshape(entries, (-1, 3)).T
        loadings = sparse.csr_array(
            (sds, (rows.astype(int), columns.astype(int))),
            shape=(len(self._offset), len(self._entries)),
        )
        return Prior(self._offset[places], loadings[places])


def polynomial_prior(problem: Problem, relevance: float | None = None) -> Prior:
    """For columns of unit information: each class of term and each variable has a say.

    A term is likely to be small if its degree is high, or if the other terms of
    its variables are small. That is heredity, before any constraint acts.
    """
    beliefs = HyperpriorBuilder(len(problem.terms))
    for block, term in enumerate(problem.terms):
        product = problem.design.graph.monomials[term]
        beliefs.add(block, "level", POLYNOMIAL.level_mean, POLYNOMIAL.level_sd)
        if (order := degree(product)) > 1:
            mean = POLYNOMIAL.degree_mean * (order - 1)
            beliefs.add(block, (order, len(product)), mean, POLYNOMIAL.degree_sd)
        for atom, _ in product:
            beliefs.add(
                block, ("relevance", atom), 0.0, relevance or POLYNOMIAL.relevance_sd
            )
    prior = beliefs.prior(problem.blocks.owner)
    inflation = _inflation(problem)[problem.design.bounds[problem.terms]]
    return replace(prior, offset=prior.offset + problem.blocks.repeat(inflation))


def curve_prior(problem: Problem) -> Prior:
    """For every column of a design of lines and waves, once it is whitened.

    Shorter waves are likely to be smaller. Each variable has a relevance, which
    counts in all its terms, and a curvature, which counts in their waves.
    """
    design, roughness = problem.design, np.asarray(problem.design.roughness)
    variable_of = np.repeat(
        [-1, *(coding.variable for coding in design.codings)],
        np.diff(design.first_coded, prepend=0),
    )
    curving = {c.variable for c in design.codings if c.knots is not None}
    is_kept = np.isin(design.term_of, problem.kept) & (roughness == 0)
    keys = np.column_stack([is_kept, roughness > 0, variable_of[design.recipe]])
    kinds, places = np.unique(keys, axis=0, return_inverse=True)
    beliefs = HyperpriorBuilder(len(kinds))
    for place, (kept, is_wave, *factors) in enumerate(kinds.tolist()):
        if kept:
            beliefs.add(place, "level", _flat(problem), 0.0)
        else:
            variables = [i for i in factors if i >= 0]
            _believe(beliefs, place, variables, curving if is_wave else set())
    prior = beliefs.prior(places.ravel())
    decay = SMOOTH_PRIOR.decay * np.log(np.maximum(roughness, 1))
    offset = prior.offset + _inflation(problem) - decay - np.log(_information(problem))
    return replace(prior, offset=offset)


def _flat(problem: Problem) -> float:
    """Choose a log variance that does not shrink even the strongest term."""
    if problem.family.linear:  # a stronger one is taken out of the response
        return _UNSHRUNK
    return max(_UNSHRUNK, 4 - np.log(problem.noise_share))


def _inflation(problem: Problem) -> Array:
    """Measure how far wild values raise the log of each column's variance.

    A row that is far out, and well predicted there, tells a likelihood nothing. The
    prior of a slope must then be on the scale of the other rows.
    """
    design = problem.design
    if problem.family.linear:
        return np.zeros(len(design.names))
    logs, weights = np.zeros(design.first_coded[-1]), problem.data.weights
    swelling = {
        i: _swelling(values[:, 0], weights)
        for i, values in problem.values.items()
        if values.shape[1:] == (1,)
    }
    for first, coding in zip(design.first_coded, design.codings):
        if coding.knots is None:
            logs[first] = coding.power * swelling.get(coding.variable, 0.0)
    return logs[design.recipe].sum(axis=1)


def _swelling(x: Array, weights: Array) -> float:
    distinct, where = np.unique(x, return_inverse=True)
    share = np.bincount(where, weights) / weights.sum()
    inside = tame_values(distinct, share)
    if inside.all():
        return 0.0
    whole, rest = (
        np.cov(distinct, aweights=w, ddof=0) for w in (share, share * inside)
    )
    return float(np.log(whole / rest))


def _believe(
    beliefs: HyperpriorBuilder, place: int, variables: list[int], curving: set[int]
) -> None:
    order, settings = len(variables), SMOOTH_PRIOR
    beliefs.add(place, "level", settings.level_mean, settings.level_sd)
    if order > 1:
        mean = settings.interaction_mean * (order - 1)
        beliefs.add(place, ("interaction", order), mean, settings.interaction_sd)
    if curving:
        mean = settings.nonlinear_mean if order == 1 else 0.0
        beliefs.add(place, ("curve", order), mean, settings.nonlinear_sd)
    for i in variables:
        sd = settings.relevance_sd if order == 1 else settings.pair_relevance_sd
        beliefs.add(place, ("relevance", i), 0.0, sd)
        if i in curving:
            sd = settings.curvature_sd if order == 1 else settings.pair_curvature_sd
            beliefs.add(place, ("curvature", i), 0.0, sd)


def _information(problem: Problem) -> float:
    """That of a column of variance 1 in the null model."""
    loss, blocks = problem.sample.loss, problem.blocks
    by_term = blocks.sum(loss.quadratic(loss.null).diagonal) / blocks.sizes
    return float((by_term.max(initial=0.0) or 1.0) * problem.data.weights.sum())
