"""Predictions for a Dask frame, which are computed only when they are asked for."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, FormulaError
from hmodels.fitted.record import Fit, for_workers
from hmodels.partitions.passes import DaskFrame, by_partition, empty_like, only
from hmodels.prediction.predictor import Offset


def predict_lazily(
    fit: Fit,
    new: DaskFrame,
    offset: Offset,
    predict: Callable[[Fit, pd.DataFrame], pd.Series],
) -> pd.Series:
    """``predict`` for each partition. The workers get the fit without its rows."""
    if not isinstance(offset, str | int | float | np.number | None):
        raise ArgumentError(
            "For a Dask frame, offset must be a number or the name of a column."
        )
    design, reader, columns = fit.design, fit.reader, np.flatnonzero(fit.estimate.coef)
    variables = [design.variables[i] for i in design.variables_of(columns)]
    unsafe = [v.name for v in variables if not v.rowwise]
    if unsafe := unsafe + [e.code for e in reader.offsets if not e.rowwise]:
        raise FormulaError(
            f"{unsafe[0]} depends on the other rows, so it would mean something else "
            "in each partition. Fit with center() or standardize(), or compute the "
            "column first."
        )
    predict(fit, empty_like(new, "new"))  # so that a mistake in the call shows now
    needed = design.inputs_of(columns) + reader.offset_columns
    needed += [offset] if isinstance(offset, str) else []
    return by_partition(only(new, needed), partial(predict, for_workers(fit)))
