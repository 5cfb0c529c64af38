"""Cox's partial likelihood as a loss, with its full Hessian in every step."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from hmodels._types import Array
from hmodels.families.risk_sets import Hazards, RiskSets
from hmodels.solvers import linear
from hmodels.solvers.likelihood import Likelihood, newton_step, no_penalty
from hmodels.solvers.squares import (
    Penalty,
    Quadratic,
    Squares,
    Step,
    WideSquares,
    is_wide,
)

_MOST_STEPS = 200
ROUGH_REACH = 1.0  # how far η may move before a fold's Hessian is renewed
_BATCH = 30_000  # linear predictors scored at once, which should stay in the cache


@dataclass(frozen=True)
class PartialLikelihood(Likelihood):
    """A likelihood whose rows meet in risk sets, so that its Hessian in η is dense."""

    sets: RiskSets = field(kw_only=True)

    def _with(self, matrix: Array) -> "PartialLikelihood":
        return replace(self, matrix=np.asfortranarray(matrix), known_null=self._null)

    def hazards(self, coef: Array) -> Hazards:
        return self.sets.at(self.predictor(coef))

    def deviance(self, coef: Array) -> Array:
        if coef.ndim == 1:
            return np.array(self.hazards(coef).deviance)
        size = max(_BATCH // len(self.y), 1)
        batches = np.split(coef, range(size, len(coef), size))
        return np.concatenate([self.sets.deviances(self.predictor(b)) for b in batches])

    def gradient(self, coef: Array) -> Array:
        scores = np.array([self.hazards(row).score for row in np.atleast_2d(coef)])
        return (scores if coef.ndim > 1 else scores[0]) @ self.matrix[
            :, self.n_unpenalized :
        ]

    def information(self, coef: Array) -> Array:
        return self._derivatives(self.hazards(coef), coef)[0]

    def _derivatives(self, hazards: Hazards, coef: Array) -> tuple[Array, Array]:
        """The information and the score of every column.

        A column that is constant within risk sets keeps only rounding error, and is
        given zeros. One that lost its information by running off is given a little.
        """
        information, gross = hazards.information(self.matrix)
        score = hazards.score @ self.matrix
        is_faint = information.diagonal() <= linear.ALIASED * gross
        if is_faint.any():
            least = np.maximum(information.diagonal(), 1e-15 * gross)
            np.fill_diagonal(information, least)
            dead = is_faint & (coef == 0)
            information[dead], information[:, dead], score[dead] = 0.0, 0.0, 0.0
        return information, score

    @cached_property
    def _kept(self) -> list[Array]:
        return []

    def _nearby(
        self, hazards: Hazards, coef: Array, kept: list[Array], reach: float
    ) -> tuple[Array, Array]:
        """As ``_derivatives``, but the costly Hessian is renewed only once it matters.

        ``kept`` holds the last one and its η, which may since have moved by ``reach``.
        """
        if kept and np.ptp(hazards.eta - kept[1]) < reach:
            return kept[0], hazards.score @ self.matrix * (kept[0].diagonal() > 0)
        information, score = self._derivatives(hazards, coef)
        kept[:] = information, hazards.eta
        return information, score

    def _profiled(self, information: Array, score: Array, coef: Array) -> Quadratic:
        free, target = self.n_unpenalized, score + information @ coef
        if not free:
            none = np.zeros((0, len(coef)))
            return Quadratic(information, target, 1.0, target[:0], none, self.nobs)
        cross = np.empty((len(coef) + 1,) * 2)
        cross[:-1, :-1], cross[-1, :-1], cross[:-1, -1] = information, target, target
        # There is no response to square, and any total above the free part's serves.
        head = target[:free]
        cross[-1, -1] = 1 + 2 * head @ linear.solve(information[:free, :free], head)
        return Quadratic.profile(cross, free, self.nobs)

    def quadratic(self, coef: Array) -> Squares:
        if np.array_equal(coef, self.null):
            return self._at_null
        return self._quadratic(coef)

    @cached_property
    def _at_null(self) -> Squares:
        return self._quadratic(self.null)

    def _quadratic(self, coef: Array) -> Squares:
        """Its total leaves what a dispersion of 1 would, for those who estimate one."""
        if is_wide(*self.matrix.shape):
            return self._as_rows(coef)
        squares = self._profiled(*self._derivatives(self.hazards(coef), coef), coef)
        explained = squares.score @ linear.solve(squares.gram, squares.score)
        room = max(self.nobs - len(coef), 1) * self.weights.sum() / self.nobs
        return replace(squares, null_deviance=max(explained, 0.0) + room)

    def _as_rows(self, coef: Array) -> WideSquares:
        """With fewer rows than columns, a root of the Hessian in η is the smaller."""
        hazards, size = self.hazards(coef), len(self.y)
        curvature, gross = hazards.information(np.eye(size))
        factor, order, rank, _ = lapack.dpstrf(curvature, tol=1e-12 * gross.max())
        root, order = np.zeros((rank, size)), order - 1
        root[:, order] = np.triu(factor[:rank])
        rows = root @ self.matrix
        gross = np.einsum("i,ij,ij->j", gross, self.matrix, self.matrix)
        rows *= np.einsum("ij,ij->j", rows, rows) > linear.ALIASED * gross
        response = rows @ coef + linalg.solve_triangular(
            factor[:rank, :rank], hazards.score[order[:rank]], trans="T"
        )
        rest = rows[:, self.n_unpenalized :]
        return WideSquares(
            rows,
            self.n_unpenalized,
            response,
            np.ones(rank),
            lambda: rest @ rest.T,
            self.nobs,
        )

    @cached_property
    def _null(self) -> tuple[Array, float]:
        if self.known_null is not None:
            return self.known_null
        coef = np.zeros(self.n_unpenalized)
        known = coef, self.sets.at(self.offset).deviance
        if not self.n_unpenalized:
            return known
        alone = replace(
            self, matrix=self.matrix[:, : self.n_unpenalized], known_null=known
        )
        coef = alone.minimise(newton_step, no_penalty, coef)[0]
        return coef, float(alone.deviance(coef))

    @property
    def null_deviance(self) -> float:
        """Solvers take their scale from it, so it is never just rounding error."""
        return max(self._null[1], 1e-4 * float(self.sets.mass.sum()))

    @property
    def rough_tolerance(self) -> float:
        """The deviance grows as n log n, so steps are measured against the events."""
        return 2e-5 * float(self.sets.mass.sum())

    def minimise(
        self, step: Step, penalty: Penalty, start: Array, rough: bool = False
    ) -> tuple[Array, bool]:
        """Newton's method, with more curvature wherever a step raises the objective."""
        free, events = self.n_unpenalized, float(self.sets.mass.sum())
        tolerance = (
            self.rough_tolerance if rough else 1e-12 * float(self.weights.mean())
        )
        coef, hazards = start, self.hazards(start)
        if not np.isfinite(hazards.deviance):
            coef, hazards = self.null, self.hazards(self.null)
        current = hazards.deviance / 2 + penalty(coef[free:])
        # Rough points come one after another along a path, and can share a Hessian.
        kept, reach = (self._kept, ROUGH_REACH) if rough else ([], 1e-3)
        information, score = self._nearby(hazards, coef, kept, reach)
        damping, doubts, before = 1.0, 0, np.inf
        for _ in range(_MOST_STEPS):
            squares = self._profiled(damping * information, score, coef)
            target, verified = squares.minimise(step, penalty, coef)
            move = target - coef
            change = damping**2 * (move @ information @ move)
            if change <= tolerance or before <= change <= 1e-12 * events:
                return target, verified
            before, hazards = change, self.hazards(target)
            reached = hazards.deviance / 2 + penalty(target[free:])
            if reached <= current + 1e-14 * (self.null_deviance + events):
                coef, current, damping = target, reached, max(damping / 4, 1.0)
                information, score = self._nearby(hazards, coef, kept, reach)
            else:
                damping *= 2 if damping < 8 else 16
            doubts += 9 if np.isinf(hazards.deviance) else not verified
            if doubts > 25 or damping > 1e30:
                break
        return coef, False

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        """Whether the likelihood is monotone, and ``coef`` has run off along it.

        Then some rows are in effect never at risk, and the others cannot determine
        every coefficient; or each event so outweighs its risk set that the
        information in some direction has all but vanished.
        """
        hazards, zeros = self.hazards(coef), np.zeros(len(coef))
        even = self.sets.at(np.zeros(len(self.y)))
        inside = (hazards.expected > edge * even.expected) | (self.y > 0)
        reference = self._derivatives(even, zeros)[0]
        columns = linear.independent(reference)
        if (even.expected[~inside] > 0).any():
            rest = self.sets.at(np.where(inside, 0.0, -np.inf))
            reference = self._derivatives(rest, zeros)[0]
            if len(linear.independent(reference)) < len(columns):
                return True
        left = hazards.information(self.matrix)[0] - edge * reference
        left = linear.submatrix(left, columns)
        return linear.solve_definite(left, np.ones(len(columns))) is None
