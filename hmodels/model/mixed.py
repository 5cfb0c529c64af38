"""The problem of a formula with random terms.

Methods select at one value of θ, the variance parameters, where the loss is that of
generalised least squares or Laplace's approximation. That θ maximises the marginal
likelihood of a ridge fit of all the terms: leaving them out would count their effects
as variation among the groups, and fitting them freely can use up the groups. The refit
estimates θ again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.formula.groupings import Grouping
from hmodels.model.problem import Problem, Sample, Scorer, sum_of_squares
from hmodels.model.refit import Refit, Variances
from hmodels.model.refitting import farthest_fit, penalized_fit, working_columns
from hmodels.response.base import ResponseModel
from hmodels.solvers.evidence import maximise_evidence
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.initial_estimates import has_evidence
from hmodels.solvers.laplace import Laplace, Mode
from hmodels.solvers.linear import independent
from hmodels.solvers.loss import Loss
from hmodels.solvers.random_design import Effects, Grouped, LevelSums, RandomDesign
from hmodels.solvers.schur import occurrences
from hmodels.solvers.variance_parameters import (
    ROUGH,
    Criterion,
    alternate,
    first_theta,
    observed_root,
    ridge_directions,
)
from hmodels.table.observations import Observations

_MANY_GROUPS = 30  # with more, their variance is taken as known among the models
_EXACT = 1e-5  # a last change in the refit's θ, on the optimiser's scale


def random_design(groupings: Sequence[Grouping], data: Observations) -> RandomDesign:
    """Return Z for some rows. Each copy of a resampled group is a group of its own."""
    parts, copies = [], occurrences(data.positions)
    for grouping in groupings:
        codes, levels = grouping.codes(data.table), len(grouping)
        if copies.any() and is_nested(codes, np.asarray(data.groups)):
            found, codes = np.unique(codes + levels * copies, return_inverse=True)
            levels = len(found)
        columns = grouping.columns(data.table, len(data)) @ grouping.scaling
        parts.append(Grouped(codes, levels, columns, grouping.is_free))
    return RandomDesign(parts)


def is_nested(inner: Array, outer: Array) -> bool:
    """Say whether the rows that share a number in ``inner`` share ``outer``'s value."""
    last = np.zeros((inner.max() + 1, *outer.shape[1:]), outer.dtype)
    last[inner] = outer
    return np.array_equal(last[inner], outer, equal_nan=True)


def conditional_mode(
    design: Design, data: Observations, family: ResponseModel, theta: Array, eta: Array
) -> Mode:
    """Return the random effects' mode, given the fixed predictor and its offset."""
    effects = Effects(random_design(design.random, data), theta)
    rows = np.zeros((len(data), 0)), 0, data.y, data.weights, data.offset
    return Laplace(*rows, family.distribution, effects).mode(eta)


