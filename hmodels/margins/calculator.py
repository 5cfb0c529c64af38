"""A question about marginal effects or means: its rows, groups and settings."""

import itertools
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    ArgumentError,
    check_choice,
    check_level,
    listing,
)
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.variables import GAP_LEVEL
from hmodels.inference.covariance import WHOSE, for_predictions
from hmodels.inference.training_rows import Given
from hmodels.margins.averages import Averager, Slope
from hmodels.margins.class_averages import ClassAverager
from hmodels.margins.equal_weights import equal_weight_grid
from hmodels.margins.nesting import Nest, nests
from hmodels.margins.reference_grid import (
    ReferenceGrid,
    find_input,
    grouping,
    inputs,
    needed,
    reference_grid,
    users,
)
from hmodels.margins.tables import Estimates
from hmodels.prediction.extrapolation import check_rule
from hmodels.prediction.smearing import transform

Names = str | Iterable[str] | None
Settings = Mapping[str, object] | None
Values = dict[str, list[object]]
Found = dict[tuple[object, ...], Array]

_MOST_GROUPS = 1000
_EQUAL = (
    "The levels of other factors are weighted equally, on the scale of the link, and "
    "other quantities are at their means."
)


@dataclass(frozen=True)
class MarginsSpec:
    variables: Names = None
    at: Settings = None
    by: Names = None
    which: str | None = None  # the mean, unless the model has none
    alpha: float = 0.05
    extrapolate: str | None = None
    given: Given = field(default_factory=Given)
    bayesian: bool | None = None
    average: str = "rows"


