"""Newton's method for a penalised likelihood, damped as by Levenberg (1944).

Each step minimises the loss's quadratic expansion plus the penalty. A step that
raises the objective is tried again with more curvature. For a smooth problem that
halves it, and it also works where the penalty is not convex.
"""

from collections.abc import Callable

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.squares import Penalty, Quadratic, Step

_MOST_STEPS = 200
_MOST_FAILURES = 25

# From an expansion to its penalised minimiser, and whether that was verified.
Solve = Callable[[Quadratic], tuple[Array, bool]]


class Expansion:
    """A loss about the point ``coef``. It should compute only what is asked for."""

    coef: Array
    slack = 0.0  # by how much a constraint may raise the objective in a step
    n_failures = 0  # what reaching this point counts towards giving up

    @property
    def deviance(self) -> float:
        raise NotImplementedError

    def step(self, solve: Solve, damping: float) -> tuple["Expansion", float, bool]:
        """Take a step with the Hessian H multiplied by ``damping``.

        Return the expansion at its end, its squared length d'Hd in the undamped H,
        and whether it was verified.
        """
        raise NotImplementedError


def minimise(
    point: Expansion,
    step: Step,
    penalty: Penalty,
    *,
    n_unpenalized: int,
    tolerance: float,
    size: float,
) -> tuple[Array, bool]:
    """Return the coefficients at the minimum, and whether they converged.

    ``tolerance`` is the squared length of a last step. ``size`` is the order of
    magnitude of the deviance, which sets its rounding error.
    """

    def solve(squares: Quadratic) -> tuple[Array, bool]:
        return squares.minimise(step, penalty, point.coef)

    def objective(at: Expansion) -> float:
        cost = penalty(at.coef[n_unpenalized:])
        return cost if cost == np.inf else at.deviance / 2 + cost

    current = None  # not needed if the first step is the last
    damping, n_failures, previous = 1.0, 0, np.inf
    for _ in range(_MOST_STEPS):
        trial, length, verified = point.step(solve, damping)
        length *= damping**2
        # Below 1e-12 the objective cannot tell a step that overshoots.
        if length <= tolerance or 0.99 * previous <= length <= 1e-12 * size:
            return trial.coef, verified
        previous = length
        current = objective(point) if current is None else current
        reached = objective(trial)
        if np.isfinite(reached) and reached <= current + 1e-14 * size + trial.slack:
            point, current, damping = trial, reached, max(damping / 4, 1.0)
        else:
            damping *= 2 if damping < 8 else 16
        n_failures += trial.n_failures or not verified
        if n_failures > _MOST_FAILURES or damping > 1e30:
            break
    return point.coef, False


def newton_step(gram: Array, score: Array, start: Array) -> tuple[Array, bool]:
    return linear.solve(gram, score), True


def no_penalty(beta: Array) -> float:
    return 0.0
