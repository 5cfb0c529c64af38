"""The bounds that a link such as the binomial's log puts on the linear predictor.

Most rows are kept off a bound by their own deviance. Those whose response lies on it
are not, so the maximum may be there too, and a step must be constrained.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.solvers.linear import ratio

MARGIN = 1e-8  # of the way from a bound to the typical predictor
_STIFFNESS = 1e3  # of a constraint, over the information of all the rows
_MOST_ROUNDS = 300

Solved = tuple[Array, Array, bool]  # coefficients, their predictor, and if verified


@dataclass(frozen=True)
class Bounds:
    """Rows, the predictor at each one's bound, and the way to a typical one."""

    rows: Array
    limit: Array
    inward: Array

    @classmethod
    def of(cls, family: Family, y: Array) -> "Bounds | None":
        edges = {"proportion": [0.0, 1.0], "nonnegative": [0.0]}.get(family.support)
        if family.canonical or not edges:
            return None
        top, limit = (1.0 if len(edges) > 1 else np.inf), np.full(len(y), np.nan)
        with np.errstate(all="ignore"):
            typical = family.start(0.5 if len(edges) > 1 else y.mean() or 1.0)
            for edge in edges:
                bound = family.start(edge)
                beyond = family.mean(np.array([bound + (bound - typical) / 100]))[0]
                if np.isfinite(bound) and not 0 <= beyond <= top:
                    limit[y == edge] = bound
        rows = np.flatnonzero(np.isfinite(limit))
        return cls(rows, limit[rows], typical - limit[rows]) if len(rows) else None

    def distance(self, eta: Array) -> Array:
        """Measure how far each row is from its bound, as a share of the way inward."""
        return (eta[..., self.rows] - self.limit) / self.inward

    def is_reached(self, eta: Array) -> bool:
        return bool(self.distance(eta).min() < 100 * MARGIN)

    def inside(self, eta: Array, distance: float = MARGIN) -> Array:
        """Move the rows that are nearer than this to their bound."""
        moved = eta.copy()
        moved[..., self.rows] += self.inward * (distance - self.distance(eta)).clip(0)
        return moved

    def step(
        self,
        solve: Callable[[Array, Array], Solved],
        eta: Array,
        score: Array,
        information: Array,
        multipliers: Array,
    ) -> Solved:
        """Take a Newton step within the bounds, by the method of multipliers.

        ``solve`` takes each row's score and information. The ``multipliers`` (Hestenes,
        1969) are updated in place, for the next step needs much the same.
        """
        stiffness = least = _STIFFNESS * information.sum() * self.inward**2
        active, before = multipliers > 0, self.distance(eta) - MARGIN
        for count in range(_MOST_ROUNDS):
            shifted, stiffened = score.copy(), information.copy()
            shifted[self.rows] += (
                active * (multipliers - stiffness * before) / self.inward
            )
            stiffened[self.rows] += active * stiffness / self.inward**2
            target, moved, verified = solve(shifted, stiffened)
            distance = self.distance(moved) - MARGIN
            fall = active * stiffness * distance
            # A multiplier stops at zero, and the others with it, or they would cycle.
            shares = np.where(fall > multipliers, ratio(multipliers, fall), 1.0)
            multipliers[:] = (multipliers - shares.min() * fall).clip(0)
            if shares.min() < 1:
                active[shares.argmin()], multipliers[shares.argmin()] = False, 0.0
            elif (inactive := np.where(active, 0.0, distance)).min() < -MARGIN / 2:
                active[inactive.argmin()] = True
            elif np.abs(distance * active).max() <= MARGIN / 2:
                return target, moved, verified
            elif count > 3:  # rows that nearly coincide share out their force slowly
                stiffness = np.minimum(10 * stiffness, _STIFFNESS * least)
        multipliers[:] = 0.0
        return target, moved, False
