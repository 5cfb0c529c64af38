"""The random part of a mixed model, in the notation of Bates et al. (2015).

The predictor gains ZΛu, with u ~ N(0, σ²I). Each row of Z has a few entries for each
grouping. Λ has one lower triangular block for each grouping, repeated over its levels,
and θ lists the blocks' free entries. With weights W, the rows' covariance is σ²V, where
V = W⁻¹ + ZΛΛ'Z'. No matrix of rows by rows or by levels is ever dense.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.schur import Pattern, SchurFactor


class Grouped(NamedTuple):
    """One grouping of the rows."""

    codes: Array  # (n,) the level of each row
    levels: int
    columns: Array  # (n, d) whose coefficients vary by level
    is_free: Array  # (d, d) the entries of its block of Λ that are in θ


def blocks_of(theta: Array, masks: Sequence[Array]) -> list[Array]:
    """Return each grouping's block of Λ, given its mask of free entries."""
    blocks = [np.zeros(mask.shape) for mask in masks]
    parts = np.split(theta, np.cumsum([mask.sum() for mask in masks])[:-1])
    for block, mask, part in zip(blocks, masks, parts):
        block[mask] = part
    return blocks


def effect_numbers(shapes: Sequence[tuple[int, int]]) -> list[Array]:
    """Number each grouping's effects by level and column, the largest first."""
    sizes = np.prod(shapes, axis=1)
    order = np.argsort(-sizes, kind="stable")
    firsts = (np.cumsum(sizes[order]) - sizes[order])[np.argsort(order)]
    return [a + np.arange(n).reshape(own) for a, n, own in zip(firsts, sizes, shapes)]


class RandomDesign:
    """Z. ``by_level`` numbers the effects of each level, and ``index`` of each row."""

    def __init__(self, groupings: Sequence[Grouped]) -> None:
        self.groupings = groupings
        self.by_level = effect_numbers([(g.levels, len(g.is_free)) for g in groupings])
        self.spans = [slice(own[0, 0], own[-1, -1] + 1) for own in self.by_level]
        self.size = int(max(span.stop for span in self.spans))
        self._head = groupings[[span.start for span in self.spans].index(0)]
        self.index = np.hstack([e[g.codes] for g, e in zip(groupings, self.by_level)])

    def take(self, rows: Array) -> "RandomDesign":
        return RandomDesign(
            [
                g._replace(codes=g.codes[rows], columns=g.columns[rows])
                for g in self.groupings
            ]
        )

    def shares_levels(self, rows: Array, others: Array) -> bool:
        return bool(np.isin(self.index[others], self.index[rows]).any())

    @cached_property
    def matrix(self) -> sparse.csr_array:
        values = np.hstack([g.columns for g in self.groupings])
        starts = values.shape[1] * np.arange(len(values) + 1)
        shape = len(values), self.size
        return sparse.csr_array((values.ravel(), self.index.flatten(), starts), shape)

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return sparse.csr_array(self.matrix.T)

    @cached_property
    def structure(self) -> tuple[Pattern, Array, Array]:
        """M's pattern, the places in it of each row's products, and its diagonal."""
        pairs = [
            (e[:, :, None] * self.size + e[:, None]).ravel()
            for e in (self.index, *self.by_level)
        ]
        keys, places = np.unique(np.concatenate(pairs), return_inverse=True)
        rows, columns = np.divmod(keys, self.size)
        pattern = Pattern(rows, columns, self._head.levels, len(self._head.is_free))
        return pattern, places[: len(pairs[0])], 1.0 * (rows == columns)

    def units(self, weights: Array) -> Array:
        """Return the θ at which a level's effect and its sampling error are alike."""
        return np.concatenate(
            [
                np.full(g.is_free.sum(), (weights.sum() / g.levels) ** -0.5)
                for g in self.groupings
            ]
        )

    @property
    def is_diagonal(self) -> Array:
        """A mask of the entries of θ that lie on the diagonal of Λ."""
        masks = (g.is_free for g in self.groupings)
        return np.concatenate([np.eye(len(m), dtype=bool)[m] for m in masks])


