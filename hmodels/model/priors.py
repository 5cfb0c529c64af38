"""Hyperpriors on the log prior variances of the ridge fit in ``solvers.evidence``.

A log variance is a sum of normal effects that columns share: one for all, one for each
kind of term, and one or two for each variable, as in automatic relevance determination
(MacKay 1992). These take the place of a smoothing parameter for each term.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy import sparse

from hmodels._settings import POLYNOMIAL, SMOOTH_PRIOR
from hmodels._types import Array
from hmodels.design.cosine import inliers
from hmodels.formula.monomials import degree
from hmodels.model.problem import Problem
from hmodels.solvers.hyperprior import Prior

_UNSHRUNK = 18.0  # the log variance that stands for a flat prior


class HyperpriorBuilder:
    """A sum of named normal effects for each group of columns with one variance."""

    def __init__(self, size: int) -> None:
        self._offset = np.zeros(size)
        self._entries: dict[Hashable, list[tuple[int, float]]] = defaultdict(list)

    def add(self, group: int, effect: Hashable, mean: float, sd: float) -> None:
        self._offset[group] += mean
        self._entries[effect].append((group, sd))

    def build(self, groups: Array) -> Prior:
        """Return the prior ``log v = offset + loadings @ h``, with h standard normal.

        Column i takes the row of its variance group, ``groups[i]``.
        """
        entries = [
            (group, effect, sd)
            for effect, pairs in enumerate(self._entries.values())
            for group, sd in pairs
        ]
        rows, columns, sds = np.reshape(entries, (-1, 3)).T
        loadings = sparse.csr_array(
            (sds, (rows.astype(int), columns.astype(int))),
            shape=(len(self._offset), len(self._entries)),
        )
        return Prior(self._offset[groups], loadings[groups])


def polynomial_prior(problem: Problem, relevance: float | None = None) -> Prior:
    """Return the prior of the candidates, for columns of unit information.

    A term is likely to be small if its degree is high, or if the other terms of its
    variables are small. ``relevance`` overrides the sd of a variable's effect.
    """
    builder = HyperpriorBuilder(len(problem.terms))
    for block, term in enumerate(problem.terms):
        product = problem.design.graph.monomials[term]
        builder.add(block, "level", POLYNOMIAL.level_mean, POLYNOMIAL.level_sd)
        if (order := degree(product)) > 1:
            mean = POLYNOMIAL.degree_mean * (order - 1)
            builder.add(block, (order, len(product)), mean, POLYNOMIAL.degree_sd)
        for atom, _ in product:
            builder.add(
                block, ("relevance", atom), 0.0, relevance or POLYNOMIAL.relevance_sd
            )
    prior = builder.build(problem.blocks.owner)
    offsets = _outlier_offsets(problem)[problem.design.bounds[problem.terms]]
    return replace(prior, offset=prior.offset + problem.blocks.repeat(offsets))


def smooth_prior(problem: Problem, term_sd: float = 0.0) -> Prior:
    """Return the prior of every whitened column of a design of lines and cosines.

    Cosines of higher order are likely to be smaller. Each variable has a relevance,
    which counts in all its terms, and a curvature, which counts in their cosines.
    With ``term_sd``, each term's linear and nonlinear parts have an effect each too.
    """
    design, roughness = problem.design, problem.design.penalty
    variable_of = np.repeat(
        [-1, *(coding.variable for coding in design.codings)],
        np.diff(design.first_coded, prepend=0),
    )
    nonlinear = {c.variable for c in design.codings if not c.is_parametric}
    is_kept = np.isin(design.term_of, problem.kept) & (roughness == 0)
    keys = np.column_stack([is_kept, roughness > 0, variable_of[design.recipe]])
    kinds, groups = np.unique(keys, axis=0, return_inverse=True)
    builder = HyperpriorBuilder(len(kinds))
    for group, (kept, is_cosine, *factors) in enumerate(kinds.tolist()):
        if kept:
            builder.add(group, "level", _flat_log_variance(problem), 0.0)
        else:
            variables = [i for i in factors if i >= 0]
            _add_effects(builder, group, variables, nonlinear if is_cosine else set())
            if term_sd:
                builder.add(group, group, 0.0, term_sd)
    prior = builder.build(groups.ravel())
    decay = SMOOTH_PRIOR.decay * np.log(np.maximum(roughness, 1))
    offset = (
        prior.offset + _outlier_offsets(problem) - decay - np.log(_information(problem))
    )
    return replace(prior, offset=offset)


def _flat_log_variance(problem: Problem) -> float:
    """Choose a log variance that does not shrink even the strongest term."""
    if problem.family.linear:  # a stronger one is taken out of the response
        return _UNSHRUNK
    return max(_UNSHRUNK, 4 - np.log(problem.noise_share))


def _outlier_offsets(problem: Problem) -> Array:
    """Measure how far outliers raise the log of each column's variance.

    A row that is far out, and well predicted there, tells a likelihood nothing. The
    prior of a slope must then be on the scale of the other rows.
    """
    design = problem.design
    if problem.family.linear:
        return np.zeros(len(design.names))
    logs, (margins, weights) = np.zeros(design.first_coded[-1]), problem.margins
    ratios = {
        i: _log_variance_ratio(values[:, 0], weights)
        for i, values in margins.items()
        if values.shape[1:] == (1,)
    }
    for first, coding in zip(design.first_coded, design.codings):
        if coding.is_parametric:
            logs[first] = coding.power * ratios.get(coding.variable, 0.0)
    return logs[design.recipe].sum(axis=1)


def _log_variance_ratio(x: Array, weights: Array) -> float:
    """Return the log of x's variance over its variance without outliers."""
    if (gaps := np.isnan(x)).any():
        x, weights = x[~gaps], weights[~gaps]
    distinct, where = np.unique(x, return_inverse=True)
    share = np.bincount(where, weights) / weights.sum()
    inside = inliers(distinct, share)
    if inside.all():
        return 0.0
    whole, rest = (
        np.cov(distinct, aweights=w, ddof=0) for w in (share, share * inside)
    )
    return float(np.log(whole / rest))


def _add_effects(
    builder: HyperpriorBuilder, group: int, variables: list[int], nonlinear: set[int]
) -> None:
    order, settings = len(variables), SMOOTH_PRIOR
    builder.add(group, "level", settings.level_mean, settings.level_sd)
    if order > 1:
        mean = settings.interaction_mean * (order - 1)
        builder.add(group, ("interaction", order), mean, settings.interaction_sd)
    if nonlinear:
        mean = settings.nonlinear_mean if order == 1 else 0.0
        builder.add(group, ("curve", order), mean, settings.nonlinear_sd)
    for i in variables:
        sd = settings.relevance_sd if order == 1 else settings.pair_relevance_sd
        builder.add(group, ("relevance", i), 0.0, sd)
        if i in nonlinear:
            sd = settings.curvature_sd if order == 1 else settings.pair_curvature_sd
            builder.add(group, ("curvature", i), 0.0, sd)


def _information(problem: Problem) -> float:
    """Return the Fisher information of a column of variance 1 in the null model."""
    loss, blocks = problem.sample.loss, problem.blocks
    by_term = blocks.sum(loss.quadratic(loss.null).diagonal) / blocks.sizes
    return float((by_term.max(initial=0.0) or 1.0) * problem.data.weights.sum())
