"""Penalties that depend on coefficients only through the norm of each block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmodels._types import Array


class NormPenalty:
    def value(self, norms: Array) -> float:
        raise NotImplementedError

    def slope(self, norms: Array) -> Array:
        """Return each block's derivative; infinite where it may not enter."""
        raise NotImplementedError

    def curvature(self, norms: Array, active: Array) -> tuple[Array, Array] | None:
        """Return the active blocks' Hessian, and a nonnegative diagonal substitute."""
        return None

    def allowed(self, norms: Array) -> Array | None:
        """Return which blocks can stay in, when some have just left; None for all."""
        return None


@dataclass(frozen=True)
class Lasso(NormPenalty):
    """Σ t_j ‖β_j‖."""

    thresholds: Array

    def value(self, norms: Array) -> float:
        return float(self.thresholds @ norms)

    def slope(self, norms: Array) -> Array:
        return self.thresholds


@dataclass(frozen=True)
class Concave(NormPenalty):
    """The slope is t up to the norm ``flat * t``, then falls to 0 at ``reach * t``.

    MCP (Zhang, 2010) has no flat part; SCAD's (Fan and Li, 2001) is one threshold long.
    """

    thresholds: Array
    flat: float
    reach: float

    def value(self, norms: Array) -> float:
        held = np.minimum(norms, self.reach * self.thresholds)
        past = np.maximum(held - self.flat * self.thresholds, 0.0)
        return float(
            self.thresholds @ held - past @ past / (2 * (self.reach - self.flat))
        )

    def slope(self, norms: Array) -> Array:
        falling = (self.reach * self.thresholds - norms) / (self.reach - self.flat)
        return np.clip(falling, 0.0, self.thresholds)

    def curvature(self, norms: Array, active: Array) -> tuple[Array, Array]:
        norms, t = norms[active], self.thresholds[active]
        is_concave = (norms > self.flat * t) & (norms < self.reach * t)
        return np.diag(is_concave / (self.flat - self.reach)), np.zeros(len(active))


@dataclass(frozen=True)
class Hereditary(NormPenalty):
    """SHIM's Σ t_j ‖β_j‖ / d_j, where d_j is the product or sum of the parents' norms.

    Written in γ_j = β_j / d_j it is an ordinary weighted L1 penalty. ``parents`` has
    a row per block, padded with the number of blocks; with no parents d_j is 1.
    """

    thresholds: Array
    parents: Array
    weak: bool

    @cached_property
    def _roots(self) -> Array:
        return 1.0 * (self.parents[:, 0] == len(self.parents))

    def divisors(self, norms: Array) -> Array:
        padded = np.empty(len(norms) + 1)
        padded[:-1], padded[-1] = norms, not self.weak
        result = padded[self.parents[:, 0]]
        for column in self.parents.T[1:]:
            result = result + padded[column] if self.weak else result * padded[column]
        return result + self._roots if self.weak else result

    def value(self, norms: Array) -> float:
        active = norms > 0
        divisors = self.divisors(norms)[active]
        return (
            float(self.thresholds[active] @ (norms[active] / divisors))
            if divisors.all()
            else np.inf
        )

    def slope(self, norms: Array) -> Array:
        divisors = self.divisors(norms)
        hidden = divisors == 0
        divisors[hidden] = 1.0
        own = self.thresholds / divisors
        # A larger parent makes its children cheaper.
        costs = own * norms / divisors if self.weak else own * norms
        shares = costs.repeat(self.parents.shape[1])
        relief = np.bincount(self.parents.ravel(), shares, len(norms) + 1)[:-1]
        own -= relief if self.weak else relief / (norms + (norms == 0))
        own[hidden] = np.inf
        return own

    def curvature(self, norms: Array, active: Array) -> tuple[Array, Array]:
        size, norms_in = len(active), norms[active]
        divisors = self.divisors(norms)[active]
        place = np.full(len(norms) + 1, size)
        place[active] = np.arange(size)
        # rates[j, p] is the derivative of log d_j with respect to the norm of p.
        rates = np.zeros((size, size + 1))
        rates[np.arange(size)[:, None], place[self.parents[active]]] = 1.0
        rates = rates[:, :size] / (divisors[:, None] if self.weak else norms_in)
        own = self.thresholds[active] / divisors
        mixed = own[:, None] * rates
        between = (mixed.T * norms_in) @ rates
        diagonal = between.diagonal().copy()
        hessian = (
            (2 * between if self.weak else between + np.diag(diagonal))
            - mixed
            - mixed.T
        )
        return hessian, 2 * diagonal

    def allowed(self, norms: Array) -> Array:
        allowed = np.ones(len(norms), dtype=bool)
        while (orphans := allowed & (self.divisors(norms * allowed) == 0)).any():
            allowed &= ~orphans
            if not norms[orphans].any():
                break
        return allowed
