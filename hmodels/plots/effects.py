"""A panel for each main effect and interaction, all on one scale."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from hmodels._errors import ArgumentError, check_flag, listing
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import for_predictions
from hmodels.margins.class_profiles import ClassEffect
from hmodels.margins.profiles import Effect, effects_of
from hmodels.plots import style
from hmodels.plots.effect_lines import Lines, draw_lines

_MOST_PANELS = 30
_LEVELS_PER_COLUMN = 18  # whose labels fit side by side
_WHOSE_BANDS = "The fit as reported. Any 95% intervals are the refit's."


def plot_effects(fit: Fit, terms: Any, ax: Axes | None, contour: bool) -> Figure:
    check_flag("contour", contour)
    chosen = _effects(fit, terms)
    if terms is None:
        shown = sorted(chosen[:_MOST_PANELS], key=lambda effect: len(effect.inputs))
    else:
        depths = fit.design.graph.depths
        shown = sorted(chosen, key=lambda effect: (depths[effect.term], effect.term))
    if ax is not None and len(shown) > 1:
        raise ArgumentError(
            f"These terms need {len(shown)} panels, and ax is one. Name one in terms=."
        )
    if not shown:
        figure, ax = style.canvas(ax, (3.9, 3.0))
        ax.text(0.5, 0.5, "No term is selected.", ha="center")
        ax.set_axis_off()
        return figure
    lines = [None if contour and _is_surface(e) else Lines.of(e) for e in shown]
    axes = _grid(lines) if ax is None else [style.canvas(ax, (0, 0))[1]]
    figure, ranks = axes[0].figure.figure, style.entry_ranks(fit)
    for effect, own, panel in zip(shown, lines, axes):
        panel.set_ylabel(style.shorten(effect.label), **style.PLAIN)
        if own is None:
            _contour(effect, panel)
        else:
            # A class has one colour in every panel.
            draw_lines(own, panel, 0 if effect.legend else ranks[effect.term])
        title = style.shorten(effect.title, 42)
        if held := effect.held(interacting=len(shown) > 1):
            title += f" at {_settings(held, 3 if len(shown) > 1 else 6)}"
        if title := textwrap.fill(title.strip(), 42):
            panel.set_title(title, fontsize=8, color=style.INK, **style.PLAIN)
    for scale in dict.fromkeys(effect.scale for effect in shown):
        alike = [(o, a) for o, a in zip(lines, axes) if o and o.effect.scale == scale]
        if alike:
            _share_scale(*map(list, zip(*alike)), is_whole=len(alike) == len(axes) > 1)
    if ax is None:
        _caption(figure, shown, len(chosen))
    return figure


def _effects(fit: Fit, terms: Any) -> list[Effect]:
    """Return an effect for each set of inputs, the strongest first."""
    estimate, graph = fit.estimate, fit.design.graph
    wanted = fit.terms if terms is None else graph.find_all(terms, "terms")
    found: dict[frozenset[str], Effect] = {}
    strengths: dict[frozenset[str], float] = {}
    for term in sorted(wanted, key=graph.depths.__getitem__):
        if not estimate.selected[term]:
            raise ArgumentError(
                f"{graph.names[term]} is not selected, so it has no effect to plot. "
                "Choose from .selected."
            )
        for effect in effects_of(fit, term, ClassEffect if fit.family.levels else None):
            found.setdefault(key := frozenset(effect.inputs), effect)
            strengths[key] = max(strengths.get(key, 0.0), estimate.strength[term])
    order = sorted(found, key=lambda key: -strengths[key])
    return [panel for key in order for panel in found[key].panels()]


def _grid(panels: list[Lines | None]) -> list[Axes]:
    """Return the axes of a new figure, in which many levels get a wider panel."""
    levels = [len(p.levels) if p else 0 for p in panels]
    wanted = np.clip(np.ceil(np.array(levels) / _LEVELS_PER_COLUMN), 1, 4).astype(int)
    total = wanted.sum()
    columns = max(4 if total > 9 else 2 if total == 4 else min(total, 3), wanted.max())
    used: list[int] = []  # the columns of each row
    places = []
    for width in wanted:
        row = next((r for r, n in enumerate(used) if n + width <= columns), len(used))
        used += [0] * (row == len(used))
        places.append((row, slice(used[row], used[row] + width)))
        used[row] += width
    width, height = (3.0, 2.5) if columns == 4 else (3.9, 3.0)
    upright = {row for (row, _), p in zip(places, panels) if p and p.is_crowded}
    size = width * columns, height * len(used) + 0.6 * len(upright) + 0.2
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(used), columns)
    return [style.canvas(figure.add_subplot(grid[p]), size)[1] for p in places]


def _share_scale(panels: list[Lines], axes: list[Axes], *, is_whole: bool) -> None:
    """Give panels one axis; if they are the whole figure, label it once in each row."""
    effect = panels[0].effect
    with np.errstate(divide="ignore"):
        found = [np.log(p.values) if effect.is_ratio else p.values for p in panels]
    limits = _limits(found)
    for ax in axes[1:]:
        ax.sharey(axes[0])
    if effect.is_ratio:
        limits = np.exp(limits.clip(-300, 300))
        axes[0].set_yscale("log")
    if limits[0] < limits[1]:
        axes[0].set_ylim(*limits)
    if effect.is_ratio:
        _ratio_ticks(axes[0])
    for ax in axes:
        ax.grid(axis="y", color=style.GREY, alpha=0.4, linewidth=0.5)
        ax.set_axisbelow(True)
        if is_whole:
            place = ax.get_subplotspec()
            is_first = place is None or place.is_first_col()
            label = style.shorten(effect.scale) * is_first
            ax.set_ylabel(label, fontsize=9, **style.PLAIN)
            ax.tick_params(labelleft=is_first)


def _limits(panels: list[Array]) -> Array:
    """Return a range for every height, and for the intervals that are not far wider."""
    heights, low, high = np.hstack(panels)
    heights = heights[np.isfinite(heights)]
    if not len(heights):
        return np.zeros(2)
    widths = [(p[2] - p[1])[np.isfinite(p).all(axis=0)] for p in panels]
    usual = np.median([np.median(w) for w in widths if len(w)] or 0.0)
    reach = max(0.1 * np.ptp(heights), 1.5 * usual)
    ends = np.hstack([heights, low, high])
    ends = ends[np.isfinite(ends)].clip(heights.min() - reach, heights.max() + reach)
    return np.array([ends.min(), ends.max()]) + np.ptp(ends) * np.array([-0.06, 0.04])


def _ratio_ticks(ax: Axes) -> None:
    low, high = ax.get_ylim()
    if high < 3 * low:
        ax.yaxis.set_major_locator(MaxNLocator(5))
    else:
        ax.yaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())


def _settings(held: dict[str, Any], most: int) -> str:
    texts = (style.shorten(f"{k} = {style.text(v)}") for k, v in held.items())
    return listing(texts, most)


def _caption(figure: Figure, shown: list[Effect], count: int) -> None:
    caption = _WHOSE_BANDS  # which need not surround the lines
    if len(shown) > 1 and (held := {k: v for e in shown for k, v in e.held().items()}):
        caption += f" Other numbers are at their means, with {_settings(held, 12)}."
    if for_predictions(shown[0].fit).cautions:
        caption += " Some rows are predicted perfectly, so intervals cannot be trusted."
    if shown[0].fit.reader.mixture:
        caption += " As one share moves, the others make up the total."
    caption = textwrap.fill(caption, int(16 * figure.get_figwidth()))
    figure.supxlabel(caption, fontsize=8, color=style.INK, **style.PLAIN)
    if len(shown) < count:
        figure.suptitle(f"The {len(shown)} strongest of {count} effects", fontsize=9)


def _is_surface(effect: Effect) -> bool:
    return len(effect.inputs) == 2 and not any(map(effect.is_discrete, effect.inputs))


def _contour(effect: Effect, ax: Axes) -> None:
    first, second = effect.inputs
    sweeps = (effect.sweep(name, 40) for name in effect.inputs)
    x, y = np.meshgrid(*(values[values == values] for values in sweeps))
    z = effect.evaluate({first: x.ravel(), second: y.ravel()})[0].reshape(x.shape)
    filled = ax.contourf(x, y, z, 12, cmap="viridis")
    ax.figure.colorbar(filled, ax=ax).set_label(
        style.shorten(effect.scale), **style.PLAIN
    )
    step = 1 + len(effect.table[first]) // 1000
    points = effect.table[first][::step], effect.table[second][::step]
    ax.plot(*points, ".", color="white", markersize=1.5, scalex=False, scaley=False)
    ax.set_xlabel(style.shorten(first), **style.PLAIN)
    ax.set_ylabel(style.shorten(second), **style.PLAIN)
