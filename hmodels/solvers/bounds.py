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

    def room(self, eta: Array) -> Array:
        """Measure how far each row is from its bound, as a share of the way inward."""
        return (eta[..., self.rows] - self.limit) / self.inward

    def is_reached(self, eta: Array) -> bool:
        return bool(self.room(eta).min() < 100 * MARGIN)

    def inside(self, eta: Array, room: float = MARGIN) -> Array:
        """Move the rows that have less than this room."""
        moved = eta.copy()
        moved[..., self.rows] += self.inward * (room - self.room(eta)).clip(0)
        return moved

    def step(
        self,
        solve: Callable[[Array, Array], Solved],
        eta: Array,
        score: Array,
        information: Array,
        forces: Array,
    ) -> Solved:
        """Take a Newton step within the bounds, by the method of multipliers.

        ``solve`` takes each row's score and information. ``forces``, the multipliers
        of Hestenes (1969), are updated in place, for the next step needs much the same.
        """
        stiffness = least = _STIFFNESS * information.sum() * self.inward**2
        held, before = forces > 0, self.room(eta) - MARGIN
        for count in range(_MOST_ROUNDS):
            pushed, stiffened = score.copy(), information.copy()
            pushed[self.rows] += held * (forces - stiffness * before) / self.inward
            stiffened[self.rows] += held * stiffness / self.inward**2
            target, moved, verified = solve(pushed, stiffened)
            room = self.room(moved) - MARGIN
            fall = held * stiffness * room
            # A multiplier stops at zero, and the others with it, or they would cycle.
            shares = np.where(fall > forces, ratio(forces, fall), 1.0)
            forces[:] = (forces - shares.min() * fall).clip(0)
            if shares.min() < 1:
                held[shares.argmin()], forces[shares.argmin()] = False, 0.0
            elif (loose := np.where(held, 0.0, room)).min() < -MARGIN / 2:
                held[loose.argmin()] = True
            elif np.abs(room * held).max() <= MARGIN / 2:
                return target, moved, verified
            elif count > 3:  # rows that nearly coincide share out their force slowly
                stiffness = np.minimum(10 * stiffness, _STIFFNESS * least)
        forces[:] = 0.0
        return target, moved, False
