"""What the solvers need of a loss, and a base class for likelihoods.

A loss is half a deviance, as a function of ``coef``: u unpenalised coefficients (the
intercept and kept terms), followed by ``beta``, those of the p candidate columns.
Least squares is in squares.py, and a likelihood that never holds its rows in
chunked.py. A new likelihood is a subclass of ``RowLoss``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.solvers import linear, newton
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.bounds import MARGIN, Bounds, Solved
from hmodels.solvers.squares import (
    Penalty,
    Quadratic,
    Squares,
    Step,
    WideSquares,
    is_wide,
)


class Loss(Protocol):
    """A loss on any number of columns."""

    is_quadratic: ClassVar[bool]  # whether it equals its own expansion

    @property
    def no_minimum(self) -> str:
        """The reason to give a user, should the loss have no minimum."""

    @property
    def nobs(self) -> int: ...
    @property
    def n_unpenalized(self) -> int: ...
    @property
    def null_deviance(self) -> float: ...
    @property
    def null(self) -> Array:
        """The best ``coef`` whose ``beta`` is zero."""

    @property
    def bounds(self) -> Bounds | None:
        """Any limits on the linear predictor that the minimum may lie on."""

    @property
    def subsample(self) -> "Loss | None":
        """The loss on a few of the rows, if its fit would save passes over them all."""

    def deviance(self, coef: Array) -> Array:
        """Map (..., u + p) to the deviances (...), infinite where impossible."""

    def gradient(self, coef: Array) -> Array:
        """Map (..., u + p) to minus the loss's derivatives in ``beta``, (..., p)."""

    def quadratic(self, coef: Array) -> Squares:
        """Return the second-order expansion about ``coef``."""

    def complete(self, beta: Array) -> Array:
        """Put the best unpenalised coefficients before ``beta``."""

    def restrict(self, columns: Array) -> "NarrowLoss":
        """Keep only these candidate columns, given in increasing order."""

    def is_separated(self, coef: Array, edge: float = ...) -> bool:
        """Say whether ``coef`` is on its way to a minimum at infinity."""

    def moves_within(self, step: Array, limit: float) -> bool:
        """Say whether the expansion's weights outlast a step: no η moves so far."""

    def rss_correction(self, coef: Array) -> float:
        """Return what the expansion's residual sum of squares understates."""


class NarrowLoss(Loss, Protocol):
    """A loss on so few columns that their cross-products can be formed."""

    def combine(self, blocks: Blocks, beta: Array) -> Self:
        """Replace each block by one column: the block times its part of ``beta``."""

    def transform(self, matrix: Array) -> Self:
        """Multiply the candidate columns by ``matrix``, (p, q)."""

    def shift(self, beta: Array) -> Self:
        """Add the fit of ``beta`` to the offset."""

    def minimise(
        self, step: Step, penalty: Penalty, start: Array, rough: bool = False
    ) -> tuple[Array, bool]:
        """Return the penalised minimiser, and whether it converged.

        ``rough`` stops at the accuracy that a fold's score needs.
        """


