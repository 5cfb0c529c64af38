"""Read tables for a formula whose names are bound: training, validation or new."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmodels._errors import DataError, count, quoted
from hmodels._types import Array
from hmodels.formula.censoring import Strata
from hmodels.formula.expression import Expression
from hmodels.formula.mixture import Mixture
from hmodels.formula.response import Outcome, Response, ResponseKind
from hmodels.formula.variables import numbers
from hmodels.table.cells import Table, read_column, with_gaps
from hmodels.table.frames import Header
from hmodels.table.gaps import Gaps
from hmodels.table.kinds import Kind
from hmodels.table.observations import Observations, numbers_per_row, per_row


@dataclass(frozen=True)
class Reader:
    """What is needed, beside the design, to read a table as the first was read."""

    formula: str
    response: Response
    offsets: list[Expression]
    loose_offset: bool  # one was given as an array, so new rows need their own
    weights: str | None
    label_columns: list[str]  # used only as labels or text, as inside C()
    freq_weights: str | None = None
    strata: Strata | None = None
    kinds: dict[str, Kind] | None = None  # by column; None in older fits
    groups: str | None = None
    gaps: Gaps | None = None  # of the training table, if it lost rows
    models_gaps: bool = False  # is a row kept that lacks a predictor?
    mixture: Mixture | None = None
    random_labels: Sequence[str] = ()  # the columns that random terms group by

    @property
    def components(self) -> list[str]:
        """The columns of the formula's mixture, if it has one."""
        return self.mixture.columns if self.mixture else []

    def blended(self, data: Observations) -> Observations:
        """Return the rows with any mixture's shares checked and scaled."""
        table = self.mixture.scaled(data.table, data.index) if self.mixture else None
        if table is None or table is data.table:
            return data
        shift = self.offset(table, len(data)) - self.offset(data.table, len(data))
        return replace(data, table=table, offset=data.offset + shift)

    def table(self, header: Header, columns: list[str]) -> tuple[Table, Array]:
        """The usable rows of some columns, and a mask of them."""
        if not set(columns).isdisjoint(self.components):
            columns = columns + [name for name in self.components if name in header]
        table, gaps = self.columns(header, columns)
        complete = ~np.any([np.zeros(len(header.frame), bool), *gaps.values()], axis=0)
        table = {name: values[complete] for name, values in table.items()}
        if self.mixture:
            table = self.mixture.scaled(table, header.frame.index[complete])
        return table, complete

    def columns(self, header: Header, columns: list[str]) -> tuple[Table, Table]:
        """Return some columns, and the gaps in them that make a row unusable."""
        table, gaps = {}, {}
        for name in dict.fromkeys(columns):
            if self.kinds is not None and name in self.kinds:
                if self.kinds[name].levels is not None:
                    header.keep_labels([name])
                cells = header.cells(name)
                table[name] = cells.as_trained(name, self.kinds[name])
                gaps[name] = cells.missing
            else:
                table[name], gaps[name] = read_column(
                    name, header.series(name), as_labels=name in self.label_columns
                )
        if self.models_gaps:
            for name in table.keys() - {*self.required_columns, *self.random_labels}:
                table[name] = with_gaps(table[name], gaps.pop(name))
        return table, gaps

    @property
    def required_columns(self) -> list[str]:
        response = columns_used(self.response.expressions)
        return response + self.offset_columns + self.strata_columns + self.components

    @property
    def offset_columns(self) -> list[str]:
        return columns_used(self.offsets)

    @property
    def strata_columns(self) -> list[str]:
        return columns_used(self.strata.expressions) if self.strata else []

    def offset(
        self,
        table: Table,
        size: int,
        *,
        learn: bool = False,
        counts: Array | None = None,
    ) -> Array:
        total = np.zeros(size)
        for expression in self.offsets:
            value = expression.evaluate(table, learn=learn, counts=counts)
            if not (learn or expression.rowwise):
                expression.warn_of_other_rows()
            total += numbers(expression, value, table).sum(axis=1)
        return total

    def observe(
        self,
        kind: ResponseKind,
        header: Header,
        columns: list[str],
        *,
        weights: object = None,
        offset: object = None,
        freq_weights: object = None,
        groups: object = None,
        missing: str = "drop",
        learn: bool = False,
    ) -> tuple[Observations, list[str], Gaps | None]:
        """The usable rows, notes on the others, and the gaps if there are any."""
        used = columns_used(self.response.expressions) + columns
        used += self.required_columns
        table, gaps = self.columns(header, used)
        given = {"weights": weights, "offset": offset, "freq_weights": freq_weights}
        beside = {
            name: numbers_per_row(name, value, header)
            for name, value in given.items()
            if value is not None
        }
        for name, values in beside.items():
            label = str(given[name]) if isinstance(given[name], str) else f"the {name}"
            gaps[label] = np.isnan(values)
        if groups is not None and self.models_gaps:
            labels = per_row("groups", groups, header)
            gaps[self.groups or "the groups"] = labels.isna().to_numpy()
        ones = np.ones(len(header.frame))
        counts, each = beside.get("freq_weights", ones), beside.get("weights", ones)
        kept, incomplete = select_rows(header, gaps, counts, each)
        notes, found = _report_gaps(header, gaps, counts, incomplete, missing)
        if not len(kept):
            raise DataError("All weights are zero. Give some rows a positive weight.")
        if len(kept) < len(header.frame):
            table = {name: values[kept] for name, values in table.items()}
            beside = {name: values[kept] for name, values in beside.items()}
        data = self._observations(kind, header, kept, table, beside, learn)
        if not data.weights.all():
            data = data.take(np.flatnonzero(data.weights))
        if not learn:
            data = self.blended(data)
        if not len(data):
            raise DataError(f"{self.response.name} has no trials. Check the counts.")
        if zeros := int(np.count_nonzero(counts) - incomplete.sum()) - len(data):
            notes.append(f"{count(zeros, 'row')} of weight zero left out.")
        return data, notes + self._strata_notes(data), found

    def _observations(
        self,
        kind: ResponseKind,
        header: Header,
        rows: Array,
        table: Table,
        beside: Table,
        learn: bool,
    ) -> Observations:
        counts = beside.get("freq_weights")
        y, trials, times = Outcome(np.zeros(len(rows)))
        if self.response.expressions:
            values = self.response.values(table, learn, counts)
            y, trials, times = kind.read(self.response, values, table, learn)
        weights = np.ones(len(rows))
        for factor in (beside.get("weights"), trials, counts):
            weights *= 1 if factor is None else factor
        offset = self.offset(table, len(rows), learn=learn, counts=counts)
        if self.strata and learn:
            self.strata.learn(table, counts)
        return Observations(
            header.frame.index.take(rows),
            rows,
            table,
            y,
            weights,
            offset + beside.get("offset", 0),
            trials,
            frequencies=counts,
            times=times,
            strata=self.strata.numbers(table) if self.strata else None,
        )

    def _strata_notes(self, data: Observations) -> list[str]:
        if self.strata is None or data.strata is None:
            return []
        names = self.strata.names
        events = np.bincount(data.strata, data.y, len(names))
        empty = [name for name, total in zip(names, events) if not total]
        if not empty:
            return []
        return [
            f"There are no events in the stratum {quoted(empty)}, whose rows therefore "
            "say nothing of the coefficients."
        ]

    def validation(
        self,
        kind: ResponseKind,
        data: object,
        columns: list[str],
        missing: str,
        name: str = "validation",
    ) -> Observations:
        return self.observe(
            kind,
            Header(data, name),
            columns,
            weights=self.weights,
            freq_weights=self.freq_weights,
            missing=missing,
        )[0]


