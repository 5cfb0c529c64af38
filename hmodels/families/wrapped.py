"""Any other family or link, through its statsmodels object."""

import copy
from typing import Any

import numpy as np
import scipy

from hmodels._types import Array
from hmodels.families.binomial import Binomial
from hmodels.families.family import Family
from hmodels.table.observations import Observations

_SUPPORTS = {
    "Binomial": "proportion",
    "Poisson": "nonnegative",
    "NegativeBinomial": "nonnegative",
    "Gamma": "positive",
    "InverseGaussian": "positive",
    "Tweedie": "nonnegative",
    "Gaussian": "real",
}


def _kind(family: object) -> str:
    """Name the statsmodels family that it is an instance of."""
    from statsmodels.genmod import families

    kinds = (name for name in _SUPPORTS if isinstance(family, getattr(families, name)))
    return next(kinds, "Custom")


def gamma() -> Family:
    """Return the gamma family with the log link, under which every mean is possible."""
    from statsmodels.genmod import families

    return Wrapped(families.Gamma(families.links.Log()))


class Wrapped(Family):
    """Any statsmodels family. The deviance is infinite where the mean is impossible."""

    canonical = False

    def __init__(self, family: Any) -> None:
        self.inner = copy.deepcopy(family)
        self.name = _kind(family)
        self.link = type(family.link).__name__.lower()
        if self.name == "Binomial":  # a fit leaves its trials on the object
            self.inner.n = 1
        self.known_scale = self.name in ("Binomial", "Poisson", "NegativeBinomial")
        is_continuous = getattr(family, "var_power", 0) >= 2
        self.support = "positive" if is_continuous else _SUPPORTS.get(self.name, "real")

    def mean(self, eta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.inner.link.inverse(eta))

    def start(self, level: float) -> float:
        with np.errstate(all="ignore"):
            return float(self.inner.link(np.array([level]))[0])

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        if eta.ndim > 1:
            return np.array([self.deviance(y, row, weights) for row in eta])
        mu = self.mean(eta)
        if self.support == "proportion":
            possible = bool(((mu >= 0) & (mu <= 1)).all())
        else:
            possible = self.support == "real" or bool((mu > 0).all())
        with np.errstate(all="ignore"):
            total = self.inner.deviance(y, mu, var_weights=weights)
        return np.array(total if possible and np.isfinite(total) else np.inf)

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        mu = self.mean(eta)
        with np.errstate(all="ignore"):
            slope = np.asarray(self.inner.link.inverse_deriv(eta))
            variance = self.inner.variance(mu.ravel()).reshape(mu.shape)
            # A row whose mean is so near the edge carries no information.
            gain = np.where(variance == 0, 0.0, weights * slope / variance)
        return gain * (y - mu), gain * slope

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        mu = self.mean(eta)
        if self.name == "Binomial":
            logit = scipy.special.logit(np.clip(mu, 1e-15, 1 - 1e-15))
            return Binomial().loglike(data, logit, scale)
        weights = {"var_weights": data.case_weights, "freq_weights": data.freq_weights}
        with np.errstate(all="ignore"):
            return float(self.inner.loglike(data.y, mu, scale=scale, **weights))

    def extended_loglike(self, data: Observations, eta: Array, scale: float) -> float:
        """Return the extended quasi-likelihood of Nelder and Pregibon (1987)."""
        variance = self.inner.variance(np.where(data.y == 0, 1 / 6, data.y))
        logs = np.log(2 * np.pi * scale * variance / data.case_weights)
        deviance = self.deviance(data.y, eta, data.weights)
        return -float(data.freq_weights @ logs + deviance / scale) / 2

    def to_statsmodels(self) -> Any:
        return copy.deepcopy(self.inner)
