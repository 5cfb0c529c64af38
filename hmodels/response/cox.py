"""The proportional hazards model of Cox (1972), for a censored time."""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np
import scipy

from hmodels._errors import DataError, FormulaError
from hmodels._types import Array
from hmodels.families.risk_sets import RiskSets
from hmodels.formula.censoring import intervals, is_surv, status_levels, surv_arguments
from hmodels.formula.leakage import warn_of_follow_up
from hmodels.formula.response import Outcome, Response
from hmodels.formula.variables import Variable, numbers
from hmodels.response.base import ResidualPlot, ResponseModel
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.partial_likelihood import PartialLikelihood
from hmodels.table.cells import Table
from hmodels.table.observations import Observations


class Cox(ResponseModel):
    """Here y marks an event, and the "mean" is the hazard relative to the baseline."""

    name, link, support = "Cox", "log", "survival"
    canonical = True
    has_intercept, has_strata, is_additive, can_separate = False, True, False, True
    scales = ("mean", "linear", "risk")
    predictor_name, ratio_name = "log hazard", "hazard ratio"
    refusals: ClassVar[Mapping[str, str]] = {
        "distribution": "This needs a distribution for each row, which Cox's model "
        "leaves open. See predict_survival() and hazard_ratios().",
        "mean": "Cox's model has no mean. Use marginal_effects(which='linear') for "
        "changes in the log hazard, or predict_survival().",
        "mean_intervals": "Cox's model has no mean to bound. Use predict_survival(), "
        "or marginal_effects() for changes in the log hazard.",
        "leverages": "HC2 and HC3 need leverages, which Cox's model lacks. Use 'HC0' "
        "or 'cluster'.",
        "experiment": "The analysis of an experiment needs a measured or counted "
        "response, not survival times. Use summary() and predict_survival().",
        "selector": "A selector of your own cannot be told of censored times. Use "
        "selector='lasso', 'scad', 'mcp' or 'stepwise'.",
        "sums": "Cox's model needs the rows themselves, and a Dask frame gives only "
        "sums. Fit to data.compute(), or to a sample of the rows.",
    }

    def as_written(self, codes: list[str]) -> tuple[ResponseModel, list[str]]:
        """The parts are a time; a time and an event; or a start, stop and event."""
        if not any(map(is_surv, codes)):
            raise FormulaError(
                "Cox's model needs a censored time to the left of ~, as in "
                "'Surv(time, event) ~ x'."
            )
        if len(codes) > 1:
            raise FormulaError("Surv(...) must stand alone to the left of ~.")
        return self, surv_arguments(codes[0])

    def read(
        self, response: Response, values: list[Any], table: Table, learn: bool
    ) -> Outcome:
        clocks = response.expressions[:-1] or response.expressions
        for clock, value in zip(clocks, values):
            if np.asarray(value).dtype.kind in "mM":
                raise DataError(
                    f"{clock.code} holds dates or durations, but Surv() needs numbers. "
                    "Choose a unit, as in Surv((end - start).dt.days, event)."
                )
        times = intervals(
            [e.code for e in clocks],
            [numbers(e, v, table)[:, 0] for e, v in zip(clocks, values)],
        )
        if len(values) == 1:
            return Outcome(np.ones(len(times)), times=times)
        status = response.expressions[-1]
        if learn:
            response.levels = status_levels(status.code, values[-1])
        events = Variable(status, response.levels).values(table) * 1.0
        if learn and not events.any():
            raise DataError(
                f"There are no events: {event_name(response)} holds in no row, so "
                "every time is censored. Check how the event is coded."
            )
        return Outcome(events, times=times)

    def leaking_columns(self, parts: list[set[str]]) -> list[set[str]]:
        """A start time is known in advance, so a predictor may use it."""
        return [parts[1] - parts[0], parts[2]] if len(parts) == 3 else parts

    def warn_of_predictors(self, data: Observations, columns: list[str]) -> None:
        warn_of_follow_up(data, columns)

    def loss(self, matrix: Array, n_unpenalized: int, data: Observations) -> RowLoss:
        """The rows are put in the order of the running sums, which is faster."""
        rows = np.argsort(-np.asarray(data.times)[:, 1], kind="stable")
        parts = data.y[rows], data.weights[rows], data.offset[rows]
        matrix, sets = np.asfortranarray(matrix[rows]), RiskSets.of(data, rows)
        return PartialLikelihood(
            matrix, n_unpenalized, *parts, count=data.nobs, sets=sets
        )

    def deviances(self, data: Observations, etas: Array) -> Array:
        if not data.y.any():
            raise DataError(
                "The validation rows hold no event, so they cannot tell models apart. "
                "Use other rows, or criterion='cv'."
            )
        sets = RiskSets.of(data)
        return np.array([sets.at(eta).deviance for eta in etas])

    def loglike(
        self,
        loss: RowLoss,
        data: Observations,
        coef: Array,
        deviance: Array,
        df_resid: Array,
    ) -> Array:
        return cast(PartialLikelihood, loss).sets.saturated - deviance / 2

    def score_and_information(
        self, data: Observations, eta: Array
    ) -> tuple[Array, Array]:
        """The expected number of events is a close bound on the diagonal."""
        hazards = RiskSets.of(data).at(eta)
        return hazards.score, hazards.expected

    def information(self, loss: RowLoss, coef: Array) -> Array:
        return cast(PartialLikelihood, loss).information(coef)

    def effective_size(self, data: Observations) -> int:
        """Count the events, as Volinsky and Raftery (2000) advise."""
        return int(data.freq_weights @ data.y)

    def fold_strata(self, data: Observations) -> Array | None:
        """Stratify by event, if there are censored rows to share out."""
        return data.y if data.freq_weights @ (1 - data.y) > 1 else None

    def mean(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def residuals(self, data: Observations, eta: Array) -> Array:
        """Return the martingale residuals: each event less the number expected."""
        return RiskSets.of(data).at(eta).score / data.weights

    def residual_plot(self, data: Observations, eta: Array) -> ResidualPlot:
        """Use the deviance residuals of Therneau, Grambsch and Fleming (1990)."""
        raw = self.residuals(data, eta)
        squares = -2 * (raw + scipy.special.xlogy(data.y, data.y - raw))
        residuals = np.sign(raw) * np.sqrt(np.maximum(squares, 0.0))
        return ResidualPlot(eta, "linear predictor", residuals, "deviance residual")

    def score_contributions(
        self, data: Observations, eta: Array, matrix: Array
    ) -> Array:
        return RiskSets.of(data).at(eta).score_residuals(matrix - matrix.mean(axis=0))


def event_name(response: Response) -> str:
    """Say what counts as the event of a censored time, such as ``status = 2``."""
    if response.levels is None:
        return "every row"
    status = response.expressions[-1]
    if response.levels[1] is True and status.code not in status.columns:
        return status.code
    return f"{status.code} = {response.levels[1]}"
