"""Estimate a family's dispersion or shape before any term is selected."""

from dataclasses import replace
from typing import cast

import numpy as np

from hmodels._settings import PILOT
from hmodels._types import Array
from hmodels.solvers.initial_estimates import full_fit, ridge
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.loss import Loss, RowLoss

_MOST_ROUNDS = 50


def pilot(loss: RowLoss) -> tuple[Array, float]:
    """Return a fit of every column, and its residual degrees of freedom.

    It is the maximum likelihood fit, or ridge where that would leave too few.
    """
    full = full_fit(loss)
    enough = min(PILOT.df_resid_share * loss.nobs, PILOT.df_resid)
    if full.coef is not None and loss.nobs - full.rank >= enough:
        return full.coef, loss.nobs - full.rank
    start = ridge(loss)
    columns = np.arange(len(start.beta))
    parts = np.array_split(columns, len(columns) // 500 + 1)
    used = loss.n_unpenalized + sum(np.trace(start.influence(part)) for part in parts)
    return loss.complete(start.beta), max(loss.nobs - used, 1.0)


def estimate_shape(rows: Loss, *, corrected: bool = False) -> float:
    """Estimate the shape of a GLM's family and the pilot fit, each given the other.

    Maximum likelihood credits the shape to a pilot that has many columns for its
    rows. There, ``corrected`` matches Pearson's statistic to the residual degrees
    of freedom instead.
    """
    loss = cast(Likelihood, rows)
    family = loss.family
    for _ in range(_MOST_ROUNDS):
        coef, df_resid = pilot(replace(loss, family=family, known_null=None))
        eta = loss.predictor(coef)
        if corrected and df_resid < PILOT.likelihood_share * loss.nobs:
            shape = _pearson_shape(loss, eta, df_resid)
        else:
            shape = family.best_shape(loss.y, eta, loss.weights)
        before, family = family.shape or 0.0, family.with_shape(shape)
        if abs(shape - before) <= 1e-8 * shape:
            break
    return shape


def _pearson_shape(loss: Likelihood, eta: Array, df_resid: float) -> float:
    from scipy.optimize import brentq

    def excess(log_shape: float) -> float:
        family = loss.family.with_shape(np.exp(log_shape))
        return family.pearson(loss.y, eta, loss.weights) - df_resid

    low, high = min(-18.0, np.log(1e-5 / max(loss.y.max(), 1.0))), 12.0
    if excess(low) <= 0 or excess(high) >= 0:
        return float(np.exp(low if excess(low) <= 0 else high))
    return float(np.exp(brentq(excess, low, high)))
