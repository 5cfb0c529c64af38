"""Factors that lie within others, and the combinations of their levels that exist."""

import itertools
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hmodels._errors import listing
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.margins.reference_grid import ReferenceGrid, inputs, needed, of_rows


@dataclass(frozen=True)
class Nest:
    """Factors joined by nesting, of which one cannot be set without the others."""

    outer: dict[str, list[str]]  # for each factor, those that it is nested in
    rows: ReferenceGrid  # one for each combination of levels, with its weight

    @cached_property
    def cells(self) -> pd.DataFrame:
        return pd.DataFrame({n: self.rows.labels(n) for n in self.outer}, dtype=object)

    @property
    def note(self) -> str:
        facts = (f"{n} is nested in {listing(o)}" for n, o in self.outer.items() if o)
        return (
            f"{'; '.join(facts)}. Only combinations of their levels that occur are "
            "used, so a level's mean is that of the levels within it."
        )

    def holding(self, setting: dict[str, list[object]]) -> Array:
        """Which cells have the values in each row of a table of settings."""
        found = np.ones((1, len(self.rows)), bool)
        for name in self.outer.keys() & setting.keys():
            codes, levels = pd.factorize(self.cells[name])
            place = {level: code for code, level in enumerate(levels)}
            found = found & np.equal.outer(
                [place.get(v, -1) for v in setting[name]], codes
            )
        return found


def nests(rows: ReferenceGrid, asked: list[str], equal: bool) -> list[Nest]:
    """Those whose inner factors are in the selected terms, or are ``asked`` about."""
    fit = rows.fit
    if fit.has_rows:
        rows = of_rows(fit, fit.data)
    levels = {n: rows.levels(n) for n in inputs(fit) if n in rows.table}
    codes = {
        n: pd.factorize(rows.table[n], use_na_sentinel=False)[0]
        for n in levels
        if levels[n]
    }
    outer: dict[str, list[str]] = {name: [] for name in codes}
    used, joined = {*needed(fit), *asked}, {name: {name} for name in codes}
    for inner, other in itertools.permutations(codes, 2):
        # A few new rows, without some level, would seem nested by chance.
        is_whole = codes[inner].max() + 1 == len(levels[inner] or [])
        if inner in used and is_whole and _is_within(fit, inner, other, codes):
            outer[inner].append(other)
            joined |= dict.fromkeys(both := joined[inner] | joined[other], both)
    order = sorted(outer, key=lambda name: len(outer[name]))
    groups = dict.fromkeys(tuple(n for n in order if n in joined[m]) for m in order)
    return [
        Nest(
            {n: outer[n] for n in names}, _cells(rows, [codes[n] for n in names], equal)
        )
        for names in groups
        if len(names) > 1
    ]


def _is_within(fit: Fit, inner: str, outer: str, codes: dict[str, Array]) -> bool:
    """Either each level lies in one outer level, or the formula says so: ``a/b``."""
    small, large = codes[inner].max() + 1, codes[outer].max() + 1
    cells = len(pd.unique(codes[inner] * large + codes[outer]))
    if cells == small:
        return bool(small > large > 1)
    # With every cell filled, a + a:b may be just another way to write a*b.
    is_meant = cells < small * large or re.search("~.*(/|%in%)", fit.reader.formula)
    if not is_meant or inner in fit.reader.strata_columns:
        return False
    design, is_ever_alone = fit.design, False
    for term in range(len(design.graph.names)):
        names = design.inputs_of(design.own_columns(term))
        if inner in names and outer not in names:
            return False
        is_ever_alone |= outer in names and inner not in names
    return is_ever_alone


def _cells(rows: ReferenceGrid, codes: list[Array], equal: bool) -> ReferenceGrid:
    """With ``equal``, each level's weight is shared equally by those within it."""
    cells, first, cell = np.unique(
        codes, axis=1, return_index=True, return_inverse=True
    )
    weights = np.bincount(cell.ravel(), rows.weights)
    if equal:
        frame = pd.DataFrame([np.zeros(len(first)), *cells]).T
        counts = [
            frame.groupby(list(range(i)))[i].transform("nunique")
            for i in frame.columns[1:]
        ]
        weights = 1 / np.prod(counts, axis=0)
    return rows.take(first).with_weights(weights)
