"""A mixture's response as each component moves away from a reference blend."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError, listing
from hmodels.experiment.factors import Factor
from hmodels.experiment.simplex import Simplex
from hmodels.experiment.surface import Surface
from hmodels.plots import style

_POINTS = 401


def plot_trace(
    surface: Surface, at: Mapping[str, object] | None, ax: Axes | None
) -> Figure:
    """Draw a trace for each component, as far as the ranges tried allow."""
    runs, parts = surface.runs, surface.runs.components
    runs.refuse_unnamed_mixture("a trace of each")
    if (mixture := runs.fit.reader.mixture) is None:
        raise ArgumentError(
            "plot_trace needs mixture(...) in the formula. For other factors, use "
            "plot_interaction(), or plot_effects() of the results."
        )
    held = runs.held(at)
    blend = {name: float(share[0]) for name, share in runs.blend(held).items()}
    limits = {
        f.name: (min(f.low, blend[f.name]), max(f.high, blend[f.name])) for f in parts
    }
    region, mean = Simplex.of(parts, limits), runs.fit.family.mean
    figure, ax = style.canvas(ax, (6.6, 4.2))
    lines = []
    for i, (name, (low, high)) in enumerate(limits.items()):
        own = np.union1d(np.linspace(low, high, _POINTS), blend[name])
        shares = mixture.completed({name: own}, blend, *region.bounds)
        inside = region.holds(np.column_stack([shares[n] for n in region.names]))
        inside &= own <= region.total - region.lows.sum() + low + 1e-9 * region.total
        y = mean(surface.predictor(held | {n: s[inside] for n, s in shares.items()}))
        change, dash = own[inside] - blend[name], style.DASHES[i % 4]
        lines += ax.plot(change, y, dash, color=style.color(i), linewidth=1.8)
    ax.plot(0, mean(surface.predictor(held | blend)), "o", color=style.INK, ms=5)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.grid(axis="y", color=style.GREY, alpha=0.4, linewidth=0.5)
    ax.set_xlabel("change in the component's share, which the others make up")
    ax.set_ylabel(style.shorten(runs.fit.reader.response.name), **style.PLAIN)
    title = textwrap.fill(f"from the blend {held_at(parts, blend)}", 76)
    if others := [factor for factor in surface.factors if not factor.total]:
        title += f"\nat {held_at(others, held)}"
    ax.set_title(title, fontsize=8, **style.PLAIN)
    style.legend(ax, lines, list(limits), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def held_at(factors: list[Factor], settings: Mapping[str, float]) -> str:
    """Spell out some factors' settings, which by default are the usual ones."""

    def spelled(factor: Factor) -> str:
        setting = settings.get(factor.name, factor.usual)
        value = (
            f"{setting:.{4 if factor.total else 5}g}"
            if factor.is_numeric
            else factor.labels[int(setting)]
        )
        return f"{style.shorten(factor.name, 20)} = {style.shorten(value, 20)}"

    return listing(map(spelled, factors), 10)
