"""The structured garrote of Yuan, Joseph and Zou (2009)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmodels._types import Frame, Heredity, PerRow, Progress
from hmodels.api.options import Folding, Namespace, Options, Parents
from hmodels.api.pipeline import fit, fit_function
from hmodels.design.columns import Design
from hmodels.families.named import FamilyLike
from hmodels.methods.garrote_path import GarrotePath
from hmodels.methods.heredity import check_constraints, competing_rules, cone
from hmodels.methods.initial import check_initial, first_start, fold_start
from hmodels.methods.screening import ScreenedPath, Screens, screening_rule
from hmodels.model.method import Method, Path
from hmodels.model.problem import Problem
from hmodels.model.small_experiment import is_small_experiment
from hmodels.results.results import Results


class _ScreeningPath(ScreenedPath, GarrotePath):
    def candidates(self) -> int:
        return int(np.count_nonzero(self.start.beta))


@dataclass(frozen=True)
class StructuredGarrote(Screens):
    heredity: Heredity
    constraints: list[dict[str, float]]
    initial: str | dict[str, float]
    screening: bool = False  # is a small experiment treated as one?

    title, axis = "Structured garrote", "M"
    coordinates = ("M", "lam", "fraction")
    path_type = GarrotePath

    @classmethod
    def competitors(
        cls, design: Design, heredity: object, constraints: object, initial: object
    ) -> Sequence[Method]:
        rows, start = (
            check_constraints(constraints, design.graph),
            check_initial(initial, design),
        )
        return [
            cls(rule, rows, start) for rule in competing_rules(heredity, design.graph)
        ]

    def for_screening(self) -> Method:
        initial = "evidence" if self.initial == "auto" else self.initial
        return replace(self, initial=initial, screening=True)

    def tuned_by(self, criterion: str) -> Method:
        implied = criterion == "evidence" and self.initial == "auto"
        if implied:
            return replace(self, initial="evidence")
        return super().tuned_by(criterion)

    def unpenalized(self, problem: Problem) -> Method:
        # From any other start, the signs and the heredity bind even with no budget.
        is_default = self.initial == ("evidence" if self.screening else "auto")
        if not is_default or problem.sample.full_fit.defect:
            return self
        return replace(self, initial="ols", screening=False)

    def path(self, problem: Problem, most: int | None) -> Path:
        screens = self.screening and is_small_experiment(problem)
        if screens:
            start, notes = screening_rule(problem).start(problem, self, self.initial)
        else:
            start, notes = first_start(problem, self.initial)
        return (_ScreeningPath if screens else self.path_type)(
            problem,
            cone(problem, self, self.constraints),
            problem.blocks.sizes.astype(float),
            start,
            lambda sample: fold_start(sample, start),
            most,
            notes,
        )


@fit_function(StructuredGarrote, "heredity constraints initial screening")
def garrote(
    formula: str,
    data: Frame,
    *,
    heredity: str | Mapping[str, str] = "strong",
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
    criterion: str = "auto",
    cv: Folding | None = None,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select terms by the nonnegative garrote, under heredity constraints.

    Term j has p_j columns X_j and an initial estimate b_j. Its coefficients are
    θ_j b_j, where the shrinkage factors θ solve::

        minimise    deviance(intercept + Σ θ_j X_j b_j) / 2
        subject to  θ ≥ 0,   Σ p_j θ_j ≤ M,
                    θ_child ≤ θ_parent for each parent     (strong), or
                    θ_child ≤ the sum of its parents' θ    (weak).

    Start here: the problem is convex, the Gaussian path is exact, and strong
    effects are hardly shrunk. The method is that of Yuan, Joseph and Zou (2009).

    The default criterion is cross-validation, except in a small experiment: fewer
    than three rows per column, and every variable a factor or set at a few levels.
    There it is "screening", an adapted AICc from the evidence start, which needs no
    seed, and one term stands for each set of exact aliases. Giving ``cv`` or
    ``groups`` asks for cross-validation.

    Parameters
    ----------
    {formula}
    heredity : str or dict
        "strong", "weak", "none", "auto" (the three compete on the same folds),
        or a dict from term to rule, the other terms being strong.
    parents : dict
        Replaces the parents of the terms named, as in ``{"lag2": ["lag1"]}``.
    constraints : list of dicts
        Each asks that the sum of coefficient times θ be at least 0, as in
        ``[{"lag1": 1, "lag2": -1}]``.
    initial : "auto", "ols", "ridge", "evidence" or Series
        "auto" is least squares or maximum likelihood if that is unique and there
        are three rows per column, and otherwise ridge tuned by GCV. "evidence" is a
        ridge estimate that learns from the marginal likelihood how large each kind
        of term, and each variable's terms, tend to be. ``criterion="evidence"``
        sets lam to its estimate of the dispersion, needs no folds, and makes
        "auto" mean that start.
    M, lam : float
        The budget, or its Lagrange multiplier. Either one skips tuning. With
        ``lam=0``, "auto" starts from the unpenalised fit whenever that is unique.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> formula = "STACKLOSS ~ (AIRFLOW + WATERTEMP + ACIDCONC)**2"
    >>> hmodels.garrote(formula, plant).selected
    ['AIRFLOW', 'WATERTEMP', 'AIRFLOW:WATERTEMP']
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
        lambda design: StructuredGarrote.competitors(
            design, heredity, constraints, initial
        ),
    )
