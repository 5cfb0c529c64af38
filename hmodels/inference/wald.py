"""The refit of the selected terms, which every test and interval is about.

A shrunken coefficient with an unshrunken standard error would be neither fit's
interval, so the two are never mixed. Straight terms are refitted without a penalty.
Curves would then be wild where rows are few, and under their own penalty they are
too biased for intervals to cover. So they are fitted under that penalty and under a
far lighter one, and the difference estimates the bias (undersmoothing; Hall 1992).
The refit is corrected by most of it, and its square is added to the Bayesian
covariance (Wahba 1983), which gives a mean squared error.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import sparse

from hmodels._errors import check_level
from hmodels._types import Array
from hmodels.fitted.parts import as_reported
from hmodels.fitted.record import Fit, derived
from hmodels.inference.factored import Factored, factorize
from hmodels.model.dispersion import shaped
from hmodels.model.method import Method
from hmodels.model.problem import Problem
from hmodels.solvers.blocks import with_free
from hmodels.solvers.likelihood import Likelihood, newton_step, no_penalty
from hmodels.solvers.linear import ALIASED, solve, submatrix
from hmodels.solvers.starts import full_fit

_EDGE = 1e-7  # a row with less information than this is predicted perfectly
_UNDERSMOOTHING = 300.0  # a curve's own penalty over the lighter one
_CORRECTION = 0.75  # the share of the estimated bias, which is noisy, to take away


@dataclass(frozen=True)
class Covariance:
    """Of the reported design's ``columns``; NaN where one is not estimable."""

    columns: Array
    matrix: Array
    df: float  # of Student's t; infinite where the normal is used
    scale: float
    # One solution, finite even where aliased; None if format 1 saved it without rows.
    coef: Array | None = None
    estimable: Array | None = None
    shape: float | None = None  # of the family, if that is estimated
    factored: Factored | None = None  # None without an estimate, and in older files

    @property
    def estimates(self) -> Array:
        if self.coef is None or self.estimable is None:
            return np.full(len(self.columns), np.nan)
        return np.where(self.estimable, self.coef, np.nan)

    @property
    def errors(self) -> Array:
        return np.sqrt(np.maximum(self.matrix.diagonal(), 0.0))

    def tests(self, alpha: float) -> dict[str, Array]:
        """Each column's estimate, Wald test and interval."""
        estimates, errors = self.estimates, self.errors
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = estimates / errors
        margin = self.quantile(alpha) * errors
        return {
            "refit": estimates,
            "std_err": errors,
            "statistic": statistics,
            "pvalue": self.pvalues(statistics),
            "lower": estimates - margin,
            "upper": estimates + margin,
        }

    def pvalues(self, statistics: Array) -> Array:
        if np.isinf(self.df):
            return 2 * scipy.special.ndtr(-np.abs(statistics))
        return 2 * scipy.special.stdtr(self.df, -np.abs(statistics))

    def quantile(self, alpha: float) -> float:
        level = 1 - check_level(alpha) / 2
        return float(
            scipy.special.ndtri(level)
            if np.isinf(self.df)
            else scipy.special.stdtrit(self.df, level)
        )


def candidate_columns(problem: Problem, selected: Array) -> Array:
    return problem.blocks.columns(np.flatnonzero(selected[problem.terms]))


def unpenalized_fit(problem: Problem, selected: Array) -> tuple[Array | None, int]:
    """The working coefficients on the selected terms, if they exist, and their rank."""
    candidates = candidate_columns(problem, selected)
    fit = full_fit(problem.sample.loss.restrict(candidates))
    if fit.coef is None:
        return None, fit.rank
    coef = np.zeros(problem.free + problem.blocks.width)
    coef[with_free(problem.free, candidates)] = fit.coef
    return coef, fit.rank


