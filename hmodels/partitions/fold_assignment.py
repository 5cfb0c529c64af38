"""Give each row a fold that does not depend on the partition it is in.

A row's unit is its group, or else its index, and is known by a hash of that label. Few
units are placed so that the folds come out even. Among many, the hash alone decides.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.util import hash_array

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.partitions.rows import Part
from hmodels.table.observations import labels_per_row

_MOST_BALANCED = 1000


def units_of(part: Part, argument: str, column: str | None) -> Array:
    """The hash of each row's label in the column, or of its index."""
    if column is not None:
        return hashed(labels_per_row(argument, column, part.header, part.positions))
    index = part.header.frame.index[part.positions]
    hashes = np.zeros(len(index), np.uint64)
    for level in range(index.nlevels):
        hashes = hash_array(hashes ^ hashed(index.get_level_values(level)))
    return hashes


def hashed(labels: pd.Index | pd.Categorical | Array) -> Array:
    """Hash labels so that equal ones agree, whatever type a partition holds them in."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    values = np.asarray(distinct)
    if values.dtype.kind in "biu":
        return hash_array(values.astype(np.int64))[codes]
    if values.dtype.kind in "mM":
        return hash_array(values.astype(f"{values.dtype.kind}8[ns]"))[codes]
    if values.dtype.kind != "f":
        return hash_array(values.astype(str).astype(object), categorize=False)[codes]
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    as_floats = hash_array(values.astype(float))
    return np.where(whole == values, hash_array(whole), as_floats)[codes]


@dataclass(frozen=True)
class Units:
    """The distinct units and their sizes, while they are few."""

    hashes: Array
    sizes: Array

    @classmethod
    def of(cls, hashes: Array, counts: Array) -> "Units":
        distinct, places = np.unique(hashes, return_inverse=True)
        kept = slice(_MOST_BALANCED + 1)
        return cls(distinct[kept].copy(), np.bincount(places, counts)[kept].copy())

    def __add__(self, other: "Units") -> "Units":
        return Units.of(
            np.append(self.hashes, other.hashes), np.append(self.sizes, other.sizes)
        )

    @property
    def are_few(self) -> bool:
        return len(self.hashes) <= _MOST_BALANCED


@dataclass(frozen=True)
class FoldAssigner:
    folds: int
    salt: np.uint64
    by_copy: bool = False  # whether to split a repeated row among folds
    units: Array | None = None  # sorted, if they are few
    numbers: Array | None = None  # their folds

    @classmethod
    def of(
        cls, units: Units, folds: int | None, seed: int, by_copy: bool
    ) -> "FoldAssigner":
        """With ``folds=None``, each unit is a fold."""
        salt = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        if folds is None and not units.are_few:
            raise ArgumentError(
                f"The column given as cv has more than {_MOST_BALANCED:,} labels. Give "
                "it as groups=, with a number of folds."
            )
        if folds is not None and (by_copy or not units.are_few):
            return cls(folds, salt, by_copy)
        numbers = np.empty(len(units.hashes), int)
        loads = np.zeros(min(folds or len(numbers), len(numbers)))
        for unit in np.lexsort((hash_array(units.hashes ^ salt), -units.sizes)):
            numbers[unit] = loads.argmin()
            loads[numbers[unit]] += units.sizes[unit]
        return cls(len(loads), salt, False, units.hashes, numbers)

    def fold_counts(self, units: Array, counts: Array) -> Iterator[Array]:
        """For each fold, how many copies of each row it holds."""
        draws = hash_array(units ^ self.salt)
        if self.by_copy:
            return self._copies(draws, counts)
        numbers = draws % np.uint64(self.folds)
        if self.units is not None and self.numbers is not None:
            numbers = self.numbers.take(self.units.searchsorted(units), mode="clip")
        return (counts * (numbers == fold) for fold in range(self.folds))

    def _copies(self, draws: Array, left: Array) -> Iterator[Array]:
        """Split each row's count among folds, by a multinomial draw from its hash."""
        from scipy.stats import binom

        for others in range(self.folds, 1, -1):
            draws = hash_array(draws + np.uint64(others))
            uniform = ((draws >> np.uint64(12)) + 0.5) / 2**52
            taken, some = np.zeros(len(left)), uniform > (1 - 1 / others) ** left
            taken[some] = binom.ppf(uniform[some], left[some], 1 / others)
            left = left - taken
            yield taken
        yield left
