"""Choose the refit that a fit's tests and intervals belong to."""

from dataclasses import replace

import numpy as np
import scipy

from hmodels._errors import ArgumentError, check_flag
from hmodels._types import Array
from hmodels.design.multiplying import multiplier
from hmodels.fitted.record import Fit, derived, make_problem, reselect
from hmodels.inference.separation import separation
from hmodels.inference.type_three import averaging
from hmodels.model.method import FinalModel
from hmodels.model.problem import Problem
from hmodels.model.refit import Refit
from hmodels.model.refitting import refit_at, undersmoothed_refit, unpenalized_refit

WHOSE = {
    "unpenalized": "refit, the unpenalised fit",
    "undersmoothed": "refit, whose curves are corrected for smoothing",
    "bands": "the Bayesian bands around the smooth fit as reported",
}


def has_curves(fit: Fit) -> bool:
    return not set(fit.terms).isdisjoint(fit.design.smooth_terms)


def _is_unpenalized(fit: Fit) -> bool:
    return fit.tests_unpenalized or not has_curves(fit)


@derived("unpenalized", needed=_is_unpenalized)
def _unpenalized(fit: Fit) -> Refit:
    return unpenalized_refit(make_problem(fit), fit.estimate.selected)


def smoother(fit: Fit) -> tuple[Problem, FinalModel, Array] | None:
    """Return a smooth fit's problem, model and penalty.

    A fit saved by an earlier release has none if it lacks the rows, or if it holds
    another model than would be selected now.
    """
    if fit.source is None or fit.estimate.edf is None:
        return None
    choice = reselect(fit)
    problem, final = choice.path.problem, choice.path.report(choice.point)
    is_same = np.array_equal(problem.design.in_use, fit.design.in_use)
    is_same &= np.array_equal(choice.selected, fit.estimate.selected)
    return (problem, final, final.penalty()) if is_same and final.penalty else None


@derived("undersmoothed", of_path=True)
def _undersmoothed(fit: Fit) -> Refit | None:
    if not (has_curves(fit) and (found := smoother(fit))):
        return None
    problem, final, penalty = found
    return undersmoothed_refit(problem, fit.estimate.selected, penalty, final.coef)


@derived("bands", of_path=True)
def _bands(fit: Fit) -> Refit | None:
    if not (found := smoother(fit)):
        return None
    problem, final, penalty = found
    used = final.df + problem.n_unpenalized
    return refit_at(problem, fit.estimate.selected, final.coef, used, penalty)


def _refit(fit: Fit, kind: str) -> Refit | None:
    if fit.sandwich:
        found = fit.sandwich.refits.get(kind)
    else:
        found = {"undersmoothed": _undersmoothed, "bands": _bands}[kind](fit)
    if found and found.penalty is not None and separation.get(fit) == "selected":
        return replace(found, separating=found.null[:0])
    return found


def unpenalized(fit: Fit) -> Refit:
    """Return the fit without a penalty, which ``Results.refit()`` exports."""
    return fit.sandwich.refits["unpenalized"] if fit.sandwich else _unpenalized(fit)


def bands(fit: Fit) -> Refit:
    """Return a smooth fit's own Bayesian distribution; of any other, the refit."""
    return _refit(fit, "bands") or unpenalized(fit)


def own_refit(fit: Fit) -> Refit:
    """Return the refit under the penalty that the selected terms were fitted with."""
    return bands(fit) if has_curves(fit) else unpenalized(fit)


def for_predictions(fit: Fit, bayesian: bool | None = None) -> Refit:
    """Return the refit or, on request and for curves that have none, the bands."""
    if bayesian is None or not check_flag("bayesian", bayesian):
        return _refit(fit, "undersmoothed") or own_refit(fit)
    if (found := _refit(fit, "bands")) is None:
        raise ArgumentError(
            "bayesian=True is for auto_garrote and spline_garrote, and this fit has no "
            "Bayesian bands. Leave it out."
        )
    return found


def for_coefficients(fit: Fit) -> Refit:
    return unpenalized(fit) if _is_unpenalized(fit) else for_predictions(fit)


def every_refit(fit: Fit) -> list[Refit]:
    """Return each refit that the fit has, or can still make."""
    found = [_refit(fit, "undersmoothed"), _refit(fit, "bands")]
    found += [unpenalized(fit)] if fit.has_rows or _is_unpenalized(fit) else []
    return [refit for refit in found if refit]


def to_reported(fit: Fit, columns: Array) -> Array:
    """Return the matrix from the fitted design's coefficients to ``params``."""
    if not fit.estimate.method.multiplies_out:
        return np.eye(len(columns))
    return multiplier(fit.design, columns)[columns].toarray()


def to_tested(fit: Fit, columns: Array) -> Array:
    """Return the contrasts that test the terms: with random terms, of type III."""
    reported = to_reported(fit, columns)
    # Components are centred by the rows' shares, so that a rare level counts little.
    if not fit.design.random or fit.design.components:
        return reported
    return averaging(fit.reported_design, columns) @ reported


def coefficient_tests(fit: Fit, alpha: float) -> tuple[Refit, dict[str, Array]]:
    """Return the refit, and the estimate, test and interval of each of its params."""
    refit = for_coefficients(fit)
    return refit, refit.tests(to_reported(fit, refit.columns), alpha)


def params_covariance(fit: Fit, refit: Refit) -> Array:
    """Return the covariance of a refit's params, with NaN for those not estimable."""
    contrasts = to_reported(fit, refit.columns)
    known = np.where(refit.estimable(contrasts), 1.0, np.nan)
    return refit.covariance(contrasts) * known * known[:, None]


def term_pvalue(fit: Fit, term: int) -> float:
    """Return the P-value that ``wald_test_terms`` gives a selected term."""
    refit = for_coefficients(fit)
    own = to_tested(fit, refit.columns)[fit.design.term_of[refit.columns] == term]
    own = refit.estimable_part(own)
    statistic, df = refit.chi_squared(own, np.zeros(len(own)))
    if np.isinf(refit.df_resid):
        return float(scipy.special.chdtrc(df, statistic))
    return float(scipy.special.fdtrc(df, refit.df_denom(own), statistic / max(df, 1)))
