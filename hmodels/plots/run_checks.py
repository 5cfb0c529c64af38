"""Check an experiment's model: its residuals, and the power of its response."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hmodels._errors import ArgumentError, DataError
from hmodels._types import Array
from hmodels.experiment.box_cox import Power
from hmodels.experiment.factors import Factor
from hmodels.experiment.surface import Surface
from hmodels.fitted.record import Fit
from hmodels.model.random_rows import conditional_mode
from hmodels.plots import style
from hmodels.plots.residuals import normal_plot, observed

_MOST_FACTORS = 21


def plot_residuals(surface: Surface, order: object) -> Figure:
    runs, fit = surface.runs, surface.runs.fit
    if not np.isfinite(surface.model.scale):
        raise DataError(
            "The model is saturated, so every residual is zero. Use fewer terms, or "
            "plot_half_normal()."
        )
    eta = surface.own_rows @ surface.coef + fit.data.offset
    if found := surface.model.variances:
        eta = conditional_mode(fit.design, fit.data, fit.family, found.theta, eta).eta
    rows, (fitted, xlabel, residuals, label) = observed(fit, eta)
    times = _run_order(fit, order)[rows]
    # Idle factors matter too: a pattern there is an effect that the model lacks.
    factors = [*runs.blocks, *runs.factors][:_MOST_FACTORS]
    figure, axes = style.panels(3 + len(factors), (3.1, 2.4), columns=3)
    dots: dict[str, Any] = {
        "marker": "o",
        "markersize": 4.5,
        "color": style.COLORS[0],
        "alpha": 0.75,
    }
    normal_plot(axes[0], residuals, dots | {"linestyle": ""})
    axes[1].plot(fitted, residuals, linestyle="", **dots)
    axes[1].set_xlabel(xlabel)
    in_turn = np.argsort(times, kind="stable")
    axes[2].plot(times[in_turn], residuals[in_turn], linewidth=0.6, **dots)
    axes[2].set_xlabel("row of the table" if order is None else "run order")
    if times.dtype.kind == "M":
        dates = AutoDateLocator(minticks=2, maxticks=5)
        axes[2].xaxis.set_major_locator(dates)
        axes[2].xaxis.set_major_formatter(ConciseDateFormatter(dates))
        axes[2].xaxis.get_offset_text().set_fontsize(7)
    elif (times == times.round()).all():
        axes[2].xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for ax, factor in zip(axes[3:], factors):
        places = level_axis(ax, factor)[factor.codes[rows]]
        ax.plot(places, residuals, linestyle="", **dots)
        ax.margins(x=0.15)
    for i, ax in enumerate(axes):
        ax.set_ylim(np.array([-1.15, 1.15]) * (np.abs(residuals).max() or 1.0))
        ax.set_ylabel("" if i % 3 else label)
        ax.tick_params(labelleft=not i % 3)
        if i:
            ax.axhline(0, color=style.INK, linewidth=0.8, zorder=1)
    title = f"Residuals of {style.shorten(fit.reader.response.name, 60)}"
    figure.suptitle(title, fontsize=11, **style.PLAIN)
    return figure


def level_axis(ax: Axes, factor: Factor) -> Array:
    """Label the horizontal axis with a factor, and return where its levels lie."""
    places = 1.0 * (
        factor.levels if factor.is_numeric else np.arange(len(factor.levels))
    )
    ax.set_xlabel(style.shorten(factor.name, 26), **style.PLAIN)
    labels = [style.shorten(style.text(label), 12) for label in factor.labels]
    if not factor.is_numeric:
        turn = 45 * (len(labels) * max(map(len, labels)) > 22)
        ax.set_xticks(places, labels, rotation=turn, **style.PLAIN)
    elif len(places) <= 3:
        ax.set_xticks(places, labels)
    return places


def _run_order(fit: Fit, order: object) -> Array:
    """Return when each run was made."""
    data = fit.data
    if order is None:
        return data.positions + 1
    if isinstance(order, str):
        if order in data.table:
            order = data.table[order]
        elif order in data.index.names:
            order = data.index.get_level_values(order)
        else:
            raise ArgumentError(
                f"The fit kept only the formula's columns, and {order!r} is not one. "
                f"Give the column itself, as in order=runs[{order!r}]."
            )
    if isinstance(order, pd.Series) and order.index.is_unique:
        order = order.reindex(data.index)
    values = np.asarray(order)
    rows = fit.reader.gaps.rows.sum() if fit.reader.gaps else data.positions.max() + 1
    if values.shape == (rows,):
        values = values[data.positions]
    if values.shape != (len(data),) or values.dtype.kind not in "iufM":
        raise ArgumentError(
            f"order needs a number or a time for each of the {rows} rows of the data, "
            "as in order=runs['run']."
        )
    if pd.isna(values).any():
        raise ArgumentError(
            "order lacks a value for some runs. A Series is aligned by its index."
        )
    return values


def plot_box_cox(found: Power, ax: Axes | None) -> Figure:
    figure, ax = style.canvas(ax, (6.0, 4.0))
    (low, high), level = found.conf_int, f"{100 * (1 - found.alpha):g}%"
    shown = found.profile.loc[min(low - 0.5, -2) : max(high + 0.5, 2)]
    ax.plot(shown.index, shown, color=style.COLORS[0])
    floor = -scipy.special.chdtri(1, found.alpha) / 2
    ax.axhline(floor, color=style.INK, linewidth=0.6)
    band = ax.axvspan(low, high, color=style.COLORS[0], alpha=0.15, linewidth=0)
    handles = [style.mark_chosen(ax, found.lam), band]
    labels = [f"best, {found.lam:.2f}", f"{level} interval, {low:.2f} to {high:.2f}"]
    style.legend(
        ax, handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2
    )
    ax.set(xlabel="power λ", ylabel="log-likelihood, less its maximum")
    ax.margins(x=0)
    top = ax.secondary_xaxis("top")
    is_roomy = np.ptp(shown.index) < 7
    names = {-2: "1/y²", -1: "1/y", 0: "log y", 1: "y", 2: "y²"}
    names |= {-0.5: "1/√y", 0.5: "√y"} if is_roomy else {}  # type: ignore[dict-item]
    top.set_xticks(list(names), list(names.values()), fontsize=8)
    title = f"Box-Cox transformation of {style.shorten(found.response)}"
    ax.set_title(title, fontsize=11, **style.PLAIN)
    return figure
