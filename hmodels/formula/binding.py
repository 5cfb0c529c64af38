"""Bind a formula to its training table: the entry to this layer."""

import sys
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from patsy.parse_formula import ParseNode

from hmodels._errors import (
    ArgumentError,
    DataWarning,
    FormulaError,
    warn,
)
from hmodels._limits import check_table
from hmodels.formula.bars import Bar, set_bars_apart, without_bars
from hmodels.formula.censoring import Strata, strata_arguments
from hmodels.formula.expansion import Factors, expand, parse, written
from hmodels.formula.expression import Expression
from hmodels.formula.groupings import codes_of, label_columns_of, learn_groupings
from hmodels.formula.leakage import warn_of_response
from hmodels.formula.mixture import Mixture, scheffe_terms
from hmodels.formula.reader import Reader, columns_used
from hmodels.formula.response import Response, ResponseKind
from hmodels.formula.rounded_shares import with_slack
from hmodels.formula.scope import Binder
from hmodels.formula.shorthand import written_out
from hmodels.formula.spelling import spell, translate
from hmodels.formula.syntax import (
    called,
    compared_with_numbers,
    is_strata,
    roles,
    syntax_tree,
)
from hmodels.formula.terms import Terms
from hmodels.formula.variables import Variable
from hmodels.table.frames import Header
from hmodels.table.gaps import gap_sizes, modelled_notes
from hmodels.table.misplaced import check_totals, warn_if_shifted
from hmodels.table.observations import (
    Observations,
    labels_per_row,
    numbers_per_row,
)
from hmodels.table.typos import refuse_misread
from hmodels.table.uninformative import informative


def caller_scope(namespace: Mapping[str, object] | None = None) -> Mapping[str, object]:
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
    played: dict[str, set[str]] = {}
    for expression in expressions:
        for name, role in roles(expression.code):
            if name in expression.columns and role != "function":
                played.setdefault(expression.columns[name], set()).add(role)
        for name in compared_with_numbers(expression.code) & expression.columns.keys():
            played.setdefault(expression.columns[name], set()).add("value")
    as_text = {"factor", "labels", "text"}
    return [column for column, found in played.items() if found <= as_text]


def _set_apart(terms: list[Factors]) -> tuple[list[Factors], list[str], list[str]]:
    """The ordinary terms, and the code of each call of ``offset`` and of ``strata``.

    Strata in a product also give it an effect in each stratum, as in R's ``coxph``.
    """
    offsets = [t for t in terms if any(code.startswith("offset(") for code in t)]
    for term in offsets:
        if len(term) > 1 or called(syntax_tree(term[0])) != "offset":
            raise FormulaError(
                f"{':'.join(term)} uses an offset inside a term. Add offset(...) to "
                "the formula on its own."
            )
    codes = dict.fromkeys(code for term in terms for code in term)
    for code in codes:
        if ("strata", "function") in roles(code) and not is_strata(code):
            raise FormulaError(
                f"{code} uses strata inside an expression. Write strata(g) on its "
                "own, or x * strata(g) for an effect of x in each stratum."
            )
    ordinary = [t for t in terms if t not in offsets and not all(map(is_strata, t))]
    return ordinary, [t[0] for t in offsets], list(filter(is_strata, codes))


@dataclass(frozen=True)
class Bound:
    """A formula whose names are bound to a table, before any row is chosen."""

    binder: Binder
    reader: Reader
    terms: list[Factors]
    factors: list[Expression]
    intercept: bool
    kind: ResponseKind
    predictors: list[str]  # the terms' columns, but for any that are the response's
    bars: list[Bar]  # the random terms

    def refuse_misread(self, name: str, values: pd.Categorical) -> None:
        """Refuse a training column of text that was meant as numbers or dates."""
        if name not in self.reader.label_columns:
            is_term = any(factor.column == name for factor in self.factors)
            if caution := refuse_misread(name, values, is_term):
                warn(caution, DataWarning)

    def mixture_of(self, rows: Observations) -> Mixture | None:
        """Return any mixture, with the total and the rounding of the training rows."""
        if self.reader.mixture is None:
            return None
        mixture = self.reader.mixture.learned(rows.table)
        mixture.check(rows.table, rows.index)
        if not self.kind.linear:
            return mixture
        groups = self.reader.random_labels
        return with_slack(mixture, rows, self.terms, self.binder, groups)


