"""The warnings that a fit gives as soon as it is made. Each is also a note."""

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import ConvergenceWarning, DataWarning, warn
from hmodels._types import Array
from hmodels.experiment.strata import one_way_pvalue
from hmodels.fitted.record import Fit, derived, make_problem, reselect
from hmodels.partitions.sums import Sums
from hmodels.report.robust_notes import has_unmodelled_groups
from hmodels.table.observations import Observations

# Variance over that of the family: worth a note, and plain enough for a warning.
_NOTABLE, _PLAIN = 1.5, 2.0
_HELD_OUT = ("cv", "cv1se", "validation")
_REMEDIES = {
    "Poisson": "'quasipoisson' or 'negativebinomial'",
    "Binomial": "'quasibinomial'",
}


def announced(fit: Fit) -> Fit:
    """Give the fit's warnings, and return it."""
    if not fit.estimate.converged:
        warn(failure(fit), ConvergenceWarning)
    elif _is_worse_than_null(fit):
        warn(
            "The fit is worse than a constant on its own rows, so it cannot be "
            "trusted. Look for extreme values, or use fewer terms.",
            ConvergenceWarning,
        )
    if (found := overdispersion(fit)) and found[0] > _PLAIN:
        warn(found[1], DataWarning)
    for caution in tuning_cautions(fit, at_once=True):
        warn(caution, DataWarning)
    return fit


def _is_worse_than_null(fit: Fit) -> bool:
    """Whether the deviance exceeds the null model's, as no penalised optimum's can."""
    values, design = fit.estimate.statistics, fit.design
    if fit.family.linear or not (design.intercept or design.absorbed):
        return False
    return values["deviance"] > 1.001 * values["null_deviance"] + 1e-6 * values["nobs"]


def tuning_cautions(fit: Fit, *, at_once: bool = False) -> list[str]:
    """List the ways in which the groups or weights may have misled the criterion."""
    criterion, found = fit.tuning_result.criterion, []
    if criterion is None:
        return []
    is_ignored = criterion not in _HELD_OUT and has_unmodelled_groups(fit)
    if is_ignored and not (at_once and _groups_look_alike(fit)):
        found.append(
            f"criterion={criterion!r} makes no folds, so the selection ignored the "
            "groups and took the rows to be independent. If rows of a group are "
            "alike, too many terms are selected. Use criterion='cv', or add a "
            "random term such as (1|g)."
        )
    # Smoothing and a family's shape are learned from the likelihood in any case.
    by_likelihood = criterion not in (*_HELD_OUT, "gcv") or bool(fit.design.components)
    by_likelihood |= fit.family.shape is not None
    unit = (by_likelihood and _weight_unit.get(fit)) or 1.0
    if not 1 / _NOTABLE < unit < _NOTABLE:
        found.append(
            f"The weights average {unit:.3g}, and in the {fit.family.name} family a "
            "weight of 1 counts as one observation. If they are relative, as survey "
            f"weights are, too {'many' if unit > 1 else 'few'} terms are selected: "
            "divide them by their mean. If they count repeats, use freq_weights=."
        )
    return found


def _groups_look_alike(fit: Fit) -> bool:
    """Whether a one-way analysis of variance finds no difference among the groups.

    Terms can absorb one by chance, so the response is tested as well as the residuals.
    """
    if not (fit.has_rows and fit.family.supports("distribution")):
        return False
    y, groups = fit.data.y, pd.factorize(fit.data.groups)[0]
    residuals = y - fit.family.mean(fit.linear_predictor())
    return all(one_way_pvalue(values, groups) > 0.05 for values in (y, residuals))


@derived("weight_unit")
def _weight_unit(fit: Fit) -> float:
    """Return the mean weight, or 1 if the family or the response sets their unit."""
    if not fit.family.known_scale:
        return 1.0
    data = fit.source.sample if isinstance(fit.source, Sums) else fit.data
    trials = 1.0 if data.trials is None else data.trials
    weights, y = data.case_weights / trials, data.y * trials
    # A proportion or a rate has its trials or its exposure for a weight.
    if not _is_whole(y) and (_is_whole(weights) or _is_whole(weights * y)):
        return 1.0
    return float(np.average(weights, weights=data.freq_weights))


def _is_whole(values: Array) -> bool:
    return bool(np.allclose(values, np.round(values), rtol=1e-9, atol=1e-6))


def failure(fit: Fit) -> str:
    failed, folds = fit.tuning_result.failures, fit.tuning_result.fold_count
    where = f"in {failed} of {folds} folds" if failed else "on the path"
    return (
        f"The solver did not converge {where}, so the fit may be inaccurate. Look for "
        "separated classes, extreme values or nearly aliased terms."
    )


@derived("overdispersion")
def overdispersion(fit: Fit) -> tuple[float, str] | None:
    """Return Pearson's dispersion and a note, if even the full model's is too large."""
    if fit.family.name not in _REMEDIES:
        return None
    family, data = fit.family, fit.source if isinstance(fit.source, Sums) else fit.data
    is_unit = isinstance(data, Observations) and data.trials is None
    if is_unit and family.name == "Binomial" and not (data.y * (1 - data.y)).any():
        return None
    if isinstance(data, Sums) or fit.design.random:
        choice = reselect(fit)
        chi2 = make_problem(fit).pearson_chi2(choice.path.report(choice.point).coef)
    else:
        chi2 = family.distribution.pearson(data.y, fit.linear_predictor(), data.weights)
    df = data.nobs - fit.estimate.statistics["df_model"] - fit.design.intercept
    if not _is_excessive(chi2, df):
        return None
    full = make_problem(fit).sample.full_fit
    if full.coef is not None and full.rank < data.nobs:
        chi2, df = make_problem(fit).pearson_chi2(full.coef), data.nobs - full.rank
    elif full.rank >= data.nobs:  # the terms left out could explain it all
        return None
    if not _is_excessive(chi2, df):
        return None
    remedy = f"Use family={_REMEDIES[family.name]}"
    if fit.design.random:
        remedy = "Number the rows in a column, and add it as (1|row)"
    return chi2 / df, (
        f"The response is overdispersed: it varies {chi2 / df:.1f} times as much "
        f"as the {family.name} family allows, so too many terms may be selected and "
        f"standard errors are too small. {remedy}."
    )


def _is_excessive(chi2: float, df: float) -> bool:
    is_large = df > 0 and chi2 > _NOTABLE * df
    return bool(is_large and scipy.special.chdtrc(df, chi2) < 1e-4)


def count_hints(data: Observations) -> list[str]:
    """Warn of whole-number weights on what looks like a table of counts."""
    weights = data.weights
    if data.nobs > len(data) or data.trials is not None or not np.ptp(weights):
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
