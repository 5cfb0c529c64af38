"""The half-normal and Pareto plots of an experiment's contrasts."""

from collections.abc import Callable

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hmodels._errors import ArgumentError, check_choice
from hmodels.experiment.factors import Runs
from hmodels.experiment.lenth import LenthTest, lenth
from hmodels.experiment.strata import WITHIN
from hmodels.plots import style

_MOST_BARS, _MOST_LABELS = 25, 12
_SIGNS = {"positive": style.COLORS[0], "negative": style.COLORS[1]}


def plot_half_normal(
    runs: Runs, alpha: float, ax: Axes | None, stratum: str | None
) -> Figure:
    return _by_stratum(_half_normal, runs, alpha, ax, stratum)


def plot_pareto(
    runs: Runs, alpha: float, ax: Axes | None, stratum: str | None
) -> Figure:
    return _by_stratum(_pareto, runs, alpha, ax, stratum)


def _by_stratum(
    draw: Callable[[Runs, LenthTest, Axes | None], Figure],
    runs: Runs,
    alpha: float,
    ax: Axes | None,
    stratum: str | None,
) -> Figure:
    strata = (test := lenth(runs, alpha)).strata or {}
    check_choice("stratum", stratum, [None, *strata])
    names = [name for name in strata if stratum in (None, name)]
    if not names:
        return draw(runs, test, ax)
    if ax is not None and len(names) > 1:
        raise ArgumentError(
            f"ax holds one panel, but the effects lie in {len(names)} strata. Choose "
            f"one, as with stratum={names[0]!r}."
        )
    axes = style.panels(len(names), (5.2, 4.4))[1] if ax is None else [ax]
    for name, own in zip(names, axes):
        figure = draw(runs, strata[name], own)
        where = (
            "within groups"
            if name == WITHIN
            else f"between groups of {style.shorten(name)}"
        )
        own.set_title(f"Effects {where}", loc="left", fontsize=10, **style.PLAIN)
    return figure


def _half_normal(runs: Runs, test: LenthTest, ax: Axes | None) -> Figure:
    figure, ax = style.canvas(ax, (6.0, 4.4))
    effects = test.effects.sort_values(key=abs, kind="stable")
    sizes, count = effects.abs().to_numpy(), len(effects)
    quantiles = scipy.special.ndtri(0.5 + (np.arange(count) + 0.5) / (2 * count))
    ax.scatter(sizes, quantiles, 26, [_color(effect) for effect in effects], zorder=3)
    top = 1.08 * quantiles[-1]
    ax.plot([0, test.pse * top], [0, top], color=style.GREY)
    named = [i for i, name in enumerate(effects.index) if name in runs.fit.selected]
    named = sorted({*named, *np.flatnonzero(sizes > test.me).tolist(), count - 1})
    for i in named[-_MOST_LABELS:]:
        ax.annotate(
            style.shorten(effects.index[i], 24),
            (sizes[i], quantiles[i]),
            (6, -3),
            textcoords="offset points",
            fontsize=8,
            **style.PLAIN,
        )
    ax.set(xlim=(0, 1.2 * max(sizes[-1], test.sme) or 1), ylim=(0, top))
    ax.set_ylabel("half-normal quantile")
    _finish(
        ax, runs, test, lambda color: Line2D([], [], color=color, marker="o", ls="")
    )
    return figure


def _pareto(runs: Runs, test: LenthTest, ax: Axes | None) -> Figure:
    effects = test.effects.sort_values(key=abs, ascending=False, kind="stable")
    figure, ax = style.canvas(ax, (6.0, 1.5 + 0.21 * min(len(effects), _MOST_BARS)))
    shown = effects.iloc[: min(_MOST_BARS, style.lines_of_text(ax, 10))]
    places = np.arange(len(shown))
    ax.barh(places, shown.abs(), color=[_color(effect) for effect in shown])
    ax.set_yticks(places, map(style.shorten, shown.index), fontsize=8, **style.PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    if len(shown) < len(effects):
        ax.set_title(f"the largest {len(shown)} of {len(effects)}", fontsize=8)
    _finish(ax, runs, test, lambda color: Line2D([], [], color=color, lw=6))
    return figure


def _color(effect: float) -> str:
    return _SIGNS["negative" if effect < 0 else "positive"]


def _finish(
    ax: Axes, runs: Runs, test: LenthTest, key: Callable[[str], Line2D]
) -> None:
    margins = [
        ax.axvline(margin, color=style.INK, linestyle=dashes, linewidth=1)
        for margin, dashes in ((test.me, "--"), (test.sme, ":"))
    ]
    labels = [*_SIGNS, f"Lenth's ME, {test.me:.3g}", f"Lenth's SME, {test.sme:.3g}"]
    if np.isnan(test.me):
        margins, labels = [], list(_SIGNS)
    style.legend(ax, [*map(key, _SIGNS.values()), *margins], labels, loc="lower right")
    ax.get_legend().set(frame_on=True)  # type: ignore[union-attr]
    response = style.shorten(runs.fit.reader.response.name)
    ax.set_xlabel(f"size of the effect on {response}", **style.PLAIN)
