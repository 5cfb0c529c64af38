"""One variable's marginal effect across the values of another."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.margins.calculator import MarginsSpec, settings
from hmodels.margins.marginal_effects import marginal_effects
from hmodels.margins.reference_grid import ReferenceGrid, find_input, reference_grid
from hmodels.plots.style import GREY, INK, PLAIN, canvas, color, legend, shorten

_POINTS = 41


def plot_slopes(fit: Fit, spec: MarginsSpec, across: str, ax: Axes | None) -> Figure:
    name = find_input(fit, spec.variables, "variable")
    across, at = find_input(fit, across, "across"), settings(fit, spec.at)
    rows = reference_grid(fit, spec.given, [across])
    values, is_line = _values(rows, across, at.pop(across, None))
    if several := [other for other, held in at.items() if len(held) > 1]:
        raise ArgumentError(f"at may give only one value for {several[0]}, held there.")
    effects = marginal_effects(fit, replace(spec, at={across: values} | at))
    frame = effects.frame()
    if frame["estimate"].isna().all():
        raise ArgumentError(f"There is nothing to draw. {' '.join(effects.notes[:-1])}")
    figure, ax = canvas(ax, (6.4, 4.0))
    ax.axhline(0, color=GREY, linewidth=1, zorder=0)
    # A line is a variable or level, and any class.
    keys = [", ".join(map(str, (key[0], *key[2 + len(at) :]))) for key in frame.index]
    frame, labels, handles = frame.set_axis(keys), list(dict.fromkeys(keys)), []
    x = np.asarray(values, float) if is_line else np.arange(len(values), dtype=float)
    for rank, label in enumerate(labels):
        aside = 0.0 if is_line else 0.5 * ((rank + 0.5) / len(labels) - 0.5)
        handles.append(_draw(ax, x + aside, frame.loc[[label]], color(rank), is_line))
    if is_line:
        _rug(ax, rows.having(across).table[across], x)
    else:
        ax.set_xticks(x, [shorten(value, 16) for value in values], **PLAIN)
        ax.set_xlim(-0.5, len(x) - 0.5)
    if labels != [name]:
        legend(ax, handles, labels)
    _label(
        ax,
        fit,
        replace(spec, bayesian=effects.model.kind == "bands"),
        name,
        across,
        at,
    )
    return figure


def _values(
    rows: ReferenceGrid, name: str, given: list[object] | None
) -> tuple[list[object], bool]:
    """Where to take the effect, and whether a line may join those places."""
    levels, column = rows.levels(name), rows.having(name).table[name]
    if levels is not None or column.dtype.kind not in "if":
        return given or levels or rows.distinct(name)[:: len(column) // 12 + 1], False
    if given:
        return sorted(given, key=float), len(given) > 2  # type: ignore[arg-type]
    if len(pd.unique(column)) <= 2:
        return rows.distinct(name), False
    # At the very end of its range a held curve has a corner, and no one slope.
    low, high = float(column.min()), float(column.max())
    inset = 1e-4 * (high - low)
    return list(np.linspace(low + inset, high - inset, _POINTS)), True


def _draw(ax: Axes, x: Array, frame: pd.DataFrame, tint: str, is_line: bool) -> object:
    """The fit as reported is solid; the refit is faint, within its interval."""
    estimate, refit, lower, upper = (
        frame[column].to_numpy() for column in ("estimate", "refit", "lower", "upper")
    )
    if is_line:
        handle = ax.plot(x, estimate, color=tint)[0]
        ax.plot(x, refit, color=tint, linestyle=":", linewidth=1)
        ax.fill_between(x, lower, upper, color=tint, alpha=0.18, linewidth=0)
    else:
        handle = ax.plot(x, estimate, "o", color=tint, zorder=3)[0]
        ax.plot(x, refit, "_", color=tint, markersize=12)
        ax.vlines(x, lower, upper, color=tint, linewidth=1.5, alpha=0.6)
    return handle


def _rug(ax: Axes, column: Array, x: Array) -> None:
    marks = np.unique(np.quantile(column, np.linspace(0, 1, 200), method="nearest"))
    slack = 1e-3 * np.ptp(x)
    marks = marks[(marks >= x.min() - slack) & (marks <= x.max() + slack)]
    place = ax.get_xaxis_transform()
    ax.vlines(marks, 0, 0.025, transform=place, color=INK, linewidth=0.5, alpha=0.5)


def _label(
    ax: Axes,
    fit: Fit,
    spec: MarginsSpec,
    name: str,
    across: str,
    at: dict[str, list[object]],
) -> None:
    response = fit.family.scale_label(shorten(fit.reader.response.name), spec.which)
    level = f"{100 * (1 - spec.alpha):g}%"
    title = f"Bold: as reported. Faint: the refit, with its {level} interval"
    if spec.bayesian:
        title = f"With its {level} Bayesian band"
    title += "".join(f"; {shorten(other)} = {held[0]}" for other, held in at.items())
    ax.set_title(title, fontsize=9, loc="left", color=INK, **PLAIN)
    ax.set_xlabel(shorten(across), **PLAIN)
    ax.set_ylabel(f"effect of {shorten(name)} on {response}", **PLAIN)
