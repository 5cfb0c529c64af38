"""The criterion that chose the model."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.plots import style
from hmodels.report.summary import CRITERION_NAMES

if TYPE_CHECKING:
    from hmodels.results.results import Results


def plot_cv(results: "Results", ax: Axes | None) -> Figure:
    tuned = results._tuned
    curve = tuned.cv_mean if tuned.curve is None else tuned.curve
    if curve is None:
        raise ArgumentError(
            "The point was given, so no tuning ran and there is nothing to plot. Try "
            "at(criterion='cv').plot_cv()."
        )
    curve = np.where(np.isfinite(curve), curve, np.nan)
    measure = (
        "mean squared error"
        if results._source.procedure.family.linear
        else "mean deviance"
    )
    held_out = "validation" if tuned.criterion == "validation" else "cross-validated"
    label = CRITERION_NAMES.get(str(tuned.criterion), f"{held_out} {measure}")
    figure, ax = style.canvas(ax, (6.4, 4.2))
    lam = results._trace.position["lam"]
    if lam.ndim == 2 and lam.all():
        _surface(results, ax, curve, label)
    else:
        _curve(results, ax, curve, tuned.cv_se if label.startswith("cross") else None)
        ax.set_ylabel(label)
    return figure


def _curve(results: "Results", ax: Axes, curve: Array, errors: Array | None) -> None:
    x, chosen, x_label = style.path_axis(results)
    handles: list = ax.plot(
        x, curve, color=style.COLORS[0], marker="." if len(x) < 50 else None
    )
    labels = ["score"]
    if errors is not None:
        band = ax.fill_between(
            x, curve - errors, curve + errors, alpha=0.18, linewidth=0
        )
        band.set_color(style.COLORS[0])
        handles, labels = [*handles, band], [*labels, "± one standard error"]
    if np.isfinite(curve[0]) and np.nanmin(curve) < curve[0]:
        # The overfitted end can dwarf the part that matters.
        low, high = np.nanmin(curve - (0 if errors is None else errors)), curve[0]
        if np.nanmax(curve) > high + 2 * (high - low):
            ax.set_ylim(low - 0.1 * (high - low), high + 2 * (high - low))
    handles.append(style.mark_chosen(ax, chosen))
    ax.set_xlabel(x_label)
    style.size_axis(ax, x, np.diff(results._trace.selected.indptr))
    style.legend(ax, handles, [*labels, "chosen"], loc="best")


def _surface(results: "Results", ax: Axes, curve: Array, label: str) -> None:
    lam = results._trace.position["lam"]
    shape = len(np.unique(lam[:, 1])), -1
    mains, interactions = (column.reshape(shape) for column in lam.T)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="main-effect penalty",
        ylabel="interaction penalty",
    )
    cap = np.nanquantile(curve, 0.7)  # spend the colours near the minimum
    mesh = ax.pcolormesh(
        _edges(mains[0]),
        _edges(interactions[:, 0]),
        curve.reshape(shape),
        cmap="viridis",
        vmax=cap,
    )
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="max")
    ax.plot(
        *results.lam,
        "*",
        markersize=15,
        color="white",
        markeredgecolor="black",
        label="chosen",
    )
    ax.set_title("the star marks the chosen pair", fontsize=9)
    ax.invert_xaxis()


def _edges(centers: Array) -> Array:
    inner = np.sqrt(centers[1:] * centers[:-1])
    return np.array([centers[0] ** 2 / inner[0], *inner, centers[-1] ** 2 / inner[-1]])
