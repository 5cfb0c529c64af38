"""The parts of a summary that only one kind of response has."""

from collections.abc import Callable
from typing import NamedTuple

from hmodels.fitted.record import Fit
from hmodels.report import hazards
from hmodels.response.base import ResponseModel
from hmodels.response.cox import Cox


class Page(NamedTuple):
    facts: Callable[[Fit], list[tuple[str, str]]]  # after the number of observations
    table: Callable[[Fit, float], list[list[str]]]  # at a level, after the coefficients
    notes: Callable[[Fit], list[str]]  # in place of those on a binary response


PAGES: dict[type[ResponseModel], Page] = {
    Cox: Page(hazards.survival_facts, hazards.ratio_table, hazards.survival_notes),
}


def page_of(fit: Fit) -> Page | None:
    return PAGES.get(type(fit.family))
