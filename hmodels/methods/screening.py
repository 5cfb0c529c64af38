"""Choose a point of a path on a small experiment, where no run can be left out.

The score, criterion="screening", is AICc (Hurvich and Tsai 1989), with k the number of
columns in use, and with four changes whose sizes are in ``_settings.SCREENING``:

- A column costs at least 4, about what a test at 5% asks. AICc's own charge falls
  to 2 as runs are added, and lets in one inactive term in six.
- Where the candidates outnumber the runs, k is larger by a half.
- The log-likelihood is taken a quarter of the way from the point's to its refit's,
  since a term that has just entered is still much shrunk.
- A model is passed over if a test against a larger one rejects it. AICc alone prefers
  no terms at all to many large effects in few runs.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from hmodels._settings import SCREENING
from hmodels._types import Array
from hmodels.methods import split_plots
from hmodels.methods.curvature import with_curvature
from hmodels.methods.screening_initial import screening_start
from hmodels.model.method import Method, Path, Plan, Points
from hmodels.model.problem import Problem
from hmodels.model.refitting import unpenalized_fit
from hmodels.model.small_experiment import is_small_experiment, setting_numbers
from hmodels.solvers.initial_estimates import InitialEstimate
from hmodels.tuning.criteria import statistics

_REASON = (
    "This is a small experiment ({runs} runs for {columns} columns, every variable at "
    "a few levels). Leaving runs out would spoil the design, so the model was chosen "
    "by criterion='screening', an adapted AICc that depends on no seed. "
    "criterion='cv' cross-validates instead."
)


class ScreeningRule:
    """How a small experiment is screened. These runs are independent."""

    reason = _REASON

    def replaces(self, criterion: str, problem: Problem) -> bool:
        """Say whether screening takes the place of a method's usual criterion."""
        return criterion == "cv" or with_curvature(problem) is not problem

    def start(
        self, problem: Problem, method: Method, initial: str | dict[str, float]
    ) -> tuple[InitialEstimate, list[str]]:
        return screening_start(with_curvature(problem), initial)

    def scores(self, path: Path, method: Method, points: Points) -> Array:
        return path.screening_scores(points)


class _SplitPlotRule(ScreeningRule):
    reason = split_plots.REASON

    def replaces(self, criterion: str, problem: Problem) -> bool:
        return True

    def start(
        self, problem: Problem, method: Method, initial: str | dict[str, float]
    ) -> tuple[InitialEstimate, list[str]]:
        return screening_start(
            problem, initial, partial(split_plots.averaged_start, problem, method)
        )

    def scores(self, path: Path, method: Method, points: Points) -> Array:
        return split_plots.posterior_scores(path, method, points)


def screening_rule(problem: Problem) -> ScreeningRule:
    is_split = problem.design.random and is_small_experiment(problem)
    return _SplitPlotRule() if is_split else ScreeningRule()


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
        if not (rule := screening_rule(problem)).replaces(plan.criterion, problem):
            return plan
        columns = len(problem.design.names) - problem.design.intercept
        reason = rule.reason.format(runs=problem.data.nobs, columns=columns)
        return Plan(self.for_screening(), "screening", reason)

    def screening_scores(self, path: Path, points: Points) -> Array:
        return screening_rule(path.problem).scores(path, self, points)


class ScreenedPath(Path):
    def candidates(self) -> int:
        """Count the columns that the path had to choose from."""
        return self.problem.blocks.width

    def df(self, points: Points) -> Array:
        """Count one for each column in use, however much it is shrunk."""
        return 1.0 * self.active(points) @ self.problem.blocks.sizes

    def screening_scores(self, points: Points) -> Array:
        if not is_small_experiment(self.problem):
            return super().screening_scores(points)
        models, first, which = np.unique(
            self.active(points), axis=0, return_index=True, return_inverse=True
        )
        problem, which = with_curvature(self.problem), which.ravel()
        shrunk = points.coef
        if problem is not self.problem:
            betas = shrunk[:, self.problem.n_unpenalized :]
            shrunk = np.array([problem.sample.loss.complete(beta) for beta in betas])
        coef, df = _refits(problem, models, shrunk[first])
        refit = statistics(problem, coef, df)
        llf = statistics(problem, shrunk, df[which])["llf"]
        llf = llf + SCREENING.refit_weight * (refit["llf"][which] - llf)
        # A term that only takes the place of the curvature is charged for too.
        charged_df = df if problem is self.problem else self.df(points.take(first))
        penalties = _penalties(problem, charged_df, self.candidates())
        is_excluded = _is_chance_fit(problem, df, refit["deviance"])
        is_excluded |= _is_rejected(problem, df, refit["deviance"], self.candidates())
        if not np.isfinite(penalties[~is_excluded]).any():  # all too large for AICc
            penalties = np.where(
                df == df[~is_excluded].min(initial=np.inf), 2 * df, np.inf
            )
        return np.where(is_excluded, np.inf, penalties)[which] - 2 * llf


