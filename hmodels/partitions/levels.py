"""Join the levels and the kinds of column that the partitions each find."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.table.cells import Cells
from hmodels.table.kinds import Kind

MOST_LEVELS = 5_000  # so that an ID column's labels never pile up
_CELLS_SHOWN = 100_000  # enough to keep the labels' shares, in a check for misreading


@dataclass(frozen=True)
class Levels:
    """Labels in order, with the weight of each.

    Labels that are sorted in every partition stay sorted. Any other order is the
    user's, and is kept.
    """

    labels: pd.Index
    weights: Array
    is_sorted: bool

    @classmethod
    def of(cls, values: pd.Categorical, weights: Array | None = None) -> "Levels":
        labels, codes = values.categories, values.codes
        totals = np.bincount(codes.astype(int) + 1, weights, len(labels) + 1)[1:]
        return cls(labels, 1.0 * totals, labels.equals(_sorted(labels)))

    def __add__(self, other: "Levels") -> "Levels":
        first, second = self.labels, other.labels
        if len(second) > len(first):  # the fuller list knows more of the order
            first, second = second, first
        if {first.dtype.kind, second.dtype.kind} == {"i", "u"}:  # would join as floats
            first, second = first.astype(object), second.astype(object)
        labels = first.append(second).unique()
        if is_sorted := self.is_sorted and other.is_sorted:
            labels = _sorted(labels)
        weights = np.zeros(len(labels))
        for part in (self, other):
            weights[labels.get_indexer(part.labels)] += part.weights
        return Levels(labels, weights, is_sorted)

    def take(self, chosen: Array | slice) -> "Levels":
        return replace(self, labels=self.labels[chosen], weights=self.weights[chosen])


def _sorted(labels: pd.Index) -> pd.Index:
    """In the order that pandas gives to categories, numbers before text."""
    return labels[np.argsort(pd.factorize(labels, sort=True)[0])]


@dataclass(frozen=True)
class Content:
    """The kind and levels of a column, over the partitions where it has values."""

    name: str
    bare: Kind  # without its levels
    levels: Levels | None

    @classmethod
    def of(cls, name: str, cells: Cells) -> "Content":
        if cells.kind.levels is None:
            return cls(name, cells.kind, None)
        bare = replace(cells.kind, levels=[])
        return cls(name, bare, Levels.of(cells.values))._capped()

    def __add__(self, other: "Content") -> "Content":
        if self.levels and other.levels:
            bare = self.bare if self.bare.name == "text" else other.bare
            return Content(self.name, bare, self.levels + other.levels)._capped()
        if self.bare.name == other.bare.name:
            return self
        if self.bare.is_numeric and other.bare.is_numeric:
            return replace(self, bare=Kind("number"))
        if {self.bare.name, other.bare.name} == {"integer", "categorical"}:
            return self if self.levels else other  # labels, some of them very long
        raise DataError(
            f"Column {self.name!r} holds {self.bare.noun} in one partition and "
            f"{other.bare.noun} in another. Give it one type, with astype() or with "
            "dtype= when the files are read."
        )

    def _capped(self) -> "Content":
        """Limit the levels of a text column, which may differ in every row."""
        if self.levels is None or self.bare.name != "text":
            return self
        return replace(self, levels=self.levels.take(slice(MOST_LEVELS)))

    @property
    def kind(self) -> Kind:
        if self.levels is None:
            return self.bare
        return replace(self.bare, levels=self.levels.labels.tolist())

    def sample(self) -> pd.Categorical:
        """Return a column in which each label has its share of the rows."""
        assert self.levels is not None
        times = self.levels.weights
        times = np.ceil(times * min(1, _CELLS_SHOWN / times.sum())).astype(int)
        codes = np.repeat(np.arange(len(times)), times)
        return pd.Categorical.from_codes(codes, self.levels.labels)
