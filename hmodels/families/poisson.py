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
        if y.max(initial=0.0) < 1e3:  # the quicker way
            saturated = scipy.special.xlogy(y, y) - y
            return 2 * ((saturated - y * eta + self.mean(eta)) @ weights)
        # In terms of log(μ/y), so that nothing as large as a count must cancel.
        gap = eta - np.log(np.where(y > 0, y, 1.0))
        rest = y * (np.expm1(np.minimum(gap, 300)) - gap)
        return 2 * (np.where(y > 0, rest, self.mean(eta)) @ weights)

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        mu = self.mean(eta)
        return weights * (y - mu), weights * mu

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        y, weights = data.y, data.weights
        saturated = scipy.special.xlogy(y, y) - y - scipy.special.gammaln(y + 1)
        return float(saturated @ weights - self.deviance(y, eta, weights) / 2)


class QuasiPoisson(Poisson):
    name, known_scale, quasi = "QuasiPoisson", False, True
