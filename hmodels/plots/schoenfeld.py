"""Scaled Schoenfeld residuals against time, whose mean estimates β(t)."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError, nearest
from hmodels._types import Array
from hmodels.plots import style
from hmodels.survival.proportionality import Trends

_MOST_PANELS = 12


def plot_schoenfeld(
    trends: Trends, columns: str | Iterable[str] | None, ax: Axes | None
) -> Figure:
    known = list(trends.residuals.columns)
    chosen = [columns] if isinstance(columns, str) else list(columns or known)
    for name in chosen:
        if name not in known:
            raise ArgumentError(
                f"{name!r} has no residuals. {nearest(str(name), known)}"
            )
    shown = chosen if columns else chosen[:_MOST_PANELS]
    if ax is not None and len(shown) > 1:
        raise ArgumentError(
            f"These need {len(shown)} panels, and ax is one. Name one in columns=."
        )
    axes = style.panels(len(shown), (3.9, 3.0))[1] if ax is None else [ax]
    for name, panel in zip(shown, axes):
        figure = style.canvas(panel, (0, 0))[0]
        _draw(trends, known.index(name), panel)
    if len(shown) < len(chosen):
        figure.suptitle(f"The first {len(shown)} of {len(chosen)} columns", fontsize=9)
    return figure


def _draw(trends: Trends, column: int, ax: Axes) -> None:
    x, residuals = trends.scaled_times, trends.residuals.iloc[:, column]
    y, step = residuals.to_numpy(), 1 + len(x) // 3000
    ax.plot(x[::step], y[::step], ".", color=style.GREY, markersize=3)
    grid, mean, error = _trend(x, y, trends.weights)
    low, high = mean - 2 * error, mean + 2 * error
    ax.fill_between(grid, low, high, color=style.color(0), alpha=0.25, linewidth=0)
    ax.plot(grid, mean, color=style.color(0))
    ax.axhline(trends.coef[column], color=style.INK, linestyle="--", linewidth=0.8)
    marks = np.unique(x.searchsorted(np.linspace(x[0], x[-1], 5)))
    ax.set_xticks(x[marks], [f"{time:.4g}" for time in residuals.index[marks]])
    ax.set_xlabel("time")
    ax.set_ylabel(f"β(t) of {style.shorten(residuals.name, 26)}", **style.PLAIN)


def _trend(x: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
    """A cubic through the residuals, with its standard error."""
    grid, degree = np.linspace(x[0], x[-1], 100), min(len(np.unique(x)) - 1, 3)
    seen, drawn = (
        np.vander((values - x.mean()) / np.ptp(x), degree + 1) for values in (x, grid)
    )
    inverse = np.linalg.pinv(seen.T * weights @ seen)
    coef = inverse @ (seen.T * weights @ y)
    variance = np.average((y - seen @ coef) ** 2, weights=weights)
    return grid, drawn @ coef, np.sqrt(variance * np.sum(drawn @ inverse * drawn, 1))
