"""The selected model as an ordinary statsmodels fit.

A shorter formula would be coded differently, so the columns are the design's own.
They are described to statsmodels as patsy would describe them, which lets
``anova_lm`` group them into terms and ``predict`` take a table of raw variables.
"""

from collections import OrderedDict
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS, WLS

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.formula.design import Design
from hmodels.formula.reader import Reader
from hmodels.formula.table import Header, as_frame
from hmodels.results.source import Source


def refit(source: Source, selected: Array) -> Any:
    design, data, family = source.reported_design, source.data, source.procedure.family
    terms = np.flatnonzero(selected).tolist()
    columns = design.columns_of(terms)
    if not len(columns):
        raise ArgumentError(
            "There is nothing to refit: no term is selected, and no intercept."
        )
    matrix = design.matrix(
        design.evaluate(data.table, columns), np.arange(len(data)), columns
    )
    exog = pd.DataFrame(matrix, data.index, [design.names[i] for i in columns])
    endog = pd.Series(data.y, data.index, name=source.reader.response.name, copy=True)
    weights, offset = (
        data.weights.copy(),
        data.offset.copy() if data.offset.any() else None,
    )
    if data.trials is not None:
        counts = np.column_stack([data.y, 1 - data.y]) * data.trials[:, None]
        endog = pd.DataFrame(counts, data.index, ["successes", "failures"])
        weights /= data.trials
    if family.linear and offset is None:
        model = OLS(endog, exog) if (weights == 1).all() else WLS(endog, exog, weights)
    else:
        model = GLM(
            endog, exog, family.to_statsmodels(), offset=offset, var_weights=weights
        )
    model.formula = source.reader.formula
    model.data.__class__ = _DescribedData
    model.data.recipe = design, source.reader, terms
    return model.fit()


class _DescribedData(PandasData):
    """Builds patsy's description on demand, since that refuses to be pickled."""

    recipe: tuple[Design, Reader, list[int]]

    @property
    def model_spec(self) -> patsy.DesignInfo:
        return _describe(*self.recipe)

    design_info = model_spec  # its name before statsmodels 0.15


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
        header, design = Header(as_frame(data, "exog")), self._design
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


def _describe(design: Design, reader: Reader, terms: list[int]) -> patsy.DesignInfo:
    own = {
        term: _Columns(
            design.graph.names[term],
            design,
            reader,
            np.flatnonzero(design.term_of == term),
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
