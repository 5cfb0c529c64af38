"""Averages with their tests and intervals, and the differences between them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, check_choice, check_level, count
from hmodels._types import Array
from hmodels.inference.dropped import holm
from hmodels.model.refit import Refit
from hmodels.prediction import links
from hmodels.solvers.studentized_range import StudentizedRange

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")

_MOST_MEANS = 1000  # whose pairs are compared
_CELLS = 2_000_000


@dataclass(frozen=True)
class Estimates:
    model: Refit
    linear: bool  # is the scale that of the linear predictor?
    index: pd.MultiIndex
    averages: Array  # as inference.averages lays them out
    alpha: float
    remarks: list[str]

    @property
    def _gradients(self) -> Array:
        return self.averages[:, 2:]

    @property
    def notes(self) -> list[str]:
        found, (estimate, refit) = (
            self.model.notes(self._gradients),
            self.averages.T[:2],
        )
        if self.model.exists and (np.isnan(refit) & ~np.isnan(estimate)).any():
            found.append(self.model.why_not_estimable)
        if self.model.has_infinite_part and not self.linear:
            found.append(self.model.why_not_estimable)
        return list(dict.fromkeys([*found, *self.remarks]))

    def frame(self) -> pd.DataFrame:
        return self.finished(self.tests())

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(refit=np.nan) if self.model.kind == "bands" else frame

    def tests(self) -> pd.DataFrame:
        """The table, with the centre of each interval as ``refit``."""
        columns = _tested(self.model, _measured(self.model, self.averages), self.alpha)
        index = self.index
        return pd.DataFrame(
            columns, index if index.nlevels > 1 else index.get_level_values(0)
        )

    def frame_of_means(self) -> pd.DataFrame:
        """Intervals are made on the link's scale, so they stay in the mean's range."""
        frame, family = self.tests(), self.model.family
        if self.linear:
            return self.finished(frame)
        with np.errstate(all="ignore"):
            eta = np.array([family.linked(mean) for mean in frame["refit"]])
            slope = np.abs(links.derivatives(family, eta)[1])
            margin = (frame["upper"] - frame["refit"]).to_numpy() / slope
            frame["lower"], frame["upper"] = links.mean_limits(family, eta, margin)
        return self.finished(frame)

    def on_link(self) -> "Estimates":
        """Return the link of each mean, with its gradient by the chain rule."""
        if self.linear:
            return self
        family = self.model.family
        with np.errstate(all="ignore"):
            means = self.averages[:, :2]
            eta = np.log(means / (1 - means) if family.link == "logit" else means)
            eta[~np.isfinite(eta)] = np.nan
            gradients = self._gradients / links.derivatives(family, eta[:, 1:])[1]
        return replace(self, linear=True, averages=np.hstack([eta, gradients]))


def _measured(model: Refit, averages: Array) -> Array:
    """For each average its estimate, the refit's, the standard error and its df."""
    gradients = averages[:, 2:]
    errors = np.where(gradients.any(axis=1), model.estimate(gradients)[1], np.nan)
    refit = np.where(model.estimable(gradients), averages[:, 1], np.nan)
    return np.column_stack([averages[:, 0], refit, errors, model.df(gradients)])


def _tested(
    model: Refit, measured: Array, alpha: float, quantile: Array | None = None
) -> dict[str, Array]:
    estimate, refit, errors, df = measured.T
    tests = model.tests_of(refit, errors, df, alpha, quantile)
    del tests["statistic"]
    return {"estimate": estimate} | tests | ({"df": df} if model.has_own_df else {})


