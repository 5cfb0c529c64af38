"""The ridge fit whose residuals pairs are screened on."""

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np
from scipy import sparse

from hmodels._settings import PAIRS
from hmodels._types import Array
from hmodels.formula.groupings import Grouping
from hmodels.model.random_rows import random_design
from hmodels.response.base import ResponseModel
from hmodels.solvers.evidence import Marginal
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.laplace import Laplace
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.random_design import Effects
from hmodels.solvers.variance_parameters import ROUGH, Criterion, first_theta
from hmodels.table.observations import Observations

Group = tuple[Hashable, Array, Array, float]  # name, columns, decay, log variance

_SD = 3.0  # of a log variance about its first value


class WorkingRidge:
    """A working fit whose groups of columns each have a variance of their own."""

    def __init__(self, data: Observations, family: ResponseModel) -> None:
        self._data, self._family = data, family
        self._head = np.ones((len(data), int(family.has_intercept)))
        self.matrix, self.decay = self._head[:, :0], np.zeros(0)
        self.groups: list[Hashable] = []  # of each column
        self.log_variances: dict[Hashable, float] = {}
        self.coef = self._loss(self._head).null
        # Each column has so many coefficients, after those of the head.
        self.copies, self._first = len(family.predictors.loadings), len(self.coef)
        self.information = float(self.derivatives()[1].sum(axis=1).mean())
        self.edf, self.dispersion = np.zeros(0), 1.0

    def _loss(self, matrix: Array) -> RowLoss:
        return self._family.loss(matrix, self._head.shape[1], self._data)

    def add(self, groups: Sequence[Group]) -> None:
        """Add to each group some columns, their log decay, and a first log variance."""
        self.matrix = np.hstack([self.matrix, *(group[1] for group in groups)])
        for name, columns, decay, first in groups:
            self.decay = np.append(self.decay, decay)
            self.groups += [name] * columns.shape[1]
            self.log_variances.setdefault(name, first)
            self.coef = np.append(self.coef, np.zeros(columns.shape[1] * self.copies))

    def keep(self, mask: Array) -> None:
        """Drop the other columns, and move the coefficients to make up for them."""
        self.set_to_zero(~mask & (self._covariance.diagonal()[:: self.copies] > 0))
        is_kept = np.append(np.ones(self._first, bool), mask.repeat(self.copies))
        self.coef = self._complete(self._standard)[is_kept]
        self.matrix, self.decay = self.matrix[:, mask], self.decay[mask]
        self.groups, self.edf = list(compress(self.groups, mask)), self.edf[mask]

    @property
    def beta(self) -> Array:
        return self.coef[self._first :]

    def derivatives(self) -> tuple[Array, Array]:
        """Return the rows' scores and information: one row, or one for each class."""
        predictors, head = self._family.predictors, self._head.shape[1]
        coef = self.coef.reshape(-1, self.copies) @ predictors.whitening.T
        table = predictors.table(coef.ravel(), bool(head))
        eta = (self._head @ table[:head] + self.matrix @ table[head:]).T
        eta = (eta if len(eta) > 1 else eta[0]) + self._data.offset
        score, information = self._derivatives_at(eta)
        return np.atleast_2d(score), np.atleast_2d(information)

    def _derivatives_at(self, eta: Array) -> tuple[Array, Array]:
        return self._family.score_and_information(self._data, eta)

    def retained(self, left: Array, right: Array, information: Array) -> Array | float:
        """Return the share of each product's information that random terms leave."""
        return 1.0

    def fit_first(self, steps: int) -> None:
        self.fit(steps)

    def fit(self, steps: int) -> None:
        """Take a few steps of IRLS, each with Newton steps in the variances."""
        family, head = self._family, self._head.shape[1]
        names = {name: i for i, name in enumerate(dict.fromkeys(self.groups))}
        owner = np.repeat([names[name] for name in self.groups], self.copies)
        first, h = (
            np.array([self.log_variances[n] for n in names]),
            np.zeros(len(names)),
        )
        loadings = sparse.csr_array(
            (np.full(len(owner), _SD), (np.arange(len(owner)), owner))
        )
        decay = self.decay.repeat(self.copies)
        prior = Prior(first[owner] - decay - np.log(self.information), loadings)
        # In the order that a loss holds it, so that only this one copy is kept.
        whole = np.ones((len(self._data), head + len(self.groups)), order="F")
        whole[:, head:] = self.matrix
        self.matrix, loss = whole[:, head:], self._loss(whole)
        known_scale = family.known_scale and family.shape is None
        for _ in range(1 if family.linear else steps):
            squares = loss.quadratic(self.coef)
            marginal = Marginal(squares, prior, known_scale)
            h, fit, _ = marginal.minimise(h, steps if family.linear else 1)
            step = squares.complete(fit.beta) - self.coef
            trials = self.coef + 0.5 ** np.arange(6)[:, None] * step
            values = loss.deviance(trials) + np.sum(
                (trials[:, self._first :] / fit.root) ** 2, 1
            )
            self.coef = trials[np.argmin(np.nan_to_num(values, nan=np.inf))]
        self.log_variances.update(zip(names, first + _SD * h))
        self.edf = fit.edf.reshape(-1, self.copies).mean(axis=1)
        self.dispersion = marginal.dispersion(fit)
        # The posterior of the coefficients over their prior standard deviations.
        self._standard, self._root = self.beta / fit.root, fit.root
        self._covariance = (1 + 1e-9) * np.eye(len(owner)) - fit.part(
            np.arange(len(owner))
        )
        self._complete = lambda standard: squares.complete(fit.root * standard)

    def log_bayes_factor(self, mask: Array) -> float:
        """Return that of some columns of the last fit, given the rest (Dickey 1971)."""
        mask = mask.repeat(self.copies)
        covariance, standard = (
            self._covariance[np.ix_(mask, mask)],
            self._standard[mask],
        )
        wald = standard @ np.linalg.solve(covariance, standard) / self.dispersion
        return float(wald + np.linalg.slogdet(covariance)[1]) / 2

    def set_to_zero(self, mask: Array) -> None:
        """Condition the last fit on these coefficients being zero."""
        rows = self._covariance[mask := mask.repeat(self.copies)]
        slopes = np.linalg.solve(rows[:, mask], rows).T
        self._standard -= slopes @ self._standard[mask]
        self._covariance -= slopes @ rows
        self._covariance[mask] = self._covariance[:, mask] = 0.0


