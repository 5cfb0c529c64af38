"""The term graph, a column per generation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.graph import Graph
from hmodels.plots import style

_LINE = 13  # points per label
_MOST_LABELS = 60  # in a column
_MOST_DOTS = 150  # terms in a column that are drawn without a label


def plot_graph(fit: Fit, ax: Axes | None) -> Figure:
    estimate = fit.estimate
    colors = [style.color(rank) for rank in style.entry_ranks(fit)]
    return draw_graph(
        fit.design.graph, ax, estimate.selected, estimate.strength, colors
    )


def draw_graph(
    graph: Graph,
    ax: Axes | None,
    selected: Array | None = None,
    strength: Array | None = None,
    colors: list[str] | None = None,
) -> Figure:
    size, depths = len(graph.names), np.array(graph.depths, dtype=int)
    marked = np.ones(size, bool) if selected is None else selected
    strength = np.zeros(size) if strength is None else strength
    layers = [
        np.flatnonzero(depths == depth) for depth in range(depths.max(initial=0) + 1)
    ]
    wanted = max(max(marked[layer].sum(), min(len(layer), 24)) for layer in layers)
    height = 1.2 + min(wanted + 4, _MOST_LABELS * 1.3) * _LINE / 62
    figure, ax = style.canvas(ax, (1.5 + 2.6 * len(layers), height))
    room, y, labelled = (
        style.lines_of_text(ax, _LINE),
        np.full(size, np.nan),
        np.zeros(size, bool),
    )
    for layer in layers:
        ranked = layer[np.lexsort((-strength[layer], ~marked[layer]))]
        named = (
            ranked if len(layer) <= room else ranked[marked[ranked]][: int(0.8 * room)]
        )
        labelled[named] = True
        shown = ranked[: len(named) + _MOST_DOTS]
        # A child sits near its parents, which keeps the lines short.
        pull = [
            np.mean(np.nan_to_num(y[list(graph.parents[t])]))
            if graph.parents[t]
            else 0.0
            for t in shown
        ]
        shown = shown[np.lexsort((shown, np.array(pull)))]
        dots = max(len(shown) - len(named), 1)
        heights = np.where(labelled[shown], 1.0, min((room - len(named)) / dots, 1.0))
        y[shown] = (np.cumsum(heights) - heights / 2) / max(heights.sum(), 1)
    drawn = np.isfinite(y)
    _edges(ax, graph, depths, y, marked)
    area = 25 + 110 * strength / (strength.max(initial=0.0) or 1.0)
    faces = np.where(marked, colors or style.COLORS[0], style.GREY)[drawn]
    areas = np.where(marked & labelled, area, np.where(labelled, 14, 4))[drawn]
    ax.scatter(depths[drawn], y[drawn], areas, list(faces), zorder=3, linewidths=0)
    for term in np.flatnonzero(labelled):
        is_left = depths[term] == 0
        ax.annotate(
            style.shorten(graph.names[term], 28),
            (depths[term], y[term]),
            (-9 if is_left else 9, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            fontsize=8,
            color="black" if marked[term] else "#777777",
            bbox={"color": "white", "alpha": 0.8, "pad": 0},
            **style.PLAIN,
        )
    words = (
        [] if selected is None else ["selected terms in colour, sized by their effect"]
    )
    if not labelled.all():
        words.append(f"{size - labelled.sum():,} terms have no label")
    ax.set_title("; ".join(words), fontsize=8)
    ax.set(xlim=(-0.6, len(layers) - 0.3), ylim=(1.01, -0.01))
    ax.set_axis_off()
    return figure


def _edges(ax: Axes, graph: Graph, x: Array, y: Array, marked: Array) -> None:
    pairs = [(p, t) for t in np.flatnonzero(np.isfinite(y)) for p in graph.parents[t]]
    for strong, color in ((False, "#E2E2E2"), (True, "#666666")):
        lines = [
            [(x[p], y[p]), (x[t], y[t])]
            for p, t in pairs
            if (marked[p] and marked[t]) == strong
        ]
        ax.add_collection(
            LineCollection(lines, colors=color, linewidths=0.5 + 0.3 * strong)
        )
