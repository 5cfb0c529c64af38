"""Selectors that have no penalty: stepwise search, and the user's own."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, quoted
from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.model.method import Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.solvers import stepwise
from hmodels.solvers.linear import ratio

_LINKS = {
    "LogisticRegression": "logit",
    "LogisticRegressionCV": "logit",
    "PoissonRegressor": "log",
    "GammaRegressor": "log",
    "TweedieRegressor": "unknown",
}


class _Unpenalized(Path):
    def _set_points(self, coef: Array, converged: Array) -> None:
        steps = np.arange(len(coef), dtype=float)
        fraction = ratio(steps, steps[-1]) if len(coef) > 1 else np.ones(1)
        self.points = Points(coef, np.full(len(coef), np.nan), fraction, converged)

    def solve(self, coordinate: str, value: Any) -> Points:
        return self.points.take([int(np.abs(self.points.fraction - value).argmin())])


class StepwisePath(_Unpenalized):
    """The models that the search visits, the smallest end first.

    AIC and BIC steer a search in both directions. For any other criterion the
    path is that of forward selection, and the criterion chooses among its steps.
    """

    def __init__(self, problem: Problem, criterion: str, most: int | None) -> None:
        self.problem, self._criterion, self._most = problem, criterion, most
        self._set_points(*self._search(problem.sample))

    def _search(self, sample: Sample) -> tuple[Array, Array]:
        loss, full, family = sample.loss, sample.full_fit, self.problem.family
        n, floor = loss.nobs, 1e-14 * loss.null_deviance + 1e-300
        share = self.problem.effective_size / self.problem.sample.loss.nobs
        per_column = {"aic": 2.0, "bic": np.log(n * share)}.get(self._criterion, 0.0)

        def criterion(deviance: float, size: int) -> float:
            fit = deviance if family.known_scale else n * np.log(max(deviance, floor))
            return float(fit + per_column * size)

        has_df_resid = full.rank < n
        from_full = bool(per_column and has_df_resid and not full.defect)
        most = (
            self.problem.blocks.width if has_df_resid else (n - loss.n_unpenalized) // 2
        )
        most = most if per_column else min(most, self._most or most)
        coef, converged = stepwise.search(
            loss,
            self.problem.blocks,
            criterion,
            from_full=from_full,
            most=most,
            drops=bool(per_column),
        )
        order = slice(None, None, -1 if from_full else 1)
        return coef[order], converged[order]

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        coef, converged = self._search(sample)
        steps = np.round(points.fraction * (len(self.points) - 1)).astype(int)
        steps = np.minimum(steps, len(coef) - 1)
        return coef[steps], converged[steps]


class CustomPath(_Unpenalized):
    """The single model that a user's selector gives on standardised columns."""

    def __init__(
        self, problem: Problem, selector: Any, columns: Array, units: Array
    ) -> None:
        problem.family.require("selector")
        self.problem, self._selector = problem, selector
        self._chosen = problem.design.columns_of(problem.terms)[
            problem.design.intercept :
        ]
        self._columns, self._units = columns[:, self._chosen], units[self._chosen]
        self._set_points(*self.follow(problem.sample, None))

    def follow(self, sample: Sample, points: Any) -> tuple[Array, Array]:
        problem, loss = self.problem, sample.loss
        if not len(self._chosen):
            return loss.null[None], np.ones(1, bool)
        answer = self._ask(sample)
        coef = np.zeros(len(problem.design.names))
        coef[self._chosen] = answer / self._units
        if answer.dtype != bool:
            beta = problem.basis.from_design(coef)[problem.n_unpenalized :]
            return loss.complete(beta)[None], np.ones(1, bool)
        terms = np.isin(problem.terms, problem.design.term_of[coef != 0])
        coef, _, converged = stepwise.fit_subset(loss, problem.blocks, terms, loss.null)
        return coef[None], np.array([converged])

    def _ask(self, sample: Sample) -> Array:
        problem, data, rows = self.problem, self.problem.data, sample.rows
        names = [problem.design.names[i] for i in self._chosen]
        x, y, weights = self._columns[rows], data.y[rows], data.weights[rows]
        weights = weights if sample.weights is None else sample.weights
        adjusted = problem.kept or data.offset.any()
        if adjusted and not problem.family.linear:
            raise ArgumentError(
                "A selector of your own cannot be told of keep or offset outside the "
                "Gaussian family. Use selector='lasso', 'scad', 'mcp' or 'stepwise'."
            )
        y = y - data.offset[rows]
        if problem.kept:  # the selector sees what the kept terms leave unexplained
            design, root = problem.design, np.sqrt(weights)[:, None]
            head = design.matrix(problem.values, rows, design.columns_of(problem.kept))
            both = np.column_stack([y, x])
            both -= head @ np.linalg.lstsq(head * root, both * root, rcond=None)[0]
            y, x = both[:, 0], both[:, 1:]
        frame = pd.DataFrame(x, columns=names)
        return _interpret(
            _call(self._selector, frame, y, weights, problem.family.distribution), names
        )


def _call(
    selector: Any, frame: pd.DataFrame, y: Array, weights: Array, family: Family
) -> Any:
    is_estimator = hasattr(selector, "fit")
    if is_estimator:
        from sklearn.base import clone, is_classifier

        selector = clone(selector)
        if is_classifier(selector) and not np.isin(y, (0, 1)).all():
            raise ArgumentError(
                "A classifier as selector needs a row per trial, with a binary "
                "response. Expand the counts, or use a built-in selector."
            )
    function = selector.fit if is_estimator else selector
    extra = {"sample_weight": weights} if (weights != 1).any() else {}
    if extra and "sample_weight" not in inspect.signature(function).parameters:
        raise ArgumentError(
            "The rows have weights, but the selector takes no sample_weight. Give it "
            "that argument, or use a built-in selector."
        )
    answer = function(frame, y, **extra)
    fitted = selector if is_estimator else answer
    fitted = getattr(fitted, "best_estimator_", fitted)
    if hasattr(fitted, "get_support"):
        return fitted.get_support()
    if not hasattr(fitted, "coef_"):
        return answer
    # Coefficients fitted on another link's scale say only which columns to use.
    kinds = (
        c.__name__ for c in type(fitted).__mro__ if c.__module__.startswith("sklearn.")
    )
    link = next((_LINKS[kind] for kind in kinds if kind in _LINKS), "identity")
    coef = np.ravel(fitted.coef_)
    return coef if link == family.link else coef != 0


def _interpret(answer: Any, names: list[str]) -> Array:
    """Return coefficients as floats, or a choice of columns as booleans."""
    if isinstance(answer, pd.Series) and set(answer.index) <= set(names):
        answer = answer.reindex(names, fill_value=answer.dtype.type(0))
    values = np.asarray(list(answer) if isinstance(answer, set) else answer)
    if values.ndim == 1 and all(isinstance(value, str) for value in values):
        if unknown := set(values) - set(names):
            raise ArgumentError(
                f"The selector chose {quoted(unknown)}, which is not a column of its X."
            )
        return np.isin(names, values.astype(str))
    if (
        values.shape != (len(names),)
        or values.dtype.kind not in "bf"
        or not np.isfinite(values).all()
    ):
        raise ArgumentError(
            f"The selector must give {len(names)} finite coefficients, {len(names)} "
            "booleans, or the names of columns; an estimator needs coef_ or "
            f"get_support(). It gave {answer!r:.80}."
        )
    return values
