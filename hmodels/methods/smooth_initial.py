"""The initial estimate of ``auto_garrote``, and its choice of nonlinear terms.

1. Fit every term, linear and cosine columns alike, by ridge regression. The prior
   variances, which are reciprocal smoothing parameters, maximise the marginal
   likelihood (MacKay 1992; REML in Wood 2011) times the hyperprior ``smooth_prior``.
2. Drop the cosine columns of each term whose Bayes factor for them is too small.
3. Fit the other columns again with the same variances. The garrote shrinks that fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hmodels._settings import COSTS, SHAPES
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.model.priors import smooth_prior
from hmodels.model.problem import Problem
from hmodels.solvers import initial_estimates
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.evidence import Evidence, Posterior, maximise_evidence
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.initial_estimates import InitialEstimate

_ROUGH = 1e-2  # the squared length of a last step, in standard errors


@dataclass(frozen=True)
class SmoothInitialEstimate:
    """The ridge fit, and its problem, which lacks the cosines that were dropped."""

    problem: Problem
    start: InitialEstimate
    prior: Prior  # with the variances that were chosen
    columns: Array  # those of the design that the prior covers
    cost_offsets: Array  # by term

    def complexity(self) -> tuple[Array, Array]:
        """Return each block's edf, and its cost c_j in the garrote's penalty.

        The cost is what the block adds to log|I + GV| given the others, plus its
        offset. So at lam = σ² a block enters about when its Bayes factor passes 1.
        Classes that are nearly separated would be shrunk too far by that. So with
        several the cost is the edf, at which the ridge fit is about stationary.
        """
        problem, fit = self.problem, self.start.posterior
        terms = problem.design.term_of[self.columns]
        axes = np.zeros(len(terms)) if fit is None else _principal_axes(fit, terms)[0]
        count = len(problem.design.graph.names)
        edf = np.bincount(terms, axes, count)
        each = axes if problem.design.copies > 1 else -np.log1p(-axes)
        costs = np.bincount(terms, each, count) + self.cost_offsets
        return edf[problem.terms], costs[problem.terms]

    def penalty(self, chosen: Array) -> Array:
        """Return the penalty matrix (the prior precision) of the ``chosen`` blocks."""
        blocks = self.problem.blocks
        columns, inner = blocks.columns(chosen), blocks.take(chosen)
        root = sparse.csr_array(self.prior.directions)[columns]
        covariance = (root * np.exp(self.prior.offset) @ root.T).toarray()
        penalty = np.zeros((blocks.width,) * 2)
        for i, span in enumerate(map(blocks.span, chosen)):
            own = inner.span(i)
            variances, axes = np.linalg.eigh(covariance[own, own])
            if variances[-1] > 0:
                # A precision beyond this would lose the others to rounding error.
                least = 1e-10 * variances[-1]
                penalty[span, span] = axes / variances.clip(least) @ axes.T
        return penalty


def smooth_initial_estimate(
    problem: Problem, whitening: list[Array], term_sd: float
) -> SmoothInitialEstimate:
    """Take the three steps above. ``whitening`` has a matrix for each coding."""
    design, known_scale = problem.design, problem.family.known_scale
    to_design = design.widened(_unwhitening(design.single, whitening), 1)
    hyperprior = smooth_prior(problem, term_sd)
    if term_sd or design.copies > 1:  # a large design, whose steps are costly
        hyperprior = replace(hyperprior, tolerance=_ROUGH)
    log_variances, converged = hyperprior.offset, True
    is_dropped = design.penalty > 0
    cost_offsets = np.full(len(design.graph.names), COSTS.entry)
    # The groups' own effects can stand in for such terms, so little is lost with them.
    cost_offsets += (between := COSTS.between * problem.between_terms)
    if initial_estimates.has_evidence(problem.sample.loss, known_scale):
        prior, columns = _on_candidates(problem, hyperprior, to_design)
        evidence = maximise_evidence(problem.sample.loss, prior, known_scale)
        log_variances = log_variances + hyperprior.loadings @ evidence.h
        converged = evidence.converged
        totals = _sums_of_squares(problem, prior.to_candidates(evidence.posterior.beta))
        is_dropped[columns] &= ~_nonlinear_columns_to_keep(
            evidence, design, columns, totals, between
        )
        cost_offsets += _cost_offsets(evidence, problem, columns)
    reduced = problem.without_nonlinear(is_dropped)
    prior, columns = _on_candidates(reduced, hyperprior, to_design)
    loss, offset = reduced.sample.loss, log_variances[columns]
    fixed = replace(prior, offset=offset, loadings=prior.loadings[:, :0])
    start = initial_estimates.evidence(loss, lambda _: fixed, known_scale)
    # A fold estimates the variances again, but keeps the shapes and the costs.
    start = replace(
        start,
        converged=start.converged and converged,
        recompute=lambda loss: initial_estimates.evidence(
            loss, lambda _: prior, known_scale
        ),
    )
    return SmoothInitialEstimate(reduced, start, fixed, columns, cost_offsets)


def candidates_prior(problem: Problem, whitening: list[Array], term_sd: float) -> Prior:
    """Return the prior of the first step, for a fit that may stop early."""
    hyperprior = replace(smooth_prior(problem, term_sd), tolerance=_ROUGH)
    to_design = _unwhitening(problem.design, whitening)
    return _on_candidates(problem, hyperprior, to_design)[0]


def _unwhitening(design: Design, whitening: list[Array]) -> sparse.csc_array:
    """Return the map from coefficients of whitened columns to the design's."""
    coded = np.eye(design.first_coded[-1])
    for first, own in zip(design.first_coded.tolist(), whitening):
        coded[first : first + len(own), first : first + len(own)] = own
    terms = Blocks(np.trim_zeros(np.diff(design.bounds, prepend=0)))
    pairs = Blocks(terms.repeat(terms.sizes))  # each column, with each of its term's
    columns = pairs.owner
    rows = np.arange(pairs.width) + pairs.repeat(
        terms.repeat(terms.starts) - pairs.starts
    )
    entries = coded[design.recipe[rows], design.recipe[columns]].prod(axis=1)
    matrix = sparse.csc_array((entries, rows, np.append(pairs.starts, len(rows))))
    matrix.eliminate_zeros()
    return matrix