@derived("unpenalized", on_request=True)
def unpenalized(fit: Fit) -> Covariance:
    problem, estimate = fit.problem, fit.estimate
    if problem.family.shape is not None and isinstance(problem.sample.loss, Likelihood):
        loss = problem.sample.loss.restrict(
            candidate_columns(problem, estimate.selected)
        )
        problem = problem.with_family(shaped(loss))
    coef, rank = unpenalized_fit(problem, estimate.selected)
    if coef is None and (limit := _limit(problem, estimate.selected)):
        problem, coef, rank = limit
    return covariance_at(problem, estimate.method, estimate.selected, coef, rank)


def farthest_params(fit: Fit) -> Array:
    """Where the refit has no estimate, the params at which Newton's method gives up."""
    problem, selected = fit.problem, fit.estimate.selected
    working, to_params = reporting_map(problem, fit.estimate.method, selected)
    loss = problem.sample.loss.restrict(working[problem.free :] - problem.free)
    return to_params @ loss.minimise(newton_step, no_penalty, loss.null)[0]


def _limit(problem: Problem, selected: Array) -> tuple[Problem, Array, int] | None:
    """Where only some rows are separated, the others still determine what they can.

    It gives those rows' problem, coefficients far along the way to the limit, and
    the rank.
    """
    candidates = candidate_columns(problem, selected)
    loss = problem.sample.loss.restrict(candidates)
    if problem.family.support not in ("proportion", "nonnegative") or not isinstance(
        loss, Likelihood
    ):
        return None
    far = loss.minimise(newton_step, no_penalty, loss.null)[0]
    score, information = loss.family.working(loss.y, loss.predictor(far), loss.weights)
    inside = np.flatnonzero(
        information > _EDGE * loss.weights * min(1.0, loss.y.mean())
    )
    if len(inside) in (0, len(score)):
        return None
    rest = problem.on_rows(inside, problem.data.take(inside))
    finite, rank = unpenalized_fit(rest, selected)
    if finite is None:
        return None
    own, matrix = with_free(problem.free, candidates), loss.matrix[inside]
    gram = matrix.T @ matrix
    finite[own] = far + solve(gram, gram @ (finite[own] - far))
    return rest, finite, rank


def has_curves(fit: Fit) -> bool:
    return not set(fit.terms).isdisjoint(fit.design.smooth_terms)


def refitted(fit: Fit) -> Covariance:
    """Return the refit; for curves that have none, the Bayesian bands."""
    if fit.tests_unpenalized or not has_curves(fit):
        return unpenalized(fit)
    return undersmoothed(fit) or bands(fit)


@derived("undersmoothed")
def undersmoothed(fit: Fit) -> Covariance | None:
    """Refit a model with curves, if that has a finite estimate.

    A file of an earlier release has none if it lacks the rows, has robust errors, or
    holds another model than would be selected now.
    """
    if not has_curves(fit) or fit.observations is None or "robust" in fit.known:
        return None
    choice, selected = fit.choice, fit.estimate.selected
    problem, final = choice.path.problem, choice.path.report(choice.point)
    is_same = np.array_equal(problem.design.in_use, fit.design.in_use)
    if not (final.penalty and is_same and np.array_equal(choice.selected, selected)):
        return None
    # Straight terms keep only enough of a penalty to stay finite.
    is_curved = problem.blocks.spread(np.isin(problem.terms, fit.design.smooth_terms))
    light = final.penalty() / _UNDERSMOOTHING
    own = light * np.where(is_curved, _UNDERSMOOTHING, 1.0)
    coef = _penalized_fit(problem, selected, own, final.coef)
    if coef is not None and problem.family.shape is not None:
        data, eta = problem.data, problem.sample.loss.predictor(coef)
        shape = problem.family.best_shape(data.y, eta, data.weights)
        problem = problem.with_family(problem.family.with_shape(shape))
        coef = _penalized_fit(problem, selected, own, coef)
    if (
        coef is None
        or (rough := _penalized_fit(problem, selected, light, coef)) is None
    ):
        return None
    found = covariance_at(problem, fit.estimate.method, selected, coef, None, own)
    bias = problem.basis.to_design((coef - rough)[None]).toarray()[0, found.columns]
    corrected = found.factored.coef - _CORRECTION * bias
    return replace(
        found,
        matrix=found.matrix + np.outer(bias, bias),
        coef=corrected,
        factored=replace(found.factored, coef=corrected, bias=bias),
    )


