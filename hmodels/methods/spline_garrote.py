"""The nonparametric garrote of Yuan (2007)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import sparse

from hmodels._errors import FormulaError, check_flag, check_nonnegative, check_whole
from hmodels._limits import check_dense
from hmodels._settings import PILOT
from hmodels._types import Array, Frame, Heredity, PerRow, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import Training, fit, fit_function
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
from hmodels.solvers.loss import Loss, RowLoss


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
class _SplineFit:
    """A penalised fit. Coefficients are zero outside the chosen blocks."""

    coef: Array
    rotation: Array  # from the columns on which the penalty is diagonal
    diagonal: Array  # of Σ s_j S_j on those columns
    rotated_influence: Array  # (G + penalty)⁻¹ G on those columns
    converged: bool

    def penalty(self) -> Array:
        return self.rotation * self.diagonal @ self.rotation.T

    def influence(self, columns: Array) -> Array:
        return (
            self.rotation[columns] @ self.rotated_influence @ self.rotation[columns].T
        )

    def as_initial(self) -> InitialEstimate:
        beta = self.coef[len(self.coef) - len(self.rotation) :]
        return InitialEstimate("smooth", beta, self.influence, self.converged)


class _Smoother:
    """Fits of any of a problem's terms, with a smoothing parameter each (Wood 2011)."""

    def __init__(self, problem: Problem, smoothing: dict[str, float]) -> None:
        self.blocks, design = problem.blocks, problem.design
        self.known_scale, self._pooled = problem.family.known_scale, problem.pooled
        self.fixed = np.array([smoothing.get(name, np.nan) for name in problem.names])
        # Rotate each block of working columns so that its penalty is diagonal.
        self.rotation = np.zeros((self.blocks.width,) * 2)
        self.penalty = np.zeros(self.blocks.width)
        same = sparse.identity(len(design.single.names), format="csr")
        transform = design.widened(same, -1) @ problem.basis.transform
        transform = transform[:, problem.n_unpenalized :].tocsr()
        for block, term in enumerate(problem.terms):
            own, span = slice(*design.bounds[term : term + 2]), self.blocks.span(block)
            root = np.sqrt(design.penalty[own, None]) * transform[own, span].toarray()
            _, values, axes = np.linalg.svd(root)
            self.penalty[span] = values**2 * (values > 1e-9 * values.max())
            self.rotation[span, span] = axes.T

    def fit(self, loss: Loss, chosen: Array) -> _SplineFit:
        columns, first = self.blocks.columns(chosen), loss.n_unpenalized
        rotation = self.rotation[:, columns]
        if not len(chosen):
            return _SplineFit(loss.null, rotation, np.zeros(0), np.zeros((0, 0)), True)
        loss = loss.restrict(columns).transform(rotation[columns])
        penalty, owner = self.penalty[columns], self.blocks.take(chosen).owner
        linear = np.flatnonzero(penalty == 0)
        is_short = loss.nobs < PILOT.rows_per_column * (len(linear) + first - 1)
        if len(linear) and (is_short or full_fit(loss.restrict(linear)).defect):
            # Too few rows for the penalty's null space: it gets one ridge parameter.
            owner = np.where(penalty, owner, len(chosen))
            penalty = np.where(penalty, penalty, 1.0)
        weight = cast(RowLoss, loss).weights.sum() if self.known_scale else None
        prior = FlatPrior.of_smooths(
            penalty,
            owner,
            np.append(self.fixed[chosen], np.nan),
            information=self._pooled(loss.quadratic(loss.null).diagonal).max() or 1.0,
            total_weight=weight,
            nobs=loss.nobs,
        )
        found = maximise_evidence(loss, prior, self.known_scale)
        coef = np.concatenate([found.coef[:first], rotation @ found.coef[first:]])
        diagonal = found.posterior.root**-2
        influence = found.posterior.influence(np.arange(len(columns)))
        return _SplineFit(coef, rotation, diagonal, influence, found.converged)

    def start(self, sample: Sample) -> InitialEstimate:
        return self.fit(sample.loss, np.arange(len(self.blocks))).as_initial()


class _SplinePath(GarrotePath):
    def __init__(
        self, problem: Problem, method: SplineGarrote, most: int | None
    ) -> None:
        self._refit, self._smoother = method.refit, _Smoother(problem, method.smoothing)
        every = np.arange(len(problem.blocks))
        self._initial = self._smoother.fit(problem.sample.loss, every)
        notes = [
            "The selected components are fitted again, without shrinkage."
            if method.refit
            else "The components are the initial ones times their shrinkage factors."
        ]
        design = problem.design
        if not (design.intercept or design.absorbed or design.blending):
            notes.append(
                "Curves average zero, so only a factor can set this model's level."
            )
        costs, rules = np.ones(len(problem.terms)), cone(problem, method, [])
        start, restart = self._initial.as_initial(), self._smoother.start
        super().__init__(problem, rules, costs, start, restart, most, notes)

    def report(self, point: Points) -> FinalModel:
        problem, fitted = self.problem, self._initial
        theta = np.asarray(point.shrinkage)[0] + problem.held
        if self._refit:
            fitted = self._smoother.fit(problem.sample.loss, np.flatnonzero(theta))
        influence = fitted.influence(np.arange(problem.blocks.width))
        edf = problem.blocks.sum(influence.diagonal())
        if not self._refit:
            df, edf = float(self.df(point)[0]), problem.edf_by_term(theta * edf)
            return FinalModel(point.coef[0], df, fitted.penalty, edf)
        df, edf = float(edf.sum()), problem.edf_by_term(edf)
        return FinalModel(fitted.coef, df, fitted.penalty, edf, fitted.converged)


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

    def build(terms: Terms, row_weights: Array, training: Training) -> Design:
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
