"""What the random terms add to the predictions for some rows, and to their errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, check_flag, quoted, warn
from hmodels._types import Array, Frame
from hmodels.fitted.record import Fit
from hmodels.formula.groupings import Grouping
from hmodels.inference.random_effects import entries, group_effects, roots
from hmodels.solvers.random_design import Grouped, RandomDesign
from hmodels.table.cells import Column, Table, with_gaps
from hmodels.table.frames import Header

_NEW, _UNLABELLED = -1, -2


def _has_columns(header: Header, names: list[str]) -> bool:
    """Say whether a table has these, and warn if it seems meant to."""
    offered = [*map(str, header.frame.columns), *map(str, header.frame.index.names)]
    absent = [name for name in names if name not in header]
    for name in absent:
        if name.lower() in (other.strip().lower() for other in offered):
            warn(
                f"The new rows have no column {name!r}, so no effect of its groups is "
                "added. Check its spelling, or use reset_index() if it is the index.",
                DataWarning,
            )
    return not absent


@dataclass(frozen=True)
class RowGroups:
    """The groups of the rows of a table, or of the training rows if it is None.

    Without ``random`` no row has a label. A fit without random terms adds zeros.
    """

    fit: Fit
    header: Header | None
    random: bool
    unseen: str | None = None

    @classmethod
    def of(
        cls, fit: Fit, new: Frame | None, random: bool, unseen: str | None = None
    ) -> "RowGroups":
        header = None if new is None else Header(new, "new")
        return cls(fit, header, check_flag("random", random), unseen)

    @property
    def _size(self) -> int:
        return len(self.fit.data if self.header is None else self.header.frame)

    @cached_property
    def _codes(self) -> list[Array]:
        return [self._read_codes(grouping) for grouping in self.fit.design.random]

    def _read_codes(self, grouping: Grouping) -> Array:
        header, names = self.header, grouping.label_columns
        if not self.random or (header and not _has_columns(header, names)):
            return np.full(self._size, _UNLABELLED)
        if header is None:
            return grouping.codes(self.fit.data.table)
        table, is_unlabelled = {}, np.zeros(self._size, bool)
        for name in names:
            table[name] = self._labels(header, name)
            is_unlabelled |= header.cells(name).missing
        codes = np.where(is_unlabelled, _UNLABELLED, grouping.codes(table))
        if self.unseen == "raise" and (new := codes == _NEW).any():
            raise DataError(
                f"Row {quoted(header.frame.index[new][:1])} is in a group of "
                f"{grouping.name} that was not met in training. Leave unseen= out to "
                "predict it without an effect of its own."
            )
        return codes

    def _labels(self, header: Header, name: str) -> Column:
        """Return labels of the training kind, with a gap for any that cannot be one."""
        try:
            table, gaps = self.fit.reader.columns(header, [name])
        except DataError:  # such as text, where the groups were numbered
            numbers = pd.to_numeric(header.series(name).astype(object), errors="coerce")
            table, gaps = self.fit.reader.columns(
                Header(numbers.to_frame(name)), [name]
            )
        return with_gaps(table[name], gaps[name])

    def _columns(self, grouping: Grouping) -> Array:
        gaps: Table = {}
        if self.header is None:
            table = self.fit.data.table
        else:
            table, gaps = self.fit.reader.columns(self.header, grouping.slope_columns)
            table |= {name: with_gaps(table[name], own) for name, own in gaps.items()}
        columns = grouping.columns(table, self._size) @ grouping.scaling
        columns[np.any([np.zeros(self._size, bool), *gaps.values()], axis=0)] = np.nan
        return columns

    @cached_property
    def _known(self) -> RandomDesign:
        """Z, with zeros wherever a row's group was not met in training."""
        parts = []
        for grouping, codes in zip(self.fit.design.random, self._codes):
            columns = np.zeros((self._size, len(grouping.names)))
            if (is_known := codes >= 0).any():
                columns[is_known] = self._columns(grouping)[is_known]
            parts.append(
                Grouped(codes.clip(0), len(grouping), columns, grouping.is_free)
            )
        return RandomDesign(parts)

    @property
    def has_known(self) -> bool:
        return any((codes >= 0).any() for codes in self._codes)

    def parts(self) -> dict[str, Array]:
        """Return each grouping's part of the linear predictor, by a name for it."""
        if not self.has_known:
            return {}
        modes, known = group_effects(self.fit).modes, self._known
        return {
            f"({grouping.name})": np.sum(
                own.columns * modes[numbers[own.codes]], axis=1
            )
            for grouping, own, numbers in zip(
                self.fit.design.random, known.groupings, known.by_level
            )
        }

    def added_to(self, eta: pd.Series) -> pd.Series:
        return sum(self.parts().values(), eta)

    def slopes(self) -> Array:
        """Return how far each row's effects fall as each selected coefficient rises."""
        return self._known.matrix @ group_effects(self.fit).slopes

    def variances(self) -> tuple[Array, Array, Array]:
        """Return the variances of each row's known, new and unlabelled groups."""
        known, new, unlabelled = np.zeros((3, self._size))
        if self.has_known:
            values = np.hstack([own.columns for own in self._known.groupings])
            blocks = entries(group_effects(self.fit).covariance, self._known.index)
            known = np.einsum("ij,ijk,ik->i", values, blocks, values).clip(0)
        for i, (grouping, codes) in enumerate(zip(self.fit.design.random, self._codes)):
            if (codes < 0).any():
                own = np.sum(
                    roots(self.fit)[i] ** 2
                )  # the mean, should a slope's column be absent
                if not self.header or all(
                    n in self.header for n in grouping.slope_columns
                ):
                    own = np.sum(
                        (self._columns(grouping) @ roots(self.fit)[i]) ** 2, axis=1
                    )
                new += np.where(codes == _NEW, own, 0.0)
                unlabelled += np.where(codes == _UNLABELLED, own, 0.0)
        return known, new, unlabelled
