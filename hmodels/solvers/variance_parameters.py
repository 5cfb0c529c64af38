"""Estimate θ, the variance parameters of a mixed model.

For least squares θ minimises the restricted likelihood (REML; Patterson and Thompson
1971), with the coefficients and σ profiled out. A penalty on the coefficients is taken
as their prior, so that the same criterion is the marginal likelihood of a ridge fit.
For any other loss, θ minimises Laplace's approximation at the current coefficients,
less what the working model says that refitting them would gain. Alternating the two
leads to the joint minimum.

θ has few entries, so derivatives are differences. They are taken in asinh(θ / unit),
which is linear near a variance of zero and logarithmic far from it.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import linalg, sparse

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.evidence import Posterior
from hmodels.solvers.hyperprior import Prior
from hmodels.solvers.laplace import Laplace, Mode
from hmodels.solvers.random_design import Effects, LevelSums, RandomDesign

_STEP = 1e-3  # of the differences
_LARGEST = 11.0  # groups that vary 10^9 times as much as the means of their errors
MOST_ON_LINK = 10.0  # a standard deviation on a link's scale, as when groups separate
_FLAT = 1e-5  # the least curvature that the differences can tell from none
_SLIGHT_EDF = 0.05  # of all the columns that a ridge fit can do without
_MOST_STEPS = 100
_MOST_ROUNDS = 40
ROUGH = 0.01  # a last change in θ that is too small to matter to a selection


class Criterion:
    """Minus twice the log-likelihood of θ, up to a constant.

    ``sums`` end with the response, and include any penalty. For least squares ``df``
    is that of σ. Otherwise ``laplace`` maps θ to the deviance at the coefficients that
    the sums were made at, and ``restricted`` says whether those are integrated out.
    """

    def __init__(
        self,
        sums: LevelSums,
        theta: Array,
        df: float = np.inf,
        laplace: Callable[[Array], float] | None = None,
        restricted: bool = True,
    ) -> None:
        self._sums, self._df, self._laplace = sums, max(df, 1), laplace
        self._restricted, self.units = restricted, sums.design.units(sums.weights)
        self._largest = np.arcsinh(MOST_ON_LINK / self.units) if laplace else _LARGEST
        self.start = np.arcsinh(theta / self.units)
        # On orthonormal columns and the residual, rounding does not vary with θ.
        cross = self._whitened(self.start)[0]
        live = linear.independent(cross[:-1, :-1])
        upper = np.linalg.cholesky(linear.submatrix(cross, live)).T
        change = np.zeros((len(cross), len(live) + 1))
        change[live, :-1] = root = np.linalg.inv(upper)
        change[live, -1], change[-1, -1] = -root @ (cross[-1, live] @ root), 1.0
        self._sums, self._floor = sums.transformed(change), 1e-14 * sums.cross[-1, -1]

    @classmethod
    def of_likelihood(
        cls, sums: LevelSums, loss: Laplace, coef: Array, restricted: bool
    ) -> "Criterion":
        fixed = loss.predictor(coef)

        def laplace(theta: Array) -> float:
            # A weak prior keeps a ridge fit and θ from growing together without limit.
            prior = restricted * np.sum((2 * theta / MOST_ON_LINK) ** 2)
            return float(loss.with_theta(theta).mode(fixed).deviance + prior)

        return cls(sums, loss.effects.theta, laplace=laplace, restricted=restricted)

    def theta(self, x: Array) -> Array:
        return self.units * np.sinh(x)

    def _whitened(self, x: Array) -> tuple[Array, float]:
        effects = Effects(self._sums.design, self.theta(x))
        factor = effects.factor(self._sums.weights)
        return self._sums.whitened(effects, factor), factor.log_determinant

    def __call__(self, x: Array) -> float:
        try:
            return self._value(x)
        except np.linalg.LinAlgError:  # so large a θ that rounding loses M's identity
            return np.inf

    def _value(self, x: Array) -> float:
        cross, log_determinant = self._whitened(x)
        lower, failed = linalg.lapack.dpotrf(cross[:-1, :-1], lower=True)
        if failed:
            return np.inf
        gain = cross[-1, :-1] @ linear.solve(cross[:-1, :-1], cross[-1, :-1])
        integrated = 2 * np.log(lower.diagonal()).sum() * self._restricted
        if self._laplace:
            return float(self._laplace(self.theta(x)) - gain + integrated)
        residual = max(cross[-1, -1] - gain, 0.0) + self._floor + 1e-300
        return float(self._df * np.log(residual) + log_determinant + integrated)

    def minimise(self, tolerance: float) -> tuple[Array, bool]:
        """Return the best θ, and whether Newton's method converged."""
        x, value = self.start, self(self.start)
        for _ in range(_MOST_STEPS):
            gradient, hessian = derivatives(self, x, value)
            if not np.isfinite(hessian).all():
                return self.theta(x), False
            is_free = (np.abs(x) < self._largest) | (gradient * x > 0)
            gradient, hessian = gradient * is_free, hessian * np.outer(is_free, is_free)
            curvatures, axes = np.linalg.eigh(hessian)
            along = -(gradient @ axes) / np.abs(curvatures).clip(1e-3)
            # The criterion is even, so a variance of zero has no slope to leave by.
            along = np.where(curvatures < -1e-3, np.copysign(0.5, along), along)
            step = axes @ along / max(np.abs(along).max(), 1)
            if np.abs(step).max() ** 2 < tolerance / 10:  # which squares the error
                x, step = (x + step).clip(-self._largest, self._largest), 0 * step
            while np.abs(step).max() > tolerance:
                if (
                    reached := self(
                        moved := (x + step).clip(-self._largest, self._largest)
                    )
                ) < value:
                    break
                step /= 2
            else:
                is_zero = self._sums.design.is_diagonal & (np.abs(x) < _STEP)
                return self.theta(x * ~is_zero), bool(np.abs(x).max() < _LARGEST)
            x, value = moved, reached
        return self.theta(x), False

    def sensitivities(self) -> Array:
        """Return the changes in the coefficients' covariance that errors in θ cause.

        They are on columns where that covariance is I, for one standard error along
        each principal axis of θ: Satterthwaite's (1946) method, as in lmerTest
        (Kuznetsova et al. 2017).
        """

        def covariance(x: Array) -> Array:
            cross = self._whitened(x)[0]
            inverse = np.linalg.inv(cross[:-1, :-1])
            residual = cross[-1, -1] - cross[-1, :-1] @ inverse @ cross[-1, :-1]
            return (max(residual, 0.0) + self._floor + 1e-300) * inverse

        x, centre = self.start, covariance(self.start).diagonal().max(initial=1e-300)
        curvatures, axes = np.linalg.eigh(derivatives(self, x, self(x))[1])
        errors = np.sqrt(2 / np.where(curvatures > _FLAT, curvatures, _FLAT**2))
        changes = np.array(
            [covariance(x + s) - covariance(x - s) for s in _STEP * axes.T]
        )
        changes /= 2 * _STEP * centre
        is_felt = np.abs(changes).max(axis=(1, 2), initial=0.0) > np.sqrt(_FLAT)
        return changes * (errors * (is_felt | (curvatures > _FLAT)))[:, None, None]


