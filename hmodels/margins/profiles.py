"""A fit as a function of a few of the data's columns, for the effect plots."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.variables import Variable
from hmodels.inference.covariance import for_predictions
from hmodels.prediction import links
from hmodels.prediction.extrapolation import NewRows
from hmodels.table.cells import Column, Label, Table


class Effect:
    """The prediction against a term's inputs, with other columns at typical values."""

    is_contoured = False  # over two numeric inputs; or else a line for each of a few

    def __init__(self, fit: Fit, term: int) -> None:
        self.fit, self.term = fit, term
        self.design, self.table = fit.design, fit.data.table
        self.ratio_name = fit.family.ratio_name  # None unless effects are ratios
        self.inputs = self._inputs(term)

    def _inputs(self, term: int) -> list[str]:
        return self.design.inputs_of(self.design.own_columns(term))

    @property
    def key(self) -> Hashable:
        """Equal for terms that have the same plot, such as a power and its parent."""
        return frozenset(self.inputs)

    @property
    def label(self) -> str:
        return self.ratio_name or f"predicted {self.fit.reader.response.name}"

    @property
    def is_ratio(self) -> bool:
        return bool(self.ratio_name)

    def _variables(self, name: str) -> list[Variable]:
        return [v for v in self.design.variables if name in v.columns]

    def is_discrete(self, name: str) -> bool:
        values = self.table[name]
        if isinstance(values, pd.Categorical) or values.dtype.kind == "b":
            return True
        users = self._variables(name)
        return all(v.levels is not None for v in users) and len(pd.unique(values)) <= 30

    def sweep(self, name: str, size: int) -> Column:
        """Return every level of a column, or ``size`` values across its range."""
        values = self.table[name]
        if self.is_discrete(name):
            return pd.Series(values).drop_duplicates().sort_values().values
        if self._only_seen_values(name):
            distinct = np.unique(values)
            return distinct[
                np.unique(np.linspace(0, len(distinct) - 1, size).astype(int))
            ]
        return np.linspace(values.min(), values.max(), size)

    def few(self, name: str) -> Column:
        """Return the values at which a second variable gets a line each."""
        values = self.table[name]
        if self.is_discrete(name) or len(np.unique(values)) <= 4:
            return pd.Series(values).drop_duplicates().sort_values().values
        return np.unique(
            np.sort(values)[(np.array([0.1, 0.5, 0.9]) * len(values)).astype(int)]
        )

    def _only_seen_values(self, name: str) -> bool:
        """Say whether values between the data's are no level, no key or no date."""
        values, users = self.table[name], self._variables(name)
        if values.dtype.kind in "mM" or any(v.levels is not None for v in users):
            return True
        first = np.zeros(8, int)
        probe = {column: cells[first] for column, cells in self.table.items()}
        probe[name] = np.linspace(values.min(), values.max(), 98)[1::13]
        try:
            for variable in users:
                variable.values(probe)
        except HmodelsError:
            return True
        return False

    def _typical(self, name: str, size: int) -> Column:
        values = self.table[name]
        if self.is_discrete(name) or self._only_seen_values(name):
            codes = pd.factorize(values)[0]
            return values[
                np.full(size, np.argmax(codes == np.bincount(codes).argmax()))
            ]
        return np.full(size, np.average(values, weights=self.fit.data.weights))

    def held(self) -> dict[str, Label]:
        """Return the other columns that are held at their mode, and not a mean.

        Those that interact with the term's own come first: they change its slope.
        """
        own = set(self.inputs)
        groups = sorted(map(self._inputs, self.fit.terms), key=own.isdisjoint)
        return {
            name: self._typical(name, 1)[0]
            for name in dict.fromkeys(name for group in groups for name in group)
            if name not in own
            and (self.is_discrete(name) or self._only_seen_values(name))
        }

    def _rows(self, settings: Table, columns: Array) -> Array:
        size = max(map(len, settings.values()), default=1)
        inputs = self.design.inputs_of(columns)
        table = {name: self._typical(name, size) for name in inputs} | settings
        return NewRows(self.fit, table, size, columns).centered()

    def evaluate(self, settings: Table) -> tuple[Array, Array, Array]:
        """Return the fit at these values of the inputs, and pointwise 95% limits."""
        model, fit = for_predictions(self.fit), self.fit
        rows = self._rows(settings, model.columns)
        if self.is_ratio:  # of a hazard, only ratios have a meaning
            rows = rows - self._rows({}, model.columns)
        data = fit.data
        offset = 0.0 if self.is_ratio else np.average(data.offset, weights=data.weights)
        value = rows @ fit.estimate.coef[model.columns] + offset
        refit, errors = model.estimate(rows)
        margin = model.quantile(0.05) * errors
        limits = links.mean_limits(fit.family, refit + offset, margin)
        return fit.family.mean(value), *limits


class PartialEffect(Effect):
    """One component alone, on the scale of the linear predictor, as in ``plot.gam``."""

    is_contoured, is_ratio = True, False

    @property
    def key(self) -> Hashable:
        return self.term

    @property
    def label(self) -> str:
        name = self.design.graph.names[self.term]
        quantity = f"log {self.ratio_name}" if self.ratio_name else "effect"
        return f"{quantity} of {name}"

    def held(self) -> dict[str, Label]:
        return {}

    def _origin(self, columns: Array) -> Array:
        """Return the row to measure from: for a numeric main effect, the mean row."""
        design, data = self.design, self.fit.data
        first, *others = design.variables_of(columns)
        if others or design.variables[first].levels:
            return np.zeros(len(columns))
        values, rows = design.evaluate(self.table, columns), np.arange(len(data))
        chunks = design.chunks(values, rows, columns)
        total = sum(data.weights[place] @ block for place, block in chunks)
        return total / data.weights.sum()

    def evaluate(self, settings: Table) -> tuple[Array, Array, Array]:
        model = for_predictions(self.fit)
        is_own = self.design.term_of[model.columns] == self.term
        columns = model.columns[is_own]
        own = self._rows(settings, columns) - self._origin(columns)
        rows = np.zeros((len(own), len(is_own)))
        rows[:, is_own] = own
        refit, errors = model.estimate(rows)
        margin = model.quantile(0.05) * errors
        return own @ self.fit.estimate.coef[columns], refit - margin, refit + margin


def effect_of(fit: Fit, term: int) -> Effect:
    return (PartialEffect if term in fit.design.components else Effect)(fit, term)
