"""What a reader of the terms' probabilities needs to know."""

from hmodels._errors import listing
from hmodels.fitted.record import Fit
from hmodels.postselection.probabilities import SETTLED, Inclusion


def unsettled(found: Inclusion) -> list[str]:
    if found.change <= SETTLED:
        return []
    return [
        "The search over models has not settled: too many are probable, and the "
        f"probabilities may be off by {found.change:.2f} or more. Use fewer terms, "
        "strong heredity or a smaller prior=."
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
            "parents or kept terms, or left out before the fit: "
            f"{listing(names[t] for t in found.empty)}."
        )
    return notes