@dataclass(frozen=True)
class RowLoss:
    """A ``NarrowLoss`` of the linear predictor ``eta = matrix @ coef + offset``.

    A subclass supplies ``deviance_at`` and ``score_and_information``, and is then
    fitted by IRLS. If its rows are not independent, it replaces the latter with
    ``gradient``, ``quadratic`` and ``expansion``, as Cox's partial likelihood does.
    """

    matrix: Array  # (n, u + p)
    n_unpenalized: int
    y: Array
    weights: Array
    offset: Array
    # The null model's unpenalised coefficients and deviance, if already found.
    known_null: tuple[Array, float] | None = field(default=None, kw_only=True)
    # The number of observations, where a row stands for several.
    count: int | None = field(default=None, kw_only=True)
    is_quadratic: ClassVar[bool] = False
    subsample: ClassVar[None] = None

    def deviance_at(self, eta: Array) -> Array:
        """Map (..., n) to the weighted deviances (...)."""
        raise NotImplementedError

    def score_and_information(self, eta: Array) -> tuple[Array, Array]:
        """Return -dL/dη and a nonnegative d²L/dη², each shaped as ``eta``."""
        raise NotImplementedError

    def score_and_curvature(self, eta: Array) -> tuple[Array, Array]:
        """Return the same for Newton steps, which may use the observed information."""
        return self.score_and_information(eta)

    def null_start(self) -> Array:
        """Guess unpenalised coefficients whose deviance is finite."""
        return np.zeros(self.n_unpenalized)

    def is_possible(self, eta: Array) -> bool:
        return bool(np.isfinite(self.deviance_at(eta)))

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        return False

    def moves_within(self, step: Array, limit: float) -> bool:
        return bool(np.abs(self.matrix @ step).max() < limit)

    def rss_correction(self, coef: Array) -> float:
        return 0.0

    @property
    def no_minimum(self) -> str:
        return "the likelihood has no maximum at finite coefficients"

    @property
    def bounds(self) -> Bounds | None:
        return None

    @property
    def size(self) -> float:
        """What a change in the deviance is measured against."""
        return self.null_deviance or 1.0

    def tolerance(self, rough: bool) -> float:
        """Return the squared length of a Newton step after which to stop."""
        return (1e-8 if rough else 1e-18) * self.size

    @property
    def nobs(self) -> int:
        return len(self.y) if self.count is None else self.count

    @property
    def candidates(self) -> Array:
        return self.matrix[:, self.n_unpenalized :]

    def predictor(self, coef: Array) -> Array:
        return coef @ self.matrix.T + self.offset

    def deviance(self, coef: Array) -> Array:
        return self.deviance_at(self.predictor(coef))

    def gradient(self, coef: Array) -> Array:
        return self.score_and_information(self.predictor(coef))[0] @ self.candidates

    def restrict(self, columns: Array) -> Self:
        if len(columns) == self.candidates.shape[1]:
            return self
        return self._with(self.matrix[:, with_unpenalized(self.n_unpenalized, columns)])

    def combine(self, blocks: Blocks, beta: Array) -> Self:
        head = self.matrix[:, : self.n_unpenalized]
        return self._with(np.vstack([head.T, blocks.sum(self.candidates * beta).T]).T)

    def transform(self, matrix: Array) -> Self:
        head = self.matrix[:, : self.n_unpenalized]
        return self._with(np.hstack([head, self.candidates @ matrix]))

    def _with(self, matrix: Array) -> Self:
        return replace(self, matrix=np.asfortranarray(matrix), known_null=self._null)

    def shift(self, beta: Array) -> Self:
        offset = self.offset + self.candidates @ beta
        return replace(self, offset=offset, known_null=None)

    def complete(self, beta: Array) -> Array:
        try:
            return np.concatenate([self.shift(beta)._null[0], beta])
        except DataError:  # no coefficients make every mean possible
            return np.concatenate([self._null[0], beta])

    @cached_property
    def _null(self) -> tuple[Array, float]:
        if self.known_null is not None:
            return self.known_null
        alone = replace(self, matrix=self.matrix[:, : self.n_unpenalized])
        known = (coef := alone.null_start()), float(alone.deviance(coef))
        if not self.n_unpenalized:
            return known
        coef = fit_unpenalized(replace(alone, known_null=known), coef)[0]
        return coef, float(alone.deviance(coef))

    @property
    def null(self) -> Array:
        return np.concatenate([self._null[0], np.zeros(self.candidates.shape[1])])

    @property
    def null_deviance(self) -> float:
        return self._null[1]

    def quadratic(self, coef: Array) -> Squares:
        return self._squares(coef, *self.score_and_information(self.predictor(coef)))

    def _squares(self, coef: Array, score: Array, weights: Array) -> Squares:
        """Return the weighted least-squares problem of one IRLS step."""
        if not is_wide(*self.matrix.shape):
            return self._cross_products(coef, score, weights)
        z = self.matrix @ coef + score / np.maximum(weights, 1e-300)
        return WideSquares(
            self.matrix, self.n_unpenalized, z, weights, count=self.count
        )

    def _cross_products(self, coef: Array, score: Array, weights: Array) -> Quadratic:
        # With large counts, the unpenalised part of the response would swamp the rest.
        head, root = self.n_unpenalized, np.sqrt(weights)
        z = self.candidates @ coef[head:] + score / np.maximum(weights, 1e-300)
        scaled = np.empty((self.matrix.shape[1] + 1, len(z)))
        np.multiply(self.matrix.T, root, out=scaled[:-1])
        np.multiply(z, root, out=scaled[-1])
        squares = Quadratic.profile(scaled @ scaled.T, head, self.nobs)
        squares.base[:] += coef[:head]
        return squares

    def bounded_step(self, coef: Array, solve: Callable[[Squares], Array]) -> Array:
        """Take an IRLS step within the bounds, by any least-squares solver."""

        def solved(score: Array, weights: Array) -> Solved:
            target = solve(self._squares(coef, score, weights))
            return target, self.predictor(target), True

        assert self.bounds
        eta, multipliers = self.predictor(coef), np.zeros(len(self.bounds.rows))
        derivatives = self.score_and_curvature(eta)
        return self.bounds.step(solved, eta, *derivatives, multipliers)[0]

    def expansion(self, start: Array, rough: bool) -> newton.Expansion:
        """Expand the loss about ``start``, or if that is impossible the null model."""
        if not self.is_possible(eta := self.predictor(start)):
            start, eta = self.null, self.predictor(self.null)
        multipliers = np.zeros(len(self.bounds.rows) if self.bounds else 0)
        return _Irls(self, start, eta, multipliers)

    def minimise(
        self, step: Step, penalty: Penalty, start: Array, rough: bool = False
    ) -> tuple[Array, bool]:
        return newton.minimise(
            self.expansion(start, rough),
            step,
            penalty,
            n_unpenalized=self.n_unpenalized,
            tolerance=self.tolerance(rough),
            size=self.size,
        )


