"""Counts with the variance μ + αμ², where the shape α is estimated."""

import numpy as np
import scipy

from hmodels._types import Array
from hmodels.families.poisson import Poisson
from hmodels.table.observations import Observations

_LOG_SHAPES = -18.0, 12.0  # from Poisson counts, to rounding, to almost all zeros


def _log_ratio(top: Array, bottom: Array, difference: Array) -> Array:
    """Compute log(top / bottom) to full precision, however near or far they are."""
    return np.sign(difference) * np.log1p(np.abs(difference) / np.minimum(top, bottom))


def _digamma_less_log(x: Array | float) -> Array:
    """Compute ψ(x) - log x, by its series where the two would cancel."""
    series = -(1 / 2 + (1 / 12 - x**-2 / 120) / x) / x
    return np.where(x > 300, series, scipy.special.digamma(x) - np.log(x))


def _stirling_error(x: Array | float) -> Array:
    """Compute log Γ(x) less Stirling's formula, likewise."""
    formula = (x - 1 / 2) * np.log(x) - x + np.log(2 * np.pi) / 2
    series = (1 / 12 - x**-2 / 360) / x
    return np.where(x > 300, series, scipy.special.gammaln(x) - formula)


class NegativeBinomial(Poisson):
    name, canonical = "NegativeBinomial", False
    shape: float

    def __init__(self, shape: float = 1.0) -> None:
        self.shape = shape

    def with_shape(self, shape: float) -> "NegativeBinomial":
        return NegativeBinomial(shape)

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        size, mu = 1 / self.shape, self.mean(np.maximum(eta, -300))
        odds = _log_ratio(
            np.where(y > 0, y, 1.0) * (mu + size), mu * (y + size), size * (y - mu)
        )
        return 2 * (
            (y * odds - size * _log_ratio(y + size, mu + size, y - mu)) @ weights
        )

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        mu = self.mean(eta)
        gain = weights / (1 + self.shape * mu)
        return gain * (y - mu), gain * mu

    def score_and_hessian(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        score, expected = self.score_and_information(y, eta, weights)
        mu = self.mean(eta)
        return score, expected * (1 + self.shape * y) / (1 + self.shape * mu)

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        y, size = data.y, 1 / self.shape
        count = np.where(y > 0, y, 1.0)
        ways = _stirling_error(count + size) - _stirling_error(count)
        ways -= _stirling_error(size) + np.log(2 * np.pi * count * (1 + y / size)) / 2
        saturated = ways * (y > 0) @ data.weights
        return float(saturated - self.deviance(y, eta, data.weights) / 2)

    def best_shape(self, y: Array, eta: Array, weights: Array) -> float:
        """Return the maximum likelihood estimate of the shape, given these means."""
        from scipy.optimize import brentq

        mu = self.mean(eta)
        values, which = np.unique(y, return_inverse=True)
        totals = np.bincount(which, weights)

        def slope(log_shape: float) -> float:
            size = np.exp(-log_shape)
            gain = totals @ (_digamma_less_log(values + size) - _digamma_less_log(size))
            rest = _log_ratio(y + size, mu + size, y - mu) - (y - mu) / (mu + size)
            return -float(gain + weights @ rest)

        # Towards the Poisson the slope is lost in rounding, but its sign is known.
        low, high = np.log(1e-5 / max(mu.max(), 1.0)), _LOG_SHAPES[1]
        if weights @ ((y - mu) ** 2 - y) <= 0 or slope(low) <= 0:
            return float(np.exp(min(_LOG_SHAPES[0], low)))
        return float(np.exp(high if slope(high) >= 0 else brentq(slope, low, high)))

    def to_statsmodels(self) -> object:
        from statsmodels.genmod import families

        return families.NegativeBinomial(alpha=self.shape)
