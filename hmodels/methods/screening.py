"""Choose a point of a path on a small experiment, where no run can be left out.

The score, criterion="screening", is AICc, with k the number of columns in use, and with
four changes that simulation on many designs called for (``benchmarks/experiments.py``):

- A column costs at least 4, about what a test at 5% asks. AICc's own charge falls
  to 2 as runs are added, and lets in one idle term in six.
- Where the candidates outnumber the runs, k is larger by a half.
- The log-likelihood is taken a quarter of the way from the point's to its refit's,
  since a term that has just entered is still much shrunk.
- A model is passed over if a larger one plainly refutes it. AICc alone prefers no
  terms at all to many large effects in few runs.
"""

from dataclasses import replace

import numpy as np
import scipy

from hmodels._settings import SCREENING
from hmodels._types import Array
from hmodels.methods.curvature import with_curvature
from hmodels.model.method import Method, Path, Plan, Points
from hmodels.model.problem import Problem
from hmodels.model.refitting import unpenalized_fit
from hmodels.model.small_experiment import is_small_experiment, setting_numbers
from hmodels.tuning.criteria import statistics

_REASON = (
    "This is a small experiment ({runs} runs for {columns} columns, every variable at "
    "a few levels). Leaving runs out would spoil the design, so the model was chosen "
    "by criterion='screening', an adapted AICc that depends on no seed. "
    "criterion='cv' cross-validates instead."
)


class Screens(Method):
    """A method whose default on a small experiment is not to cross-validate."""

    screening: bool

    def for_screening(self) -> Method:
        return replace(self, screening=True)  # type: ignore[type-var]

    def tuned_by(self, criterion: str) -> Method:
        is_new = criterion == "screening" and not self.screening
        return self.for_screening() if is_new else self

    def default_plan(self, problem: Problem, asks_for_folds: bool) -> Plan:
        plan = super().default_plan(problem, asks_for_folds)
        if asks_for_folds or not is_small_experiment(problem):
            return plan
        if plan.criterion != "cv" and with_curvature(problem) is problem:
            return plan
        columns = len(problem.design.names) - problem.design.intercept
        reason = _REASON.format(runs=problem.data.nobs, columns=columns)
        return Plan(self.for_screening(), "screening", reason)


class ScreenedPath(Path):
    def candidates(self) -> int:
        """How many columns the path had to choose from."""
        return self.problem.blocks.width

    def df(self, points: Points) -> Array:
        """One for each column in use, however much it is shrunk."""
        return 1.0 * self.active(points) @ self.problem.blocks.sizes

    def screening_scores(self, points: Points) -> Array:
        if not is_small_experiment(self.problem):
            return super().screening_scores(points)
        models, first, which = np.unique(
            self.active(points), axis=0, return_index=True, return_inverse=True
        )
        problem, which, shrunk = (
            with_curvature(self.problem),
            which.ravel(),
            points.coef,
        )
        if problem is not self.problem:
            betas = shrunk[:, self.problem.n_unpenalized :]
            shrunk = np.array([problem.sample.loss.complete(beta) for beta in betas])
        coef, df = _refits(problem, models, shrunk[first])
        refit = statistics(problem, coef, df)
        own = statistics(problem, shrunk, df[which])
        misfit = -2 * (
            own["llf"] + SCREENING.refit_weight * (refit["llf"][which] - own["llf"])
        )
        # A term that only takes the place of the curvature is charged for too.
        paid = df if problem is self.problem else self.df(points.take(first))
        costs = _costs(problem, paid, self.candidates())
        is_out = _is_fluke(problem, df, refit["deviance"])
        is_out |= _is_refuted(problem, df, refit["deviance"], self.candidates())
        if not np.isfinite(
            costs[~is_out]
        ).any():  # only models too large for AICc stand
            costs = np.where(df == df[~is_out].min(initial=np.inf), 2 * df, np.inf)
        return misfit + np.where(is_out, np.inf, costs)[which]


