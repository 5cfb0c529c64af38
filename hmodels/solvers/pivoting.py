"""The exact path of the garrote, by principal pivoting.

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
that row's multiplier enters and passes the interaction's pull on to a parent.

The tableau is never updated entry by entry. Pivots are stored as rank-one terms,
each pivot builds the one column that it needs, and the terms are folded in with
a matrix product when enough have gathered.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas

from hmodels._types import Array
from hmodels.solvers.cone import Cone
from hmodels.solvers.linear import ratio

_NEGLIGIBLE = 1e-11  # of a value, beside the size of the numbers that made it
TOLERANCE = 1e-7  # of the optimality conditions, relative likewise


@dataclass(frozen=True)
class Knots:
    """The breakpoints of a path, from the largest ``lam`` down."""

    lam: Array
    theta: Array
    violation: float  # the worst relative breach of the optimality conditions


@lru_cache(maxsize=16)
def _jitter(size: int) -> Array:
    """Numbers in general position that fall with the index: early terms win ties."""
    return 2 - (np.arange(size) + np.random.default_rng(0).uniform(0, 0.9, size)) / size


def follow(
    gram: Array,
    score: Array,
    costs: Array,
    cone: Cone,
    length: float,
    *,
    stop: float = 0.0,
    most: int | None = None,
) -> Knots:
    """The path down to ``lam = stop``, or until more than ``most`` terms are in.

    ``length`` is the norm of the response, which sets the scale of rounding error.
    """
    for perturbation in (1e-9, 1e-7, 1e-11):
        tableau = _Tableau(gram, score, costs, cone, length, perturbation)
        lam, theta, multipliers = tableau.run(stop, most)
        theta = cone.tidy(theta, 1e-9 * tableau.unit)
        violation = breach(gram, score, costs, cone, length, lam, theta, multipliers)
        if violation < TOLERANCE:
            break
    bends = _bends(lam, theta)
    return Knots(lam[bends], theta[bends], violation)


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
    """The largest relative breach of the optimality conditions, over all points."""
    multipliers = np.maximum(multipliers, 0.0)
    norms = np.sqrt(gram.diagonal())
    price = lam[:, None] * costs
    reduced = theta @ gram - score + price - multipliers @ cone.matrix
    size = price + (length + theta @ norms)[:, None] * (norms + 1e-6 * norms.max())
    size += multipliers @ abs(cone.matrix)
    dual = np.where(theta > 0, np.abs(reduced), -reduced) / (size + (size == 0))
    slack = theta @ cone.matrix.T
    primal = -slack / (theta.max() or 1.0)
    gap = np.sum(slack * multipliers, axis=1) / (length**2 or 1.0)
    worst = np.max([dual.max(), primal.max(initial=0.0), gap.max()])
    return float(worst) if np.isfinite(worst) else np.inf


def _bends(lam: Array, theta: Array) -> Array:
    """The points at which θ, and not just a multiplier, changes direction."""
    if len(lam) == 1:
        return np.ones(1, dtype=bool)
    slopes = np.diff(theta, axis=0, prepend=0.0)
    slopes[1:] /= np.diff(lam)[:, None]
    turn = np.abs(np.diff(slopes, axis=0)).max(axis=1)
    return np.append(turn > 1e-7 * np.abs(slopes[1:]).max(axis=1), True)


class _Tableau:
    """The symmetric form of the tableau, as swept in regression."""

    def __init__(
        self,
        gram: Array,
        score: Array,
        costs: Array,
        cone: Cone,
        length: float,
        perturbation: float,
    ) -> None:
        rows, terms = cone.shape
        size, self.terms = terms + rows, terms
        self.base = np.zeros((size, size))
        self.base[:terms, :terms] = gram
        self.base[terms + cone.row, cone.term] = -cone.value
        self.base[cone.term, terms + cone.row] = -cone.value
        self.pending = np.empty((size if size < 400 else size // 2, size))
        self.factors = np.empty(len(self.pending))
        self.count = 0
        self.intact = np.ones(size)  # 0 where a row and column of base count as cleared

        norms, top = np.sqrt(gram.diagonal()), int(np.argmax(score))
        self.unit = score[top] / gram[top, top] if score[top] > 0 else 1.0  # of θ
        # The columns are the perturbed level, the level and the slope, each times
        # ``sign``, which is the price of keeping the tableau symmetric.
        self.sides = np.zeros((size, 3), order="F")
        self.sides[:terms, 0] = -score - perturbation * np.abs(score) * _jitter(terms)
        self.sides[terms:, 0] = -perturbation * self.unit * _jitter(rows)[::-1]
        self.sides[:terms, 1], self.sides[:terms, 2] = -score, costs
        self.sign = np.repeat([1.0, -1.0], [terms, rows])
        self.swept = np.zeros(size, dtype=bool)

        # How large each pair's dual member may be from rounding alone, and its primal.
        self.norms = np.concatenate([norms, np.full(rows, np.inf)])
        scaled = ratio(norms[cone.term], np.abs(cone.value))
        np.minimum.at(self.norms, terms + cone.row[scaled > 0], scaled[scaled > 0])
        self.norms[~np.isfinite(self.norms) | (self.norms == 0)] = norms.max()
        self.dual_floor = -_NEGLIGIBLE * length * self.norms
        self.primal_floor = -10 * _NEGLIGIBLE * float(self.unit)
        self.floor = np.append(
            self.dual_floor[:terms], np.full(rows, self.primal_floor)
        )

    def run(self, stop: float, most: int | None) -> tuple[Array, Array, Array]:
        """Each knot's lam, θ and μ. Scalars are Python's here, which is much faster."""
        sides, swept, sign, floor = self.sides, self.swept, self.sign, self.floor
        perturbed, level, slope = sides.T
        terms, current = self.terms, np.inf
        flat = (1e-13 * self.norms**2).tolist()
        reach, mix = np.empty(len(level)), np.array([0.0, -1.0, 0.0])
        lams, values, masks = [], [], []

        def record(lam: float) -> None:
            mix[2] = -lam
            lams.append(lam)
            values.append(sides.dot(mix))
            masks.append(swept.copy())

        with np.errstate(divide="ignore", invalid="ignore"):
            for _ in range(50 * len(level) + 100):
                # Only a value that is negative at lam = 0 can reach zero on the way.
                reach.fill(0.0)
                np.putmask(reach, level * sign < floor, perturbed / slope)
                k = int(reach.argmin())
                lam = -level.item(k) / (slope.item(k) or np.nan)
                if not reach.item(k) < 0 or 0 < lam <= stop:
                    record(min(stop, current))
                    break
                column = self._column(k)
                is_dual = swept.item(k) != (k < terms)
                pivot = abs(column.item(k))
                if pivot <= flat[k] * is_dual or not 0 < lam < 2 * current:
                    # Aliased with the terms now in: its value is rounding error.
                    floor[k] = -2 * abs(level[k])
                    continue
                if lam < current * (1 - 1e-10):
                    current = lam
                    record(lam)
                    if (
                        most
                        and np.sum(values[-1][:terms][swept[:terms]] > 1e-9 * self.unit)
                        > most
                    ):
                        break
                self._pivot(k, column)
                floor[k] = self.primal_floor if is_dual else self.dual_floor[k]
            else:
                record(stop)  # unfinished, which the optimality check will show
        solution = np.array(values) * np.array(masks)
        return np.array(lams), solution[:, :terms], solution[:, terms:]

    def _column(self, k: int) -> Array:
        pending = self.pending[: self.count]
        column = (pending[:, k] * self.factors[: self.count]).dot(pending)
        if self.intact.item(k):
            column += self.base[k] * self.intact
        return column

    def _pivot(self, k: int, column: Array) -> None:
        if self.count == len(self.pending):
            self.base[self.intact == 0] = 0.0
            self.base *= self.intact
            self.base += (self.pending.T * self.factors) @ self.pending
            self.count, self.intact[:] = 0, 1.0
        count, factor, swept = self.count, -1 / column.item(k), self.swept.item(k)
        # Clearing row and column k first makes the rank-one term exact there too.
        self.intact[k] = self.pending[:count, k] = 0.0
        column[k] = 1.0 if swept else -1.0
        self.pending[count], self.factors[count], self.count = column, factor, count + 1
        side = self.sides[k].copy()
        self.sides[k] = 0.0
        blas.dger(factor, column, side, 1, 1, self.sides, 1, 1, 1)  # in place
        self.swept[k] = not swept
        if k < self.terms:
            self.sign[k] = 1.0 if swept else -1.0
