"""Test each dropped term by adding it to the refit, as R's ``add1`` does."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, check_level, count, listing
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import for_coefficients
from hmodels.inference.enlarged import Enlarged

_BATCH = 32  # terms whose columns are held at a time
_ESTIMATES = ["estimate", "std_err", "lower", "upper"]


def dropped_tests(
    fit: Fit, names: str | Iterable[str] | None, alpha: float
) -> tuple[pd.DataFrame, list[str]]:
    graph, selected, alpha = fit.design.graph, fit.estimate.selected, check_level(alpha)
    terms = np.flatnonzero(~selected).tolist()
    if names is not None:
        terms = graph.find_all(names, "terms")
    if chosen := [graph.names[term] for term in terms if selected[term]]:
        raise ArgumentError(
            f"terms names {listing(chosen)}, which the fit selected. Name dropped "
            "terms; wald_test_terms() tests the selected ones."
        )
    rows: list[tuple[object, ...]] = []
    kind = ""
    for start in range(0, len(terms), _BATCH):
        larger = Enlarged(fit, fit.terms)
        rows += _rows(fit, larger, terms[start : start + _BATCH], alpha)
        kind = larger.test_name
    frame = pd.DataFrame(
        rows,
        pd.Index([graph.names[term] for term in terms], name="term"),
        ["df", "statistic", "pvalue", *_ESTIMATES, "added_with"],
    )
    pvalues = frame["pvalue"]
    frame.insert(3, "adjusted", holm(pvalues.to_numpy(float), pvalues.count()))
    return frame, _notes(fit, frame, kind) if terms else ["No term was dropped."]


def _rows(
    fit: Fit, larger: Enlarged, terms: list[int], alpha: float
) -> Iterator[tuple[object, ...]]:
    graph, selected = fit.design.graph, fit.estimate.selected
    lacking = [[t for t in graph.with_ancestors([u]) if not selected[t]] for u in terms]
    numbers = {term: larger.add_term(term) for term in sorted(set().union(*lacking))}
    for term, together in zip(terms, lacking):
        added = [numbers[t] for t in together]
        refit = larger.refit(larger.base + added)
        own = 1.0 * np.equal.outer(
            larger.design.own_columns(numbers[term]), refit.columns
        )
        tests = refit.tests(own, alpha)
        tests["estimate"] = tests["refit"]
        yield (
            *larger.test(larger.base, added, refit),
            *(tests[name][0] if len(own) == 1 else np.nan for name in _ESTIMATES),
            ", ".join(graph.names[t] for t in together if t != term),
        )


def holm(pvalues: Array, tests: int) -> Array:
    """Adjust P-values by Holm's (1979) method, for this number of tests."""
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    factors = tests - np.arange(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * factors)
    return np.minimum(adjusted, 1.0)


def _notes(fit: Fit, frame: pd.DataFrame, kind: str) -> list[str]:
    untested = list(frame.index[frame["pvalue"].isna()])
    notes = [
        f"Each row is the {kind} test of adding a term to the refit. adjusted is "
        f"Holm's P-value, for {count(len(frame) - len(untested), 'test')}. The "
        "selected terms are taken as given.",
        *for_coefficients(fit).cautions,
    ]
    if frame["added_with"].any():
        notes.append(
            "A term is tested together with the parents in added_with, so a small "
            "P-value may be theirs. estimate is the term's own coefficient."
        )
    if fit.design.components:
        notes.append("Only the straight part of a dropped term is tested.")
    if untested:
        notes.append(
            f"There is no test of {listing(untested)}: the term is aliased with the "
            "selected ones, or the larger model has no estimate or no standard errors."
        )
    if frame["std_err"].isna().any():
        notes.append(
            "The estimate is blank for a term of several columns, and where the data "
            "do not determine it."
        )
    return notes
