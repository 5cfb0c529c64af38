"""Notes on a mixture, whether or not the formula names it."""

from hmodels._errors import listing
from hmodels.experiment.unnamed_mixture import unnamed_mixture
from hmodels.fitted.record import Fit
from hmodels.formula.mixture import Mixture, suggested_call

_NOTABLE = 1e-3  # of the total


def mixture_notes(fit: Fit) -> list[str]:
    if columns := unnamed_mixture.get(fit):
        return [
            f"{listing(columns)} sum to a constant, as in a mixture, so no coefficient "
            "or effect is that of one component alone. Write "
            f"{suggested_call(columns)}**2 in place of their terms, for Scheffé's "
            "model, the best blend and ternary plots."
        ]
    if (mixture := fit.reader.mixture) is None:
        return []
    note = f"{listing(mixture.columns)} are a mixture with total {mixture.total:.6g}. "
    if len(fit.design.blending) < len(mixture.columns):
        note += (
            "A component's coefficient is for one unit more of it in place of "
            f"{mixture.columns[-1]}, which has none."
        )
    else:
        times = f", times {mixture.total:.6g}," * (mixture.total != 1)
        note += (
            f"A component's coefficient{times} is the fit for that component alone, "
            "not an effect, so its test against zero says little. These terms are "
            "always in, and the fit is judged against the mean."
        )
    return [note, *_rounding_notes(mixture)]


def _rounding_notes(mixture: Mixture) -> list[str]:
    if all(abs(s - mixture.total) <= _NOTABLE * mixture.total for s in mixture.sums):
        return []
    low, high = mixture.sums
    treatment = (
        "They are used as recorded, since that moves no estimate by a standard error."
        if mixture.slack
        else "Each row was scaled to the total, lest the rounding pass for blending."
    )
    return [f"The shares sum to between {low:.6g} and {high:.6g}. {treatment}"]
