"""The selected terms of a Cox model as statsmodels' ``PHReg``."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from hmodels._errors import ArgumentError, DataError
from hmodels._limits import MAX_REPEATED, check_limit
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import to_reported, unpenalized

_INSTEAD = "The refit's estimates and tests are in summary_frame()."


def cox_refit(fit: Fit, exog: pd.DataFrame) -> Any:
    """``PHReg`` has no weights of either kind, so rows with counts are repeated."""
    data, refit = fit.data, unpenalized(fit)
    params = refit.estimate(to_reported(fit, refit.columns))[0]
    if (data.case_weights != 1).any():
        raise ArgumentError(f"statsmodels' PHReg takes no weights. {_INSTEAD}")
    if np.isnan(params).any():
        raise DataError(
            "The selected terms are aliased, or their likelihood is monotone, so PHReg "
            "has no unique estimate to find. See notes, or choose a smaller model."
        )
    if data.nobs > len(data):
        check_limit(data.nobs, MAX_REPEATED, "PHReg would need all {} rows", _INSTEAD)
    rows = np.repeat(np.arange(len(data)), data.freq_weights.astype(int))
    data = data.take(rows)
    start, stop = np.asarray(data.times).T
    # PHReg counts a row as at risk at its entry time, where R and we do not.
    entry = np.nextafter(start, np.inf) if np.isfinite(start).all() else None
    model = PHReg(
        pd.Series(stop, data.index, name=fit.reader.response.name),
        exog.iloc[rows],
        status=data.y,
        entry=entry,
        strata=data.strata,
        offset=data.offset if data.offset.any() else None,
        ties="efron",
    )
    return model.fit(start_params=params)
