"""The loss of a mixed model for a given θ, with the random effects integrated out.

It is Laplace's approximation, as in lme4 (Bates et al. 2015): the deviance at the
conditional mode of u, plus u'u and log|M|. The gradient is exact. The Hessian is that
of the working linear mixed model, X'V⁻¹X. For least squares the approximation is
exact, and log|M| is a constant that is left out.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.solvers import newton
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.random_design import Effects, LevelSums
from hmodels.solvers.schur import SchurFactor
from hmodels.solvers.squares import Quadratic, Squares, WideSquares, is_wide

_MOST_STEPS = 100
_SETTLED = 1e-11  # a last move of the predictor; log|M| errs by as much
_SAFE = 0.3  # a shorter move needs no check of the objective


@dataclass(frozen=True)
class Mode:
    """The conditional mode of u, given the fixed part of the predictor."""

    loss: "Laplace"
    fixed: Array
    u: Array
    eta: Array  # with the random effects
    newton_factor: SchurFactor  # of M under ``curvature``
    row_score: Array
    curvature: Array

    @cached_property
    def information(self) -> Array:
        is_same = self.loss.family.canonical
        return self.curvature if is_same else self._derivatives(self.eta)[1]

    def _derivatives(self, eta: Array) -> tuple[Array, Array]:
        loss = self.loss
        return loss.family.score_and_information(loss.y, eta, loss.weights)

    @cached_property
    def factor(self) -> SchurFactor:
        if self.loss.family.canonical:
            return self.newton_factor
        return self.loss.effects.factor(self.information)

    @cached_property
    def deviance(self) -> float:
        constant = 0.0 if self.loss.family.linear else self.factor.log_determinant
        return self.loss.penalized_deviance(self.eta, self.u) + constant

    @cached_property
    def score(self) -> Array:
        """Minus half the derivative of ``deviance`` in ``fixed``."""
        effects, score = self.loss.effects, self.row_score
        if self.loss.family.linear:
            return score
        below, above = (self._derivatives(self.eta + s)[1] for s in (-1e-4, 1e-4))
        slopes = effects.variances(self.factor) * (above - below) / 2e-4
        followed = effects.times(self.newton_factor.solve(effects.summed(slopes)))
        return score - (slopes - self.curvature * followed) / 2

    @cached_property
    def residuals(self) -> Array:
        """The working residuals of the fixed part, V times the score."""
        effects, own = self.loss.effects, np.maximum(self.information, 1e-300)
        return self.score / own + effects.times(effects.summed(self.score))

    def whiten(self, columns: Array) -> Array:
        return self.loss.effects.whiten(columns, self.information, self.factor)


@dataclass(frozen=True)
class Laplace(Likelihood):
    """``eta`` is the fixed part of the predictor."""

    effects: Effects
    # The last mode, which copies on other columns share. The next search starts there.
    latest: dict[str, Mode] = field(default_factory=dict)

    def with_theta(self, theta: Array) -> "Laplace":
        effects = Effects(self.effects.design, theta)
        return replace(self, effects=effects, latest=dict(self.latest), known_null=None)

    def penalized_deviance(self, eta: Array, u: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.family.deviance(self.y, eta, self.weights) + u @ u)

    def mode(self, fixed: Array) -> Mode:
        """Find the mode by Newton's method, halving any step that overshoots."""
        effects, last = self.effects, self.latest.get("mode")
        if last and last.loss.effects is effects and np.array_equal(last.fixed, fixed):
            return last
        u, eta = self._start(fixed, last)
        previous = np.inf
        for _ in range(_MOST_STEPS):
            score, curvature = self.family.score_and_hessian(self.y, eta, self.weights)
            factor = effects.factor(curvature)
            step = factor.solve(effects.summed(score) - u)
            move = effects.times(step)
            length = max(np.abs(move).max(), np.abs(step).max())
            if not length > _SETTLED or previous <= length < 1e-7:
                break
            share, previous = self._descent(eta, u, move, step), length
            u, eta = u + share * step, eta + share * move
            if self.family.linear:
                score = score - curvature * move
                break
        self.latest["mode"] = found = Mode(
            self, fixed, u, eta, factor, score, curvature
        )
        return found

    def _start(self, fixed: Array, last: Mode | None) -> tuple[Array, Array]:
        """Return u and the predictor after an IRLS step from the last mode, or at 0."""
        effects, zero = self.effects, np.zeros(self.effects.design.size)
        if last is None:
            return zero, fixed
        is_same = last.loss.effects is effects
        factor = last.newton_factor if is_same else effects.factor(last.curvature)
        u = factor.solve(
            effects.summed(last.curvature * (last.eta - fixed) + last.row_score)
        )
        eta = fixed + effects.times(u)
        if np.abs(eta - last.eta).max() < _SAFE or (
            self.penalized_deviance(eta, u) < self.penalized_deviance(fixed, zero)
        ):
            return u, eta
        return zero, fixed

    def _descent(self, eta: Array, u: Array, move: Array, step: Array) -> float:
        share, length = 1.0, np.abs(move).max()
        if length > _SAFE and not self.family.linear:
            current = self.penalized_deviance(eta, u)
            while share * length > _SAFE and not (
                self.penalized_deviance(eta + share * move, u + share * step) <= current
            ):
                share /= 2
        return share

    def deviance_at(self, eta: Array) -> Array:
        values = [
            self.mode(row).deviance if self.is_possible(row) else np.inf
            for row in eta.reshape(-1, len(self.y))
        ]
        return np.reshape(values, eta.shape[:-1])

    def is_possible(self, eta: Array) -> bool:
        # Past this a Poisson mean is so large that M loses its identity in rounding.
        return bool(eta.max() < (30 if self.family.link == "log" else np.inf))

    def score_and_information(self, eta: Array) -> tuple[Array, Array]:
        modes = map(self.mode, eta.reshape(-1, len(self.y)))
        score, information = zip(*((m.score, m.information) for m in modes))
        return np.reshape(score, eta.shape), np.reshape(information, eta.shape)

    @property
    def size(self) -> float:
        # Large counts round coarsely, though the groups leave little deviance.
        return super().size + 1e-4 * float(self.weights @ np.abs(self.y))

    def tolerance(self, rough: bool) -> float:
        return (1e-6 if rough else 1e-12) * self.size

    def quadratic(self, coef: Array) -> Squares:
        mode = self.mode(self.predictor(coef))
        if not is_wide(*self.matrix.shape):
            return self.expanded(coef, mode)
        z = self.matrix @ coef + mode.residuals
        rows = mode.whiten(np.column_stack([self.matrix, z]))
        ones, head = np.ones(len(rows)), self.n_unpenalized
        return WideSquares(rows[:, :-1], head, rows[:, -1], ones, count=self.nobs)

    def expanded(self, coef: Array, mode: Mode, damping: float = 1.0) -> Quadratic:
        head = self.n_unpenalized
        z = self.candidates @ coef[head:] + mode.residuals / damping
        columns = np.column_stack([self.matrix, z])
        sums = LevelSums.of(self.effects.design, mode.information, columns)
        cross = damping * sums.whitened(self.effects, mode.factor)
        squares = Quadratic.profile(cross, head, self.nobs)
        squares.base[:] += coef[:head]
        return squares

    def expansion(self, start: Array, rough: bool) -> newton.Expansion:
        is_possible = self.is_possible(self.predictor(start))
        return _Expansion(self, start if is_possible else self.null)

    def working_sums(
        self, coef: Array, directions: sparse.csr_array, is_ridge: bool
    ) -> LevelSums:
        """Return the sums of the unpenalised columns, some others, and the response.

        The others are the candidates times ``directions``. With ``is_ridge`` they have
        a penalty of 1, and if they outnumber the rows, fewer with the same fit.
        """
        head, mode = self.n_unpenalized, self.mode(self.predictor(coef))
        others = (directions.T @ self.candidates.T).T
        if is_ridge and others.shape[1] > len(others):
            values, axes = np.linalg.eigh(others @ others.T)
            others = axes * np.sqrt(values.clip(0))
        z = self.candidates @ coef[head:] + mode.residuals
        columns = np.column_stack([self.matrix[:, :head], others, z])
        sums = LevelSums.of(self.effects.design, mode.information, columns)
        return sums.penalized(np.eye(others.shape[1])) if is_ridge else sums


@dataclass
class _Expansion(newton.Expansion):
    loss: Laplace
    coef: Array

    @cached_property
    def _mode(self) -> Mode:
        return self.loss.mode(self.loss.predictor(self.coef))

    @property
    def deviance(self) -> float:
        is_possible = self.loss.is_possible(self.loss.predictor(self.coef))
        return self._mode.deviance if is_possible else np.inf

    def step(
        self, solve: newton.Solve, damping: float
    ) -> tuple["_Expansion", float, bool]:
        coef, verified = solve(self.loss.expanded(self.coef, self._mode, damping))
        move = self._mode.whiten((self.loss.matrix @ (coef - self.coef))[:, None])
        return _Expansion(self.loss, coef), float(np.sum(move**2)), verified
