"""Initial estimates: least squares, maximum likelihood, ridge and the evidence."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.evidence import Posterior, maximise_evidence
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.loss import Loss, fit_ridge, fit_unpenalized
from hmodels.solvers.squares import Quadratic, Squares


@dataclass(frozen=True)
class InitialEstimate:
    """An estimate of the candidates' coefficients."""

    kind: str  # "ols", "ridge", "evidence", "smooth" or "given"
    beta: Array
    # A square part of (G + penalty)⁻¹G: how the estimate follows the response.
    influence: Callable[[Array], Array]
    converged: bool = True
    # Only the evidence start has these.
    dispersion: float | None = None
    posterior: Posterior | None = None  # None if there was nothing to estimate
    recompute: Callable[[Loss], "InitialEstimate"] | None = None  # on other rows


@dataclass(frozen=True)
class FullFit:
    """The unpenalised fit of every column. ``defect`` says why it is no estimate."""

    coef: Array | None
    rank: int
    defect: str | None = None


def full_fit(loss: Loss, near: Array | None = None) -> FullFit:
    """Fit every column, perhaps from ``near``, a guess at the candidates' part."""
    null = loss.null
    squares = loss.quadratic(null)
    live = int(np.count_nonzero(squares.diagonal))
    if not isinstance(squares, Quadratic):
        return FullFit(None, loss.nobs, "there are more columns than rows")
    rank = min(len(linear.independent(squares.gram)), loss.nobs - loss.n_unpenalized)
    defect = None if rank >= live else "columns are aliased"
    if live > loss.nobs - loss.n_unpenalized:
        defect = "there are more columns than rows"
    narrow = loss.restrict(np.arange(len(squares.score)))
    guess = null
    if near is not None and not loss.is_quadratic:
        guess = np.concatenate([null[: loss.n_unpenalized], near])
        guess = guess if loss.deviance(guess) < loss.null_deviance else null
    coef, converged = fit_unpenalized(narrow, guess)
    if not converged or loss.is_separated(coef):
        return FullFit(None, rank + loss.n_unpenalized, defect or loss.no_minimum)
    return FullFit(coef, rank + loss.n_unpenalized, defect)


def unpenalized(coef: Array, n_unpenalized: int) -> InitialEstimate:
    return InitialEstimate(
        "ols", coef[n_unpenalized:], lambda columns: np.eye(len(columns))
    )


def given(beta: Array) -> InitialEstimate:
    return InitialEstimate("given", beta, lambda columns: np.zeros((len(columns),) * 2))


def has_evidence(loss: Loss, known_scale: bool) -> bool:
    """Say whether there is both a candidate with information and something to fit."""
    squares = loss.quadratic(loss.null)
    return bool(squares.diagonal.any() and (known_scale or squares.null_deviance > 0))


def evidence(
    loss: Loss, prior: Callable[[Array], Prior], known_scale: bool
) -> InitialEstimate:
    """Fit ridge with learned variances. ``prior`` takes each column's information."""
    recompute = partial(evidence, prior=prior, known_scale=known_scale)
    squares = loss.quadratic(loss.null)
    live = squares.diagonal > 0
    if not has_evidence(squares, known_scale):
        df_resid = max(loss.nobs - loss.n_unpenalized, 1)
        dispersion = 1.0 if known_scale else squares.null_deviance / df_resid
        zero = given(np.zeros(len(live)))
        return replace(
            zero, kind="evidence", dispersion=dispersion, recompute=recompute
        )
    hyperprior = prior(squares.diagonal)
    found = maximise_evidence(loss, hyperprior, known_scale)
    fit = found.posterior
    beta = hyperprior.to_candidates(fit.beta) * live
    directions = hyperprior.directions
    influence = fit.influence if directions is None else _along(directions, fit)
    return InitialEstimate(
        "evidence", beta, influence, found.converged, found.dispersion, fit, recompute
    )


def _along(directions: sparse.csr_array, fit: Posterior) -> Callable[[Array], Array]:
    """Return the influence on the candidates, which must be asked of whole blocks."""

    def influence(columns: Array) -> Array:
        from scipy.sparse.csgraph import connected_components

        used = np.unique(directions[columns].indices)
        moves = directions[columns][:, used].toarray()
        sizes = np.linalg.norm(moves, axis=1, keepdims=True)
        scaled, inverse = linear.ratio(moves, sizes), np.zeros(moves.shape[::-1])
        pattern = abs(directions[columns])
        blocks = connected_components(pattern @ pattern.T, directed=False)[1]
        for block in range(blocks.max(initial=-1) + 1):
            own = np.ix_(blocks == block, moves[blocks == block].any(axis=0))
            inverse.T[own] = np.linalg.pinv(scaled[own], 1e-10).T
        return moves @ fit.influence(used) @ linear.ratio(inverse, sizes.T)

    return influence


def ridge(loss: Loss) -> InitialEstimate:
    """Fit ridge, with the penalty that minimises GCV (Craven and Wahba, 1979).

    For a GLM the score is that of the first IRLS step from the null model. It
    stays finite when the classes are separated, where the deviance would not.
    """
    squares = loss.quadratic(loss.null)
    spectrum = squares.spectrum
    if not len(spectrum.values):
        return given(np.zeros(len(squares.score)))
    penalty = _gcv_penalty(squares, least=1e-8 if loss.is_quadratic else 1e-2)
    along, converged = spectrum.score / (spectrum.values + penalty), True
    if not loss.is_quadratic:  # the eigenvectors' span holds the solution
        identity, whole = np.eye(len(along)), np.arange(len(squares.score))
        rotated = loss.restrict(whole).transform(spectrum.to_columns(identity))
        coef, converged = fit_ridge(rotated, penalty * identity, rotated.null)
        along = coef[loss.n_unpenalized :]
    shares = np.sqrt(spectrum.values / (spectrum.values + penalty))
    root = cache(lambda: spectrum.to_columns(np.diag(shares)))

    def influence(columns: Array) -> Array:
        return root()[columns] @ root()[columns].T

    beta = spectrum.to_columns(along) * (squares.diagonal > 0)
    return InitialEstimate("ridge", beta, influence, converged)


def _gcv_penalty(squares: Squares, least: float) -> float:
    values, df_resid = squares.spectrum.values, squares.nobs - squares.n_unpenalized
    explained = squares.spectrum.score**2 / values
    floor = (
        max(squares.null_deviance - explained.sum(), 0.0)
        if len(values) < df_resid
        else 0.0
    )
    logs = np.log(values.mean()) + np.linspace(np.log(least), np.log(1e4), 57)
    for _ in range(2):  # a coarse grid, then a fine one around its best point
        left = 1 / (1 + values / np.exp(logs)[:, None])
        gcv = (floor + left**2 @ explained) / (
            df_resid - len(values) + left.sum(axis=1)
        ) ** 2
        # In a saturated orthogonal design the score is flat: take the least penalty.
        best = int(np.argmax(gcv <= gcv.min() * (1 + 1e-9)))
        chosen = logs[best]
        logs = np.linspace(
            logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)], 41
        )
    return float(np.exp(chosen))