@dataclass
class _Irls(newton.Expansion):
    """The expansion of a loss whose Hessian in η is diagonal."""

    loss: RowLoss
    coef: Array
    eta: Array
    multipliers: Array  # of the bounds; all steps share and update them
    slack: float = 0.0

    @property
    def deviance(self) -> float:
        return float(self.loss.deviance_at(self.eta))

    def step(self, solve: newton.Solve, damping: float) -> tuple["_Irls", float, bool]:
        loss, multipliers, slack = self.loss, self.multipliers, 0.0

        def solved(score: Array, weights: Array) -> Solved:
            target, verified = solve(loss._cross_products(self.coef, score, weights))
            return target, loss.predictor(target), verified

        score, curvature = loss.score_and_curvature(self.eta)
        if loss.bounds:
            coef, eta, verified = loss.bounds.step(
                solved, self.eta, score, damping * curvature, multipliers
            )
            slack = MARGIN * multipliers.sum()
        else:
            coef, eta, verified = solved(score, damping * curvature)
        length = curvature @ (eta - self.eta) ** 2
        return _Irls(loss, coef, eta, multipliers, slack), length, verified


def fit_unpenalized(loss: NarrowLoss, start: Array | None = None) -> tuple[Array, bool]:
    """Return the maximum likelihood estimate, and whether it converged."""
    start = loss.null if start is None else start
    return loss.minimise(newton.newton_step, newton.no_penalty, start)


def separates(loss: Loss, coef: Array, edge: float = 1e-7) -> bool:
    """Say whether the columns that ``coef`` uses leave the loss no finite minimum."""
    if loss.is_quadratic:
        return False
    columns = np.flatnonzero(coef[loss.n_unpenalized :])
    used = coef[with_unpenalized(loss.n_unpenalized, columns)]
    return loss.restrict(columns).is_separated(used, edge)


def fit_ridge(loss: NarrowLoss, penalty: Array, start: Array) -> tuple[Array, bool]:
    """Return the minimiser of the loss plus β'Sβ/2, and whether it converged."""
    return loss.minimise(
        lambda gram, score, _: (linear.solve(gram + penalty, score), True),
        lambda beta: beta @ penalty @ beta / 2,
        start,
    )
