"""A fit as a function of a few of the data's columns, for the effect plots."""

import numpy as np
import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.variables import Variable
from hmodels.inference.covariance import for_predictions
from hmodels.prediction import links
from hmodels.prediction.contributions import column_means
from hmodels.prediction.extrapolation import NewRows
from hmodels.table.cells import Column, Label, Table

FEW_LEVELS = 7  # as many as there are colours


def predictor_name(fit: Fit) -> str:
    """Name the scale of the linear predictor."""
    family, name = fit.family, fit.reader.response.name
    if family.ratio_name or family.levels:
        return family.predictor_name
    names = {"identity": name, "logit": f"log odds of {name}"}
    return names.get(family.link, f"{family.link} of mean {name}")


class Effect:
    """The prediction against a term's inputs, with other columns at typical values.

    As a mixture's component moves, the others make up the total. ``inputs`` are some of
    the term's own, with one component at most.
    """

    def __init__(self, fit: Fit, term: int, inputs: list[str]) -> None:
        self.fit, self.term = fit, term
        self.design, self.table = fit.design, fit.data.table
        self.ratio_name = fit.family.ratio_name  # None unless effects are ratios
        self.inputs = inputs
        self._typicals: Table = {}
        self.title = ""  # of its panel
        self.legend: list[str] = []  # what tells its curves apart

    def panels(self) -> list["Effect"]:
        """Return the effects that it is drawn as, a panel for each."""
        return [self]

    def curves(self) -> list[tuple[list[object], "Effect"]]:
        """Return the effects that share its panel, each with its ``legend`` values."""
        return [([], self)]

    def _inputs(self, term: int) -> list[str]:
        return self.design.inputs_of(self.design.own_columns(term))

    @property
    def scale(self) -> str:
        """What the heights measure. Panels that agree in it share their axis."""
        return self.ratio_name or f"predicted {self.fit.reader.response.name}"

    @property
    def label(self) -> str:
        return self.scale

    @property
    def is_ratio(self) -> bool:
        return bool(self.ratio_name)

    def _variables(self, name: str) -> list[Variable]:
        return [v for v in self.design.variables if name in v.columns]

    def gaps(self, name: str) -> Array:
        """Return a mask of the training rows that lack a column's value."""
        return np.asarray(pd.isna(self.table[name]))

    def _known(self, name: str) -> Column:
        return self.table[name][~self.gaps(name)]

    def is_factor(self, name: str) -> bool:
        values = self._known(name)
        if isinstance(values, pd.Categorical) or values.dtype.kind == "b":
            return True
        users = self._variables(name)
        return all(v.levels is not None for v in users) and all(
            len(pd.unique(values)) <= max(30, len(v.levels or ())) for v in users
        )

    def is_discrete(self, name: str) -> bool:
        """Say whether a column is a factor, or a number that is only ever 0 or 1."""
        return self.is_factor(name) or bool(np.isin(self._known(name), (0, 1)).all())

    def _distinct(self, name: str) -> Column:
        return pd.Series(self._known(name)).drop_duplicates().sort_values().values

    def _with_gap(self, name: str, values: Column) -> Column:
        gap = self.table[name][self.gaps(name)][:1]
        if not len(gap):
            return values
        return pd.concat([pd.Series(values), pd.Series(gap)]).values

    def bulk(self, name: str) -> Column:
        """Return a number's values in order, without a long and thin tail.

        That is an outer 200th of the rows which would take up a third of the axis.
        """
        values = np.sort(self._known(name))
        few, third = len(values) // 200, (values[-1] - values[0]) / 3
        start = few * (values[few] - values[0] > third)
        stop = len(values) - few * (values[-1] - values[-1 - few] > third)
        low, high = values[start], values[stop - 1]
        return values[(values >= low) & (values <= high)] if low < high else values

    def sweep(self, name: str, size: int, rows: Array | slice = slice(None)) -> Column:
        """Return every level, or ``size`` values across the range in these rows.

        A gap comes last, if the column has any.
        """
        if self.is_discrete(name):
            values = self._distinct(name)
        else:
            values = np.unique(self.bulk(name))
            if len(own := pd.Series(self.table[name][rows]).dropna().values):
                low, high = np.clip([own.min(), own.max()], values[0], values[-1])
                values = values[(values >= low) & (values <= high)]
            if self._only_seen_values(name):
                places = np.linspace(0, len(values) - 1, size).astype(int)
                values = values[np.unique(places)]
            else:
                values = np.linspace(values[0], values[-1], size)
        return self._with_gap(name, values)

    def few(self, name: str, size: int) -> tuple[Column, Array]:
        """Return the values that get a line each, and the one nearest to each row."""
        values, column = self._distinct(name), self.table[name]
        if self.is_discrete(name) or len(values) <= 4:
            nearest = pd.Index(values).get_indexer(column)
        else:
            known = np.sort(self._known(name))
            places = (np.linspace(0.1, 0.9, size) * len(known)).astype(int)
            if len(inner := np.unique(known[places])) == 1:  # nearly all are one value
                inner = np.unique([known[0], *inner, known[-1]])
            values = inner
            nearest = np.searchsorted(values[:-1] + np.diff(values) / 2, column)
        nearest[self.gaps(name)] = len(values)
        return self._with_gap(name, values), nearest

    def _only_seen_values(self, name: str) -> bool:
        """Say whether values between the data's are no level, no key or no date."""
        values, users = self._known(name), self._variables(name)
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

    def typical(self, name: str, size: int) -> Column:
        """Return a column's mean or mode, ``size`` times."""
        if name not in self._typicals:
            values = self._known(name)
            if self._is_held_at_mode(name):
                codes = pd.factorize(values)[0]
                self._typicals[name] = values[codes == np.bincount(codes).argmax()][:1]
            else:
                weights = self.fit.data.weights[~self.gaps(name)]
                self._typicals[name] = np.array([np.average(values, weights=weights)])
        return self._typicals[name][np.zeros(size, int)]

    def _is_held_at_mode(self, name: str) -> bool:
        return self.is_factor(name) or self._only_seen_values(name)

    def held(self, *, interacting: bool = False) -> dict[str, Label]:
        """Return the other columns that are held at their mode, and not a mean.

        Those that interact with the term's own come first: they change its slope.
        """
        own = set(self.inputs)
        groups = sorted(map(self._inputs, self.fit.terms), key=own.isdisjoint)
        groups = [g for g in groups if not (interacting and own.isdisjoint(g))]
        return {
            name: self.typical(name, 1)[0]
            for name in dict.fromkeys(name for group in groups for name in group)
            if name not in own and self._is_held_at_mode(name)
        }

    def _rows(self, settings: Table, columns: Array) -> Array:
        size = max(map(len, settings.values()), default=1)
        inputs = self.design.inputs_of(columns)
        table = {name: self.typical(name, size) for name in inputs} | settings
        if mixture := self.fit.reader.mixture:
            blend, lows = mixture.centroid(self.table), mixture.lows(self.table)
            shares = mixture.completed(settings, blend, lows)
            table |= {name: np.resize(share, size) for name, share in shares.items()}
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
        refit, margin = model.estimate(rows)[0], model.margins(rows, 0.05)
        limits = links.mean_limits(fit.family, refit + offset, margin)
        return fit.family.mean(value), *limits


