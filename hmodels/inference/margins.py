"""Marginal effects and means: averages of predictions over rows that are changed."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    ArgumentError,
    DataError,
    FormulaError,
    check_choice,
    check_level,
    listing,
)
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.variables import Variable
from hmodels.inference import sampling
from hmodels.inference.averages import Averager
from hmodels.inference.extrapolation import check_rule, has_ranges, ranges
from hmodels.inference.margin_tables import Estimates
from hmodels.inference.population import (
    Population,
    find_input,
    grouping,
    inputs,
    needed,
    not_rowwise,
    population,
)
from hmodels.inference.training_rows import Given

Names = str | Iterable[str] | None
Settings = Mapping[str, object] | None

_FEW_VALUES = 10  # a quantity with no more has a marginal mean at each
_MOST_GROUPS = 1000


@dataclass(frozen=True)
class Question:
    variables: Names = None
    at: Settings = None
    by: Names = None
    which: str | None = None  # the mean, unless the model has none
    alpha: float = 0.05
    extrapolate: str | None = None
    given: Given = field(default_factory=Given)


class _Study:
    """A question, checked, with the rows and the model that answer it."""

    def __init__(self, fit: Fit, question: Question) -> None:
        self.fit, self.alpha = fit, check_level(question.alpha)
        self.at = settings(fit, question.at)
        asked = [find_input(fit, n, "variables") for n in _listed(question.variables)]
        self.variables = list(dict.fromkeys(asked))
        self.rows = population(fit, question.given, _present(fit, question))
        self.by = _listed(question.by)
        self.groups, shares = _groups(self.rows, question.given, self.by)
        self.averager = Averager(
            fit,
            sampling.of_bands(fit),
            check_rule(fit, question.extrapolate),
            _is_linear(fit, question.which),
            shares,
        )
        self.notes = list(self.rows.notes)

    def scenarios(self) -> Iterator[tuple[tuple[object, ...], Population]]:
        """The rows at each combination of the values in ``at``."""
        for values in itertools.product(*self.at.values()):
            rows = self.rows
            for name, value in zip(self.at, values):
                rows = rows.set(name, value)
            yield values, rows

    def estimates(
        self, found: dict[tuple[object, ...], Array], names: list[str]
    ) -> Estimates:
        keys = [(*key, *group) for key in found for group in self.groups]
        index = pd.MultiIndex.from_tuples(keys, names=[*names, *self.by])
        averages = np.vstack([np.zeros((0, self.averager.width)), *found.values()])
        model, linear = self.averager.model, self.averager.linear
        notes = [*dict.fromkeys(self.notes), *_whose(self.fit)]
        return Estimates(model, linear, index, averages, self.alpha, notes)

    def constant(self, value: float) -> Array:
        averages = np.zeros((len(self.groups), self.averager.width))
        averages[:, :2] = value
        return averages


def marginal_effects(fit: Fit, question: Question) -> Estimates:
    study = _Study(fit, question)
    variables = inputs(fit) if question.variables is None else study.variables
    found: dict[tuple[object, ...], Array] = {}
    for name in variables:
        effects = [(v, _effects(study, rows, name)) for v, rows in study.scenarios()]
        for label in effects[0][1]:
            found |= {(label, *values): own[label] for values, own in effects}
    if dropped := [name for name in variables if name not in needed(fit)]:
        study.notes.append(
            f"Not selected, so the effect is 0 and has no interval: "
            f"{listing(dropped)}. That does not show there is none; keep= estimates it."
        )
    if fit.family.support == "survival":
        study.notes.append("Effects are on the log hazard.")
    return study.estimates(found, ["variable", *study.at])


def _effects(study: _Study, rows: Population, name: str) -> dict[str, Array]:
    """A variable's slope, or the change from its reference to each other level."""
    levels = study.rows.levels(name) if name in rows.table else None
    is_used = name in needed(study.fit)
    if levels is None and not (is_used and _is_indicator(study.rows, name)):
        return {name: _slope(study, rows, name) if is_used else study.constant(0.0)}

    def mean_at(level: object) -> Array:
        if not is_used:
            return study.constant(0.0)
        return study.averager.means(rows.set(name, level))

    if levels is None:
        study.notes.append(f"The effect of {name} is the change from 0 to 1.")
        return {name: _difference(mean_at(1), mean_at(0))}
    reference = study.rows.reference(name, levels)
    base = mean_at(reference)
    if is_used:
        study.notes.append(f"Levels of {name} are set against {reference}.")
    return {
        f"{name}[T.{level}]": _difference(mean_at(level), base)
        for level in levels
        if level != reference
    }


def _difference(one: Array, other: Array) -> Array:
    return np.where(np.abs(one - other) <= 1e-14 * np.abs(one), 0.0, one - other)


def _is_indicator(rows: Population, name: str) -> bool:
    values = rows.table[name]
    if values.dtype.kind not in "if" or not np.isin(values, (0, 1)).all():
        return False
    return known_range(rows.fit, name, values) == (0, 1)


def known_range(fit: Fit, name: str, values: Array) -> tuple[float, float]:
    """That of the training rows where it is recorded, and else that of ``values``."""
    own = float(values.min()), float(values.max())
    return tuple(ranges(fit).get(name, own)) if has_ranges(fit) else own  # type: ignore[return-value]


