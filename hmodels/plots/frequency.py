"""A bar for each term: how often the bootstrap selects it, or its probability."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.plots import style

_MOST_BARS = 30


def plot_frequency(
    fit: Fit,
    frequency: Array,
    ax: Axes | None,
    label: str = "share of resamples that select the term",
) -> Figure:
    figure, ax = style.canvas(ax, (6.4, 1.3 + 0.24 * min(len(frequency), _MOST_BARS)))
    terms = np.argsort(-frequency, kind="stable")[
        : min(_MOST_BARS, style.lines_of_text(ax, 11))
    ]
    ranks, selected = style.entry_ranks(fit), fit.estimate.selected
    colors = [
        style.color(ranks[term]) if selected[term] else style.GREY for term in terms
    ]
    names = [style.shorten(fit.design.graph.names[term]) for term in terms]
    ax.barh(range(len(terms)), frequency[terms], color=colors or None)
    ax.set_yticks(range(len(terms)), names, fontsize=8, **style.PLAIN)
    ax.set(
        xlim=(0, 1),
        ylim=(len(terms) - 0.4, -0.6),
        xlabel=label,
    )
    shown = f"; the top {len(terms)} of {len(frequency):,}" * (
        len(terms) < len(frequency)
    )
    ax.set_title(f"terms of the fitted model in colour{shown}", fontsize=8)
    return figure
