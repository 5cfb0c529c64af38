"""How a fit's estimates vary from sample to sample, for any function of them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy

from hmodels._errors import ArgumentError, HmodelsError, check_flag
from hmodels._types import Array
from hmodels.design.multiplying import multiplier
from hmodels.families.family import Family
from hmodels.fitted.record import Fit, derived
from hmodels.inference import wald
from hmodels.inference.factored import Factored
from hmodels.inference.wald import Covariance, has_curves

_MOST_ESCAPES = 100
_SINGULAR = 1e-10

NO_ESTIMATE = (
    "The refit has no finite estimate, as when the classes are separated, so there "
    "are no tests or intervals."
)
SATURATED = (
    "The selected model is saturated: no residual degrees of freedom are left, so "
    "there are no tests or intervals."
)
BANDS = (
    "Intervals are the Bayesian bands around the smooth fit as reported, so refit is "
    "blank."
)
NO_CURVES = " These curves have no refit, and the bands may be too narrow."
UNPENALIZED = "Tests and intervals belong to refit, the unpenalised fit."
UNDERSMOOTHED = (
    "Tests and intervals belong to refit, whose curves are corrected for smoothing."
)
SEPARATED = (
    "Some rows are predicted perfectly, as when classes are separated. What rests on "
    "their infinite coefficients has no estimate or no interval."
)
ALIASED = (
    "NaN marks what the data cannot determine, because selected terms are aliased or "
    "a combination of levels never occurs."
)


@dataclass(frozen=True)
class Sampling:
    """Contrasts are rows over ``columns`` of the design as fitted."""

    wald: Covariance
    factored: Factored
    family: Family  # with the shape, if any, that belongs to this estimate
    escapes: Array | None = None  # see ``_escapes``
    bands: str = ""  # for Bayesian bands, a note that says so

    @property
    def columns(self) -> Array:
        return self.wald.columns

    @property
    def whose(self) -> str:
        """A note that names the fit behind the intervals."""
        is_penalized = self.factored.penalty is not None
        return self.bands or (UNDERSMOOTHED if is_penalized else UNPENALIZED)

    @property
    def exists(self) -> bool:
        return bool(np.isfinite(self.factored.coef).all())

    @property
    def rank(self) -> float:
        """The refit's effective degrees of freedom."""
        return self.factored.edf(np.eye(self.factored.root.shape[1]))

    def values(self, contrasts: Array) -> Array:
        known = self.factored.estimable(contrasts)
        return np.where(known, contrasts @ self.factored.coef, np.nan)

    def errors(self, contrasts: Array) -> Array:
        variances = self.factored.variances(contrasts, self.wald.scale)
        known = self.factored.estimable(contrasts) & self.exists
        return np.where(known, np.sqrt(variances), np.nan)

    def covariance(self, contrasts: Array) -> Array:
        matrix = self.factored.covariance(contrasts, self.wald.scale)
        return matrix if self.exists else matrix + np.nan

    def chi_squared(self, contrasts: Array, values: Array) -> tuple[float, float]:
        """Return the Wald statistic of independent constraints, and its df.

        Under a penalty, the statistic's mean is the constraints' edf, so that is the
        df. The statistic is NaN if there are no errors, or they are singular.
        """
        if not (len(contrasts) and np.isfinite(self.errors(contrasts)).all()):
            return np.nan, len(contrasts)
        # Contrasts that are orthonormal in the information keep their digits.
        frame, triangle = np.linalg.qr((contrasts @ self.factored.root).T)
        gaps = np.linalg.solve(triangle.T, self.values(contrasts) - values)
        covariance = self.covariance(np.linalg.solve(triangle.T, contrasts))
        variances, axes = np.linalg.eigh(covariance)
        df = len(contrasts)
        if self.factored.penalty is not None:
            df = max(self.factored.edf(frame.T), 1)
        if variances[0] <= _SINGULAR * variances[-1]:
            return np.nan, df
        return float(np.sum((gaps @ axes) ** 2 / variances)), df

    def notes(self, contrasts: Array) -> list[str]:
        """Why some of these have no interval, if that is so."""
        if not self.exists:
            return [NO_ESTIMATE]
        usable = contrasts[np.isfinite(contrasts).all(axis=1)]
        found = [SATURATED] if np.isnan(self.wald.scale) else []
        return found + [self.gap] * (not self.factored.estimable(usable).all())

    @property
    def gap(self) -> str:
        """Why some contrasts have no estimate."""
        return ALIASED if self.escapes is None else SEPARATED

    def escaping(self, rows: Array) -> Array:
        """Which rows of the design go to infinity along with a separated one."""
        if self.escapes is None:
            return np.zeros(len(rows), bool)
        cosines = _directions(self.factored, rows) @ self.escapes.T
        return np.abs(cosines).max(axis=1) > 1 - 1e-8


