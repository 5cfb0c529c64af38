"""The hierarchical standardization of Chen et al. (2020)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hmodels._errors import ArgumentError, check_choice
from hmodels._types import Array, Frame, PerRow, Position, Progress
from hmodels.api.options import Folding, Namespace, Options
from hmodels.api.pipeline import Training, fit, fit_function
from hmodels.design.centering import mean, weighted_quantile
from hmodels.design.columns import Design
from hmodels.design.polynomial import polynomial_design
from hmodels.families.named import FamilyLike
from hmodels.formula.monomials import degree
from hmodels.formula.terms import Terms
from hmodels.methods.penalized_path import PenalizedPath
from hmodels.methods.screening import ScreenedPath, Screens
from hmodels.methods.selectors import CustomPath, StepwisePath
from hmodels.model.method import Description, Method, Path, Plan, Points
from hmodels.model.problem import Problem, Sample
from hmodels.results.results import Results
from hmodels.solvers.penalties import Concave, Lasso

_SELECTORS = {"lasso": "lasso", "scad": "SCAD", "mcp": "MCP", "stepwise": "stepwise"}
_SHAPES = {"scad": (1.0, 3.7), "mcp": (0.0, 3.0)}  # the customary constants
_SHIFT = 1e-3  # of a standard deviation


@dataclass(frozen=True)
class Standardization(Screens):
    heredity: str  # "strong" for the hierarchical scheme, "none" for the regular
    selector: Any
    scale: str
    criterion: str | None
    screening: bool = False

    title, multiplies_out = "Hierarchical standardization", True

    def default_criterion(self, problem: Problem) -> str:
        return "aic" if self.selector == "stepwise" else "cv"

    def default_plan(self, problem: Problem, asks_for_folds: bool) -> Plan:
        is_own = not isinstance(self.selector, str)  # which leaves nothing to choose
        return super().default_plan(problem, asks_for_folds or is_own)

    def tuned_by(self, criterion: str) -> Method:
        if criterion == "screening":
            return super().tuned_by(criterion)
        steers = self.selector == "stepwise" and criterion != self.criterion
        return replace(self, criterion=criterion) if steers else self

    def check_coordinate(self, coordinate: str, value: Position) -> Position:
        if coordinate == "lam" and self.selector not in ("lasso", "scad", "mcp"):
            raise ArgumentError(
                "lam is the penalty of the lasso, SCAD or MCP, and this selector has "
                "none. Leave it out."
            )
        return super().check_coordinate(coordinate, value)

    def path(self, problem: Problem, most: int | None) -> Path:
        path_type = _Screened if self.screening else _MultipliedOut
        return path_type(self._selector_path(problem, most), self)

    def _selector_path(self, problem: Problem, most: int | None) -> Path:
        if not isinstance(self.selector, str):
            if problem.design.random:
                raise ArgumentError(
                    "A selector of your own takes the rows as independent, so it "
                    "cannot allow for random terms. Name one, such as 'lasso'."
                )
            return CustomPath(problem, self.selector, *self._standardized(problem))
        if self.selector == "stepwise":
            return StepwisePath(problem, self.criterion or "aic", most)
        unit = 1 / np.sqrt(problem.data.weights.sum())  # for columns of variance 1
        if self.selector == "lasso":
            return PenalizedPath(problem, most, Lasso, unit)
        # The constants are for a loss of curvature 1, as least squares has here.
        loss = problem.sample.loss
        curvature = 1.0
        if not problem.family.linear:
            curvatures = problem.pooled(loss.quadratic(loss.null).diagonal)
            curvature = curvatures.max(initial=0.0) or 1.0
        flat, reach = (constant / curvature for constant in _SHAPES[self.selector])
        return PenalizedPath(
            problem, most, partial(Concave, flat=flat, reach=reach), unit
        )

    def _standardized(self, problem: Problem) -> tuple[Array, Array]:
        """The columns as the paper builds them, and what each was divided by."""
        design, data = problem.design, problem.data
        scaling = _Scaling(self.scale, data.weights, data.freq_weights)
        columns = design.matrix(problem.values, np.arange(len(data)))
        if self.heredity == "none":
            units = scaling.spread(columns)
            return (columns - scaling.location(columns)) / units, units
        coded = [np.ones(1)]
        for coding in design.codings:
            values = coding.filled(problem.values[coding.variable])
            coded.append(scaling.spread(values) ** coding.power)
        units = np.concatenate(coded)[design.recipe].prod(axis=1)
        units = units * np.where(design.scale, design.scale, 1.0)
        mains = np.array([degree(p) == 1 for p in design.graph.monomials] + [False])
        if design.intercept:
            mains = mains[design.term_of]
            columns[:, mains] -= scaling.location(columns[:, mains])
        return columns / units, units


class _MultipliedOut(Path):
    """A selector's path, in which a term brings its ancestors into the model."""

    def __init__(self, inner: Path, method: Standardization) -> None:
        self._inner, self._method = inner, method
        self.problem, self.points, self.complete = (
            inner.problem,
            inner.points,
            inner.complete,
        )

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        return self._inner.follow(sample, points)

    def solve(self, coordinate: str, value: Position) -> Points:
        return self._inner.solve(coordinate, value)

    def df(self, points: Points) -> Array:
        return self._inner.df(points)

    def selected(self, points: Points) -> Array:
        selected, graph = super().selected(points), self.problem.design.graph
        if self._method.heredity == "strong":
            for term in np.flatnonzero(selected.any(axis=0)).tolist():
                selected[:, graph.with_ancestors([term])] |= selected[:, [term]]
        return selected

    def describe(self) -> Description:
        method = self._method
        selector = method.selector
        name = _SELECTORS[selector] if isinstance(selector, str) else "your own"
        by = "mean and SD" if method.scale == "sd" else "median and IQR"
        scheme = "hierarchical" if method.heredity == "strong" else "regular"
        notes = list(self._inner.describe().notes)
        if method.heredity == "strong":
            notes.append(
                "The coefficients are multiplied out onto the variables' own scales, "
                "which brings in the parents of the terms that the selector chose."
            )
            if self.problem.design.graph.orphans:
                notes.append(
                    "An ancestor that only stands in for a parent may keep a "
                    "coefficient of 0."
                )
        return Description([("Selector", name), ("Scheme", f"{scheme}, {by}")], notes)


