"""The group lasso, group LARS and group garrote of Yuan and Lin (2006)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array, Frame, PerRow, Position, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import fit, fit_function
from hmodels.families.named import FamilyLike
from hmodels.methods.garrote import StructuredGarrote
from hmodels.methods.garrote_path import GarrotePath
from hmodels.methods.penalized_path import PenalizedPath
from hmodels.methods.screening import ScreenedPath, Screens
from hmodels.model.method import Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.results.results import Results
from hmodels.solvers.lars import turning_points
from hmodels.solvers.linear import interpolate, ratio


class _TunedByCp(Screens):
    def default_criterion(self, problem: Problem) -> str:
        return "cp" if problem.dispersion else "cv"


@dataclass(frozen=True)
class GroupLasso(_TunedByCp):
    screening: bool = False

    title, heredity = "Group lasso", "none"

    def path(self, problem: Problem, most: int | None) -> Path:
        return (_ScreenedLasso if self.screening else PenalizedPath)(problem, most)


@dataclass(frozen=True)
class GroupLars(_TunedByCp):
    screening: bool = False

    title, heredity = "Group LARS", "none"

    def path(self, problem: Problem, most: int | None) -> Path:
        if not problem.family.linear:
            raise ArgumentError(
                "Group LARS is for the Gaussian family with the identity link only. "
                "Use group_lasso for other families."
            )
        return (_ScreenedLars if self.screening else _LarsPath)(problem, most)


class _LarsPath(Path):
    piecewise_linear = True

    def __init__(self, problem: Problem, most: int | None) -> None:
        self.problem, self._most = problem, most
        coef, lam = self._turns(problem.sample, most)
        steps = np.diff(coef[:, problem.n_unpenalized :], axis=0, prepend=0.0)
        self._travelled = np.cumsum(problem.blocks.norms(steps), axis=0)
        progress = self._travelled @ np.sqrt(problem.blocks.sizes)
        self.points = Points(
            coef, lam, ratio(progress, progress[-1]), np.ones(len(lam), bool)
        )
        self.complete = lam[-1] == 0

    def _turns(self, sample: Sample, most: int | None) -> tuple[Array, Array]:
        loss = sample.loss.quadratic(sample.loss.null)
        beta, lam = turning_points(loss, self.problem.blocks, most)
        return loss.complete(beta), lam

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        coef, lam = self._turns(sample, self._most and 2 * self._most)
        return interpolate(-points.lam * sample.share, -lam, coef), points.converged

    def solve(self, coordinate: str, value: Position) -> Points:
        path, points = self, self.points
        if coordinate == "fraction":
            value = np.interp(value, points.fraction, points.lam)
        while path._most and value < path.points.lam[-1]:
            path = _LarsPath(self.problem, 2 * path._most)
        lam = np.array([value])
        coef = interpolate(-lam, -path.points.lam, path.points.coef)
        return Points(
            coef, lam, np.interp(-lam, -points.lam, points.fraction), np.ones(1, bool)
        )

    def df(self, points: Points) -> Array:
        """Apply equation 6.4: each group's share of the whole way that it travels."""
        blocks = self.problem.blocks
        travelled = interpolate(-points.lam, -self.points.lam, self._travelled)
        counts = self.active(points).sum(axis=1)
        return counts + ratio(travelled, self._travelled[-1]) @ (blocks.sizes - 1)


class _ScreenedLasso(ScreenedPath, PenalizedPath):
    pass


class _ScreenedLars(ScreenedPath, _LarsPath):
    pass


class _GroupGarrotePath(GarrotePath):
    def df(self, points: Points) -> Array:
        """Apply equation 6.5, given a least-squares start and no constraints."""
        if self.start.kind != "ols" or self.cone.shape[0]:
            return super().df(points)
        theta, sizes = np.asarray(points.shrinkage), self.problem.blocks.sizes
        return np.maximum(
            2 * np.count_nonzero(theta, axis=1) + theta @ (sizes - 2), 0.0
        )


@dataclass(frozen=True)
class GroupGarrote(_TunedByCp, StructuredGarrote):
    title, axis, path_type = "Group garrote", "fraction", _GroupGarrotePath


