"""Counts with the variance μ + αμ², where the shape α is estimated."""

import numpy as np
import scipy

from hmodels._types import Array
from hmodels.families.poisson import Poisson
from hmodels.table.observations import Observations

_LOG_SHAPES = -18.0, 12.0  # from Poisson counts, to rounding, to almost all zeros


class NegativeBinomial(Poisson):
    name, canonical = "NegativeBinomial", False
    shape: float

    def __init__(self, shape: float = 1.0) -> None:
        self.shape = shape

    def with_shape(self, shape: float) -> "NegativeBinomial":
        return NegativeBinomial(shape)

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        gap = np.log1p(self.shape * y) - np.log1p(self.shape * self.mean(eta))
        return 2 * (
            (scipy.special.xlogy(y, y) - y * eta - (y + 1 / self.shape) * gap) @ weights
        )

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        mu = self.mean(eta)
        gain = weights / (1 + self.shape * mu)
        return gain * (y - mu), gain * mu

    def curved(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        score, expected = self.working(y, eta, weights)
        return score, expected * (1 + self.shape * y) / (
            1 + self.shape * self.mean(eta)
        )

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        y, size = data.y, 1 / self.shape
        ways = -scipy.special.betaln(size, y + 1) - np.log(size + y)
        rest = y * (eta - np.log(size)) - (y + size) * np.log1p(self.mean(eta) / size)
        return float((ways + rest) @ data.weights)

    def best_shape(self, y: Array, eta: Array, weights: Array) -> float:
        """The maximum likelihood estimate for these means."""
        from scipy.optimize import brentq

        mu = self.mean(eta)
        values, which = np.unique(y, return_inverse=True)
        totals = np.bincount(which, weights)

        def slope(log_shape: float) -> float:
            size = np.exp(-log_shape)
            gain = totals @ (
                scipy.special.digamma(values + size) - scipy.special.digamma(size)
            )
            return -float(
                gain + weights @ ((mu - y) / (size + mu) - np.log1p(mu / size))
            )

        # Towards the Poisson the slope is lost in rounding, but its sign is known.
        low, high = np.log(1e-5 / max(mu.max(), 1.0)), _LOG_SHAPES[1]
        if weights @ ((y - mu) ** 2 - y) <= 0 or slope(low) <= 0:
            return float(np.exp(min(_LOG_SHAPES[0], low)))
        return float(np.exp(high if slope(high) >= 0 else brentq(slope, low, high)))

    def to_statsmodels(self) -> object:
        from statsmodels.genmod import families

        return families.NegativeBinomial(alpha=self.shape)
