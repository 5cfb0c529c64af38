"""Whether hazard ratios stay constant over time (Grambsch and Therneau, 1994).

Each coefficient is given a trend, β + γ g(t), and γ = 0 gets the exact score test.
The score is the Schoenfeld residuals' sum with g, and the information needs only
each risk set's covariance times 1, g and g².
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import ArgumentError, DataError, check_choice
from hmodels._types import Array
from hmodels.families.risk_sets import Hazards, RiskSets
from hmodels.fitted.record import Fit
from hmodels.solvers import linear
from hmodels.solvers.initial_estimates import full_fit
from hmodels.solvers.partial_likelihood import PartialLikelihood
from hmodels.survival.follow_up import require_survival
from hmodels.table.observations import Observations

TRANSFORMS = {"km": "1 - Kaplan-Meier", "identity": "time", "log": "log time"}


@dataclass(frozen=True)
class Trends:
    """The tests, and a row of scaled residuals for each event, in order of time."""

    tests: pd.DataFrame
    residuals: pd.DataFrame
    coef: Array
    scaled_times: Array
    weights: Array
    transform: str


def check_proportional_hazards(fit: Fit, transform: str) -> Trends:
    require_survival(fit, "check_proportional_hazards()")
    check_choice("transform", transform, TRANSFORMS)
    data, sets = fit.data, RiskSets.of(fit.data)
    matrix, names, terms = _columns(fit)
    parts = data.y, data.weights, data.offset
    loss = PartialLikelihood(matrix, 0, *parts, count=data.nobs, sets=sets)
    if (coef := full_fit(loss).coef) is None:
        raise DataError(
            "The selected terms have no finite unpenalised estimate, so there is no "
            "hazard ratio to check. Choose a smaller model with at()."
        )
    information, hazards = loss.information(coef), loss.hazards(coef)
    used = linear.independent(information)
    matrix, information = matrix[:, used], linear.submatrix(information, used)
    clock, raw = _scaled_times(data, sets.times, transform), hazards.schoenfeld(matrix)
    score, variance = _trend_score(hazards, matrix, raw, information, clock)
    graph = fit.design.graph
    tests = [_test(score, variance, terms[used] == term) for term in fit.terms]
    tests.append(_test(score, variance, np.ones(len(used), bool)))
    labels = [*(graph.names[term] for term in fit.terms), "GLOBAL"]
    scaled = coef[used] + sets.mass.sum() * linear.solve(information, raw.T).T
    order = np.argsort(sets.times[sets.tie_of], kind="stable")
    index = pd.Index(sets.times[sets.tie_of][order], name="time")
    return Trends(
        pd.DataFrame(tests, labels, ["chi2", "df", "pvalue"]),
        pd.DataFrame(scaled[order], index, [names[i] for i in used]),
        coef[used],
        clock[sets.tie_of][order],
        data.weights[sets.failed][order],
        transform,
    )


def _columns(fit: Fit) -> tuple[Array, list[str], Array]:
    """The refit's columns, centred; a smooth component is one column, its values."""
    design, data = fit.reported_design, fit.data
    if not fit.terms:
        raise ArgumentError(
            "No term is selected, so there is no hazard ratio to check."
        )
    columns = design.columns_of(fit.terms)
    matrix = design.matrix(
        design.evaluate(data.table, columns), np.arange(len(data)), columns
    )
    matrix, terms = matrix - matrix[0], design.term_of[columns]
    matrix -= np.average(matrix, axis=0, weights=data.weights)
    # A component is tested as one column, its fitted values.
    is_part = np.isin(terms, components := design.components_among(fit.terms))
    fitted = matrix @ (np.equal.outer(terms, components) * fit.params[columns, None])
    names = [design.names[column] for column in columns[~is_part]]
    names += [design.graph.names[term] for term in components]
    owners = np.array([*terms[~is_part], *components])
    return np.hstack([matrix[:, ~is_part], fitted]), names, owners


def _scaled_times(data: Observations, times: Array, transform: str) -> Array:
    if transform == "log" and not times.min() > 0:
        raise DataError("An event at time 0 has no logarithm. Use transform='km'.")
    if transform != "km":
        return np.log(times) if transform == "log" else times
    counts = data.freq_weights
    pooled = RiskSets(np.asarray(data.times), data.y, counts)
    survival = np.cumprod(1 - pooled.mass / pooled.spans.by_place(counts))
    return 1 - np.append(1.0, survival)[pooled.times.searchsorted(times)]


def _trend_score(
    hazards: Hazards, matrix: Array, residuals: Array, information: Array, clock: Array
) -> tuple[Array, Array]:
    """The score of the trends, and its variance given that β was estimated."""
    sets, trend = hazards.sets, clock - clock.min()
    if not trend.any():
        raise DataError("All events are at one time, so there is no trend to check.")
    cross, square = (hazards.information(matrix, trend**power)[0] for power in (1, 2))
    score = (sets.weights[sets.failed] * trend[sets.tie_of]) @ residuals
    variance = square - cross @ linear.solve(information, cross)
    known = variance.diagonal() > 1e-9 * square.diagonal()
    return score, variance * np.outer(known, known)


def _test(score: Array, variance: Array, chosen: Array) -> tuple[float, int, float]:
    part = linear.submatrix(variance, np.flatnonzero(chosen))
    if not (df := len(linear.independent(part))):
        return np.nan, 0, np.nan
    statistic = float(score[chosen] @ linear.solve(part, score[chosen]))
    return statistic, df, float(scipy.special.chdtrc(df, statistic))
