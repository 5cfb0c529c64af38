"""What a summary says of several classes that it says of no other response."""

from typing import cast

from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.inference.separation import separation
from hmodels.report.layout import probability
from hmodels.response.classes import Classes


@derived("class_counts", needed=lambda fit: bool(fit.family.levels))
def _counts(fit: Fit) -> Array:
    return cast(Classes, fit.family).counts(fit.data)


def class_facts(fit: Fit) -> list[tuple[str, str]]:
    return [("No. Classes", str(len(fit.family.levels)))]


def class_table(fit: Fit, alpha: float) -> list[list[str]]:
    counts = _counts(fit)
    rows = [
        [str(level), f"{count:,.0f}", probability(count / counts.sum())]
        for level, count in zip(fit.family.levels, counts)
    ]
    return [["class", "count", "share"], *rows]


def class_notes(fit: Fit) -> list[str]:
    family = cast(Classes, fit.family)
    found = [f"{family.describe_odds()} {family.reading}"]
    if by := separation(fit):
        terms = "the selected terms" if by == "selected" else "all terms together"
        found.append(
            f"The classes are separated by {terms}: some probability runs to 0, as "
            "when a class never occurs at one level of a factor, and only the penalty "
            "keeps the coefficients finite. See .separated."
        )
    return found
