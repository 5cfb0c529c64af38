"""The posterior over the models that obey the heredity (Chipman 1996).

A model's coefficients are normal, with one variance that is averaged over a grid, and
an unknown dispersion is integrated out, as in Box and Meyer (1993). Any likelihood
but least squares is replaced by its quadratic expansion about a fit of the probable
terms, which is Laplace's approximation with one Hessian for all models.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.fitted.record import Fit, derived, make_problem
from hmodels.model.alias_sets import equal_spans
from hmodels.model.method import Method
from hmodels.model.problem import Problem
from hmodels.postselection import term_priors
from hmodels.postselection.term_priors import POSTERIOR
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.loss import fit_ridge
from hmodels.solvers.model_search import Effort, Found, Search
from hmodels.solvers.squares import Squares
from hmodels.solvers.subset_fits import SubsetFits

SETTLED = 0.02  # the most that a probability may still move
_EFFORT, _PILOT_EFFORT = Effort(100, 0.01, 8000), Effort(20, 1.0, 1000, 5e9)
_EXPANSIONS = 5
_PROBABLE = 0.3  # terms above it are in the fit that a likelihood is expanded about
_FULL_FIT_COLUMNS = 1500

# The grid, as multiples of the least prior sd. Each is half as likely as the last.
_SCALES = np.array([1.0, 2, 4, 12, 60, 1000])
_LOG_WEIGHTS = np.log(0.5) * np.array([1, 2, 3, 4, 5, 5])[:, None]


@dataclass(frozen=True)
class _Evidence:
    """The log Bayes factor of a model against the one with only the kept terms."""

    total: float  # the latter's residual sum of squares
    df: int | None  # and its degrees of freedom; None if the dispersion is known

    def by_scale(self, explained: Array, log_det: Array) -> Array:
        if self.df is not None:
            share = explained / (self.total or 1.0)
            explained = -self.df * np.log(np.maximum(1 - share, 1e-15))
        return (explained - log_det) / 2 + _LOG_WEIGHTS

    def __call__(self, explained: Array, log_det: Array) -> Array:
        logs = self.by_scale(explained, log_det)
        top = logs.max(axis=0)
        return top + np.log(np.exp(np.maximum(logs - top, -50)).sum(axis=0))


class ModelPosterior:
    """The posterior over a problem's models, whose terms are its blocks."""

    def __init__(self, problem: Problem, method: Method, share: float | None) -> None:
        self._problem, self._loss = problem, problem.sample.loss
        self._null = self._loss.quadratic(self._loss.null)
        self._root, sizes = term_priors.effect_root(problem, method, self._null)
        self._blocks = Blocks(sizes)
        self.is_live = self._blocks.sum(abs(self._root).sum(axis=0)) > 0
        self.rules = term_priors.block_rules(problem, method)
        self.space = term_priors.model_space(problem, self.rules, self.is_live)
        self._prior = term_priors.model_prior(problem, method, share or POSTERIOR.share)
        self._variances = (POSTERIOR.least_sd * _SCALES) ** 2
        rank = (
            np.linalg.matrix_rank(
                problem.information(self._loss.null, np.arange(problem.n_unpenalized))
            )
            if problem.n_unpenalized > 1
            else problem.n_unpenalized
        )
        self._df = max(problem.data.nobs - int(rank), 0)

    def _evidence(self, squares: Squares) -> _Evidence:
        df = None if self._problem.family.known_scale else self._df
        return _Evidence(float(squares.null_deviance), df)

    def search(self, squares: Squares) -> Search:
        """Return the search under an expansion of the loss."""
        evidence = self._evidence(squares)
        fits = SubsetFits(squares, self._root, self._blocks, self._variances, evidence)
        return Search(self.space, fits, self._prior, np.zeros(self.space.size))

    def run(self) -> Found:
        search, starts = self.search(self._null), [self.space.forced]
        if self._loss.is_quadratic:
            return search.run(_EFFORT, starts + self._from_full_fit(search, self._null))
        squares, coef, tried = self._null, self._loss.null, [self.space.forced]
        for _ in range(_EXPANSIONS):
            pilot = search.best_first(
                _PILOT_EFFORT, tried + self._from_full_fit(search, squares)
            )
            model = self._holding(pilot.probabilities, _PROBABLE)
            if len(tried) > 1 and (model == tried[-1]).all():
                break
            tried.append(model)
            statistics = (part[:, None] for part in search.fits.statistics(model))
            best = self._evidence(squares).by_scale(*statistics).argmax()
            coef = self._ridge_fit(model, self._variances[best])
            search = self.search(squares := self._loss.quadratic(coef))
        return search.run(_EFFORT, [*tried, pilot.models[pilot.scores.argmax()]])

    def _holding(self, merit: Array, least: float) -> Array:
        """Return a small model with the terms whose merit is above ``least``."""
        model, merit = self.space.forced, np.round(merit, 6)
        for term in np.flatnonzero(merit > least).tolist():
            larger = self.space.with_term(model, term, merit)
            model = model if larger is None else larger
        return model

    def _from_full_fit(self, search: Search, squares: Squares) -> list[Array]:
        """Start from terms that stand out together, though they may not one by one."""
        sizes = self._blocks.sizes
        if sizes.sum() > min(self._df - 2, _FULL_FIT_COLUMNS):
            return []
        wald, explained = search.fits.wald()
        if not self._problem.family.known_scale:
            left = max(squares.null_deviance - explained, 1e-300)
            wald = wald * (self._df - sizes.sum()) / left
        excess = (wald - sizes) / np.sqrt(sizes)
        return [self._holding(excess, k * np.log(len(sizes) + 1)) for k in (1.5, 3)]

    def _ridge_fit(self, model: Array, variance: float) -> Array:
        """Return the working coefficients at a model's posterior mode."""
        root = self._root[:, np.flatnonzero(self._blocks.repeat(model))]
        used, coef = np.unique(root.indices), self._loss.null.copy()
        if not len(used):
            return coef
        root, first = root[used].toarray(), self._loss.n_unpenalized
        loss = self._loss.restrict(used).transform(root)
        found = fit_ridge(loss, np.eye(root.shape[1]) / variance, loss.null)[0]
        coef[with_unpenalized(first, used)] = np.append(
            found[:first], root @ found[first:]
        )
        return coef