@fit_function(GroupLasso, "screening")
def group_lasso(
    formula: str,
    data: Frame,
    *,
    lam: float | None = None,
    family: FamilyLike = "gaussian",
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    offset: PerRow | None = None,
    keep: Iterable[str] | None = None,
    center: bool = True,
    criterion: str | None = None,
    cv: Folding | None = None,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select whole terms by the group lasso.

    With each term's p_j columns centred and made orthonormal::

        minimise    deviance / 2 + lam Σ √p_j ‖β_j‖

    Prefer it when terms are factors or polynomials and heredity does not matter,
    above all with more columns than rows, for it needs no initial estimate. The
    default criterion is Cp. Where the full model gives no variance estimate it is
    cross-validation or, in a small experiment, AICc as for :func:`garrote`. The
    method is that of Yuan and Lin (2006).

    Parameters
    ----------
    {formula}
    lam : float
        The penalty. Giving it skips tuning.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> formula = "STACKLOSS ~ poly(AIRFLOW, 2) + poly(WATERTEMP, 2) + ACIDCONC"
    >>> hmodels.group_lasso(formula, plant).selected
    ['poly(AIRFLOW, 2)', 'poly(WATERTEMP, 2)']
    """
    options = Options(
        lam=lam, family=family, weights=weights, freq_weights=freq_weights,
        offset=offset, keep=keep, center=center, criterion=criterion, cv=cv,
        groups=groups, validation=validation, missing=missing, seed=seed,
        progress=progress, namespace=namespace,
    )  # fmt: skip
    return fit(formula, data, options, lambda design: [GroupLasso()])


@fit_function(GroupLars, "screening")
def group_lars(
    formula: str,
    data: Frame,
    *,
    family: FamilyLike = "gaussian",
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    offset: PerRow | None = None,
    keep: Iterable[str] | None = None,
    center: bool = True,
    criterion: str | None = None,
    cv: Folding | None = None,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select whole terms by group least angle regression.

    There is no objective. With each term's p_j columns centred and made
    orthonormal, the fit moves towards least squares on the terms that share the
    largest::

        ‖X_j' residual‖ / √p_j

    until another catches up. That shared value is reported as ``lam``. Prefer it
    for an order of entry in which no term ever leaves. It is for Gaussian
    responses only, and is tuned as :func:`group_lasso` is, among its turning
    points. The method is that of Yuan and Lin (2006).

    Parameters
    ----------
    {formula}
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> list(hmodels.group_lars("STACKLOSS ~ .", plant).path.events["term"])
    ['AIRFLOW', 'WATERTEMP', 'ACIDCONC']
    """
    options = Options(
        family=family, weights=weights, freq_weights=freq_weights, offset=offset,
        keep=keep, center=center, criterion=criterion, cv=cv, groups=groups,
        validation=validation, missing=missing, seed=seed, progress=progress,
        namespace=namespace,
    )  # fmt: skip
    return fit(formula, data, options, lambda design: [GroupLars()])


@fit_function(GroupGarrote, "heredity constraints initial screening")
def group_garrote(
    formula: str,
    data: Frame,
    *,
    heredity: str | Mapping[str, str] = "none",
    parents: Parents | None = None,
    constraints: Sequence[Mapping[str, float]] | None = None,
    initial: str | Mapping[str, float] = "auto",
    M: float | None = None,
    lam: float | None = None,
    family: FamilyLike = "gaussian",
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    offset: PerRow | None = None,
    keep: Iterable[str] | None = None,
    center: bool = True,
    criterion: str | None = None,
    cv: Folding | None = None,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select whole terms by the group nonnegative garrote.

    With an initial estimate b_j for each term's p_j columns X_j::

        minimise    deviance(intercept + Σ θ_j X_j b_j) / 2 + lam Σ p_j θ_j,  θ ≥ 0

    It is :func:`garrote` without heredity, tuned as :func:`group_lasso` is.
    Prefer it to that for smaller models and less shrinkage, when there are
    plenty of rows. The method is that of Yuan and Lin (2006).

    Parameters
    ----------
    {formula}
    heredity, parents, constraints, initial, M, lam
        As for :func:`garrote`.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> hmodels.group_garrote("STACKLOSS ~ .", plant).selected
    ['AIRFLOW', 'WATERTEMP']
    """
    options = Options(
        parents=parents, M=M, lam=lam, family=family, weights=weights,
        freq_weights=freq_weights, offset=offset, keep=keep, center=center,
        criterion=criterion, cv=cv, groups=groups, validation=validation,
        missing=missing, seed=seed, progress=progress, namespace=namespace,
    )  # fmt: skip
    return fit(
        formula,
        data,
        options,
        lambda design: GroupGarrote.competitors(design, heredity, constraints, initial),
    )
