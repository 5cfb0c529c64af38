"""Predictions with intervals, for the mean and for a new observation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmodels._errors import DataError, check_level
from hmodels._types import Array, Frame, PerRow
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import WHOSE, for_predictions
from hmodels.model.refit import Refit
from hmodels.prediction import links, new_observations
from hmodels.prediction.extrapolation import NewRows, check_rule
from hmodels.prediction.predictor import (
    Offset,
    checked_predictor,
    loose_offset,
    predict,
)
from hmodels.prediction.row_groups import RowGroups
from hmodels.table.frames import Header
from hmodels.table.observations import numbers_per_row


@dataclass(frozen=True)
class Located:
    """A model's linear predictor for each row, and its standard error."""

    model: Refit
    eta: Array
    errors: Array
    df: Array | None = None
    unlabelled: Array | float = 0.0  # the variance of groups that a row does not name

    @classmethod
    def of(
        cls,
        model: Refit,
        matrix: Array,
        offset: Array,
        complete: Array,
        groups: RowGroups,
    ) -> "Located":
        eta, errors, df = np.full((3, len(complete)), np.nan)
        known, new, unlabelled = groups.variances()
        df[complete] = model.df(matrix)
        if groups.has_known:  # their effects fall as the coefficients rise
            slopes, fit = groups.slopes()[complete], groups.fit
            offset = offset + sum(groups.parts().values(), 0 * known)[complete]
            offset += slopes @ fit.estimate.coef[model.columns]
            matrix = matrix - slopes
            df[(known > 0) & (new + unlabelled == 0)] = model.df_resid
        values, spread = model.estimate(matrix)
        eta[complete], errors[complete] = values + offset, spread + 0 * offset
        return cls(model, eta, np.sqrt(errors**2 + known + new), df, unlabelled)

    @property
    def degrees(self) -> Array:
        return (
            np.full(len(self.eta), self.model.df_resid) if self.df is None else self.df
        )


