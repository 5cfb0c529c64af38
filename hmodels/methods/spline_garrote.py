"""The nonparametric garrote of Yuan (2007)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import linalg

from hmodels._errors import FormulaError, check_flag, check_nonnegative, check_whole
from hmodels._limits import check_dense
from hmodels._settings import PILOT
from hmodels._types import Array, Frame, Heredity, PerRow, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import fit, fit_function
from hmodels.design.columns import Design
from hmodels.design.natural_splines import SplineKind
from hmodels.design.smooth import SmoothBuilder
from hmodels.families.named import FamilyLike
from hmodels.formula.monomials import degree
from hmodels.formula.terms import Terms
from hmodels.methods.garrote_path import GarrotePath
from hmodels.methods.heredity import competing_rules, cone
from hmodels.model.method import FinalModel, Method, Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.results.results import Results
from hmodels.solvers.evidence import maximise_evidence
from hmodels.solvers.hyperprior import FlatPrior
from hmodels.solvers.initial_estimates import InitialEstimate, full_fit
from hmodels.solvers.likelihood import Loss
from hmodels.solvers.loss import RowLoss


@dataclass(frozen=True)
class SplineGarrote(Method):
    heredity: Heredity
    refit: bool
    smoothing: dict[str, float]

    title, axis, coordinates = "Spline garrote", "M", ("M", "lam", "fraction")

    def default_criterion(self, problem: Problem) -> str:
        return "cv1se"

    def path(self, problem: Problem, most: int | None) -> Path:
        check_dense(problem.blocks.width, "The spline garrote")
        return _SplinePath(problem, self, most)


@dataclass(frozen=True)
class Smooth:
    coef: Array
    penalty: Array  # the diagonal of Σ s_j S_j
    influence: Array  # (G + penalty)⁻¹ G
    converged: bool


class _Smoother:
    """Smoothing-spline fits of any set of a problem's components."""

    def __init__(self, problem: Problem, smoothing: dict[str, float]) -> None:
        self.blocks = blocks = problem.blocks
        self.known_scale = problem.family.known_scale
        self.fixed = np.array([smoothing.get(name, np.nan) for name in problem.names])
        # Turn each block so that its penalty is diagonal.
        self.turns, self.roughness = [], np.zeros(blocks.width)
        rough = problem.design.penalty
        transform = problem.basis.transform[:, problem.n_unpenalized :].tocsr()
        for block, term in enumerate(problem.terms):
            columns, span = (
                slice(*problem.design.bounds[term : term + 2]),
                blocks.span(block),
            )
            root = np.sqrt(rough[columns, None]) * transform[columns, span].toarray()
            _, values, axes = np.linalg.svd(root)
            self.roughness[span] = values**2 * (values > 1e-9 * values.max())
            self.turns.append(axes.T)

    def fit(self, loss: Loss, chosen: Array) -> tuple[Smooth, Array]:
        """The fit on the turned columns of the chosen blocks, and the turn."""
        if not len(chosen):
            none = np.zeros((0, 0))
            return Smooth(
                loss.null[: loss.n_unpenalized], np.zeros(0), none, True
            ), none
        columns, inner = self.blocks.columns(chosen), self.blocks.take(chosen)
        turn = linalg.block_diag(*(self.turns[block] for block in chosen))
        loss = loss.restrict(columns).transform(turn)
        roughness, owner = self.roughness[columns], inner.owner
        straight = np.flatnonzero(roughness == 0)
        slopes = len(straight) + loss.n_unpenalized - 1
        crowded = loss.nobs < PILOT.rows_per_column * slopes
        if len(straight) and (crowded or full_fit(loss.restrict(straight)).defect):
            # Too few rows for the unpenalised parts: they share one ridge parameter.
            owner, roughness = (
                np.where(roughness, owner, len(inner)),
                np.where(roughness, roughness, 1.0),
            )
        prior = FlatPrior.of_smooths(
            roughness,
            owner,
            np.append(self.fixed[chosen], np.nan),
            information=loss.quadratic(loss.null).diagonal.max() or 1.0,
            total_weight=cast(RowLoss, loss).weights.sum()
            if self.known_scale
            else None,
            nobs=loss.nobs,
        )
        found = maximise_evidence(loss, prior, self.known_scale)
        fit = found.posterior
        influence = fit.influence(np.arange(len(columns)))
        return Smooth(found.coef, fit.root**-2, influence, found.converged), turn

    def start(self, sample: Sample) -> InitialEstimate:
        fitted, turn = self.fit(sample.loss, np.arange(len(self.blocks)))
        return _as_start(fitted, turn, sample.loss.n_unpenalized)


def _as_start(fitted: Smooth, turn: Array, free: int) -> InitialEstimate:
    def influence(columns: Array) -> Array:
        return turn[columns] @ fitted.influence @ turn[columns].T

    return InitialEstimate(
        "smooth", turn @ fitted.coef[free:], influence, fitted.converged
    )