def _on_candidates(
    problem: Problem, prior: Prior, to_design: sparse.csc_array
) -> tuple[Prior, Array]:
    """Restrict a prior on the design to the candidates; also return their columns."""
    design = problem.design
    columns = design.columns_of(problem.terms)[design.intercept :]
    directions = problem.basis.from_design(to_design[:, columns])[
        problem.n_unpenalized :
    ]
    offset, loadings = prior.offset[columns], prior.loadings[columns]
    directions = sparse.csr_array(directions)
    return replace(
        prior, offset=offset, loadings=loadings, directions=directions
    ), columns


def _sums_of_squares(problem: Problem, beta: Array) -> Array:
    """Approximate the deviance that each term explains."""
    loss, blocks = problem.sample.loss, problem.blocks
    information = blocks.sum(loss.quadratic(loss.null).diagonal) / blocks.sizes
    return problem.by_term((information * blocks.sum(beta**2))[None], 0.0)[0]


def _shortfall(evidence: Evidence, among: Array) -> float:
    """Return how far some columns' joint log Bayes factor is below ``convincing``."""
    if not among.any():
        return 0.0
    log_factor = _without(evidence, evidence.posterior, among)[1]
    return float(np.clip(COSTS.convincing - log_factor, 0, COSTS.convincing))


def _without(
    evidence: Evidence, fit: Posterior, among: Array
) -> tuple[Posterior, float]:
    """Return the fit without some columns, and their joint log Bayes factor."""
    without = evidence.with_variances(fit.root * ~among)
    gain = (without.residual - fit.residual) / evidence.dispersion
    return without, (gain + without.log_determinant - fit.log_determinant) / 2


def _cost_offsets(evidence: Evidence, problem: Problem, columns: Array) -> Array:
    """Return each term's extra cost, which guards against chance findings.

    It grows with the number of pairs, and where they or all terms have little evidence.
    """
    design = problem.design
    is_product = np.array([len(product) > 1 for product in design.graph.monomials])
    terms = design.term_of[columns]
    is_optional = ~np.isin(terms, problem.kept)
    products = _shortfall(evidence, is_optional & is_product[terms])
    products *= COSTS.pair_null_weight
    products += COSTS.multiplicity * np.log(max(is_product.sum() / COSTS.few_pairs, 1))
    return COSTS.null_weight * _shortfall(evidence, is_optional) + products * is_product


def _nonlinear_columns_to_keep(
    evidence: Evidence, design: Design, columns: Array, totals: Array, offsets: Array
) -> Array:
    """Return a mask over ``columns`` of the cosines that stay.

    This is backward elimination. A term keeps its cosines if their log Bayes factor
    (Dickey 1971) passes each threshold in turn, given those that are still in.
    """
    is_nonlinear = design.penalty[columns] > 0
    terms, fit = design.term_of[columns], evidence.posterior
    shortfall = SHAPES.null_weight * _shortfall(evidence, is_nonlinear)
    for base in SHAPES.thresholds:
        edf, wald = _principal_axes(fit, np.where(is_nonlinear, terms, -1))
        # The Savage-Dickey ratio: the prior density at zero over the posterior's.
        log_factors = (wald / evidence.dispersion + np.log1p(-edf)) / 2
        scores = np.bincount(terms, log_factors + SHAPES.edf_credit * edf, len(totals))
        is_slight = np.bincount(terms, wald, len(totals)) < SHAPES.slight_share * totals
        thresholds = base * (
            np.where(is_slight, SHAPES.slight_factor, 1.0) + shortfall + offsets
        )
        is_weak = is_nonlinear & (scores < thresholds)[terms]
        # Under concurvity two terms share one curve, and each alone looks needless.
        # So the weak ones are tested jointly, and the largest kept if that rejects.
        sizes = np.bincount(terms, fit.standard**2 * is_weak)[terms]
        while is_weak.any():
            without, log_factor = _without(evidence, fit, is_weak)
            needed = SHAPES.decisive + thresholds[np.unique(terms[is_weak])].sum()
            if log_factor < needed:
                fit, is_nonlinear = without, is_nonlinear & ~is_weak
                break
            is_weak &= sizes < SHAPES.retained_share * sizes[is_weak].max()
    return is_nonlinear


def _principal_axes(fit: Posterior, groups: Array) -> tuple[Array, Array]:
    """Return the edf and the Wald statistic along each principal axis of a group.

    A group is a run of columns with one number in ``groups``; -1 is skipped. The axes
    are the eigenvectors of its block of the influence matrix.
    """
    edf, wald = np.zeros((2, len(groups)))
    firsts = np.flatnonzero(np.diff(groups, prepend=-2))
    widths = np.diff(firsts, append=len(groups)) * (groups[firsts] >= 0)
    for width in np.unique(widths[widths > 0]):
        columns = firsts[widths == width, None] + np.arange(width)
        values, axes = np.linalg.eigh(fit.part(columns))
        edf[columns] = values.clip(0, 1 - 1e-15)
        along = np.einsum("gi,gij->gj", fit.standard[columns], axes)
        wald[columns] = along**2 / (1 - edf[columns])
    return edf, wald
