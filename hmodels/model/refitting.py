"""Fit some terms again, for their standard errors.

A shrunken coefficient with an unshrunken standard error would be neither fit's
interval, so the two are never mixed. Straight terms are refitted without a penalty.
Curves would then be wild where rows are few, and under their own penalty they are
too biased for intervals to cover. So they are fitted under that penalty and under a
far lighter one, and the difference estimates the bias (undersmoothing; Hall 1992).
The refit is corrected by most of it, and its square is added to the Bayesian
covariance (Wahba 1983), which gives a mean squared error.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from hmodels._settings import INTERVALS
from hmodels._types import Array
from hmodels.model.dispersion import estimate_shape
from hmodels.model.problem import Problem
from hmodels.model.refit import Refit, no_estimate
from hmodels.solvers.blocks import with_unpenalized
from hmodels.solvers.initial_estimates import full_fit
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.linear import ALIASED, solve, submatrix
from hmodels.solvers.loss import fit_ridge, fit_unpenalized
from hmodels.table.observations import Observations

_EDGE = 1e-7  # a row with a smaller residual is predicted perfectly
_MOST_DIRECTIONS = 100  # of separated rows, that are kept


def candidate_columns(problem: Problem, selected: Array) -> Array:
    """Return the numbers, among the candidates, of the columns of a mask of terms."""
    return problem.blocks.columns(np.flatnonzero(selected[problem.terms]))


def working_columns(problem: Problem, selected: Array) -> Array:
    return with_unpenalized(problem.n_unpenalized, candidate_columns(problem, selected))


def unpenalized_fit(problem: Problem, selected: Array) -> tuple[Array | None, int]:
    """Return the terms' working coefficients, if they are finite, and their rank."""
    fit = full_fit(problem.sample.loss.restrict(candidate_columns(problem, selected)))
    if fit.coef is None:
        return None, fit.rank
    return _widened(problem, selected, fit.coef), fit.rank


def farthest_fit(problem: Problem, selected: Array) -> Array:
    """Return the working coefficients at which Newton's method stops."""
    loss = problem.sample.loss.restrict(candidate_columns(problem, selected))
    return _widened(problem, selected, fit_unpenalized(loss)[0])


def _widened(problem: Problem, selected: Array, own: Array) -> Array:
    coef = np.zeros(problem.n_unpenalized + problem.blocks.width)
    coef[working_columns(problem, selected)] = own
    return coef


def unpenalized_refit(problem: Problem, selected: Array) -> Refit:
    """Fit a mask of terms by maximum likelihood, with any shape of the family."""
    if problem.family.shape is not None:
        loss = cast(Likelihood, problem.sample.loss)
        own = loss.restrict(candidate_columns(problem, selected))
        problem = problem.with_family(problem.family.with_shape(estimate_shape(own)))
    problem = problem.refitted(selected)
    coef, rank = unpenalized_fit(problem, selected)
    if coef is not None:
        return refit_at(problem, selected, coef, rank)
    columns = problem.design.columns_of(np.flatnonzero(selected))
    return _in_the_limit(problem, selected) or no_estimate(columns, problem.family)


def _in_the_limit(problem: Problem, selected: Array) -> Refit | None:
    """Where only some rows are separated, the others still determine what they can."""
    if not isinstance(data := problem.data, Observations):
        return None
    far, family = farthest_fit(problem, selected), problem.family
    if problem.has_limit:
        found = refit_at(problem, selected, far, None)
        size = found.null.shape[1]
        return replace(found, separating=np.eye(size)) if size else None
    eta = problem.predictor(far)
    on_edge = (data.y == 0) | ((data.y == 1) & (family.support == "proportion"))
    misfit = np.abs(family.residuals(data, eta))
    is_inside = ~on_edge | (misfit > _EDGE * min(1.0, data.y.mean()))
    if is_inside.all() or not data.y[is_inside].any():
        return None
    inside = np.flatnonzero(is_inside)
    rest = problem.on_rows(inside, problem.data.take(inside))
    coef, rank = unpenalized_fit(rest, selected)
    if coef is None:
        return None
    own = working_columns(problem, selected)
    found, gram = refit_at(rest, selected, coef, rank), rest.information(coef, own)
    coef[own] = far[own] + solve(gram, gram @ (coef - far)[own])
    found = replace(found, coef=rest.to_design(coef[None]).toarray()[0, found.columns])
    rows = problem.design.matrix(
        problem.values, np.flatnonzero(~is_inside), found.columns
    )
    directions = found.null_directions(rows[~found.estimable(rows)])
    first = np.unique(directions.round(6) + 0.0, axis=0, return_index=True)[1]
    return replace(
        found, separating=directions[first[:_MOST_DIRECTIONS]] if len(first) else None
    )