@dataclass(frozen=True)
class PredictionIntervals:
    model: Refit
    index: pd.Index
    reported: Array  # the linear predictor of the fit as reported
    eta: Array  # and that of the refit,
    errors: Array  # with its standard error
    weights: Array
    facts: dict[str, float] | None
    notes: list[str]
    own: Located | None = None  # for new observations, if not the refit
    df: Array | None = None  # of the errors

    def frame(self, alpha: float) -> pd.DataFrame:
        df = Located(self.model, self.eta, self.errors, self.df).degrees
        family, quantile = self.model.family, self.model.quantile(alpha, df)
        refit, slope, _ = links.derivatives(family, self.eta)
        lower, upper = links.mean_limits(family, self.eta, quantile * self.errors)
        columns = {
            "mean": family.mean(self.reported),
            "refit": refit + (np.nan if self.model.kind == "bands" else 0.0),
            "mean_se": np.abs(slope) * self.errors,
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        if new_observations.distribution(family):
            with np.errstate(over="ignore", invalid="ignore"):
                limits = self._observation_limits(check_level(alpha))
            columns |= dict(zip(("obs_ci_lower", "obs_ci_upper"), limits))
        return pd.DataFrame(columns, self.index, copy=True)

    def _observation_limits(self, alpha: float) -> tuple[Array, Array]:
        own = self.own or Located(self.model, self.eta, self.errors)
        family, facts = own.model.family, self.facts or {}
        mean, slope, _ = links.derivatives(family, self.reported)
        form, optimism = new_observations.distribution(family), facts.get("optimism")
        weights, exposure = self.weights, np.ones(len(mean))
        if form == "count" and not facts.get("whole"):
            exposure = weights  # a rate is a count over its weight
        elif form == "count" and family.known_scale:
            weights = exposure  # a count's weight says nothing of its distribution
        noise = own.model.scale * links.variance(family, self.reported) / weights
        shrinkage = slope * (self.reported - own.eta)
        spread = own.errors**2 + own.unlabelled
        variance = (optimism or np.nan) * (noise + slope**2 * spread)
        variance += shrinkage**2
        if form == "gamma":
            return new_observations.gamma_limits(mean, variance, alpha)
        if form == "count" and own.model.variances:
            lower, upper = new_observations.lognormal_count_limits(
                mean * exposure,
                (optimism or np.nan) * spread + (self.reported - own.eta) ** 2,
                alpha,
            )
            return lower / exposure, upper / exposure
        if form == "count":
            lower, upper = new_observations.count_limits(
                mean * exposure, variance * exposure**2, alpha
            )
            return lower / exposure, upper / exposure
        df = own.degrees
        if own.model.has_own_df:  # Satterthwaite's, for the sum of two variances
            df = (noise + spread) ** 2 / (
                noise**2 / own.model.df_resid + spread**2 / df
            )
        margin = own.model.quantile(alpha, df) * np.sqrt(variance)
        return mean - margin, mean + margin


def prediction_intervals(
    fit: Fit,
    new: Frame | None,
    weights: PerRow | float | None,
    offset: Offset,
    extrapolate: str | None,
    bayesian: bool | None = None,
    unseen: str | None = None,
    random: bool = True,
) -> PredictionIntervals:
    fit.family.require("mean_intervals")
    rule = check_rule(fit, extrapolate)
    model, facts = for_predictions(fit, bayesian), new_observations.facts.get(fit)
    if new is None:
        reported, data = (
            predict(fit, None, "linear", offset, random=False).to_numpy(),
            fit.data,
        )
        header, shift = Header(pd.DataFrame(index=data.index)), data.offset
        rows, complete = (
            NewRows(fit, data.table, len(data), model.columns),
            np.ones(len(data), bool),
        )
    else:
        header = Header(new, "new")
        given = loose_offset(fit.reader, offset, header)
        rows, complete, shift = NewRows.read(fit, header, model.columns, given, unseen)
        reported = checked_predictor(rows, complete, shift, extrapolate)
    matrix = rows.centered(rule) if rows.size else np.zeros((0, len(model.columns)))
    groups = RowGroups.of(fit, new, random, unseen)
    reported = sum(groups.parts().values(), reported)
    refit, own = (
        Located.of(one, matrix, shift, complete, groups)
        for one in (model, new_observations.own_refit(fit))
    )
    notes = model.notes(matrix) + [
        f"Intervals for the mean belong to {WHOSE[model.kind]}."
    ] * (model.kind != "unpenalized")
    if new is None and weights is None:
        each = data.case_weights
    else:
        each = _weights(fit, header, weights, notes)
    if facts is None and new_observations.distribution(fit.family):
        notes.append(
            "Intervals for new observations need the training rows, which this older "
            "file lacks. Fit the model again."
        )
    return PredictionIntervals(
        model,
        header.frame.index,
        reported,
        refit.eta,
        refit.errors,
        each,
        facts,
        notes,
        own,
        refit.df,
    )


def _weights(
    fit: Fit, header: Header, given: PerRow | float | None, notes: list[str]
) -> Array:
    """Those of the new observations: given, in the fit's column, or typical."""
    facts = new_observations.facts.get(fit) or {"weight": 1.0, "weighted": 0.0}
    if given is None and fit.reader.weights in header:
        given = fit.reader.weights
    if given is None:
        given = facts["weight"]
        if facts["weighted"]:
            notes.append(
                f"New observations are taken to have the weight {given:.4g}, which is "
                "typical of the training rows; weights= gives their own."
            )
    if isinstance(given, int | float | np.number):
        weights = np.full(len(header.frame), float(given))
    else:
        weights = numbers_per_row("weights", given, header)
    if (weights < 0).any():
        raise DataError("weights must be 0 or more. Correct or drop the other rows.")
    return np.where(weights > 0, weights, np.nan)
