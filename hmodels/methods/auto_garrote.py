"""The garrote of Breiman (1995), from an empirical Bayes fit of smooth terms.

From the call to the solver:

1. ``design/cosine_terms.py`` gives each term a linear part and a cosine basis.
   ``methods/auto_design.py`` chooses how many cosines an interaction gets, on a large
   table by the screening in ``methods/pair_screening.py``.
2. ``model/priors.py`` puts a normal prior on every coefficient. Its log variance is a
   sum of a few shared effects, which take the place of smoothing parameters.
3. ``methods/smooth_initial.py`` estimates those by their posterior mode (MacKay
   1992; for Gaussian data, REML plus a hyperprior), drops the nonlinear parts with
   small Bayes factors, and fits again. That is the initial estimate: a function f_j for
   each term.
4. ``methods/garrote_path.py`` multiplies each f_j by a factor θ_j ≥ 0, under the
   heredity constraints of Yuan, Joseph and Zou (2009); ``solvers/shrinkage.py`` solves
   for θ. The default point on that path has ``lam`` equal to the dispersion.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hmodels._errors import listing
from hmodels._settings import PAIRS
from hmodels._types import Array, Frame, Heredity, PerRow, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import Training, fit, fit_function
from hmodels.design.columns import Design
from hmodels.design.smooth import SmoothBuilder
from hmodels.families.named import FamilyLike
from hmodels.formula.graph import Graph
from hmodels.formula.terms import Terms
from hmodels.methods.auto_design import AutoDesign, auto_design
from hmodels.methods.garrote_path import GRID_POINTS, GarrotePath
from hmodels.methods.heredity import competing_rules, cone
from hmodels.methods.initial import fold_start
from hmodels.methods.smooth_initial import candidates_prior, smooth_initial_estimate
from hmodels.model.method import FinalModel, Method, Path, Points
from hmodels.model.problem import Problem
from hmodels.results.results import Results
from hmodels.solvers.hyperprior import Prior


@dataclass(frozen=True)
class AutoGarrote(Method):
    heredity: Heredity
    whitening: list[Array]  # by coding; the prior is on the whitened columns
    redundant: list[str]  # powers, which their variables' curves make needless
    screened: tuple[int, int] | None = None  # how many pairs passed, and of how many

    title, axis, coordinates = "Auto garrote", "M", ("M", "lam", "fraction")
    extrapolate = "hold"

    def default_criterion(self, problem: Problem) -> str:
        return "evidence"

    def pilot_prior(self, problem: Problem) -> Prior:
        return candidates_prior(problem, self.whitening, self.term_sd)

    @property
    def term_sd(self) -> float:
        return PAIRS.term_sd * bool(self.screened)

    def kept(self, graph: Graph, keep: list[int]) -> list[int]:
        kept = super().kept(graph, keep)
        return [term for term in kept if graph.names[term] not in self.redundant]

    def path(self, problem: Problem, most: int | None) -> Path:
        return _AutoPath(problem, self, most)


class _AutoPath(GarrotePath):
    def __init__(self, problem: Problem, method: AutoGarrote, most: int | None) -> None:
        self._offered, notes = problem, _notes(problem.design, method)
        self._initial = smooth_initial_estimate(
            problem, method.whitening, method.term_sd
        )
        # This problem's design lacks the nonlinear parts that were dropped.
        problem, start = self._initial.problem, self._initial.start
        self._edf, costs = self._initial.complexity()
        rules, restart = cone(problem, method, []), lambda s: fold_start(s, start)
        super().__init__(problem, rules, costs, start, restart, most, notes)

    @property
    def offered(self) -> Problem:
        return self._offered

    @cached_property
    def _grid(self) -> list[float]:
        """It ends far below the dispersion, so it needs no fit without a penalty."""
        if (top := self._garrote.origin.lam) == 0:
            return []
        depth = np.clip(1e-3 * (self.start.dispersion or 1.0) / top, 1e-12, 2e-3)
        return (top * np.geomspace(1, depth, GRID_POINTS)[1:]).tolist()

    def report(self, point: Points) -> FinalModel:
        # A smooth term that keep= forces in is not shrunk: its factor is 1.
        theta = np.asarray(point.shrinkage)[0] + self.problem.held
        penalty = partial(self._initial.penalty, np.flatnonzero(theta))
        edf = self.problem.edf_by_term(theta * self._edf)
        return FinalModel(point.coef[0], float(self.df(point)[0]), penalty, edf)


def _notes(design: Design, method: AutoGarrote) -> list[str]:
    notes = []
    if method.screened:
        notes.append(
            "Pairs were screened on the residuals of the main effects, and {:,} of "
            "{:,} passed. Folds, resamples and tests do not repeat that step.".format(
                *method.screened
            )
        )
    if method.redundant:
        notes.append(
            "A power adds nothing to its variable's curve, and is left out: "
            f"{listing(method.redundant)}."
        )
    if not (design.intercept or design.absorbed or design.blending):
        notes.append("Without an intercept, straight effects pass through zero.")
    return notes


@fit_function(AutoGarrote, "heredity whitening redundant screened")
def auto_garrote(
    formula: str,
    data: Frame,
    *,
    heredity: str | Mapping[str, str] = "strong",
    parents: Parents | None = None,
    linear: Iterable[str] | None = None,
    M: float | None = None,
    lam: float | None = None,
    family: FamilyLike = "gaussian",
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    offset: PerRow | None = None,
    keep: Iterable[str] | None = None,
    center: bool = True,
    criterion: str = "evidence",
    cv: Folding | None = None,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select terms, and let each be as nonlinear as the data support.

    ``auto_garrote("y ~ .**2", data)`` is the call for a readable model that predicts
    well. Each term is a linear part plus a few cosines. The marginal likelihood
    estimates their prior variances, and so which variables matter or are nonlinear.
    Nonlinear parts that it does not support are dropped, and the components f_j are
    shrunk::

        minimise    deviance(intercept + Σ θ_j f_j) / 2 + lam Σ c_j θ_j
        subject to  θ ≥ 0,   and heredity as in garrote().

    The cost c_j is -2 times the term's log Occam factor (MacKay 1992), plus an offset
    against chance findings. By default lam is the estimated dispersion, so there are no
    folds and no seed; BIC chooses instead if that nearly saturates the rows. From 500
    rows, or among very many pairs, the pairs are first screened (Lou et al. 2013).
    ``shapes`` says which terms came out straight, with their slopes. Beyond the
    training range only the straight parts of main effects continue. The factors of
    a product are always centred, whatever ``center`` is.

    Parameters
    ----------
    {formula}
    heredity, parents, M, lam
        As for :func:`garrote`.
    linear : list of variables
        Variables to keep linear.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> import numpy as np
    >>> a, b, c, noise = np.random.default_rng(0).uniform(size=(4, 200))
    >>> data = {"a": a, "b": b, "c": c, "y": np.sin(6 * a) + 2 * b + noise}
    >>> hmodels.auto_garrote("y ~ .**2", data).shapes["shape"].to_dict()
    {'a': 'curved', 'b': 'straight'}
    """
    built: list[AutoDesign] = []

    def build(terms: Terms, row_weights: Array, training: Training) -> Design:
        graph = terms.graph.with_parents(parents)
        needed = set(graph.find_all(keep, "keep")).union(*graph.parents)
        built.append(
            auto_design(SmoothBuilder(terms, row_weights, linear), training, needed)
        )
        return built[-1].design

    def competitors(design: Design) -> list[AutoGarrote]:
        found, rules = built[-1], competing_rules(heredity, design.graph)
        return [
            AutoGarrote(rule, found.whitening, found.redundant, found.screened)
            for rule in rules
        ]

    options = Options(
        parents=parents, M=M, lam=lam, family=family, weights=weights,
        freq_weights=freq_weights, offset=offset, keep=keep, center=center,
        criterion=criterion, cv=cv, groups=groups, validation=validation,
        missing=missing, seed=seed, progress=progress, namespace=namespace,
        tidies=True, models_groups=True,
    )  # fmt: skip
    return fit(formula, data, options, competitors, build, design_from="sample")