def first_theta(design: RandomDesign, weights: Array) -> Array:
    """Return a θ to start from: independent effects that outweigh their errors."""
    return design.units(weights) * design.is_diagonal * np.sinh(2.0)


def alternate(
    criterion_at: Callable[[Array], Criterion], theta: Array, tolerance: float
) -> tuple[Array, bool]:
    """Minimise criteria until θ settles; each is made from the fit at the last θ."""
    for _ in range(_MOST_ROUNDS // (4 if tolerance >= ROUGH else 1)):
        criterion = criterion_at(theta)
        theta, converged = criterion.minimise(tolerance / 10)
        change = np.arcsinh(theta / criterion.units) - criterion.start
        if np.abs(change).max() <= tolerance:
            return theta, converged
    return theta, False


def ridge_directions(prior: Prior, fit: Posterior) -> sparse.csr_array:
    """Return the candidates' directions of prior variance 1, if they count in a fit."""
    order = np.argsort(fit.edf)
    live = np.sort(order[np.cumsum(fit.edf[order]) > _SLIGHT_EDF])
    entries = fit.root[live], (live, np.arange(len(live)))
    scaled = sparse.csr_array(entries, (len(fit.root), len(live)))
    return scaled if prior.directions is None else prior.directions @ scaled


def observed_root(loss: Laplace, coef: Array, columns: Array, root: Array) -> Array:
    """Return a root of the covariance by the Hessian in the coefficients and θ.

    It is on ``columns`` times ``root``, where the working model's covariance is I.
    These are the standard errors that glmer gives by default.
    """
    matrix, fixed = loss.matrix[:, columns] @ root, loss.predictor(coef)
    mode = loss.mode(fixed)
    units = loss.effects.design.units(mode.information)
    x, step = np.arcsinh(loss.effects.theta / units), _STEP / 10

    def moved(x: Array) -> Mode:
        return loss.with_theta(units * np.sinh(x)).mode(fixed)

    across = [moved(x - s).score - moved(x + s).score for s in _STEP * np.eye(len(x))]
    mixed = np.array(across) @ matrix / (2 * _STEP)
    own = derivatives(lambda x: moved(x).deviance, x, mode.deviance)[1] / 2
    changes = [
        (mode.score - loss.mode(fixed + step * c).score) @ matrix for c in matrix.T
    ]
    hessian = np.reshape(changes, (matrix.shape[1],) * 2) / step
    hessian -= mixed.T @ linalg.pinvh(own, _FLAT, 0.0) @ mixed
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    # Where it is not definite, as on the way to infinity, the working model stands in.
    return axes / np.sqrt(np.where(values > 1e-3, values, 1.0))


def derivatives(
    function: Callable[[Array], float], x: Array, value: float
) -> tuple[Array, Array]:
    """Return the gradient and the Hessian, by central differences."""
    steps = _STEP * np.eye(len(x))
    above, below = (
        np.array([function(x + s) for s in side]) for side in (steps, -steps)
    )
    hessian = np.diag(bends := above + below - 2 * value)
    for i, j in combinations(range(len(x)), 2):
        both = function(x + steps[i] + steps[j]) + function(x - steps[i] - steps[j])
        hessian[i, j] = hessian[j, i] = (both - 2 * value - bends[i] - bends[j]) / 2
    return (above - below) / (2 * _STEP), hessian / _STEP**2
