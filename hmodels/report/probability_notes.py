"""What a reader of the terms' probabilities needs to know."""

import numpy as np

from hmodels._errors import listing
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.postselection.probabilities import SETTLED, Inclusion, quick_inclusion

_NOT_ROBUST = "The probabilities ignore the robust covariance ({})."


def unsettled(found: Inclusion) -> list[str]:
    if found.change <= SETTLED:
        return []
    return [
        "The search over models has not settled: too many are probable, so the "
        "probabilities are rough. Use fewer terms, strong heredity or a smaller prior=."
    ]


def table_notes(fit: Fit, found: Inclusion) -> list[str]:
    names, notes = fit.design.graph.names, unsettled(found)
    if kept := fit.estimate.kept:
        notes.append(f"Kept, and so in every model: {listing(names[t] for t in kept)}.")
    if found.aliases:
        chains = (" = ".join(names[t] for t in chain) for chain in found.aliases)
        notes.append(
            "Exact aliases share their probability, so one of a set may be real though "
            f"none is probable: {listing(chains, 15)}."
        )
    if found.empty:
        notes.append(
            "The data were not asked about terms that are constant, aliased with their "
            "parents or kept terms, or screened out before the fit: "
            f"{listing(names[t] for t in found.empty)}."
        )
    if fit.cov_type != "nonrobust":
        notes.append(_NOT_ROBUST.format(fit.cov_type))
    return notes


def summary_paragraphs(fit: Fit, max_rows: int | None) -> list[str]:
    """Give the selected terms' probabilities, and the dropped that are probable."""
    graph, selected = fit.design.graph, fit.estimate.selected
    if len(fit.estimate.kept) == len(selected):
        return []
    if (found := quick_inclusion(fit)) is None:
        return ["For the probability that each term is real, see term_probabilities()."]

    def spelled(terms: Array) -> str:
        values, every = found.probabilities, np.flatnonzero(terms)
        words = [f"{graph.names[t]} {values[t]:.2f}" for t in every]
        return listing(words, max_rows or len(words))

    chosen = selected & ~np.isin(np.arange(len(selected)), fit.estimate.kept)
    missed = ~selected & (found.probabilities > 0.5)
    paragraphs = [
        f"Probability of being real, by term_probabilities(): {spelled(chosen)}."
    ] * bool(chosen.any())
    if missed.any():
        paragraphs.append(f"Dropped, but probably real: {spelled(missed)}.")
    elif not paragraphs:
        paragraphs.append("No dropped term is probably real; see term_probabilities().")
    if fit.cov_type != "nonrobust":
        paragraphs.append(_NOT_ROBUST.format(fit.cov_type))
    return paragraphs + unsettled(found)
