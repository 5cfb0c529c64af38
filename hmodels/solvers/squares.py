"""The least-squares loss, with the unpenalised columns profiled out.

Solvers then see only the candidates: they minimise ``β'Gβ/2 - c'β`` plus a penalty,
with G the ``gram`` and c the ``score``. loss.py says what each method does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks

# From G, c and a start to the penalised minimiser, and whether it was verified.
Step = Callable[[Array, Array, Array], tuple[Array, bool]]
Penalty = Callable[[Array], float]
_ALL = slice(None)


@dataclass(frozen=True)
class Spectrum:
    """The positive eigenvalues of G, and the score along their eigenvectors."""

    values: Array
    score: Array
    to_columns: Callable[[Array], Array]  # multiplies by the eigenvectors


class Squares:
    """What the narrow and the wide form share."""

    score: Array
    diagonal: Array
    null_deviance: float  # the deviance when all candidates are zero
    base: Array  # the unpenalised coefficients when all candidates are zero
    lift: Array  # how much each of those falls per unit of a candidate
    nobs: int  # the number of observations
    bounds, subsample, no_minimum = None, None, ""
    is_quadratic: ClassVar[bool] = True

    def restrict(self, columns: Array) -> "Quadratic":
        raise NotImplementedError

    def times(self, beta: Array, columns: Array | slice = _ALL) -> Array:
        """Multiply each row of ``beta`` by these columns of G."""
        raise NotImplementedError

    @cached_property
    def spectrum(self) -> Spectrum:
        raise NotImplementedError

    @property
    def n_unpenalized(self) -> int:
        return len(self.base)

    @property
    def null(self) -> Array:
        return np.concatenate([self.base, np.zeros(len(self.score))])

    def complete(self, beta: Array) -> Array:
        return np.concatenate([self.base - beta.dot(self.lift.T), beta], axis=-1)

    def gradient(self, coef: Array) -> Array:
        return self.score - self.times(coef[..., self.n_unpenalized :])

    def deviance(self, coef: Array) -> Array:
        beta = coef[..., self.n_unpenalized :]
        explained = np.sum(beta * (2 * self.score - self.times(beta)), axis=-1)
        return np.maximum(self.null_deviance - explained, 0.0)

    def quadratic(self, coef: Array) -> "Squares":
        return self

    def is_separated(self, coef: Array, edge: float = 0.0) -> bool:
        return False

    def moves_within(self, step: Array, limit: float) -> bool:
        return True

    def rss_correction(self, coef: Array) -> float:
        return 0.0


@dataclass(frozen=True)
class Quadratic(Squares):
    """The loss as a dense matrix of cross-products."""

    gram: Array
    score: Array
    null_deviance: float
    base: Array
    lift: Array
    nobs: int

    @classmethod
    def profile(
        cls, cross: Array, u: int, nobs: int, noise: float = 0.0
    ) -> "Quadratic":
        """Build the loss from cross-products of ``[u unpenalised, candidates, y]``.

        Sums of squares below ``noise`` are rounding error left by a subtraction.
        """
        head = cross[:u, :u]
        if noise:
            head = head * np.outer(*[head.diagonal() > noise] * 2)
        lift = linear.solve(head, cross[:u, u:])
        rest = cross[u:, u:] - cross[u:, :u].dot(lift)
        floor = linear.ALIASED * cross.diagonal()[u:] + noise
        dead = rest.diagonal() <= floor
        dead[-1] = rest[-1, -1] <= 1e-14 * cross[-1, -1]
        if np.count_nonzero(dead):
            rest[dead], rest[:, dead] = 0.0, 0.0
        gram = np.ascontiguousarray(rest[:-1, :-1])
        return cls(gram, rest[-1, :-1], rest[-1, -1], lift[:, -1], lift[:, :-1], nobs)

    @classmethod
    def about(
        cls, coef: Array, information: Array, score: Array, u: int, nobs: int
    ) -> "Quadratic":
        """Build the expansion from derivatives at ``coef``, with no true deviance."""
        target = score + information @ coef
        if not u:
            none = np.zeros((0, len(coef)))
            return cls(information, target, 1.0, target[:0], none, nobs)
        cross = np.empty((len(coef) + 1,) * 2)
        cross[:-1, :-1], cross[-1, :-1], cross[:-1, -1] = information, target, target
        # There is no response to square, and any sum above the explained serves.
        head = target[:u]
        cross[-1, -1] = 1 + 2 * head @ linear.solve(information[:u, :u], head)
        return cls.profile(cross, u, nobs)

    @property
    def diagonal(self) -> Array:  # type: ignore[override]
        return self.gram.diagonal()

    def restrict(self, columns: Array) -> "Quadratic":
        if len(columns) == len(self.score):
            return self
        gram, lift = linear.submatrix(self.gram, columns), self.lift[:, columns]
        return Quadratic(
            gram, self.score[columns], self.null_deviance, self.base, lift, self.nobs
        )

    def combine(self, blocks: Blocks, beta: Array) -> "Quadratic":
        gram = blocks.sum(blocks.sum(self.gram * beta).T * beta)
        score, lift = blocks.sum(self.score * beta), blocks.sum(self.lift * beta)
        return Quadratic(gram, score, self.null_deviance, self.base, lift, self.nobs)

    def transform(self, matrix: Array) -> "Quadratic":
        gram, score = matrix.T @ self.gram @ matrix, self.score @ matrix
        return replace(self, gram=gram, score=score, lift=self.lift @ matrix)

    def shift(self, beta: Array) -> "Quadratic":
        coef = self.complete(beta)
        deviance, base = float(self.deviance(coef)), coef[: self.n_unpenalized]
        return replace(
            self, score=self.gradient(coef), null_deviance=deviance, base=base
        )

    def times(self, beta: Array, columns: Array | slice = _ALL) -> Array:
        return beta @ self.gram[:, columns]

    @cached_property
    def spectrum(self) -> Spectrum:
        values, vectors = _positive_part(self.gram, self.nobs - self.n_unpenalized)
        return Spectrum(values, self.score @ vectors, vectors.__matmul__)

    def minimise(
        self, step: Step, penalty: Penalty, start: Array, rough: bool = False
    ) -> tuple[Array, bool]:
        beta, verified = step(self.gram, self.score, start[self.n_unpenalized :])
        return self.complete(beta), verified


class WideSquares(Squares):
    """The loss as rows, for when G would be larger than the matrix itself.

    The matrix is shared, never copied: a held-out row has ``root`` zero, and the
    unpenalised columns are projected out of each product. ``count`` is the
    number of observations, where a row stands for several. ``kernel`` returns the
    candidates' XX', where folds share it.
    """

    def __init__(
        self,
        matrix: Array,
        u: int,
        y: Array,
        weights: Array,
        kernel: Callable[[], Array] | None = None,
        count: int | None = None,
    ) -> None:
        self._matrix, self._kernel = matrix[:, u:], kernel
        self._root = np.sqrt(weights)
        self.nobs = int(np.count_nonzero(weights)) if count is None else count
        self._head = matrix[:, :u] * self._root[:, None]
        self._fit_head = linear.solve(self._head.T @ self._head, self._head.T)
        self.base = self._fit_head @ (self._root * y)
        self.lift = (self._fit_head * self._root) @ self._matrix
        self._y = self._project(y[:, None])[:, 0]
        self.score = (self._root * self._y) @ self._matrix
        self.null_deviance = float(self._y @ self._y)
        whole = np.einsum("i,ij,ij->j", weights, self._matrix, self._matrix)
        left = whole - np.sum(
            (self._head.T @ self._head @ self.lift) * self.lift, axis=0
        )
        self._live = left > linear.ALIASED * whole
        self.diagonal = left * self._live
        self.score *= self._live

    def _project(self, columns: Array) -> Array:
        columns = columns * self._root[:, None]
        return columns - self._head @ (self._fit_head @ columns)

    def restrict(self, columns: Array) -> Quadratic:
        part = self._project(self._matrix[:, columns]) * self._live[columns]
        score, lift = self.score[columns], self.lift[:, columns]
        return Quadratic(
            part.T @ part, score, self.null_deviance, self.base, lift, self.nobs
        )

    def times(self, beta: Array, columns: Array | slice = _ALL) -> Array:
        paths = np.atleast_2d(beta)
        used = np.flatnonzero(paths.any(axis=0))
        fitted = self._project(self._matrix[:, used] @ paths[:, used].T)
        product = (fitted.T * self._root) @ self._matrix[:, columns]
        return (product * self._live[columns]).reshape(*beta.shape[:-1], -1)

    @cached_property
    def spectrum(self) -> Spectrum:
        kernel = self._kernel() if self._kernel else self._matrix @ self._matrix.T
        kernel = self._project(self._project(kernel).T)
        values, vectors = _positive_part(kernel, self.nobs - self.n_unpenalized)
        left = (vectors / np.sqrt(values)) * self._root[:, None]

        def to_columns(along: Array) -> Array:
            return ((left @ along).T @ self._matrix * self._live).T

        return Spectrum(values, np.sqrt(values) * (self._y @ vectors), to_columns)


def _positive_part(matrix: Array, most: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    keep = values > 1e-12 * values.max(initial=0.0)
    keep[: max(len(values) - most, 0)] = False
    return values[keep], vectors[:, keep]


def is_wide(nobs: int, columns: int) -> bool:
    return columns > max(nobs, 400)
