"""Information criteria, for the points of a path and for a reported model alike."""

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.families.wrapped import Wrapped
from hmodels.model.censored import CensoredProblem
from hmodels.model.problem import Problem
from hmodels.solvers.likelihood import Likelihood

NAMES = ("cp", "aic", "aicc", "bic", "gcv")


def statistics(problem: Problem, coef: Array, df: Array) -> dict[str, Array]:
    """The deviance, log-likelihood and criteria of each row of ``coef``.

    ``df`` counts the candidates only; the criteria count the free columns too.
    """
    n = problem.effective_size
    k = df + problem.n_unpenalized + (problem.family.shape is not None)
    deviance = problem.deviance(coef)
    # A perfect fit scores as one that is perfect to rounding, so that size decides.
    floored = np.maximum(deviance, 1e-14 * problem.sample.loss.null_deviance + 1e-300)
    llf = _loglike(problem, coef, floored, n - k)
    variance = 1.0 if problem.family.known_scale else problem.dispersion or np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        correction = np.where(n - k > 1, 2 * k * (k + 1) / (n - k - 1), np.inf)
        gcv = np.where(n - k > 1e-8, n * floored / (n - k) ** 2, np.inf)
    return {
        "deviance": deviance,
        "llf": llf,
        "cp": deviance / variance - n + 2 * k,
        "aic": 2 * k - 2 * llf,
        "aicc": 2 * k - 2 * llf + correction,
        "bic": np.log(n) * k - 2 * llf,
        "gcv": gcv,
    }


def _loglike(problem: Problem, coef: Array, deviance: Array, room: Array) -> Array:
    if isinstance(problem, CensoredProblem):
        return problem.loglike(deviance)
    data, family, loss = problem.data, problem.family, problem.sample.loss
    if not isinstance(loss, Likelihood) or family.name == "Gaussian":
        n = data.nobs
        spread = n * (np.log(2 * np.pi * deviance / n) + 1)
        return (problem.log_weights - spread) / 2
    values, extended = [], []
    for eta, left in zip(map(loss.predictor, coef), room):
        own, scale = family, 1.0
        if family.shape is not None:
            own = family.with_shape(family.best_shape(data.y, eta, data.weights))
        elif not (family.known_scale or family.quasi):
            scale = max(
                family.pearson(data.y, eta, data.weights) / max(left, 1), 1e-300
            )
        values.append(own.loglike(data, eta, scale))
        if isinstance(family, Wrapped) and not family.known_scale:
            extended.append(family.extended_loglike(data, eta, scale))
    # Some densities have no formula, or overflow; all points then share a stand-in.
    if extended and (np.isfinite(extended) & ~np.isfinite(values)).any():
        return np.array(extended)
    return np.array(values) / (problem.quasi_scale if family.quasi else 1.0)


def scores(problem: Problem, criterion: str, coef: Array, df: Array) -> Array:
    """What is minimised: the criterion, or infinity where it cannot be trusted."""
    values = statistics(problem, coef, df)[criterion]
    if criterion == "cp" and np.isnan(values).all():
        raise ArgumentError(
            "Cp needs a variance estimate, but the model with every term leaves no "
            "residual to take it from. Use criterion='cv' or 'bic'."
        )
    if np.isnan(values).all():
        raise ArgumentError(
            f"This family gives no likelihood here, so criterion={criterion!r} "
            "cannot choose. Use criterion='cv'."
        )
    if criterion != "cp" and problem.sample.full_fit.rank >= problem.effective_size:
        # Near an exact fit the deviance vanishes faster than any of these can charge.
        values = np.where(
            df > max((problem.effective_size - problem.n_unpenalized) / 2, df.min()),
            np.inf,
            values,
        )
    return values
