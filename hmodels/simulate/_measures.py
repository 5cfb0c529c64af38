"""Measure how close a fit comes to the true model."""

from contextlib import suppress
from typing import Any

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.results.results import Results
from hmodels.simulate._truth import Truth, generator


def _errors(results: Results, truth: Truth, n: int, seed: Any) -> Array:
    # A child stream keeps these rows apart from training rows of the same seed.
    table = truth.sample(n, generator(seed).spawn(1)[0])
    rule = results._fit.estimate.method.extrapolate  # named, so that it does not warn
    return np.asarray(results.predict(table, extrapolate=rule) - truth.mean(table))


def model_error(
    results: Results, truth: Truth, *, n: int = 10_000, seed: Any = 0
) -> float:
    """The variance of fitted minus true mean on new rows: the intercept is left out."""
    return float(np.var(_errors(results, truth, n, seed)))


def prediction_error(
    results: Results, truth: Truth, *, n: int = 10_000, seed: Any = 0
) -> float:
    """The mean squared error for new responses, the noise's variance included."""
    return float(np.mean(_errors(results, truth, n, seed) ** 2) + truth.sigma**2)


def _masks(results: Results, truth: Truth) -> tuple[Array, Array]:
    """Return masks of the selected and the true terms, including any not on offer."""
    selected, graph = results._fit.estimate.selected, results._fit.design.graph
    offered = []
    for term in truth.terms:
        with suppress(ArgumentError):
            offered.append(graph.find(term, "truth"))
    missed = np.ones(len(truth.terms) - len(offered), dtype=bool)
    true = np.isin(np.arange(len(selected)), offered)
    return np.append(selected, ~missed), np.append(true, missed)


def _share(hits: Array) -> float:
    return float(np.mean(hits)) if len(hits) else 1.0


def sensitivity(results: Results, truth: Truth) -> float:
    """The share of true terms that are selected."""
    selected, true = _masks(results, truth)
    return _share(selected[true])


def specificity(results: Results, truth: Truth) -> float:
    """The share of the other terms that are dropped."""
    selected, true = _masks(results, truth)
    return _share(~selected[~true])


def exact_recovery(results: Results, truth: Truth) -> bool:
    """Whether the selected terms are the true ones."""
    return np.array_equal(*_masks(results, truth))


def heredity_kept(results: Results) -> float:
    """The share of selected terms' parents that are selected; 1 is strong heredity."""
    parents, selected = results.graph.parents, set(results.selected)
    needed = {parent for term in selected for parent in parents[term]}
    return _share(np.array([parent in selected for parent in needed]))
