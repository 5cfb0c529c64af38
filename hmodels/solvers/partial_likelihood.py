"""The partial likelihood of Cox (1972) as a loss."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from hmodels._types import Array
from hmodels.families.risk_sets import Hazards, RiskSets
from hmodels.solvers import linear, newton
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.squares import Quadratic, Squares, WideSquares, is_wide

ROUGH_REACH = 1.0  # how far η may move before a fold's Hessian is renewed
_BATCH = 30_000  # linear predictors scored at once, which should stay in the cache


@dataclass(frozen=True)
class PartialLikelihood(RowLoss):
    """A likelihood whose rows meet in risk sets, so that its Hessian in η is dense."""

    sets: RiskSets = field(kw_only=True)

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
        return (scores if coef.ndim > 1 else scores[0]) @ self.candidates

    def information(self, coef: Array) -> Array:
        return self._derivatives(self.hazards(coef), coef)[0]

    def _derivatives(self, hazards: Hazards, coef: Array) -> tuple[Array, Array]:
        """Return the information and the score of every column.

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

    def _profiled(self, information: Array, score: Array, coef: Array) -> Quadratic:
        return Quadratic.about(coef, information, score, self.n_unpenalized, self.nobs)

    def quadratic(self, coef: Array) -> Squares:
        if np.array_equal(coef, self.null):
            return self._at_null
        return self._quadratic(coef)

    @cached_property
    def _at_null(self) -> Squares:
        return self._quadratic(self.null)

    def _quadratic(self, coef: Array) -> Squares:
        """Expand the loss, with the residual that a dispersion of 1 would leave."""
        if is_wide(*self.matrix.shape):
            return self._as_rows(coef)
        squares = self._profiled(*self._derivatives(self.hazards(coef), coef), coef)
        explained = squares.score @ linear.solve(squares.gram, squares.score)
        df_resid = max(self.nobs - len(coef), 1) * self.weights.sum() / self.nobs
        return replace(squares, null_deviance=max(explained, 0.0) + df_resid)

    def _as_rows(self, coef: Array) -> WideSquares:
        """Expand the loss through a root of the Hessian in η, which is the smaller."""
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
        return WideSquares(
            rows, self.n_unpenalized, response, np.ones(rank), count=self.nobs
        )

    @property
    def null_deviance(self) -> float:
        """Solvers take their scale from it, so it is never just rounding error."""
        return max(self._null[1], 1e-4 * float(self.sets.mass.sum()))

    @property
    def rough_tolerance(self) -> float:
        """The deviance grows as n log n, so steps are measured against the events."""
        return 2e-5 * float(self.sets.mass.sum())

    def tolerance(self, rough: bool) -> float:
        return self.rough_tolerance if rough else 1e-12 * float(self.weights.mean())

    @property
    def size(self) -> float:
        return self.null_deviance + float(self.sets.mass.sum())

    @cached_property
    def _rough_hessian(self) -> list[Array]:
        """Rough fits come one after another along a path, and can share a Hessian."""
        return []

    def expansion(self, start: Array, rough: bool) -> newton.Expansion:
        reuse = (self._rough_hessian, ROUGH_REACH) if rough else ([], 1e-3)
        point = _Expansion(self, start, *reuse)
        return point if np.isfinite(point.deviance) else replace(point, coef=self.null)

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        """Say whether the likelihood is monotone, and ``coef`` has run off along it.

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


@dataclass
class _Expansion(newton.Expansion):
    """An expansion that reuses the last Hessian until η has moved by ``reach``."""

    loss: PartialLikelihood
    coef: Array
    last: list[Array]  # that Hessian and its η; all steps share and update it
    reach: float

    @cached_property
    def _hazards(self) -> Hazards:
        return self.loss.hazards(self.coef)

    @property
    def deviance(self) -> float:
        return self._hazards.deviance

    @property
    def n_failures(self) -> int:  # type: ignore[override]
        """A third overflow ends the search: the likelihood is monotone."""
        return 9 if np.isinf(self.deviance) else 0

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        hazards, last = self._hazards, self.last
        if last and np.ptp(hazards.eta - last[1]) < self.reach:
            return last[0], hazards.score @ self.loss.matrix * (last[0].diagonal() > 0)
        information, score = self.loss._derivatives(hazards, self.coef)
        last[:] = information, hazards.eta
        return information, score

    def step(
        self, solve: newton.Solve, damping: float
    ) -> tuple["_Expansion", float, bool]:
        information, score = self._derivatives
        coef, verified = solve(
            self.loss._profiled(damping * information, score, self.coef)
        )
        move = coef - self.coef
        return replace(self, coef=coef), move @ information @ move, verified
