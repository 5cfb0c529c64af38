"""A ridge estimate whose prior variances are learned from the marginal likelihood.

Column i has the prior N(0, σ² v_i), and log v is linear in a few hyperparameters
h with a prior of their own; a flat one gives REML. With G and c as in ``squares``, m
the rows less the unpenalised columns and S = y'y - c'(G + V⁻¹)⁻¹c, h minimises::

    (m/2) log S + log|I + GV| / 2 + its prior's penalty

Where σ² is known to be 1 the first term is S/2. A loss that is not quadratic
alternates this with IRLS steps (Breslow and Clayton, 1993). All the work is on the
columns times √v, where the matrix to factor is I + V^½ G V^½, and no v is too small.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from hmodels._types import Array
from hmodels.solvers.bounds import MARGIN
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.loss import Loss, RowLoss
from hmodels.solvers.squares import Quadratic, Squares

_MOST_STEPS = 200
_INNER_STEPS = 4  # in the hyperparameters, for each IRLS step
_NEAR = 0.5  # the longest move of a linear predictor that leaves the weights alike
_MEMORY = 5  # earlier steps that are mixed with the last
_PATIENCE = 15  # steps without progress
_EXACT = 1e-10  # the share of the total that S keeps when the fit is exact
_SETTLED = 1e-4  # where each step is a long pass: a hundredth of a standard error
_TOLERANCE = 1e-13  # on the squared length of a step, in standard errors


class Posterior:
    """The fit for given variances. P is the influence matrix of β/√v."""

    root: Array  # √v
    standard: Array  # β/√v
    residual: float  # S
    log_determinant: float

    @property
    def beta(self) -> Array:
        return self.root * self.standard

    @cached_property
    def edf(self) -> Array:
        """The diagonal of P."""
        raise NotImplementedError

    def part(self, columns: Array) -> Array:
        """Return a square part of P, or one for each row of ``columns``."""
        raise NotImplementedError

    def curvature(self, across: sparse.csr_array, precision: float) -> Array:
        """Return the Hessian in h of (precision S + log|I + GV|)/2."""
        raise NotImplementedError

    def influence(self, columns: Array) -> Array:
        """Return a square part of (G + V⁻¹)⁻¹G."""
        root = self.root[columns]
        return self.part(columns) * root[:, None] / root


class _ByColumns(Posterior):
    def __init__(
        self, gram: Array, score: Array, null_deviance: float, root: Array
    ) -> None:
        self.root, score = root, root * score
        scaled = gram * root
        scaled *= root[:, None]
        self._factor, self.log_determinant = _factor_with_identity(scaled.T)
        self.standard = lapack.dpotrs(self._factor, score, lower=True)[0]
        self.residual = null_deviance - float(score @ self.standard)

    @cached_property
    def _whole(self) -> Array:
        lower = lapack.dpotri(self._factor, lower=True)[0]
        whole = -(lower + lower.T)
        np.fill_diagonal(whole, 1 - lower.diagonal())
        return whole

    @cached_property
    def edf(self) -> Array:
        return self._whole.diagonal().clip(0.0)

    def part(self, columns: Array) -> Array:
        return self._whole[columns[..., None], columns[..., None, :]]

    def curvature(self, across: sparse.csr_array, precision: float) -> Array:
        inner = np.outer(2 * precision * self.standard, self.standard)
        inner -= self._whole
        inner *= self._whole
        inner.flat[:: len(inner) + 1] += self.edf - precision * self.standard**2
        return across @ (across @ inner).T / 2


class _ByRows(Posterior):
    """For G = R'R and c = R'z, where R has fewer rows than columns."""

    def __init__(
        self, rows: Array, z: Array, null_deviance: float, root: Array
    ) -> None:
        self.root, self._scaled = root, rows * root
        kernel = blas.dsyrk(1.0, self._scaled, lower=True)
        self._factor, self.log_determinant = _factor_with_identity(kernel)
        dual = lapack.dpotrs(self._factor, z, lower=True)[0]
        self.standard = dual @ self._scaled
        self.residual = max(null_deviance - float(z @ z), 0.0) + float(z @ dual)

    @cached_property
    def _half(self) -> Array:
        """W, with P = W'W."""
        return blas.dtrsm(1.0, self._factor, self._scaled, lower=True)

    @cached_property
    def edf(self) -> Array:
        return np.einsum("ij,ij->j", self._half, self._half)

    def part(self, columns: Array) -> Array:
        halves = self._half.T[columns]
        return halves @ halves.swapaxes(-1, -2)

    def curvature(self, across: sparse.csr_array, precision: float) -> Array:
        # The exact one needs all of P. This is the average information of REML.
        moves = across @ (self._half * self.standard).T
        return precision * moves @ moves.T / 2


def _factor_with_identity(matrix: Array) -> tuple[Array, float]:
    """Return the Cholesky factor of I + matrix, and its log determinant. Overwrites."""
    np.fill_diagonal(matrix, matrix.diagonal() + 1)
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    return factor, np.inf if failed else 2 * float(np.log(factor.diagonal()).sum())