class Effects:
    """ZΛ for one θ."""

    def __init__(self, design: RandomDesign, theta: Array) -> None:
        self.design, self.theta = design, theta
        self._blocks = blocks_of(theta, [g.is_free for g in design.groupings])

    def scaled(self, values: Array, transposed: bool = False) -> Array:
        """Return Λ, or Λ', times a vector or matrix that has a row for each effect."""
        result = np.empty(values.shape)
        for span, block in zip(self.design.spans, self._blocks):
            if len(block) == 1:
                result[span] = block[0, 0] * values[span]
                continue
            part = values[span].reshape(-1, len(block), values[0].size)
            part = (block.T if transposed else block) @ part
            result[span] = part.reshape(values[span].shape)
        return result

    def times(self, u: Array) -> Array:
        return self.design.matrix @ self.scaled(u)

    def summed(self, values: Array) -> Array:
        """Return Λ'Z' times a vector or matrix that has a row for each row of Z."""
        return self.scaled(self.design.transposed @ values, True)

    @cached_property
    def _products(self) -> Array:
        """The products of each row's entries of ZΛ, (n, r²)."""
        groupings = self.design.groupings
        values = np.hstack([g.columns @ b for g, b in zip(groupings, self._blocks)])
        return (values[:, :, None] * values[:, None]).reshape(len(values), -1)

    def factor(self, weights: Array) -> SchurFactor:
        pattern, places, identity = self.design.structure
        products = (self._products * weights[:, None]).ravel()
        values = identity + np.bincount(places, products, len(identity))
        return SchurFactor(pattern, values)

    def variances(self, factor: SchurFactor) -> Array:
        """Return the conditional variance of each row's ZΛu, for σ = 1."""
        entries = factor.inverse[self.design.structure[1]]
        return np.einsum(
            "ij,ij->i", self._products, entries.reshape(len(self._products), -1)
        )

    def covariance(self, factor: SchurFactor) -> sparse.csr_array:
        """Return the conditional covariance of Λu on M's pattern, for σ = 1."""
        pattern, parts = self.design.structure[0], []
        inverse = sparse.csr_array((factor.inverse, (pattern.rows, pattern.columns)))
        for span, block in sorted(
            zip(self.design.spans, self._blocks), key=lambda p: p[0].start
        ):
            parts.append(
                sparse.kron(
                    sparse.identity((span.stop - span.start) // len(block)), block
                )
            )
        whole = sparse.csr_array(sparse.block_diag(parts))
        return sparse.csr_array(whole @ inverse @ whole.T)

    def whiten(self, columns: Array, weights: Array, factor: SchurFactor) -> Array:
        """Return rows whose cross-products are X'V⁻¹X: the residuals, and then u."""
        u = factor.solve(self.summed(weights[:, None] * columns))
        return np.vstack([np.sqrt(weights)[:, None] * (columns - self.times(u)), u])


@dataclass(frozen=True)
class LevelSums:
    """X'WX and Z'WX, which give X'V⁻¹X for any θ."""

    design: RandomDesign
    weights: Array
    cross: Array
    by_level: Array

    @classmethod
    def of(cls, design: RandomDesign, weights: Array, columns: Array) -> "LevelSums":
        scaled = np.sqrt(weights)[:, None] * columns
        by_level = design.transposed @ (weights[:, None] * columns)
        return cls(design, weights, scaled.T @ scaled, by_level)

    def transformed(self, matrix: Array | sparse.csr_array) -> "LevelSums":
        """Return the sums of the columns X @ matrix."""
        cross = matrix.T @ (matrix.T @ self.cross).T
        return replace(self, cross=cross, by_level=(matrix.T @ self.by_level.T).T)

    def penalized(self, penalty: Array) -> "LevelSums":
        """Add a penalty on the columns before the last, which is the response."""
        before = len(self.cross) - len(penalty) - 1
        return replace(self, cross=self.cross + np.pad(penalty, (before, 1)))

    def is_spanned(self) -> Array:
        """Return, for each grouping's each column, whether X spans its part of Z."""
        sums, gram = self.by_level[:, :-1], self.cross[:-1, :-1]
        explained = np.sum(sums * linear.solve(gram, sums.T).T, axis=1)
        parts = [
            explained[effects].sum(axis=0) / (self.weights @ grouped.columns**2)
            for grouped, effects in zip(self.design.groupings, self.design.by_level)
        ]
        return np.concatenate(parts) > 1 - 1e-8

    def whitened(self, effects: Effects, factor: SchurFactor) -> Array:
        sums = effects.scaled(self.by_level, True)
        absorbed = sums.T @ factor.solve(sums)
        return self.cross - (absorbed + absorbed.T) / 2
