"""What the public views of a fit share: the record, and labels for its numbers."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._process import PublicMembers
from hmodels._types import Array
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

    def _by_column(self, values: Array) -> pd.Series:
        series = pd.Series(values, self._fit.design.names, float, copy=True)
        return self._finding_columns(series)

    def _by_term(self, values: Array) -> pd.Series:
        series = pd.Series(values, self._fit.design.graph.names, float, copy=True)
        return self._finding_terms(series)

    def _finding_columns(self, table: Labelled) -> Labelled:
        design = self._fit.design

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
        teach(axis)
    return table
