"""Pointwise intervals for the refit's survival curves, as in R's ``survfit``.

The variance of a cumulative hazard H is that of the baseline's steps, plus that of the
coefficients along the row's distance from the risk sets' means (Tsiatis 1981). The
interval is made for H, which is minus the log of survival.
"""

import numpy as np
import pandas as pd

from hmodels._types import Array, Frame
from hmodels.families.risk_sets import RiskSets
from hmodels.fitted.record import Fit, derived
from hmodels.inference.covariance import for_predictions
from hmodels.prediction.extrapolation import NewRows, check_rule
from hmodels.prediction.predictor import Offset, loose_offset
from hmodels.response.cox import Cox
from hmodels.survival.curves import Times, predict_survival, strata_of
from hmodels.survival.follow_up import require_survival
from hmodels.table.frames import Header

_CELLS = 2_000_000


@derived("refit_baseline", needed=lambda fit: isinstance(fit.family, Cox))
def refit_baseline(fit: Fit) -> Array:
    """Return a row for each of ``FollowUp.times``, accumulated within strata.

    It holds the log of the refit's baseline hazard H, the variance of log H for known
    coefficients, and the columns' means over the risk sets, weighted by H's steps.
    """
    refit, data = for_predictions(fit), fit.data
    sets, matrix = (
        RiskSets.of(data),
        fit.design.rows(data.table, len(data), refit.columns),
    )
    if not refit.exists:
        return np.full((len(sets), 2 + len(refit.columns)), np.nan)
    hazards, least = sets.at(matrix @ refit.coef + data.offset), matrix.min(axis=0)
    steps = hazards.log_steps()[:, None]
    variances, means = hazards.step_moments(matrix - least)
    with np.errstate(divide="ignore"):  # sums of logs, since risks may be far apart
        logs = np.hstack(
            [
                steps,
                2 * steps + np.log(variances[:, None]),
                steps + np.log(means.clip(0)),
            ]
        )
    parts = np.split(logs, np.flatnonzero(np.diff(sets.strata)) + 1)
    total, variance, sums = np.hsplit(
        np.vstack([np.logaddexp.accumulate(part) for part in parts]), [1, 2]
    )
    return np.hstack(
        [total, np.exp(variance - 2 * total), np.exp(sums - total) + least]
    )


def survival_intervals(
    fit: Fit,
    new: Frame | None,
    times: Times,
    alpha: float,
    offset: Offset,
    extrapolate: str | None = None,
    unseen: str | None = None,
) -> pd.DataFrame:
    """Return, by new row and time, the curve, the refit's curve and its limits."""
    curves = predict_survival(fit, new, times, offset, extrapolate, unseen)
    columns = for_predictions(fit).columns
    if new is None:
        rows = NewRows(fit, fit.data.table, len(curves), columns)
        usable, shift = np.ones(len(curves), bool), fit.data.offset
    else:
        given = loose_offset(fit.reader, offset, header := Header(new, "new"))
        rows, usable, shift = NewRows.read(fit, header, columns, given, unseen)
    found = np.full((3, *curves.shape), np.nan)
    if rows.size:
        strata = np.broadcast_to(strata_of(fit, new), len(curves))[usable]
        matrix, when = rows.centered(check_rule(fit, extrapolate)), curves.columns
        found[:, usable] = _limits(fit, matrix, shift, strata, when.to_numpy(), alpha)
    found[:, curves.isna().to_numpy()] = np.nan
    labels = curves.index.to_flat_index().rename(curves.index.name or "row")
    return pd.DataFrame(
        np.vstack([curves.to_numpy().ravel(), found.reshape(3, -1)]).T,
        pd.MultiIndex.from_product([labels, curves.columns]),
        ["survival", "refit", "lower", "upper"],
    )


def _limits(
    fit: Fit, rows: Array, offset: Array, strata: Array, times: Array, alpha: float
) -> list[Array]:
    """Return the refit's curves and their limits, for rows over its columns."""
    record = require_survival(fit, "predict_survival()")
    refit, baseline = for_predictions(fit), refit_baseline(fit)
    quantile = refit.quantile(alpha, np.array([refit.df_resid]))[0]
    places = np.full((len(rows), len(times)), -1)  # -1 before the first event
    for stratum in np.unique(strata):
        part = record.of_stratum(stratum)
        passed = record.times[part].searchsorted(times, "right")
        places[strata == stratum] = np.where(passed, part.start + passed - 1, -1)
    logs, errors = np.full(places.shape, -np.inf), np.zeros(places.shape)
    cells = np.argwhere(places >= 0)
    for batch in np.array_split(cells, 1 + len(cells) * baseline.shape[1] // _CELLS):
        row, time = batch.T
        own = baseline[places[row, time]]
        apart = rows[row] - own[:, 2:]
        # A column at its mean differs from it by rounding, which must not look aliased.
        apart[np.abs(apart) <= 1e-12 * np.abs(rows[row])] = 0.0
        error = refit.estimate(apart)[1]
        logs[row, time] = own[:, 0] + rows[row] @ refit.coef + offset[row] + 0 * error
        errors[row, time] = np.sqrt(own[:, 1] + error**2)
    with np.errstate(over="ignore", divide="ignore"):
        factors = 1.0, 1 + quantile * errors, np.maximum(1 - quantile * errors, 0.0)
        return [np.exp(-np.exp(logs + np.log(factor))) for factor in factors]
