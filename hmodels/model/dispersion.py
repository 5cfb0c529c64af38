"""Estimate a family's dispersion or shape before any term is selected."""

from dataclasses import replace

import numpy as np

from hmodels._settings import PILOT
from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.solvers.initial_estimates import full_fit, ridge
from hmodels.solvers.likelihood import Likelihood

_MOST_ROUNDS = 50


def pilot(loss: Likelihood) -> tuple[Array, float]:
    """The predictor of a fit of every column, and the degrees of freedom it leaves.

    It is the maximum likelihood fit, or ridge where that would leave too few.
    """
    full = full_fit(loss)
    enough = min(PILOT.df_resid_share * loss.nobs, PILOT.df_resid)
    if full.coef is not None and loss.nobs - full.rank >= enough:
        return loss.predictor(full.coef), loss.nobs - full.rank
    start = ridge(loss)
    columns = np.arange(len(start.beta))
    parts = np.array_split(columns, len(columns) // 500 + 1)
    used = loss.n_unpenalized + sum(np.trace(start.influence(part)) for part in parts)
    return loss.predictor(loss.complete(start.beta)), max(loss.nobs - used, 1.0)


def estimate_shape(loss: Likelihood, *, corrected: bool = False) -> Family:
    """The family, with its shape and the pilot fit each estimated given the other.

    Maximum likelihood credits the shape to a pilot that has many columns for its
    rows. There, ``corrected`` matches Pearson's statistic to the room left instead.
    """
    family = loss.family
    for _ in range(_MOST_ROUNDS):
        eta, room = pilot(replace(loss, family=family, known_null=None))
        if corrected and room < PILOT.likelihood_share * loss.nobs:
            shape = _pearson_shape(loss, eta, room)
        else:
            shape = family.best_shape(loss.y, eta, loss.weights)
        before, family = family.shape or 0.0, family.with_shape(shape)
        if abs(shape - before) <= 1e-8 * shape:
            break
    return family


def _pearson_shape(loss: Likelihood, eta: Array, room: float) -> float:
    from scipy.optimize import brentq

    def excess(log_shape: float) -> float:
        family = loss.family.with_shape(np.exp(log_shape))
        return family.pearson(loss.y, eta, loss.weights) - room

    low, high = min(-18.0, np.log(1e-5 / max(loss.y.max(), 1.0))), 12.0
    if excess(low) <= 0 or excess(high) >= 0:
        return float(np.exp(low if excess(low) <= 0 else high))
    return float(np.exp(brentq(excess, low, high)))
