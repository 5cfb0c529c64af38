"""The rows behind a fit, from its record or from the table given again."""

from dataclasses import dataclass, replace

import numpy as np

from hmodels._errors import DataError, HmodelsError
from hmodels._types import Frame, PerRow
from hmodels.fitted.record import Fit, make_problem
from hmodels.table.frames import Header
from hmodels.table.observations import Observations


@dataclass(frozen=True)
class Given:
    """A table, and what goes beside it where the fit took that as values."""

    data: Frame | None = None
    weights: PerRow | None = None
    freq_weights: PerRow | None = None
    offset: PerRow | None = None

    @property
    def header(self) -> Header:
        return Header(self.data)


def own_rows(fit: Fit, given: Given, purpose: str) -> Observations:
    """The fit's rows, where no table is given."""
    beside = (given.weights, given.freq_weights, given.offset)
    if any(values is not None for values in beside):
        raise DataError("Weights and offsets belong to data=. Pass that as well.")
    try:
        return fit.data
    except HmodelsError:
        raise HmodelsError(
            f"{purpose} rows, and these results hold none, as after remove_data() "
            "or a fit to a Dask frame. Pass the table as data=."
        ) from None


def recovered(fit: Fit, given: Given) -> Observations:
    """The training rows, read again. Other rows are refused, by their deviance."""
    reader, saved = fit.reader, fit.estimate.statistics
    is_read = isinstance(given.offset, str) and given.offset in reader.offset_columns
    data = reader.observe(
        fit.family,
        given.header,
        [
            *fit.design.inputs_of(slice(None)),
            *(c for g in fit.design.random for c in g.label_columns + g.slope_columns),
        ],
        weights=reader.weights if given.weights is None else given.weights,
        freq_weights=(
            reader.freq_weights if given.freq_weights is None else given.freq_weights
        ),
        offset=None if is_read else given.offset,
        groups=reader.groups if reader.groups in given.header else None,
    )[0]
    if data.nobs != saved["nobs"] or not _same_deviance(fit, data):
        raise DataError(
            "data does not reproduce the fit. Pass the table that the model was fitted "
            "to, and any weights=, freq_weights= and offset= that it took as values."
        )
    return data


def _same_deviance(fit: Fit, data: Observations) -> bool:
    again, saved = replace(fit, source=data), fit.estimate.statistics
    family = fit.family if fit.family.shape is None else make_problem(again).family
    found = again.deviance_of_rows(family)
    slack = 1e-9 * saved["null_deviance"] + 1e-6 * saved["deviance"]
    return bool(np.abs(found - saved["deviance"]) <= slack)