def whole_problem(fit: Fit) -> Problem:
    """Return the problem with every curve, those that the fit straightened too."""
    if fit.design is fit.procedure.design:
        return make_problem(fit)
    return make_problem(fit).with_design(fit.procedure.design)


@dataclass(frozen=True)
class Inclusion:
    """Each term's probability, in the formula's order."""

    probabilities: Array
    change: float  # the most that one moved in the last half of the search
    aliases: list[list[int]]  # sets of terms with the same span
    empty: list[int]  # terms with no column of their own


def inclusion(fit: Fit, share: float | None) -> Inclusion:
    problem = whole_problem(fit)
    if not len(problem.terms):
        return Inclusion(np.ones(len(problem.kept)), 0.0, [], [])
    posterior = ModelPosterior(problem, fit.estimate.method, share)
    found = posterior.run()
    values = found.probabilities.clip(0, 1)
    # Averages of conditional probabilities obey the heredity only nearly.
    for child, needed in posterior.rules:
        values[child] = min(values[child], values[needed].sum())
    return Inclusion(
        problem.by_term(values[None], 1.0)[0],
        found.change,
        [sorted(problem.terms[same].tolist()) for same in equal_spans(problem)],
        sorted(problem.terms[~posterior.is_live].tolist()),
    )


@derived("inclusion", needed=lambda fit: False)
def _by_default(fit: Fit) -> dict[str, Any]:
    return vars(inclusion(fit, None))


def default_inclusion(fit: Fit) -> Inclusion:
    return Inclusion(**_by_default(fit))
