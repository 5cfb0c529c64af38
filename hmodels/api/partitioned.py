"""The way from a Dask frame to a fit, beside the pipeline's way from rows."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Literal

from hmodels._errors import ArgumentError
from hmodels._process import blas_threads_for
from hmodels.api.options import Options
from hmodels.fitted.record import Fit
from hmodels.formula.binding import caller_scope
from hmodels.model.tall import is_summable
from hmodels.partitions.passes import DaskFrame
from hmodels.partitions.source import Source
from hmodels.response.base import ResponseModel
from hmodels.response.lookup import as_response
from hmodels.table.frames import as_frame
from hmodels.tuning.selection import Procedure, select

# What a design and its methods need: each variable's levels, mean and variance; a
# sample of the rows; or all of them.
DesignFrom = Literal["moments", "sample", "rows"]

_REMEDY = "Fit to data.compute(), or to a sample of the rows."
_BY_FOLDS = (None, "auto", "cv", "cv1se")


def fit_partitions(
    formula: str,
    data: DaskFrame,
    options: Options,
    plan: Callable[..., Procedure],
    design_from: DesignFrom,
) -> Fit:
    """``plan`` builds the design, and all else that the selection needs but rows."""
    family = as_response(options.family)
    _check(options, family, design_from)
    folds = int(options.folding) if isinstance(options.folding, Integral) else None
    source = Source(
        formula,
        data,
        caller_scope(options.namespace),
        family,
        needs_rows=design_from == "sample",
        tidies=options.tidies,
        weights=_column("weights", options.weights),
        offset=_column("offset", options.offset),
        freq_weights=_column("freq_weights", options.freq_weights),
        groups=_column("groups", options.groups),
        folds=_column("cv", options.fold_labels),
        missing=options.missing,
    )
    procedure = plan(source.terms, source.weights, source.reader, folds, source.sample)
    # Telling a small experiment takes the rows, so the default stays with folds.
    procedure = replace(
        procedure, tuning=replace(procedure.tuning, asks_for_folds=True)
    )
    asked = options.criterion in _BY_FOLDS or options.asks_for_folds
    sums = source.sums(procedure.design, folds, procedure.tuning.seed, asked)
    notes = source.notes
    if options.groups is not None:
        notes.append("Standard errors ignore the groups.")
    columns = len(procedure.design.names)
    with blas_threads_for(columns, columns):
        choice = select(procedure, sums, options.progress)
    return Fit.of(procedure, source.reader, notes, choice)


def _check(options: Options, family: ResponseModel, design_from: DesignFrom) -> None:
    """Refuse what sums cannot give, before anything is read."""
    if not is_summable(family):
        raise ArgumentError(
            "A Dask frame can be fitted only in the Gaussian, binomial and Poisson "
            f"families, with their usual links. The {family.name} family with the "
            f"{family.link} link needs the rows themselves. {_REMEDY}"
        )
    if design_from == "rows":
        raise ArgumentError(
            "spline_garrote, scale='iqr' and a selector of your own need the rows "
            f"themselves, and a Dask frame gives only sums. {_REMEDY}"
        )
    if options.fold_labels is None and not isinstance(options.folding, Integral):
        raise ArgumentError(
            "cv='loo' and splitters need the rows themselves. For a Dask frame, give "
            "a number of folds, or the name of a column of fold labels."
        )
    if options.fold_labels is not None and options.groups is not None:
        raise ArgumentError(
            "For a Dask frame, give either groups= or a column of fold labels as cv=."
        )
    if options.validation is not None:
        as_frame(options.validation, "validation")


def _column(argument: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise ArgumentError(
        f"For a Dask frame, {argument} must be the name of a column. Add the values "
        "with data.assign()."
    )
