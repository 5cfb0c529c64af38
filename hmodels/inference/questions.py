"""A question about marginal effects or means: its rows, groups and settings."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    ArgumentError,
    check_choice,
    check_level,
)
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference import sampling
from hmodels.inference.averages import Averager
from hmodels.inference.extrapolation import check_rule
from hmodels.inference.margin_tables import Estimates
from hmodels.inference.population import (
    Population,
    find_input,
    grouping,
    inputs,
    population,
)
from hmodels.inference.smearing import transform
from hmodels.inference.training_rows import Given

Names = str | Iterable[str] | None
Settings = Mapping[str, object] | None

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
    bayesian: bool | None = None


class Study:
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
            sampling.of_predictions(fit, question.bayesian),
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
        by = [f"{name} (observed)" if name in names else name for name in self.by]
        index = pd.MultiIndex.from_tuples(keys, names=[*names, *by])
        averages = np.vstack([np.zeros((0, self.averager.width)), *found.values()])
        model, linear = self.averager.model, self.averager.linear
        notes = [*dict.fromkeys(self.notes), *_whose(self.fit, model.bands)]
        return Estimates(model, linear, index, averages, self.alpha, notes)

    def constant(self, value: float) -> Array:
        averages = np.zeros((len(self.groups), self.averager.width))
        averages[:, :2] = value
        return averages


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


def _whose(fit: Fit, bands: str) -> list[str]:
    """The scale of the numbers, and the fit that their intervals belong to."""
    kind, response = sampling.robust_kind(fit)[0], fit.reader.response
    robust = "" if kind == "nonrobust" else f" The covariance is robust ({kind})."
    whose = bands or "Tests and intervals belong to refit, the unpenalised fit."
    is_transformed = transform(fit) != "" and fit.family.support == "real"
    return [
        *[f"The scale is that of {response.name}."] * is_transformed,
        f"{whose} The selected terms are taken as given.{robust}",
    ]
