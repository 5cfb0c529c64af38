"""Choose the terms of a small split plot by their posterior probability.

With few plots their variance is so uncertain that any one value of it misjudges the
whole-plot terms, and a criterion such as AICc has no single number of runs to count.
The posterior over models averages over that variance. The garrote starts from the
probable models' estimates, and the most probable model on a path is chosen.
"""

from dataclasses import replace

import numpy as np

from hmodels._settings import SCREENING
from hmodels._types import Array
from hmodels.model.method import Method, Path, Points
from hmodels.model.problem import Problem
from hmodels.postselection.probabilities import ModelPosterior
from hmodels.solvers.initial_estimates import InitialEstimate
from hmodels.solvers.loss import fit_ridge
from hmodels.solvers.model_search import softmax

REASON = (
    "This is a small experiment: its {runs} runs come in under three groups for each "
    "of {columns} columns. So criterion='screening' chose the most probable model on "
    "the path, allowing for the uncertain variance among the groups. criterion='cv' "
    "cross-validates instead."
)
_MOST_MODELS = 200


def averaged_start(
    problem: Problem, method: Method, start: InitialEstimate
) -> InitialEstimate:
    """Put in ``start`` the best model's estimates, and for other terms the average."""
    if not len(problem.terms):
        return start
    found = ModelPosterior(problem, method, SCREENING.split_plot_share).run()
    best = np.argsort(-found.scores.round(6), kind="stable")[:_MOST_MODELS]
    loss = problem.sample.loss
    squares = loss.quadratic(
        loss.null if loss.is_quadratic else loss.complete(start.beta)
    )
    estimates = np.zeros((len(best), problem.blocks.width))
    for own, model in zip(estimates, found.models[best]):
        columns = problem.blocks.columns(np.flatnonzero(model))
        part = squares.restrict(columns)
        ridge = np.diag(1e-6 * part.diagonal)  # so that aliases share their effect
        own[columns] = fit_ridge(part, ridge, part.null)[0][loss.n_unpenalized :]
    is_best = problem.blocks.repeat(found.models[best[0]])
    beta = np.where(is_best, estimates[0], softmax(found.scores[best]) @ estimates)
    return replace(start, beta=beta * (np.abs(beta) > 1e-6 * np.abs(beta).max()))


def posterior_scores(path: Path, method: Method, points: Points) -> Array:
    """Return minus twice the log posterior of each point's model, up to a constant."""
    problem = path.problem
    if not len(problem.terms):
        return np.zeros(len(points))
    models, which = np.unique(path.active(points), axis=0, return_inverse=True)
    scores = ModelPosterior(problem, method, SCREENING.split_plot_share).scores(models)
    # Of the points with one model, the closest fit is the best.
    misfit = problem.deviance(points.coef) / (problem.sample.loss.null_deviance or 1.0)
    return 2 * (scores.max() - scores)[which.ravel()] + 1e-2 * misfit