def read(
    formula: str,
    data: object,
    scope: Mapping[str, object],
    *,
    kind: ResponseKind,
    needs_response: bool = True,
    weights: object = None,
    offset: object = None,
    freq_weights: object = None,
    groups: object = None,
    folds: object = None,
    missing: str = "drop",
    tidies: bool = False,
) -> tuple[Terms, Reader, Observations, list[str]]:
    """Read the training table. ``kind`` reads its response.

    With ``tidies``, as with missing="model", a dot leaves out identifiers.
    """
    beside = weights, offset, freq_weights, groups, folds
    header, models_gaps = Header(data), missing == "model"
    choose = (
        partial(tidy, header, freq_weights, missing) if tidies or models_gaps else None
    )
    bound = bind(formula, header, scope, kind, *beside, needs_response, choose)
    reader = replace(bound.reader, models_gaps=models_gaps)
    for name, column in (reader.kinds or {}).items():
        if column.name == "text":
            bound.refuse_misread(name, header.cells(name).values)
        header.warn_if_rounded(name)
    check_totals(header, reader.kinds or ())
    observed, notes, gaps = reader.observe(
        bound.kind,
        header,
        columns_used(
            [
                *bound.factors,
                *(bound.binder(c) for b in bound.bars for c in codes_of(b)),
            ]
        ),
        weights=weights,
        offset=offset if reader.loose_offset else None,
        freq_weights=freq_weights,
        groups=groups,
        missing=missing,
        learn=True,
    )
    reader = replace(reader, mixture=bound.mixture_of(observed))
    observed = reader.blended(observed)
    if groups is not None:
        labels = labels_per_row("groups", groups, header, observed.positions)
        observed = replace(observed, groups=pd.factorize(labels)[0])
    if folds is not None:
        labels = labels_per_row("cv", folds, header, observed.positions)
        observed = replace(observed, folds=labels)
    evaluated = Terms(
        bound.terms,
        bound.intercept,
        bound.binder,
        observed.table,
        observed.freq_weights,
        not bound.kind.has_intercept,
        reader.components,
    )
    if bound.bars:
        evaluated.random = learn_groupings(
            bound.bars, bound.binder, observed.table, observed.freq_weights
        )
    if needs_response:
        if gaps:
            gaps.warn_if_many(set() if reader.models_gaps else set(bound.predictors))
        bound.kind.warn_of_predictors(observed, bound.predictors)
    notes += modelled_notes(gap_sizes(observed.table, observed.freq_weights))
    return evaluated, replace(reader, gaps=gaps), observed, notes + evaluated.notes()


def tidy(
    header: Header,
    freq_weights: object,
    missing: str,
    names: list[str],
    responses: list[str],
) -> list[str]:
    """Return those of a dot's columns that can predict, in the rows with a response."""
    counts = np.ones(len(header.frame))
    if freq_weights is not None:
        counts = numbers_per_row("freq_weights", freq_weights, header)
    for name in responses:
        counts = counts * ~header.cells(name).missing
    if not (counts > 0).any():  # which is refused later
        return names
    return informative(header, names, counts, missing != "model")


