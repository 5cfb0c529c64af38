"""What a summary says of a Cox model that it says of no other."""

import numpy as np

from hmodels.fitted.record import Fit
from hmodels.inference.covariance import coefficient_tests
from hmodels.inference.separation import separating_terms, separation
from hmodels.report.layout import number, probability
from hmodels.response.cox import event_name
from hmodels.survival.follow_up import require_survival


def survival_facts(fit: Fit) -> list[tuple[str, str]]:
    record, strata = require_survival(fit, "summary()"), fit.reader.strata
    return [
        ("No. Events", str(record.events)),
        *([("No. Strata", str(len(strata.names)))] if strata else []),
        ("Concordance", probability(record.concordance)),
    ]


def ratio_table(fit: Fit, alpha: float) -> list[list[str]]:
    """The coefficients, exponentiated; of a smooth fit, those of straight terms."""
    refit, tests = coefficient_tests(fit, alpha)
    design, columns = fit.design, refit.columns
    logs = {
        "hazard ratio": fit.params[columns],
        "refit": tests["refit"],
        f"[{alpha / 2:g}": tests["lower"],
        f"{1 - alpha / 2:g}]": tests["upper"],
    }
    ratios = fit.family.mean(np.column_stack(list(logs.values())))
    curved = design.smooth_terms
    rows = [
        [design.names[column], *map(number, row)]
        for column, row in zip(columns, ratios)
        if design.term_of[column] not in curved
    ]
    return [["", *logs], *rows]


def survival_notes(fit: Fit) -> list[str]:
    event, events = (
        event_name(fit.reader.response),
        require_survival(fit, "notes").events,
    )
    found = [
        f"The event is {event}, with {events:,} in all; the other rows are censored."
        if fit.reader.response.levels
        else f"No row is censored: all {events:,} times are events.",
        "The likelihood is Cox's partial one, with Efron's rule for ties, and BIC "
        "counts events. The concordance is that of the training rows. Test the model "
        "with check_proportional_hazards().",
    ]
    design = fit.design
    if any(t in design.components or design.graph.parents[t] for t in fit.terms):
        found.append(
            "A variable in a product or a curve has no single hazard ratio; "
            "hazard_ratios() gives it at= or between= chosen values."
        )
    if by := separation(fit):
        terms = separating_terms(by)
        found.append(
            f"The likelihood is monotone in {terms}: some hazard ratio has no finite "
            "estimate, as when a level has no events, and only the penalty keeps the "
            "coefficients finite. See .separated."
        )
    return found