def _penalized_fit(
    problem: Problem, selected: Array, penalty: Array, start: Array
) -> Array | None:
    candidates, coef = candidate_columns(problem, selected), start.copy()
    working, penalty = (
        with_free(problem.free, candidates),
        submatrix(penalty, candidates),
    )
    coef[working], converged = problem.sample.loss.restrict(candidates).minimise(
        lambda gram, score, _: (solve(gram + penalty, score), True),
        lambda beta: beta @ penalty @ beta / 2,
        start[working],
    )
    return coef if converged else None


def dispersion(fit: Fit) -> float:
    covariance = refitted(fit)
    return float(covariance.scale if covariance.shape is None else covariance.shape)


@derived("bands")
def bands(fit: Fit) -> Covariance:
    """For smooth components, the Bayesian covariance of the penalised fit."""
    if not fit.is_smooth:
        return unpenalized(fit)
    problem, estimate = fit.choice.path.problem, fit.estimate
    final = fit.choice.path.report(fit.choice.point)
    used = final.df + problem.free
    penalty = final.penalty() if final.penalty else None
    return covariance_at(
        problem, estimate.method, estimate.selected, final.coef, used, penalty
    )


def covariance_at(
    problem: Problem,
    method: Method,
    selected: Array,
    coef: Array | None,
    used: float | None,
    penalty: Array | None = None,
) -> Covariance:
    """``used`` is the degrees of freedom of the fit ``coef``; by default, its edf."""
    columns = problem.design.columns_of(np.flatnonzero(selected))
    family = problem.family
    unknown = np.full((len(columns),) * 2, np.nan)
    if coef is None:
        return Covariance(
            columns,
            unknown,
            np.inf,
            np.nan,
            unknown.diagonal(),
            np.zeros(len(columns), bool),
        )
    working, to_params = reporting_map(problem, method, selected)
    information = problem.information(coef, working)
    if penalty is not None:
        penalty = np.pad(
            submatrix(penalty, working[problem.free :] - problem.free),
            (problem.free, 0),
        )
        information = information + penalty
    factored = factorize(problem, columns, working, coef, information, penalty)
    if used is None:
        used = factored.edf(np.eye(factored.root.shape[1]))
    # Kept terms are counted whole, though they may be aliased with each other.
    room = problem.data.size - min(used, factored.root.shape[1])
    df = float(room) if family.linear and room > 0 else np.inf
    scale = 1.0
    if not family.known_scale:
        scale = problem.spread(coef) / room if room > 0 else np.nan
    inverse = mapped_inverse(information, to_params)
    params = as_reported(problem, method, problem.to_design(coef[None])).toarray()[0]
    estimable = np.isfinite(inverse.diagonal())
    return Covariance(
        columns,
        scale * inverse,
        df,
        scale,
        params[columns],
        estimable,
        family.shape,
        factored,
    )


def reporting_map(
    problem: Problem, method: Method, selected: Array
) -> tuple[Array, Array]:
    """The selected terms' working columns, and the matrix from them to their params."""
    working = with_free(problem.free, candidate_columns(problem, selected))
    units = sparse.csr_array(sparse.identity(problem.free + problem.blocks.width))[
        working
    ]
    to_params = as_reported(problem, method, problem.basis.to_design(units))
    return working, to_params[
        :, problem.design.columns_of(np.flatnonzero(selected))
    ].toarray().T


def mapped_inverse(information: Array, to_params: Array) -> Array:
    """A I⁻¹ A', with NaN for each row of A that the information does not determine."""
    unit = np.where(information.diagonal() > 0, information.diagonal(), 1.0) ** -0.5
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    along, known = (to_params * unit) @ vectors, values > ALIASED
    matrix = along[:, known] / values[known] @ along[:, known].T
    lost = np.linalg.norm(along[:, ~known], axis=1) >= 1e-6 * np.linalg.norm(
        along, axis=1
    )
    matrix[lost], matrix[:, lost] = np.nan, np.nan
    return matrix
