"""Each term's part of a row's linear predictor, as R's ``predict(type="terms")``.

A term is measured from its mean over the training rows, so that its part does not
depend on where a variable's zero lies, or on which level is the reference.
"""

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, count
from hmodels._types import Array, Frame
from hmodels.fitted.record import Fit, derived
from hmodels.partitions.sums import Sums, moments
from hmodels.prediction.extrapolation import NewRows, check_rule
from hmodels.prediction.predictor import (
    Offset,
    by_row,
    checked_predictor,
    loose_offset,
    predict,
)
from hmodels.prediction.row_groups import RowGroups
from hmodels.table.frames import Header, as_frame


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
    means, term_of = column_means(fit, columns)[None], fit.design.term_of[columns]
    each = (coef[columns] * (term_of == term) for term in fit.terms)
    parts = [fit.design.product(means, columns, own) for own in each]
    return np.reshape(parts, (len(fit.terms), *fit.design.shape))


def contributions(
    fit: Fit,
    new: Frame | None,
    offset: Offset,
    extrapolate: str | None,
    unseen: str | None,
    random: bool = True,
) -> pd.DataFrame:
    """Return a column for the intercept, each term, any offset and known groups."""
    rule, coef = check_rule(fit, extrapolate), fit.estimate.coef
    columns, term_of = np.flatnonzero(coef), fit.design.term_of
    if new is None:  # predict() checks the arguments
        index, data = predict(fit, None, "linear", offset, rule, unseen).index, fit.data
        rows, rule = NewRows(fit, data.table, len(data), columns), "continue"
        usable, shift = np.ones(len(data), bool), data.offset
    else:
        header = Header(new, "new")
        index, given = header.frame.index, loose_offset(fit.reader, offset, header)
        rows, usable, shift = NewRows.read(fit, header, columns, given, unseen)
        checked_predictor(rows, usable, shift, extrapolate)  # for its warnings
    if (means := _term_means.get(fit)) is None:  # an older file without rows
        means = np.zeros(len(fit.terms))
    names = ["Intercept", *fit.selected]
    if fit.reader.offsets or fit.reader.loose_offset or offset is not None:
        names.append("(offset)" if "offset" in names else "offset")
    parts = np.full((len(names), *fit.design.shape, rows.size), np.nan)
    if rows.size:
        ones, means = np.ones((1, len(columns))), means[..., None]
        constant = fit.design.product(ones, columns, (coef * (term_of < 0))[columns])
        parts[0], parts[1 + len(means) :] = constant + means.sum(axis=0), shift
        each = rows.times_each((coef * (term_of == t) for t in fit.terms), rule)
        for i, values in enumerate(each):
            parts[1 + i] = values - means[i]
    whole = np.full((*parts.shape[:-1], len(index)), np.nan)
    whole[..., usable] = parts
    groups = RowGroups.of(fit, new, random, unseen).parts()
    labelled = [by_row(part, index) for part in (*whole, *groups.values())]
    frame = pd.concat(
        map(fit.family.linear_predictor, labelled), axis=1, keys=[*names, *groups]
    )
    if frame.columns.nlevels == 1:
        return frame
    order = np.arange(frame.shape[1]).reshape(len(names), -1).T.ravel()
    return frame.iloc[:, order].swaplevel(axis=1).rename_axis(columns=["class", None])


def one_row(fit: Fit, row: object) -> pd.DataFrame | int:
    """Return a table of one row, or the place of the training row with this label."""
    if pd.api.types.is_scalar(row) or isinstance(row, tuple):
        places = np.flatnonzero([label == row for label in fit.data.index])
        if len(places) == 1:
            return int(places[0])
        found = f"{row!r} is the label of {count(len(places), 'training row')}"
    elif len(frame := as_frame(row, "row")) == 1:
        return frame
    else:
        found = f"row has {count(len(frame), 'row')}"
    raise ArgumentError(f"{found}. Pass one row of a table, such as data.iloc[[0]].")
