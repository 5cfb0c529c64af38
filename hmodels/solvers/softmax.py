"""The likelihood of the multinomial logit model as a loss.

With K classes and n rows, ``eta`` has K n entries, class by class, and a row's
probabilities are proportional to the exponentials of its K.
"""

import itertools
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from hmodels._limits import check_cells
from hmodels._types import Array
from hmodels.solvers import newton
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.class_loss import ClassLoss, ClassRows
from hmodels.solvers.loss import fit_unpenalized
from hmodels.solvers.squares import Quadratic, Squares, WideSquares, is_wide

# Of the Hessian's diagonal, in a Newton step. Without it, a direction in which the
# classes separate would come to look aliased, and be reset.
_RIDGE = 1e-10


def log_softmax(eta: Array) -> Array:
    """Map the predictors (..., K, n) to the logs of the probabilities."""
    eta = eta - eta.max(axis=-2, keepdims=True)
    return eta - np.log(np.exp(eta).sum(axis=-2, keepdims=True))


@dataclass(frozen=True)
class Softmax(ClassLoss):
    """``matrix`` has a row for each class and observation, (K n, u + p)."""

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    def _logs(self, coef: Array) -> Array:
        return log_softmax(self.predictor(coef).reshape(-1, len(self.y)))

    def _deviance(self, logs: Array) -> float:
        return float(-2 * logs[self.y, np.arange(len(self.y))] @ self.weights)

    def deviance(self, coef: Array) -> Array:
        values = [self._deviance(self._logs(row)) for row in np.atleast_2d(coef)]
        return np.reshape(values, coef.shape[:-1])

    def _residuals(self, shares: Array) -> Array:
        """Return each class's indicator less its probability, with no cancellation."""
        residuals, own = -shares, (self.y, np.arange(len(self.y)))
        residuals[own] = 0.0
        residuals[own] = -residuals.sum(axis=0)
        return residuals

    def _score(self, shares: Array) -> Array:
        return (self._residuals(shares) * self.weights).ravel() @ self.matrix

    def gradient(self, coef: Array) -> Array:
        scores = [self._score(np.exp(self._logs(row))) for row in np.atleast_2d(coef)]
        return np.reshape(scores, coef.shape)[..., self.n_unpenalized :]

    def _stacked(self) -> Array:
        return self.matrix.reshape(len(self.offset) // len(self.y), len(self.y), -1)

    def _root(self, shares: Array) -> Array:
        """Return R, with R'R the information under these probabilities."""
        columns = self._stacked()
        rows = columns - np.einsum("ki,kij->ij", shares, columns)
        rows *= np.sqrt(shares * self.weights)[..., None]
        return rows.reshape(len(self.offset), -1)

    def _hessian(self, shares: Array) -> Array:
        root = self._root(shares)
        return root.T @ root

    def _is_inside(self, coef: Array, edge: float) -> Array:
        logs = self._logs(coef)
        return (logs > np.log(edge)) | (np.arange(len(logs))[:, None] == self.y)

    def _gram(self, weights: Array) -> Array:
        return self._hessian(weights / weights.sum(axis=0))

    def _row_information(self, coef: Array, is_inside: Array) -> Array:
        return self._gram(np.exp(self._logs(coef)) * is_inside)

    def moves_within(self, step: Array, limit: float) -> bool:
        moves = (self.predictor(step) - self.offset).reshape(-1, len(self.y))
        return bool(np.ptp(moves, axis=0).max() < limit)

    def _expanded(self, coef: Array) -> Squares:
        if np.array_equal(coef, self.null):
            return self._at_null
        return self._expanded_anew(coef)

    @cached_property
    def _at_null(self) -> Squares:
        return self._expanded_anew(self.null)

    def _expanded_anew(self, coef: Array) -> Squares:
        shares, u = np.exp(self._logs(coef)), self.n_unpenalized
        if not is_wide(shares.size - len(self.y), self.width):
            parts = self._hessian(shares), self._score(shares)
            return Quadratic.about(coef, *parts, u, self.nobs)
        rows = self._root(shares)
        pearson = self._residuals(shares) * np.sqrt(self.weights / shares.clip(1e-30))
        response = rows @ coef + pearson.ravel()
        return WideSquares(rows, u, response, np.ones(len(rows)), count=self.nobs)

    def expansion(self, start: Array, rough: bool) -> newton.Expansion:
        return _Expansion(self, start)

    def _with(self, matrix: Array) -> Self:
        return replace(self, matrix=np.ascontiguousarray(matrix), known_null=self._null)


@dataclass
class _Expansion(newton.Expansion):
    loss: Softmax
    coef: Array

    @cached_property
    def _logs(self) -> Array:
        return self.loss._logs(self.coef)

    @property
    def deviance(self) -> float:
        return self.loss._deviance(self._logs)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        shares = np.exp(self._logs)
        return self.loss._hessian(shares), self.loss._score(shares)

    def step(
        self, solve: newton.Solve, damping: float
    ) -> tuple["_Expansion", float, bool]:
        (information, score), loss = self._derivatives, self.loss
        damped = damping * information
        np.fill_diagonal(damped, damped.diagonal() * (1 + _RIDGE))
        coef, verified = solve(
            Quadratic.about(self.coef, damped, score, loss.n_unpenalized, loss.nobs)
        )
        move = coef - self.coef
        return _Expansion(loss, coef), move @ information @ move, verified


@dataclass(frozen=True)
class SharedSoftmax(Softmax):
    """The same, where all the classes share the q columns of ``matrix``, (n, q).

    ``spread @ coef`` gives their coefficients, class by class. This form needs a Kth
    of the work for a Hessian, and a K²th of the memory.
    """

    spread: Any = field(kw_only=True)  # (K q, u + p), sparse or dense

    @classmethod
    def of(cls, rows: ClassRows, n_unpenalized: int, loadings: Array) -> Self:
        """Give each column a coefficient for each row of ``loadings``, (K - 1, K)."""
        (copies, size), each = loadings.shape, sparse.identity(rows.matrix.shape[1])
        parts = [sparse.kron(each, own[None], "coo") for own in loadings.T]
        return cls(
            np.asfortranarray(rows.matrix),
            n_unpenalized * copies,
            rows.y,
            rows.weights,
            np.zeros(size * len(rows.y)),
            count=rows.nobs * copies,
            observed=rows.observed,
            residual=float(rows.totals.sum() * copies),
            rarity=float(rows.totals.min() / rows.totals.mean()),
            spread=sparse.csc_array(sparse.vstack(parts)),
        )

    @property
    def width(self) -> int:
        return int(self.spread.shape[1])

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.offset) // len(self.y), self.matrix.shape[1]

    def predictor(self, coef: Array) -> Array:
        table = (self.spread @ coef).reshape(self._shape)
        return (table @ self.matrix.T).ravel() + self.offset

    def _score(self, shares: Array) -> Array:
        by_class = (self._residuals(shares) * self.weights) @ self.matrix
        return self.spread.T @ by_class.ravel()

    def _stacked(self) -> Array:
        return self._times(self.spread)

    def _times(self, spread: Any) -> Array:
        check_cells(len(self.offset), spread.shape[1])
        return self.matrix @ _dense(spread).reshape(*self._shape, spread.shape[1])

    def _hessian(self, shares: Array) -> Array:
        """Add it up over the pairs of classes, so that no term cancels another."""
        whole, roots = np.zeros(2 * self._shape), np.sqrt(shares * self.weights**0.5)
        for j, k in itertools.combinations(range(len(shares)), 2):
            scaled = self.matrix * (roots[j] * roots[k])[:, None]
            whole[j, :, k] = whole[k, :, j] = -(cross := scaled.T @ scaled)
            whole[j, :, j] += cross
            whole[k, :, k] += cross
        across = self.spread.T
        return across @ (across @ whole.reshape(2 * across.shape[1:])).T

    def _on(self, spread: Any, null: tuple[Array, float] | None) -> Self:
        """Return the loss of other coefficients, without the columns none uses."""
        is_used = np.ravel(abs(spread).sum(axis=1)).reshape(self._shape).any(axis=0)
        matrix = self.matrix if is_used.all() else self.matrix[:, is_used]
        spread = spread[np.flatnonzero(np.tile(is_used, self._shape[0]))]
        return replace(self, matrix=matrix, spread=spread, known_null=null)

    def restrict(self, columns: Array) -> Self:
        if len(columns) == self.width - self.n_unpenalized:
            return self
        places = with_unpenalized(self.n_unpenalized, columns)
        return self._on(self.spread[:, places], self._null)

    def _mapped(self, matrix: Any) -> Array:
        head, rest = (self.spread[:, part] for part in self._parts)
        return np.hstack([_dense(head), _dense(rest @ matrix)])

    @property
    def _parts(self) -> tuple[slice, slice]:
        return slice(self.n_unpenalized), slice(self.n_unpenalized, None)

    def transform(self, matrix: Array) -> Self:
        return self._on(self._mapped(matrix), self._null)

    def combine(self, blocks: Blocks, beta: Array) -> Any:
        """Return a plain ``Softmax``, since each class now has columns of its own."""
        places, shape = (np.arange(len(beta)), blocks.owner), (len(beta), len(blocks))
        columns = self._times(self._mapped(sparse.csc_array((beta, places), shape)))
        parts = {part.name: getattr(self, part.name) for part in fields(Softmax)}
        parts.update(
            matrix=columns.reshape(len(self.offset), -1), known_null=self._null
        )
        return Softmax(**parts)

    def shift(self, beta: Array) -> Self:
        offset = self.predictor(np.pad(beta, (self.n_unpenalized, 0)))
        return replace(self, offset=offset, known_null=None)

    @cached_property
    def _null(self) -> tuple[Array, float]:
        if self.known_null is not None:
            return self.known_null
        coef = self.null_start()
        alone = self._on(self.spread[:, self._parts[0]], None)
        if len(coef):
            known = coef, float(alone.deviance(coef))
            coef = fit_unpenalized(replace(alone, known_null=known), coef)[0]
        return coef, float(alone.deviance(coef))

    @property
    def null(self) -> Array:
        return np.pad(self._null[0], (0, self.width - self.n_unpenalized))


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
