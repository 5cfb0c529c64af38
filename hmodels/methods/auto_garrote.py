"""The garrote from the evidence start, with each term free to bend."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hmodels._errors import listing
from hmodels._limits import check_memory
from hmodels._settings import COSINES
from hmodels._types import Array, Frame, Heredity, PerRow, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import fit, fit_function
from hmodels.design.bending import SmoothDesign, SmoothDesignBuilder
from hmodels.design.columns import Design
from hmodels.design.components import linear_variables
from hmodels.families.named import FamilyLike, as_family
from hmodels.formula.graph import Graph
from hmodels.formula.terms import Terms
from hmodels.methods.garrote_path import GarrotePath
from hmodels.methods.heredity import competing_rules, cone
from hmodels.methods.initial import fold_start
from hmodels.methods.smooth_initial import smooth_initial_estimate
from hmodels.model.method import FinalModel, Method, Path, Points
from hmodels.model.problem import Problem
from hmodels.results.results import Results

_CELLS = 5e7  # the most in a design with such interactions, if it is held whole
_COPIES = 12  # of that design, at the peak


@dataclass(frozen=True)
class AutoGarrote(Method):
    heredity: Heredity
    whitening: list[Array]
    redundant: list[str]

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
        self._curves = smooth_initial_estimate(problem, method.whitening)
        problem, start = self._curves.problem, self._curves.start
        self._edf, costs = self._curves.complexity()
        super().__init__(
            problem,
            cone(problem, method, []),
            costs,
            start,
            lambda sample: fold_start(sample, start),
            most,
            notes,
        )

    def report(self, point: Points) -> FinalModel:
        theta = np.asarray(point.shrinkage)[0] + self.problem.held
        return FinalModel(
            point.coef[0],
            float(self.df(point)[0]),
            partial(self._curves.penalty, np.flatnonzero(theta)),
            theta * self._edf,
        )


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


def _richest(bender: SmoothDesignBuilder, is_streamed: bool) -> SmoothDesign:
    """Build the design with the most detailed interactions that is quick to fit.

    Size alone decides, so that every machine fits the same model or refuses to.
    """
    counts = bender.terms.counts
    rows = len(bender.weights) if counts is None else int(counts.sum())
    limits = {3: COSINES.third_order_work, 2: COSINES.second_order_work}
    for detail, most in limits.items():
        columns = bender.width(detail)
        is_held = not is_streamed or columns > rows
        if (
            columns * min(rows, columns) ** 2 <= most
            and is_held * rows * columns <= _CELLS
        ):
            check_memory(
                is_held * _COPIES * len(bender.weights) * columns,
                f"A fit of {columns:,} columns of lines and curves",
                "Use fewer terms or rows, or name variables in linear=.",
            )
            return bender.build(detail)
    return bender.build(0)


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
    """Select terms, and let each bend as far as the data support.

    ``auto_garrote("y ~ .**2", data)`` is the call for a readable model that predicts
    well. Each term is a straight part plus a few waves. The marginal likelihood
    says how large each kind of part is, and which variables matter or curve. Waves
    that it does not support are dropped, and the components f_j are shrunk::

        minimise    deviance(intercept + Σ θ_j f_j) / 2 + lam Σ c_j θ_j
        subject to  θ ≥ 0,   and heredity as in garrote().

    The cost c_j is what the marginal likelihood charges for the term, and a fee. By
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
        Variables that must not bend.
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
    built: list[SmoothDesign] = []

    def build(terms: Terms, row_weights: Array) -> Design:
        bender = SmoothDesignBuilder(
            terms, row_weights, linear_variables(terms, linear)
        )
        built.append(_richest(bender, as_family(family).linear))
        return built[-1].design

    def competitors(design: Design) -> list[AutoGarrote]:
        return [
            AutoGarrote(rule, built[-1].whitening, built[-1].redundant)
            for rule in competing_rules(heredity, design.graph)
        ]

    options = Options(
        parents=parents, M=M, lam=lam, family=family, weights=weights,
        freq_weights=freq_weights, offset=offset, keep=keep, center=center,
        criterion=criterion, cv=cv, groups=groups, validation=validation,
        missing=missing, seed=seed, progress=progress, namespace=namespace,
    )  # fmt: skip
    return fit(formula, data, options, competitors, build)
