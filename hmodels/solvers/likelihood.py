"""The loss of a generalised linear model (Nelder and Wedderburn, 1972)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmodels._errors import DataError
from hmodels._settings import PILOT
from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.solvers import linear
from hmodels.solvers.bounds import Bounds
from hmodels.solvers.loss import RowLoss

ROUGH = 1e-5  # of the null deviance: the last Newton step that a fold needs


@dataclass(frozen=True)
class Likelihood(RowLoss):
    """Half the deviance of a family."""

    family: Family

    def deviance_at(self, eta: Array) -> Array:
        return self.family.deviance(self.y, eta, self.weights)

    def score_and_information(self, eta: Array) -> tuple[Array, Array]:
        """Give each row's score and information: the expected, unless on a bound."""
        if self.bounds and self.bounds.is_reached(eta):
            return self.score_and_curvature(eta)
        return self.family.score_and_information(self.y, eta, self.weights)

    def score_and_curvature(self, eta: Array) -> tuple[Array, Array]:
        score, information = self.family.score_and_hessian(self.y, eta, self.weights)
        if self.bounds:
            # The expected information grows without limit there; the observed does not.
            away = self.bounds.inside(eta, 1.0)
            information = self.family.score_and_hessian(self.y, away, self.weights)[1]
        return score, information

    @property
    def no_minimum(self) -> str:
        is_binary = self.family.support == "proportion"
        return "the classes are separated" if is_binary else super().no_minimum

    @cached_property
    def bounds(self) -> Bounds | None:
        return Bounds.of(self.family, self.y)

    @property
    def size(self) -> float:
        return self.null_deviance + 1e-6 * self.nobs * self.family.known_scale or 1.0

    def tolerance(self, rough: bool) -> float:
        if not self.family.canonical:
            return super().tolerance(rough)
        # A Newton step squares the error, so it can stop sooner than an inexact one.
        return (ROUGH if rough else 1e-13) * self.size

    def is_possible(self, eta: Array) -> bool:
        has_no_bound = self.family.canonical and self.family.link in ("logit", "log")
        if has_no_bound and np.abs(eta).max() < 100:  # far from overflow
            return True
        return super().is_possible(eta)

    def null_start(self) -> Array:
        head = self.matrix[:, : self.n_unpenalized]
        level = self.weights / self.weights.sum() @ self.y
        if self.family.support != "real":  # a fold may have no events
            top = 1 - 1e-6 if self.family.support == "proportion" else np.inf
            level = np.clip(level, 1e-6 * (level <= 0), top)
        # A far row spoils the mean offset. Where the link limits the predictor, an
        # extreme offset sets the bound.
        offset = self.offset
        others = np.quantile(offset, [0.5, 0, 1]) if np.ptp(offset) else offset[:0]
        wanted = self.family.start(level) - np.array(
            np.broadcast_arrays(offset, *others)
        )
        starts = linear.solve(head.T @ head, (wanted @ head).T).T
        deviances = self.deviance_at(starts @ head.T + offset)
        if (is_finite := np.isfinite(deviances)).any():
            return starts[np.where(is_finite, deviances, np.inf).argmin()]
        raise DataError(
            f"The {self.family.link} link gives impossible means for the model with "
            "no terms. Keep the intercept, or use another link, such as the log."
        )

    def rss_correction(self, coef: Array) -> float:
        """Estimate what Pearson's statistic misses, with few events a column."""
        y, weights, support = self.y, self.weights, self.family.support
        sides = [y > 0, y < 1] if support == "proportion" else [y != 0]
        events = self.nobs * min(np.average(side, weights=weights) for side in sides)
        if events >= PILOT.events_per_column * len(coef):
            return 0.0
        rows = y, self.predictor(coef), weights
        return max(self.family.misfit(*rows) - self.family.pearson(*rows), 0.0)

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        """Say whether a coefficient rests only on means at the edge of their range."""
        if self.family.support not in ("proportion", "nonnegative"):
            return False
        mu = self.family.mean(self.predictor(coef))
        gap = np.minimum(mu, 1 - mu) if self.family.support == "proportion" else mu
        inside = gap > edge * min(1.0, float(np.mean(self.y)))
        if self.bounds:  # which finite coefficients reach
            inside[self.bounds.rows] = True
        if inside.all():
            return False
        # Extreme rows are harmless if the others alone determine every coefficient.
        parts = self.matrix[inside], self.matrix
        within, whole = (len(linear.independent(x.T @ x)) for x in parts)
        return within < whole
