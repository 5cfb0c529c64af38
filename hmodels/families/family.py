"""What a distribution of the response, with its link, supplies."""

from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.table.observations import Observations


class Family:
    """Arrays of ``eta`` may hold a row for each point of a path."""

    name: str
    link: str
    support: str  # "real", "nonnegative", "positive", "proportion" or "survival"
    known_scale = True  # or is the dispersion estimated?
    linear = False  # is the deviance a sum of squares in the coefficients?
    canonical = True
    quasi = False  # is the likelihood another family's, divided by a dispersion?
    shape: float | None = None  # a parameter of the variance that the data estimate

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

    def loglike(self, data: Observations, eta: Array, scale: float) -> float:
        raise NotImplementedError

    def with_shape(self, shape: float) -> "Family":
        raise NotImplementedError

    def best_shape(self, y: Array, eta: Array, weights: Array) -> float:
        raise NotImplementedError

    def to_statsmodels(self) -> Any:
        from statsmodels.genmod import families

        return getattr(families, self.name.removeprefix("Quasi"))()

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
