"""Response distributions with their links.

The three named families are written out, for speed and for accuracy in the
tails; any other goes through its statsmodels object.
"""

import copy
from typing import Any

import numpy as np
from scipy import special

from hmodels._errors import ArgumentError
from hmodels._types import Array


class Family:
    """Arrays of ``eta`` may hold a row for each point of a path."""

    name: str
    link: str
    support: str
    known_scale = True
    linear = False  # is the deviance a sum of squares in the coefficients?
    canonical = True

    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def start(self, level: float) -> float:
        """The linear predictor at which the mean is ``level``."""
        raise NotImplementedError

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        raise NotImplementedError

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        """Each row's score and expected information."""
        raise NotImplementedError

    def loglike(
        self, y: Array, eta: Array, weights: Array, trials: Array | None, scale: float
    ) -> float:
        raise NotImplementedError

    def to_statsmodels(self) -> Any:
        from statsmodels.genmod import families

        return getattr(families, self.name)()

    def curved(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        """Each row's score, and the curvature that steps towards a minimum use."""
        score, expected = self.working(y, eta, weights)
        if self.canonical:
            return score, expected
        # Fisher scoring can overshoot for ever, so use the observed where it is safe.
        step = 1e-7 * (np.abs(eta) + 1e-3 * np.abs(eta).mean()) + 1e-100
        observed = (score - self.working(y, eta + step, weights)[0]) / step
        return score, np.fmax(observed, 0.3 * expected)

    def pearson(self, y: Array, eta: Array, weights: Array) -> float:
        score, information = self.working(y, eta, weights)
        return float(np.sum(score**2 / np.maximum(information, 1e-300)))


class Gaussian(Family):
    name, link, support = "Gaussian", "identity", "real"
    known_scale, linear = False, True

    def mean(self, eta: Array) -> Array:
        return eta

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        return (y - eta) ** 2 @ weights

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        return weights * (y - eta), weights


class Binomial(Family):
    name, link, support = "Binomial", "logit", "proportion"

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def start(self, level: float) -> float:
        return float(special.logit(level))

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        loss = np.maximum(eta, 0) - y * eta + np.log1p(np.exp(-np.abs(eta)))
        if (y * (1 - y)).any():
            loss -= special.entr(y) + special.entr(1 - y)
        return 2 * (loss @ weights)

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        mu = special.expit(eta)
        return weights * (y - mu), weights * np.maximum(mu * (1 - mu), 1e-15)

    def loglike(
        self, y: Array, eta: Array, weights: Array, trials: Array | None, scale: float
    ) -> float:
        n = 1.0 if trials is None else trials
        ways = special.gammaln(n + 1) - special.gammaln(n * y + 1)
        ways -= special.gammaln(n - n * y + 1)
        return float((ways / n + y * eta - np.logaddexp(0, eta)) @ weights)


class Poisson(Family):
    name, link, support = "Poisson", "log", "nonnegative"

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))

    def start(self, level: float) -> float:
        return float(np.log(level))

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        return 2 * ((special.xlogy(y, y) - y * eta - y + self.mean(eta)) @ weights)

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        mu = self.mean(eta)
        return weights * (y - mu), weights * mu

    def loglike(
        self, y: Array, eta: Array, weights: Array, trials: Array | None, scale: float
    ) -> float:
        return float((y * eta - self.mean(eta) - special.gammaln(y + 1)) @ weights)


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


_NAMED: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
}


def as_family(family: Any) -> Family:
    if isinstance(family, str) and family.lower() in _NAMED:
        return _NAMED[family.lower()]()
    if not isinstance(family, str | type) and hasattr(family, "resid_dev"):
        wrapped = Wrapped(family)
        named = _NAMED.get(wrapped.name.lower())
        return named() if named and named.link == wrapped.link else wrapped
    raise ArgumentError(
        f"family={family!r} is not known. Use 'gaussian', 'binomial', 'poisson' or an "
        "instance of a statsmodels family, such as sm.families.Gamma()."
    )
