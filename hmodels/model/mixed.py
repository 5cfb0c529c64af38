"""The problem of a formula with random terms.

Methods select at one value of θ, the variance parameters, where the loss is that of
generalised least squares or Laplace's approximation. That θ maximises the marginal
likelihood of a ridge fit of all the terms: leaving them out would count their effects
as variation among the groups, and fitting them freely can use up the groups. The refit
estimates θ again.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from hmodels._types import Array
from hmodels.model.integrated import IntegratedProblem
from hmodels.model.problem import Problem
from hmodels.model.refit import Refit, Variances
from hmodels.model.refitting import farthest_fit, penalized_fit, working_columns
from hmodels.solvers.evidence import maximise_evidence
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.initial_estimates import has_evidence
from hmodels.solvers.linear import independent
from hmodels.solvers.random_design import LevelSums
from hmodels.solvers.variance_parameters import (
    ROUGH,
    Criterion,
    alternate,
    observed_root,
    ridge_directions,
)

_MANY_GROUPS = 30  # with more, their variance is taken as known among the models
_NODES = 10  # of the grid over an uncertain variance; half as many for each of two
_EXACT = 1e-5  # a last change in the refit's θ, on the optimiser's scale


def _ratio_grid(
    scaled: Array, diagonal: Array, df: tuple[int, int], size: int
) -> list[tuple[Array, float]]:
    """Return multiples of a grouping's θ in its units, with their log weights.

    They are even in the log of the strata's ratio, 1 + |θ|², which has these ``df``.
    A θ of zero grows along the ``diagonal``.
    """
    center, sd = np.log1p(scaled @ scaled), np.sqrt(np.sum(2 / np.maximum(df, 1)))
    shape = scaled if scaled.any() else 1.0 * diagonal
    return [
        (shape * np.sqrt(np.expm1(log) / (shape @ shape)), 0.0 if log else np.log(0.5))
        for log in np.linspace(max(center - 4 * sd, 0), center + 5 * sd, size)
    ]


class MixedProblem(IntegratedProblem):
    """A problem that estimates its own θ."""

    _has_converged = True  # did the search for θ?

    def _working_sums(
        self, coef: Array, directions: sparse.csr_array, is_ridge: bool
    ) -> LevelSums:
        """Return what ``Laplace.working_sums`` does; for least squares, from sums."""
        if not self.family.linear or self.is_wide:
            return self._whole.working_sums(coef, directions, is_ridge)
        head = self.n_unpenalized
        parts = [sparse.csr_array(np.eye(head)), directions, sparse.csr_array([[1.0]])]
        sums = self._sums.transformed(sparse.csr_array(sparse.block_diag(parts)))
        return sums.penalized(np.eye(directions.shape[1])) if is_ridge else sums

    def _criterion(
        self, coef: Array, directions: sparse.csr_array, is_ridge: bool
    ) -> Criterion:
        sums = self._working_sums(coef, directions, is_ridge)
        if not self.family.linear:
            return Criterion.of_likelihood(sums, self._whole, coef, is_ridge)
        flat = self.n_unpenalized if is_ridge else len(sums.cross) - 1
        rank = len(independent(sums.cross[:flat, :flat]))
        return Criterion(sums, self.effects.theta, self.data.nobs - rank)

    def estimated(self, prior: Callable[[Problem], Prior], is_penalized: bool) -> Self:
        known_scale, loss = self.family.known_scale, self.sample.loss
        is_full = not (
            is_penalized or self.design.smooth_terms or self.sample.full_fit.defect
        )
        if is_full or not has_evidence(loss, known_scale):
            return self.refitted(np.ones(len(self.design.graph.names), bool))
        problem, hyperprior, found = self, prior(self), None

        def criterion(theta: Array) -> Criterion:
            nonlocal problem, found
            problem = problem.with_theta(theta)
            found = maximise_evidence(
                problem.sample.loss, hyperprior, known_scale, found
            )
            directions = ridge_directions(hyperprior, found.posterior)
            return problem._criterion(found.coef, directions, True)

        theta = alternate(criterion, self.effects.theta, ROUGH)[0]
        return problem.with_theta(theta)

    def variance_nodes(self) -> list[tuple[Problem, float]]:
        """Vary the ratio of a stratum's variance to the residual's, on a grid.

        Its logarithm has a flat prior above 0 (Box and Tiao 1973).
        """
        groupings, theta = self.random.groupings, self.effects.theta
        few = [i for i, own in enumerate(groupings) if own.levels < _MANY_GROUPS]
        few = sorted(few, key=lambda i: groupings[i].levels)[:2]
        if not (few and self.family.linear):
            return super().variance_nodes()
        none = self._candidates(np.arange(self.n_unpenalized))
        criterion = self._criterion(self.sample.loss.null, none, False)
        owner = np.repeat(
            np.arange(len(groupings)), [g.is_free.sum() for g in groupings]
        )
        grids = [
            _ratio_grid(
                theta / criterion.units * (owner == i),
                self.random.is_diagonal * (owner == i),
                (groupings[i].levels - 1, self.data.nobs - groupings[i].levels),
                _NODES // len(few),
            )
            for i in few
        ]
        found: list[tuple[Problem, float]] = []
        for nodes in itertools.product(*grids):
            parts, log_weights = zip(*nodes)
            scaled = theta / criterion.units * ~np.isin(owner, few) + sum(parts)
            log_weight = sum(log_weights) - criterion(np.arcsinh(scaled)) / 2
            found.append((self.with_theta(criterion.units * scaled), log_weight))
        return found

    def _candidates(self, working: Array) -> sparse.csr_array:
        """Return the columns of the identity for the candidates among some columns."""
        own = working[self.n_unpenalized :] - self.n_unpenalized
        entries = np.ones(len(own)), (own, np.arange(len(own)))
        return sparse.csr_array(entries, (self.blocks.width, len(own)))

    def refitted(self, selected: Array, penalty: Array | None = None) -> Self:
        problem, coef = self, self.sample.loss.null
        directions = self._candidates(working_columns(self, selected))
        if penalty is not None:
            values, axes = np.linalg.eigh(directions.T @ (directions.T @ penalty).T)
            directions = sparse.csr_array(
                directions @ (axes * values.clip(1e-10) ** -0.5)
            )

        def criterion(theta: Array) -> Criterion:
            nonlocal problem, coef
            problem = problem.with_theta(theta)
            if not self.family.linear:  # for least squares, any coefficients serve
                found = (
                    farthest_fit(problem, selected)
                    if penalty is None
                    else penalized_fit(problem, selected, penalty, coef)
                )
                coef = coef if found is None else found
            return problem._criterion(coef, directions, penalty is not None)

        theta, converged = alternate(criterion, self.effects.theta, _EXACT)
        problem = problem.with_theta(theta)
        problem._has_converged = converged
        return problem

    def with_variances(
        self,
        refit: Refit,
        coef: Array,
        working: Array,
        root: Array,
        penalty: Array | None,
    ) -> Refit:
        sums = self._working_sums(coef, self._candidates(working), False)
        is_spanned = sums.is_spanned() & (penalty is None)
        theta, sensitivities = self.effects.theta, None
        if self.family.linear:
            sums = sums if penalty is None else sums.penalized(penalty)
            df = refit.df_resid
            if np.isfinite(refit.scale):
                criterion = Criterion(
                    sums.transformed(block_diag(root, 1.0)), theta, df
                )
                sensitivities = criterion.sensitivities()
            volume = np.linalg.slogdet(refit.root.T @ refit.root)[1]
            with np.errstate(divide="ignore"):
                misfit = df * (np.log(2 * np.pi * refit.scale) + 1)
            loglike = (self.log_weights + volume - misfit) / 2
        else:
            deviance = self.deviance(coef[None])
            loglike = self.loglike(coef[None], deviance, np.ones(1))[0]
            if penalty is None:
                inflation = observed_root(self._whole, coef, working, root)
                refit = replace(refit, root=refit.root @ inflation)
        loglike = float(loglike) if penalty is None else np.nan
        found = Variances(
            theta, sensitivities, is_spanned, loglike, self._has_converged
        )
        return replace(refit, variances=found)
