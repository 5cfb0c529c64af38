"""Describe some terms of a design as patsy would, for statsmodels to read."""

from collections import OrderedDict
from typing import Any

import numpy as np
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
        self._label, self._design, self._reader, self.columns = (
            label,
            design,
            reader,
            columns,
        )

    def name(self) -> str:
        return self._label

    def eval(self, state: Any, data: Any) -> Array:
        header, design = Header(data, "exog"), self._design
        table, complete = self._reader.table(header, design.inputs_of(self.columns))
        result = np.full((len(complete), len(self.columns)), np.nan)
        if complete.any():
            values = design.evaluate(table, self.columns)
            result[complete] = design.matrix(
                values, np.arange(complete.sum()), self.columns
            )
        return result


class _Term(patsy.Term):
    def name(self) -> str:
        return str(self.factors[0].name())


def describe(design: Design, reader: Reader, terms: list[int]) -> patsy.DesignInfo:
    own = {
        term: _Columns(
            design.graph.names[term], design, reader, design.own_columns(term)
        )
        for term in terms
    }
    infos = {
        factor: patsy.FactorInfo(
            factor, "numerical", {}, num_columns=len(factor.columns)
        )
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
        codings[_Term([factor, *below])] = [
            patsy.SubtermInfo([factor], {}, len(factor.columns))
        ]
    return patsy.DesignInfo(
        [design.names[i] for i in design.columns_of(terms)], infos, codings
    )
