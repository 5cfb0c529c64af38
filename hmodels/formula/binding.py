"""Bind a formula to its training table: the entry to this layer."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hmodels._errors import (
    ArgumentError,
    DataWarning,
    FormulaError,
    warn,
)
from hmodels.formula.censoring import Strata, is_surv, strata_arguments, surv_arguments
from hmodels.formula.expansion import Factors, expand, parse, written
from hmodels.formula.expression import Expression
from hmodels.formula.reader import Reader, columns_used
from hmodels.formula.response import Response
from hmodels.formula.scope import Binder
from hmodels.formula.spelling import spell, translate
from hmodels.formula.syntax import called, names, syntax_tree
from hmodels.formula.terms import Terms
from hmodels.formula.variables import Variable
from hmodels.table.frames import Header, as_frame
from hmodels.table.observations import (
    Observations,
    labels_per_row,
)


def caller_scope(namespace: Mapping[str, Any] | None = None) -> Mapping[str, Any]:
    """``namespace``, then the names of the nearest caller outside the package."""
    if not isinstance(namespace, Mapping | None):
        raise ArgumentError(f"namespace must be a dict of names, not {namespace!r}.")
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hmodels."):
        if frame.f_code.co_name == "<module>":  # a docstring's example
            break
        frame = frame.f_back
    return ChainMap(dict(namespace or {}), dict(frame.f_locals), frame.f_globals)


def _label_columns(expressions: list[Expression]) -> list[str]:
    roles: dict[str, set[str]] = {}
    for expression in expressions:
        for _, name, role in names(syntax_tree(expression.code)):
            if name in expression.columns and role != "function":
                roles.setdefault(expression.columns[name], set()).add(role)
    return [column for column, found in roles.items() if found <= {"factor", "labels"}]


def _set_apart(terms: list[Factors], special: str) -> tuple[list[Factors], list[str]]:
    """The ordinary terms, and the code of each call of ``offset`` or ``strata``."""
    found = [t for t in terms if any(code.startswith(f"{special}(") for code in t)]
    for term in found:
        if len(term) > 1 or called(syntax_tree(term[0])) != special:
            noun = "an offset" if special == "offset" else special
            raise FormulaError(
                f"{':'.join(term)} uses {noun} inside a term. Add {special}(...) to "
                "the formula on its own."
            )
    return [term for term in terms if term not in found], [t[0] for t in found]


def _warn_if_shifted(frame: pd.DataFrame) -> None:
    index = frame.index
    counted = index.dtype.kind == "i" and index.is_unique
    if frame.size and index.name is None and index.nlevels == 1 and not counted:
        last = str(frame.columns[-1])
        if frame.iloc[:, -1].isna().all() and not last.startswith("Unnamed"):
            warn(
                f"The last column, {last!r}, is empty and the index holds values, as "
                "when each row of a file ends in a separator and the columns shift. If "
                "so, read the file with index_col=False.",
                DataWarning,
            )


def read(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    *,
    support: str | None,
    weights: Any = None,
    offset: Any = None,
    freq_weights: Any = None,
    groups: Any = None,
    folds: Any = None,
    missing: str = "drop",
) -> tuple[Terms, Reader, Observations, list[str]]:
    """Read the training table. With ``support=None`` the response is not needed."""
    if not isinstance(formula, str):
        raise FormulaError(
            "The formula comes first, and is a string such as 'y ~ (a + b)**2', not "
            f"a {type(formula).__name__}."
        )
    binder = Binder(as_frame(data), scope)
    _warn_if_shifted(binder.header.frame)
    left, right = parse(translate(formula, binder.header))
    outcome = list(expand(left).terms.values()) if left else []
    if support and not (outcome and all(len(term) == 1 for term in outcome)):
        raise FormulaError(
            f"{formula!r} needs a response to the left of ~, as in 'y ~ x'. "
            "Put arithmetic inside I(...)."
        )
    censored = any(is_surv(term[0]) for term in outcome)
    if censored and len(outcome) > 1:
        raise FormulaError("Surv(...) must stand alone to the left of ~.")
    left_codes = [term[0] for term in outcome]
    if censored:
        left_codes, support = surv_arguments(left_codes[0]), support and "survival"
    elif support == "survival":
        raise FormulaError(
            f"{formula!r} needs a censored time to the left of ~, as in "
            "'Surv(time, event) ~ x'."
        )
    responses = [binder(code) for code in left_codes] if support else []

    def other_columns() -> list[str]:
        beside = (weights, offset, freq_weights, groups, folds)
        taken = [name for name in beside if isinstance(name, str)]
        apart = [c for c in written(right) if c.startswith(("offset(", "strata("))]
        found = (
            name
            for code in left_codes + apart
            for _, name, role in names(syntax_tree(code))
            if role != "function"
        )
        taken += [binder.header.find(name) or name for name in found]
        return [
            spell(name) for name in Header(as_frame(data)).names if name not in taken
        ]

    for code in written(right):
        if "|" in code:
            binder.refuse_bar(code)
    expansion = expand(right, other_columns)
    terms, offset_codes = _set_apart(list(expansion.terms.values()), "offset")
    terms, strata_codes = _set_apart(terms, "strata")
    if strata_codes and outcome and not censored:
        raise FormulaError(
            f"{strata_codes[0]} needs a response such as Surv(time, event). For other "
            "responses, make the variable a term and name it in keep=."
        )
    by = dict.fromkeys(code for call in strata_codes for code in strata_arguments(call))
    strata = [binder(code) for code in by]
    if isinstance(offset, str):
        binder.header.series(offset)
        if f"offset({spell(offset)})" in offset_codes:
            raise FormulaError(
                f"{offset} is the offset both in the formula and in offset=. Give it "
                "once."
            )
        offset_codes, offset = [*offset_codes, spell(offset)], None
    codes = dict.fromkeys(code for term in terms for code in term)
    factors = [binder(code) for code in codes]
    for response in responses:
        if response.code in codes:
            raise FormulaError(
                f"{response.code} is both the response and a term. Remove it from the "
                "right of the formula."
            )
    offsets = [binder(code) for code in offset_codes]
    reader = Reader(
        formula,
        Response(responses, support or "real"),
        offsets,
        offset is not None,
        weights if isinstance(weights, str) else None,
        _label_columns(responses + factors + offsets + strata),
        freq_weights if isinstance(freq_weights, str) else None,
        Strata([Variable(e) for e in strata]) if strata and support else None,
        {
            name: binder.header.cells(name).kind
            for name in columns_used(responses + factors + offsets + strata)
        },
        groups if isinstance(groups, str) else None,
    )
    header = binder.header
    reader.refuse_misread(header)
    observed, notes = reader.observe(
        header,
        columns_used(factors),
        weights=weights,
        offset=offset,
        freq_weights=freq_weights,
        missing=missing,
        learn=True,
    )
    if groups is not None:
        labels = labels_per_row("groups", groups, header, observed.positions)
        observed = replace(observed, groups=pd.factorize(labels)[0])
    if folds is not None:
        labels = labels_per_row("cv", folds, header, observed.positions)
        observed = replace(observed, folds=labels)
    intercept = expansion.intercept is not False
    evaluated = Terms(
        terms, intercept, binder, observed.table, observed.counts, censored
    )
    return evaluated, reader, observed, notes + evaluated.notes()
