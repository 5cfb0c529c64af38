"""Ridge fits of many subsets of the blocks of one least-squares problem.

Coefficients have a normal prior, with each of a few variances in turn. A fit is
summarised by the sum of squares that it explains and by log|I + vG|, which are all
that its marginal likelihood needs. A ``Score`` turns the two into one number.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.squares import Squares

Score = Callable[[Array, Array], Array]  # its arguments have a row for each variance
_CHUNK = 400  # columns whose cross-products are formed at once


class SubsetFits:
    """The fits on the columns ``X @ root``, which come in ``blocks``."""

    def __init__(
        self,
        squares: Squares,
        root: sparse.csc_array,
        blocks: Blocks,
        variances: Array,
        score: Score,
    ) -> None:
        self.blocks, self.variances, self.score = blocks, variances, score
        self._squares, self._root = squares, root
        # One more column, of zeros, pads narrow models to the width of a batch.
        self._products = np.append(root.T @ squares.score, 0.0)
        self._rows = np.zeros((1, blocks.width + 1))
        self._place = np.append(np.full(blocks.width, -1), 0)

    def _fetch(self, columns: Array) -> None:
        """Form rows of G when they are first needed, since all may be too many."""
        if (self._place[columns] >= 0).all():
            return
        if self.blocks.width <= _CHUNK:
            columns = np.arange(self.blocks.width)
        new = np.unique(columns[self._place[columns] < 0])
        rows = self._root.T @ self._squares.times(self._root[:, new].toarray().T).T
        self._place[new] = len(self._rows) + np.arange(len(new))
        self._rows = np.vstack([self._rows, np.vstack([rows, 0 * new]).T])

    def _gram(self, columns: Array) -> Array:
        self._fetch(columns)
        return self._rows[self._place[columns][..., None], columns[..., None, :]]

    @cached_property
    def _diagonal(self) -> list[tuple[Array, Array, Array]]:
        """For each width, the blocks, their columns and their own cross-products."""
        found = []
        for size in np.unique(self.blocks.sizes):
            alike = np.flatnonzero(self.blocks.sizes == size)
            columns = self.blocks.starts[alike, None] + np.arange(size)
            if self.blocks.width <= _CHUNK:
                found.append((alike, columns, self._gram(columns)))
                continue
            parts = np.array_split(columns, min(columns.size // 100 + 1, len(alike)))
            found.append((alike, columns, np.concatenate([*map(self._own, parts)])))
        return found

    def _own(self, columns: Array) -> Array:
        part = self._root[:, columns.ravel()]
        used = np.unique(part.indices)
        root = part[used].toarray().T.reshape(*columns.shape, -1)
        return root @ self._squares.restrict(used).gram @ root.swapaxes(1, 2)

    def _decomposed(self, models: Array) -> tuple[Array, Array, Array, Array]:
        """Return each model's columns and their axes, and along those two arrays.

        They are the products with the response, and by variance 1 / (eigenvalue + 1/v).
        """
        inside = self.blocks.repeat(models)
        widths = inside.sum(axis=1, keepdims=True)
        columns = np.full((len(models), widths.max(initial=1)), self.blocks.width)
        columns[np.arange(columns.shape[1]) < widths] = np.nonzero(inside)[1]
        values, axes = np.linalg.eigh(self._gram(columns))
        inverse = 1 / (values.clip(0)[:, None] + 1 / self.variances[:, None])
        return columns, axes, self._products[columns][:, None] @ axes, inverse

    def _statistics(self, along: Array, inverse: Array) -> tuple[Array, Array]:
        log_det = -np.log(inverse / self.variances[:, None]).sum(axis=2)
        return (inverse * along**2).sum(axis=2).T, log_det.T

    def statistics(self, models: Array) -> tuple[Array, Array]:
        """Return the two statistics, by variance and model."""
        return self._statistics(*self._decomposed(models)[2:])

    def scores(self, models: Array) -> Array:
        return self.score(*self.statistics(models))

    def wald(self) -> tuple[Array, float]:
        """Return each block's part in the fit of all, and what that fit explains."""
        gram = self._gram(np.arange(self.blocks.width))
        inverse = np.linalg.inv(gram + np.eye(len(gram)) / self.variances[:3].max())
        beta = inverse @ self._products[:-1]
        parts = self.blocks.sum(beta**2 / inverse.diagonal())
        return parts, float(beta @ self._products[:-1])

    def with_neighbours(self, models: Array, wanted: Array) -> tuple[Array, Array]:
        """Score models, and their ``wanted`` neighbours; other neighbours get -inf."""
        columns, axes, along, inverse = self._decomposed(models)
        (explained, log_det), variances = (
            self._statistics(along, inverse),
            self.variances,
        )
        # A block that is out is regressed on the model. One that is in has its
        # coefficients and their covariance from the same products, with I in G's place.
        loadings = self._rows[self._place[columns]].swapaxes(1, 2) @ axes
        loadings[np.arange(len(models))[:, None], columns] = axes
        fitted = loadings @ (inverse * along).swapaxes(1, 2)
        scores = np.full(models.shape, -np.inf)
        for alike, own, gram in self._diagonal:
            i, j = np.nonzero(wanted[:, alike])
            is_out = ~models[i, alike[j]]
            sign, size = 2.0 * is_out - 1, own.shape[1]
            right = fitted[i[:, None], own[j]].transpose(2, 0, 1)
            right = right - self._products[own[j]] * is_out[:, None]
            if size == 1:
                shared = (inverse @ (loadings**2).swapaxes(1, 2))[i, :, own[j, 0]].T
                left = gram[j, 0, 0] - shared
                left = np.where(is_out, left.clip(0) + 1 / variances[:, None], shared)
                change, log_left = right[..., 0] ** 2 / left, np.log(left)
            else:
                part = loadings[i[:, None], own[j]]
                weighted = (
                    part * (inverse[i].swapaxes(0, 1) * -sign[:, None])[:, :, None]
                )
                left = weighted @ part.swapaxes(1, 2)
                ridge = np.eye(size) / variances[:, None, None, None]
                left += (gram[j] + ridge) * is_out[:, None, None]
                change, log_left = _form_and_log_det(left, right)
            log_left += sign * size * np.log(variances)[:, None]
            scores[i, alike[j]] = self.score(
                explained[:, i] + sign * change, log_det[:, i] + log_left
            )
        return self.score(explained, log_det), scores

    def in_turn(self, steps: list[tuple[Array, Array]]) -> Array:
        """Score every model of a tree that decides one block after another.

        A step lists the models so far that go on without its block, and with it. They
        share the elimination of earlier columns, as in Furnival and Wilson (1974).
        """
        every, variances = np.arange(self.blocks.width + 1), self.variances
        cross = self._gram(every)
        cross[-1] = cross[:, -1] = self._products
        state = np.tile(cross[..., None, None], (len(variances), 1))
        log_det = np.zeros((len(variances), 1))
        for size, (without, having) in zip(self.blocks.sizes, steps):
            rows, own = state[:size].take(having, axis=-1), log_det[:, having]
            for i in range(size):  # a Cholesky factor's rows for this block
                rows[i] -= np.einsum("k...,kj...->j...", rows[:i, i], rows[:i])
                pivot = rows[i, i].clip(0) + 1 / variances[:, None]
                rows[i] /= np.sqrt(pivot)
                own = own + np.log(pivot * variances[:, None])
            rows = rows[:, size:]
            state = state[size:, size:].take(np.append(without, having), axis=-1)
            state[..., len(without) :] -= np.einsum("ki...,kj...->ij...", rows, rows)
            log_det = np.hstack([log_det[:, without], own])
        return self.score(-state[0, 0], log_det)


def _form_and_log_det(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Return b'A⁻¹b and log|A| for a stack, from the Cholesky factor of A beside b."""
    size = vectors.shape[-1]
    bordered = np.empty((*vectors.shape[:-1], size + 1, size + 1))
    bordered[..., :-1, :-1], bordered[..., -1, -1] = matrices, 1e300
    bordered[..., -1, :-1] = bordered[..., :-1, -1] = vectors
    np.einsum("...ii->...i", bordered)[...] *= 1 + 1e-13  # against rounding
    factor = np.linalg.cholesky(bordered)
    pivots = np.einsum("...ii->...i", factor)[..., :-1]
    return (factor[..., -1, :-1] ** 2).sum(axis=-1), 2 * np.log(pivots).sum(axis=-1)
