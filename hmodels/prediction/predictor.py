"""Predictions for the training rows or for new ones."""

from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError
from hmodels._types import Array, Frame, PerRow
from hmodels.fitted.record import Fit, derived
from hmodels.formula.reader import Reader
from hmodels.formula.unseen import unseen_rule
from hmodels.prediction.estimability import check_estimable
from hmodels.prediction.extrapolation import NewRows, check_rule, has_ranges
from hmodels.prediction.row_groups import RowGroups
from hmodels.table.frames import Header
from hmodels.table.observations import numbers_per_row

Offset: TypeAlias = PerRow | float | None

_FAR = 650  # exp() overflows past 709, and new rows need some room


def predict(
    fit: Fit,
    new: Frame | None,
    which: str,
    offset: Offset,
    extrapolate: str | None = None,
    unseen: str | None = None,
    random: bool = True,
) -> pd.Series | pd.DataFrame:
    eta = predictors(fit, new, offset, extrapolate, unseen, random)
    if which == "linear":
        return fit.family.linear_predictor(eta)
    return fit.family.predict(eta - risk_origin(fit), which, fit.reader.response)


def predictors(
    fit: Fit,
    new: Frame | None = None,
    offset: Offset = None,
    extrapolate: str | None = None,
    unseen: str | None = None,
    random: bool = True,
) -> pd.Series | pd.DataFrame:
    """Return the response model's ``eta``: if that has several parts, a column each."""
    check_rule(fit, extrapolate)
    unseen_rule(fit.reader, unseen)
    if new is not None:
        eta = linear_predictor(fit, new, offset, extrapolate, unseen)
    elif offset is None:
        eta = by_row(fit.linear_predictor(), fit.data.index)
    else:
        raise ArgumentError("offset= belongs to new rows. Pass them as well.")
    return RowGroups.of(fit, new, random, unseen).added_to(eta)


def by_row(
    values: Array, index: pd.Index, labels: Sequence[object] | None = None
) -> pd.Series | pd.DataFrame:
    """Label values that are (rows,), or else (predictors, rows)."""
    return (
        pd.Series(values, index)
        if values.ndim == 1
        else pd.DataFrame(values.T, index, labels)
    )


def risk_origin(fit: Fit) -> float:
    """Return the linear predictor at which a relative risk is 1; for a mean, 0.

    It is 0 unless risks would then overflow or vanish, and otherwise the mean.
    """
    if not fit.family.ratio_name:
        return 0.0
    if (center := _mean_predictor.get(fit)) is None:
        # In an older file without rows, the baseline hazard makes up for the mean.
        center = -float(np.median(cast(Any, fit._cache["follow_up"]).log_hazard))
    return center if abs(center) > _FAR else 0.0


@derived("mean_predictor")
def _mean_predictor(fit: Fit) -> float | None:
    if not fit.family.ratio_name:
        return None
    return float(np.average(fit.linear_predictor(), weights=fit.data.weights))


def linear_predictor(
    fit: Fit,
    new: Frame,
    offset: Offset,
    extrapolate: str | None = None,
    unseen: str | None = None,
) -> pd.Series:
    """Return the linear predictor of new rows; NaN where a needed value is missing."""
    header, columns = Header(new, "new"), np.flatnonzero(fit.estimate.coef)
    given = loose_offset(fit.reader, offset, header)
    rows, complete, shift = NewRows.read(fit, header, columns, given, unseen)
    eta = checked_predictor(rows, complete, shift, extrapolate)
    return by_row(eta, header.frame.index)


def checked_predictor(
    rows: NewRows, complete: Array, offset: Array, extrapolate: str | None
) -> Array:
    """Return the reported predictor, with warnings of rows far from the training."""
    fit, rule = rows.fit, check_rule(rows.fit, extrapolate)
    fit.family.check_offset(offset)
    result = np.full((*fit.design.shape, len(complete)), np.nan)
    if rows.size:
        for variable in fit.design.variables_of(rows.columns):
            fit.design.variables[variable].warn_if_not_rowwise()
        result[..., complete] = rows.times(fit.estimate.coef, rule) + offset
        if rule == "continue" and extrapolate is None and has_ranges(fit):
            rows.warn_if_far(result[..., complete])
        if extrapolate != "continue":
            used = fit.design.inputs_of(np.flatnonzero(fit.estimate.coef))
            check_estimable(fit, {n: rows.table[n] for n in used}, rows.size, rule)
    return result


def loose_offset(reader: Reader, offset: Offset, header: Header) -> Array:
    if offset is None and reader.loose_offset:
        raise ArgumentError(
            "The model was fitted with an offset given as values, so new rows need "
            "theirs: call predict(new, offset=...)."
        )
    if offset is not None and reader.offsets and not reader.loose_offset:
        raise ArgumentError(
            f"The offset is read from the column {reader.offset_columns[0]!r} "
            "of the new rows. Set that column, and leave offset= out."
        )
    if offset is None or isinstance(offset, int | float | np.number):
        return np.full(len(header.frame), float(offset or 0))
    return numbers_per_row("offset", offset, header)
