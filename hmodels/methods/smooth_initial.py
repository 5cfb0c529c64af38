"""The evidence start for terms that may bend, and the verdict on which do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hmodels._settings import COSTS, SHAPES
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.model.priors import curve_prior
from hmodels.model.problem import Problem
from hmodels.solvers import initial_estimates
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.evidence import Evidence, Posterior, Prior, maximise_evidence
from hmodels.solvers.initial_estimates import InitialEstimate


@dataclass(frozen=True)
class SmoothInitialEstimate:
    """A problem in which the straight terms have lost their waves, and its start."""

    problem: Problem
    start: InitialEstimate
    prior: Prior  # with the variances that were chosen
    columns: Array  # those of the design that the prior is about
    fees: Array  # by term

    def complexity(self) -> tuple[Array, Array]:
        """Each block's degrees of freedom, and its cost in the garrote's budget.

        Fees aside, that is what the marginal likelihood charges for the block's
        presence, so at lam = σ² it enters when its Bayes factor passes 1.
        """
        problem, fit = self.problem, self.start.posterior
        terms = problem.design.term_of[self.columns]
        shares = np.zeros(len(terms)) if fit is None else _by_group(fit, terms)[0]
        count = len(problem.design.graph.names)
        edf, charge = (
            np.bincount(terms, x, count) for x in (shares, -np.log1p(-shares))
        )
        return edf[problem.terms], (charge + self.fees)[problem.terms]

    def penalty(self, chosen: Array) -> Array:
        """The prior precision of the working columns, for some blocks."""
        blocks = self.problem.blocks
        columns, inner = blocks.columns(chosen), blocks.take(chosen)
        root = sparse.csr_array(self.prior.directions)[columns]
        covariance = (root * np.exp(self.prior.offset) @ root.T).toarray()
        penalty = np.zeros((blocks.width,) * 2)
        for place, span in enumerate(map(blocks.span, chosen)):
            own = inner.span(place)
            variances, axes = np.linalg.eigh(covariance[own, own])
            if variances[-1] > 0:
                # A precision beyond this would only drown the others in rounding.
                least = 1e-10 * variances[-1]
                penalty[span, span] = axes / variances.clip(least) @ axes.T
        return penalty


def smooth_initial_estimate(
    problem: Problem, whitening: list[Array]
) -> SmoothInitialEstimate:
    design, known_scale = problem.design, problem.family.known_scale
    to_design = _whitened(design, whitening)
    free_prior = curve_prior(problem)
    logs, converged = free_prior.offset, True
    straight = np.asarray(design.roughness) > 0
    fees = np.full(len(design.graph.names), COSTS.entry)
    if initial_estimates.has_evidence(problem.sample.loss, known_scale):
        prior, columns = _on(problem, free_prior, to_design)
        found = maximise_evidence(problem.sample.loss, prior, known_scale)
        logs, converged = logs + free_prior.loadings @ found.h, found.converged
        totals = _sums_of_squares(problem, prior.to_candidates(found.posterior.beta))
        straight[columns] &= ~_bending(found, design, columns, totals)
        fees += _global_null_penalty(found, problem, columns)
    narrow = problem.with_design(design.without_nonlinear(straight))
    prior, columns = _on(narrow, free_prior, to_design)
    fixed = replace(prior, offset=logs[columns], loadings=prior.loadings[:, :0])
    start = initial_estimates.evidence(narrow.sample.loss, lambda _: fixed, known_scale)
    start = replace(
        start,
        converged=start.converged and converged,
        recompute=lambda loss: initial_estimates.evidence(
            loss, lambda _: prior, known_scale
        ),
    )
    return SmoothInitialEstimate(narrow, start, fixed, columns, fees)


def _whitened(design: Design, whitening: list[Array]) -> sparse.csc_array:
    """From the coefficients of whitened columns to those of the design."""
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


def _on(
    problem: Problem, prior: Prior, to_design: sparse.csc_array
) -> tuple[Prior, Array]:
    """A prior on all the design's columns, for the candidates of a problem."""
    design = problem.design
    columns = design.columns_of(problem.terms)[design.intercept :]
    directions = problem.basis.from_design(to_design[:, columns])[
        problem.n_unpenalized :
    ]
    offset, loadings = prior.offset[columns], prior.loadings[columns]
    return Prior(offset, loadings, sparse.csr_array(directions)), columns