def undersmoothed_refit(
    problem: Problem, selected: Array, penalty: Array, start: Array
) -> Refit | None:
    """Fit terms with curves, given the candidates' penalty; None if that diverges."""
    # Straight terms keep only enough of a penalty to stay finite.
    is_curved = np.isin(problem.terms, problem.design.smooth_terms)
    light = penalty / INTERVALS.undersmoothing
    own = np.where(problem.blocks.repeat(is_curved), penalty, light)
    is_few = [
        c and _has_few_values(problem, t) for c, t in zip(is_curved, problem.terms)
    ]
    light = np.where(problem.blocks.repeat(np.array(is_few, bool)), own, light)
    problem = problem.refitted(selected, own)
    coef = penalized_fit(problem, selected, own, start)
    if coef is not None and problem.family.shape is not None:
        loss = cast(Likelihood, problem.sample.loss)
        shape = loss.family.best_shape(loss.y, loss.predictor(coef), loss.weights)
        problem = problem.with_family(problem.family.with_shape(shape))
        coef = penalized_fit(problem, selected, own, coef)
    rough = None if coef is None else penalized_fit(problem, selected, light, coef)
    if coef is None or rough is None:
        return None
    found = refit_at(problem, selected, coef, None, own)
    bias = problem.basis.to_design((coef - rough)[None]).toarray()[0, found.columns]
    # A curve's line goes on alone beyond the range, where a change in it would be
    # wild. Its share of the bias is moved to the other columns, which nearly span it.
    design, root = problem.design, refit_at(problem, selected, rough, None, light).root
    lines = np.isin(design.term_of[found.columns], design.smooth_terms)
    lines &= design.is_line(found.columns)
    bias -= root @ np.linalg.lstsq(root[lines], bias[lines], rcond=None)[0]
    corrected = found.coef - INTERVALS.bias_correction * bias
    return replace(found, coef=corrected, bias=bias, kind="undersmoothed")


def _has_few_values(problem: Problem, term: int) -> bool:
    """Whether a lighter penalty would let a curve swing between its few values."""
    design = problem.design.single
    first, *others = design.variables_of(columns := design.own_columns(term))
    return not others and problem.count_values(first) <= 2 * len(columns)


def penalized_fit(
    problem: Problem, selected: Array, penalty: Array, start: Array
) -> Array | None:
    candidates = candidate_columns(problem, selected)
    # On its own axes a huge penalty does not drown the others in rounding error.
    values, axes = np.linalg.eigh(submatrix(penalty, candidates))
    loss, values = problem.sample.loss.restrict(candidates), values.clip(0)
    head, beta = np.split(
        start[working_columns(problem, selected)], [loss.n_unpenalized]
    )
    start = np.append(head, beta @ axes)
    coef, converged = fit_ridge(loss.transform(axes), np.diag(values), start)
    coef[len(head) :] = axes @ coef[len(head) :]
    return _widened(problem, selected, coef) if converged else None


def refit_at(
    problem: Problem,
    selected: Array,
    coef: Array,
    used: float | None,
    penalty: Array | None = None,
) -> Refit:
    """Return working coefficients with their covariance; under a penalty, the Bayesian.

    ``used`` is the degrees of freedom of ``coef``, and by default its edf.
    """
    columns = problem.design.columns_of(np.flatnonzero(selected))
    working, family = working_columns(problem, selected), problem.family
    information = problem.information(coef, working)
    if penalty is not None:
        penalty = submatrix(np.pad(penalty, (problem.n_unpenalized, 0)), working)
        information = information + penalty
    unit = np.where(information.diagonal() > 0, information.diagonal(), 1.0) ** -0.5
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    axes, known = vectors * unit[:, None], values > ALIASED
    root = axes[:, known] / np.sqrt(values[known])

    to_design, to_working = _maps(problem, columns, working)
    lengths = np.linalg.norm(to_working, axis=0)
    units = np.where(lengths > 0, lengths, 1.0)
    null = to_design @ axes[:, ~known] * units[:, None]
    if penalty is None:  # a term's working columns leave out its own null space
        unseen = np.eye(len(columns)) - to_design @ to_working
        null = np.hstack([null, unseen * units[:, None] / units])
    # A term without columns still has a working one, which is zero.
    size = len(columns) if penalty is None else min(len(columns), len(working))
    size -= known.sum()
    null = np.linalg.svd(null)[0][:, :size] if size > 0 else null[:, :0]

    along = None if penalty is None else root.T @ penalty @ root
    if along is not None and used is None:
        used = len(along) - np.trace(along)
    # Kept terms are counted whole, though they may be aliased with each other.
    df_resid = problem.data.nobs - min(np.inf if used is None else used, known.sum())
    scale = 1.0
    if not family.known_scale:
        scale = problem.pearson_chi2(coef) / df_resid if df_resid > 0 else np.nan
    refit = Refit(
        columns,
        problem.to_design(coef[None]).toarray()[0, columns],
        to_design @ root,
        null,
        units,
        float(scale),
        float(df_resid) if family.linear and df_resid > 0 else np.inf,
        family,
        "unpenalized" if penalty is None else "bands",
        penalty=along,
    )
    return problem.with_variances(refit, coef, working, root, penalty)


def _maps(problem: Problem, columns: Array, working: Array) -> tuple[Array, Array]:
    """Return the matrices from working coefficients to the design's, and back."""
    basis = problem.basis
    height, width = basis.transform.shape
    to_design = basis.to_design(1.0 * np.equal.outer(working, np.arange(width)))
    to_working = basis.from_design(1.0 * np.equal.outer(np.arange(height), columns))
    if basis.intercept:
        to_working[0] = np.append(1.0, basis.mean[columns[1:]]) / basis.transform[0, 0]
    return to_design[:, columns].toarray().T, to_working[working]
