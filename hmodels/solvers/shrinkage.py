"""The garrote's shrinkage factors for a loss and an initial estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hmodels._limits import MAX_TABLEAU, check_limit
from hmodels._types import Array
from hmodels.solvers import pivoting, qp
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.cone import Cone
from hmodels.solvers.likelihood import Loss, NarrowLoss
from hmodels.solvers.squares import Quadratic, Squares

_ALL_AT_ONCE = 1000  # with more terms, the path is followed on a working set


@dataclass(frozen=True)
class Solution:
    """One point: the free coefficients and θ, and the budget's multiplier."""

    free: Array
    theta: Array
    lam: float
    converged: bool


class Garrote:
    """Minimise the loss of Σ θ_j X_j b_j plus ``lam * costs @ θ``, within a cone."""

    def __init__(
        self, loss: Loss, blocks: Blocks, beta: Array, costs: Array, cone: Cone
    ) -> None:
        self.loss, self.blocks, self.costs, self.cone = loss, blocks, costs, cone
        # An estimate that is zero but for rounding must not steer the path.
        norms = blocks.norms(beta)
        self.beta = beta * blocks.spread(norms > 1e-12 * norms.max(initial=0.0))

    def coefficients(self, theta: Array) -> Array:
        return self.blocks.spread(theta) * self.beta

    def free_coefficients(self, theta: Array) -> Array:
        """For least squares, the best free coefficients for each row of ``theta``."""
        squares = self.loss.quadratic(self.loss.null)
        return squares.base - theta @ self.blocks.sum(squares.lift * self.beta).T

    def gradient(self, coef: Array) -> Array:
        return self.blocks.sum(self.loss.gradient(coef) * self.beta)

    def _on(self, loss: Loss, chosen: Array) -> NarrowLoss:
        """The loss as a function of the chosen terms' shrinkage factors."""
        terms = np.flatnonzero(chosen)
        columns = self.blocks.columns(terms)
        return loss.restrict(columns).combine(
            self.blocks.take(terms), self.beta[columns]
        )

    def knots(self, most: int | None = None, rough: bool = False) -> pivoting.Knots:
        """The exact path; for a GLM, that of the IRLS step from the null model."""
        squares = self.loss.quadratic(self.loss.null)
        pull = self.blocks.sum(squares.score * self.beta) / self.costs
        if not (pull > 0).any():
            return pivoting.Knots(np.zeros(1), np.zeros((1, len(pull))), 0.0)
        chosen = np.ones(len(pull), dtype=bool)
        if len(pull) > _ALL_AT_ONCE:
            chosen = _largest(pull, 4 * (most or 100))
        while True:
            chosen = self.cone.closure(chosen)
            knots = self._knots_within(squares, chosen, most, rough)
            if chosen.all():
                return knots
            fitted = squares.times(self.coefficients(knots.theta))
            gradient = self.blocks.sum((squares.score - fitted) * self.beta)
            price = knots.lam + 1e-10 * pull.max()
            excess = (gradient / price[:, None]).max(axis=0) / self.costs * ~chosen
            if excess.max() <= 1:
                return knots
            chosen |= _largest(excess, int(chosen.sum())) & (excess > 0.85)

    def _knots_within(
        self, squares: Squares, chosen: Array, most: int | None, rough: bool
    ) -> pivoting.Knots:
        cone = self.cone.restrict(chosen)
        check_limit(
            sum(cone.shape),
            MAX_TABLEAU,
            "This part of the path involves {} terms and constraints at once",
            "Stay nearer its sparse end, or use fewer terms.",
        )
        part = self._on(squares, chosen)
        assert isinstance(part, Quadratic)
        knots = pivoting.follow(
            part.gram,
            part.score,
            self.costs[chosen],
            cone,
            np.sqrt(squares.total),
            most=most,
            rough=rough,
        )
        if chosen.all():
            return knots
        theta = np.zeros((len(knots.lam), len(chosen)))
        theta[:, chosen] = knots.theta
        return replace(knots, theta=theta, pivots=None)

    @cached_property
    def origin(self) -> Solution:
        """The null model, with the least penalty that gives it."""
        knots = self.knots(most=1)
        free = self.loss.null[: self.loss.free]
        return Solution(free, np.zeros(len(self.costs)), float(knots.lam[0]), True)

    def solve(
        self,
        start: Solution,
        *,
        lam: float = 0.0,
        budget: float | None = None,
        rough: bool = False,
    ) -> Solution:
        """One point by quadprog, on a working set that grows until it is optimal."""
        origin = self.origin
        if budget is None and lam >= origin.lam:
            return Solution(origin.free, origin.theta, lam, True)
        if budget is not None and (budget < 1e-10 or origin.lam == 0):
            return origin
        chosen = start.theta > 0
        point, price, solved = start, lam if budget is None else 0.9 * start.lam, False
        while True:
            coef = np.concatenate([point.free, self.coefficients(point.theta)])
            excess = (self.gradient(coef) / self.costs - price) * ~chosen
            if solved and excess.max() <= 1e-9 * origin.lam:
                return point
            near = excess > (0 if solved else -0.1 * price)
            chosen = chosen | (near & _largest(excess, 20 + int(chosen.sum())))
            chosen = self.cone.closure(chosen)
            point = self._solve_within(chosen, point, lam, budget, rough)
            price, solved = point.lam, True

    def _solve_within(
        self,
        chosen: Array,
        start: Solution,
        lam: float,
        budget: float | None,
        rough: bool,
    ) -> Solution:
        loss, cone = self._on(self.loss, chosen), self.cone.restrict(chosen)
        costs, prices = self.costs[chosen], [lam]

        def step(gram: Array, score: Array, theta: Array) -> tuple[Array, bool]:
            theta, price, verified = qp.solve(
                gram, score, costs, cone, theta, lam=lam, budget=budget
            )
            prices.append(price)
            return theta, verified

        def penalty(theta: Array) -> float:
            spent = float(costs @ theta)
            return (
                np.inf
                if budget is not None and spent > budget * 1.000001
                else lam * spent
            )

        first = np.concatenate([start.free, start.theta[chosen]])
        coef, converged = loss.minimise(step, penalty, first, rough)
        theta = np.zeros(len(chosen))
        theta[chosen] = coef[loss.free :]
        return Solution(coef[: loss.free], theta, prices[-1], converged)


def _largest(values: Array, count: int) -> Array:
    mask = np.zeros(len(values), dtype=bool)
    mask[np.argpartition(-values, min(count, len(values) - 1))[:count]] = True
    return mask
