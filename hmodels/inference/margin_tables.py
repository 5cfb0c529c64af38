"""Averages with their tests and intervals, and the differences between them."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, check_choice, check_level, count
from hmodels._types import Array
from hmodels.inference import links
from hmodels.inference.sampling import Sampling

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")

_MOST_MEANS = 100  # whose pairs are compared


@dataclass(frozen=True)
class Estimates:
    model: Sampling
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
            found.append(self.model.gap)
        if self.model.escapes is not None and not self.linear:
            found.append(self.model.gap)
        return list(dict.fromkeys([*found, *self.remarks]))

    def frame(self) -> pd.DataFrame:
        return self.finished(self.tests())

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(refit=np.nan) if self.model.bands else frame

    def tests(self, quantile: float | None = None) -> pd.DataFrame:
        """The table, with the centre of each interval as ``refit``."""
        model, gradients = self.model, self._gradients
        errors = np.where(gradients.any(axis=1), model.errors(gradients), np.nan)
        known = model.factored.estimable(gradients)
        refit = np.where(known, self.averages[:, 1], np.nan)
        margin = errors * (quantile or model.wald.quantile(self.alpha))
        with np.errstate(divide="ignore", invalid="ignore"):
            pvalues = model.wald.pvalues(refit / errors)
        columns = {
            "estimate": self.averages[:, 0],
            "refit": refit,
            "std_err": errors,
            "pvalue": pvalues,
            "lower": refit - margin,
            "upper": refit + margin,
        }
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
            eta = np.array([family.start(mean) for mean in frame["refit"]])
            slope = np.abs(links.derivatives(family, eta)[1])
            margin = (frame["upper"] - frame["refit"]).to_numpy() / slope
            frame["lower"], frame["upper"] = links.mean_limits(family, eta, margin)
        return self.finished(frame)


def pairs(
    means: Estimates, compared: int, adjust: str, alpha: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """Differences over the first ``compared`` levels of the index, within the rest."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    alpha = means.alpha if alpha is None else check_level(alpha)
    families: dict[tuple[object, ...], list[int]] = {}
    for row, key in enumerate(means.index):
        families.setdefault(key[compared:], []).append(row)
    size = len(means.index) // len(families)
    if not 2 <= size <= _MOST_MEANS:
        raise ArgumentError(
            f"pairs() compares from 2 to {_MOST_MEANS} means, not {size}. Choose the "
            "values with at=."
        )
    labels = [" ".join(map(_written, key[:compared])) for key in means.index]
    found = {
        (i, j): (f"{labels[i]} - {labels[j]}", *rest)
        for rest, rows in families.items()
        for i, j in itertools.combinations(rows, 2)
    }
    first, second = np.array(list(found)).T
    names = ["contrast", *means.index.names[compared:]]
    differences = replace(
        means,
        index=pd.MultiIndex.from_tuples(list(found.values()), names=names),
        averages=means.averages[first] - means.averages[second],
        alpha=alpha,
    )
    frame, note = _adjusted(differences, size, adjust)
    return differences.finished(frame), [note, *differences.notes]


def _written(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _adjusted(
    differences: Estimates, size: int, adjust: str
) -> tuple[pd.DataFrame, str]:
    """Each family holds the differences of ``size`` means."""
    tests, wald = size * (size - 1) // 2, differences.model.wald
    if adjust == "none" or tests == 1:
        return differences.tests(), "Nothing is adjusted for multiplicity."
    scope = f"for {count(tests, 'comparison')} of {size} means"
    if adjust == "tukey":
        from scipy.stats import studentized_range

        widest = studentized_range(size, wald.df)
        frame = differences.tests(widest.isf(differences.alpha) / np.sqrt(2))
        ranges = np.sqrt(2) * (frame["refit"] / frame["std_err"]).abs().to_numpy()
        plain, known = frame["pvalue"].to_numpy(), np.isfinite(ranges)
        tails = plain.copy()
        tails[known] = widest.sf(ranges[known])
        # The integral loses far tails to rounding, but these bounds always hold.
        frame["pvalue"] = np.clip(tails, plain, np.minimum(plain * tests, 1))
        return frame, f"P-values and intervals are adjusted by Tukey's method, {scope}."
    frame = differences.tests(wald.quantile(differences.alpha / tests))
    plain = frame["pvalue"].to_numpy().reshape(-1, tests)
    adjusted = plain * tests
    if adjust == "holm":
        order = np.argsort(plain, axis=1)
        steps = np.take_along_axis(plain, order, 1) * np.arange(tests, 0, -1)
        np.put_along_axis(adjusted, order, np.maximum.accumulate(steps, axis=1), 1)
    frame["pvalue"] = np.minimum(adjusted, 1).ravel()
    return frame, (
        f"P-values are adjusted by {adjust.title()}'s method and intervals by "
        f"Bonferroni's, {scope}."
    )
