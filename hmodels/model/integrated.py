"""The loss of a formula with random terms, for given variance parameters θ.

It is that of generalised least squares, or Laplace's approximation.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.model.problem import Problem, Sample, Scorer, sum_of_squares
from hmodels.model.random_rows import is_nested, random_design
from hmodels.solvers.laplace import Laplace
from hmodels.solvers.loss import Loss
from hmodels.solvers.random_design import Effects, LevelSums, RandomDesign
from hmodels.solvers.variance_parameters import (
    first_theta,
)


class IntegratedProblem(Problem):
    """A problem whose loss has the random effects integrated out."""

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

    @property
    def random_df(self) -> float:
        weights = self._null_weights()
        return float(weights @ self.effects.variances(self.effects.factor(weights)))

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