def pairs(
    means: Estimates, compared: int, adjust: str, alpha: float | None, sign: str = "-"
) -> tuple[pd.DataFrame, list[str]]:
    """Differences over the first ``compared`` levels of the index, within the rest."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    alpha = means.alpha if alpha is None else check_level(alpha)
    families: dict[tuple[object, ...], list[int]] = {}
    for row, key in enumerate(means.index):
        families.setdefault(key[compared:], []).append(row)
    if not 2 <= (most := max(map(len, families.values()), default=0)) <= _MOST_MEANS:
        raise ArgumentError(
            f"pairs() compares from 2 to {_MOST_MEANS} means, not {most}. Choose the "
            "values with at=."
        )
    labels = [" ".join(map(_written, key[:compared])) for key in means.index]
    keys, tables, model = [], [], means.model
    sizes = sorted({len(rows) for rows in families.values()} - {1})
    adjustments = {size: _adjustment(model, size, adjust, alpha) for size in sizes}
    for rest, rows in families.items():
        if len(rows) > 1:
            each = itertools.combinations(rows, 2)
            keys += [(f"{labels[i]} {sign} {labels[j]}", *rest) for i, j in each]
            differences = _differences(model, means.averages[rows])
            tables.append(adjustments[len(rows)](differences))
    index = pd.MultiIndex.from_tuples(
        keys, names=["contrast", *means.index.names[compared:]]
    )
    frame = pd.DataFrame(
        {name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
        index if index.nlevels > 1 else index.get_level_values(0),
    )
    # Any difference lacks an estimate only if one from its family's first mean does.
    first = {row: rows[0] for rows in families.values() for row in rows}
    spanning = means.averages - means.averages[[first[i] for i in sorted(first)]]
    notes = replace(means, averages=spanning).notes
    return means.finished(frame), [_adjustment_note(sizes, adjust), *notes]


def _written(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _differences(model: Refit, averages: Array) -> Array:
    """``_measured`` for each pair, mostly from the covariance of the means."""
    first, second = np.triu_indices(len(averages), 1)
    own, covariance = _measured(model, averages), model.covariance(averages[:, 2:])
    apart = own[first, 2] ** 2 + own[second, 2] ** 2
    variances = apart - 2 * covariance[first, second]
    found = np.column_stack(
        [own[first, :2] - own[second, :2], np.abs(variances) ** 0.5, own[first, 3]]
    )
    # Means that have no estimate may have a difference, and close ones lose digits.
    rest = np.flatnonzero(~(variances > 1e-6 * apart) | model.has_own_df)
    for part in np.array_split(rest, 1 + len(rest) * averages.shape[1] // _CELLS):
        found[part] = _measured(model, averages[first[part]] - averages[second[part]])
    return found


def _adjustment(
    model: Refit, size: int, adjust: str, alpha: float
) -> Callable[[Array], dict[str, Array]]:
    """What turns the measured differences of ``size`` means into their table."""
    tests = size * (size - 1) // 2
    if adjust == "none" or tests == 1:
        return lambda measured: _tested(model, measured, alpha)

    @cache
    def studentized(df: float) -> tuple[StudentizedRange, float]:
        return (found := StudentizedRange(size, df)), found.isf(alpha) / np.sqrt(2)

    def adjusted(measured: Array) -> dict[str, Array]:
        df = measured[:, 3]
        quantile, plain = (
            model.quantile(alpha / tests, df),
            _tested(model, measured, alpha)["pvalue"],
        )
        pvalues = holm(plain, tests) if adjust == "holm" else plain * tests
        if model.has_own_df:  # to two digits and a half, so that few tables are needed
            df = (
                np.exp(np.round(np.log(df) * 200) / 200)
                if len(np.unique(df)) > 50
                else df
            )
        for own in np.unique(df[df > 0]).tolist() if adjust == "tukey" else ():
            widest, quantile[df == own] = studentized(own)
            known = (plain > 0) & (df == own)
            tails = widest.sf(
                np.sqrt(2) * np.abs(measured[known, 1] / measured[known, 2])
            )
            pvalues[known] = np.clip(tails, plain[known], pvalues[known])
        table = _tested(model, measured, alpha, quantile)
        return table | {"pvalue": np.minimum(pvalues, 1)}

    return adjusted


def _adjustment_note(sizes: list[int], adjust: str) -> str:
    if adjust == "none" or sizes == [2]:
        return "Nothing is adjusted for multiplicity."
    scope = "for " + " or ".join(
        f"{count(size * (size - 1) // 2, 'comparison')} of {size} means"
        for size in sizes
    )
    if adjust == "tukey":
        return f"P-values and intervals are adjusted by Tukey's method, {scope}."
    return (
        f"P-values are adjusted by {adjust.title()}'s method and intervals by "
        f"Bonferroni's, {scope}."
    )
