"""Read a fit's rows as an experiment: its factors, blocks, repeats and centre runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, DataError, listing, nearest
from hmodels._types import Array
from hmodels.experiment.unnamed_mixture import unnamed_mixture
from hmodels.fitted.record import Fit
from hmodels.formula.mixture import suggested_call
from hmodels.model.center_runs import center_runs
from hmodels.model.small_experiment import has_few_levels, level_numbers
from hmodels.table.cells import Column, Table, plain_label

_LOW_OF = {"high": "low", "hi": "lo", "h": "l", "large": "small", "+": "-"}

Scales = Mapping[str, tuple[float, float]]  # a centre and a half-range, by factor


@dataclass(frozen=True, eq=False)
class Factor:
    """A column of the data. One that is not numeric has no values between levels."""

    name: str
    values: Column
    codes: Array  # each run's level, numbered from 0
    levels: Column
    is_numeric: bool
    center: float = np.nan
    half_range: float = np.nan
    total: float = 0.0  # of the mixture, if this is a component of one

    @property
    def labels(self) -> list[object]:
        return [plain_label(level) for level in self.levels]

    @property
    def low(self) -> float:
        return float(self.values.min())

    @property
    def high(self) -> float:
        return float(self.values.max())

    def setting(self, value: object, argument: str) -> float:
        """Check a user's setting; return the number itself, or a level's position."""
        if self.is_numeric:
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise ArgumentError(
                    f"{argument} has {value!r} for {self.name}. Give a finite number."
                )
            return float(value)
        if np.ndim(value) or plain_label(value) not in self.labels:  # type: ignore[arg-type]
            raise ArgumentError(
                f"{argument} has {value!r} for {self.name}, which was run at "
                f"{listing(map(repr, self.labels))}. Give one of these."
            )
        return self.labels.index(plain_label(value))

    def coded(self, values: Array) -> Array:
        return (values - self.center) / self.half_range

    def column(self, settings: Array) -> Column:
        """The data's own values for these settings."""
        return settings if self.is_numeric else self.levels[settings.astype(int)]

    @property
    def usual(self) -> float:
        """The default setting: the centre, or the first level."""
        return self.center if self.is_numeric else 0.0


@dataclass(frozen=True)
class Runs:
    """A fit's rows, read as the runs of an experiment."""

    fit: Fit
    factors: list[Factor]
    blocks: list[Factor]
    block_terms: list[int]

    @classmethod
    def of(cls, fit: Fit) -> "Runs":
        fit.family.require("experiment")
        design = fit.design
        if gaps := [v.name for v in design.variables if v.has_gaps]:
            raise DataError(
                f"An experiment needs every run's settings, but {listing(gaps)} has "
                "gaps. Fill them in, or fit with missing='drop'."
            )
        inputs = [
            design.inputs_of(design.own_columns(term))
            for term in range(len(design.graph.names))
        ]
        blocking = _blocking_columns(fit, inputs)
        columns = [_factor(fit, name) for name in design.inputs_of(slice(None))]
        if mixture := fit.reader.mixture:
            shares = mixture.centroid(fit.data.table)
            columns = [
                replace(f, center=shares[f.name], total=mixture.total)
                if f.name in shares
                else f
                for f in columns
            ]
        return cls(
            fit,
            [column for column in columns if column.name not in blocking],
            [column for column in columns if column.name in blocking],
            [t for t in fit.estimate.kept if blocking.issuperset(inputs[t])],
        )

    def recoded(self, scales: Scales) -> "Runs":
        if not isinstance(scales, Mapping):
            raise ArgumentError(
                f'recode takes a dict such as {{"time": (85, 5)}}, not {scales!r}.'
            )
        changed = {n: _rescaled(self.find(n, "recode"), s) for n, s in scales.items()}
        return replace(self, factors=[changed.get(f.name, f) for f in self.factors])

    def find(self, name: object, argument: str) -> Factor:
        for factor in self.factors:
            if factor.name == name:
                return factor
        is_block = any(block.name == name for block in self.blocks)
        what = "kept, and so is a block" if is_block else "not a factor of the formula"
        raise ArgumentError(
            f"{argument} names {name!r}, which is {what}. "
            + nearest(str(name), [factor.name for factor in self.factors])
        )

    def held(self, at: Mapping[str, object] | pd.Series | None) -> dict[str, float]:
        """Check the argument ``at``, and return its settings by factor."""
        if at is not None and not isinstance(at, Mapping | pd.Series):
            raise ArgumentError(f"at must be a dict of settings by factor, not {at!r}.")
        pairs = () if at is None else at.items()
        held = {str(k): self.find(k, "at").setting(v, "at") for k, v in pairs}
        if mixture := self.fit.reader.mixture:
            mixture.check(self.blend(held), "at")
            held |= mixture.scaled_blend(held, "at")
        return held

    def table(self, settings: Mapping[str, Array | float], size: int) -> Table:
        """Return ``size`` rows with these settings, and defaults for the rest."""
        settings = {**settings, **self.blend(settings)}
        return {
            f.name: f.column(np.full(size, settings.get(f.name, f.usual), float))
            for f in self.factors
        }

    @cached_property
    def cells(self) -> Array:
        """A number for each run, which its repeats within a block share."""
        return combinations([*self.factors, *self.blocks], len(self.fit.data))

    @cached_property
    def is_center(self) -> Array:
        """The centre runs that were added to a two-level design, if it is one."""
        numeric = [np.asarray(f.values) for f in self.factors if f.is_numeric]
        return center_runs(numeric, self.fit.data)

    def has_two_levels(self, factor: Factor) -> bool:
        return len(np.unique(factor.codes[~self.is_center])) == 2

    @property
    def is_two_level(self) -> bool:
        varied = [factor for factor in self.factors if len(factor.levels) > 1]
        return bool(varied) and all(map(self.has_two_levels, varied))

    @cached_property
    def measured(self) -> list[str]:
        """The covariates: numeric factors with too many values to be design levels."""
        numeric = (factor for factor in self.factors if factor.is_numeric)
        size = self.fit.data.nobs
        return [f.name for f in numeric if not has_few_levels(f.values, size)]

    @property
    def components(self) -> list[Factor]:
        """The factors that the formula names in ``mixture()``."""
        return [factor for factor in self.factors if factor.total]

    @cached_property
    def mixture(self) -> list[str]:
        """The factors that are shares of a fixed total, named as such or not."""
        return self.fit.reader.components or unnamed_mixture(self.fit)

    def blend(self, settings: Mapping[str, Array | float]) -> dict[str, Array]:
        """Return every share. Those not set make up the total, as in the centroid."""
        if (mixture := self.fit.reader.mixture) is None:
            return {}
        centers = {factor.name: factor.center for factor in self.components}
        return mixture.completed(settings, centers, mixture.lows(self.fit.data.table))

    def refuse_mixture(self, what: str) -> None:
        """Refuse an analysis that needs each factor to be free of the others."""
        self.refuse_unnamed_mixture(what)
        if self.mixture:
            raise DataError(
                f"{listing(self.mixture)} are a mixture, so none can change alone, "
                f"and {what} would mislead. Use the experiment's plot_trace(), "
                "plot_contour() or optimum()."
            )

    def refuse_unnamed_mixture(self, what: str) -> None:
        """Refuse an analysis that keeps a total only if the formula declares it."""
        if self.mixture and not self.components:
            raise DataError(
                f"{listing(self.mixture)} sum to a constant, as in a mixture, so none "
                f"can change alone, and {what} would mislead. Fit "
                f"{suggested_call(self.mixture)}**2 in place of their terms."
            )


