"""What the public views of a fit share: the record, and labels for its numbers."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._process import PublicMembers
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.fitted.record import Fit
from hmodels.storage.pickles import current_state

Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)


class ResultsView(PublicMembers):
    """A thin view of a fit's record. Every member returns a copy."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_state(state))

    def _extent(self) -> tuple[int, int]:
        rows, columns = self._fit.has_rows, len(self._fit.procedure.design.names)
        return len(self._fit.data) if rows else columns, columns

    def _by_column(self, values: Array) -> pd.Series | pd.DataFrame:
        """Label a value for each of the design's columns as ``params`` is."""
        series = self._as_shown(pd.Series(values, dtype=float, copy=True))
        if series.index.nlevels == 1:
            return self._finding_columns(series)
        classes, names = series.index.levels
        table = series.to_numpy().reshape(len(classes), -1).T
        frame = pd.DataFrame(table, names.copy(), classes.copy(), copy=True)
        return self._finding_columns(frame, self._fit.design.single)

    def _as_shown(self, table: Labelled, axis: int = 0) -> Labelled:
        """Keep and label, of the design's columns, those that ``params`` has."""
        shown = self._fit.design.shown
        table = table.take(shown.to_numpy(), axis=axis)
        return table.set_axis(shown.index.copy(), axis=axis)

    def _by_term(self, values: Array) -> pd.Series:
        series = pd.Series(values, self._fit.design.graph.names, float, copy=True)
        return self._finding_terms(series)

    def _finding_columns(self, table: Labelled, of: Design | None = None) -> Labelled:
        design = of or self._fit.design

        def respell(name: str) -> str:
            column = design.find_column(name)
            return name if column is None else design.names[column]

        return finding(table, respell)

    def _finding_terms(self, table: Labelled) -> Labelled:
        graph = self._fit.design.graph
        return finding(table, lambda name: graph.names[graph.find(name, "")])


def finding(table: Labelled, respell: Callable[[str], str]) -> Labelled:
    """Let ``table["b:a"]`` find ``a:b``.

    Only these very axes learn it: a subclass would make the table unequal to a
    plain one in pandas' own comparisons.
    """

    def teach(axis: pd.Index) -> None:
        def get_loc(key: Hashable) -> object:
            if isinstance(key, str) and key not in axis:
                with suppress(HmodelsError):
                    key = respell(key)
            return type(axis).get_loc(axis, key)

        axis.get_loc = get_loc

    for axis in table.axes:
        if axis.nlevels == 1:
            teach(axis)
    return table
