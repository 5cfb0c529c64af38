"""The posterior over the models that obey the heredity (Chipman 1996).

A model's coefficients are normal, with one variance that is averaged over a grid, and
an unknown dispersion is integrated out, as in Box and Meyer (1993). Any likelihood
but least squares is replaced by its quadratic expansion about the most probable
model, which is Laplace's approximation with one Hessian for all models. Terms that it
favours adding are checked by an exact fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hmodels._settings import POSTERIOR
from hmodels._types import Array
from hmodels.fitted.record import Fit, derived, make_problem
from hmodels.model.alias_sets import equal_spans
from hmodels.model.method import Method
from hmodels.model.problem import Problem
from hmodels.postselection import term_priors
from hmodels.solvers.averaged_fits import AveragedFits
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.linear import independent
from hmodels.solvers.loss import fit_ridge
from hmodels.solvers.model_search import Effort, Found, Search, softmax
from hmodels.solvers.squares import Squares
from hmodels.solvers.subset_fits import Score, SubsetFits

SETTLED = 0.02  # the most that a probability may still move
_PILOT_EFFORT = Effort(40, 1.0, 1000, 5e9)
_EXPANSIONS, _EXACT_FITS = 12, 25
_FULL_FIT_COLUMNS = 1500
_QUICK_COLUMNS, _QUICK_WIDTH = 300, 50  # of a design, and of its widest term

# The grid, as multiples of the least prior sd. Each is half as likely as the last.
_SCALES = np.array([1.0, 2, 4, 12, 60, 1000])
_LOG_WEIGHTS = np.log(0.5) * np.array([1, 2, 3, 4, 5, 5])[:, None]


@dataclass(frozen=True)
class _Evidence:
    """A model's log marginal likelihood, up to a constant.

    An expansion misjudges models that fit much worse than the one it is about (the
    Hauck-Donner effect). So a shortfall d from ``peak`` counts as d + ``curvature`` d².
    """

    total: float  # the residual sum of squares with only the kept terms
    df: int | None  # and its degrees of freedom; None if the dispersion is known
    peak: float = 0.0
    curvature: float = 0.0

    def by_scale(self, explained: Array, log_det: Array) -> Array:
        if self.curvature:
            explained = (
                explained - self.curvature * (self.peak - explained).clip(0) ** 2
            )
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
        self._problem, self._method, self._loss = problem, method, problem.sample.loss
        self._null = self._loss.quadratic(self._loss.null)
        self._root, sizes = term_priors.effect_root(problem, method, self._null)
        self._blocks = Blocks(sizes)
        self.is_live = self._blocks.sum(abs(self._root).sum(axis=0)) > 0
        self.rules = term_priors.block_rules(problem, method)
        self._space = term_priors.model_space(problem, self.rules, self.is_live)
        self._prior = term_priors.model_prior(problem, method, share or POSTERIOR.share)
        self._variances = (POSTERIOR.least_sd * _SCALES) ** 2
        kept = problem.information(self._loss.null, np.arange(problem.n_unpenalized))
        self._df = max(problem.data.nobs - len(independent(kept)), 0)

    def search(
        self, squares: Squares, score: Score, variances: Array | None = None
    ) -> Search:
        """Return the search under an expansion of the loss."""
        variances = self._variances if variances is None else variances
        fits = SubsetFits(squares, self._root, self._blocks, variances, score)
        return Search(self._space, fits, self._prior, np.zeros(self._space.size))

    def _evidence(self, squares: Squares) -> _Evidence:
        df = None if self._problem.family.known_scale else self._df
        return _Evidence(float(squares.null_deviance), df)

    def _expanded(self, coef: Array) -> tuple[Squares, _Evidence]:
        """Expand the loss, with the curvature that is right for the null model too."""
        loss, squares = self._loss, self._loss.quadratic(coef)
        beta, evidence = coef[loss.n_unpenalized :], self._evidence(squares)
        peak = _gain(squares, beta)
        if peak <= 1e-8 * evidence.total:
            return squares, evidence
        exact = float(loss.deviance(loss.null) - loss.deviance(coef))
        # Below -0.5, a worse model would look better.
        curvature = max(exact / peak - 1, -0.4) / peak
        return squares, replace(evidence, peak=peak, curvature=curvature)

    @cached_property
    def _settled(self) -> tuple[Search, list[Array]]:
        """The search under the last expansion, and the models to start it from.

        Each expansion proposes models, which are fitted exactly. The best of all so
        far is the next to expand about, so that a poor expansion cannot mislead.
        """
        squares, evidence = self._null, self._evidence(self._null)
        search, model = self.search(squares, evidence), self._space.forced
        starts = [model, *self._from_full_fit(search, squares)]
        if self._loss.is_quadratic:
            return self._averaged(search), starts
        modes: dict[bytes, tuple[float, Array, Array]] = {}
        for turn in range(_EXPANSIONS):
            for other in self._proposals(search, [model, *starts * (not turn)]):
                if (key := other.tobytes()) not in modes:
                    scale = evidence.by_scale(*search.fits.statistics(other[None]))
                    modes[key] = *self._mode(other, scale.argmax()), other
            _, coef, best = max(modes.values(), key=lambda mode: round(mode[0], 4))
            if best is model and (turn or not model.any()):
                break
            squares, evidence = self._expanded(coef)
            search, model = self.search(squares, evidence), best
        return self._corrected(search, evidence, model), [m[2] for m in modes.values()]

    def _averaged(self, search: Search) -> Search:
        """Average each model's marginal likelihood over any uncertain variances."""
        nodes, log_weights = zip(*self._problem.variance_nodes())
        if len(nodes) == 1:
            return search
        parts = []
        for node in nodes:
            squares = node.sample.loss.quadratic(node.sample.loss.null)
            root, sizes = term_priors.effect_root(node, self._method, squares)
            root = root if np.array_equal(sizes, self._blocks.sizes) else self._root
            score = self._evidence(squares)
            parts.append(
                SubsetFits(squares, root, self._blocks, self._variances, score)
            )
        return replace(
            search, fits=AveragedFits(search.fits, parts, np.array(log_weights))
        )

    def _corrected(self, search: Search, evidence: _Evidence, model: Array) -> Search:
        """Fit exactly the terms that the expansion would add, and score them by that.

        A score test can far overstate a column that rests on a few rows, as a rare
        level with one early death does.
        """
        exact: dict[bytes, float] = {}

        def error(model: Array) -> float:
            if (key := model.tobytes()) not in exact:
                scales = evidence.by_scale(*search.fits.statistics(model[None]))
                exact[key] = self._mode(model, scales.argmax())[0]
            return exact[key] - float(search.scores(model[None])[0])

        def add(smaller: Array, terms: Array) -> None:
            before = error(smaller)
            for term in terms.tolist():  # parents come first
                if (larger := self._space.with_term(smaller, term, merit)) is not None:
                    search.bonus[term] += error(larger) - before

        wanted = ~(model | self._space.barred)
        own, near = search.fits.with_neighbours(model[None], wanted[None])
        merit = (near[0] - own[0]).round(6)
        best = np.argsort(-merit, kind="stable")[:_EXACT_FITS]
        add(model, np.sort(best[merit[best] > 0]))
        # Others are overstated only in company, or once a term has left.
        for _ in range(_EXPANSIONS):
            pilot = search.best_first(_PILOT_EFFORT, [model])
            top = pilot.models[pilot.scores.round(6).argmax()]
            if not (new := np.flatnonzero(top & ~model)).size:
                break
            if (excess := error(model) - error(top)) < 1:
                break
            add(top & model, new)
            search.bonus[new[-1]] -= min(max(error(model) - error(top), 0), excess)
        return search

    def _proposals(self, search: Search, starts: list[Array]) -> list[Array]:
        """Propose long steps from the first model, and short ones should those fail."""
        model, pilot = starts[0], search.best_first(_PILOT_EFFORT, starts)
        own, near = search.fits.with_neighbours(
            model[None], np.ones((1, len(model)), bool)
        )
        merit = (near[0] - own[0]) * (1 - 2 * model)  # each term's log Bayes factor
        ranked = np.sort(merit[model & ~self._space.forced])
        can_enter = self._space.moves(model[None])[0] & ~model
        order = np.argsort(-merit.round(6), kind="stable")
        return [
            model,
            pilot.models[pilot.scores.round(6).argmax()],
            *(
                model | (np.arange(len(model)) == j)
                for j in order[can_enter[order]][:2]
            ),
            *(
                self._holding(np.where(model, merit, -np.inf), least + 1e-3)
                for least in ranked[[0, len(ranked) // 2] if len(ranked) else []]
            ),
        ]

    def run(self) -> Found:
        search, starts = self._settled
        # Wide terms cost more for each model, and leave fewer models in doubt.
        least = int(np.clip(300 / self._blocks.sizes.mean(), 60, None))
        most = int(np.clip(40 * self._space.size, 1500, 8000))
        effort = Effort(least, SETTLED / 4, most)
        return search.exhaustive() or search.best_first(effort, starts)

    def scores(self, models: Array) -> Array:
        """Return the log posterior of each of some models, up to a constant."""
        return self._settled[0].scores(models)

    def weights(self, models: Array) -> Array:
        """Return the probability of each of some models, given that one is true."""
        return softmax(self.scores(models))

    def _holding(self, merit: Array, least: float) -> Array:
        """Return a small model with the terms whose merit is above ``least``."""
        model, merit = self._space.forced, np.round(merit, 6)
        for term in np.flatnonzero(merit > least).tolist():
            larger = self._space.with_term(model, term, merit)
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

    def _mode(self, model: Array, scale: np.intp) -> tuple[float, Array]:
        """Return a model's log posterior, by its own Hessian, and its coefficients."""
        root = self._root[:, np.flatnonzero(self._blocks.repeat(model))]
        used, coef = np.unique(root.indices), self._loss.null.copy()
        total, first = float(self._loss.deviance(coef)), self._loss.n_unpenalized
        explained = log_det = np.zeros((len(self._variances), 1))
        if len(used):
            root, ridge = root[used].toarray(), 1 / self._variances[:, None]
            loss = self._loss.restrict(used).transform(root)
            found = fit_ridge(loss, ridge[scale] * np.eye(root.shape[1]), loss.null)[0]
            beta, squares = found[first:], loss.quadratic(found)
            coef[with_unpenalized(first, used)] = np.append(found[:first], root @ beta)
            spectrum = squares.spectrum
            explained = (spectrum.score**2 / (spectrum.values + ridge)).sum(1)[:, None]
            explained += total - loss.deviance(found) - _gain(squares, beta)
            log_det = np.log1p(spectrum.values / ridge).sum(1)[:, None]
        evidence = replace(self._evidence(self._null), total=total)(explained, log_det)
        return float(evidence[0] + self._prior.log(model[None])[0]), coef


def _gain(squares: Squares, beta: Array) -> float:
    """Return the fall in the deviance from 0 to ``beta``, by an expansion."""
    return float(beta @ (2 * squares.score - squares.times(beta)))


def loosest_method(fit: Fit) -> Method:
    """Return the last of any competing rules, since folds and seed chose the winner."""
    return fit.procedure.methods[-1]


def whole_problem(fit: Fit) -> Problem:
    """Return the problem with every curve, those that the fit straightened too."""
    if fit.design is fit.procedure.design or fit.source is None:
        return make_problem(fit)
    return fit.procedure.problem(fit.estimate.method, fit.source, fit.estimate.theta)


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
    posterior = ModelPosterior(problem, loosest_method(fit), share)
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


@derived("quick_inclusion")
def _if_quick(fit: Fit) -> dict[str, Any] | None:
    """Return the default, if by its size it takes no longer than a few fits."""
    widths = np.diff(fit.design.bounds)
    is_small = widths.sum() <= _QUICK_COLUMNS and widths.max(initial=0) <= _QUICK_WIDTH
    # A likelihood on a Dask frame would read the frame again for every step.
    return (
        _by_default(fit) if is_small and (fit.has_rows or fit.family.linear) else None
    )


def quick_inclusion(fit: Fit) -> Inclusion | None:
    """Return the probabilities for a summary, or None if they would slow it."""
    found = _if_quick.get(fit)
    return None if found is None else Inclusion(**found)
