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
from hmodels.solvers.linear import independent

_LOST = 1e-6  # a contrast with more than this share in the null space has no estimate
_NO_DF = 1e-3  # fewer degrees of freedom are rounding error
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
_SPANNED = "The terms span the groups, so what is compared between groups has no test."
_SEPARATED = (
    "Some rows are predicted perfectly, as when classes are separated. What rests on "
    "their infinite coefficients has no estimate or no interval."
)
_ONLY_PENALTY = (
    "Some rows are predicted perfectly, as when classes are separated, and only a "
    "penalty keeps the estimates finite. Tests and intervals of the terms that do this "
    "cannot be trusted: a decisive term may have a large P-value."
)
_ALIASED = (
    "NaN marks what the data cannot determine, because selected terms are aliased or "
    "a combination of levels never occurs."
)


@dataclass(frozen=True)
class Variances:
    """What a refit knows of its random terms."""

    theta: Array
    # For least squares: how root' V root moves with each standard error of θ.
    sensitivities: Array | None
    is_spanned: Array  # by variance: do the terms leave nothing to estimate it from?
    loglike: float  # restricted, for least squares; NaN under a penalty
    converged: bool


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
    # Unit rows over null, of rows predicted perfectly; empty if a penalty holds them.
    separating: Array | None = None
    variances: Variances | None = None

    @property
    def exists(self) -> bool:
        return bool(np.isfinite(self.coef).all())

    @property
    def has_infinite_part(self) -> bool:
        return self.separating is not None and self.penalty is None

    @property
    def cautions(self) -> list[str]:
        """Say why the tests that there are cannot be trusted, if that is so."""
        is_held = self.separating is not None and self.penalty is not None
        return [_ONLY_PENALTY] * is_held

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
        if self.separating is None or not len(self.separating):
            return np.zeros(len(rows), bool)
        cosines = self.null_directions(rows) @ self.separating.T
        return np.abs(cosines).max(axis=1) > 1 - 1e-8

    def estimate(self, contrasts: Array) -> tuple[Array, Array]:
        """Return the values and standard errors; NaN where they are not estimable."""
        along, weighted, bias = self._factors(contrasts)
        variances = np.maximum(np.sum(weighted * along, axis=1), 0.0) + bias**2
        known = np.where(self.estimable(contrasts), 1.0, np.nan)
        errors = known * np.sqrt(variances)
        if self.variances and self.variances.is_spanned.any():
            errors[np.isnan(self.df(contrasts))] = np.nan
        return known * (contrasts @ self.coef), errors

    @property
    def has_own_df(self) -> bool:
        """Whether each contrast has degrees of freedom of its own."""
        found = self.variances
        return (
            found is not None and found.sensitivities is not None and self.meat is None
        )

    def df(self, contrasts: Array) -> Array:
        """Return each contrast's df: with random terms, Satterthwaite's (1946)."""
        df = np.full(len(contrasts), self.df_resid)
        if not (self.variances and self.has_own_df):
            return df
        along = contrasts @ self.root
        changes = np.sum(along @ self.variances.sensitivities * along, axis=2)
        changes /= np.maximum(np.sum(along**2, axis=1), 1e-300)
        df = 1 / (1 / df + np.sum(changes**2, axis=0) / 2)
        return np.where(df > _NO_DF, df, np.nan)

    def df_denom(self, contrasts: Array) -> float:
        """Return that of the F test of several contrasts (Fai and Cornelius 1996)."""
        if not (self.has_own_df and len(contrasts)):
            return self.df_resid
        each = self.df(np.linalg.eigh(self.covariance(contrasts))[1].T @ contrasts)
        if not np.ptp(each) > 1e-4 * each.max():
            return float(each.mean())
        if each.min() <= 2:
            return 2.0
        mean = np.mean(each / (each - 2))
        return float(2 * mean / (mean - 1))

    def covariance(self, contrasts: Array) -> Array:
        """Return the covariance, which means something only where it is estimable."""
        along, weighted, bias = self._factors(contrasts)
        return weighted @ along.T + np.outer(bias, bias)

    def _factors(self, contrasts: Array) -> tuple[Array, Array, Array]:
        along = contrasts @ self.root
        weighted = self.scale * along if self.meat is None else along @ self.meat
        bias = np.zeros(len(along)) if self.bias is None else contrasts @ self.bias
        return along, weighted, bias + 0 * self.scale

    def tests(self, contrasts: Array, alpha: float) -> dict[str, Array]:
        """Return the Wald test and interval of each contrast, as a table's columns."""
        return self.tests_of(*self.estimate(contrasts), self.df(contrasts), alpha)

    def tests_of(
        self,
        values: Array,
        errors: Array,
        df: Array,
        alpha: float,
        quantile: Array | None = None,
    ) -> dict[str, Array]:
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = values / errors
        far = -np.abs(statistics)
        is_normal = np.isinf(self.df_resid)
        tail = scipy.special.ndtr(far) if is_normal else scipy.special.stdtr(df, far)
        margin = errors * (self.quantile(alpha, df) if quantile is None else quantile)
        return {
            "refit": values,
            "std_err": errors,
            "statistic": statistics,
            "pvalue": 2 * tail,
            "lower": values - margin,
            "upper": values + margin,
        }

    def margins(self, contrasts: Array, alpha: float) -> Array:
        """Return the half-width of each contrast's interval."""
        return self.estimate(contrasts)[1] * self.quantile(alpha, self.df(contrasts))

    def quantile(self, alpha: float, df: Array) -> Array:
        """Return the half-width of intervals with these df, in standard errors."""
        level = 1 - check_level(alpha) / 2
        if np.isinf(self.df_resid):
            return np.full(len(df), scipy.special.ndtri(level))
        distinct, places = np.unique(df, return_inverse=True)
        return np.asarray(scipy.special.stdtrit(distinct, level))[places]

    def chi_squared(self, contrasts: Array, values: Array) -> tuple[float, float]:
        """Return the Wald statistic of independent constraints, and its df.

        Under a penalty, the statistic's mean is the constraints' edf, so that is the
        df. The statistic is NaN if there are no errors, or they are singular.
        """
        if self.penalty is not None and len(contrasts) > 1:
            # A curve at a level of few rows has more columns than directions.
            along = contrasts @ self.root
            own = independent(along @ along.T)
            contrasts, values = contrasts[own], values[own]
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
        """Say why some of these contrasts have no sound interval, if that is so."""
        if not self.exists:
            return [_ONLY_ERRORS if self.root.size else _NO_ESTIMATE]
        usable = contrasts[np.isfinite(contrasts).all(axis=1)]
        found = self.cautions + [_SATURATED] * bool(np.isnan(self.scale))
        found += [_SPANNED] * bool(self.has_own_df and np.isnan(self.df(usable)).any())
        return found + [self.why_not_estimable] * (not self.estimable(usable).all())

    @property
    def why_not_estimable(self) -> str:
        return _SEPARATED if self.has_infinite_part else _ALIASED


def no_estimate(columns: Array, family: ResponseModel) -> Refit:
    """Return the refit of terms whose likelihood has no finite maximum."""
    ones, none = np.ones(len(columns)), np.zeros((len(columns), 0))
    return Refit(columns, np.nan * ones, none, none, ones, np.nan, np.inf, family)
