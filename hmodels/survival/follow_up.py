"""What is kept of the training rows' times: the baseline hazard, and a few totals."""

from dataclasses import dataclass

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array, Frame
from hmodels.families.risk_sets import RiskSets
from hmodels.fitted.record import Fit, derived
from hmodels.prediction.extrapolation import NewRows, check_rule
from hmodels.response.cox import Cox
from hmodels.survival.concordance import concordance


@dataclass(frozen=True)
class FollowUp:
    """Arrays run over the distinct event times of each stratum in turn."""

    times: Array
    strata: Array
    log_hazard: Array  # cumulative, where the linear predictor is zero
    ends: Array  # by stratum, the last time that anyone was followed to
    events: int
    concordance: float

    def of_stratum(self, stratum: int) -> slice:
        return slice(*self.strata.searchsorted([stratum, stratum + 1]))


@derived("follow_up")
def follow_up(fit: Fit) -> FollowUp | None:
    data = fit.data
    if data.times is None:
        return None
    sets, eta = RiskSets.of(data), fit.linear_predictor()
    steps = np.split(sets.at(eta).log_steps(), np.flatnonzero(np.diff(sets.strata)) + 1)
    strata = np.zeros(len(data), int) if data.strata is None else data.strata
    ends = np.zeros(strata.max() + 1)
    np.maximum.at(ends, strata, data.times[:, 1])
    return FollowUp(
        sets.times,
        sets.strata,
        np.concatenate([np.logaddexp.accumulate(part) for part in steps]),
        ends,
        int(sets.sizes.sum()),
        concordance(sets, eta),
    )


def require_survival(fit: Fit, member: str) -> FollowUp:
    found = follow_up(fit) if isinstance(fit.family, Cox) else None
    if found is None:
        raise ArgumentError(
            f"{member} is for a censored time, and this is {fit.family.a_name} fit. "
            "Write the response as Surv(time, event)."
        )
    return found


def concordance_of(fit: Fit, new: Frame | None) -> float:
    """Return Harrell's C of the training rows, or of a table with the response."""
    trained = require_survival(fit, "concordance()")
    if new is None:
        return trained.concordance
    if fit.reader.loose_offset:
        raise ArgumentError(
            "The model's offset was given as values, so new rows have none. Put it in "
            "a column, and fit with offset= that column's name."
        )
    design, coef = fit.design, fit.estimate.coef
    used = np.flatnonzero(coef)
    data = fit.reader.validation(fit.family, new, design.inputs_of(used), "drop", "new")
    eta = NewRows(fit, data.table, len(data), used).times(coef, check_rule(fit, None))
    return concordance(RiskSets.of(data), eta + data.offset)


def event_count(fit: Fit) -> int | None:
    """Return the number of events, or None if the response is not a censored time."""
    is_cox = isinstance(fit.family, Cox)
    return require_survival(fit, "n_events").events if is_cox else None