def _refits(problem: Problem, models: Array, shrunk: Array) -> tuple[Array, Array]:
    """Each model's unpenalised coefficients, if any, and its candidates' rank."""
    coef, df = shrunk.copy(), 1.0 * models @ problem.blocks.sizes
    for i, selected in enumerate(problem.by_term(models, True)):
        if df[i] < 2 * problem.data.nobs:
            found, rank = unpenalized_fit(problem, selected)
            coef[i], df[i] = (
                coef[i] if found is None else found,
                rank - problem.n_unpenalized,
            )
    return coef, df


def _costs(problem: Problem, df: Array, candidates: int) -> Array:
    """AICc's penalty, 2kn/(n - k - 1), except where it rises by too little a column."""
    n = problem.data.nobs
    k = df + problem.n_unpenalized + SCREENING.supersaturated_df * (candidates >= n)
    steep = np.maximum(k, n - 1 - np.sqrt(2 * n * (n - 1) / SCREENING.least_cost))
    costs = 2 * steep * n / np.maximum(n - steep - 1, 1e-9) - SCREENING.least_cost * (
        steep - k
    )
    return np.where(n - k > 1, costs, np.inf)


def _is_fluke(problem: Problem, df: Array, deviance: Array) -> Array:
    """Whether a fit is exact as it may be by chance, if the response is rounded."""
    n = problem.data.nobs
    is_exact = deviance <= 1e-12 * problem.sample.loss.null_deviance
    is_crowded = n - problem.n_unpenalized - df <= SCREENING.chance_fit_df * (n - 4)
    return is_exact & is_crowded & (df > 0) & (not problem.family.known_scale)


def _is_refuted(problem: Problem, df: Array, deviance: Array, candidates: int) -> Array:
    """Whether a larger model is significantly better, allowing for the search."""
    full, larger, better = problem.sample.full_fit, df, deviance
    if full.coef is not None:
        larger = np.append(df, full.rank - problem.n_unpenalized)
        better = np.append(deviance, problem.deviance(full.coef[None]))
    room = problem.data.nobs - problem.n_unpenalized - larger
    usable = (room > 0) & ~_is_fluke(problem, larger, better)
    larger, better, room = larger[usable], better[usable], room[usable]
    noise = 1e-12 * problem.sample.loss.null_deviance + 1e-300
    error = better
    if repeats := _pure_error_if_misfit(problem):
        error, room = (np.full(len(better), part) for part in repeats)
    added = np.maximum(larger - df[:, None], 0)
    gain = np.maximum(deviance[:, None] - better - noise, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if problem.family.known_scale:
            # Counts that vary more than their family says must not force terms in.
            pvalues = scipy.special.chdtrc(added, gain / np.maximum(better / room, 1))
        else:
            pvalues = scipy.special.fdtrc(
                added, room, gain / added / (error + noise) * room
            )
        pvalues *= np.maximum(scipy.special.comb(candidates - df[:, None], added), 1)
    level = np.where(df > 0, SCREENING.rejection_level, SCREENING.null_rejection_level)
    return ((added > 0) & (pvalues < level[:, None])).any(axis=1)


def _pure_error_if_misfit(problem: Problem) -> tuple[float, int] | None:
    """The repeats' sum of squares and degrees of freedom, if no model fits them.

    Curvature that the formula lacks would otherwise pass for noise, and hide effects.
    """
    data, full = problem.data, problem.sample.full_fit
    if not problem.family.linear or full.coef is None:
        return None
    cells, y = setting_numbers(problem), data.y - data.offset
    means = np.bincount(cells, data.weights * y) / np.bincount(cells, data.weights)
    pure, room = float((y - means[cells]) ** 2 @ data.weights), data.nobs - len(means)
    if not (room and pure and len(means) > full.rank):
        return None
    df, misfit = len(means) - full.rank, problem.pearson_chi2(full.coef) - pure
    is_plain = (
        scipy.special.fdtrc(df, room, max(misfit, 0) / df / pure * room)
        < SCREENING.rejection_level
    )
    return (pure, room) if is_plain else None
