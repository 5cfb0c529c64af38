"""What a summary says of several classes that it says of no other response."""

from typing import cast

import numpy as np

from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.inference.separation import separating_terms, separation
from hmodels.report.layout import probability
from hmodels.response.classes import Classes


@derived("class_counts", needed=lambda fit: bool(fit.family.levels))
def _counts(fit: Fit) -> Array:
    """Return each class's count and, in a weighted fit, a second row of weights."""
    data, counts = fit.data, cast(Classes, fit.family).counts(fit.data)
    if (data.case_weights == 1).all():
        return counts
    return np.array(
        [counts, np.bincount(data.y.astype(int), data.weights, len(counts))]
    )


def class_facts(fit: Fit) -> list[tuple[str, str]]:
    return [("No. Classes", str(len(fit.family.levels)))]


def class_table(fit: Fit, alpha: float) -> list[list[str]]:
    totals = np.atleast_2d(_counts(fit))
    rows = [
        [str(level), f"{count:,.0f}", *map(probability, shares)]
        for level, count, shares in zip(
            fit.family.levels, totals[0], totals.T / totals.sum(axis=1)
        )
    ]
    return [["class", "count", "share", "weighted share"][: 2 + len(totals)], *rows]


def class_notes(fit: Fit) -> list[str]:
    family = cast(Classes, fit.family)
    found = [f"{family.describe_odds()} {family.reading}"]
    if by := separation(fit):
        terms = separating_terms(by)
        found.append(
            f"The classes are separated by {terms}: some probability runs to 0, as "
            "when a class never occurs at one level of a factor, and only the penalty "
            "keeps the coefficients finite. See .separated."
        )
    return found
