"""How far a new observation falls from its prediction, once selection is allowed for.

The refit's residuals are too small, because its terms were chosen to make them so.
Its variance is therefore multiplied by the procedure's real error on new rows, over
the error that the same terms would have had if they had been fixed in advance. The
real error is the lesser of two estimates that both run high: cross-validation's,
which trains on fewer rows, and that of the model with every term. Where folds would
repeat a marginal likelihood, generalised cross-validation (Craven and Wahba 1979)
stands in for them.
"""

import numpy as np
import scipy

from hmodels._errors import HmodelsError
from hmodels._settings import INTERVALS
from hmodels._types import Array
from hmodels.fitted import along_path
from hmodels.fitted.record import Fit, derived, make_problem, reselect
from hmodels.inference.covariance import own_refit
from hmodels.model.refitting import unpenalized_fit
from hmodels.response.base import ResponseModel
from hmodels.tuning.held_out import cross_validate, row_weights

_NODES = 200  # equally likely values of a normal variable


def distribution(family: ResponseModel) -> str | None:
    """The form of a new observation's interval, if it has one."""
    if not family.supports("distribution"):
        return None
    if family.support == "nonnegative":
        return None if family.name == "Tweedie" else "count"
    return {"real": "normal", "positive": "gamma"}.get(family.support)


@derived("weight_facts")
def _weight_facts(fit: Fit) -> dict[str, float]:
    data = fit.data
    weights = data.weights / data.freq_weights
    return {
        "weight": float(1 / np.average(1 / weights, weights=data.freq_weights)),
        "weighted": float(np.ptp(weights) > 1e-12 * weights.max()),
    }


@derived("whole_response")
def _is_whole(fit: Fit) -> bool:
    return bool((fit.data.y == np.round(fit.data.y)).all())


@derived("new_observations")
def facts(fit: Fit) -> dict[str, float] | None:
    """What the intervals need of the training rows."""
    if (form := distribution(fit.family)) is None:
        return None
    is_whole = form == "count" and _is_whole(fit)
    optimism = _optimism(fit) * (1.0 if fit.family.shape is None else _excess(fit))
    return {"optimism": optimism, **_weight_facts(fit), "whole": float(is_whole)}


def _excess(fit: Fit) -> float:
    """Beside many columns, the likeliest shape is too small. Pearson's ratio tells."""
    data, design, model = fit.data, fit.design, own_refit(fit)
    if data.nobs >= INTERVALS.ample_rows * len(design.names):
        return 1.0
    used = fit.estimate.statistics["df_model"] + design.intercept
    if not model.exists or used >= data.nobs:
        return 1.0
    spread = model.family.distribution.pearson(
        data.y, fit.linear_predictor(), data.weights
    )
    return max(float(spread / (data.nobs - used)), 1.0)


def _optimism(fit: Fit) -> float:
    model, problem = own_refit(fit), make_problem(fit)
    size, is_unpenalized = problem.data.nobs, model.kind == "unpenalized"
    if fit.estimate.selected.all() and is_unpenalized:
        return 1.0
    if not model.exists or np.isnan(model.scale):
        return 1.0
    if not is_unpenalized:
        values = fit.estimate.statistics
        deviance, used = values["deviance"], values["df_model"] + fit.design.intercept
    else:
        coef, used = unpenalized_fit(problem, fit.estimate.selected)
        deviance = np.nan if coef is None else float(problem.deviance(coef[None])[0])
    if not (deviance > 0 and used < size):
        return 1.0
    noise, ratios = deviance / (size - used), []
    full = None if problem.is_wide else problem.sample.full_fit
    if full and full.coef is not None and size - full.rank >= INTERVALS.min_df_resid:
        error = problem.deviance(full.coef[None])[0] / (size - full.rank)
        ratios.append(error * (size + full.rank) / (noise * (size + used)))
    is_ample = ratios and size >= INTERVALS.ample_rows * len(fit.design.names)
    if not is_ample and (held_out := _held_out_error(fit)):
        error, trained = held_out
        ratios.append(error * max(trained + 1 - used, 1) / (noise * (trained + 1)))
    return max(min((float(r) for r in ratios if np.isfinite(r)), default=1.0), 1.0)


