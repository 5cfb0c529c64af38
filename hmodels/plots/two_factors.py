"""An experiment's response over two factors: interaction and contour plots."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.experiment.factors import Factor
from hmodels.experiment.surface import Surface
from hmodels.plots import style
from hmodels.plots.blend_traces import held_at
from hmodels.plots.ternary import plot_ternary

_POINTS = 61
_MOST_LINES = 12


def plot_interaction(surface: Surface, a: str, b: str, ax: Axes | None) -> Figure:
    along, by = _pair(surface, a, b, "plot_interaction")
    if along.total or by.total:
        surface.runs.refuse_mixture("means of the runs at each share")
    if len(by.levels) > _MOST_LINES:
        raise ArgumentError(
            f"{b} has {len(by.levels)} levels, too many for a line each. Swap the "
            "factors, or use plot_contour()."
        )
    figure, ax = style.canvas(ax, (6.0, 4.0))
    x = (
        np.linspace(along.low, along.high, _POINTS)
        if along.is_numeric
        else _levels(along)
    )
    lines, y = [], _without_blocks(surface)
    for i, level in enumerate(_levels(by)):
        mean = _averaged(surface, {a: x, b: level})
        lines += ax.plot(x, mean, color=style.color(i), linestyle=style.dash(i))
        ax.scatter(
            *_observed(surface, y, along, by.codes == i), 24, style.color(i), zorder=3
        )
    if len(along.levels) <= _MOST_LINES or not along.is_numeric:
        ax.set_xticks(_levels(along), _labels(along), **style.PLAIN)
    ax.set_xlabel(style.shorten(a), **style.PLAIN)
    ax.set_ylabel(style.shorten(surface.runs.fit.reader.response.name), **style.PLAIN)
    adjusted = ", less block effects" * bool(surface.runs.blocks)
    ax.set_title(f"lines: the fit; points: the means of the runs{adjusted}", fontsize=8)
    style.legend(ax, lines, _labels(by), b, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_contour(
    surface: Surface, names: list[str], at: Mapping[str, object] | None, ax: Axes | None
) -> Figure:
    runs = surface.runs
    runs.refuse_unnamed_mixture("a plot that varies two of the factors")
    if runs.components and all(runs.find(n, "plot_contour").total for n in names):
        return plot_ternary(surface, names, at, ax)
    if len(names) != 2:
        raise ArgumentError(
            "plot_contour needs the names of two factors, or of up to three components "
            "of a mixture."
        )
    (a, b), pair = names, _pair(surface, names[0], names[1], "plot_contour")
    for factor in pair:
        if not factor.is_numeric or len(factor.levels) < 2:
            raise ArgumentError(
                f"Contours need two factors with a range, and {factor.name} has only "
                "levels. Use plot_interaction()."
            )
    held = runs.held(at)
    x, y = np.meshgrid(*(np.linspace(f.low, f.high, _POINTS) for f in pair))
    grid = {a: x.ravel(), b: y.ravel()}
    blend = {name: float(share[0]) for name, share in runs.blend(held).items()}
    others = [f for f in surface.factors if f not in pair]
    title = "circles: the runs"
    if (mixture := runs.fit.reader.mixture) and not blend.keys().isdisjoint(grid):
        grid |= mixture.completed(grid, blend, mixture.lows(runs.fit.data.table))
        others = [f for f in others if not f.total]
        title += "; the other shares make up the total"
    eta = surface.predictor(held | grid)
    z = runs.fit.family.mean(eta).reshape(x.shape)
    figure, ax = style.canvas(ax, (6.0, 4.6))
    response = style.shorten(runs.fit.reader.response.name)
    if np.ptp(z) > 1e-12 * np.abs(z).max():
        filled = ax.contourf(x, y, z, 10, cmap="YlGnBu_r", alpha=0.75)
        style.label_contours(ax, ax.contour(filled, colors=style.INK, linewidths=0.5))
        figure.colorbar(filled, ax=ax).set_label(response, **style.PLAIN)
    else:
        words = f"no term holds either factor:\n{response} is {z[0, 0]:.4g} throughout"
        ax.text(0.5, 0.6, words, ha="center", transform=ax.transAxes, **style.PLAIN)
    tried = [factor.values for factor in pair]
    ax.scatter(
        tried[0], tried[1], 22, "white", edgecolors=style.INK, clip_on=False, zorder=3
    )
    if a in held and b in held:
        ax.plot(
            held[a], held[b], "*", color=style.COLORS[1], ms=13, clip_on=False, zorder=4
        )
    ax.set_xlabel(style.shorten(a), **style.PLAIN)
    ax.set_ylabel(style.shorten(b), **style.PLAIN)
    title += f"; at {held_at(others, held | blend)}" * bool(others)
    ax.set_title(title, fontsize=8, **style.PLAIN)
    return figure


def _pair(surface: Surface, a: str, b: str, caller: str) -> tuple[Factor, Factor]:
    surface.runs.refuse_unnamed_mixture("a plot that varies two of the factors")
    first, second = (surface.runs.find(name, caller) for name in (a, b))
    if first is second:
        raise ArgumentError(f"{caller} needs two different factors, not {a!r} twice.")
    return first, second


def _levels(factor: Factor) -> Array:
    """The settings that were tried."""
    return 1.0 * (factor.levels if factor.is_numeric else np.arange(len(factor.levels)))


def _labels(factor: Factor) -> list[str]:
    form = "{:.5g}" if factor.is_numeric else "{}"
    return [style.shorten(form.format(label), 20) for label in factor.labels]


def _averaged(surface: Surface, settings: dict[str, Array]) -> Array:
    """The mean response, averaged over the other factors' settings in the runs."""
    runs, size = surface.runs, max(map(np.size, settings.values()))
    rows = np.unique(runs.cells, return_index=True)[1]
    weights = np.bincount(runs.cells, runs.fit.data.weights)
    grid = {f.name: _levels(f)[f.codes[rows]].repeat(size) for f in surface.factors}
    grid |= {k: np.resize(v, size * len(rows)) for k, v in settings.items()}
    eta = surface.model.estimate(surface.rows(grid))[0].reshape(len(rows), size)
    offset = np.average(runs.fit.data.offset, weights=runs.fit.data.weights)
    return np.average(runs.fit.family.mean(eta + offset), axis=0, weights=weights)


def _without_blocks(surface: Surface) -> Array:
    """Each run's response, as if it had been made in the average block."""
    runs, fit = surface.runs, surface.runs.fit
    if not runs.blocks:
        return fit.data.y
    own = surface.own_rows @ surface.coef
    even = surface.predictor({f.name: _levels(f)[f.codes] for f in runs.factors})
    own, even = (fit.family.mean(eta + fit.data.offset) for eta in (own, even))
    return fit.data.y - own + even


def _observed(
    surface: Surface, y: Array, along: Factor, rows: Array
) -> tuple[Array, Array]:
    """The settings of a factor in some runs, and the mean response at each."""
    data, codes = surface.runs.fit.data, along.codes[rows]
    present, weights = np.unique(codes), data.weights[rows]
    totals = np.bincount(codes, weights * y[rows])[present]
    return _levels(along)[present], totals / np.bincount(codes, weights)[present]
