"""A mixed refit as statsmodels' GLM results, with the groups' effects as an offset.

statsmodels' own mixed models lack weights, Laplace's approximation and Satterthwaite's
degrees of freedom. So the coefficients and their covariance are filled in with ours.
"""

from typing import Any

import numpy as np
from statsmodels.genmod.generalized_linear_model import GLM, GLMResultsWrapper

from hmodels._errors import ArgumentError
from hmodels.export.adapters import MixedRefit
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import params_covariance, to_reported, unpenalized
from hmodels.model.random_rows import conditional_mode


def mixed_results(fit: Fit, model: GLM) -> Any:
    refit, data = unpenalized(fit), fit.data
    if refit.variances is None:
        raise ArgumentError("The selected terms have no finite estimate to refit.")
    contrasts = to_reported(fit, refit.columns)
    fixed = model.exog @ (params := contrasts @ refit.coef)
    theta = refit.variances.theta
    eta = conditional_mode(fit.design, data, fit.family, theta, fixed + data.offset).eta
    model.offset = model._offset_exposure = eta - fixed
    model.mu, model.scale = fit.family.mean(eta), refit.scale
    model.scaletype, unscaled = refit.scale, params_covariance(fit, refit) / refit.scale
    results = MixedRefit(model, params, unscaled, refit.scale, use_t=fit.family.linear)
    results._cache.update(mu=model.mu, llf=refit.variances.loglike)
    if np.isfinite(refit.df_resid):
        results.df_resid_inference = refit.df(contrasts)
    results.method = "REML" if fit.family.linear else "Laplace"
    results.converged = refit.variances.converged
    results.fit_history, results.mle_settings = {"iteration": 0}, {"optimizer": "IRLS"}
    return GLMResultsWrapper(results)
