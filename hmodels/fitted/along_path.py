"""A fit's path: its points, their scores, and the fit at another of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hmodels._errors import DataError
from hmodels._types import Array, Position
from hmodels.fitted.parts import as_reported, coordinates
from hmodels.fitted.record import Fit, derived, make_problem, reselect
from hmodels.model.method import Method
from hmodels.tuning.criteria import statistics
from hmodels.tuning.held_out import Scores, cross_validate
from hmodels.tuning.selection import Choice, tune


@dataclass(frozen=True)
class Trace:
    """The path, a row per point."""

    params: sparse.csr_array
    selected: sparse.csr_array
    strength: sparse.csr_array
    shrinkage: sparse.csr_array | None
    position: dict[str, Array]
    piecewise_linear: bool


@derived("trace", of_path=True)
def trace(fit: Fit) -> Trace:
    path, problem = reselect(fit).path, reselect(fit).path.problem
    points, shrinkage = path.points, path.points.shrinkage
    params = as_reported(problem, fit.estimate.method, problem.to_design(points.coef))
    params.indices, params.indptr = (  # half the size in a file
        part.astype(np.int32) for part in (params.indices, params.indptr)
    )
    return Trace(
        params,
        sparse.csr_array(path.selected(points)),
        sparse.csr_array(problem.strengths(points.coef)),
        None
        if shrinkage is None
        else sparse.csr_array(problem.by_term(shrinkage, 1.0)),
        coordinates(points),
        path.piecewise_linear,
    )


@derived("path_statistics", of_path=True)
def path_statistics(fit: Fit) -> dict[str, Array]:
    path, problem = reselect(fit).path, reselect(fit).path.problem
    df = path.df(path.points)
    values = statistics(problem, path.points.coef, df)
    del values["llf"]
    return {"df": df + problem.n_unpenalized - problem.design.intercept, **values}


@derived("cv_scores")
def cv_scores(fit: Fit) -> Scores | None:
    """A default that passed over cross-validation runs it when first asked."""
    tuning_result = fit.tuning_result
    if tuning_result.cv_mean is not None and tuning_result.cv_se is not None:
        return Scores(
            tuning_result.cv_mean,
            tuning_result.cv_se,
            tuning_result.failures,
            tuning_result.fold_count,
        )
    if tuning_result.reason is None:
        return None
    path = reselect(fit).path
    try:
        return cross_validate(
            path, path.points, fit.procedure.tuning.folds(path.problem)
        )
    except DataError:  # too few events to share among folds
        return None


@derived("cv_score")
def cv_score(fit: Fit) -> float:
    if (scores := cv_scores(fit)) is None:
        return np.nan
    if fit.tuning_result.index is not None:
        return float(scores.mean[fit.tuning_result.index])
    path, folds = reselect(fit).path, fit.procedure.tuning.folds(make_problem(fit))
    return float(cross_validate(path, reselect(fit).point, folds).mean[0])


def fold_numbers(fit: Fit) -> Array:
    if fit.tuning_result.folds is not None:
        return fit.tuning_result.folds
    return fit.procedure.tuning.folds(make_problem(fit)).numbers


def line(fit: Fit) -> Array:
    """The points to draw: with two penalties, those sharing the fit's second."""
    lam = trace(fit).position["lam"]
    if lam.ndim == 1 or not lam.all():
        return np.arange(len(lam))
    second = min(fit.estimate.position["lam"][1], 1e300)
    distance = np.abs(np.log((lam[:, 1] + 1e-300) / (second + 1e-300)))
    return np.flatnonzero(lam[:, 1] == lam[distance.argmin(), 1])


def at_point(fit: Fit, coordinate: str, value: Position) -> Fit:
    value = fit.estimate.method.check_coordinate(coordinate, value)
    choice, given = _untuned(fit), (coordinate, value)
    if given == ("lam", 0):
        choice = _with_method(fit, choice.method.unpenalized(make_problem(fit)))
        problem = choice.path.offered.estimated(choice.method.pilot_prior, False)
        if problem is not choice.path.offered:
            choice = replace(choice, path=choice.method.path(problem, choice.depth))
    choice = replace(choice, point=choice.path.solve(coordinate, value))
    return _moved(fit, choice, given, fit.procedure.tuning.criterion)


def at_criterion(fit: Fit, criterion: str) -> Fit:
    choice = _with_method(fit, reselect(fit).method.tuned_by(criterion))
    choice = tune(choice, fit.procedure.tuning, criterion, "auto")
    return _moved(fit, choice, None, criterion)


def _with_method(fit: Fit, method: Method) -> Choice:
    """Return the fit's own path, untuned, or that of a method that differs."""
    own = _untuned(fit)
    if method is own.method:
        return own
    return Choice(
        method, method.path(make_problem(fit), own.depth), own.depth, own.point
    )


def _untuned(fit: Fit) -> Choice:
    return replace(
        reselect(fit),
        competitors=(),
        criterion=None,
        index=None,
        curve=None,
        reason=None,
    )


def _moved(
    fit: Fit, choice: Choice, given: tuple[str, Position] | None, criterion: str | None
) -> Fit:
    tuning = replace(fit.procedure.tuning, criterion=criterion, given=given)
    procedure = replace(
        fit.procedure, methods=[choice.method], tuning=tuning, depth=choice.depth
    )
    return Fit.of(procedure, fit.reader, fit.notes, choice)