class PartialEffect(Effect):
    """The sum of the terms in these inputs alone, in the linear predictor.

    For one input this is the curve of mgcv's ``plot.gam``. For a product it includes
    the main effects, since a product cannot be read without them.
    """

    is_ratio = False

    @property
    def scale(self) -> str:
        if self.ratio_name:
            return f"log {self.ratio_name}"
        return f"effect on {predictor_name(self.fit)}"

    @property
    def label(self) -> str:
        quantity = f"log {self.ratio_name}" if self.ratio_name else "effect"
        return f"{quantity} of {' and '.join(self.inputs)}"

    def held(self, *, interacting: bool = False) -> dict[str, Label]:
        return {}

    def _has_reference(self, term: int) -> bool:
        """Say whether a term is measured from a level, as its coefficients are.

        Beside a rare level, every interval would show only that level's error.
        """
        columns = self.design.own_columns(term)
        first, *others = self.design.variables_of(columns)
        size = len(self.design.variables[first].levels or ())
        if others or not 0 < size <= FEW_LEVELS:
            return False
        rows = self.design.rows(self.table, len(self.fit.data), columns)
        return bool(np.mean(~rows.any(axis=1)) > 0.5 / size)

    def evaluate(self, settings: Table) -> tuple[Array, Array, Array]:
        model, term_of = for_predictions(self.fit), self.design.term_of
        inputs = {t: set(self._inputs(t)) for t in self.fit.terms}
        terms = [t for t, own in inputs.items() if own and own <= set(self.inputs)]
        is_own = np.isin(term_of[model.columns], terms)
        columns = model.columns[is_own]
        centered = [t for t in terms if not self._has_reference(t)]
        origin = column_means(self.fit, columns) * np.isin(term_of[columns], centered)
        own = self._rows(settings, columns) - origin
        rows = np.zeros((len(own), len(is_own)))
        rows[:, is_own] = own
        refit, margin = model.estimate(rows)[0], model.margins(rows, 0.05)
        return own @ self.fit.estimate.coef[columns], refit - margin, refit + margin


def effects_of(fit: Fit, term: int, kind: type[Effect] | None = None) -> list[Effect]:
    """Return a term's effect or, if it blends components, one for each of them."""
    kind = kind or (PartialEffect if term in fit.design.components else Effect)
    inputs = fit.design.inputs_of(fit.design.own_columns(term))
    shares = [name for name in inputs if name in fit.reader.components]
    others = [name for name in inputs if name not in shares]
    sets = [[share, *others] for share in shares] or [others]
    return [kind(fit, term, names) for names in sets if names]
