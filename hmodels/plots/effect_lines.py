"""One panel of an effect plot: a line for each of a few values of the other inputs."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator

from hmodels._errors import count
from hmodels._types import Array
from hmodels.margins.profiles import FEW_LEVELS, Effect
from hmodels.plots import style
from hmodels.table.cells import Column

_MOST_LINES = 100
_MOST_LEVELS = 100
_MOST_BANDS = 4
_CHARACTERS = 38  # that fit under a panel


class Line(NamedTuple):
    label: str
    x: Column  # a gap, if there is one, comes last
    values: Array  # the heights, and their lower and upper limits
    rows: int  # how many training rows are nearest to it
    middle: float  # its height at a typical value, where all lines can be compared


@dataclass(frozen=True)
class Lines:
    effect: Effect
    across: str  # the input along the axis
    others: list[str]
    lines: list[Line]
    count: int  # of lines, with those that are left out
    note: str = ""  # on the levels or rows that are left out

    @classmethod
    def of(cls, effect: Effect) -> "Lines":
        def fineness(name: str) -> tuple[bool, int]:
            size = len(pd.unique(effect.table[name]))
            discrete = effect.is_discrete(name)
            return not discrete, size if discrete else min(size, 20)

        across, *others = sorted(effect.inputs, key=fineness, reverse=True)
        cells = _cells(effect, others)
        busiest = sorted(range(len(cells)), key=lambda i: -len(cells[i][1]))
        kept = [cells[i] for i in sorted(busiest[:_MOST_LINES])]
        sweeps = [effect.sweep(across, 100, rows) for _, rows in kept]
        sizes = [len(sweep) for sweep in sweeps]
        held = {n: pd.concat([pd.Series(c[n]) for c, _ in kept]).values for n in others}
        typical = held | {across: effect.typical(across, len(kept))}
        settings = {name: values.repeat(sizes) for name, values in held.items()}
        settings[across] = pd.concat(map(pd.Series, sweeps)).values
        lines: list[Line] = []
        for key, curve in (curves := effect.curves()):
            found = np.split(
                np.array(curve.evaluate(settings)), np.cumsum(sizes)[:-1], 1
            )
            keys = ([*(v[0] for v in cell.values()), *key] for cell, _ in kept)
            labels = [", ".join(map(style.text, key)) for key in keys]
            counts = [len(rows) for _, rows in kept]
            lines += map(
                Line, labels, sweeps, found, counts, curve.evaluate(typical)[0]
            )
        panel = cls(
            effect, across, others + effect.legend, lines, len(cells) * len(curves)
        )
        if not effect.is_discrete(across):
            beyond = (~effect.gaps(across)).sum() - len(effect.bulk(across))
            note = f" ({count(int(beyond), 'row')} beyond)" if beyond else ""
            return replace(panel, note=note)
        for line, (_, rows) in zip(
            lines, kept * len(curves)
        ):  # a combination that never occurs
            line.values[:, ~pd.Index(line.x).isin(effect.table[across][rows])] = np.nan
        return panel._sorted() if effect.is_factor(across) else panel

    def _sorted(self) -> "Lines":
        """Order the levels by effect, unless they have an order of their own."""
        x, note = self.lines[0].x, ""
        has_order = x.ordered if isinstance(x, pd.Categorical) else x.dtype.kind == "b"
        is_one_of_several = self.effect.title  # which must all have the same order
        if (has_order or is_one_of_several) and len(x) <= _MOST_LEVELS:
            return self
        # The classes' probabilities always sum to 1, so the last decides.
        lines = self.lines[-1:] if self.effect.legend else self.lines
        heights = pd.DataFrame([v.values[0] for v in lines]).mean().to_numpy()
        order = np.lexsort((heights, pd.isna(x)))
        if len(order) > _MOST_LEVELS:
            half = _MOST_LEVELS // 2
            note = f" (the lowest and highest {half} of {len(order):,} levels)"
            order = np.r_[order[:half], order[-half:]]
        lines = [v._replace(x=x[order], values=v.values[:, order]) for v in self.lines]
        return replace(self, lines=lines, note=note)

    @property
    def values(self) -> Array:
        """The heights of all lines, and the limits that are drawn."""
        values = np.hstack([line.values for line in self.lines])
        return values if self.has_bands else values * [[1], [np.nan], [np.nan]]

    @property
    def has_bands(self) -> bool:
        return len(self.lines) <= _MOST_BANDS

    @property
    def levels(self) -> list[str]:
        """The labels along the axis; none if it is a number's."""
        if not self.effect.is_discrete(self.across):
            return []
        texts = [style.text(level) for level in self.lines[0].x]
        room = max(_CHARACTERS // len(texts) - 1, 1)
        wrapped = [textwrap.wrap(t, room, break_long_words=False) for t in texts]
        if all(0 < len(w) <= 3 and max(map(len, w)) <= room + 1 for w in wrapped):
            return ["\n".join(words) for words in wrapped]
        return [style.shorten(text, 22) for text in texts]

    @property
    def is_crowded(self) -> bool:
        """Whether the labels are too long to stand side by side."""
        widths = [len(row) for label in self.levels for row in label.split("\n")]
        return len(self.levels) * max(widths, default=0) > _CHARACTERS


def _cells(effect: Effect, names: list[str]) -> list[tuple[dict[str, Column], Array]]:
    """Return the settings that get a line each, with the rows nearest to each."""
    cells: list[tuple[dict[str, Column], Array]] = [
        ({}, np.arange(len(effect.fit.data)))
    ]
    for name in names:
        values, nearest = effect.few(name, 3 if len(names) == 1 else 2)
        cells = [
            (cell | {name: values[[i]]}, rows[nearest[rows] == i])
            for cell, rows in cells
            for i in np.unique(nearest[rows])
        ]
    return cells


def draw_lines(panel: Lines, ax: Axes, rank: int) -> None:
    """Draw a panel. Its first line has the colour of the term with this rank."""
    named, levels = _named(panel.lines), panel.levels
    ax.set_xlabel(style.shorten(panel.across) + panel.note, fontsize=9, **style.PLAIN)
    ax.tick_params(labelsize=8)
    handles = []
    for number, line in enumerate(panel.lines[i] for i in named):
        look = {"color": style.color(rank + number), "markersize": 4}
        if levels:
            shift = (number - (len(named) - 1) / 2) * min(0.12, 0.6 / len(named))
            look["marker"] = "os^Dv<>"[number]
            handles.append(_points(panel, line, ax, shift, look))
        else:
            look["linestyle"] = style.DASHES[number % 4]
            handles.append(_curve(panel, line, ax, look))
    for line in (v for i, v in enumerate(panel.lines) if i not in named):
        faint = {"color": style.GREY, "linewidth": 0.6, "markersize": 2, "zorder": 1}
        if levels:
            _points(panel, line, ax, 0.0, faint | {"marker": "o"})
        else:
            _curve(panel, line, ax, faint)
    if levels:
        _level_ticks(panel, ax)
    else:
        _rug(panel, ax)
    if panel.others:
        more = f" ({len(named)} of {panel.count})" * (panel.count > len(named))
        title = style.shorten(", ".join(panel.others), 22) + more
        labels = [style.shorten(panel.lines[i].label, 22) for i in named]
        tight = {"labelspacing": 0.2, "borderaxespad": 0.1, "columnspacing": 1.0}
        columns = 1 + (len(named) > 3 and max(map(len, labels)) < 13)
        style.legend(ax, handles, labels, title, loc="best", ncols=columns, **tight)
        box = cast(Legend, ax.get_legend())  # on white, should lines pass beneath it
        box.set_frame_on(True)
        box.get_frame().set(linewidth=0, alpha=0.7)


def _named(lines: list[Line]) -> list[int]:
    """Return the lines to name: of many, the highest, the commonest and the lowest."""
    if len(lines) <= FEW_LEVELS:
        return list(range(len(lines)))
    heights = [line.middle for line in lines]
    common = np.argsort([-line.rows for line in lines], kind="stable")[:3]
    found = {*common.tolist(), int(np.argmax(heights)), int(np.argmin(heights))}
    return sorted(found, key=lambda i: -heights[i])


def _points(
    panel: Lines, line: Line, ax: Axes, shift: float, look: dict[str, Any]
) -> Any:
    x, (heights, low, high) = np.arange(len(line.x)) + shift, line.values
    known = ~pd.isna(line.x)
    joined: dict[str, Any] = {
        "linestyle": "-" if panel.others else "",
        "linewidth": 0.8,
    }
    handle = ax.plot(x[known], heights[known], **joined | look)[0]
    if panel.has_bands:
        ax.vlines(x, low, high, color=look["color"], linewidth=1, alpha=0.6)
    if not known.all():
        _mark_gap(ax, x[-1], heights[-1], look)
    return handle


def _curve(panel: Lines, line: Line, ax: Axes, look: dict[str, Any]) -> Any:
    known = ~pd.isna(line.x)
    x, (heights, low, high) = line.x[known], line.values[:, known]
    handle = ax.plot(x, heights, marker="o" * int(x[0] == x[-1]), **look)[0]
    color = look["color"]
    if panel.has_bands:
        alpha = 0.13 if panel.others else 0.2
        ax.fill_between(x, low, high, color=color, alpha=alpha, linewidth=0)
    if not known.all():
        place, (height, lower, upper) = _gap_place(panel), line.values[:, -1]
        _mark_gap(ax, place, height, look)
        if panel.has_bands:
            ax.vlines(place, lower, upper, color=color, linewidth=1, alpha=0.6)
    return handle


def _mark_gap(ax: Axes, x: Any, height: float, look: dict[str, Any]) -> None:
    size = look["markersize"] + 1
    ax.plot([x], [height], "D", color=look["color"], markersize=size, mfc="white")


def _ends(panel: Lines) -> tuple[Any, Any]:
    values = panel.effect.bulk(panel.across)
    return values[0], values[-1]


def _gap_place(panel: Lines) -> Any:
    low, high = _ends(panel)
    return high + (high - low) / 5


def _rug(panel: Lines, ax: Axes) -> None:
    """Mark the data's values along a numeric axis, and name the place of a gap."""
    gaps = panel.effect.gaps(panel.across)
    rug = np.unique(panel.effect.bulk(panel.across))
    rug = np.append(rug[:: 1 + len(rug) // 300], rug[-1])
    along = ax.get_xaxis_transform()
    ax.vlines(rug, 0, 0.025, transform=along, color=style.INK, linewidth=0.4)
    if rug.dtype.kind not in "mM":
        whole = bool((rug == np.round(rug)).all())
        digits = np.log10(np.abs(rug).max() / (np.ptp(rug) or 1.0) + 1)
        is_long = digits > 2.5 or np.abs(rug).max() >= 1e5  # as labels
        bins = 6 - int(gaps.any()) - 2 * int(is_long)
        ax.xaxis.set_major_locator(
            MaxNLocator(bins, steps=[1, 2, 2.5, 5], integer=whole)
        )
    else:
        ax.xaxis.set_major_locator(MaxNLocator(2))
    if gaps.any():
        low, high = ax.xaxis.convert_units(np.array(_ends(panel)))
        room = (high - low) / 20
        ticks = [t for t in ax.get_xticks() if low - room <= t <= high + room / 4]
        labels = ax.xaxis.get_major_formatter().format_ticks(ticks)
        if rug.dtype.kind not in "mM":  # no common factor can stand beside the word
            labels = [style.text(tick).replace("-", "−") for tick in ticks]
        ax.set_xticks([*ticks, high + 4 * room], [*labels, "missing"])
        ax.set_xlim(low - room, high + 6 * room)
        ax.axvline(high + 2 * room, color=style.GREY, linewidth=0.6, linestyle=":")


def _level_ticks(panel: Lines, ax: Axes) -> None:
    """Label every level, unless the axes that the user gave are too narrow."""
    labels = panel.levels
    each = ax.bbox.width * 72 / ax.figure.dpi / len(labels)  # in points
    step = int(np.ceil(5.5 / each))
    look: dict[str, Any] = {"fontsize": np.clip(each * step, 6, 8), **style.PLAIN}
    if panel.is_crowded:
        is_upright = len(labels) > 10
        look |= {"rotation": 90 if is_upright else 40, "rotation_mode": "anchor"}
        look |= {"ha": "right", "va": "center" if is_upright else "top"}
    ax.set_xticks(range(0, len(labels), step), labels[::step], **look)
    ax.set_xlim(-0.6, len(labels) - 0.4)