def bind(
    formula: str,
    header: Header,
    scope: Mapping[str, object],
    kind: ResponseKind,
    weights: object,
    offset: object,
    freq_weights: object,
    groups: object,
    folds: object,
    needs_response: bool = True,
    choose: Callable[[list[str], list[str]], list[str]] | None = None,
) -> Bound:
    """Expand the formula, and resolve what each of its names means.

    ``choose`` takes the columns that only a dot brings in, and the response's, and
    returns those of the first to keep.
    """
    if not isinstance(formula, str):
        raise FormulaError(
            "The formula comes first, and is a string such as 'y ~ (a + b)**2', not "
            f"a {type(formula).__name__}."
        )
    binder = Binder(header, scope)
    warn_if_shifted(header.frame)
    text, written_bars = without_bars(formula, header)
    left, right = parse(text := translate(text, header))
    kind, outcome = kind.as_written(_outcome(formula, left, needs_response))
    responses = [binder(code) for code in outcome] if needs_response else []
    named = [_name(value) for value in (weights, offset, freq_weights, groups, folds)]
    named += [c for own in written_bars.values() for c in label_columns_of(own, binder)]
    dot = partial(_other_columns, header, outcome, right, named)
    text, components = written_out(text, binder, dot)
    right, named = parse(text)[1], [*named, *components]
    for code in (code for code in written(right) if "|" in code):
        binder.refuse_bar(code)

    @cache
    def others() -> list[str]:
        names, codes = _other_columns(header, outcome, right, named), written(right)
        unnamed = [name for name in names if spell(name) not in codes]
        kept = choose(unnamed, columns_used(responses)) if choose else unnamed
        left_out = set(unnamed).difference(kept)
        return [spell(name) for name in names if name not in left_out]

    expansion = expand(right, others)
    terms, bars = set_bars_apart(list(expansion.terms.values()), written_bars)
    terms, offset_codes, strata_codes = _set_apart(terms)
    strata = [
        binder(code) for code in _strata(strata_codes, kind.has_strata or not outcome)
    ]
    shares = list(map(spell, components))
    terms = scheffe_terms(terms, shares, expansion.intercept, kind.has_intercept)
    codes = _factors(terms, responses)
    check_table(len(header.frame), len(codes))
    factors = [binder(code) for code in codes]
    offsets = [binder(code) for code in _offsets(offset_codes, offset, header)]
    everything = responses + factors + offsets + strata + list(map(binder, shares))
    everything += [binder(code) for bar in bars for code in codes_of(bar)]
    label_columns = _label_columns(everything)
    header.keep_labels(label_columns)
    kinds = {name: header.cells(name).kind for name in columns_used(everything)}
    for expression in everything:
        expression.kinds = {n: kinds[n] for n in expression.columns.values()}
    reader = Reader(
        formula,
        Response(responses, kind.support),
        offsets,
        loose_offset=not isinstance(offset, str | None),
        weights=_name(weights),
        label_columns=label_columns,
        freq_weights=_name(freq_weights),
        strata=Strata([Variable(e) for e in strata]) if strata and responses else None,
        kinds=kinds,
        groups=_name(groups),
        random_labels=label_columns_of(bars, binder),
        mixture=Mixture(components) if components else None,
    )
    intercept = expansion.intercept is not False and not components
    leaked = warn_of_response(reader.response, kind, factors + offsets + strata)
    predictors = [c for c in dict.fromkeys(columns_used(factors)) if c not in leaked]
    return Bound(binder, reader, terms, factors, intercept, kind, predictors, bars)


def _name(argument: object) -> str | None:
    return argument if isinstance(argument, str) else None


def _outcome(formula: str, left: ParseNode | None, is_needed: bool) -> list[str]:
    """Return the code of each term to the left of ~."""
    terms = list(expand(left).terms.values()) if left else []
    if is_needed and not (terms and all(len(term) == 1 for term in terms)):
        raise FormulaError(
            f"{formula!r} needs a response to the left of ~, as in 'y ~ x'. "
            "Put arithmetic inside I(...)."
        )
    return [term[0] for term in terms]


def _other_columns(
    header: Header, outcome: list[str], right: ParseNode, named: list[str | None]
) -> list[str]:
    """What a dot stands for: the columns that play no other part."""
    apart = [code for code in written(right) if code.startswith(("offset(", "strata("))]
    used = (pair for code in outcome + apart for pair in roles(code))
    taken = {header.find(name) for name, role in used if role != "function"}
    taken.update(named)
    return [name for name in header.names if name not in taken]


def _strata(calls: list[str], allowed: bool) -> list[str]:
    if calls and not allowed:
        raise FormulaError(
            f"{calls[0]} needs a response such as Surv(time, event). For other "
            "responses, make the variable a term and name it in keep=."
        )
    return list(dict.fromkeys(c for call in calls for c in strata_arguments(call)))


def _factors(terms: list[Factors], responses: list[Expression]) -> list[str]:
    codes = dict.fromkeys(code for term in terms for code in term)
    for response in responses:
        if response.code in codes:
            raise FormulaError(
                f"{response.code} is both the response and a term. Remove it from the "
                "right of the formula."
            )
    return list(codes)


def _offsets(codes: list[str], offset: object, header: Header) -> list[str]:
    """The formula's offsets, and the column that ``offset=`` names."""
    if not isinstance(offset, str):
        return codes
    header.series(offset)
    if f"offset({spell(offset)})" in codes:
        raise FormulaError(
            f"{offset} is the offset both in the formula and in offset=. Give it once."
        )
    return [*codes, spell(offset)]