class _SplinePath(GarrotePath):
    def __init__(
        self, problem: Problem, method: SplineGarrote, most: int | None
    ) -> None:
        self._refit, self._smoother = method.refit, _Smoother(problem, method.smoothing)
        every = np.arange(len(problem.blocks))
        fitted, turn = self._smoother.fit(problem.sample.loss, every)
        start = _as_start(fitted, turn, problem.n_unpenalized)
        self._penalty = turn * fitted.penalty @ turn.T
        notes = [
            "The selected components are fitted again, without shrinkage."
            if method.refit
            else "The components are the initial ones times their shrinkage factors."
        ]
        if not (problem.design.intercept or problem.design.absorbed):
            notes.append(
                "Curves average zero, so only a factor can set this model's level."
            )
        costs = np.ones(len(problem.terms))
        super().__init__(
            problem,
            cone(problem, method, []),
            costs,
            start,
            self._smoother.start,
            most,
            notes,
        )

    def report(self, point: Points) -> FinalModel:
        problem, blocks = self.problem, self.problem.blocks
        theta = np.asarray(point.shrinkage)[0] + problem.held
        if not self._refit:
            influence = self.start.influence(np.arange(blocks.width))
            edf = problem.edf_by_term(theta * blocks.sum(influence.diagonal()))
            df = float(self.df(point)[0])
            return FinalModel(point.coef[0], df, self._penalty.copy, edf)
        chosen = np.flatnonzero(theta)
        fitted, turn = self._smoother.fit(problem.sample.loss, chosen)
        columns, first = blocks.columns(chosen), problem.n_unpenalized
        (beta, edf), penalty = np.zeros((2, blocks.width)), 0 * self._penalty
        beta[columns] = turn @ fitted.coef[first:]
        edf[columns] = fitted.influence.diagonal()
        penalty[np.ix_(columns, columns)] = turn * fitted.penalty @ turn.T
        coef = np.concatenate([fitted.coef[:first], beta])
        by_term = problem.edf_by_term(blocks.sum(edf))
        return FinalModel(
            coef, float(edf.sum()), penalty.copy, by_term, fitted.converged
        )


def _check_smoothing(smoothing: Any, design: Design) -> dict[str, float]:
    graph = design.graph
    if not isinstance(smoothing, Mapping):
        smoothing = {} if smoothing is None else dict.fromkeys(graph.names, smoothing)
    return {
        graph.names[graph.find(name, "smoothing")]: check_nonnegative(
            "smoothing", value
        )
        for name, value in smoothing.items()
    }


@fit_function(SplineGarrote, "heredity refit smoothing")
def spline_garrote(
    formula: str,
    data: Frame,
    *,
    heredity: str | Mapping[str, str] = "strong",
    parents: Parents | None = None,
    linear: Iterable[str] | None = None,
    refit: bool = True,
    knots: int = 12,
    smoothing: float | Mapping[str, float] | None = None,
    M: float | None = None,
    lam: float | None = None,
    family: FamilyLike = "gaussian",
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    offset: PerRow | None = None,
    keep: Iterable[str] | None = None,
    center: bool = True,
    criterion: str = "cv1se",
    cv: Folding | None = 5,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select smooth components by the nonparametric garrote.

    Each numeric variable is a curve, each product of them a surface, and
    factor:numeric a curve per level. The components f_j of a smoothing-spline
    ANOVA fit, with a smoothing parameter each, chosen by REML, are then shrunk::

        minimise    deviance(intercept + Σ θ_j f_j) / 2
        subject to  θ ≥ 0,   Σ θ_j ≤ M,   and heredity as in garrote().

    Prefer it when effects may be curved in ways that no low polynomial follows.
    Beyond the training range, each curve continues as a straight line. Components
    are always centred, whatever ``center`` is. The method is that of Yuan (2007).

    Parameters
    ----------
    {formula}
    heredity, parents, M, lam
        As for :func:`garrote`.
    linear : list of variables
        Variables to keep linear, as those with under four distinct values are.
    refit : bool
        Smooth the selected components again, alone and unshrunk.
    knots : int
        The most knots for a curve. A surface has at most five for each margin.
    smoothing : float or dict by term
        Fixes smoothing parameters. For a curve it is s in
        ``deviance + s ∫ f''(x)² dx``, as in SciPy's ``make_smoothing_spline``.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> import numpy as np
    >>> a, b, noise = np.random.default_rng(0).uniform(size=(3, 200))
    >>> data = {"a": a, "b": b, "y": np.sin(6 * a) + noise}
    >>> hmodels.spline_garrote("y ~ a * b", data).selected
    ['a']
    """
    refit, knots = check_flag("refit", refit), check_whole("knots", knots, 3)

    def build(terms: Terms, row_weights: Array) -> Design:
        for name, product in zip(terms.graph.names, terms.graph.monomials):
            if degree(product) > len(product):
                raise FormulaError(
                    f"{name} is a power, but spline_garrote already fits a smooth "
                    "function of each variable. Leave the power out."
                )
        builder = SmoothBuilder(terms, row_weights, linear)
        return builder.build([SplineKind(knots)] * len(terms.terms))

    def competitors(design: Design) -> list[SplineGarrote]:
        fixed = _check_smoothing(smoothing, design)
        return [
            SplineGarrote(rule, refit, fixed)
            for rule in competing_rules(heredity, design.graph)
        ]

    options = Options(
        parents=parents, M=M, lam=lam, family=family, weights=weights,
        freq_weights=freq_weights, offset=offset, keep=keep, center=center,
        criterion=criterion, cv=5 if cv is None else cv, groups=groups,
        validation=validation, missing=missing, seed=seed, progress=progress,
        namespace=namespace,
    )  # fmt: skip
    return fit(formula, data, options, competitors, build)