def _slope(study: _Study, rows: Population, name: str) -> Array:
    fit, values = study.fit, study.rows.table[name]
    design, instead = fit.design, "Use marginal_means() at values of it."
    chosen = design.variables_of(design.columns_of(fit.terms))
    held = [design.variables[i] for i in chosen if name in design.variables[i].columns]
    try:
        if values.dtype.kind not in "if":
            raise DataError(f"It is not a number. {instead}")
        if tangled := [variable for variable in held if not variable.rowwise]:
            raise DataError(not_rowwise(tangled[0]))
        low, high = known_range(fit, name, values)
        spread = (high - low) / 4 or abs(high) or 1.0
        steps = [v.name for v in held if _is_step(v, study.rows, name, spread)]
        if steps and len(steps) == len(held):
            raise DataError(f"It acts only in steps, by {listing(steps)}. {instead}")
        slopes = study.averager.slopes(rows, name, spread)
    except (DataError, FormulaError) as error:
        study.averager.means(rows)  # rows that cannot be predicted at all are an error
        study.notes.append(f"{name} has no slope. {error}")
        return study.constant(np.nan)
    if steps:
        study.notes.append(
            f"The slope of {name} leaves out the jumps of {listing(steps)}. {instead}"
        )
    return slopes


def _is_step(variable: Variable, rows: Population, name: str, spread: float) -> bool:
    if variable.levels is not None:
        return True
    if len(variable.columns) > 1:  # the other column may be zero in these rows
        return False
    x = np.asarray(rows.table[name], dtype=float)
    near, far = (
        variable.values({name: x + step * spread}) for step in (1.37e-6, 2.74e-6)
    )
    return bool((near == far).all() and np.ptp(near, axis=0).any())


def marginal_means(fit: Fit, question: Question) -> tuple[Estimates, int]:
    """The means, and how many leading levels of their index ``pairs`` compares."""
    if fit.family.support == "survival":
        raise ArgumentError(
            "Cox's model has no mean. Use marginal_effects() for changes in the log "
            "hazard, or predict_survival()."
        )
    study = _Study(fit, question)
    if not study.variables:
        raise ArgumentError("marginal_means needs a variable, such as a factor's name.")
    own = {n: study.at.get(n) or _usual_values(study, n) for n in study.variables}
    study.at = own | study.at
    found = {v: study.averager.means(rows) for v, rows in study.scenarios()}
    if dropped := [name for name in own if name not in needed(fit)]:
        study.notes.append(
            f"Not selected, so the means do not vary with it: {listing(dropped)}."
        )
    return study.estimates(found, list(study.at)), len(own)


def _usual_values(study: _Study, name: str) -> list[object]:
    rows = study.rows
    if name not in rows.table:
        raise DataError(f"data has no column {name!r}. Give its values in at=.")
    if (levels := rows.levels(name)) is not None:
        return levels
    if len(pd.unique(values := rows.table[name])) <= _FEW_VALUES:
        return rows.distinct(name)
    if values.dtype.kind not in "if":
        raise ArgumentError(f"{name} has many values. Choose some with at=.")
    study.notes.append(f"{name} is set to its quartiles; at= chooses other values.")
    order = np.argsort(values)
    below = np.cumsum(rows.weights[order]) / rows.weights.sum()
    places = np.searchsorted(below, np.array([0.25, 0.5, 0.75]) - 1e-12)
    return list(np.unique(values[order[places]]).tolist())


def _listed(names: Names) -> list[str]:
    if isinstance(names, Mapping):
        raise ArgumentError(
            "Name the variables in a list, and give their values in at=."
        )
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    return [] if names is None else list(names) if is_several else [names]  # type: ignore[list-item]


def _present(fit: Fit, question: Question) -> list[str]:
    """The columns of the formula that the question is about, if the table has them."""
    if question.given.data is None:
        return []
    asked = [find_input(fit, n, "variables") for n in _listed(question.variables)]
    return [name for name in asked or inputs(fit) if name in question.given.header]


def settings(fit: Fit, at: Settings) -> dict[str, list[object]]:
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
    rows: Population, given: Given, by: list[str]
) -> tuple[list[tuple[object, ...]], sparse.csc_array]:
    """The groups' labels, and each row's share in its group."""
    codes, size = np.zeros(len(rows), int), len(rows)
    labels: list[tuple[object, ...]] = [()]
    if by:
        frame = pd.DataFrame(dict(enumerate(grouping(rows, given, n) for n in by)))
        codes = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
        first = np.unique(codes, return_index=True)[1]
        labels = list(frame.iloc[first].itertuples(index=False, name=None))
    if len(labels) > _MOST_GROUPS:
        raise ArgumentError(
            f"by makes {len(labels):,} groups. For a quantity, choose values with at=."
        )
    shares = rows.weights / np.bincount(codes, rows.weights)[codes]
    return labels, sparse.csc_array((shares, (codes, np.arange(size))))


def _is_linear(fit: Fit, which: str | None) -> bool:
    check_choice("which", which, ("mean", "linear", None))
    if fit.family.support != "survival":
        return which == "linear" or fit.family.link == "identity"
    if which == "mean":
        raise ArgumentError("Cox's model has no mean. Use which='linear'.")
    return True


def _whose(fit: Fit) -> list[str]:
    kind = sampling.robust_kind(fit)[0]
    robust = "" if kind == "nonrobust" else f" The covariance is robust ({kind})."
    whose = (
        "Intervals are the Bayesian bands of the smooth fit, whose estimate is refit."
        if fit.is_smooth
        else "Tests and intervals belong to refit, the unpenalised fit."
    )
    return [f"{whose} They treat the selected terms as given.{robust}"]
