"""Information criteria, for the points of a path and for a reported model alike."""

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.model.problem import Problem

NAMES = ("cp", "aic", "aicc", "bic", "gcv")


def statistics(problem: Problem, coef: Array, df: Array) -> dict[str, Array]:
    """Return the deviance, log-likelihood and criteria of each row of ``coef``.

    ``df`` counts the candidates only; the criteria add the unpenalised columns.
    They are those of Mallows (1973), Akaike (1974), Hurvich and Tsai (1989), Schwarz
    (1978), and Craven and Wahba (1979).
    """
    n = problem.effective_size
    k = df + problem.n_unpenalized + problem.n_variance_parameters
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


def _loglike(problem: Problem, coef: Array, deviance: Array, df_resid: Array) -> Array:
    data, family = problem.data, problem.family
    if family.name == "Gaussian":  # at the variance that maximises it, for any link
        n = data.nobs
        return (problem.log_weights - n * (np.log(2 * np.pi * deviance / n) + 1)) / 2
    values = problem.loglike(coef, deviance, df_resid)
    return values / (problem.quasi_scale if family.quasi else 1.0)


def scores(problem: Problem, criterion: str, coef: Array, df: Array) -> Array:
    """Return the criterion to minimise, or infinity where it cannot be trusted."""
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
        # Near an exact fit the deviance vanishes faster than any of these penalises.
        left = problem.effective_size - problem.n_unpenalized - problem.random_df
        most = max(left / 2, df.min())
        return np.where(df > most, np.inf, values)
    return values
