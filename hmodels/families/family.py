"""What a distribution of the response, with its link, supplies."""

from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.table.observations import Observations


class Family:
    """A GLM's distribution and link. ``eta`` may have a row per point of a path."""

    name: str
    link: str
    support: str  # "real", "nonnegative", "positive" or "proportion"
    known_scale = True  # or is the dispersion estimated?
    linear = False  # is the deviance a sum of squares in the coefficients?
    canonical = True
    quasi = False  # is the likelihood another family's, divided by a dispersion?
    shape: float | None = None  # a parameter of the variance that the data estimate

    def mean(self, eta: Array) -> Array:
        raise NotImplementedError

    def start(self, level: float) -> float:
        """Return the linear predictor at which the mean is ``level``."""
        raise NotImplementedError

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        raise NotImplementedError

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return each row's score and expected information."""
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

    def score_and_hessian(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Return each row's score, and the curvature for Newton steps."""
        score, expected = self.score_and_information(y, eta, weights)
        if self.canonical:
            return score, expected
        # Fisher scoring can overshoot for ever, so use the observed where it is safe.
        step = _difference_step(eta)
        beside = self.score_and_information(y, eta + step, weights)[0]
        return score, np.fmax((score - beside) / step, 0.3 * expected)

    def pearson(self, y: Array, eta: Array, weights: Array) -> float:
        score, information = self.score_and_information(y, eta, weights)
        return float(np.sum(score**2 / np.maximum(information, 1e-300)))

    def misfit(self, y: Array, eta: Array, weights: Array) -> float:
        """Estimate the dispersion, times the rows, even from a close fit.

        A flexible fit sends the means of zeros to 0, and follows the long tail of a
        skewed response, and Pearson's statistic then collapses. The deviance of a
        positive response does not, nor the statistic as corrected by Fletcher (2012).
        """
        if self.support == "positive":
            return float(self.deviance(y, eta, weights))
        step = 100 * _difference_step(eta)
        score, information = self.score_and_information(y, eta, weights)
        below, above = (
            self.score_and_information(y, eta + s, weights)[1] for s in (-step, step)
        )
        skew = score * (above - below) / (2 * step) / information.clip(1e-150) ** 2
        correction = max(1 + float(np.average(skew, weights=weights)), 1e-8)
        return self.pearson(y, eta, weights) / correction


def _difference_step(eta: Array) -> Array:
    """Choose the steps for a numerical derivative."""
    return 1e-7 * (np.abs(eta) + 1e-3 * np.abs(eta).mean()) + 1e-100