def _posteriors(
    squares: Squares, directions: sparse.csr_array | None
) -> Callable[[Array], Posterior]:
    """Return a function from √v to the fit, by columns unless the loss is wide."""
    if isinstance(squares, Quadratic):
        gram, score = squares.gram, squares.score
        if directions is not None:
            across = directions.T
            gram, score = across @ (across @ gram).T, across @ score
        return lambda root: _ByColumns(gram, score, squares.null_deviance, root)
    spectrum = squares.spectrum
    lengths = np.sqrt(spectrum.values)
    columns = spectrum.to_columns(np.diag(lengths))
    if directions is not None:
        columns = directions.T @ columns
    rows = np.asfortranarray(columns.T)
    return lambda root: _ByRows(
        rows, spectrum.score / lengths, squares.null_deviance, root
    )


class Marginal:
    """Minus the log posterior of the hyperparameters, for a quadratic loss.

    ``extra`` is added to S where the dispersion is estimated.
    """

    def __init__(
        self, squares: Squares, prior: Prior, known_scale: bool, extra: float = 0.0
    ) -> None:
        self.posterior, self._prior = _posteriors(squares, prior.directions), prior
        self._known_scale, self._null_deviance = known_scale, squares.null_deviance
        self._df_resid = max(squares.nobs - squares.n_unpenalized - prior.n_diffuse, 1)
        self._extra = extra

    def _residual(self, fit: Posterior) -> float:
        return (
            max(fit.residual + self._extra, 0.0) + _EXACT * self._null_deviance + 1e-300
        )

    def dispersion(self, fit: Posterior) -> float:
        return 1.0 if self._known_scale else self._residual(fit) / self._df_resid

    def at(self, h: Array) -> tuple[float, Posterior]:
        fit = self.posterior(self._prior.root(h))
        if not np.isfinite(fit.log_determinant):
            return np.inf, fit
        misfit = fit.residual
        if not self._known_scale:
            misfit = self._df_resid * np.log(self._residual(fit))
        return float(
            misfit + fit.log_determinant + self._prior.precision * h @ h
        ) / 2, fit

    def gradient(self, h: Array, fit: Posterior) -> Array:
        slopes = (fit.edf - fit.standard**2 / self.dispersion(fit)) / 2
        return self._prior.across @ slopes + self._prior.precision * h

    def hessian(self, fit: Posterior) -> Array:
        across, precision = self._prior.across, 1 / self.dispersion(fit)
        hessian = fit.curvature(across, precision)
        hessian.flat[:: len(hessian) + 1] += self._prior.precision
        if not self._known_scale:
            shared = across @ (precision * fit.standard**2)
            hessian -= np.outer(shared, shared / (2 * self._df_resid))
        return hessian

    def minimise(self, h: Array, steps: int) -> tuple[Array, Posterior, bool]:
        """Return h, its fit and convergence, after at most ``steps`` Newton steps.

        Near the minimum, secant updates correct a Hessian that is only approximate.
        """
        prior = self._prior
        value, fit = self.at(h := prior.clip(h))
        if not (steps and len(h)):
            return h, fit, True
        gradient, hessian = self.gradient(h, fit), None
        for _ in range(steps):
            hessian = prior.definite(self.hessian(fit)) if hessian is None else hessian
            step = prior.step(h, gradient, hessian)
            gain = -gradient @ step
            # S comes from a subtraction, which limits what the objective can tell.
            noise = 1e-14 * (self._null_deviance / self.dispersion(fit) + len(fit.root))
            if gain <= max(_TOLERANCE, noise**2):
                return h, fit, True
            for _ in range(30):
                reached, trial = self.at(moved := prior.clip(h + step))
                if reached <= value + 1e-4 * min(gradient @ (moved - h), 0) + noise:
                    break
                step /= 2
            else:
                return h, fit, False
            h, value, fit = moved, reached, trial
            before, gradient = gradient, self.gradient(h, fit)
            is_approximate = isinstance(fit, _ByRows) and gain < 0.3
            hessian = (
                _secant(hessian, step, gradient - before) if is_approximate else None
            )
        return h, fit, False


def _secant(hessian: Array, step: Array, change: Array) -> Array | None:
    """Return the BFGS update, if the step met upward curvature."""
    expected = hessian @ step
    if change @ step <= 1e-3 * expected @ step:
        return None
    gained = np.outer(change, change / (change @ step))
    return hessian + gained - np.outer(expected, expected / (expected @ step))


@dataclass(frozen=True)
class Evidence:
    """The hyperparameters that were chosen, and the fit that they give."""

    h: Array
    coef: Array
    posterior: Posterior
    dispersion: float
    converged: bool
    with_variances: Callable[[Array], Posterior]  # from √v, on the last IRLS step


