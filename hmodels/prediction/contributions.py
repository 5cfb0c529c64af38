"""Each term's part of a row's linear predictor, as R's ``predict(type="terms")``.

A term is measured from its mean over the training rows, so that its part does not
depend on where a variable's zero lies, or on which level is the reference.
"""

import numpy as np
import pandas as pd

from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.partitions.sums import Sums, moments
from hmodels.prediction.extrapolation import NewRows


def column_means(fit: Fit, columns: Array) -> Array:
    """Return the weighted training means of some of the design's columns."""
    design = fit.design
    if isinstance(fit.source, Sums):
        return moments(fit.source, design, columns).mean
    data = fit.data
    values = design.evaluate(data.table, columns)
    chunks = design.chunks(values, np.arange(len(data)), columns)
    total = sum(data.weights[place] @ block for place, block in chunks)
    return total / data.weights.sum()


@derived("term_means")
def _term_means(fit: Fit) -> Array:
    """The mean of each selected term's fitted values."""
    coef, columns = fit.estimate.coef, np.flatnonzero(fit.estimate.coef)
    parts = column_means(fit, columns) * coef[columns]
    size = len(fit.estimate.selected) + 1
    return np.bincount(fit.design.term_of[columns] + 1, parts, size)[1:][fit.terms]


def contributions(rows: NewRows, rule: str, offset: Array) -> pd.DataFrame:
    """Return the intercept, each selected term and any offset, in columns."""
    fit = rows.fit
    coef, term_of = fit.estimate.coef, fit.design.term_of
    if (means := _term_means.get(fit)) is None:  # an older file without rows
        means = np.zeros(len(fit.terms))
    names = ["Intercept", *fit.selected]
    parts = [np.full(rows.size, coef[term_of < 0].sum() + means.sum())]
    for term, mean in zip(fit.terms, means):
        own = coef * (term_of == term)
        parts.append(rows.times(own, rule) - mean if rows.size else np.zeros(0))
    if fit.reader.offsets or fit.reader.loose_offset or offset.any():
        names.append("(offset)" if "offset" in names else "offset")
        parts.append(offset)
    return pd.DataFrame(np.column_stack(parts), columns=names, dtype=float)
