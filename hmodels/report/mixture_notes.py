"""Notes on a mixture, whether or not the formula names it."""

from hmodels._errors import listing
from hmodels.experiment.unnamed_mixture import unnamed_mixture
from hmodels.fitted.record import Fit, derived
from hmodels.formula.mixture import suggested_call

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
    return [note, *(_rounding_notes.get(fit) or [])]


@derived("mixture_rounding")
def _rounding_notes(fit: Fit) -> list[str]:
    if (mixture := fit.reader.mixture) is None:
        return []
    sums = mixture.shares(fit.data.table).sum(axis=1)
    if abs(sums - mixture.total).max() <= _NOTABLE * mixture.total:
        return []
    return [
        f"The shares sum to between {sums.min():.6g} and {sums.max():.6g}, and are "
        "used as recorded. The fit passes such errors on to the response, and may "
        "improve if each row is scaled to the total."
    ]
