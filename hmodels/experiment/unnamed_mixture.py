"""Find the columns that are a mixture, though the formula does not say so."""

from contextlib import suppress

import numpy as np

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.formula.mixture import Mixture, is_rounding
from hmodels.model.shares import constant_sums
from hmodels.partitions.sums import Sums, moments
from hmodels.prediction.extrapolation import ranges

_MOST_COLUMNS = 200
_MOST_ROWS = 2000


@derived("unnamed_mixture")
def unnamed_mixture(fit: Fit) -> list[str]:
    """The columns that are never negative, and whose sum varies only by rounding."""
    if fit.reader.mixture:
        return []
    names, lows, highs, means, covariance = _moments(fit)
    # A variance is this large only if a column has two values, as a dummy has.
    is_switch = covariance.diagonal() > 0.999 * (means - lows) * (highs - means)
    for used in constant_sums(covariance) if len(names) > 1 else ():
        if is_switch[used].all():
            continue
        found = [names[i] for i in used]
        if isinstance(fit.source, Sums):
            spread = np.sqrt(abs(covariance[np.ix_(used, used)].sum()))
            limits = np.column_stack([lows, highs])[used]
            if is_rounding(spread, means[used].sum(), limits):
                return found
        else:
            with suppress(DataError):  # as mixture(...) would refuse them
                return Mixture(found).learned(fit.data.table).columns
    return []


def _moments(fit: Fit) -> tuple[list[str], Array, Array, Array, Array]:
    """Return the names, limits, means and covariance of the possible shares."""
    design = fit.design
    if isinstance(fit.source, Sums):
        limits, every = ranges(fit), np.arange(len(design.names))
        lines = {design.names[i]: i for i in every[design.is_line(every, limits)]}
        spelled = {v.name: v.expression.column for v in design.variables}
        codes = [c for c in lines if spelled.get(c) and limits[c][0] >= 0]
        codes = codes[:_MOST_COLUMNS]
        found = moments(fit.source, design, np.array([lines[c] for c in codes], int))
        lows, highs = np.reshape([limits[code] for code in codes], (-1, 2)).T
        names = [str(spelled[code]) for code in codes]
        return names, lows, highs, found.mean, found.scatter / found.weight
    table, size = fit.data.table, len(fit.data)
    numeric = (n for v in design.variables if v.levels is None for n in v.columns)
    names = [
        name
        for name in dict.fromkeys(numeric)
        if getattr(table[name].dtype, "kind", "O") in "if" and table[name].min() >= 0
    ][:_MOST_COLUMNS]
    rows = np.random.default_rng(0).choice(size, min(size, _MOST_ROWS), replace=False)
    values = np.reshape([table[name][rows] for name in names], (-1, len(rows))) * 1.0
    values /= values.max(initial=0.0) or 1.0  # lest the squares overflow
    centered = values - (means := values.mean(axis=1))[:, None]
    covariance = centered @ centered.T / len(rows)
    return names, values.min(axis=1), values.max(axis=1), means, covariance
