"""The one way from a formula and a table to results, which every method takes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from hmodels._errors import (
    ArgumentError,
    DataError,
    FormulaError,
    check_choice,
    check_flag,
    check_whole,
)
from hmodels._progress import check_progress
from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.design.columns import Design
from hmodels.design.polynomial import polynomial_design
from hmodels.families.family import Family
from hmodels.families.named import as_family
from hmodels.formula.binding import caller_scope, read
from hmodels.formula.terms import Terms
from hmodels.model.method import Method
from hmodels.results.results import Results
from hmodels.results.source import Source
from hmodels.table.frames import as_frame
from hmodels.table.observations import Observations
from hmodels.tuning.folds import from_splitter, is_splitter
from hmodels.tuning.selection import CRITERIA, Procedure, Tuning, select

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = """\
family : str or statsmodels family
    "gaussian", "binomial", "poisson", or a family instance with its link.
weights, offset : column name, Series or array
    A Series is aligned by index. Weights are statsmodels' ``var_weights``.
keep : list of terms
    Terms that stay in, unshrunk, along the whole path.
center : bool
    Measure each factor of a product or power from its mean.
criterion : str
    "cv", "cv1se", "validation", "cp", "aic", "aicc", "bic" or "gcv".
cv : int, "loo", fold labels or scikit-learn splitter
    The folds. They are stratified for a binary response.
groups : column name, Series or array
    The rows of a group share a fold.
validation : data frame
    The rows for ``criterion="validation"``.
missing : "drop" or "raise"
    What to do with rows that lack a value that the model uses.
seed : int
    Seeds the folds. Global random state is neither read nor changed.
progress : bool or "auto"
    "auto" shows a bar in a terminal or notebook after two seconds.
namespace : dict
    Names for the formula, looked up before the caller's own.

Returns
-------
Results
"""
_FORMULA = """\
formula : str
    A patsy formula; R's spellings work too.
data : data frame
    A pandas or polars frame, or a dict of columns. It is never changed.
"""


def with_shared_arguments(function: Function) -> Function:
    """Complete a docstring with the arguments that every fit function takes."""
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("{formula}\n", _FORMULA).replace(
        "{shared}\n", _SHARED
    )
    return function


def fit(
    arguments: Mapping[str, Any],
    methods: Callable[[Design], Sequence[Method]],
    build: Callable[[Terms, Array], Design] | None = None,
) -> Results:
    """Run a fit function, given its ``locals()``.

    ``methods`` turns its own arguments into the methods that compete, and
    ``build`` replaces the ordinary design.
    """
    family, center = (
        as_family(arguments["family"]),
        check_flag("center", arguments["center"]),
    )
    check_choice("missing", arguments["missing"], ("drop", "raise"))
    check_progress(arguments["progress"])
    tuning, fold_labels = _tuning(arguments)
    terms, reader, data, notes = read(
        arguments["formula"],
        arguments["data"],
        caller_scope(arguments["namespace"]),
        support=family.support,
        folds=fold_labels,
        **{
            name: arguments[name] for name in ("weights", "offset", "groups", "missing")
        },
    )
    _check_response(data, family, reader.response.name)
    if not (terms.terms or terms.intercept):
        raise FormulaError(
            "The formula has no terms and no intercept. Add one of them."
        )
    if build is None:
        design = polynomial_design(terms, data.weights, mean if center else None)
    else:
        design = build(terms, data.weights)
    design = replace(design, graph=design.graph.with_parents(arguments.get("parents")))
    rivals = list(methods(design))
    if is_splitter(tuning.cv):
        size = len(as_frame(arguments["data"]))
        tuning = replace(tuning, cv=from_splitter(tuning.cv, data, size))
    if tuning.given:
        name, value = tuning.given
        tuning = replace(tuning, given=(name, rivals[0].check_coordinate(name, value)))
    if arguments["validation"] is not None:
        columns = design.inputs_of(slice(None))
        held_out = reader.validation(
            arguments["validation"], columns, arguments["missing"]
        )
        tuning = replace(tuning, validation=held_out)
    keep = design.graph.find_all(arguments["keep"], "keep")
    procedure = Procedure(design, family, rivals, keep, tuning)
    choice = select(procedure, data, arguments["progress"])
    return Results._from_choice(Source(procedure, reader, data, notes), choice)


def _tuning(arguments: Mapping[str, Any]) -> tuple[Tuning, Any]:
    """The plan for tuning, and any fold labels, which are read with the table."""
    criterion, cv, labels = arguments["criterion"], arguments["cv"], None
    if criterion is not None:
        check_choice("criterion", criterion, CRITERIA)
    given = [
        (name, arguments[name])
        for name in ("M", "lam")
        if arguments.get(name) is not None
    ]
    if len(given) > 1:
        raise ArgumentError("M and lam each fix the point on the path. Give only one.")
    if (arguments["validation"] is not None) != (criterion == "validation"):
        raise ArgumentError(
            "validation= (a data frame) and criterion='validation' go together. "
            "Give both or neither."
        )
    for name in ("weights", "offset") if criterion == "validation" else ():
        if not isinstance(arguments[name], str | None):
            raise ArgumentError(
                f"The validation rows need their {name} too. Put the values in a "
                f"column of both tables, and give {name}= that column's name."
            )
    if cv is None or isinstance(cv, Real):
        cv = check_whole("cv", cv, 2)
    elif not (is_splitter(cv) or (isinstance(cv, str) and cv == "loo")):
        cv, labels = None, cv
    seed = check_whole("seed", arguments["seed"], 0)
    return Tuning(criterion, given[0] if given else None, cv, seed), labels


def _check_response(data: Observations, family: Family, name: str) -> None:
    if len(data) < 2:
        raise DataError("Only one row is usable. A regression needs at least two.")
    edges = {"proportion": (0, 1), "nonnegative": (0,)}.get(family.support, ())
    if data.y[0] in edges and not np.ptp(data.y):
        raise DataError(
            f"The response {name} is {data.y[0]:g} in every row, so a {family.name} "
            "model has nothing to fit. Check the rows used."
        )
    if np.abs(data.y).max() > 1e100:
        raise DataError(f"{name} is too large to compute with. Use larger units.")
