"""A fit as a function of a few of the data's columns, for the effect plots."""

import numpy as np
import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import for_predictions
from hmodels.prediction import links
from hmodels.prediction.extrapolation import NewRows
from hmodels.table.cells import Column, Label, Table


class Effects:
    """Polynomial models give predictions, with the other columns at typical values.

    Smooth models give each component alone, on the scale of the linear predictor.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.design, self.table = fit.design, fit.data.table
        self.by_component = bool(self.design.components)
        self.ratio_name = fit.family.ratio_name  # None unless effects are ratios

    def inputs(self, term: int) -> list[str]:
        return self.design.inputs_of(self.design.own_columns(term))

    def is_discrete(self, name: str) -> bool:
        values = self.table[name]
        if isinstance(values, pd.Categorical) or values.dtype.kind == "b":
            return True
        users = [v for v in self.design.variables if name in v.columns]
        return all(v.levels is not None for v in users) and len(pd.unique(values)) <= 30

    def sweep(self, name: str, size: int) -> Column:
        """Every level of a column, or ``size`` values across its range."""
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
        """The values at which a second variable gets a line each."""
        values = self.table[name]
        if self.is_discrete(name) or len(np.unique(values)) <= 4:
            return pd.Series(values).drop_duplicates().sort_values().values
        return np.unique(
            np.sort(values)[(np.array([0.1, 0.5, 0.9]) * len(values)).astype(int)]
        )

    def _only_seen_values(self, name: str) -> bool:
        """A value between two of the data's may be no level, no key, or no date."""
        values, users = (
            self.table[name],
            [v for v in self.design.variables if name in v.columns],
        )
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

    def held(self, term: int) -> dict[str, Label]:
        """The other columns that are held at their commonest value, and not a mean.

        Those that interact with the term's own come first: they change its slope.
        """
        if self.by_component:
            return {}
        own = set(self.inputs(term))
        groups = sorted(map(self.inputs, self.fit.terms), key=own.isdisjoint)
        return {
            name: self._typical(name, 1)[0]
            for name in dict.fromkeys(name for group in groups for name in group)
            if name not in own
            and (self.is_discrete(name) or self._only_seen_values(name))
        }

    def _rows(self, settings: Table, size: int, columns: Array) -> Array:
        inputs = self.design.inputs_of(columns)
        table = {name: self._typical(name, size) for name in inputs} | settings
        return NewRows(self.fit, table, size, columns).centered()

    def _origin(self, columns: Array) -> Array:
        """The row that effects are measured from."""
        design, data = self.design, self.fit.data
        if not self.by_component:  # of a hazard, only ratios have a meaning
            return self._rows({}, 1, columns)[0] * bool(self.ratio_name)
        first, *others = design.variables_of(columns)
        if others or design.variables[first].levels:
            return np.zeros(len(columns))
        values, rows = design.evaluate(self.table, columns), np.arange(len(data))
        chunks = design.chunks(values, rows, columns)
        total = sum(data.weights[place] @ block for place, block in chunks)
        return total / data.weights.sum()

    def evaluate(self, term: int, settings: Table) -> tuple[Array, Array, Array]:
        """The fit at these values of some columns, and its pointwise 95% limits."""
        model, fit = for_predictions(self.fit), self.fit
        size = len(next(iter(settings.values())))
        part = (self.design.term_of[model.columns] == term) | (not self.by_component)
        columns, matrix = model.columns[part], np.zeros((size, len(part)))
        matrix[:, part] = self._rows(settings, size, columns) - self._origin(columns)
        value, (refit, errors) = (
            matrix @ fit.estimate.coef[model.columns],
            model.estimate(matrix),
        )
        margin = model.quantile(0.05) * errors
        if self.by_component:
            return value, refit - margin, refit + margin
        data = fit.data
        offset = (
            0.0 if self.ratio_name else np.average(data.offset, weights=data.weights)
        )
        limits = links.mean_limits(fit.family, refit + offset, margin)
        return fit.family.mean(value + offset), *limits
