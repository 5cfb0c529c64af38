"""Main-effect and interaction plots, curves and surfaces."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from hmodels._errors import ArgumentError, listing
from hmodels.fitted.record import Fit
from hmodels.margins.profiles import Effect, effect_of
from hmodels.plots import style

_MOST_PANELS = 12
_MOST_LINES = 8
_WHOSE_BANDS = "The fit as reported. Any 95% intervals are the refit's."


def plot_effects(fit: Fit, terms: Any, ax: Axes | None) -> Figure:
    chosen = _panel_terms(fit, terms)
    shown = chosen[:_MOST_PANELS] if terms is None else chosen
    if ax is not None and len(shown) > 1:
        raise ArgumentError(
            f"These terms need {len(shown)} panels, and ax is one. Name one in terms=."
        )
    if ax is None and shown:
        figure, axes = style.panels(len(shown), (3.9, 3.0))
        # The bands need not surround the lines.
        figure.supxlabel(_WHOSE_BANDS, fontsize=8, color=style.INK)
    else:
        figure, ax = style.canvas(ax, (3.9, 3.0))
        axes = [ax]
    if not shown:
        axes[0].text(0.5, 0.5, "No term is selected.", ha="center")
        axes[0].set_axis_off()
    graph, ranks = fit.design.graph, style.entry_ranks(fit)
    for term, panel in zip(sorted(shown, key=lambda t: (graph.depths[t], t)), axes):
        _draw(effect_of(fit, term), panel, style.color(ranks[term]))
    if len(shown) < len(chosen):
        figure.suptitle(
            f"The {len(shown)} strongest of {len(chosen)} effects", fontsize=9
        )
    return figure


def _panel_terms(fit: Fit, terms: Any) -> list[int]:
    """Return a term for each panel, the strongest first."""
    estimate, graph = fit.estimate, fit.design.graph
    wanted = (
        graph.find_all(terms, "terms")
        if terms is not None
        else np.flatnonzero(estimate.selected).tolist()
    )
    found: dict[Any, int] = {}
    strengths: dict[Any, float] = {}
    for term in sorted(wanted, key=graph.depths.__getitem__):
        if not estimate.selected[term]:
            raise ArgumentError(
                f"{graph.names[term]} is not selected, so it has no effect to plot. "
                "Choose from .selected."
            )
        if (effect := effect_of(fit, term)).inputs:
            found.setdefault(key := effect.key, term)
            strengths[key] = max(strengths.get(key, 0.0), estimate.strength[term])
    return [found[key] for key in sorted(found, key=lambda key: -strengths[key])]


def _draw(effect: Effect, ax: Axes, color: str) -> None:
    first, *others = sorted(effect.inputs, key=effect.is_discrete)
    ax.set_xlabel(style.shorten(first), **style.PLAIN)
    ax.set_ylabel(style.shorten(effect.label), **style.PLAIN)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    if effect.is_contoured and len(others) == 1 and not effect.is_discrete(others[0]):
        _contour(effect, ax, first, others[0])
    else:
        _lines(effect, ax, first, others, color)
    if held := effect.held():
        settings = (style.shorten(f"{k} = {_text(v)}") for k, v in held.items())
        title = textwrap.fill(f"at {listing(settings, 6)}", 50)
        ax.set_title(title, fontsize=8, color=style.INK, **style.PLAIN)
    if effect.is_ratio:
        _ratio_axis(ax)


def _ratio_axis(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.axhline(1, color=style.GREY, linewidth=0.8, zorder=0)
    low, high = ax.get_ylim()
    if high < 3 * low:
        ax.yaxis.set_major_locator(MaxNLocator(5))
    else:
        ax.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())


def _lines(effect: Effect, ax: Axes, first: str, others: list[str], color: str) -> None:
    """Draw a line for each of a few values of the other variables."""
    sweep, discrete = effect.sweep(first, 100), effect.is_discrete(first)
    x = np.arange(len(sweep)) if discrete else sweep
    few = [effect.few(name) for name in others]
    if len(few) > 1:
        few = [values[[0, -1]] for values in few]
    cells = list(np.ndindex(*map(len, few)))
    handles, labels = [], []
    for number, cell in enumerate(cells[:_MOST_LINES]):
        held = {
            name: values[np.full(len(x), i)]
            for name, values, i in zip(others, few, cell)
        }
        heights, low, high = effect.evaluate({first: sweep, **held})
        # The colour is the term's, so the lines within a panel differ by dash and mark.
        look: dict[str, Any] = {"color": color, "linestyle": style.DASHES[number % 4]}
        if discrete or number > 3:
            look |= {
                "marker": "os^Dv<>P"[number],
                "markersize": 4,
                "markevery": 1 if discrete else 12,
            }
        if discrete and not others:
            look["linestyle"] = ""
        handles += ax.plot(x, heights, **look)
        labels.append(", ".join(_text(values[0]) for values in held.values()))
        if discrete:
            ax.vlines(x, low, high, color=color, linewidth=1, alpha=0.6)
        elif len(cells) <= 3:
            ax.fill_between(
                x, low, high, color=color, alpha=0.2 / len(cells), linewidth=0
            )
    if discrete:
        _level_ticks(ax, sweep)
    else:
        rug = np.unique(effect.table[first])
        rug = rug[:: 1 + len(rug) // 500]
        across = ax.get_xaxis_transform()
        ax.vlines(rug, 0, 0.03, transform=across, color=style.INK, linewidth=0.5)
    if others:
        more = f" ({len(handles)} of {len(cells)})" * (len(cells) > len(handles))
        place: dict[str, Any] = {"loc": "best"}
        if len(handles) > 4:  # no corner is free for so many
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 3}
        style.legend(ax, handles, labels, ", ".join(others) + more, **place)


def _level_ticks(ax: Axes, levels: Any) -> None:
    step = 1 + (len(levels) - 1) // 15
    labels = [style.shorten(_text(level), 16) for level in levels[::step]]
    crowded = len(labels) * max(map(len, labels)) > 30
    ticks = range(0, len(levels), step)
    ax.set_xticks(ticks, labels, rotation=90 * crowded, fontsize=8, **style.PLAIN)
    ax.set_xlim(-0.5, len(levels) - 0.5)


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _contour(effect: Effect, ax: Axes, first: str, second: str) -> None:
    x, y = np.meshgrid(effect.sweep(first, 40), effect.sweep(second, 40))
    z = effect.evaluate({first: x.ravel(), second: y.ravel()})[0].reshape(x.shape)
    reach = np.abs(z).max() or 1.0
    filled = ax.contourf(
        x, y, z, MaxNLocator(12).tick_values(-reach, reach), cmap="RdBu_r"
    )
    ax.figure.colorbar(filled, ax=ax).set_label(
        style.shorten(effect.label), **style.PLAIN
    )
    step = 1 + len(effect.table[first]) // 1000
    points = effect.table[first][::step], effect.table[second][::step]
    ax.plot(*points, ".", color=style.INK, markersize=1.5)
    ax.set_ylabel(style.shorten(second), **style.PLAIN)
