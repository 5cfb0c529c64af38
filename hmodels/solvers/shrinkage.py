"""The garrote's shrinkage factors for a loss and an initial estimate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from hmodels._limits import MAX_TABLEAU, check_limit
from hmodels._types import Array
from hmodels.solvers import pivoting, qp
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.cone import Cone
from hmodels.solvers.linear import interpolate
from hmodels.solvers.loss import Loss, NarrowLoss
from hmodels.solvers.squares import Quadratic, Squares

_ALL_AT_ONCE = 1000  # with more terms, the path is followed on a working set
_KNOTS_AT_ONCE = 128  # in one matrix product
_STRIDE = 16  # from one knot that is checked against every term to the next
_FEW = 16  # terms: too few to be worth choosing among


@dataclass(frozen=True)
class Solution:
    """One point: the unpenalised coefficients, θ, and the budget's multiplier."""

    unpenalized: Array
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
        self.beta = beta * blocks.repeat(norms > 1e-12 * norms.max(initial=0.0))

    def coefficients(self, theta: Array) -> Array:
        return self.blocks.repeat(theta) * self.beta

    def unpenalized_coef(self, theta: Array) -> Array:
        """Return, for least squares, those that are best for each row of ``theta``."""
        squares = self.loss.quadratic(self.loss.null)
        return squares.base - theta @ self.blocks.sum(squares.lift * self.beta).T

    def gradient(self, coef: Array) -> Array:
        return self.blocks.sum(self.loss.gradient(coef) * self.beta)

    def by_term(self) -> NarrowLoss:
        """Return the loss as a function of all the shrinkage factors."""
        return self._on(self.loss, np.ones(len(self.costs), bool))

    def _on(self, loss: Loss, chosen: Array) -> NarrowLoss:
        """Return the loss as a function of the chosen terms' shrinkage factors."""
        terms = np.flatnonzero(chosen)
        columns = self.blocks.columns(terms)
        return loss.restrict(columns).combine(
            self.blocks.take(terms), self.beta[columns]
        )

    def knots(self, most: int | None = None, rough: bool = False) -> pivoting.Knots:
        """Return the exact path; for a GLM, that of the first IRLS step."""
        squares = self.loss.quadratic(self.loss.null)
        scores = self.blocks.sum(squares.score * self.beta) / self.costs
        if not (scores > 0).any():
            return pivoting.Knots(np.zeros(1), np.zeros((1, len(scores))), 0.0)
        chosen = np.ones(len(scores), dtype=bool)
        if len(scores) > _ALL_AT_ONCE:
            chosen = _largest(scores, 4 * (most or 100))
        while True:
            chosen = self.cone.closure(chosen)
            part, knots = self._knots_within(squares, chosen, most, rough)
            if chosen.all():
                return knots
            excess = self._excess(squares, chosen, part, knots, 1e-10 * scores.max())
            if excess.max() <= 1:
                theta = np.zeros((len(knots.lam), len(chosen)))
                theta[:, chosen] = knots.theta
                return replace(knots, theta=theta, history=None)
            chosen |= _largest(excess, int(chosen.sum())) & (excess > 0.85)

    def _excess(
        self,
        squares: Squares,
        chosen: Array,
        part: Quadratic,
        knots: pivoting.Knots,
        slack: float,
    ) -> Array:
        """Return the other terms' largest score along a path, over the penalty there.

        All terms are checked at a few knots. Between those, a score strays from its
        chord by no more than the term's length times the fit's distance from its own
        chord. Only the terms that this leaves undecided are checked at every knot, so
        an excess that is known to be below 1 may be understated.
        """
        lams, count = knots.lam + slack, len(knots.lam)
        marks = np.unique(np.append(np.arange(0, count, _STRIDE), count - 1))
        everything = np.arange(len(chosen))
        shares = self._scores_along(squares, chosen, knots.theta[marks], everything)
        shares /= lams[marks, None]
        excess = shares.max(axis=0) * ~chosen
        if len(marks) == count:
            return excess
        stray = knots.theta - interpolate(-lams, -lams[marks], knots.theta[marks])
        distances = np.sqrt(np.abs(np.sum(stray * part.times(stray), axis=1))) / lams
        lengths = self.blocks.sum(np.sqrt(squares.diagonal.clip(0)) * np.abs(self.beta))
        bounds = np.maximum(shares[:-1], shares[1:]) + np.outer(
            np.maximum.reduceat(distances, marks[:-1]), lengths / self.costs
        )
        undecided = np.flatnonzero((bounds.max(axis=0) > 1 - 1e-6) & ~chosen)
        for start in range(0, count if len(undecided) else 0, _KNOTS_AT_ONCE):
            some = slice(start, start + _KNOTS_AT_ONCE)
            scores = self._scores_along(squares, chosen, knots.theta[some], undecided)
            largest = (scores / lams[some, None]).max(axis=0)
            excess[undecided] = np.maximum(excess[undecided], largest)
        return excess

    def _scores_along(
        self, squares: Squares, chosen: Array, theta: Array, terms: Array
    ) -> Array:
        """Return the scores of ``terms``, for each row of the chosen terms' θ."""
        beta, inner = np.zeros((len(theta), self.blocks.width)), np.flatnonzero(chosen)
        own = self.blocks.columns(inner)
        beta[:, own] = self.blocks.take(inner).repeat(theta) * self.beta[own]
        columns = (
            slice(None) if len(terms) == len(chosen) else self.blocks.columns(terms)
        )
        gradient = squares.score[columns] - squares.times(beta, columns)
        gradient *= self.beta[columns]
        return self.blocks.take(terms).sum(gradient) / self.costs[terms]

    def _knots_within(
        self, squares: Squares, chosen: Array, most: int | None, rough: bool
    ) -> tuple[Quadratic, pivoting.Knots]:
        """Return the loss of the chosen terms' θ, and its path."""
        cone = self.cone.restrict(chosen)
        check_limit(
            sum(cone.shape),
            MAX_TABLEAU,
            "This part of the path involves {} terms and constraints at once",
            "Stay nearer its sparse end, or use fewer terms.",
        )
        part = cast(Quadratic, self._on(squares, chosen))
        return part, pivoting.follow(
            part.gram,
            part.score,
            self.costs[chosen],
            cone,
            np.sqrt(squares.null_deviance),
            most=most,
            rough=rough,
        )

    @cached_property
    def origin(self) -> Solution:
        """The null model, with the least penalty that gives it."""
        knots = self.knots(most=1, rough=True)
        unpenalized = self.loss.null[: self.loss.n_unpenalized]
        return Solution(
            unpenalized, np.zeros(len(self.costs)), float(knots.lam[0]), True
        )

    def solve(self, start: Solution, place: float, by_budget: bool = False) -> Solution:
        """Solve at one point, for a penalty or else a budget."""
        return next(self.solve_along(start, [place], by_budget))

    def solve_along(
        self,
        start: Solution,
        places: Iterable[float],
        by_budget: bool = False,
        rough: bool = False,
    ) -> Iterator[Solution]:
        """Yield the points at falling penalties, or rising budgets, by quadprog.

        They share a working set for as long as it holds the terms that matter, and
        each starts on the line through the last two.
        """
        origin, point, before = self.origin, start, start
        part, scores = None, self._entry_scores(start)
        for place in places:
            if (place < 1e-10 or not origin.lam) if by_budget else place >= origin.lam:
                yield origin if by_budget else replace(origin, lam=place)
                continue
            lam, budget = (0.0, place) if by_budget else (place, None)
            guess, before = self._extrapolate(before, point, place, by_budget), point
            threshold = 0.75 * point.lam if by_budget else 0.9 * place
            if part is None or part.lacks(scores, threshold):
                part = self._widened(point.theta > 0, scores, threshold)
            while True:
                guess = point = part.solve(guess, lam, budget, rough)
                scores = scores if part.chosen.all() else self._entry_scores(point)
                if not part.lacks(scores, point.lam + 1e-9 * origin.lam):
                    break
                part = self._widened(part.chosen, scores, point.lam)
            yield point

    def _entry_scores(self, point: Solution) -> Array:
        """Return the penalty below which each term would enter if it were alone."""
        coef = np.concatenate([point.unpenalized, self.coefficients(point.theta)])
        return self.gradient(coef) / self.costs

    def _extrapolate(
        self, before: Solution, point: Solution, place: float, by_budget: bool
    ) -> Solution:
        first, second = (
            float(known.theta @ self.costs) if by_budget else known.lam
            for known in (before, point)
        )
        if not 0 < (place - second) * (second - first) < 9 * (second - first) ** 2:
            return point
        reach = (place - second) / (second - first)
        theta = point.theta + reach * (point.theta - before.theta)
        unpenalized = point.unpenalized + reach * (
            point.unpenalized - before.unpenalized
        )
        return Solution(unpenalized, theta, point.lam, False)

    def _widened(self, chosen: Array, scores: Array, threshold: float) -> "_WorkingSet":
        """Add the terms whose score exceeds ``threshold``, and some that soon will."""
        waiting = np.where(chosen, -np.inf, scores)
        near = _largest(waiting, 20 + int(chosen.sum())) & (waiting > threshold)
        near |= _largest(waiting, _FEW // 2) & (waiting > 0.5 * threshold)
        # A score leaves out a bound's multiplier, so under one it rules nothing out.
        # A term whose estimate is zero stays out, or its θ would be rounding error.
        if len(chosen) <= _FEW or self.loss.bounds:
            near |= self.blocks.norms(self.beta) > 0
        chosen = self.cone.closure(chosen | near)
        loss, cone = self._on(self.loss, chosen), self.cone.restrict(chosen)
        return _WorkingSet(chosen, loss, qp.Program(self.costs[chosen], cone))


@dataclass(frozen=True)
class _WorkingSet:
    """The problem when all but the ``chosen`` terms are zero."""

    chosen: Array
    loss: NarrowLoss
    program: qp.Program

    def lacks(self, scores: Array, threshold: float) -> bool:
        return bool(np.count_nonzero(scores[~self.chosen] > threshold))

    def solve(
        self, start: Solution, lam: float, budget: float | None, rough: bool
    ) -> Solution:
        loss, program, lams = self.loss, self.program, [lam]
        first = np.concatenate([start.unpenalized, start.theta[self.chosen]])

        def step(gram: Array, score: Array, theta: Array) -> tuple[Array, bool]:
            theta, threshold, verified = program.solve(gram, score, theta, lam, budget)
            lams.append(threshold)
            return theta, verified

        def penalty(theta: Array) -> float:
            spent = float(program.costs @ theta)
            is_within = budget is None or spent <= budget * 1.000001
            return lam * spent if is_within and program.allows(theta) else np.inf

        coef, converged = loss.minimise(step, penalty, first, rough)
        theta = np.zeros(len(self.chosen))
        theta[self.chosen] = coef[loss.n_unpenalized :]
        return Solution(coef[: loss.n_unpenalized], theta, lams[-1], converged)


def _largest(values: Array, count: int) -> Array:
    mask = np.zeros(len(values), dtype=bool)
    mask[np.argpartition(-values, min(count, len(values) - 1))[:count]] = True
    return mask