def _held_out_error(fit: Fit) -> tuple[float, float] | None:
    """The deviance per new observation, and how many observations each fold fits."""
    data, tuning = make_problem(fit).data, fit.procedure.tuning
    if fit.tuning_result.cv_mean is None and (
        fit.design.components or tuning.criterion == "evidence"
    ):
        values = fit.estimate.statistics
        left = data.nobs - values["df_model"] - fit.design.intercept
        return (
            (data.nobs * values["deviance"] / left**2, data.nobs) if left > 0 else None
        )
    try:
        with np.errstate(all="ignore"):
            if scores := along_path.cv_scores(fit):
                error, count = along_path.cv_score(fit), scores.fold_count
            else:
                folds, choice = tuning.folds(make_problem(fit)), reselect(fit)
                error = float(cross_validate(choice.path, choice.point, folds).mean[0])
                count = len(folds)
    except HmodelsError:  # the rows cannot be divided
        return None
    trained = data.nobs * (1 - 1 / max(count, 2))
    return error * row_weights(data).sum() / data.nobs, trained


def count_limits(mean: Array, variance: Array, alpha: float) -> tuple[Array, Array]:
    """Poisson quantiles, or the negative binomial's where the variance is larger."""
    from scipy import stats

    levels = np.array([[alpha / 2], [1 - alpha / 2]])
    known = np.isfinite(mean + variance) & (mean >= 0)
    is_mixed = known & (variance > mean * (1 + 1e-7)) & (mean > 0)
    is_huge = known & (mean + np.sqrt(np.abs(variance)) > 1e9)
    limits = np.full((2, len(mean)), np.nan)
    rows = known & ~is_mixed & ~is_huge
    limits[:, rows] = stats.poisson.ppf(levels, mean[rows])
    rows = is_mixed & ~is_huge
    mu, total = mean[rows], variance[rows]
    limits[:, rows] = stats.nbinom.ppf(levels, mu**2 / (total - mu), mu / total)
    # There the search for a quantile is slow, and the steps are too fine to matter.
    limits[:, is_huge] = np.round(gamma_limits(mean[is_huge], variance[is_huge], alpha))
    return limits[0], limits[1]


def lognormal_count_limits(
    median: Array, variance: Array, alpha: float
) -> tuple[Array, Array]:
    """Return the quantiles of a Poisson count whose log mean has this variance."""
    nodes = scipy.special.ndtri((np.arange(_NODES) + 0.5) / _NODES)
    is_known = np.isfinite(median + variance)
    limits = np.full((2, len(median)), np.nan)
    for part in np.array_split(np.flatnonzero(is_known), 1 + len(median) // 5000):
        means = median[part, None] * np.exp(np.sqrt(variance[part, None]) * nodes)
        for row, level in zip(limits, (alpha / 2, 1 - alpha / 2)):
            low, high = np.full(len(part), -1.0), np.ceil(2 * means[:, -1] + 50)
            while (high - low > 1 + 1e-9 * high).any():  # bisection
                middle = np.maximum(np.floor((low + high) / 2), low + 1)
                is_past = (
                    scipy.special.pdtr(middle[:, None], means).mean(axis=1) >= level
                )
                low, high = (
                    np.where(is_past, low, middle),
                    np.where(is_past, middle, high),
                )
            row[part] = high
    return limits[0], limits[1]


def gamma_limits(mean: Array, variance: Array, alpha: float) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        shape, scale = mean**2 / variance, np.where(mean > 0, variance / mean, np.nan)
        return (
            scipy.special.gammaincinv(shape, alpha / 2) * scale,
            scipy.special.gammainccinv(shape, alpha / 2) * scale,
        )
