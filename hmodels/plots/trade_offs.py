"""Several responses around their best settings: profiles, and overlaid limits."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withTickedStroke
from matplotlib.tri import Triangulation

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.experiment.factors import Factor
from hmodels.experiment.goals import Aims, Goal
from hmodels.experiment.settings_search import Choices
from hmodels.experiment.simplex import Simplex
from hmodels.plots import style
from hmodels.plots.blend_traces import held_at
from hmodels.plots.run_checks import level_axis
from hmodels.plots.ternary import Triangle

Point = dict[str, float]

_POINTS, _GRID = 201, 121
_MET, _MISSED = "#CDEBC5", "#EDEDED"
_STAR: dict[str, Any] = {"marker": "*", "ms": 15, "color": style.INK, "mec": "white"}


def plot_profiles(aims: Aims, best: Point, choices: Choices, alpha: float) -> Figure:
    factors, rows = aims.factors or aims.runs.factors, len(aims.each) + 1
    figure, axes = plt.subplots(
        rows,
        len(factors),
        figsize=(1.6 + 2.0 * max(len(factors), 2), 0.9 + 1.45 * rows),
        sharex="col",
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    is_bounded = False
    for factor, column in zip(factors, axes.T):
        if factor.is_numeric:
            x = np.union1d(
                np.linspace(*_ends(factor, best), _POINTS), best[factor.name]
            )
        else:
            x = np.arange(len(factor.levels)) * 1.0
            column[0].set_xlim(-0.5, len(x) - 0.5)
        settings, inside = _varied(aims, best, {factor.name: x})
        x, look = x[inside], "-" if factor.is_numeric else "o"
        for aim, ax in zip(aims.each, column):
            y, low, high = aim.predictions(settings, alpha).to_numpy().T[:3]
            ax.plot(x, y, look, color=style.COLORS[0], ms=4)
            band = ax.fill_between if factor.is_numeric else ax.vlines
            band(x, low, high, color=style.COLORS[0], alpha=0.2, lw=6 * (look == "o"))
        overall = aims.desirability(aims.margins(settings))
        column[-1].plot(x, overall, look, color=style.INK, ms=4)
        if not factor.is_numeric:
            level_axis(column[-1], factor)
        column[-1].set_xlabel(held_at([factor], best), **style.PLAIN)
        barred = _barred(factor, choices[factor.name])
        is_bounded |= bool(barred)
        for ax in column:
            style.canvas(ax, (0, 0))[1].tick_params(labelsize=8)
            ax.axvline(best[factor.name], color=style.COLORS[1], ls="--", lw=1)
            for start, stop in barred:
                ax.axvspan(start, stop, color=style.GREY, alpha=0.45, lw=0, zorder=3)
    for aim, row in zip(aims.each, axes):
        _shade(row, aim.goal)
        there = aim.predictions(best, alpha)["prediction"].iloc[0]
        label = f"{style.shorten(aim.name, 18)}\n{style.text(there)}"
        row[0].set_ylabel(label, **style.PLAIN)
    overall = aims.desirability(aims.margins(best))
    axes[-1, 0].set(ylim=(-0.04, 1.04), ylabel=f"desirability\n{overall[0]:.3f}")
    figure.align_ylabels()
    title = (
        f"dashed: the best settings; blue: the fit and its {100 * (1 - alpha):g}% "
        "interval\ngreen: the goal is met; dotted: it is met in full"
    )
    figure.suptitle(title + "; grey: out of bounds" * is_bounded, fontsize=8)
    return figure


def _barred(factor: Factor, allowed: list[float]) -> list[tuple[float, float]]:
    """Return the stretches of a factor's axis that its bounds rule out."""
    if not factor.is_numeric:
        return [
            (i - 0.5, i + 0.5) for i in range(len(factor.levels)) if i not in allowed
        ]
    ends = [(factor.low, allowed[0]), (allowed[1], factor.high)]
    return [(start, stop) for start, stop in ends if start < stop]


def _shade(row: list[Axes], goal: Goal) -> None:
    """Mark a goal on the panels of one response."""
    ends = [*row[0].get_ylim(), *goal.values]
    bottom, top = np.array([min(ends), max(ends)]) + np.ptp(ends) * np.array(
        [-0.04, 0.04]
    )
    low = bottom if goal.kind == "min" else goal.values[0]
    high = top if goal.kind == "max" else goal.values[-1]
    for ax in row:
        ax.axhspan(low, high, color=_MET, alpha=0.6, linewidth=0, zorder=0)
        ax.axhline(goal.sides[0][1], color=style.COLORS[2], linestyle=":", linewidth=1)
        ax.set_ylim(bottom, top)


def _ends(factor: Factor, best: Point) -> tuple[float, float]:
    return min(factor.low, best[factor.name]), max(factor.high, best[factor.name])