def combinations(factors: list[Factor], size: int) -> Array:
    """A number for each run, shared by those with these factors at the same levels."""
    codes = np.column_stack([np.zeros(size, int), *(f.codes for f in factors)])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def coding(runs: Runs) -> pd.DataFrame:
    """Tabulate each factor's centre, half-range and values at coded -1 and +1."""
    rows = {}
    for f in runs.factors:
        ends: list[object] = f.labels if len(f.levels) == 2 else [None, None]
        if f.total:
            ends = [f.low, f.high]
        elif f.is_numeric:
            ends = [f.center - f.half_range, f.center + f.half_range]
        rows[f.name] = f.center, f.half_range, *ends
    names = ["center", "half_range", "low", "high"]
    return pd.DataFrame(list(rows.values()), list(rows), names)


def _blocking_columns(fit: Fit, inputs: list[list[str]]) -> set[str]:
    """The columns that only kept terms hold."""
    kept, monomials = fit.estimate.kept, fit.design.graph.monomials
    held = {name for term in kept for name in inputs[term]}
    candidates = {
        n for term, names in enumerate(inputs) if term not in kept for n in names
    }
    blocking = held - candidates - set(fit.reader.components)
    if candidates:
        return blocking
    # With every term kept, only text that enters alone can be told from a factor.
    crossed = {n for t in kept if len(monomials[t]) > 1 for n in inputs[t]}
    text = {name for name in blocking if not _is_numeric(fit, name)} - crossed
    return text if text != held else set()


def _is_numeric(fit: Fit, name: str) -> bool:
    values = fit.data.table[name]
    if isinstance(values, pd.Categorical) or values.dtype.kind not in "if":
        return False
    return all(v.levels is None for v in fit.design.variables if name in v.columns)


def _factor(fit: Fit, name: str) -> Factor:
    values, is_numeric = fit.data.table[name], _is_numeric(fit, name)
    codes = level_numbers(values) if is_numeric else _level_codes(values)
    levels = values[np.unique(codes, return_index=True)[1]]
    if not is_numeric:
        return Factor(name, values, codes, levels, False)
    low, high = float(values.min()), float(values.max())
    return Factor(name, values, codes, levels, True, (low + high) / 2, (high - low) / 2)


def _level_codes(values: Column) -> Array:
    """Number the levels in sorted order, except that "low" comes before "high"."""
    codes, labels = pd.factorize(values, sort=True)
    words = [str(label).strip().lower() for label in labels]
    return 1 - codes if words and words[1:] == [_LOW_OF.get(words[0])] else codes


def _rescaled(factor: Factor, scale: object) -> Factor:
    if not factor.is_numeric:
        raise ArgumentError(
            f"recode names {factor.name!r}, which has levels and no scale. To order "
            "them, make the column a pandas Categorical."
        )
    if factor.total:
        raise ArgumentError(
            f"recode names {factor.name!r}, which is a share of a mixture, and is "
            "coded as a proportion. Recode only the other factors."
        )
    pair = list(scale) if isinstance(scale, tuple | list | np.ndarray) else []
    numbers = [factor.setting(value, "recode") for value in pair]
    if len(numbers) != 2 or numbers[1] <= 0:
        raise ArgumentError(
            f"recode has {scale!r} for {factor.name}. Give a centre and a positive "
            "half-range, such as (85, 5)."
        )
    return replace(factor, center=numbers[0], half_range=numbers[1])
