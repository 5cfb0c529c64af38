"""The evidence start for terms that may bend, and the verdict on which do."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.methods.priors import curve_prior
from hmodels.model.problem import Problem
from hmodels.solvers import starts
from hmodels.solvers.evidence import Evidence, Posterior, Prior, maximise_evidence
from hmodels.solvers.starts import Start

# A bend stays if its log Bayes factor, plus this share of its degrees of freedom,
# passes each bar in turn. Those that fall first make room for their rivals.
_BARS = (0.15, 0.4, 0.8)
_CREDIT = 0.2


@dataclass(frozen=True)
class CurveStart:
    """A problem in which the straight terms have lost their waves, and its start."""

    problem: Problem
    start: Start
    prior: Prior  # with the variances that were chosen
    columns: Array  # those of the design that the prior is about

    def complexity(self) -> tuple[Array, Array]:
        """Each block's degrees of freedom, and twice the log of its Occam factor.

        The second is what the marginal likelihood charges for the block's presence.
        """
        problem, fit = self.problem, self.start.posterior
        by_term = np.zeros((2, len(problem.design.graph.names)))
        terms = problem.design.term_of[self.columns]
        if fit is not None:
            for own in _runs(np.arange(len(terms)), terms):
                shares = np.linalg.eigvalsh(fit.part(own)).clip(0, 1 - 1e-15)
                by_term[:, terms[own[0]]] = shares.sum(), -np.log1p(-shares).sum()
        edf, charge = by_term[:, problem.terms]
        return edf, charge

    def penalty(self, chosen: Array) -> Array:
        """The prior precision of the working columns, for some blocks."""
        blocks = self.problem.blocks
        spread = np.exp(self.prior.offset / 2)
        root = sparse.csr_array(sparse.csr_array(self.prior.directions) * spread)
        penalty = np.zeros((blocks.width,) * 2)
        for span in map(blocks.span, chosen):
            part = root[span]
            axes, sds, _ = np.linalg.svd(part[:, np.unique(part.indices)].toarray())
            if len(sds):
                # A precision beyond this would only drown the others in rounding.
                sds = np.pad(sds, (0, len(axes) - len(sds))).clip(1e-5 * sds[0])
                penalty[span, span] = axes / sds**2 @ axes.T
        return penalty


def curve_start(problem: Problem, whitening: list[Array]) -> CurveStart:
    design, known_scale = problem.design, problem.family.known_scale
    to_design = _whitened(design, whitening)
    free_prior = curve_prior(problem)
    logs, converged = free_prior.offset, True
    straight = np.asarray(design.roughness) > 0
    if starts.has_evidence(problem.sample.loss, known_scale):
        prior, columns = _on(problem, free_prior, to_design)
        found = maximise_evidence(problem.sample.loss, prior, known_scale)
        logs, converged = logs + free_prior.loadings @ found.h, found.converged
        straight[columns] &= ~_bending(found, design, columns)
    narrow = problem.with_design(design.straightened(straight))
    prior, columns = _on(narrow, free_prior, to_design)
    fixed = replace(prior, offset=logs[columns], loadings=prior.loadings[:, :0])
    start = starts.evidence(narrow.sample.loss, lambda _: fixed, known_scale)
    start = replace(
        start,
        converged=start.converged and converged,
        again=lambda loss: starts.evidence(loss, lambda _: prior, known_scale),
    )
    return CurveStart(narrow, start, fixed, columns)


def _whitened(design: Design, whitening: list[Array]) -> sparse.csc_array:
    """From the coefficients of whitened columns to those of the design."""
    coded = sparse.block_diag([np.ones((1, 1)), *whitening]).toarray()
    blocks = []
    for recipe in np.split(design.recipe, design.bounds[:-1]):
        factors = coded[recipe[:, None], recipe[None]]
        blocks.append(factors.prod(axis=2))
    matrix = sparse.csc_array(sparse.block_diag(blocks))
    matrix.eliminate_zeros()
    return matrix


def _on(
    problem: Problem, prior: Prior, to_design: sparse.csc_array
) -> tuple[Prior, Array]:
    """A prior on all the design's columns, for the candidates of a problem."""
    design = problem.design
    columns = design.columns_of(problem.terms)[design.intercept :]
    directions = problem.basis.from_design(to_design[:, columns])[problem.free :]
    offset, loadings = prior.offset[columns], prior.loadings[columns]
    return Prior(offset, loadings, sparse.csr_array(directions)), columns


def _bending(found: Evidence, design: Design, columns: Array) -> Array:
    """Which of the columns are the waves of a term that has earned them."""
    rough = np.flatnonzero(np.asarray(design.roughness)[columns])
    bends = _runs(rough, design.term_of[columns[rough]])
    fit, root = found.posterior, found.posterior.root.copy()
    for bar in _BARS:
        weak = [_merit(fit, bend, found.dispersion) < bar for bend in bends]
        for bend in (bend for bend, is_weak in zip(bends, weak) if is_weak):
            root[bend] = 0.0
        bends = [bend for bend, is_weak in zip(bends, weak) if not is_weak]
        if any(weak) and bends and bar < _BARS[-1]:
            fit = found.with_variances(root.copy())
    return np.isin(np.arange(len(columns)), np.concatenate([[], *bends]))


def _runs(values: Array, labels: Array) -> list[Array]:
    """The values, split wherever the label changes."""
    return np.split(values, np.flatnonzero(np.diff(labels)) + 1) if len(values) else []


def _merit(fit: Posterior, bend: Array, dispersion: float) -> float:
    """The Bayes factor is the prior density at zero over the posterior's."""
    shares, axes = np.linalg.eigh(fit.part(bend))
    left = (1 - shares).clip(1e-300)
    size = np.sum((fit.standard[bend] @ axes) ** 2 / left) / dispersion
    return float((size + np.log(left).sum()) / 2 + _CREDIT * shares.sum())