def _varied(
    aims: Aims, best: Point, changed: dict[str, Array]
) -> tuple[dict[str, Array], Array]:
    """Return the settings with some changed, and a mask of the rows that they keep.

    A mixture's other shares make up its total, as far as their ranges allow.
    """
    size, parts = len(next(iter(changed.values()))), aims.runs.components
    settings = {name: np.full(size, value) for name, value in best.items()} | changed
    inside, mixture = np.ones(size, bool), aims.runs.fit.reader.mixture
    if mixture and not changed.keys().isdisjoint(mixture.columns):
        region = Simplex.of(parts, {f.name: _ends(f, best) for f in parts})
        settings |= mixture.completed(changed, best, *region.bounds)
        shares = np.column_stack([settings[name] for name in region.names])
        inside = region.holds(shares)
    return {name: values[inside] for name, values in settings.items()}, inside


def plot_overlay(aims: Aims, best: Point, a: str, b: str, ax: Axes | None) -> Figure:
    shown = [aims.runs.find(name, "plot_overlay") for name in (a, b)]
    if a == b or not all(f.is_numeric and f.low < f.high for f in shown):
        raise ArgumentError(
            "plot_overlay needs two different factors, each with a range of numbers. "
            "For levels, use plot_profiles()."
        )
    if all(factor.total for factor in shown):
        triangle = Triangle.of(aims.runs, [a, b], best)
        shown, shares = triangle.three, triangle.mesh()
        changed = dict(zip((factor.name for factor in shown), shares.T))
        settings = {n: np.full(len(shares), v) for n, v in best.items()} | changed
        x, y = triangle.place(shares)
        mark = triangle.place(np.array([best[factor.name] for factor in shown]))
        figure, ax = style.canvas(ax, (7.6, 5.4))
        triangle.draw(ax)
    else:
        grid = np.meshgrid(*(np.linspace(*_ends(f, best), _GRID) for f in shown))
        settings = _varied(aims, best, {a: grid[0].ravel(), b: grid[1].ravel()})[0]
        x, y, mark = settings[a], settings[b], np.array([best[a], best[b]])
        if len(x) < 2 * _GRID:
            raise ArgumentError(
                "The other components' ranges leave this one no room to vary. Name "
                "two components, for a ternary plot."
            )
        figure, ax = style.canvas(ax, (7.6, 4.8))
        ax.set_xlabel(style.shorten(a), **style.PLAIN)
        ax.set_ylabel(style.shorten(b), **style.PLAIN)
    # The triangles come from equal units, whatever those of the two factors.
    mesh = Triangulation(x, y, Triangulation(x / np.ptp(x), y / np.ptp(y)).triangles)
    margins = aims.margins(settings).clip(-1e6, 1e6)
    ax.tricontourf(mesh, 0 * x, [-1, 1], colors=[_MET], zorder=0)
    for margin in margins.T:  # one at a time, since the gap between two may be thin
        ax.tricontourf(mesh, margin, [-2e6, 0], colors=[_MISSED], zorder=0.1)
    handles: list[Any] = [Patch(color=_MET), *ax.plot(*mark, ls="", **_STAR)]
    handles[1].set(clip_on=False, zorder=4)
    is_met = max(margins.min(axis=1).max(), aims.margins(best).min()) > 0
    labels = ["every goal is met" + " (nowhere)" * (not is_met), "best settings"]
    sides = [
        (i, aim, *side) for i, aim in enumerate(aims.each) for side in aim.goal.sides
    ]
    for (i, aim, zero, one), margin in zip(sides, margins.T):
        look: dict[str, Any] = {
            "color": style.color(i),
            "ls": "-" if zero < one else "--",
        }
        limit = f"{'≥' if zero < one else '≤'} {zero:.5g}"
        if margin.min() < 0 < margin.max():
            line = ax.tricontour(
                mesh, margin, [0], colors=look["color"], linestyles=look["ls"]
            )
            ticks = withTickedStroke(spacing=7, angle=-60, length=0.7, linewidth=0.6)
            line.set(path_effects=[ticks])
        else:
            limit += " (all over)" if margin.min() >= 0 else " (nowhere)"
            look["ls"] = ""
        handles.append(Line2D([], [], **look))
        labels.append(f"{style.shorten(aim.name, 14)} {limit}")
    style.legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
    is_traced = sum(bool(factor.total) for factor in shown) == 1
    others = [f for f in aims.factors if f not in shown and not (f.total and is_traced)]
    title = "Where the goals are met" + f", at {held_at(others, best)}" * bool(others)
    title = textwrap.fill(title, 70) + "\nticks: the side of a limit that fails"
    ax.set_title(title, fontsize=9, **style.PLAIN)
    return figure
