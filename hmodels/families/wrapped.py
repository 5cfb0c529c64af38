"""Any other family or link, through its statsmodels object."""

import copy
from typing import Any

import numpy as np
from scipy import special

from hmodels._types import Array
from hmodels.families.binomial import Binomial
from hmodels.families.family import Family


class Wrapped(Family):
    """Any statsmodels family. The deviance is infinite where the mean is impossible."""

    canonical = False

    def __init__(self, family: Any) -> None:
        self.inner = copy.deepcopy(family)
        self.name = type(family).__name__
        self.link = type(family.link).__name__.lower()
        if self.name == "Binomial":  # a fit leaves its trials on the object
            self.inner.n = 1
        self.known_scale = self.name in ("Binomial", "Poisson", "NegativeBinomial")
        power = getattr(family, "var_power", None)
        self.support = {
            "Binomial": "proportion",
            "Poisson": "nonnegative",
            "NegativeBinomial": "nonnegative",
            "Gamma": "positive",
            "InverseGaussian": "positive",
            "Tweedie": "positive" if power and power >= 2 else "nonnegative",
        }.get(self.name, "real")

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

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        mu = self.mean(eta)
        with np.errstate(all="ignore"):
            slope = np.asarray(self.inner.link.inverse_deriv(eta))
            gain = weights * slope / self.inner.variance(mu.ravel()).reshape(mu.shape)
        return gain * (y - mu), gain * slope

    def loglike(
        self, y: Array, eta: Array, weights: Array, trials: Array | None, scale: float
    ) -> float:
        mu = self.mean(eta)
        if self.name == "Binomial":
            logit = special.logit(np.clip(mu, 1e-15, 1 - 1e-15))
            return Binomial().loglike(y, logit, weights, trials, scale)
        with np.errstate(all="ignore"):
            return float(self.inner.loglike(y, mu, var_weights=weights, scale=scale))

    def to_statsmodels(self) -> Any:
        return copy.deepcopy(self.inner)