def _refits(problem: Problem, models: Array, shrunk: Array) -> tuple[Array, Array]:
    """Return each model's unpenalised coefficients, if any, and its terms' rank."""
    coef, df = shrunk.copy(), 1.0 * models @ problem.blocks.sizes
    for i, selected in enumerate(problem.by_term(models, True)):
        if df[i] < 2 * problem.data.nobs:
            found, rank = unpenalized_fit(problem, selected)
            coef[i], df[i] = (
                coef[i] if found is None else found,
                rank - problem.n_unpenalized,
            )
    return coef, df


def _penalties(problem: Problem, df: Array, candidates: int) -> Array:
    """Return AICc's 2kn/(n - k - 1), made linear where its slope is too small."""
    n, least = problem.data.nobs, SCREENING.least_cost
    k = df + problem.n_unpenalized + SCREENING.supersaturated_df * (candidates >= n)
    steep = np.maximum(k, n - 1 - np.sqrt(2 * n * (n - 1) / least))
    penalties = 2 * steep * n / np.maximum(n - steep - 1, 1e-9) - least * (steep - k)
    return np.where(n - k > 1, penalties, np.inf)


def _is_chance_fit(problem: Problem, df: Array, deviance: Array) -> Array:
    """Flag exact fits with so few residual df that a rounded response allows them."""
    n = problem.data.nobs
    is_exact = deviance <= 1e-12 * problem.sample.loss.null_deviance
    has_few_df = n - problem.n_unpenalized - df <= SCREENING.chance_fit_df * (n - 4)
    return is_exact & has_few_df & (df > 0) & (not problem.family.known_scale)


def _is_rejected(
    problem: Problem, df: Array, deviance: Array, candidates: int
) -> Array:
    """Flag models that a larger one beats in a Bonferroni-adjusted F or χ² test."""
    full, larger_df, larger_deviance = problem.sample.full_fit, df, deviance
    if full.coef is not None:
        larger_df = np.append(df, full.rank - problem.n_unpenalized)
        larger_deviance = np.append(deviance, problem.deviance(full.coef[None]))
    df_resid = problem.data.nobs - problem.n_unpenalized - larger_df
    usable = (df_resid > 0) & ~_is_chance_fit(problem, larger_df, larger_deviance)
    larger_df, larger_deviance, df_resid = (
        larger_df[usable],
        larger_deviance[usable],
        df_resid[usable],
    )
    rounding = 1e-12 * problem.sample.loss.null_deviance + 1e-300
    error = larger_deviance
    if repeats := _pure_error_if_lack_of_fit(problem):
        error, df_resid = (np.full(len(larger_deviance), part) for part in repeats)
    added = np.maximum(larger_df - df[:, None], 0)
    gain = np.maximum(deviance[:, None] - larger_deviance - rounding, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if problem.family.known_scale:
            # Counts that vary more than their family says must not force terms in.
            pvalues = scipy.special.chdtrc(
                added, gain / np.maximum(larger_deviance / df_resid, 1)
            )
        else:
            pvalues = scipy.special.fdtrc(
                added, df_resid, gain / added / (error + rounding) * df_resid
            )
        pvalues *= np.maximum(scipy.special.comb(candidates - df[:, None], added), 1)
    level = np.where(df > 0, SCREENING.rejection_level, SCREENING.null_rejection_level)
    return ((added > 0) & (pvalues < level[:, None])).any(axis=1)


def _pure_error_if_lack_of_fit(problem: Problem) -> tuple[float, int] | None:
    """Return the pure error's sum of squares and df, if the full model lacks fit.

    Curvature that the formula lacks would otherwise pass for noise, and hide effects.
    """
    data, full = problem.data, problem.sample.full_fit
    if not problem.family.linear or full.coef is None:
        return None
    cells, y = setting_numbers(problem), data.y - data.offset
    means = np.bincount(cells, data.weights * y) / np.bincount(cells, data.weights)
    pure, df_resid = (
        float((y - means[cells]) ** 2 @ data.weights),
        data.nobs - len(means),
    )
    if not (df_resid and pure and len(means) > full.rank):
        return None
    df, lack = len(means) - full.rank, problem.pearson_chi2(full.coef) - pure
    pvalue = scipy.special.fdtrc(df, df_resid, max(lack, 0) / df / pure * df_resid)
    return (pure, df_resid) if pvalue < SCREENING.rejection_level else None
