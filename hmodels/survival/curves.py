"""Survival curves: exp(-H(t) exp(η)), for the cumulative baseline hazard H."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError
from hmodels._limits import check_cells
from hmodels._types import Array, Frame
from hmodels.fitted.record import Fit
from hmodels.prediction.predictor import Offset, predict, risk_origin
from hmodels.survival.follow_up import FollowUp, require_survival
from hmodels.table.frames import Header

Times: TypeAlias = float | Iterable[float] | None


def predict_survival(
    fit: Fit,
    new: Frame | None,
    times: Times,
    offset: Offset,
    extrapolate: str | None = None,
    unseen: str | None = None,
) -> pd.DataFrame:
    record = require_survival(fit, "predict_survival()")
    when = _read_times(times, record)
    eta = predict(fit, new, "linear", offset, extrapolate, unseen)
    curves = _curves(record, eta.to_numpy(), strata_of(fit, new), when.to_numpy())
    return pd.DataFrame(curves, eta.index, when)


def baseline_survival(fit: Fit, times: Times) -> pd.DataFrame:
    record, strata = require_survival(fit, "baseline_survival()"), fit.reader.strata
    when, names = _read_times(times, record), strata.names if strata else ["baseline"]
    numbers = np.arange(len(names))
    eta = np.full(len(names), risk_origin(fit))
    return pd.DataFrame(_curves(record, eta, numbers, when.to_numpy()), names, when)


def strata_of(fit: Fit, new: Frame | None) -> Array | int:
    """Return each row's stratum, or -1 where that is missing."""
    reader = fit.reader
    if reader.strata is None:
        return 0
    if new is None:
        return np.asarray(fit.data.strata)
    table, complete = reader.table(Header(new, "new"), reader.strata_columns)
    numbers = np.full(len(complete), -1)
    if complete.any():
        numbers[complete] = reader.strata.numbers(table)
    return numbers


def _curves(record: FollowUp, eta: Array, strata: Array | int, times: Array) -> Array:
    check_cells(len(eta), len(times))
    used, places = np.unique(np.broadcast_to(strata, eta.shape), return_inverse=True)
    logs = np.full((len(used), len(times)), np.nan)
    for row, stratum in zip(logs, used):
        if stratum >= 0:
            part = record.of_stratum(stratum)
            steps = np.append(-np.inf, record.log_hazard[part])
            row[:] = steps[record.times[part].searchsorted(times, "right")]
    with np.errstate(over="ignore"):
        return np.exp(-np.exp(logs[places] + eta[:, None]))


def _read_times(times: Times, record: FollowUp) -> pd.Index:
    if times is None:
        return pd.Index(np.unique(record.times), name="time")
    cells: Any = times
    values = pd.Index(
        list(cells) if pd.api.types.is_list_like(cells) else np.ravel(cells)
    )
    if values.dtype.kind not in "iuf" or not (values >= 0).all():
        raise ArgumentError(
            "times must be a number or a list of numbers, 0 or more, in the units of "
            f"the response, not {times!r:.60}."
        )
    return values.rename("time")
