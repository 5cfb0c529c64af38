"""What statsmodels' models without weights need: PHReg, OrderedModel and MNLogit."""

import numpy as np

from hmodels._errors import ArgumentError, DataError
from hmodels._limits import MAX_REPEATED, check_limit
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import to_reported, unpenalized

INSTEAD = "The refit's estimates and tests are in summary() and summary_frame()."


def rows_and_params(fit: Fit, model: str, infinite: str) -> tuple[Array, Array]:
    """Return each row's number as often as it counts, and the refit's estimates.

    ``infinite`` says how the selected terms can lack a finite estimate.
    """
    data, refit = fit.data, unpenalized(fit)
    params = refit.estimate(to_reported(fit, refit.columns))[0]
    if (data.case_weights != 1).any():
        raise ArgumentError(f"statsmodels' {model} takes no weights. {INSTEAD}")
    if np.isnan(params).any():
        raise DataError(
            f"The selected terms are aliased, or {infinite}, so {model} has no unique "
            "estimate to find. See notes, or choose a smaller model."
        )
    if data.nobs > len(data):
        check_limit(data.nobs, MAX_REPEATED, model + " would need all {} rows", INSTEAD)
    return np.repeat(np.arange(len(data)), data.freq_weights.astype(int)), params