class MarginsCalculator:
    """A question, checked, with the rows and the model that answer it."""

    def __init__(self, fit: Fit, spec: MarginsSpec, *, of_means: bool = False) -> None:
        self.fit, self.alpha = fit, check_level(spec.alpha)
        self.at = settings(fit, spec.at)
        asked = [find_input(fit, n, "variables") for n in _listed(spec.variables)]
        self.variables = list(dict.fromkeys(asked))
        _check_shares(fit, self.variables, self.at)
        if mixture := fit.reader.mixture:
            self.at |= {k: [v] for k, v in mixture.scaled_blend(self.at, "at").items()}
        self.rows = reference_grid(fit, spec.given, _present(fit, spec))
        self.by = _listed(spec.by)
        check_choice("average", spec.average, ("rows", "equal"))
        self.is_equal = spec.average == "equal"
        self.nests = nests(self.rows, self.variables * of_means, self.is_equal)
        self._over = self.rows
        if self.is_equal:
            fixed = [*self.at, *self.variables * of_means]
            self._over = equal_weight_grid(self.rows, self.nests, self.by, fixed)
        self.groups, shares = _groups(self._over, spec.given, self.by)
        self.averager = (ClassAverager if fit.family.levels else Averager)(
            fit,
            for_predictions(fit, spec.bayesian),
            check_rule(fit, spec.extrapolate),
            _is_linear(fit, spec.which),
            shares,
            self.is_equal,
        )
        self.notes = [_EQUAL] if self.is_equal else list(self.rows.notes)

    def averages(self, at: Values, slope: Slope | None = None) -> Found:
        """By group, the mean or the slope at each combination of the values in ``at``.

        Where a nested factor is set, the average is also over the cells that agree.
        """
        own = [nest for nest in self.nests if nest.outer.keys() & at.keys()]
        free = [name for name in at if not any(name in nest.outer for nest in own)]
        rests = list(itertools.product(*(at[name] for name in free)))
        cells = itertools.product(*(nest.cells.to_dict("records") for nest in own))
        settings = [
            dict(ChainMap(dict(zip(free, rest)), *cell))
            for cell, rest in itertools.product(cells, rests)
        ]
        if slope and slope[0] not in at:
            found = self._slopes(settings, slope)
        else:
            found = self.averager.averages(self._over, settings, slope)
        if not own:
            return dict(zip(rests, found))
        self.notes += [nest.note for nest in own]
        tied = {name: values for name, values in at.items() if name not in free}
        by_cell = found.reshape(-1, len(rests), *found.shape[1:])
        mixed = dict(self._mixed(own, tied, by_cell))
        place = {rest: i for i, rest in enumerate(rests)}
        points = (dict(zip(at, values)) for values in itertools.product(*at.values()))
        return {
            tuple(p.values()): mixed[tuple(map(p.get, tied))][
                place[tuple(map(p.get, free))]
            ]
            for p in points
        }

    def _slopes(self, settings: list[dict[str, object]], slope: Slope) -> Array:
        """Average a slope over the rows that have the value; NaN in a group of none."""
        has = ~pd.isna(self._over.table[slope[0]])
        if has.all():
            return self.averager.averages(self._over, settings, slope)
        self.notes.append(f"The slope of {slope[0]} is that of the rows that have it.")
        shares = self.averager.shares[:, np.flatnonzero(has)]
        totals = np.ravel(shares.sum(axis=1))
        scale = sparse.diags(1 / np.where(totals, totals, 1.0))
        averager = replace(self.averager, shares=sparse.csc_array(scale @ shares))
        found = averager.averages(self._over.take(has), settings, slope)
        found[:, totals == 0, :, :2] = np.nan
        return found

    def _mixed(
        self, own: list[Nest], at: Values, by_cell: Array
    ) -> Iterator[tuple[tuple[object, ...], Array]]:
        """Weighted means over the cells that agree with a setting and with a group."""
        for name, asked in at.items():  # a value that is no level is an error
            for variable in users(self.fit, name):
                if variable.columns == [name]:
                    variable.values({name: self.rows.read(name, asked)})
        observed = dict(zip(self.by, map(list, zip(*self.groups))))
        for values in itertools.product(*at.values()):
            setting = observed | {name: [v] for name, v in zip(at, values)}
            weights = np.ones((len(self.groups), 1))
            for nest in own:
                agree = nest.holding(setting) * nest.rows.weights
                weights = (weights[:, :, None] * agree[:, None]).reshape(
                    len(weights), -1
                )
            mixed = np.full(by_cell.shape[1:], np.nan)
            for group in np.flatnonzero(weights.any(axis=1)):
                used = np.flatnonzero(row := weights[group])
                mixed[:, group] = np.average(by_cell[used, :, group], 0, row[used])
            yield values, mixed

    def changes(self, name: str, first: object, others: list[object]) -> list[Found]:
        """The change in the mean from one value of a variable to each other."""
        at = {n: values for n, values in self.at.items() if n != name}
        means = self.averages(at | {name: [first, *others]})
        rests = {
            key: tuple(v for n, v in zip(self.at, key) if n != name)
            for key in itertools.product(*self.at.values())
        }
        return [
            {
                k: _difference(means[*r, value], means[*r, first])
                for k, r in rests.items()
            }
            for value in others
        ]

    def matters(self, name: str) -> bool:
        """Whether a variable, or a factor nested in it, is in the selected terms."""
        inner = (n for nest in self.nests for n, o in nest.outer.items() if name in o)
        return not {name, *inner}.isdisjoint(needed(self.fit))

    def estimates(self, found: Found, names: list[str]) -> Estimates:
        outputs, width = self.averager.outputs, self.averager.width
        keys = [(*k, *g, *o) for k in found for g in self.groups for o in outputs]
        by = [f"{name} (observed)" if name in names else name for name in self.by]
        last = ["class" + " (response)" * ("class" in names + by)] * len(outputs[0])
        index = pd.MultiIndex.from_tuples(keys, names=[*names, *by, *last])
        averages = np.reshape(list(found.values()), (-1, width))
        model, linear = self.averager.model, self.averager.linear
        notes = [
            *self.averager.notes,
            *dict.fromkeys(self.notes),
            *_whose(self.fit, model.kind),
        ]
        return Estimates(model, linear, index, averages, self.alpha, notes)

    def constant(self, value: float) -> Found:
        averages = np.zeros(self.averager.shape)
        averages[..., :2] = value
        return dict.fromkeys(itertools.product(*self.at.values()), averages)


