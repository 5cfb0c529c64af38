"""Priors on the log variances of coefficients, for the optimiser in evidence.py."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from hmodels._settings import SPLINES
from hmodels._types import Array
from hmodels.solvers.linear import submatrix

_LONGEST_STEP = 4.5  # in any log variance
_RANGE = 18.0  # of a log smoothing parameter, beyond where its penalty has an effect


@dataclass(frozen=True)
class Prior:
    """``log v = offset + loadings @ h``, where each h is standard normal.

    Without ``directions`` the variances are those of the candidates' coefficients.
    With them, the coefficients are ``directions`` times those that have them.
    """

    offset: Array
    loadings: sparse.csr_array | Array
    directions: sparse.csr_array | None = None
    n_diffuse: int = 0  # columns whose variance is in effect infinite
    precision: ClassVar[float] = 1.0  # of each h
    # The squared length, in standard errors, of a last step in h and the coefficients.
    tolerance: float = 1e-10

    def to_candidates(self, beta: Array) -> Array:
        return beta if self.directions is None else self.directions @ beta

    @cached_property
    def across(self) -> sparse.csr_array | Array:
        """The transpose of the loadings."""
        transpose = self.loadings.T
        return sparse.csr_array(transpose) if sparse.issparse(transpose) else transpose

    def root(self, h: Array) -> Array:
        """Return the prior standard deviations, over σ."""
        return np.exp((self.offset + self.loadings @ h) / 2)

    def clip(self, h: Array) -> Array:
        """Return the nearest h that the prior allows."""
        return h

    def definite(self, hessian: Array) -> Array:
        """Make a Hessian in h curve upward nearly as much as the prior alone does."""
        values, vectors = np.linalg.eigh(hessian)
        return vectors * np.abs(values).clip(0.1) @ vectors.T

    def step(self, h: Array, gradient: Array, hessian: Array) -> Array:
        """Return a Newton step in h, shortened to where it can be trusted."""
        step = -np.linalg.solve(hessian, gradient)
        return step / max(np.abs(self.loadings @ step).max() / _LONGEST_STEP, 1)


@dataclass(frozen=True)
class FlatPrior(Prior):
    """Each h is uniform within ``limits``, so that its mode is the REML estimate.

    A smoothing parameter is the inverse of a variance (Wood, 2011).
    """

    limits: tuple[Array, Array] = field(kw_only=True)
    precision: ClassVar[float] = 0.0
    tolerance: float = 1e-7

    @classmethod
    def of_smooths(
        cls,
        penalty: Array,
        owner: Array,
        fixed: Array,
        *,
        information: float,
        total_weight: float | None,
        nobs: int,
    ) -> "FlatPrior":
        """Penalise column i by ``penalty[i]`` times the parameter ``owner[i]``.

        ``fixed`` has each parameter's value, or NaN where it is to be estimated.
        ``information`` is the largest of any column. ``total_weight`` is that of the
        rows if the dispersion is known, and otherwise None.
        """
        is_estimated = (penalty > 0) & np.isnan(fixed[owner])
        member = (owner == np.unique(owner[is_estimated])[:, None]) & is_estimated
        least = np.array([penalty[row].min() for row in member])
        most = np.array([penalty[row].max() for row in member])
        # h is -log s, less 1 at the s that halves a term's least penalised column.
        highest = np.log(most / least) + _RANGE
        if total_weight is not None:
            # Separated classes would drive s to zero.
            variance = SPLINES.max_prior_sd**2
            highest[:] = max(np.log(variance * total_weight * information), 0.0)
        elif len(penalty) >= nobs:
            highest[:] = 12.0  # short of interpolation
        # The small constant keeps aliased straight lines apart.
        given = np.nan_to_num(fixed[owner]) * penalty + 1e-10 * information
        initial = (information / np.e / least) @ member * penalty
        return cls(
            -np.log(np.where(is_estimated, initial, given.clip(0, 1e100))),
            1.0 * member.T,
            n_diffuse=int(np.sum(penalty == 0)),
            limits=(np.full(len(member), -_RANGE - 1), highest - 1),
        )

    def clip(self, h: Array) -> Array:
        return h.clip(*self.limits)

    def definite(self, hessian: Array) -> Array:
        return hessian  # ``step`` does it, for the h that are not at a limit

    def step(self, h: Array, gradient: Array, hessian: Array) -> Array:
        is_held = np.where(gradient > 0, h <= self.limits[0], h >= self.limits[1])
        moving = np.flatnonzero(~is_held & (np.abs(gradient) > 5e-8))
        step = np.zeros(len(h))
        # As a variance tends to zero the gradient does, but the step does not.
        if np.abs(gradient[moving]).max(initial=0.0) >= 5e-5:
            values, vectors = np.linalg.eigh(submatrix(hessian, moving))
            along = gradient[moving] @ vectors / np.abs(values).clip(5e-8)
            step[moving] = -vectors @ along.clip(-3, 3)
        return step