def maximise_evidence(
    loss: Loss, prior: Prior, known_scale: bool, first: Evidence | None = None
) -> Evidence:
    """Estimate h and the coefficients. Some candidate must carry information.

    ``first`` is the estimate under a similar loss, to start from.
    """
    h, coef = np.zeros(prior.loadings.shape[1]), loss.null
    beta, mixer, is_near = np.zeros(len(prior.offset)), _Anderson(), False
    tolerance = prior.tolerance
    if loss.subsample:
        tolerance = max(tolerance, _SETTLED)
        first = maximise_evidence(loss.subsample, prior, known_scale)
    if first and (is_near := bool(loss.deviance(first.coef) < loss.null_deviance)):
        h, coef, beta = first.h, first.coef, first.posterior.beta
    for count in range(_MOST_STEPS):
        squares = loss.quadratic(coef)
        if not prior.precision:  # REML needs the exact Hessian, and the plain residual
            squares, extra = squares.restrict(np.arange(len(beta))), 0.0
        else:
            extra = 0.0 if known_scale else loss.rss_correction(coef)
        marginal = Marginal(squares, prior, known_scale, extra)
        steps = _MOST_STEPS if loss.is_quadratic else _INNER_STEPS * is_near
        better, fit, converged = marginal.minimise(h, steps)
        dispersion = marginal.dispersion(fit)
        aim, target = _target(loss, coef, squares, prior, fit)
        move = (target - coef)[loss.n_unpenalized :]
        distance = move @ squares.times(move) / dispersion
        if loss.is_quadratic:
            break
        if converged := is_near and distance + (better - h) @ (better - h) <= tolerance:
            break
        share = _descend(loss, (coef, beta / fit.root), (target, aim.standard))
        share *= mixer.pace
        step, change = share * (target - coef), share * (aim.beta - beta)
        turn = mixer.pace * (better - h)
        state: tuple[Array, ...] = h + turn, coef + step, beta + change
        if is_near:
            change /= fit.root * np.sqrt(dispersion)
            mixed = mixer.mix(state, np.concatenate([turn, change]))
            state = mixed if np.isfinite(loss.deviance(mixed[1])) else state
        else:
            # Far from the fit the working model misjudges what the rows can tell, and
            # variances learned from it may hold the fit where it is.
            is_near = loss.moves_within(step, _NEAR) or count > _MOST_STEPS / 8
        h, coef, beta = state
    fit.standard = aim.standard  # which differs only on a bound
    return Evidence(
        better, target, fit, dispersion, bool(converged), marginal.posterior
    )


def _target(
    loss: Loss, coef: Array, squares: Squares, prior: Prior, fit: Posterior
) -> tuple[Posterior, Array]:
    """Find where an IRLS step leads: to ``fit``, unless a bound is in the way."""

    def solve(local: Squares) -> Array:
        nonlocal fit
        fit = _posteriors(local, prior.directions)(fit.root)
        return local.complete(prior.to_candidates(fit.beta))

    if loss.bounds:
        target = cast(RowLoss, loss).bounded_step(coef, solve)
        return fit, target
    return fit, squares.complete(prior.to_candidates(fit.beta))


class _Anderson:
    """The acceleration of a fixed-point iteration by Anderson (1965).

    The variances and the working model each answer the other, and left alone they
    may swing for ever, or creep.
    """

    def __init__(self) -> None:
        self._states: list[tuple[Array, ...]] = []
        self._changes: list[Array] = []
        self._least, self._idle = np.inf, 0  # the least change, and the steps since
        self.pace = 1.0  # the share of each step to take, which falls in a cycle

    def mix(self, state: tuple[Array, ...], change: Array) -> tuple[Array, ...]:
        """Combine the latest states so that the changes that led to them cancel."""
        # Far from a solution, or where the changes grow as they pass one that nearly
        # exists, the iteration is not linear, and only a swing is worth damping.
        size, least = float(np.linalg.norm(change)), self._least
        is_far, self._least = np.abs(change).max() > 1 or size > least, min(size, least)
        self._idle = (self._idle + 1) * (size > least)
        if self._idle > _PATIENCE:
            self._states, self._changes, self._least, self._idle = [], [], np.inf, 0
            self.pace /= 2
            return state
        memory = 1 if is_far else _MEMORY
        self._states = [*self._states[-memory:], state]
        self._changes = [*self._changes[-memory:], change]
        if size < least / 10:  # it is quick enough alone
            return state
        turns = change - np.array(self._changes[:-1])
        shares = np.linalg.lstsq(turns.T, change, rcond=1e-7)[0]
        moves = [
            shares @ (np.array(part[:-1]) - part[-1]) for part in zip(*self._states)
        ]
        if is_far:
            length = float(0 < shares[0] < 1)
        else:
            length = 1 / max(2 * np.abs(moves[0]).max(initial=0.0), 1)
        return tuple(part + length * move for part, move in zip(state, moves))


def _descend(loss: Loss, start: tuple[Array, Array], end: tuple[Array, Array]) -> float:
    """Return the share of an IRLS step that lowers the penalised deviance.

    Each end is given as coefficients, and as the β/√v that make them.
    """

    def penalized(share: float) -> float:
        coef, standard = (a + share * (b - a) for a, b in zip(start, end))
        return float(loss.deviance(coef) + standard @ standard)

    current = penalized(0.0)
    slack = (10 * MARGIN if loss.bounds else 1e-12) * abs(current)
    shares = (0.5**halvings for halvings in range(40))
    return next((s for s in shares if penalized(s) <= current + slack), 0)