def _sums_of_squares(problem: Problem, beta: Array) -> Array:
    """About how much deviance each term explains."""
    loss, blocks = problem.sample.loss, problem.blocks
    information = blocks.sum(loss.quadratic(loss.null).diagonal) / blocks.sizes
    return problem.by_term((information * blocks.sum(beta**2))[None], 0.0)[0]


def _shortfall(found: Evidence, among: Array) -> float:
    """How far the log Bayes factor of some columns together is from convincing."""
    if not among.any():
        return 0.0
    factor = _dropping(found, found.posterior, among)[1]
    return float(np.clip(COSTS.convincing - factor, 0, COSTS.convincing))


def _dropping(found: Evidence, fit: Posterior, among: Array) -> tuple[Posterior, float]:
    """The fit without some columns, and the log Bayes factor for them together."""
    without = found.with_variances(fit.root * ~among)
    gain = (without.residual - fit.residual) / found.dispersion
    return without, (gain + without.log_determinant - fit.log_determinant) / 2


def _global_null_penalty(found: Evidence, problem: Problem, columns: Array) -> Array:
    """Further fees, by term, if all terms or all interactions are in doubt."""
    design = problem.design
    is_product = np.array([len(product) > 1 for product in design.graph.monomials])
    terms = design.term_of[columns]
    is_optional = ~np.isin(terms, problem.kept)
    products = _shortfall(found, is_optional & is_product[terms])
    products *= COSTS.pair_null_weight
    products += COSTS.multiplicity * np.log(max(is_product.sum() / COSTS.few_pairs, 1))
    return COSTS.null_weight * _shortfall(found, is_optional) + products * is_product


def _bending(found: Evidence, design: Design, columns: Array, totals: Array) -> Array:
    """Which of the columns are the waves of a term that has earned them."""
    bends, terms = np.asarray(design.roughness)[columns] > 0, design.term_of[columns]
    fit, shortfall = found.posterior, SHAPES.null_weight * _shortfall(found, bends)
    for bar in SHAPES.thresholds:
        shares, sizes = _by_group(fit, np.where(bends, terms, -1))
        # The Bayes factor is the prior density at zero over the posterior's.
        factors = (sizes / found.dispersion + np.log1p(-shares)) / 2
        merits = np.bincount(terms, factors + SHAPES.edf_credit * shares, len(totals))
        is_slight = (
            np.bincount(terms, sizes, len(totals)) < SHAPES.slight_share * totals
        )
        bars = bar * (np.where(is_slight, SHAPES.slight_factor, 1.0) + shortfall)
        is_weak = bends & (merits < bars)[terms]
        # Twin variables share one curve, and each alone then looks needless.
        energies = np.bincount(terms, fit.standard**2 * is_weak)[terms]
        while is_weak.any():
            without, factor = _dropping(found, fit, is_weak)
            if factor < SHAPES.decisive + bars[np.unique(terms[is_weak])].sum():
                fit, bends = without, bends & ~is_weak
                break
            is_weak &= energies < SHAPES.retained_share * energies[is_weak].max()
    return bends


def _by_group(fit: Posterior, groups: Array) -> tuple[Array, Array]:
    """Along the principal axes of each run of columns, unless its group is -1: the
    degrees of freedom, and the squared estimate over its posterior variance.
    """
    shares, sizes = np.zeros((2, len(groups)))
    firsts = np.flatnonzero(np.diff(groups, prepend=-2))
    widths = np.diff(firsts, append=len(groups)) * (groups[firsts] >= 0)
    for width in np.unique(widths[widths > 0]):
        columns = firsts[widths == width, None] + np.arange(width)
        values, axes = np.linalg.eigh(fit.part(columns))
        shares[columns] = values.clip(0, 1 - 1e-15)
        along = np.einsum("gi,gij->gj", fit.standard[columns], axes)
        sizes[columns] = along**2 / (1 - shares[columns])
    return shares, sizes
