"""Count the rows with missing values, by pattern, and report the rows lost."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, count, listing, quoted, warn
from hmodels._types import Array
from hmodels.table.cells import Table

_MOST_LOST = 0.1  # the share of the observations that may go without a warning


@dataclass(frozen=True)
class Gaps:
    """The patterns of missing values in a table, the complete one among them."""

    names: list[str]
    patterns: Array  # a row for each, true for the columns that it lacks
    rows: Array  # how many rows have each
    sizes: Array  # how many observations those stand for

    @classmethod
    def of(cls, missing: dict[str, Array], counts: Array) -> "Gaps":
        """Count the patterns, with frequency weights; rows of count 0 are ignored."""
        names = [name for name, gap in missing.items() if gap.any()]
        lacking = np.array([missing[name] for name in names], bool)
        rows, sizes = 1 * (counts != 0), np.nan_to_num(counts, nan=1.0)
        return cls._merged(names, lacking.reshape(len(names), len(rows)).T, rows, sizes)

    @classmethod
    def _merged(
        cls, names: list[str], patterns: Array, rows: Array, sizes: Array
    ) -> "Gaps":
        codes = np.zeros(len(rows), np.int64)
        for byte in np.packbits(patterns, axis=1).T:
            codes = pd.factorize(256 * codes + byte)[0]
        rows, sizes = np.bincount(codes, rows).astype(int), np.bincount(codes, sizes)
        examples = np.zeros(len(rows), int)
        examples[codes] = np.arange(len(codes))
        return cls(names, patterns[examples], rows, sizes)

    def __add__(self, other: "Gaps") -> "Gaps":
        names = list(dict.fromkeys(self.names + other.names))
        patterns = np.zeros((len(self.rows) + len(other.rows), len(names)), bool)
        patterns[: len(self.rows), : len(self.names)] = self.patterns
        patterns[len(self.rows) :, list(map(names.index, other.names))] = other.patterns
        rows = np.append(self.rows, other.rows)
        return self._merged(names, patterns, rows, np.append(self.sizes, other.sizes))

    def complete(self, without: Collection[str] = ()) -> int:
        """The number of rows that are complete, if some columns are left out."""
        needed = [i for i, name in enumerate(self.names) if name not in without]
        return int(self.rows[~self.patterns[:, needed].any(axis=1)].sum())

    @property
    def incomplete(self) -> int:
        return int(self.rows.sum()) - self.complete()

    def where(self, among: Collection[str] | None = None) -> str:
        """The columns with gaps and their numbers, the emptiest first."""
        counts = self.rows @ self.patterns
        worst = sorted(zip(self.names, counts), key=lambda pair: (-pair[1], pair[0]))
        chosen = (p for p in worst if p[1] and (among is None or p[0] in among))
        return listing((f"{name} ({number:,})" for name, number in chosen), 5)

    def notes(self, missing: str, first: object, hint: str = "") -> list[str]:
        """Report the incomplete rows, or raise; ``first`` is the first one's label."""
        if not self.incomplete:
            return []
        if not self.complete():
            raise DataError(
                f"No row is complete: values are missing in {self.where()}. Leave the "
                f"emptiest columns out of the formula, or use missing='model'. "
                f"{hint}".strip()
            )
        if missing == "raise":
            raise DataError(
                f"Values are missing in {self.where()}, first in row "
                f"{quoted([first])}. Fill them in, or use missing='drop' or 'model'."
            )
        lost = count(self.incomplete, "row")
        return [f"{lost} dropped for missing values in {self.where()}."]

    def warn_if_many(self, predictors: Collection[str] = ()) -> None:
        """Warn of a large loss; missing="model" would keep gaps in ``predictors``."""
        lost, total = self.sizes[self.patterns.any(axis=1)].sum(), self.sizes.sum()
        remedy = ""
        if any(name in predictors for name in self.names):
            remedy = (
                "Use missing='model' to keep rows with gaps in predictors, or leave "
                "the emptiest predictors out of the formula. "
            )
        if lost / total > _MOST_LOST:
            warn(
                f"{lost / total:.0%} of the data are dropped for missing values in "
                f"{self.where()}, which leaves {count(self.complete(), 'row')}. "
                f"{remedy}data.dropna(subset=[...]) drops the rows without this "
                "warning.",
                DataWarning,
            )


def gap_sizes(table: Table, counts: Array) -> dict[str, int]:
    """Count the observations that lack each column."""
    return {name: int(counts[pd.isna(values)].sum()) for name, values in table.items()}


def modelled_notes(sizes: dict[str, int]) -> list[str]:
    """List the gaps that the training rows keep, with a caution."""
    names = sorted(filter(sizes.__getitem__, sizes), key=lambda name: -sizes[name])
    if not names:
        return []
    where = ", ".join(f"{name} ({sizes[name]:,})" for name in names)
    return [
        f"Missing values are part of the model: {where}. This serves prediction and "
        "description, not causal claims."
    ]
