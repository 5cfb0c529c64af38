"""The predicted effects of the groups, in order, with their conditional intervals."""

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError, check_choice, check_level
from hmodels.fitted.record import Fit
from hmodels.inference.random_effects import effect_tables, groupings_of
from hmodels.plots import style

_MOST_LABELS = 40


def plot_random_effects(
    fit: Fit, group: str | None, ax: Axes | None, alpha: float
) -> Figure:
    quantile = scipy.special.ndtri(1 - check_level(alpha) / 2)
    panels = [
        (grouping.name, name, component)
        for grouping in groupings_of(fit)
        for name, component in zip(grouping.names, grouping.components)
    ]
    check_choice(
        "group", group, [None, *dict.fromkeys(p[i] for i in (0, 2) for p in panels)]
    )
    is_alone = ax is not None and any(group == p[2] for p in panels)
    panels = [
        p for p in panels if group in (None, p[2]) or (group == p[0] and not is_alone)
    ]
    if ax is not None and len(panels) > 1:
        raise ArgumentError(
            f"ax holds one panel, but there are {len(panels)}. Choose one, as with "
            f"group={panels[0][2]!r}."
        )
    tables = effect_tables(fit)
    most = max(len(tables[grouping][0]) for grouping, *_ in panels)
    size = (
        4.2,
        1.3 + 0.16 * np.clip(most, 8, _MOST_LABELS if most <= _MOST_LABELS else 20),
    )
    if len(panels) == 1:
        figure, ax = style.canvas(ax, (6.0, size[1]))
        axes = [ax]
    else:
        figure, axes = style.panels(len(panels), size)
    for own, (grouping, name, _) in zip(axes, panels):
        effects, errors = (table[name] for table in tables[grouping])
        _draw(own, effects, quantile * errors)
        what = "intercept" if name == "Intercept" else f"slope of {style.shorten(name)}"
        own.set_xlabel(
            f"effect on the {what}, with {100 * (1 - alpha):g}% interval", **style.PLAIN
        )
    return figure


def _draw(ax: Axes, effects: pd.Series, margins: pd.Series) -> None:
    order = np.argsort(effects.to_numpy(), kind="stable")
    x, margin, places = (
        effects.to_numpy()[order],
        margins.to_numpy()[order],
        np.arange(len(order)),
    )
    is_few, name = len(x) <= _MOST_LABELS, style.shorten(effects.index.name)
    color = style.color(0) if is_few else style.GREY
    ax.hlines(
        places, x - margin, x + margin, color=color, linewidth=1.2 if is_few else 0.8
    )
    ax.scatter(x, places, 16 if is_few else 5, style.color(0), zorder=3)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    labels = [style.shorten(label, 20) for label in effects.index[order]] * is_few
    ax.set_yticks(places[: len(labels)], labels, fontsize=8, **style.PLAIN)
    ax.set_ylabel(
        name if is_few else f"{name}: {len(x):,} groups, in order", **style.PLAIN
    )