def _check_shares(fit: Fit, variables: list[str], at: Values) -> None:
    """Refuse to move one component of a mixture while the others stay."""
    components = fit.reader.components
    if moved := [name for name in variables if name in components]:
        raise ArgumentError(no_effect_alone(moved))
    sizes = [len(at.get(name, ())) for name in components]
    if any(sizes) and set(sizes) != {1}:
        raise ArgumentError(
            f"{listing(components)} are a mixture, so at= must give one whole blend: a "
            "share for each of them. To compare blends, use predict()."
        )


def no_effect_alone(components: list[str]) -> str:
    return (
        f"A share of a mixture cannot change alone, so {listing(components)} has no "
        "marginal effect or mean. plot_effects() and experiment.plot_trace() move the "
        "other shares too, and predict() compares blends."
    )


def _difference(one: Array, other: Array) -> Array:
    return np.where(np.abs(one - other) <= 1e-14 * np.abs(one), 0.0, one - other)


def _listed(names: Names) -> list[str]:
    if isinstance(names, Mapping):
        raise ArgumentError(
            "Name the variables in a list, and give their values in at=."
        )
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    return [] if names is None else list(names) if is_several else [names]  # type: ignore[list-item]


def _present(fit: Fit, spec: MarginsSpec) -> list[str]:
    """The columns of the formula that the question is about, if the table has them."""
    if spec.given.data is None:
        return []
    asked = [find_input(fit, n, "variables") for n in _listed(spec.variables)]
    return [name for name in asked or inputs(fit) if name in spec.given.header]


def settings(fit: Fit, at: Settings) -> Values:
    if at is not None and not isinstance(at, Mapping):
        raise ArgumentError(f"at must be a dict such as {{'b': [0, 1]}}, not {at!r}.")
    found = {}
    for name, values in (at or {}).items():
        is_several = isinstance(values, Iterable) and not isinstance(values, str)
        listed = list(values) if is_several else [values]  # type: ignore[call-overload]
        if not listed or not all(map(pd.api.types.is_scalar, listed)):
            raise ArgumentError(f"at needs a value, or a list of values, for {name!r}.")
        found[find_input(fit, name, "at")] = list(dict.fromkeys(listed))
    return found


def _groups(
    rows: ReferenceGrid, given: Given, by: list[str]
) -> tuple[list[tuple[object, ...]], sparse.csc_array]:
    """The groups' labels, and each row's share in its group."""
    codes, size = np.zeros(len(rows), int), len(rows)
    labels: list[tuple[object, ...]] = [()]
    if by:
        frame = pd.DataFrame(dict(enumerate(grouping(rows, given, n) for n in by)))
        for _, column in frame.items():  # in sorted order, with gaps last
            own, values = pd.factorize(column, sort=True)
            cells = codes * (len(values) + 1) + own % (len(values) + 1)
            codes = np.unique(cells, return_inverse=True)[1]
        first = np.unique(codes, return_index=True)[1]
        firsts = frame.iloc[first].itertuples(index=False, name=None)
        labels = [tuple(GAP_LEVEL if pd.isna(v) else v for v in row) for row in firsts]
    if len(labels) > _MOST_GROUPS:
        raise ArgumentError(
            f"by makes {len(labels):,} groups. For a quantity, choose values with at=."
        )
    shares = rows.weights / np.bincount(codes, rows.weights)[codes]
    return labels, sparse.csc_array((shares, (codes, np.arange(size))))


def _is_linear(fit: Fit, which: str | None) -> bool:
    check_choice("which", which, ("mean", "linear", None))
    if which == "mean":
        fit.family.require("mean")
    has_link = fit.family.supports("mean") and fit.family.link != "identity"
    return which == "linear" or not has_link


_TYPICAL = "These are for a group whose random effects are zero, not means over groups."


def _whose(fit: Fit, refit_kind: str) -> list[str]:
    """The scale of the numbers, and the fit that their intervals belong to."""
    kind, response = fit.cov_type, fit.reader.response
    robust = "" if kind == "nonrobust" else f" The covariance is robust ({kind})."
    is_transformed = transform(fit) != "" and fit.family.support == "real"
    return [
        *[f"The scale is that of {response.name}."] * is_transformed,
        *[_TYPICAL] * bool(fit.design.random and not fit.family.linear),
        f"Tests and intervals belong to {WHOSE[refit_kind]}. The selected terms are "
        f"taken as given.{robust}",
    ]