class MixedProblem(Problem):
    """A problem whose loss has the random effects integrated out."""

    _has_converged = True  # did the search for θ?

    @cached_property
    def random(self) -> RandomDesign:
        return random_design(self.design.random, self.data)

    @cached_property
    def effects(self) -> Effects:
        if self.theta is None:
            return Effects(self.random, first_theta(self.random, self._null_weights()))
        return Effects(self.random, self.theta)

    def _null_weights(self) -> Array:
        plain = self.family.loss(np.ones((len(self.data), 1)), 1, self.data)
        return plain.score_and_information(plain.predictor(plain.null))[1]

    def with_theta(self, theta: Array | None) -> Self:
        other = self._uncached()
        other.theta = theta
        # These do not depend on θ.
        vars(other).update(
            {n: vars(self)[n] for n in vars(self).keys() & {"random", "_sums"}}
        )
        return other

    def without_nonlinear(self, dropped: Array) -> Problem:
        return self.with_design(self.design.without_nonlinear(dropped))

    def with_design(self, design: Design) -> Problem:
        return super().with_design(design).with_theta(self.theta)

    @property
    def n_variance_parameters(self) -> int:
        return len(self.effects.theta)

    @cached_property
    def between_terms(self) -> Array:
        design, found = self.design, super().between_terms
        inputs = [design.variables_of(design.own_columns(t)) for t in range(len(found))]
        for own in self.random.groupings:
            constant = {
                i for i, values in self.values.items() if is_nested(own.codes, values)
            }
            found |= [constant.issuperset(variables) for variables in inputs]
        return found

    def _effects_of(self, rows: Array) -> Effects:
        if rows is self._everyone:
            return self.effects
        return Effects(self.random.take(rows), self.effects.theta)

    def _level_sums(self, rows: Array, design: RandomDesign) -> LevelSums:
        width, weights = self.n_unpenalized + self.blocks.width + 1, self.data.weights
        cross, by_level, done = (
            np.zeros((width, width)),
            np.zeros((design.size, width)),
            0,
        )
        for part, block in self._pieces(rows):
            root = np.sqrt(weights[part])[:, None]
            scaled = root * np.column_stack([block, self.response[part]])
            own = design.matrix[done : done + len(part)]
            used, places = np.unique(own.indices, return_inverse=True)
            own = sparse.csr_array(
                (own.data, places, own.indptr), (len(part), len(used))
            )
            cross += scaled.T @ scaled
            by_level[used] += own.T @ (root * scaled)
            done += len(part)
        return LevelSums(design, weights[rows], cross, by_level)

    @cached_property
    def _sums(self) -> LevelSums:
        return self._level_sums(self._everyone, self.random)

    def _cross(self, rows: Array) -> Array:
        effects, is_whole = self._effects_of(rows), rows is self._everyone
        sums = self._sums if is_whole else self._level_sums(rows, effects.design)
        return sums.whitened(effects, effects.factor(sums.weights))

    def _laplace(self, matrix: Array, n_unpenalized: int, rows: Array) -> Laplace:
        data, family = self.data, self.family.distribution
        y, offset = (
            (self.response, 0 * data.y) if family.linear else (data.y, data.offset)
        )
        return Laplace(
            np.asfortranarray(matrix),
            n_unpenalized,
            y[rows],
            data.weights[rows],
            offset[rows],
            family,
            self._effects_of(rows),
            count=int(data.freq_weights[rows].sum()),
        )

    def _likelihood(self, rows: Array) -> Laplace:
        first, *rest = (block for _, block in self._pieces(rows))
        matrix = np.vstack([first, *rest]) if rest else first
        return self._laplace(matrix, self.n_unpenalized, rows)

    def _loss(self, rows: Array, cross: Callable[[], Array], noise: float) -> Loss:
        if not (self.family.linear and self.is_wide):
            return super()._loss(rows, cross, noise)
        loss = self._likelihood(rows)
        return loss.quadratic(np.zeros(loss.matrix.shape[1]))

    def split(
        self, train: Array, test: Array, *, partition: bool
    ) -> tuple[Sample, Scorer]:
        """Test rows are scored by their deviance, given the training rows."""
        sample = super().split(train, test, partition=False)[0]
        if self.random.shares_levels(train, test):
            return sample, self._gain(sample, np.concatenate([train, test]))
        return sample, partial(self.deviance, rows=test)

    def deviance(self, coef: Array, rows: Array | None = None) -> Array:
        if not self.family.linear:
            loss = self.likelihood if rows is None else self._likelihood(rows)
            return np.array([loss.deviance(point) for point in coef])
        if rows is None and len(coef) > 1 and not self.is_wide:
            return sum_of_squares(self._total_cross, coef)
        return super().deviance(coef, rows)

    def _residual_squares(self, rows: Array, coef: Array) -> Array:
        effects, weights = self._effects_of(rows), self.data.weights[rows]
        residuals = np.vstack(
            [
                self.response[part, None] - block @ coef.T
                for part, block in self._pieces(rows)
            ]
        )
        whitened = effects.whiten(residuals, weights, effects.factor(weights))
        return np.einsum("ij,ij->j", whitened, whitened)

    @cached_property
    def log_weights(self) -> float:
        """Minus log|V|."""
        own = self.data.freq_weights @ np.log(self.data.case_weights)
        return float(own - self.effects.factor(self.data.weights).log_determinant)

    def loglike(self, coef: Array, deviance: Array, df_resid: Array) -> Array:
        data, family = self.data, self.family.distribution
        eta = np.zeros(len(data))
        misfit = family.deviance(data.y, eta, data.weights)
        return family.loglike(data, eta, 1.0) + (misfit - deviance) / 2

    def information(self, coef: Array, columns: Array) -> Array:
        if self.family.linear and not self.is_wide:
            return super().information(coef, columns)
        loss = self._whole
        rows = loss.mode(loss.predictor(coef)).whiten(loss.matrix[:, columns])
        return rows.T @ rows

    @cached_property
    def _whole(self) -> Laplace:
        if self.family.linear:
            return self._likelihood(self._everyone)
        return cast(Laplace, self.sample.loss)

    def pearson_chi2(self, coef: Array) -> float:
        if self.family.linear:
            return super().pearson_chi2(coef)
        mode, data = self._whole.mode(self._whole.predictor(coef)), self.data
        chi2 = self.family.distribution.pearson(data.y, mode.eta, data.weights)
        return float(chi2 + mode.u @ mode.u)

    def null_deviance(self) -> float:
        ones = np.ones((len(self.data), int(self.has_level)))
        loss = self._laplace(ones, ones.shape[1], self._everyone)
        if self.family.linear:
            loss = replace(loss, y=self.data.y - self.data.offset - self.level)
        return loss.null_deviance

    def _spans_a_constant(self) -> bool:
        return Problem(self.design, self.data, self.family, self.kept).has_level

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
        nodes = [(theta / criterion.units, 0.0)]
        for i in few:
            own, df = owner == i, groupings[i].levels - 1
            sd = np.sqrt(2 / max(df, 1) + 2 / max(self.data.nobs - df - 1, 1))
            shape = (
                nodes[0][0] * own
                if theta[own].any()
                else 1.0 * own * self.random.is_diagonal
            )
            centre = np.log1p(np.sum((theta / criterion.units)[own] ** 2))
            logs = np.linspace(max(centre - 4 * sd, 0), centre + 5 * sd, 10 // len(few))
            nodes = [
                (
                    np.where(
                        own, shape * np.sqrt(np.expm1(log) / (shape @ shape)), other
                    ),
                    weight + np.log(1 if log else 0.5),
                )
                for other, weight in nodes
                for log in logs
            ]
        return [
            (
                self.with_theta(criterion.units * scaled),
                weight - criterion(np.arcsinh(scaled)) / 2,
            )
            for scaled, weight in nodes
        ]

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
        sums, theta = (
            self._working_sums(coef, self._candidates(working), False),
            self.effects.theta,
        )
        is_spanned = sums.is_spanned() & (penalty is None)
        deviance, sensitivities = self.deviance(coef[None]), None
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
            loglike = self.loglike(coef[None], deviance, np.ones(1))[0]
            if penalty is None:
                inflation = observed_root(self._whole, coef, working, root)
                refit = replace(refit, root=refit.root @ inflation)
        loglike = float(loglike) if penalty is None else np.nan
        found = Variances(
            theta, sensitivities, is_spanned, loglike, self._has_converged
        )
        return replace(refit, variances=found)
