"""The design's rows for a new table, under a rule for values beyond the training range.

Products and powers fly off where no data restrain them. Under "hold", straight
main effects continue, and inside every other term a variable stops at the end of
its range. A variable of several columns, such as ``poly(x, 3)``, stops where x does.
So does a line that would run against the direction in which its curve ends.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmodels._errors import (
    DataError,
    DataWarning,
    HmodelsError,
    check_choice,
    count,
    listing,
    warn,
)
from hmodels._settings import EXTRAPOLATION
from hmodels._types import Array
from hmodels.design.columns import Design, Values
from hmodels.design.multiplying import multiplier
from hmodels.fitted.record import Fit, derived
from hmodels.formula.unseen import unseen_rule, usable_rows
from hmodels.table.cells import Table
from hmodels.table.frames import Header

RULES = ("continue", "hold", "raise")
_AS_WRITTEN = "as written"  # no variable is held, so columns keep their aliases

Limits = dict[str, tuple[float, float]]

_ROUNDING = 1e-12  # a transform may differ in its last digit from machine to machine


@derived("ranges")
def ranges(fit: Fit) -> Limits:
    """The least and greatest value of each numeric variable, or of its inputs."""
    table, found = fit.data.table, {}
    for variable in fit.design.variables:
        if variable.levels is not None:
            continue
        values = variable.values(table)
        if values.shape[1] == 1:
            found[variable.name] = _ends(values)
        else:
            inputs = (n for n in variable.columns if table[n].dtype.kind in "if")
            found |= {name: _ends(np.asarray(table[name])) for name in inputs}
    return found


@derived("response_spread")
def response_spread(fit: Fit) -> float:
    """The response's standard deviation."""
    y, weights = fit.data.y, fit.data.weights
    squares = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    return float(np.sqrt(squares * fit.data.nobs / (fit.data.nobs - 1)))


def _ends(values: Array) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))


def has_ranges(fit: Fit) -> bool:
    """An older file without its rows does not."""
    return fit.has_rows or ranges.get(fit) is not None


def check_rule(fit: Fit, extrapolate: str | None) -> str:
    """The rule in force; None stands for the method's own."""
    if extrapolate is None:
        return fit.estimate.method.extrapolate
    check_choice("extrapolate", extrapolate, RULES)
    if extrapolate != "continue" and not has_ranges(fit):
        raise HmodelsError(
            f"extrapolate={extrapolate!r} needs the training ranges, which this older "
            "file lacks. Fit the model again."
        )
    return extrapolate