def of_refit(fit: Fit) -> Sampling:
    """That of the refit, to which tests of coefficients belong."""
    return of_unpenalized(fit) if fit.tests_unpenalized else of_predictions(fit, None)


def of_unpenalized(fit: Fit) -> Sampling:
    """That of the fit without a penalty, which ``refit()`` returns."""
    found = _sampling(fit, wald.unpenalized(_up_to_date(fit)))
    return replace(found, escapes=_escapes(fit))


@derived("escapes")
def _escapes(fit: Fit) -> Array | None:
    """The directions, in the null space, of the rows that are predicted perfectly."""
    covariance = wald.refitted(fit)
    factored, columns, design = covariance.factored, covariance.columns, fit.design
    if fit.family.support not in ("proportion", "nonnegative"):
        return None
    if fit.observations is None or factored is None or not factored.null.size:
        return None
    values = design.evaluate(fit.data.table, columns)
    matrix = design.matrix(values, np.arange(len(fit.data)), columns)
    directions = _directions(factored, matrix[~factored.estimable(matrix)])
    first = np.unique(directions.round(6) + 0.0, axis=0, return_index=True)[1]
    return directions[first[:_MOST_ESCAPES]] if len(first) else None


def _directions(factored: Factored, rows: Array) -> Array:
    lost = rows / factored.units @ factored.null
    return lost / np.maximum(np.linalg.norm(lost, axis=1, keepdims=True), 1e-300)


def of_bands(fit: Fit) -> Sampling:
    """For a smooth fit, the Bayesian distribution around the fit as reported."""
    return replace(_sampling(fit, wald.bands(_up_to_date(fit))), bands=BANDS)


def of_predictions(fit: Fit, bayesian: bool | None) -> Sampling:
    """That of the refit or, on request, the bands."""
    if bayesian is None or not check_flag("bayesian", bayesian):
        if not has_curves(fit):
            return of_unpenalized(fit)
        if covariance := wald.undersmoothed(fit):
            return _sampling(fit, covariance)
        return replace(of_bands(fit), bands=BANDS + NO_CURVES)
    if not fit.is_smooth:
        raise ArgumentError(
            "bayesian=True is for auto_garrote and spline_garrote. Leave it out."
        )
    return of_bands(fit)


def _up_to_date(fit: Fit) -> Fit:
    """An older file holds the covariance only as a matrix, which rows can mend."""
    for name in ("unpenalized", "bands") if fit.observations is not None else ():
        saved = fit.known.get(name)
        if isinstance(saved, Covariance) and _is_old(saved):
            del fit.known[name]
    return fit


def _is_old(covariance: Covariance) -> bool:
    has_none = covariance.coef is not None and np.isnan(covariance.coef).any()
    return covariance.factored is None and not has_none


def _sampling(fit: Fit, covariance: Covariance) -> Sampling:
    if _is_old(covariance):
        raise HmodelsError(
            "This older file holds neither the rows nor the refit. Fit the model again."
        )
    size, shape = len(covariance.columns), covariance.shape
    empty = np.zeros((size, 0))
    absent = Factored(np.full(size, np.nan), empty, empty, np.ones(size))
    family = fit.family if shape is None else fit.family.with_shape(shape)
    return Sampling(covariance, covariance.factored or absent, family)


def term_pvalue(fit: Fit, term: int) -> float:
    """Return the P-value that ``wald_test_terms`` gives a selected term."""
    if _is_old(wald.refitted(_up_to_date(fit))):
        return np.nan
    model = of_refit(fit)
    own = to_reported(fit, model.columns)[fit.design.term_of[model.columns] == term]
    own = model.factored.estimable_part(own)
    statistic, df = model.chi_squared(own, np.zeros(len(own)))
    if np.isinf(model.wald.df):
        return float(scipy.special.chdtrc(df, statistic))
    return float(scipy.special.fdtrc(df, model.wald.df, statistic / max(df, 1)))


def to_reported(fit: Fit, columns: Array) -> Array:
    """The matrix from the fitted design's coefficients to ``params``."""
    if not fit.estimate.method.multiplies_out:
        return np.eye(len(columns))
    return multiplier(fit.design, columns)[columns].toarray()


def robust_kind(fit: Fit) -> tuple[str, int]:
    """The covariance's type, and its number of clusters or 0."""
    return cast(tuple[str, int], fit.known.get("robust", ("nonrobust", 0)))


def with_covariances(
    fit: Fit, found: dict[str, Covariance | None], kind: str, clusters: Array | None
) -> Fit:
    """The same fit, for which everything that reads a covariance reads these."""
    size = 0 if clusters is None else int(clusters.max()) + 1
    known = fit.known | found | {"robust": (kind, size)}
    known["clusters"] = None if fit.observations is None else clusters
    other = replace(fit, known=known)
    vars(other).update({k: v for k, v in vars(fit).items() if k not in vars(other)})
    return other
