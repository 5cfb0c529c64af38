"""The exact path of the garrote, by principal pivoting (Cottle and Dantzig, 1968).

The problem is to minimise ``θ'Qθ/2 - c'θ + lam w'θ`` over θ ≥ 0 with Hθ ≥ 0.
With multipliers μ, its optimality conditions are a complementarity problem::

    [Q  -H'] [θ]   [-c]       [w]
    [H   0 ] [μ] + [ 0] + lam [0]  ≥ 0,    zero wherever (θ, μ) is positive.

Of each complementary pair one member is zero and the other is ``level + lam *
slope``. As lam falls, the first value to reach zero changes places with its
partner, which is one pivot.

At θ = 0 every row of H is tight, and balanced designs tie exactly. So the order
of the pivots is taken from a slightly perturbed problem, which has no ties and
needs only 1×1 pivots, while the values come from the true one. For example, an
interaction whose parents are out first moves by the tiny slack of its row, then
that row's multiplier enters and passes the interaction's score on to a parent.
"""

from dataclasses import dataclass

import numpy as np

from hmodels._progress import stage
from hmodels._types import Array
from hmodels.solvers.cone import Cone
from hmodels.solvers.linear import interpolate
from hmodels.solvers.tableau import Pivot, Tableau

TOLERANCE = 1e-7  # of the optimality conditions, beside the numbers that make them
_FEWEST_POINTS = 100
_CELLS = 60_000  # of a path, checked at a time, so that they stay in the cache


@dataclass(frozen=True)
class Pivots:
    """How θ follows c along the path, as a sum with a rank-one term for each pivot.

    Below a penalty, dθ/dc is Σ u u' / d over the pivots made so far.
    """

    lam: Array
    vectors: Array  # u
    elements: Array  # d

    @classmethod
    def of(cls, history: list[Pivot]) -> "Pivots":
        lam, places, elements, vectors = map(np.array, list(zip(*history))[:4])
        masks = np.frombuffer(b"".join(pivot[4] for pivot in history), bool)
        swept = masks.reshape(len(lam), -1)[:, : vectors.shape[1]]
        vectors *= swept
        own = np.flatnonzero(places < vectors.shape[1])
        vectors[own, places[own]] = np.where(swept[own, places[own]], elements[own], -1)
        return cls(lam, vectors, elements)


@dataclass(frozen=True)
class Knots:
    """The breakpoints of a path, from the largest ``lam`` down."""

    lam: Array
    theta: Array
    violation: float  # a bound on the relative breach of the optimality conditions
    history: list[Pivot] | None = None

    @property
    def pivots(self) -> Pivots | None:
        return Pivots.of(self.history) if self.history else None

    def subdivided(self, costs: Array) -> tuple[Array, Array]:
        """Return lam and θ with long straight pieces divided, for tuning to choose."""
        if len(self.lam) == 1:
            return self.lam, self.theta
        spent = self.theta @ costs
        parts = np.ceil(np.diff(spent) / spent[-1] * _FEWEST_POINTS - 1e-6)
        steps = np.concatenate([[0.0], np.cumsum(np.maximum(parts, 1))])
        places = np.arange(steps[-1] + 1)
        return np.interp(places, steps, self.lam), interpolate(
            places, steps, self.theta
        )


def follow(
    gram: Array,
    score: Array,
    costs: Array,
    cone: Cone,
    length: float,
    *,
    stop: float = 0.0,
    most: int | None = None,
    rough: bool = False,
) -> Knots:
    """Follow the path to ``lam = stop``, or until more than ``most`` terms are in.

    ``length`` is the norm of the response, which sets the scale of rounding error.
    A ``rough`` path is for scoring a fold: it is checked like any other, but keeps
    its rounding error, and later knots at which only a multiplier turns.
    """
    for perturbation in (1e-9, 1e-7, 1e-11):
        tableau = Tableau(gram, score, costs, cone, length, perturbation)
        tableau.history = None if rough else []
        with np.errstate(divide="ignore", invalid="ignore"), stage("Path") as advance:
            tableau.run(stop, most, advance)
        lam, violation = np.array(tableau.lams), 0.0
        theta, step = np.empty((len(lam), len(score))), _CELLS // sum(cone.shape) + 1
        for start in range(0, len(lam), step):
            part = slice(start, start + step)
            found, multipliers = tableau.solution(part)
            theta[part] = (
                np.maximum(found, 0.0)
                if rough
                else cone.tidy(found, 1e-9 * tableau.unit)
            )
            point = lam[part], theta[part], multipliers
            violation = max(violation, breach(gram, score, costs, cone, length, *point))
        if violation < TOLERANCE:
            break
        rough = False
    if rough:
        first = max(int(np.sum(theta @ costs <= 1e-9 * tableau.unit)) - 1, 0)
        return Knots(lam[first:], theta[first:], violation)
    is_knot = _is_knot(lam, theta)
    return Knots(lam[is_knot], theta[is_knot], violation, tableau.history)


def breach(
    gram: Array,
    score: Array,
    costs: Array,
    cone: Cone,
    length: float,
    lam: Array,
    theta: Array,
    multipliers: Array,
) -> float:
    """Return the largest relative breach of optimality, over all points.

    One within the tolerance may be overstated, which is quicker.
    """
    multipliers = np.maximum(multipliers, 0.0)
    norms = np.sqrt(gram.diagonal())
    scales, penalty = norms + 1e-6 * norms.max(), lam[:, None] * costs
    residual = cone.transposed_times(multipliers) + (score - penalty) - theta @ gram
    np.maximum(residual, -residual * (theta > 0), out=residual)
    dual = (residual / (length * scales + 1e-300)).max()
    if not dual < TOLERANCE:
        size = penalty + (length + theta @ norms)[:, None] * scales
        size += multipliers @ abs(cone.matrix)
        dual = (residual / (size + (size == 0))).max()
    slack = cone.times(theta)
    primal = -slack.min(initial=0.0) / (theta.max() or 1.0)
    gap = np.einsum("ij,ij->i", slack, multipliers).max() / (length**2 or 1.0)
    return float(max(dual, primal, gap)) if np.isfinite(dual + primal + gap) else np.inf


def _is_knot(lam: Array, theta: Array) -> Array:
    """Return the points at which θ, and not just a multiplier, changes direction."""
    if len(lam) == 1:
        return np.ones(1, dtype=bool)
    slopes = theta.copy()
    slopes[1:] -= theta[:-1]
    slopes[1:] /= (lam[1:] - lam[:-1])[:, None]
    turn = np.abs(slopes[1:] - slopes[:-1]).max(axis=1)
    return np.append(turn > 1e-7 * np.abs(slopes[1:]).max(axis=1), True)
