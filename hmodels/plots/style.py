"""What the pictures share: colours, figures, and labels that stay plain text."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.fitted import along_path
from hmodels.fitted.record import Fit

# Okabe and Ito's palette, with a wine red for their yellow, which is faint on white.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255"]
DASHES = ["-", "--", "-.", ":"]
GREY, INK = "#C4C4C4", "#333333"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def canvas(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ArgumentError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure.figure, ax


def panels(
    count: int, size: tuple[float, float], columns: int = 0
) -> tuple[Figure, list[Axes]]:
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = -(-count // columns)
    figure = plt.figure(
        figsize=(size[0] * columns, size[1] * rows), layout="constrained"
    )
    return figure, [
        canvas(figure.add_subplot(rows, columns, i + 1), size)[1] for i in range(count)
    ]


def label_contours(ax: Axes, lines: ContourSet) -> None:
    """Label contours on white, leaving out any label that would meet another."""
    taken: list[Array] = []
    for label in ax.clabel(lines, fontsize=7, inline=False):
        label.set_bbox({"boxstyle": "round,pad=0.12", "fc": "white", "lw": 0})
        place = ax.transAxes.inverted().transform(
            ax.transData.transform(label.get_position())
        )
        reach = 0.02 + 0.012 * len(label.get_text())  # of the axes
        if any(np.hypot(*(place - other)) < reach for other in taken):
            label.set_visible(False)
        else:
            taken.append(place)


def lines_of_text(ax: Axes, points: float) -> int:
    """How many lines, each ``points`` high, fit in the axes."""
    return max(int(ax.bbox.height * 72 / ax.figure.dpi / points), 1)


def shorten(label: Any, most: int = 34) -> str:
    text = str(label)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def text(value: Any) -> str:
    """Return a cell of the data as a label."""
    if pd.isna(value):
        return "missing"
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if not isinstance(value, float | np.floating):
        return str(value)
    return f"{value:.0f}" if 1000 <= abs(float(value)) < 1e15 else f"{value:.4g}"


def entry_ranks(fit: Fit) -> Array:
    """Each term's place in the order of entry, which fixes its colour in every plot."""
    selected = along_path.trace(fit).selected.tocsc()
    selected.sort_indices()
    starts = selected.indptr[:-1]
    first = np.append(selected.indices, 0)[starts]
    first = np.where(np.diff(selected.indptr) > 0, first, selected.shape[0])
    standard = np.argsort(fit.design.graph.standard_order)
    return np.argsort(np.lexsort((standard, first)))


def color(rank: int) -> str:
    return COLORS[rank % len(COLORS)]


def dash(rank: int) -> str:
    return DASHES[rank // len(COLORS) % len(DASHES)]


def legend(
    ax: Axes, handles: list[Any], labels: list[str], title: str = "", **place: Any
) -> None:
    box = ax.legend(handles, ["·"] * len(labels), fontsize=8, frameon=False, **place)
    box.set_title(shorten(title))
    box.get_title().set(fontsize=8, **PLAIN)
    for text, label in zip(box.get_texts(), labels):
        text.set(text=shorten(label), **PLAIN)


def size_axis(ax: Axes, x: Array, sizes: Array) -> None:
    """The number of terms in the model, along the top."""
    low, high = ax.get_xlim()
    ticks = [
        t for t in MaxNLocator(8).tick_values(low, high) if x.min() <= t <= x.max()
    ]
    order = np.argsort(x, kind="stable")
    nearest = order[np.minimum(np.searchsorted(x[order], ticks), len(x) - 1)]
    top = ax.secondary_xaxis("top")
    top.set_xticks(ticks, [str(sizes[i]) for i in nearest])
    top.set_xlabel("terms in the model")


def path_axis(fit: Fit) -> tuple[Array, float, str]:
    """Where each point and the chosen one lie along a path, and what that measures."""
    name = fit.estimate.method.axis
    label = "budget M" if name == "M" else "fraction of progress"
    return along_path.trace(fit).position[name], fit.estimate.position[name], label


def mark_chosen(ax: Axes, chosen: float) -> Any:
    return ax.axvline(chosen, color=INK, linestyle=(0, (4, 3)), linewidth=1)
