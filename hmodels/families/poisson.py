"""Counts, with the log link."""

import numpy as np
import scipy

from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.table.observations import Observations


class Poisson(Family):
    name, link, support = "Poisson", "log", "nonnegative"

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 300))

    def start(self, level: float) -> float:
        return float(np.log(level))

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        return 2 * (
            (scipy.special.xlogy(y, y) - y * eta - y + self.mean(eta)) @ weights
        )

    def working(self, y: Array, eta: Array, weights: Array) -> tuple[Array, Array]:
        mu = self.mean(eta)
        return weights * (y - mu), weights * mu

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        y, weights = data.y, data.weights
        return float(
            (y * eta - self.mean(eta) - scipy.special.gammaln(y + 1)) @ weights
        )


class QuasiPoisson(Poisson):
    name, known_scale, quasi = "QuasiPoisson", False, True
