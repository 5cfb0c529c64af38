"""Residual plots."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.plots import style
from hmodels.prediction.predictor import predictors
from hmodels.response.base import ResidualPlot

_MOST_COPIES = 20_000  # that are drawn of a table of counts


def plot_diagnostics(fit: Fit, ax: Any) -> Figure:
    _, (x, xlabel, residuals, label) = observed(fit, predictors(fit).to_numpy().T)
    if ax is not None and np.shape(ax) != (2,):
        raise ArgumentError(
            "plot_diagnostics draws two panels: give ax a pair of axes."
        )
    left, right = style.panels(2, (4.2, 3.6))[1] if ax is None else ax
    dots: dict[str, Any] = {
        "marker": "o",
        "linestyle": "",
        "color": style.COLORS[0],
        "markeredgewidth": 0,
    }
    dots |= {
        "markersize": 4 if len(x) < 2000 else 1.5,
        "alpha": 0.6,
        "rasterized": len(x) > 5000,
    }
    left.plot(x, residuals, **dots)
    left.axhline(0, color=style.INK, linewidth=0.8)
    left.set(xlabel=xlabel, ylabel=label)
    normal_plot(right, residuals, dots)
    right.set_ylabel(label)
    return style.canvas(left, (0, 0))[0]


def observed(fit: Fit, eta: Array) -> tuple[Array, ResidualPlot]:
    """Return each observation's row and residual, or those of a stratified sample."""
    data = fit.data
    if data.frequencies is None:
        return np.arange(len(data)), fit.family.residual_plot(data, eta)
    size = min(data.nobs, max(len(data), _MOST_COPIES))
    places = np.arange(size) + np.random.default_rng(1).uniform(size=size)
    rows = np.cumsum(data.freq_weights)[:-1].searchsorted(places * (data.nobs / size))
    copies = replace(data, weights=data.case_weights, frequencies=None).take(rows)
    return rows, fit.family.residual_plot(copies, eta[..., rows])


def normal_plot(ax: Axes, residuals: Array, dots: dict[str, Any]) -> None:
    """Plot residuals against normal quantiles, with a line through the quartiles."""
    shares = (np.arange(len(residuals)) + 0.5) / len(residuals)
    ax.plot(scipy.special.ndtri(shares), np.sort(residuals), **dots)
    quartiles = np.quantile(residuals, [0.25, 0.75])
    ax.axline(
        *zip(scipy.special.ndtri([0.25, 0.75]), quartiles),
        color=style.INK,
        linewidth=0.8,
    )
    ax.set_xlabel("normal quantile")
