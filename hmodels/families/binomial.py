"""Logistic regression, written out for accuracy in the tails."""

import numpy as np
import scipy

from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.table.observations import Observations


class Binomial(Family):
    name, link, support = "Binomial", "logit", "proportion"

    def mean(self, eta: Array) -> Array:
        return scipy.special.expit(eta)

    def start(self, level: float) -> float:
        return float(scipy.special.logit(level))

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        loss = np.maximum(eta, 0) - y * eta + np.log1p(np.exp(-np.abs(eta)))
        if (y * (1 - y)).any():
            loss -= scipy.special.entr(y) + scipy.special.entr(1 - y)
        return 2 * (loss @ weights)

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        mu = scipy.special.expit(eta)
        return weights * (y - mu), weights * np.maximum(mu * (1 - mu), 1e-15)

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        y, weights = data.y, data.weights
        n = 1.0 if data.trials is None else data.trials
        ways = scipy.special.gammaln(n + 1) - scipy.special.gammaln(n * y + 1)
        ways -= scipy.special.gammaln(n - n * y + 1)
        return float((ways / n + y * eta - np.logaddexp(0, eta)) @ weights)


class QuasiBinomial(Binomial):
    name, known_scale, quasi = "QuasiBinomial", False, True
