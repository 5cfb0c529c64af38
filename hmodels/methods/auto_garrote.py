"""The garrote of Breiman (1995), from an empirical Bayes fit of smooth terms.

From the call to the solver:

1. ``design/cosine_terms.py`` gives each term a linear part and a cosine basis.
   ``_cosine_kind`` chooses how many cosines an interaction gets.
2. ``model/priors.py`` puts a normal prior on every coefficient. Its log variance is a
   sum of a few shared effects, which take the place of smoothing parameters.
3. ``methods/smooth_initial.py`` estimates those by marginal likelihood (MacKay 1992;
   for Gaussian data, REML), drops the nonlinear parts with small Bayes factors, and
   fits again. That is the initial estimate: a function f_j for each term.
4. ``methods/garrote_path.py`` multiplies each f_j by a factor θ_j ≥ 0, under the
   heredity constraints of Yuan, Joseph and Zou (2009); ``solvers/shrinkage.py`` solves
   for θ. The default point on that path has ``lam`` equal to the dispersion.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hmodels._errors import listing
from hmodels._limits import check_memory
from hmodels._settings import COSINES
from hmodels._types import Array, Frame, Heredity, PerRow, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import fit, fit_function
from hmodels.design.columns import Design
from hmodels.design.cosine_terms import CosineKind, whitening
from hmodels.design.smooth import SmoothBuilder
from hmodels.families.named import FamilyLike
from hmodels.formula.graph import Graph
from hmodels.formula.terms import Terms
from hmodels.methods.garrote_path import GarrotePath
from hmodels.methods.heredity import competing_rules, cone
from hmodels.methods.initial import fold_start
from hmodels.methods.smooth_initial import smooth_initial_estimate
from hmodels.model.method import FinalModel, Method, Path, Points
from hmodels.model.problem import Problem
from hmodels.response.registry import as_response
from hmodels.results.results import Results

_CELLS = 5e7  # the most in a model matrix with nonlinear interactions, if held whole
_COPIES = 12  # of that matrix, at the peak


@dataclass(frozen=True)
class AutoGarrote(Method):
    heredity: Heredity
    whitening: list[Array]  # by coding; the prior is on the whitened columns
    redundant: list[str]  # powers, which their variables' curves make needless

    title, axis, coordinates = "Auto garrote", "M", ("M", "lam", "fraction")
    extrapolate = "hold"

    def default_criterion(self, problem: Problem) -> str:
        return "evidence"

    def kept(self, graph: Graph, keep: list[int]) -> list[int]:
        kept = super().kept(graph, keep)
        return [term for term in kept if graph.names[term] not in self.redundant]

    def path(self, problem: Problem, most: int | None) -> Path:
        return _AutoPath(problem, self, most)


class _AutoPath(GarrotePath):
    def __init__(self, problem: Problem, method: AutoGarrote, most: int | None) -> None:
        notes = _notes(problem.design, method.redundant)
        self._initial = smooth_initial_estimate(problem, method.whitening)
        # This problem's design lacks the nonlinear parts that were dropped.
        problem, start = self._initial.problem, self._initial.start
        self._edf, costs = self._initial.complexity()
        rules, restart = cone(problem, method, []), lambda s: fold_start(s, start)
        super().__init__(problem, rules, costs, start, restart, most, notes)

    def report(self, point: Points) -> FinalModel:
        # A kept smooth term is not shrunk: its factor is 1.
        theta = np.asarray(point.shrinkage)[0] + self.problem.held
        penalty = partial(self._initial.penalty, np.flatnonzero(theta))
        edf = self.problem.edf_by_term(theta * self._edf)
        return FinalModel(point.coef[0], float(self.df(point)[0]), penalty, edf)


def _notes(design: Design, redundant: list[str]) -> list[str]:
    notes = []
    if redundant:
        notes.append(
            "A power adds nothing to its variable's curve, and is left out: "
            f"{listing(redundant)}."
        )
    if not (design.intercept or design.absorbed):
        notes.append("Without an intercept, straight effects pass through zero.")
    return notes


def _cosine_kind(builder: SmoothBuilder, is_streamed: bool) -> CosineKind:
    """Return the kind with the highest order of interaction that is quick to fit.

    Size alone decides, so that every machine fits the same model or refuses to.
    ``is_streamed`` says that a tall matrix is reduced to cross-products in chunks.
    """
    terms, kind = builder.terms, CosineKind.learn(builder)
    rows, redundant = int(terms.freq_weights.sum()), kind.redundant(terms)
    limits = {3: COSINES.third_order_work, 2: COSINES.second_order_work}
    for order, most in limits.items():
        candidate = replace(kind, max_order=order)
        columns = candidate.width(terms, redundant)
        is_held = not is_streamed or columns > rows
        work = columns * min(rows, columns) ** 2
        if work <= most and is_held * rows * columns <= _CELLS:
            check_memory(
                is_held * _COPIES * len(builder.weights) * columns,
                f"A fit of {columns:,} columns of lines and curves",
                "Use fewer terms or rows, or name variables in linear=.",
            )
            return candidate
    return kind


@fit_function(AutoGarrote, "heredity whitening redundant")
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

    The cost c_j is the term's log Occam factor (MacKay 1992), plus a small offset. By
    default lam is the estimated dispersion, so there are no folds and no seed.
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
    matrices: list[Array] = []
    redundant: list[str] = []

    def build(terms: Terms, row_weights: Array) -> Design:
        builder = SmoothBuilder(terms, row_weights, linear)
        kind = _cosine_kind(builder, as_response(family).linear)
        powers = kind.redundant(terms)
        design = builder.build([kind] * len(terms.terms), without=powers)
        redundant[:] = [terms.graph.names[term] for term in powers]
        matrices[:] = [
            whitening(coding, terms.learned[coding.variable].values, row_weights)
            for coding in design.codings
        ]
        return design

    def competitors(design: Design) -> list[AutoGarrote]:
        rules = competing_rules(heredity, design.graph)
        return [AutoGarrote(rule, matrices, redundant) for rule in rules]

    options = Options(
        parents=parents, M=M, lam=lam, family=family, weights=weights,
        freq_weights=freq_weights, offset=offset, keep=keep, center=center,
        criterion=criterion, cv=cv, groups=groups, validation=validation,
        missing=missing, seed=seed, progress=progress, namespace=namespace,
    )  # fmt: skip
    return fit(formula, data, options, competitors, build)
