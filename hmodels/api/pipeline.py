"""The one way from a formula and a table to results, which every method takes."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import NamedTuple, TypeVar

from hmodels._errors import DataWarning, FormulaError, LimitError, warn
from hmodels._process import blas_threads_for, keeps_filters
from hmodels._progress import watching
from hmodels._types import Array, Frame
from hmodels.api.implied import implied_intercept
from hmodels.api.options import FORMULA_DOC, SHARED_DOC, Options
from hmodels.api.partitioned import DesignFrom, fit_partitions
from hmodels.design.centering import mean
from hmodels.design.columns import Design
from hmodels.design.polynomial import polynomial_design
from hmodels.fitted.record import Fit
from hmodels.formula.binding import caller_scope, read
from hmodels.formula.reader import Reader
from hmodels.formula.terms import Terms
from hmodels.formula.unseen import usable_rows
from hmodels.model.group_checks import check_groupings, outer_groups
from hmodels.model.method import Method
from hmodels.model.registry import METHODS, Registered
from hmodels.report.cautions import announced, count_hints
from hmodels.response.base import ResponseModel
from hmodels.response.lookup import as_response, for_support
from hmodels.results.results import Results
from hmodels.storage.schema import pins
from hmodels.table.frames import Header, is_partitioned
from hmodels.table.observations import Observations
from hmodels.tuning.dominant import select_beside_dominant
from hmodels.tuning.folds import FoldPlan, from_splitter, is_splitter
from hmodels.tuning.selection import Procedure, Tuning

Function = TypeVar("Function", bound=Callable[..., Results])


class Training(NamedTuple):
    """What a design that looks at the response is given."""

    rows: Observations | None  # of a Dask frame, a sample if one was drawn
    family: ResponseModel


Build = Callable[[Terms, Array, Training], Design]  # the array is the rows' weights


def fit_function(
    method: type[Method], saved: str = "", **renamed: str
) -> Callable[[Function], Function]:
    """Register a fit function, and add the shared arguments to its help.

    ``saved`` and ``renamed`` pin the names that files use for the method's fields.
    """

    def register(function: Function) -> Function:
        text = inspect.cleandoc(function.__doc__ or "")
        function.__doc__ = text.replace("{formula}\n", FORMULA_DOC).replace(
            "{shared}\n", SHARED_DOC
        )
        METHODS[function.__name__] = Registered(
            function, method, pins(saved, **renamed)
        )
        return function

    return register


@keeps_filters
def fit(
    formula: str,
    data: Frame,
    options: Options,
    methods: Callable[[Design], Sequence[Method]],
    build: Build | None = None,
    *,
    design_from: DesignFrom = "rows",
) -> Results:
    """``methods`` gives those that compete; ``build`` replaces the ordinary design.

    ``design_from`` says what ``build`` and the methods need of a Dask frame.
    """
    plan = partial(_procedure, options, methods, build)
    with watching(options.progress):
        try:
            if is_partitioned(data):
                needs = design_from if build else "moments"
                found = fit_partitions(formula, data, options, plan, needs)
                return Results(announced(found))
            return Results(_fit(formula, data, options, plan))
        except MemoryError:  # the limits are estimates, and the machine may be small
            raise LimitError(
                "The fit ran out of memory. Use fewer terms or a sample of the rows."
            ) from None


def _fit(
    formula: str,
    data: Frame,
    options: Options,
    plan: Callable[..., Procedure],
) -> Fit:
    family = as_response(options.family)
    terms, reader, rows, notes = read(
        formula,
        data,
        caller_scope(options.namespace),
        kind=family,
        weights=options.weights,
        freq_weights=options.freq_weights,
        offset=options.offset,
        groups=options.groups,
        folds=options.fold_labels,
        missing=options.missing,
        tidies=options.tidies,
    )
    family = for_support(family, reader.response.support)
    family = family.with_levels(reader.response.levels)
    family.check(rows, reader.response.name)
    if terms.random:
        notes += check_groupings(terms, rows, family)
        if rows.groups is None:
            rows = replace(rows, groups=outer_groups(terms.random, rows))
    elif options.models_groups and options.groups is not None:
        terms.random, reader, rows, added = implied_intercept(
            terms, reader, rows, family, options.groups, data
        )
        notes += added
    for caution in family.cautions(rows, reader.response):
        warn(caution, DataWarning)
        notes.append(caution)
    with blas_threads_for(len(rows), len(terms.terms)):
        procedure = plan(
            terms, rows.weights, reader, _fold_plan(options, data, rows), rows
        )
    with blas_threads_for(len(rows), len(procedure.design.names)):
        procedure, choice, kept = select_beside_dominant(
            procedure, rows, options.progress
        )
        notes = notes + kept
        return announced(Fit.of(procedure, reader, notes + count_hints(rows), choice))


def _procedure(
    options: Options,
    methods: Callable[[Design], Sequence[Method]],
    build: Build | None,
    terms: Terms,
    weights: Array,
    reader: Reader,
    plan: FoldPlan,
    rows: Observations | None = None,
) -> Procedure:
    if not (terms.terms or terms.intercept):
        raise FormulaError(
            "The formula has no terms and no intercept. Add one of them."
        )
    family = for_support(as_response(options.family), reader.response.support)
    family = family.with_levels(reader.response.levels)
    if build is None:
        design = polynomial_design(terms, weights, mean if options.center else None)
    else:
        design = build(terms, weights, Training(rows, family))
    design = replace(
        design, graph=design.graph.with_parents(options.parents), random=terms.random
    )
    design = family.lay_out(design)
    competitors, given, validation = list(methods(design)), options.given, None
    if given:
        given = given[0], competitors[0].check_coordinate(*given)
    if options.validation is not None:
        columns = design.inputs_of(slice(None))
        validation = reader.validation(
            family, options.validation, columns, options.missing
        )
        if reader.models_gaps:  # warn of what counts as a mean
            usable_rows(design.variables, validation.table, len(validation), "mean")
        else:  # refuse unseen levels
            design.evaluate(validation.table)
    seed = int(options.seed)
    tuning = Tuning(
        options.criterion, given, plan, seed, validation, options.asks_for_folds
    )
    keep = sorted({*design.graph.find_all(options.keep, "keep"), *terms.blending})
    return Procedure(design, family, competitors, keep, tuning)


def _fold_plan(options: Options, data: Frame, rows: Observations) -> FoldPlan:
    if is_splitter(options.folding):
        return from_splitter(options.folding, rows, len(Header(data).frame))
    if isinstance(options.folding, Integral):
        return int(options.folding)
    return "loo" if options.fold_labels is None else None
