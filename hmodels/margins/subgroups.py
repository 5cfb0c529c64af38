"""A treatment's effect within subgroups, with the test of interaction.

Each modifier has a model of its own: the selected terms, with the product of treatment
and subgroup in place of any that hold both variables.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, listing
from hmodels.fitted.record import Fit
from hmodels.formula.variables import GAP_LEVEL
from hmodels.inference.covariance import for_coefficients
from hmodels.inference.enlarged import Enlarged
from hmodels.inference.training_rows import Given, own_rows, recovered
from hmodels.margins.calculator import MarginsSpec
from hmodels.margins.marginal_effects import marginal_effects
from hmodels.margins.ratios import ratio_name
from hmodels.margins.reference_grid import (
    ReferenceGrid,
    find_input,
    grouping,
    inputs,
    of_rows,
)
from hmodels.table.cells import Column

_MOST_LEVELS = 30  # of a modifier that was not named
_FEW_VALUES = 10  # a quantity with no more has a subgroup at each
_GROUP = "(subgroup)"  # the column of each row's subgroup, by number
_COLUMNS = ["n", "estimate", "lower", "upper", "pvalue", "interaction"]


def subgroups(
    fit: Fit, treatment: str, by: str | Iterable[str] | None, alpha: float, given: Given
) -> tuple[pd.DataFrame, list[str], str]:
    """Return the table, its notes, and the name of the effect."""
    treatment = find_input(fit, treatment, "treatment")
    if given.data is None:
        data = own_rows(fit, given, "Subgroups are fitted to the training")
    elif fit.sandwich and fit.sandwich.cluster_count and fit.sandwich.clusters is None:
        raise ArgumentError(
            "The clusters were dropped with the rows. Fit the model again."
        )
    else:
        fit = replace(fit, source=(data := recovered(fit, given)))
    rows, others = of_rows(fit, data), [n for n in inputs(fit) if n != treatment]
    names = (
        others
        if by is None
        else list(by)
        if pd.api.types.is_list_like(by)
        else [str(by)]
    )
    if treatment in names:
        raise ArgumentError(f"by names the treatment, {treatment}. Leave it out.")
    groups = {name: _divided(rows, grouping(rows, given, name)) for name in names}
    wide = [
        n for n in groups if by is None and len(groups[n].categories) > _MOST_LEVELS
    ]
    everyone = pd.Categorical(["all"] * len(data))
    tables = []
    notes: list[str] = []
    for name, labels in [(None, everyone), *groups.items()]:
        if name not in wide:
            table, found, test = _within(fit, treatment, name, labels, alpha)
            tables.append(table)
            notes = notes or found
    frame = pd.concat(tables).set_index(["modifier", "level", "contrast"])
    if len(frame.index.unique("contrast")) == 1:
        frame = frame.droplevel("contrast")
    if effect := ratio_name(fit.family):
        with np.errstate(over="ignore"):
            frame[_COLUMNS[1:4]] = np.exp(frame[_COLUMNS[1:4]])
    else:
        scale = fit.family.scale_label(fit.reader.response.name, "linear")
        effect = f"change in {scale}"
    effect += f" for {treatment}"
    notes = [
        f"estimate is the {effect}, adjusted for the selected terms "
        "and not shrunk. A quantity's is for one unit more.",
        *notes,
        *for_coefficients(fit).cautions,
        f"interaction is the P-value of the {test} test that the effect is the same in "
        "a modifier's subgroups, and is blank overall. Judge a difference by it, not "
        "by each row's pvalue. Nothing is adjusted for multiplicity.",
    ]
    if frame["lower"].isna().any():
        notes.append(
            "A blank effect is one that the data do not determine, as where a subgroup "
            "has one treatment only, or no events."
        )
    if wide:
        notes.append(f"Left out for their many levels, unless in by=: {listing(wide)}.")
    return frame[_COLUMNS], notes, effect


def _divided(rows: ReferenceGrid, column: Column) -> pd.Categorical:
    """Return each row's subgroup: its value or, of many numbers, its quartile."""
    values = pd.Series(column)
    if values.dtype.kind in "iufmM" and values.nunique() > _FEW_VALUES:
        known = rows.with_column(_GROUP, column).having(_GROUP)
        cuts = np.unique(known.quantiles(_GROUP, [0.25, 0.5, 0.75]))
        quartile = np.where(values.notna(), cuts.searchsorted(column), np.nan)
        codes, used = pd.factorize(quartile, sort=True)
        parts = [values[codes == code] for code in range(len(used))]
        labels = _spans([end for part in parts for end in (part.min(), part.max())])
    else:
        codes, used = pd.factorize(values, sort=True)
        labels = list(used)
    if (codes < 0).any():
        codes, labels = np.where(codes < 0, len(labels), codes), [*labels, GAP_LEVEL]
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def _spans(ends: list[Any]) -> list[str]:
    """Name ranges by their ends, in the fewest digits that tell those apart."""
    text = [str(end).removesuffix(" 00:00:00") for end in ends]
    if isinstance(ends[0], float | np.floating):
        whole = len(f"{max(map(abs, ends)):.0f}")
        for digits in range(max(3, min(whole, 17)), 18):
            text = [f"{end:.{digits}g}" for end in ends]
            if len(set(text)) == len(set(ends)):
                break
    return [" to ".join(dict.fromkeys(pair)) for pair in zip(text[::2], text[1::2])]