class MixedRidge(WorkingRidge):
    """The same with random terms, whose variances the main effects' fit estimates."""

    def __init__(
        self, data: Observations, family: ResponseModel, groupings: Sequence[Grouping]
    ) -> None:
        null = family.loss(np.ones((len(data), 1)), 1, data)
        weights = null.score_and_information(null.predictor(null.null))[1]
        design = random_design(groupings, data)
        self._effects = Effects(design, first_theta(design, weights))
        super().__init__(data, family)

    def _loss(self, matrix: Array) -> Laplace:
        data, family = self._data, self._family.distribution
        rows = matrix, self._head.shape[1], data.y, data.weights, data.offset
        return Laplace(*rows, family, self._effects, count=data.nobs)

    def _derivatives_at(self, eta: Array) -> tuple[Array, Array]:
        return self._loss(self._head).score_and_information(eta)

    def fit_first(self, steps: int) -> None:
        for _ in range(2):
            self.fit(steps)
            loss = self._loss(np.hstack([self._head, self.matrix]))
            sums = loss.working_sums(
                self.coef, sparse.csr_array(np.diag(self._root)), True
            )
            criterion = Criterion(sums, self._effects.theta, loss.nobs - 1)
            if not self._family.linear:
                criterion = Criterion.of_likelihood(sums, loss, self.coef, True)
            self._effects = Effects(self._effects.design, criterion.minimise(ROUGH)[0])
        self.fit(PAIRS.steps)

    def retained(self, left: Array, right: Array, information: Array) -> Array:
        """A product is taken to lie between groups as far as both its factors do."""
        effects, factor = self._effects, self._effects.factor(information)

        def absorbed(columns: Array) -> Array:
            sums = effects.summed(information[:, None] * columns)
            return np.sum(sums * factor.solve(sums), axis=0) / (
                information @ columns**2 + 1e-300
            )

        most = absorbed(self._head)[0]
        one, other = (absorbed(x).clip(max=most) for x in (left, right))
        return 1 - np.outer(one, other) / (most or 1.0)
