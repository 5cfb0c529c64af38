"""The shape of a link, for the delta method."""

import numpy as np

from hmodels._types import Array
from hmodels.response.base import ResponseModel


def derivatives(family: ResponseModel, eta: Array) -> tuple[Array, Array, Array]:
    """The mean, and its first two derivatives in the linear predictor."""
    mu = family.mean(eta)
    if family.link == "identity":
        return mu, np.ones_like(mu), np.zeros_like(mu)
    if family.link == "log":
        return mu, mu, mu
    if family.link == "logit":
        slope = mu * family.mean(-eta)
        return mu, slope, slope * (1 - 2 * mu)
    link = family.distribution.to_statsmodels().link
    with np.errstate(all="ignore"):
        return mu, link.inverse_deriv(eta), link.inverse_deriv2(eta)


def mean_limits(
    family: ResponseModel, eta: Array, margin: Array
) -> tuple[Array, Array]:
    """An interval of the linear predictor, as one of the mean."""
    one, other = family.mean(eta - margin), family.mean(eta + margin)
    lower, upper = np.minimum(one, other), np.maximum(one, other)
    if family.link.startswith("inverse"):  # the mean is unbounded where eta is zero
        crosses = (eta > 0) & (margin >= eta)
        return np.where(crosses, other, lower), np.where(crosses, np.inf, upper)
    if family.support == "proportion":  # which a log or identity link can leave
        return lower.clip(0, 1), upper.clip(0, 1)
    return lower, upper


def variance(family: ResponseModel, eta: Array) -> Array:
    """That of an observation of unit weight and unit dispersion."""
    mu, slope, _ = derivatives(family, eta)
    information = family.distribution.score_and_information(mu, eta, np.ones(len(eta)))[
        1
    ]
    return slope * (slope / np.maximum(information, 1e-300))
