"""Forest plots: a line for each row of a table of effects and their intervals."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from hmodels._errors import ArgumentError
from hmodels.plots import style

_NEEDED_NOTES = ("Odds are", "Some rows are predicted perfectly")
_MOST_ROWS = 200


def plot_forest(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw a table whose ``attrs`` hold ``effect``, ``is_ratio`` and ``alpha``."""
    if not 0 < len(table) <= _MOST_ROWS or {"estimate", "lower", "upper"} - {*table}:
        raise ArgumentError(
            f"A forest plot needs from 1 to {_MOST_ROWS} rows with estimate, lower and "
            f"upper. This table has {len(table)} rows: choose other variables."
        )
    is_ratio, level = table.attrs["is_ratio"], 100 * (1 - table.attrs["alpha"])
    # An interval belongs to the refit, so it is drawn about the refit's estimate.
    center = table["estimate"]
    if "refit" in table and table["refit"].notna().any():
        center = table["refit"]
    values = np.column_stack([center, table["lower"], table["upper"]])
    texts = [_interval(*row) for row in values]
    values[np.isnan(values[:, 1])] = np.nan  # a lone marker would look very precise
    if is_ratio:
        values = np.where((values > 0) & np.isfinite(values), values, np.nan)
    places, lines = _lines(table, texts)
    figure, ax = style.canvas(ax, (7.5, 1.0 + 0.24 * len(lines)))
    counts = table["n"].to_numpy(float) if "n" in table else None
    sizes = 28 if counts is None else 20 + 50 * counts / counts.max()
    ax.hlines(places, values[:, 1], values[:, 2], color=style.color(0))
    ax.scatter(values[:, 0], places, sizes, style.color(0), marker="s", zorder=3)
    ax.axvline(float(is_ratio), color=style.INK, linewidth=0.8)
    if is_ratio:
        _log_axis(ax)
    ax.set_ylim(len(lines) - 0.4, -0.7)
    ax.set_yticks(range(len(lines)), [line[0] for line in lines], **style.PLAIN)
    for label, (_, _, is_heading) in zip(ax.get_yticklabels(), lines):
        label.set(fontsize=9, fontweight="bold" if is_heading else "normal")
    for place, (_, text, _) in enumerate(lines):
        ax.annotate(
            text,
            (1.02, place),
            xycoords=ax.get_yaxis_transform(),
            va="center",
            fontsize=8,
            **style.PLAIN,
        )
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    captions = [f"{table.attrs['effect']}, with {level:g}% interval"]
    notes = table.attrs.get("notes", [])
    captions += [textwrap.fill(n, 60) for n in notes if n.startswith(_NEEDED_NOTES)]
    ax.set_xlabel("\n".join(captions), **style.PLAIN)
    return figure


def _lines(
    table: pd.DataFrame, texts: list[str]
) -> tuple[list[int], list[tuple[str, str, bool]]]:
    """Return each row's line, and the lines: label, text, and is it a heading."""
    index, places = table.index, []
    lines: list[tuple[str, str, bool]] = []
    for row, (key, text) in enumerate(zip(index, texts)):
        parts = list(zip(index.names, key if index.nlevels > 1 else [key]))
        if index.nlevels > 1:
            heading = parts.pop(0)[1]
            if not row or heading != index[row - 1][0]:
                p = table["interaction"].iloc[row] if "interaction" in table else np.nan
                test = "P < 0.001" if p < 0.001 else f"P = {p:.3f}"
                test = "" if np.isnan(p) else f"interaction {test}"
                lines.append((style.shorten(heading), test, True))
        label = ", ".join(
            style.shorten(value if name in _OWN_LEVELS else f"{name} = {value}")
            for name, value in parts
        )
        size = f" (n = {table['n'].iloc[row]:,})" if "n" in table else ""
        places.append(len(lines))
        lines.append((label + size, text, False))
    return places, lines


_OWN_LEVELS = ("variable", "level", "contrast")  # of an index: they are not variables


def _interval(center: float, lower: float, upper: float) -> str:
    if np.isnan(lower):
        return "not selected" if center == 1 else "no interval"
    ends = [f"{value:#.3g}".rstrip(".") for value in (center, lower, upper)]
    return "{} ({} to {})".format(*ends)


def _log_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = np.log10(high) - np.log10(low)
    if decades < 0.7:
        ax.xaxis.set_major_locator(MaxNLocator(6))
    else:
        ax.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,))
        )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