def _within(
    fit: Fit, treatment: str, modifier: str | None, labels: pd.Categorical, alpha: float
) -> tuple[pd.DataFrame, list[str], str]:
    """Return one modifier's rows, what the effect compares, and the test's name."""
    design, main, size = fit.design, _main_term(fit, treatment), len(labels.categories)
    holds = {t: set(design.inputs_of(design.own_columns(t))) for t in fit.terms}
    kept = [t for t in fit.terms if not {treatment, modifier} <= holds[t]]
    larger = Enlarged(fit, kept)
    model = larger.base + ([] if main in kept else [larger.add_term(main)])
    group, added = larger.add_factor(_GROUP, pd.Categorical(labels.codes)), []
    if size > 1:
        if not _has_levels(fit, str(modifier), size):
            model.append(larger.add_product(_GROUP, [group]))
        variables = [*design.variables_of(design.own_columns(main)), group]
        added = [larger.add_product(f"{treatment}:{_GROUP}", variables, gaps=False)]
    refit = larger.refit(model + added)
    spec = MarginsSpec(treatment, by=_GROUP, which="linear", alpha=alpha)
    effects = marginal_effects(larger.as_fit(model + added, refit), spec)
    found, data = effects.frame(), fit.data
    codes = found.index.get_level_values(1).to_numpy(int)
    counts = data.freq_weights * (1 if data.trials is None else data.trials)
    table = found.reset_index(drop=True).assign(
        modifier="overall" if modifier is None else modifier,
        level=labels.categories.astype(object)[codes],
        contrast=[" for ".join(map(str, key[::2])) for key in found.index],  # any class
        n=np.bincount(labels.codes, counts)[codes].round().astype(int),
        estimate=found["refit"].to_numpy(),
        interaction=larger.test(model, added, refit).pvalue,
    )
    notes = [
        note
        for note in effects.remarks
        if f"{treatment} " in note or note.startswith("Odds")
    ]
    return table.iloc[np.argsort(codes, kind="stable")], notes, larger.test_name


def _has_levels(fit: Fit, modifier: str, size: int) -> bool:
    """Say whether strata, or a selected factor, give each subgroup its own level."""
    design = fit.design
    if (
        modifier not in fit.data.table
        or len(pd.unique(fit.data.table[modifier])) > size
    ):
        return False
    straight = (
        design.own_columns(t) for t in fit.terms if t not in design.smooth_terms
    )
    return modifier in fit.reader.strata_columns or any(
        design.inputs_of(own) == [modifier] and len(own) >= size - 1 for own in straight
    )


def _main_term(fit: Fit, treatment: str) -> int:
    design = fit.design
    for term in design.graph.by_depth:
        if design.inputs_of(design.own_columns(term)) == [treatment]:
            return term
    raise ArgumentError(
        f"The treatment, {treatment}, has no term of its own. Add it to the formula, "
        "outside any strata() or offset()."
    )
