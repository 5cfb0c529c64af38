"""The loss of a generalised linear model, and the one IRLS loop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks, with_free
from hmodels.solvers.bounds import MARGIN, Bounds, Solved
from hmodels.solvers.squares import (
    Penalty,
    Quadratic,
    Squares,
    Step,
    WideSquares,
    is_wide,
)

_MOST_STEPS = 200
_EVENTS_PER_COLUMN = 10
ROUGH = 1e-5  # of the null deviance: the last Newton step that a fold needs


@dataclass(frozen=True)
class Likelihood:
    """Half the deviance, with the same methods as the least-squares losses."""

    matrix: Array
    n_unpenalized: int
    y: Array
    weights: Array
    offset: Array
    family: Family
    known_null: tuple[Array, float] | None = None
    count: int | None = None  # of observations, where a row stands for several

    @property
    def nobs(self) -> int:
        return len(self.y) if self.count is None else self.count

    def predictor(self, coef: Array) -> Array:
        return coef @ self.matrix.T + self.offset

    def deviance(self, coef: Array) -> Array:
        return self._deviance_at(self.predictor(coef))

    def _deviance_at(self, eta: Array) -> Array:
        return self.family.deviance(self.y, eta, self.weights)

    def gradient(self, coef: Array) -> Array:
        score, _ = self.family.score_and_information(
            self.y, self.predictor(coef), self.weights
        )
        return score @ self.matrix[:, self.n_unpenalized :]

    def restrict(self, columns: Array) -> "Likelihood":
        if len(columns) == self.matrix.shape[1] - self.n_unpenalized:
            return self
        return self._with(self.matrix[:, with_free(self.n_unpenalized, columns)])

    def combine(self, blocks: Blocks, beta: Array) -> "Likelihood":
        head, rest = (
            self.matrix[:, : self.n_unpenalized],
            self.matrix[:, self.n_unpenalized :],
        )
        return self._with(np.concatenate([head.T, blocks.sum(rest * beta).T]).T)

    def transform(self, matrix: Array) -> "Likelihood":
        head, rest = np.hsplit(self.matrix, [self.n_unpenalized])
        return self._with(np.hstack([head, rest @ matrix]))

    def _with(self, matrix: Array) -> "Likelihood":
        return replace(self, matrix=np.asfortranarray(matrix), known_null=self._null)

    def shift(self, beta: Array) -> "Likelihood":
        offset = self.offset + self.matrix[:, self.n_unpenalized :] @ beta
        return replace(self, offset=offset, known_null=None)

    def complete(self, beta: Array) -> Array:
        """The candidates' coefficients, with the best free ones put before them."""
        try:
            return np.concatenate([self.shift(beta).null[: self.n_unpenalized], beta])
        except DataError:  # none make every mean possible
            return np.concatenate([self.null[: self.n_unpenalized], beta])

    def quadratic(self, coef: Array) -> Squares:
        """The weighted least-squares problem of one IRLS step from ``coef``."""
        return self._squares(coef, *self.score_and_information(self.predictor(coef)))

    def score_and_information(self, eta: Array) -> tuple[Array, Array]:
        """Give each row's score and information: the expected, unless on a bound."""
        if self.bounds and self.bounds.is_reached(eta):
            return self._curved(eta)
        return self.family.score_and_information(self.y, eta, self.weights)

    def _squares(self, coef: Array, score: Array, weights: Array) -> Squares:
        if not is_wide(*self.matrix.shape):
            return self._expand(coef, score, weights)
        z = self.matrix @ coef + score / np.maximum(weights, 1e-300)
        rest = self.matrix[:, self.n_unpenalized :]
        return WideSquares(
            self.matrix,
            self.n_unpenalized,
            z,
            weights,
            lambda: rest @ rest.T,
            self.count,
        )

    def _expand(self, coef: Array, score: Array, weights: Array) -> Quadratic:
        # With large counts, the free part of the response would drown the rest.
        free, root = self.n_unpenalized, np.sqrt(weights)
        z = self.matrix[:, free:] @ coef[free:] + score / np.maximum(weights, 1e-300)
        scaled = np.empty((self.matrix.shape[1] + 1, len(z)))
        np.multiply(self.matrix.T, root, out=scaled[:-1])
        np.multiply(z, root, out=scaled[-1])
        squares = Quadratic.profile(scaled @ scaled.T, free, self.nobs)
        squares.base[:] += coef[:free]
        return squares

    def hidden_misfit(self, coef: Array) -> float:
        """Estimate what Pearson's statistic misses, with few events a column."""
        y, weights, support = self.y, self.weights, self.family.support
        sides = [y > 0, y < 1] if support == "proportion" else [y != 0]
        events = self.nobs * min(np.average(side, weights=weights) for side in sides)
        if events >= _EVENTS_PER_COLUMN * len(coef):
            return 0.0
        rows = y, self.predictor(coef), weights
        return max(self.family.misfit(*rows) - self.family.pearson(*rows), 0.0)

    def _is_possible(self, eta: Array) -> bool:
        has_no_bound = self.family.canonical and self.family.link in ("logit", "log")
        if has_no_bound and np.abs(eta).max() < 100:  # far from overflow
            return True
        return bool(np.isfinite(self._deviance_at(eta)))

    @cached_property
    def bounds(self) -> Bounds | None:
        return Bounds.of(self.family, self.y)

    def _curved(self, eta: Array) -> tuple[Array, Array]:
        """Give each row's score, and the curvature by which steps are taken."""
        score, information = self.family.score_and_hessian(self.y, eta, self.weights)
        if self.bounds:
            # The expected information grows without limit there; the observed does not.
            away = self.bounds.inside(eta, 1.0)
            information = self.family.score_and_hessian(self.y, away, self.weights)[1]
        return score, information

    def bounded_step(self, coef: Array, solve: Callable[[Squares], Array]) -> Array:
        """Take an IRLS step within the bounds, by any least-squares solver."""

        def solved(score: Array, weights: Array) -> Solved:
            target = solve(self._squares(coef, score, weights))
            return target, self.predictor(target), True

        assert self.bounds
        eta, forces = self.predictor(coef), np.zeros(len(self.bounds.rows))
        return self.bounds.step(solved, eta, *self._curved(eta), forces)[0]

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        """Whether some means are on the edge of their range and still being pushed."""
        if self.family.support not in ("proportion", "nonnegative"):
            return False
        mu = self.family.mean(self.predictor(coef))
        gap = np.minimum(mu, 1 - mu) if self.family.support == "proportion" else mu
        inside = gap > edge * min(1.0, float(np.mean(self.y)))
        if self.bounds:  # which finite coefficients reach
            inside[self.bounds.rows] = True
        if inside.all():
            return False
        # Extreme rows are harmless if the others alone determine every coefficient.
        parts = self.matrix[inside], self.matrix
        within, whole = (len(linear.independent(x.T @ x)) for x in parts)
        return within < whole

    @cached_property
    def _null(self) -> tuple[Array, float]:
        if self.known_null is not None:
            return self.known_null
        head, share = (
            self.matrix[:, : self.n_unpenalized],
            self.weights / self.weights.sum(),
        )
        level = share @ self.y
        if self.family.support != "real":  # a fold may have no events
            top = 1 - 1e-6 if self.family.support == "proportion" else np.inf
            level = np.clip(level, 1e-6 * (level <= 0), top)
        alone, target = replace(self, matrix=head), self.family.start(level)
        # Where the link limits the predictor, an extreme offset sets the bound.
        for offset in (self.offset, self.offset.min(), self.offset.max()):
            wanted = np.broadcast_to(target - offset, len(self.y))
            coef = linear.solve(head.T @ head, head.T @ wanted)
            if np.isfinite(deviance := float(alone.deviance(coef))):
                break
        else:
            raise DataError(
                f"The {self.family.link} link gives impossible means for the model "
                "with no terms. Keep the intercept, or use another link, such as the "
                "log."
            )
        alone = replace(alone, known_null=(coef, deviance))
        coef = alone.minimise(newton_step, no_penalty, coef)[0]
        return coef, float(alone.deviance(coef))

    @property
    def null(self) -> Array:
        return np.concatenate(
            [self._null[0], np.zeros(self.matrix.shape[1] - self.n_unpenalized)]
        )

    @property
    def null_deviance(self) -> float:
        return self._null[1]

    @property
    def size(self) -> float:
        """What a change in the deviance is measured against."""
        return self.null_deviance + 1e-6 * self.nobs * self.family.known_scale

    def minimise(
        self, step: Step, penalty: Penalty, start: Array, rough: bool = False
    ) -> tuple[Array, bool]:
        """IRLS. ``rough`` stops at the accuracy that a fold needs.

        A step that raises the objective is tried again with more curvature, which
        for a smooth problem halves it, and which works where the penalty is not convex.
        """
        family, free, size = self.family, self.n_unpenalized, self.size
        # A Newton step squares the error, so it can stop sooner than an inexact one.
        tolerance = (1e-13, ROUGH)[rough] if family.canonical else (1e-18, 1e-8)[rough]

        def objective(coef: Array, eta: Array) -> float:
            if (cost := penalty(coef[free:])) == np.inf:
                return cost
            return float(self._deviance_at(eta)) / 2 + cost

        coef, eta = start, self.predictor(start)
        if not self._is_possible(eta):
            coef, eta = self.null, self.predictor(self.null)
        current = None  # not needed if the first step is the last
        damping, doubts, before = 1.0, 0, np.inf
        forces = np.zeros(len(self.bounds.rows) if self.bounds else 0)

        def solve(score: Array, weights: Array) -> Solved:
            local = self._expand(coef, score, weights)
            target, verified = local.minimise(step, penalty, coef)
            return target, self.predictor(target), verified

        for _ in range(_MOST_STEPS):
            score, information = self._curved(eta)
            information = damping * information
            target, moved, verified = (
                self.bounds.step(solve, eta, score, information, forces)
                if self.bounds
                else solve(score, information)
            )
            change = damping * (information @ (moved - eta) ** 2) / (size or 1.0)
            # Below 1e-12 the objective cannot tell a step that overshoots.
            if change <= tolerance or before <= change <= 1e-12:
                return target, verified
            before = change
            if current is None:
                current = objective(coef, eta)
            reached = objective(target, moved)
            slack = 1e-14 * size + MARGIN * forces.sum()
            if reached <= current + slack and np.isfinite(reached):
                coef, eta, current, damping = (
                    target,
                    moved,
                    reached,
                    max(damping / 4, 1.0),
                )
            else:
                damping *= 2 if damping < 8 else 16
            doubts += not verified
            if doubts > 25 or damping > 1e30:
                break
        return coef, False


Loss: TypeAlias = Squares | Likelihood
NarrowLoss: TypeAlias = Quadratic | Likelihood


def newton_step(gram: Array, score: Array, start: Array) -> tuple[Array, bool]:
    return linear.solve(gram, score), True


def no_penalty(beta: Array) -> float:
    return 0.0
