"""A GLM's refit in which some means round to 0 or 1, or that is aliased or exact.

There statsmodels' undamped steps fail, divide by zero, or run off and are called
converged. So its results are filled in with our own solution.
"""

from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import (
    GLM,
    GLMResults,
    GLMResultsWrapper,
)
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from hmodels._errors import DataWarning, warn
from hmodels._types import Array
from hmodels.fitted.record import Fit, make_problem
from hmodels.inference.covariance import params_covariance, to_reported, unpenalized
from hmodels.model.refitting import farthest_fit
from hmodels.solvers.bounds import Bounds

_EDGE = 1e-10


class NoEstimateWarning(DataWarning, PerfectSeparationWarning):
    """The refit has a coefficient that the data do not determine."""


def _means(fit: Fit, model: GLM, params: Array) -> Array:
    with np.errstate(over="ignore"):
        return fit.family.mean(model.exog @ params + fit.data.offset)


def _params(fit: Fit) -> Array:
    refit = unpenalized(fit)
    return to_reported(fit, refit.columns) @ refit.coef


def is_on_the_edge(fit: Fit, model: GLM) -> bool:
    params, support = _params(fit), fit.family.support
    has_edge = support in ("proportion", "nonnegative")
    if not np.isfinite(params).all():
        return has_edge
    mu = _means(fit, model, params)
    if model.df_model + 1 < len(params) or np.allclose(mu, fit.data.y):
        return True
    if not has_edge:
        return False
    bounds = Bounds.of(fit.family.distribution, fit.data.y)
    if bounds and bounds.is_reached(model.exog @ params + fit.data.offset):
        return True
    gap = np.minimum(mu, 1 - mu) if support == "proportion" else mu
    return bool(gap.min() < _EDGE * min(1.0, fit.data.y.mean()))


def edge_results(fit: Fit, model: GLM) -> Any:
    covariance = unpenalized(fit)
    params, columns = _params(fit), covariance.columns
    exists = covariance.exists and not covariance.null.size
    if not covariance.exists:
        problem = make_problem(fit)
        far = problem.to_design(farthest_fit(problem, fit.estimate.selected)[None])
        params = to_reported(fit, columns) @ far.toarray()[0, columns]
    elif model.df_model + 1 < len(params):  # the shortest solution, as in statsmodels
        params = np.linalg.lstsq(model.exog, model.exog @ params, rcond=None)[0]
    if not exists:
        warn(
            "The refit has no finite estimate, since its columns predict some rows "
            "perfectly or are aliased. The values of the coefficients that have no bse "
            "mean nothing. Use the penalised fit's params and predictions.",
            NoEstimateWarning,
        )
    scale = 1.0 if fit.family.known_scale else covariance.scale
    bottom = -np.inf if fit.family.support == "real" else 1e-100
    top = 1 - 1e-16 if fit.family.support == "proportion" else np.inf
    model.mu = _means(fit, model, params).clip(bottom, top)
    model.scale = model.scaletype = scale
    unscaled = params_covariance(fit, covariance) / (scale or 1.0)
    results = GLMResults(model, params, unscaled, scale, use_t=fit.family.linear)
    results._cache["mu"] = model.mu
    results.method, results.converged = "IRLS", bool(exists)
    results.fit_history, results.mle_settings = {"iteration": 0}, {"optimizer": "IRLS"}
    return GLMResultsWrapper(results)
