"""An estimate with standard errors, in a form that any contrast can use.

A matrix of covariances cannot serve. Where a and b are aliased their rows are NaN,
though a + b is well determined; and x'Vx loses its digits where the origin is far
from the data, while the length of x'R, with V = RR', keeps them.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import linalg

from hmodels._errors import check_level
from hmodels._types import Array
from hmodels.response.base import ResponseModel

_LOST = 1e-6  # a contrast with more than this share in the null space has no estimate
_SINGULAR = 1e-10  # the least ratio of two variances that a joint test can use

_NO_ESTIMATE = (
    "The refit has no finite estimate, as when the classes are separated, so there "
    "are no tests or intervals."
)
_ONLY_ERRORS = (
    "This older file holds neither the refit nor the rows, so there are no tests or "
    "intervals. Fit the model again."
)
_SATURATED = (
    "The selected model is saturated: no residual degrees of freedom are left, so "
    "there are no tests or intervals."
)
_SEPARATED = (
    "Some rows are predicted perfectly, as when classes are separated. What rests on "
    "their infinite coefficients has no estimate or no interval."
)
_ALIASED = (
    "NaN marks what the data cannot determine, because selected terms are aliased or "
    "a combination of levels never occurs."
)


@dataclass(frozen=True)
class Refit:
    """Contrasts are rows over ``columns`` of the design as fitted."""

    columns: Array
    coef: Array  # one solution; NaN if none is finite
    root: Array  # root @ root.T is a generalised inverse of the information
    null: Array  # orthonormal directions that the data leave free, in ``units``
    units: Array  # the length of each column
    scale: float  # the dispersion; NaN if no residual is left to estimate it
    df_resid: float  # of Student's t; infinite where the normal is used
    family: ResponseModel  # with the shape, if any, that belongs to this estimate
    kind: str = "unpenalized"  # or "undersmoothed", or "bands"
    meat: Array | None = None  # a robust covariance is root @ meat @ root.T
    penalty: Array | None = None  # on the columns of root
    bias: Array | None = None  # an estimate, whose square adds to the covariance
    separating: Array | None = None  # unit rows over null, of rows predicted perfectly

    @property
    def exists(self) -> bool:
        return bool(np.isfinite(self.coef).all())

    @property
    def dispersion(self) -> float:
        """The family's shape if it has one, and otherwise the scale."""
        return float(self.scale if self.family.shape is None else self.family.shape)

    def edf(self, axes: Array | None = None) -> float:
        """Return the effective degrees of freedom, along orthonormal rows over root."""
        axes = np.eye(self.root.shape[1]) if axes is None else axes
        lost = 0.0 if self.penalty is None else np.sum(axes @ self.penalty * axes)
        return float(len(axes) - lost)

    def estimable(self, contrasts: Array) -> Array:
        scaled = contrasts / self.units
        lost = np.linalg.norm(scaled @ self.null, axis=-1)
        return lost <= _LOST * np.linalg.norm(scaled, axis=-1)

    def estimable_part(self, contrasts: Array) -> Array:
        """Return combinations of the contrasts that span all that is estimable."""
        if self.estimable(contrasts).all():
            return contrasts
        scaled = linalg.orth((contrasts / self.units).T).T
        mixtures, lost, _ = np.linalg.svd(scaled @ self.null)
        return mixtures[:, np.sum(lost > _LOST) :].T @ scaled * self.units

    def null_directions(self, rows: Array) -> Array:
        """Return each row's part in the null space, scaled to unit length."""
        lost = rows / self.units @ self.null
        return lost / np.maximum(np.linalg.norm(lost, axis=1, keepdims=True), 1e-300)

    def is_separated(self, rows: Array) -> Array:
        """Return a mask of the rows that go to infinity along with a separated one."""
        if self.separating is None:
            return np.zeros(len(rows), bool)
        cosines = self.null_directions(rows) @ self.separating.T
        return np.abs(cosines).max(axis=1) > 1 - 1e-8

    def estimate(self, contrasts: Array) -> tuple[Array, Array]:
        """Return the values and standard errors; NaN where they are not estimable."""
        along, weighted, bias = self._factors(contrasts)
        variances = np.maximum(np.sum(weighted * along, axis=1), 0.0) + bias**2
        known = np.where(self.estimable(contrasts), 1.0, np.nan)
        return known * (contrasts @ self.coef), known * np.sqrt(variances)

    def covariance(self, contrasts: Array) -> Array:
        """Return the covariance, which means something only where it is estimable."""
        along, weighted, bias = self._factors(contrasts)
        return weighted @ along.T + np.outer(bias, bias)

    def _factors(self, contrasts: Array) -> tuple[Array, Array, Array]:
        along = contrasts @ self.root
        weighted = self.scale * along if self.meat is None else along @ self.meat
        bias = np.zeros(len(along)) if self.bias is None else contrasts @ self.bias
        return along, weighted, bias + 0 * self.scale

    def tests(
        self, values: Array, errors: Array, alpha: float, quantile: float | None = None
    ) -> dict[str, Array]:
        """Return the Wald test and interval of each estimate, as a table's columns."""
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = values / errors
        far = -np.abs(statistics)
        is_normal = np.isinf(self.df_resid)
        tail = (
            scipy.special.ndtr(far)
            if is_normal
            else scipy.special.stdtr(self.df_resid, far)
        )
        margin = errors * (quantile or self.quantile(alpha))
        return {
            "refit": values,
            "std_err": errors,
            "statistic": statistics,
            "pvalue": 2 * tail,
            "lower": values - margin,
            "upper": values + margin,
        }

    def quantile(self, alpha: float) -> float:
        """Return the half-width of an interval, in standard errors."""
        level = 1 - check_level(alpha) / 2
        if np.isinf(self.df_resid):
            return float(scipy.special.ndtri(level))
        return float(scipy.special.stdtrit(self.df_resid, level))

    def chi_squared(self, contrasts: Array, values: Array) -> tuple[float, float]:
        """Return the Wald statistic of independent constraints, and its df.

        Under a penalty, the statistic's mean is the constraints' edf, so that is the
        df. The statistic is NaN if there are no errors, or they are singular.
        """
        estimates, errors = self.estimate(contrasts)
        df: float = len(contrasts)
        if not (0 < df <= self.root.shape[1] and np.isfinite(estimates + errors).all()):
            return np.nan, df
        # Contrasts that are orthonormal in the information keep their digits.
        frame, triangle = np.linalg.qr((contrasts @ self.root).T)
        if not triangle.diagonal().all():  # as for a constant term, kept as a parent
            return np.nan, df
        gaps = np.linalg.solve(triangle.T, estimates - values)
        covariance = self.covariance(np.linalg.solve(triangle.T, contrasts))
        variances, axes = np.linalg.eigh(covariance)
        df = df if self.penalty is None else max(self.edf(frame.T), 1.0)
        if variances[0] <= _SINGULAR * variances[-1]:
            return np.nan, df
        return float(np.sum((gaps @ axes) ** 2 / variances)), df

    def notes(self, contrasts: Array) -> list[str]:
        """Say why some of these contrasts have no interval, if that is so."""
        if not self.exists:
            return [_ONLY_ERRORS if self.root.size else _NO_ESTIMATE]
        usable = contrasts[np.isfinite(contrasts).all(axis=1)]
        found = [_SATURATED] if np.isnan(self.scale) else []
        return found + [self.why_not_estimable] * (not self.estimable(usable).all())

    @property
    def why_not_estimable(self) -> str:
        return _ALIASED if self.separating is None else _SEPARATED


def no_estimate(columns: Array, family: ResponseModel) -> Refit:
    """Return the refit of terms whose likelihood has no finite maximum."""
    ones, none = np.ones(len(columns)), np.zeros((len(columns), 0))
    return Refit(columns, np.nan * ones, none, none, ones, np.nan, np.inf, family)
