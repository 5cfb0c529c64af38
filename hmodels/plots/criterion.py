"""The criterion that chose the model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.fitted import along_path
from hmodels.fitted.record import Fit
from hmodels.plots import style
from hmodels.report.summary import CRITERION_NAMES


def plot_cv(fit: Fit, ax: Axes | None) -> Figure:
    tuning_result, scores = fit.tuning_result, along_path.cv_scores(fit)
    # After a default that passed over cross-validation, it is still what is drawn.
    shows_cv = scores is not None and (
        tuning_result.curve is None or bool(tuning_result.reason)
    )
    curve = scores.mean if scores and shows_cv else tuning_result.curve
    criterion = "cv" if shows_cv else str(tuning_result.criterion)
    if curve is None and criterion == "evidence":  # it gives a point and no curve
        criterion, curve = "aic", along_path.path_statistics(fit)["aic"]
    if curve is None:
        raise ArgumentError(
            "The point was given, so no tuning ran and there is nothing to plot. Try "
            "at(criterion='cv').plot_cv()."
        )
    curve = np.where(np.isfinite(curve), curve, np.nan)
    measure = "mean squared error" if fit.family.linear else "mean deviance"
    held_out = (
        "validation" if tuning_result.criterion == "validation" else "cross-validated"
    )
    label = CRITERION_NAMES.get(criterion, f"{held_out} {measure}")
    figure, ax = style.canvas(ax, (6.4, 4.2))
    lam = along_path.trace(fit).position["lam"]
    if lam.ndim == 2 and lam.all():
        _surface(fit, ax, curve, label)
    else:
        _curve(
            fit, ax, curve, scores.se if scores and label.startswith("cross") else None
        )
        ax.set_ylabel(label)
    return figure


def _curve(fit: Fit, ax: Axes, curve: Array, errors: Array | None) -> None:
    x, chosen, x_label = style.path_axis(fit)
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
    style.size_axis(ax, x, np.diff(along_path.trace(fit).selected.indptr))
    style.legend(ax, handles, [*labels, "chosen"], loc="best")


def _surface(fit: Fit, ax: Axes, curve: Array, label: str) -> None:
    lam = along_path.trace(fit).position["lam"]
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
        *fit.estimate.position["lam"],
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
