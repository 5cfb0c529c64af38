"""Consecutive groups of columns, one per term."""

from functools import cached_property

import numpy as np

from hmodels._types import Array


def with_unpenalized(n_unpenalized: int, columns: Array) -> Array:
    """Return the places in ``coef`` of the unpenalised columns and these candidates."""
    return np.concatenate([np.arange(n_unpenalized), n_unpenalized + columns])


class Blocks:
    """Sums and spreads act on the last axis, so they serve whole paths too."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        self.width = int(self.sizes.sum())
        self.single = self.width == len(self.sizes)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def _common_size(self) -> int:
        return int(self.sizes[0]) if np.ptp(self.sizes) == 0 else 0

    def span(self, block: int | np.integer) -> slice:
        return slice(self.starts[block], self.starts[block] + self.sizes[block])

    def columns(self, blocks: Array) -> Array:
        """Return the columns of the blocks with these numbers, which must be sorted."""
        if self.single:
            return blocks
        chosen = np.zeros(len(self), dtype=bool)
        chosen[blocks] = True
        return np.flatnonzero(chosen[self.owner])

    def take(self, blocks: Array) -> "Blocks":
        return Blocks(self.sizes[blocks])

    def sum(self, values: Array) -> Array:
        if self.single:
            return values
        # reduceat is slow on many short blocks.
        size = self._common_size if values.size > 2000 else 0
        if 0 < size < 6 and values.dtype.kind == "f":
            return sum(
                (values[..., i::size] for i in range(1, size)), values[..., ::size]
            )
        return np.add.reduceat(values, self.starts, axis=-1)

    def norms(self, values: Array) -> Array:
        return np.abs(values) if self.single else np.sqrt(self.sum(values * values))

    def repeat(self, values: Array) -> Array:
        return values if self.single else values.take(self.owner, axis=-1)
