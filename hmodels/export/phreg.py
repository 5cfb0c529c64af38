"""The selected terms of a Cox model as statsmodels' ``PHReg``."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from hmodels.export.repeated_rows import rows_and_params
from hmodels.fitted.record import Fit


def cox_refit(fit: Fit, exog: pd.DataFrame) -> Any:
    """``PHReg`` has no weights of either kind, so rows with counts are repeated."""
    rows, params = rows_and_params(fit, "PHReg", "their likelihood is monotone")
    data = fit.data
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
