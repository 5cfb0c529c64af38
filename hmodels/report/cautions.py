"""What is worth a warning as soon as a fit is made, as well as a note."""

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import ConvergenceWarning, DataWarning, warn
from hmodels.fitted.record import Fit, derived
from hmodels.table.observations import Observations

# Variance over that of the family: worth a note, and plain enough for a warning.
_NOTABLE, _PLAIN = 1.5, 2.0
_REMEDIES = {
    "Poisson": "'quasipoisson' or 'negativebinomial'",
    "Binomial": "'quasibinomial'",
}


def announced(fit: Fit) -> Fit:
    """The fit, after warning of whatever should not wait for its summary."""
    if not fit.estimate.converged:
        warn(failure(fit), ConvergenceWarning)
    if (found := overdispersion(fit)) and found[0] > _PLAIN:
        warn(found[1], DataWarning)
    return fit


def failure(fit: Fit) -> str:
    verdict = fit.verdict
    where = (
        f"in {verdict.failures} of {verdict.fold_count} folds"
        if verdict.failures
        else "on the path"
    )
    return (
        f"The solver did not converge {where}, so the fit may be inaccurate. Look for "
        "separated classes, extreme values or nearly aliased terms."
    )


@derived("overdispersion")
def overdispersion(fit: Fit) -> tuple[float, str] | None:
    """Pearson's ratio and a sentence, if not even every term can explain the spread."""
    if fit.family.name not in _REMEDIES:
        return None
    family, data = fit.family, fit.data
    is_binary = family.name == "Binomial" and not (data.y * (1 - data.y)).any()
    if is_binary and data.trials is None:
        return None
    spread = family.pearson(data.y, fit.linear_predictor(), data.weights)
    room = data.size - fit.estimate.statistics["df_model"] - fit.design.intercept
    if not _is_excessive(spread, room):
        return None
    full = fit.problem.sample.full_fit
    if full.coef is not None and full.rank < data.size:
        spread, room = fit.problem.spread(full.coef), data.size - full.rank
    elif full.rank >= data.size:  # the terms left out could explain it all
        return None
    if not _is_excessive(spread, room):
        return None
    return spread / room, (
        f"The response is overdispersed: it varies {spread / room:.1f} times as much "
        f"as the {family.name} family allows, so too many terms may be selected and "
        f"standard errors are too small. Use family={_REMEDIES[family.name]}."
    )


def _is_excessive(spread: float, room: float) -> bool:
    return bool(
        room > 0
        and spread > _NOTABLE * room
        and scipy.special.chdtrc(room, spread) < 1e-4
    )


def count_hints(data: Observations) -> list[str]:
    """Warn of whole-number weights on what looks like a table of counts."""
    weights = data.weights
    if data.counts is not None or data.trials is not None or not np.ptp(weights):
        return []
    if (weights % 1).any() or (data.y % 1).any():
        return []
    if any(len(pd.unique(v)) > max(len(data) / 2, 2) for v in data.table.values()):
        return []
    hint = (
        "The weights are whole numbers on what looks like a table of counts. weights= "
        f"says how precise each of the {len(data):,} rows is; if they say how often a "
        "row was observed, give freq_weights= instead."
    )
    warn(hint, DataWarning)
    return [hint]
