"""The parts of a summary that only one kind of response has."""

from collections.abc import Callable
from typing import NamedTuple

from hmodels.fitted.record import Fit
from hmodels.report import hazards
from hmodels.report.class_notes import class_facts, class_notes, class_table
from hmodels.response.base import ResponseModel
from hmodels.response.cox import Cox
from hmodels.response.multinomial import Multinomial
from hmodels.response.ordinal import Ordinal


class Page(NamedTuple):
    facts: Callable[[Fit], list[tuple[str, str]]]  # after the number of observations
    table: Callable[[Fit, float], list[list[str]]]  # at a level, after the coefficients
    notes: Callable[[Fit], list[str]]  # in place of those on a binary response


_CLASSES = Page(class_facts, class_table, class_notes)
PAGES: dict[type[ResponseModel], Page] = {
    Cox: Page(hazards.survival_facts, hazards.ratio_table, hazards.survival_notes),
    Ordinal: _CLASSES,
    Multinomial: _CLASSES,
}


def page_of(fit: Fit) -> Page | None:
    return PAGES.get(type(fit.family))
