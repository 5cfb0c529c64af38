"""Contours of a mixture's response over the blends of three components."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from hmodels._errors import ArgumentError, listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs
from hmodels.experiment.simplex import Simplex
from hmodels.experiment.surface import Surface
from hmodels.plots import style
from hmodels.plots.blend_traces import held_at

_CORNERS = np.array([[0.5, np.sqrt(3) / 2], [0.0, 0.0], [1.0, 0.0]])  # top, left, right
_RINGS = 40
_NEAR = 0.1  # of a held component's range: a run this close to its share is shown


@dataclass(frozen=True)
class Triangle:
    """The blends of three components, with the rest at their shares in ``blend``."""

    three: list[Factor]
    blend: dict[str, float]
    lows: Array
    side: float
    outline: Array  # the corners of what the upper bounds leave

    @classmethod
    def of(cls, runs: Runs, names: list[str], held: dict[str, float]) -> "Triangle":
        blend = {name: float(share[0]) for name, share in runs.blend(held).items()}
        three = _three(runs, names, held, blend)
        names, rest = (
            [f.name for f in three],
            [f for f in runs.components if f not in three],
        )
        total = three[0].total - sum(blend[f.name] for f in rest)
        lows, highs = np.transpose([(f.low, f.high) for f in three])
        if not lows.sum() + 1e-6 * three[0].total < total < highs.sum() * (1 - 1e-6):
            raise ArgumentError(
                f"With {held_at(rest, blend)}, the ranges tried leave {listing(names)} "
                "no room to vary. Hold those at other shares, or name other components."
            )
        outline = _vertices(Simplex(names, lows, highs, total))
        if len(outline) < 3:
            raise ArgumentError(
                f"One of {listing(names)} has the same share in every run. Name other "
                "components, or use plot_trace()."
            )
        return cls(three, blend, lows, total - lows.sum(), outline)

    def place(self, shares: Array) -> Array:
        above = shares - self.lows
        return (above / above.sum(axis=-1, keepdims=True) @ _CORNERS).T

    def mesh(self) -> Array:
        return _mesh(self.outline)

    def draw(self, ax: Axes) -> None:
        ax.fill(*self.place(self.outline), fill=False, edgecolor=style.INK, linewidth=1)
        _frame(ax, [factor.name for factor in self.three], self.lows, self.side)


def plot_ternary(
    surface: Surface, names: list[str], at: Mapping[str, object] | None, ax: Axes | None
) -> Figure:
    """Draw the triangle of the lower bounds, and contours within the upper ones."""
    runs = surface.runs
    held = runs.held(at)
    triangle = Triangle.of(runs, names, held)
    three, blend, place = triangle.three, triangle.blend, triangle.place
    names, rest = (
        [f.name for f in three],
        [f for f in runs.components if f not in three],
    )
    shares = triangle.mesh()
    eta = surface.predictor(held | blend | dict(zip(names, shares.T)))
    z = runs.fit.family.mean(eta)
    figure, ax = style.canvas(ax, (6.6, 5.4))
    response = style.shorten(runs.fit.reader.response.name)
    if np.ptp(z) > 1e-12 * np.abs(z).max():
        mesh = Triangulation(*place(shares))
        filled = ax.tricontourf(mesh, z, 10, cmap="YlGnBu_r", alpha=0.75)
        levels = list(filled.levels)
        lines = ax.tricontour(mesh, z, levels, colors=style.INK, linewidths=0.5)
        style.label_contours(ax, lines)
        figure.colorbar(filled, ax=ax, shrink=0.8).set_label(response, **style.PLAIN)
    else:
        words = f"{response} is {z[0]:.4g} throughout"
        ax.text(0.5, 0.3, words, ha="center", **style.PLAIN)
    triangle.draw(ax)

    tried = np.column_stack([factor.values for factor in three])
    is_shown = (tried - triangle.lows).sum(axis=1) > 0
    for factor in rest:
        is_shown &= np.abs(factor.values - blend[factor.name]) <= _NEAR * np.ptp(
            factor.values
        )
    x, y = place(tried[is_shown])
    ax.scatter(x, y, 26, "white", edgecolors=style.INK, zorder=3)
    title = ["circles: the runs" + " nearby" * bool(rest)] * bool(is_shown.any())
    if held.keys() >= set(names):
        mark = np.array([held[name] for name in names])
        ax.plot(
            *place(mark), "*", color=style.COLORS[1], ms=14, zorder=4, clip_on=False
        )
        title.append(f"star: {held_at(three, held)}")
    others = rest + [factor for factor in surface.factors if not factor.total]
    title = ["; ".join(title), *[f"at {held_at(others, held | blend)}"] * bool(others)]
    ax.set_title("\n".join(filter(None, title)), fontsize=8, **style.PLAIN)
    return figure


def _three(
    runs: Runs, names: list[str], held: dict[str, float], blend: dict[str, float]
) -> list[Factor]:
    """Return the named components, and then those with the most room to vary."""
    named = [runs.find(name, "plot_contour") for name in names]
    if len(runs.components) < 3:
        raise ArgumentError(
            "The blends of two components lie on a line, which has no contours. Use "
            "plot_trace(), or name one component and a process variable."
        )
    if len(set(named)) < len(named) or len(named) > 3:
        raise ArgumentError(
            f"A ternary plot takes three of the components {listing(runs.mixture)}, "
            f"each once, and not {listing(names)}."
        )
    spare = [factor for factor in runs.components if factor not in named]

    def rank(three: list[Factor]) -> tuple[int, float]:
        room = np.sum(
            [(blend[f.name] - f.low, f.high - blend[f.name]) for f in three], 0
        )
        return sum(f.name in held for f in three), -round(
            room.min() / three[0].total, 9
        )

    rests = itertools.combinations(spare, 3 - len(named))
    return min(([*named, *rest] for rest in rests), key=rank)


def _vertices(region: Simplex) -> Array:
    """Return the corners of a region of three components, in order around it."""
    found, ends = [], np.column_stack([region.lows, region.highs])
    for free in range(3):
        for pair in itertools.product(*np.delete(ends, free, axis=0)):
            found.append(np.insert(pair, free, region.total - sum(pair)))
    corners = np.array(found)[region.holds(np.array(found))]
    firsts = np.unique(np.round(corners / region.total, 6), axis=0, return_index=True)
    corners = corners[firsts[1]].clip(region.lows, region.highs)
    x, y = ((corners - corners.mean(axis=0)) @ _CORNERS).T
    return corners[np.argsort(np.arctan2(y, x))]


def _mesh(outline: Array) -> Array:
    """Return blends on copies of the outline, shrunk towards its middle."""
    middle, following = outline.mean(axis=0), np.roll(outline, -1, axis=0)
    rings = [middle[None]]
    for ring in range(1, _RINGS + 1):
        edge = np.linspace(outline, following, ring, endpoint=False).reshape(-1, 3)
        rings.append(middle + ring / _RINGS * (edge - middle))
    return np.vstack(rings).clip(0)


def _frame(ax: Axes, names: list[str], lows: Array, side: float) -> None:
    """Draw the triangle. Each component's scale runs along an edge to its corner."""

    def write(point: Array, words: str, size: int, **look: Any) -> None:
        look |= {"color": style.INK, "ha": "center", "va": "center", **style.PLAIN}
        ax.text(point[0], point[1], words, fontsize=size, **look)

    ax.fill(*_CORNERS.T, fill=False, edgecolor=style.INK, linewidth=0.7)
    for i, (name, low) in enumerate(zip(names, lows)):
        own, start, other = (_CORNERS[(i + k) % 3] for k in range(3))
        outward = start - other  # along the grid lines, of unit length
        ticks = MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]).tick_values(low, low + side)
        for tick in ticks:
            if not 0.02 < (part := (tick - low) / side) < 0.98:
                continue
            near, far = (end + part * (own - end) for end in (start, other))
            line = np.transpose([near + 0.02 * outward, near, far])
            ax.plot(*line[:, 1:], color=style.INK, linewidth=0.4, alpha=0.25)
            ax.plot(*line[:, :2], color=style.INK, linewidth=0.7)
            write(near + (0.06, 0.045, 0.05)[i] * outward, f"{tick:.6g}", 8)
        middle, label = (own + start) / 2, style.shorten(name, 24)
        beside = middle + (0.16, 0.13, 0.16)[i] * (middle - other)
        arrow = f"← {label}" if i == 1 else f"{label} →"
        write(beside, arrow, 9, rotation=(60, 0, -60)[i])
        offset = [(0, 0.075), (-0.02, -0.115), (0.02, -0.115)][i]
        corner = f"{style.shorten(name, 18)}\n{low + side:.4g}"
        write(own + offset, corner, 9, weight="bold")
    ax.set(xlim=(-0.13, 1.13), ylim=(-0.18, 1.0), aspect="equal")
    ax.set_axis_off()