class _Screened(ScreenedPath, _MultipliedOut):
    pass


@dataclass(frozen=True)
class _Scaling:
    """The mean and SD, or the median and IQR, of columns of weighted rows."""

    scale: str
    weights: Array
    freq_weights: Array

    def _quantiles(self, columns: Array, level: float) -> Array:
        rows = self.weights, level, self.freq_weights
        return np.array([weighted_quantile(column, *rows) for column in columns.T])

    def location(self, columns: Array) -> Array:
        if self.scale == "sd":
            return mean(columns, self.weights)
        return self._quantiles(columns, 0.5)

    def spread(self, columns: Array) -> Array:
        """The SD or the IQR; the SD where the IQR is zero, and 1 for a constant."""
        size = self.freq_weights.sum()
        variance = mean((columns - mean(columns, self.weights)) ** 2, self.weights)
        spread = np.sqrt(variance * size / (size - 1))
        if self.scale == "iqr":
            low, high = (self._quantiles(columns, level) for level in (0.25, 0.75))
            spread = np.where(high > low, high - low, spread)
        return np.where(spread > 0, spread, 1.0)

    def shifted_location(self, columns: Array, _: Array, variable: int) -> Array:
        """A centre of zero would multiply out to nothing, so it is moved a little.

        Each variable gets its own shift, so that two children cannot cancel.
        """
        center, sd = self.location(columns), replace(self, scale="sd").spread(columns)
        uneven = 1 + np.sqrt(2 + variable * np.pi + np.arange(len(center))) % 1
        is_zero = (np.abs(center) < 1e-9 * sd) & (np.ptp(columns, axis=0) > 0)
        return np.where(is_zero, _SHIFT * sd * uneven / 2, center)


@fit_function(Standardization, "heredity selector scale criterion screening")
def hierarchical_standardization(
    formula: str,
    data: Frame,
    *,
    selector: Any = "lasso",
    scale: str = "sd",
    scheme: str = "hierarchical",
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
    """Give any selector strong heredity, by standardising before multiplying.

    The variables are standardised, products are built from them, a selector
    runs, and the fit is multiplied out, which brings in each term's parents. The
    lasso, with every term's p_j columns at unit variance as in glmnet, solves::

        minimise    deviance / 2 + lam Σ √p_j ‖β_j‖

    Prefer it when you already trust a selector, or for very many terms. A parent
    that comes in only this way adds nothing to the fit, so models are larger
    than the garrote's. The default criterion is "cv", or "aic" for stepwise. In
    a small experiment, "screening" replaces "cv" as for :func:`garrote`. The method is
    that of Chen et al. (2020).

    Parameters
    ----------
    {formula}
    selector : str, callable or scikit-learn estimator
        "lasso", "scad", "mcp" or "stepwise". A callable ``selector(X, y)`` gets the
        standardised columns as a data frame, and returns a coefficient per column,
        or the columns to fit, as a boolean mask or by name. An estimator is cloned,
        and must have ``coef_`` or ``get_support()``; if its link is not the family's,
        only its choice of columns is used.
    scale : "sd" or "iqr"
        Standardise by mean and standard deviation, or median and interquartile range.
    scheme : "hierarchical" or "regular"
        "regular" standardises after multiplying, and has no heredity. It is there
        for comparison, and is also what ``center=False`` gives.
    lam : float
        The penalty of the lasso, SCAD or MCP. Giving it skips tuning.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> formula = "STACKLOSS ~ (AIRFLOW + WATERTEMP + ACIDCONC)**2"
    >>> fit = hmodels.hierarchical_standardization(formula, plant, selector="stepwise")
    >>> fit.selected
    ['AIRFLOW', 'WATERTEMP', 'AIRFLOW:WATERTEMP']
    """
    check_choice("scale", scale, ("sd", "iqr"))
    check_choice("scheme", scheme, ("hierarchical", "regular"))
    if isinstance(selector, type) or not (
        callable(selector) or hasattr(selector, "fit")
    ):
        check_choice("selector", selector, _SELECTORS)

    def heredity() -> str:
        return "strong" if scheme == "hierarchical" and center else "none"

    def build(terms: Terms, row_weights: Array, training: Training) -> Design:
        locate = _Scaling(scale, row_weights, terms.freq_weights).shifted_location
        return polynomial_design(
            terms, row_weights, locate if heredity() == "strong" else None
        )

    options = Options(
        lam=lam, family=family, weights=weights, freq_weights=freq_weights,
        offset=offset, keep=keep, center=center, criterion=criterion, cv=cv,
        groups=groups, validation=validation, missing=missing, seed=seed,
        progress=progress, namespace=namespace,
    )  # fmt: skip
    return fit(
        formula,
        data,
        options,
        lambda design: [Standardization(heredity(), selector, scale, None)],
        build,
        design_from="moments"
        if scale == "sd" and isinstance(selector, str)
        else "rows",
    )