@dataclass(frozen=True)
class NewRows:
    """Some columns of a fit's design, on the ``size`` usable rows of a table."""

    fit: Fit
    table: Table
    size: int
    columns: Array
    averages: bool = False  # does an unseen level count as the mean, or is it refused?

    def __post_init__(self) -> None:
        # Whatever sets a share alone is stopped here, before it shows a false blend.
        if mixture := self.fit.reader.mixture:
            mixture.check(self.table)

    @classmethod
    def read(
        cls,
        fit: Fit,
        header: Header,
        columns: Array,
        offset: Array,
        unseen: str | None = None,
    ) -> tuple["NewRows", Array, Array]:
        """Return a table's usable rows, a mask of them, and their whole offsets."""
        reader, inputs = fit.reader, fit.design.inputs_of(columns)
        table, complete = reader.table(header, inputs + reader.offset_columns)
        rule = unseen_rule(reader, unseen)
        variables = [fit.design.variables[i] for i in fit.design.variables_of(columns)]
        known = usable_rows(variables, table, int(complete.sum()), rule)
        if not known.all():
            table = {name: values[known] for name, values in table.items()}
            complete[complete] = known
        size, offset = int(complete.sum()), offset[complete]
        offset = offset + reader.offset(table, size) if size else offset
        return cls(fit, table, size, columns, rule == "mean"), complete, offset

    @cached_property
    def _straight(self) -> Array:
        return self.fit.design.is_line(self.columns, ranges(self.fit))

    @cached_property
    def _held(self) -> tuple[Values, dict[str, Array]]:
        """The variables' values within range, and the rows that each had to move."""
        design, limits = self.fit.design, ranges(self.fit)
        values, moved = {}, {}

        def hold(name: str, x: Array) -> Array:
            low, high = limits[name]
            within = np.clip(x, low, high)
            beyond = np.abs(x - within).ravel() > _ROUNDING * max(-low, high)
            if beyond.any():
                moved[name] = beyond
            return within

        for i in design.variables_of(self.columns):
            variable, table = design.variables[i], self.table
            if variable.name in limits:
                values[i] = hold(variable.name, variable.values(table))
                continue
            inputs = [] if variable.levels is not None else variable.columns
            table = table | {
                n: hold(n, np.asarray(table[n])) for n in inputs if n in limits
            }
            values[i] = variable.values(table, self.averages)
        return values, moved

    def _continued(self, rule: str) -> Values:
        """The variables' values, held in the rows where going on would turn a curve."""
        fit, design = self.fit, self.fit.design
        lines = self.columns[self._straight] if rule == "hold" else self.columns
        values = design.evaluate(self.table, lines, self.averages)
        # Cosines are constant beyond the range, so their linear parts go on alone.
        if "hold" in (rule, fit.estimate.method.extrapolate) and rule != _AS_WRITTEN:
            for i in values:
                if design.variables[i].name in self._held[1]:
                    turns = self._turns(i, values[i], rule)
                    values[i] = np.where(turns[:, None], self._held[0][i], values[i])
        return values

    def _turns(self, variable: int, x: Array, rule: str) -> Array:
        """Return a mask of the rows in which the fit turns back beyond the range.

        The curve is the sum of the terms in this variable alone, and of all
        components that hold it.
        """
        fit, design = self.fit, self.fit.design
        name, coef = design.variables[variable].name, np.zeros(len(design.names))
        for term in fit.terms:
            used = design.variables_of(own := design.own_columns(term))
            if used == [variable] or (term in design.components and variable in used):
                coef[own] = fit.estimate.coef[own]
        turns, columns = self._held[1][name].copy(), np.flatnonzero(coef)
        if len(columns) <= design.copies:
            return turns & False
        x, table = x[turns], {n: values[turns] for n, values in self.table.items()}
        rows = NewRows(fit, table, len(x), columns, self.averages)
        held, lines = rows._held[0], coef.copy()
        if rule == "hold":
            lines[columns[~rows._straight]] = 0.0

        def rise(coef: Array, start: Array, stop: Array) -> Array:
            low, high = (held | {variable: at} for at in (start, stop))
            return design.times(high, len(x), coef) - design.times(low, len(x), coef)

        end = held[variable]
        inward = np.sign(end - x) * np.ptp(ranges(fit)[name])
        within = np.array(
            [
                rise(coef, end + share * inward, end)
                for share in EXTRAPOLATION.end_shares
            ]
        )
        # Several predictors turn together, so that no one class decides.
        onward = rise(lines, end, x).reshape(-1, len(x))
        onward = onward / np.abs(onward).max(axis=0).clip(1e-300)
        agreement = np.sum(within.reshape(len(within), -1, len(x)) * onward, axis=1)
        turns[turns] = (agreement < 0).any(axis=0)
        return turns

    def beyond(
        self, rows: Array | None = None, *, nonlinear: bool = False
    ) -> list[str]:
        """The variables that leave their range, or those of them that would be held."""
        design = self.fit.design
        used = design.variables_of(
            self.columns[~self._straight] if nonlinear else self.columns
        )
        variables = [design.variables[i] for i in used]
        names = {name for v in variables for name in (v.name, *v.columns)}
        return [
            name
            for name, moved in self._held[1].items()
            if name in names and (moved if rows is None else moved[rows]).any()
        ]

    def warn_if_far(self, eta: Array) -> None:
        """Warn where holding would change these continued predictors by much."""
        fit = self.fit
        if self._straight.all() or not self.beyond(nonlinear=True):
            return
        coef = fit.estimate.coef
        change = self.times(coef, "hold") - self.times(coef, "continue")
        far, measure = fit.family.large_changes(eta, change, response_spread(fit))
        if far.any():
            warn(
                f"The new data leave the training range of "
                f"{listing(self.beyond(far, nonlinear=True))}, and in "
                f"{count(int(far.sum()), 'row')} that moves the prediction by more "
                f"than {measure}. Use extrapolate='hold' to keep products, powers and "
                "curves within the range, or 'continue' to accept this.",
                DataWarning,
            )

    def _parts(self, rule: str) -> list[tuple[Array, Values]]:
        """Masks of the columns, each with the values to build them from."""
        if rule == "raise" and self.beyond():
            raise self._refusal()
        if rule != "hold":
            every = np.ones(len(self.columns), bool)
            return [(every, self._continued(rule))]
        straight = self._straight
        return [(straight, self._continued(rule)), (~straight, self._held[0])]

    def times(self, coef: Array, rule: str) -> Array:
        """The rows times coefficients of ``fit.design``, in chunks."""
        return next(self.times_each([coef], rule))

    def times_each(self, coefs: Iterable[Array], rule: str) -> Iterator[Array]:
        parts = self._parts(rule)
        for coef in coefs:
            total = np.zeros((*self.fit.design.shape, self.size))
            for mask, values in parts:
                part = np.zeros(len(coef))
                part[self.columns[mask]] = coef[self.columns[mask]]
                total += self.fit.design.times(values, self.size, part)
            yield total

    def centered(self, rule: str = _AS_WRITTEN) -> Array:
        """The rows that ``fit.estimate.coef[columns]`` multiplies."""
        return self._build(self.fit.design, rule)

    def matrix(self, rule: str) -> Array:
        """The rows that ``fit.params[columns]`` and its covariance multiply."""
        design, reported = self.fit.design, self.fit.reported_design
        if reported is design or rule != "hold":
            return self._build(reported, rule)
        # Which part of a product is a main effect depends on the origin. It is the
        # centred one that continues, so its change is carried to the raw columns.
        rows, held = np.arange(self.size), self._held[0]
        change = self.centered(rule) - design.matrix(held, rows, self.columns)
        to_raw = multiplier(design, self.columns)[self.columns].toarray()
        carried = np.linalg.solve(to_raw.T, change.T).T
        return reported.matrix(held, rows, self.columns) + carried

    def _build(self, design: Design, rule: str) -> Array:
        rows = np.arange(self.size)
        matrix = np.empty((self.size, len(self.columns)))
        for mask, values in self._parts(rule):
            matrix[:, mask] = design.matrix(values, rows, self.columns[mask])
        return matrix

    def _refusal(self) -> DataError:
        moved, limits = self._held[1], ranges(self.fit)
        spans = (f"{n} ({limits[n][0]:.6g} to {limits[n][1]:.6g})" for n in moved)
        rows = int(np.any(list(moved.values()), axis=0).sum())
        return DataError(
            f"The new data leave the training range of {listing(spans, 5)} in "
            f"{count(rows, 'row')}. Drop those rows, or use extrapolate='hold' or "
            "'continue'."
        )
