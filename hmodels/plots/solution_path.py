"""The solution path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hmodels._errors import count
from hmodels.fitted import along_path
from hmodels.fitted.record import Fit
from hmodels.plots import style

_MOST_LABELS = 18


def plot_path(fit: Fit, ax: Axes | None) -> Figure:
    figure, ax = style.canvas(ax, (8, 4.6))
    trace, estimate, line = along_path.trace(fit), fit.estimate, along_path.line(fit)
    x, chosen, x_label = style.path_axis(fit)
    values = (trace.strength if trace.shrinkage is None else trace.shrinkage)[line]
    moving = np.unique(values.indices)
    x, curves = x[line], dict(zip(moving, values[:, moving].toarray().T))
    ranks, names = style.entry_ranks(fit), fit.design.graph.names
    room = max(min(_MOST_LABELS, style.lines_of_text(ax, 13) - 2), 1)
    # Label the selected terms, then a few early ones; no two may look alike.
    looks: dict[tuple[str, str], int] = {}
    for term in sorted(curves, key=lambda t: (-estimate.strength[t], ranks[t])):
        if len(looks) < (room if estimate.selected[term] else min(room, 7)):
            looks.setdefault((style.color(ranks[term]), style.dash(ranks[term])), term)
    handles: list[Any] = []
    labels = []
    for term in sorted(looks.values(), key=ranks.__getitem__):
        look: dict[str, Any] = {
            "color": style.color(ranks[term]),
            "linestyle": style.dash(ranks[term]),
        }
        width = 1.8 if estimate.selected[term] else 1.0
        marker = "o" if len(x) == 1 else None
        handles += ax.plot(
            x,
            curves.pop(term),
            linewidth=width,
            marker=marker,
            label=names[term],
            **look,
        )
        labels.append(names[term])
    if curves:
        segments = [np.column_stack([x, curve]) for curve in curves.values()]
        rest = LineCollection(segments, colors=style.GREY, linewidths=0.7, zorder=1)
        handles.append(ax.add_collection(rest))
        labels.append(count(len(curves), "other term"))
    handles.append(style.mark_chosen(ax, chosen))
    ax.autoscale_view()
    ax.set_xlabel(x_label)
    ax.set_ylabel(
        "effect (SD of fitted values)"
        if trace.shrinkage is None
        else "shrinkage factor"
    )
    style.size_axis(ax, x, np.diff(trace.selected.indptr)[line])
    style.legend(
        ax, handles, [*labels, "chosen"], loc="upper left", bbox_to_anchor=(1.01, 1)
    )
    return figure
