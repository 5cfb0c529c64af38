"""What a result was computed from, and predictions for other rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, HmodelsError
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.formula.reader import Reader
from hmodels.table.frames import Header, as_frame
from hmodels.table.observations import Observations, numbers_per_row
from hmodels.tuning.selection import Procedure


@dataclass(frozen=True)
class Source:
    """Enough to repeat the fit, unless the data have been removed."""

    procedure: Procedure
    reader: Reader
    observations: Observations | None
    notes: list[str]

    @property
    def data(self) -> Observations:
        if self.observations is None:
            raise HmodelsError(
                "This needs the training rows, which remove_data() has dropped. "
                "Fit the model again."
            )
        return self.observations

    @property
    def design(self) -> Design:
        return self.procedure.design

    @property
    def reported_design(self) -> Design:
        """The design whose columns ``params`` multiply."""
        raw = self.procedure.methods[0].multiplies_out
        return self.design.uncentered() if raw else self.design

    def fitted(self, coef: Array) -> Array:
        """The linear predictor of the training rows."""
        values = self.design.evaluate(self.data.table, np.flatnonzero(coef))
        return self.design.times(values, len(self.data), coef) + self.data.offset

    def predictor(self, coef: Array, new: Any, offset: Any) -> pd.Series:
        """The linear predictor of new rows; NaN where a needed value is missing."""
        header, columns = Header(as_frame(new, "new")), np.flatnonzero(coef)
        reader, design = self.reader, self.design
        table, complete = reader.table(
            header, design.inputs_of(columns) + reader.offset_columns
        )
        result = self._loose_offset(offset, header)
        result[~complete] = np.nan
        if size := int(complete.sum()):
            for variable in design.variables_of(columns):
                design.variables[variable].warn_if_not_rowwise()
            result[complete] += design.times(
                design.evaluate(table, columns), size, coef
            )
            result[complete] += reader.offset(table, size)
        return pd.Series(result, index=header.frame.index)

    def _loose_offset(self, offset: Any, header: Header) -> Array:
        if offset is None and self.reader.loose_offset:
            raise ArgumentError(
                "The model was fitted with an offset given as values, so new rows need "
                "theirs: call predict(new, offset=...)."
            )
        if offset is not None and self.reader.offsets and not self.reader.loose_offset:
            raise ArgumentError(
                f"The offset is read from the column {self.reader.offset_columns[0]!r} "
                "of the new rows. Set that column, and leave offset= out."
            )
        if offset is None or isinstance(offset, int | float | np.number):
            return np.full(len(header.frame), float(offset or 0))
        return numbers_per_row("offset", offset, header)
