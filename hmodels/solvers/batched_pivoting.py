"""Many small garrote paths at once, for when NumPy's overhead is the cost.

The method is that of pivoting.py, on tableaus that are stacked and take one pivot
each in turn. It has no remedy for rounding among aliased terms: such a path fails
its check, and is left to pivoting.py.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from hmodels._types import Array
from hmodels.solvers.cone import Cone
from hmodels.solvers.pivoting import TOLERANCE, Knots
from hmodels.solvers.shrinkage import Garrote
from hmodels.solvers.squares import Quadratic
from hmodels.solvers.tableau import NEGLIGIBLE, jitter


def rough_knots(garrotes: Sequence[Garrote]) -> list[Knots | None]:
    """Return the exact paths of least-squares problems; None where unverified."""
    costs = garrotes[0].costs
    losses = [cast(Quadratic, garrote.by_term()) for garrote in garrotes]
    gram = np.array([loss.gram for loss in losses])
    score = np.array([loss.score for loss in losses])
    lam, theta, verified = follow_all(gram, score, costs, garrotes[0].cone, TOLERANCE)
    # The first pivots may only pass a child's score on to its parents.
    spent = theta @ costs
    idle = np.sum(spent <= 1e-12 * spent[:, -1:], axis=1) - 1
    return [
        Knots(lam[i, first:], theta[i, first:], 0.0) if verified[i] else None
        for i, first in enumerate(idle)
    ]


def follow_all(
    gram: Array, score: Array, costs: Array, cone: Cone, tolerance: float = 1e-10
) -> tuple[Array, Array, Array]:
    """Return lam and θ at each path's knots, padded with the last; and if verified.

    ``gram`` and ``score`` have a first axis for the paths. The check suits a θ of
    the order of 1, and a path on another scale may fail it.
    """
    scale = np.abs(score).max(axis=1, keepdims=True) + 1e-300
    gram, score = gram / scale[:, None], score / scale
    with np.errstate(all="ignore"):
        lam, solution = _pivot(gram, score, costs, cone)
        verified = _breach(gram, score, costs, cone, lam, solution) < tolerance
    return lam * scale, np.maximum(solution[..., : len(costs)], 0.0), verified


def _pivot(gram: Array, score: Array, costs: Array, cone: Cone) -> tuple[Array, Array]:
    """Return lam, and θ and μ, before each pivot. Pivots stay rank-one terms.

    A spare last pair is tied to no other, and a path that has ended pivots on that.
    """
    count, (rows, terms) = len(score), cone.shape
    spare, size = terms + rows, terms + rows + 1
    base = cone.bordered(gram, size)
    base[:, spare, spare] = 1.0
    sides = np.zeros((3, count, size))
    perturbed, level, slope = sides
    level[:, :terms], slope[:, :terms], slope[:, spare] = -score, costs, 1.0
    perturbed[:, :terms] = -score - 1e-9 * np.abs(score) * jitter(terms)
    perturbed[:, terms:spare] = -1e-9 * jitter(rows)[::-1]

    # ``turn`` is 1 where a pair is swept, and otherwise -1.
    turn, intact = -np.ones(count * size), np.ones((count, size))
    is_term, starts = np.arange(size) < terms, np.arange(count) * size
    sign = np.tile(np.where(is_term, 1.0, -1.0), (count, 1))
    flips, lines = np.where(is_term, -1.0, 1.0), base.reshape(-1, size)
    pending, factors = np.empty((4 * size, count, size)), np.empty((4 * size, count))
    held, flat = pending.reshape(len(pending), -1), sides.reshape(3, -1)
    lams, values = [], []
    for step in range(len(pending)):
        reach = np.where(level * sign < -NEGLIGIBLE, perturbed / slope, 0.0)
        reach[:, spare] = -1e-300
        at = (k := reach.argmin(axis=1)) + starts
        side = flat.take(at, axis=1)
        lams.append(lam := -side[1] / side[2])
        values.append((level + lam[:, None] * slope) * (turn > 0).reshape(count, size))
        if k.min() == spare:
            break
        weights = (held[:step].take(at, axis=1) * factors[:step]).T[:, None]
        column = lines.take(at, axis=0) * intact * intact.take(at)[:, None]
        np.add(column, (weights @ pending[:step].swapaxes(0, 1))[:, 0], pending[step])
        factors[step] = -1 / held[step].take(at)
        held[:step, at] = flat[:, at] = 0.0
        intact.put(at, 0.0)
        held[step, at] = turned = turn.take(at)
        turn.put(at, -turned)
        sign.put(at, sign.take(at) * flips.take(k))
        sides += (side * factors[step])[:, :, None] * pending[step]
    return np.stack(lams, axis=1), -np.stack(values, axis=1)[..., :spare]


def _breach(
    gram: Array, score: Array, costs: Array, cone: Cone, lam: Array, solution: Array
) -> Array:
    """Return the worst breach of optimality, or rise in lam, which must end at 0."""
    theta, multipliers = np.split(solution, [len(costs)], axis=-1)
    dual = theta @ gram - score[:, None] + lam[..., None] * costs
    partners = [dual - multipliers @ cone.dense, theta @ cone.dense.T]
    breach = np.abs(np.minimum(solution, np.concatenate(partners, axis=-1)))
    rise = np.diff(lam, axis=1).max(axis=1, initial=0.0)
    return np.where(lam[:, -1] == 0, np.maximum(breach.max(axis=(1, 2)), rise), np.inf)
