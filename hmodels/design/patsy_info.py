"""Describe some terms of a design as patsy would, for statsmodels to read."""

from collections import OrderedDict
from typing import Any

import numpy as np
import pandas as pd
import patsy

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.formula.reader import Reader
from hmodels.table.frames import Header


class _Columns:
    """A patsy factor that gives some columns of the design."""

    origin = None

    def __init__(
        self, label: str, design: Design, reader: Reader, columns: Array
    ) -> None:
        self._label, self.columns = label, columns
        self._design, self._reader = design, reader

    def name(self) -> str:
        return self._label

    def eval(self, state: Any, data: Any) -> Array:
        header, design = Header(data, "exog"), self._design
        table, complete = self._reader.table(header, design.inputs_of(self.columns))
        result = np.full((len(complete), len(self.columns)), np.nan)
        if complete.any():
            result[complete] = design.rows(table, int(complete.sum()), self.columns)
        return result


class _Levels(_Columns):
    """The main effect of a factor, whose contrasts pairwise tests need to know."""

    def __init__(
        self, label: str, design: Design, reader: Reader, columns: Array
    ) -> None:
        super().__init__(label, design, reader, columns)
        (place,) = design.variables_of(columns)
        self._variable = design.variables[place]
        self.levels = list(self._variable.levels or [])
        codes = np.arange(len(self.levels))
        matrix = design.matrix({place: codes}, codes, columns)
        self.contrast = patsy.ContrastMatrix(matrix, [design.names[i] for i in columns])

    def eval(self, state: Any, data: Any) -> Array:
        table, complete = self._reader.table(
            Header(data, "exog"), self._variable.columns
        )
        labels = np.full(len(complete), None)
        if complete.any():
            levels = pd.Series(self.levels, dtype=object).to_numpy()
            labels[complete] = levels[self._variable.values(table)]
        return labels


class _Term(patsy.Term):
    def name(self) -> str:
        return str(self.factors[0].name())


def describe(design: Design, reader: Reader, terms: list[int]) -> patsy.DesignInfo:
    own = {}
    for term in terms:
        columns = design.own_columns(term)
        held = [design.variables[i] for i in design.variables_of(columns)]
        kind = _Levels if len(held) == 1 and held[0].levels else _Columns
        name = design.graph.names[term]
        if len(columns) > 1 and name in (design.names[i] for i in columns):
            name += " (with gaps)"  # patsy lets no wider term share a column's name
        own[term] = kind(name, design, reader, columns)
    infos = {
        factor: patsy.FactorInfo(factor, "categorical", {}, categories=factor.levels)
        if isinstance(factor, _Levels)
        else patsy.FactorInfo(factor, "numerical", {}, num_columns=len(factor.columns))
        for factor in own.values()
    }
    codings: OrderedDict[patsy.Term, list[patsy.SubtermInfo]] = OrderedDict()
    if design.intercept:
        codings[patsy.INTERCEPT] = [patsy.SubtermInfo([], {}, 1)]
    for term, factor in own.items():
        # Type II tests read which terms contain which from their sets of factors.
        below = [
            own[t]
            for t in design.graph.with_ancestors([term])
            if t in own and t != term
        ]
        contrasts = {factor: factor.contrast} if isinstance(factor, _Levels) else {}
        codings[_Term([factor, *below])] = [
            patsy.SubtermInfo([factor], contrasts, len(factor.columns))
        ]
    return patsy.DesignInfo(
        [design.names[i] for i in design.columns_of(terms)], infos, codings
    )