def columns_used(expressions: list[Expression]) -> list[str]:
    return [name for expression in expressions for name in expression.columns.values()]


def select_rows(
    header: Header, gaps: Table, counts: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the complete rows of positive weight, and a mask of the incomplete.

    A row whose frequency weight is 0 does not occur, and is in neither.
    """
    index = header.frame.index
    if len(bad := np.flatnonzero((counts < 0) | (counts > np.floor(counts)))):
        raise DataError(
            "freq_weights must be whole numbers, 0 or more, but row "
            f"{quoted(index[bad[:1]])} has {counts[bad[0]]}. Correct that row, or use "
            "weights= for weights that are not counts."
        )
    incomplete = np.any(list(gaps.values()), axis=0) & (counts != 0)
    rows = np.flatnonzero((counts != 0) & ~incomplete)
    if len(bad := rows[weights[rows] < 0]):
        raise DataError(
            f"weights must be 0 or more, but row {quoted(index[bad[:1]])} has "
            f"{weights[bad[0]]}. Correct or drop that row."
        )
    return rows[weights[rows] > 0], incomplete


def _report_gaps(
    header: Header, gaps: Table, counts: Array, incomplete: Array, missing: str
) -> tuple[list[str], Gaps | None]:
    if not len(counts):
        raise DataError("The data have no rows.")
    if not counts.any():
        raise DataError("All freq_weights are zero. Give some rows a positive count.")
    if np.nansum(counts) > 2**53:
        raise DataError("freq_weights sum to more than 2**53. Use weights= instead.")
    if not incomplete.any():
        return [], None
    found = Gaps.of(gaps, counts)
    hint = "" if found.complete() else header.misreading()
    return found.notes(missing, header.frame.index[incomplete][0], hint), found
