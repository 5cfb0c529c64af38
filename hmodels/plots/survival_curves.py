"""Predicted survival against time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import ArgumentError, DataError
from hmodels._types import Frame
from hmodels.fitted.record import Fit
from hmodels.plots import style
from hmodels.prediction.predictor import Offset
from hmodels.survival.bands import refit_baseline, survival_intervals
from hmodels.survival.curves import predict_survival, strata_of
from hmodels.survival.follow_up import require_survival
from hmodels.table.frames import as_frame

_MOST_LABELS = 12
_MOST_CURVES = 1000
_MOST_STEPS = 2000


def plot_survival(
    fit: Fit, new: Frame, offset: Offset, alpha: float | None, ax: Axes | None
) -> Figure:
    record, frame = require_survival(fit, "plot_survival()"), as_frame(new, "new")
    if len(frame) > _MOST_CURVES:
        raise ArgumentError(
            f"plot_survival draws a curve for each row, and new has {len(frame):,}. "
            "Pass the few rows that you want to compare."
        )
    steps = record.times[:: 1 + len(record.times) // _MOST_STEPS]
    times = np.unique(np.concatenate([[0.0], steps, record.ends]))
    limits = None
    if (
        alpha is None
        or len(frame) > _MOST_LABELS
        or not refit_baseline.is_available(fit)
    ):
        curves = predict_survival(fit, frame, times, offset).to_numpy()
    else:
        table = survival_intervals(fit, frame, times, alpha, offset).to_numpy()
        curves, _, *limits = table.T.reshape(4, len(frame), -1)
    if not len(rows := np.flatnonzero(~np.isnan(curves[:, 0]))):
        raise DataError("No row of new has all the values that the model needs.")
    ends = record.ends[np.broadcast_to(strata_of(fit, frame), len(frame))]
    figure, ax = style.canvas(ax, (6.0, 3.8))
    is_crowded = len(rows) > _MOST_LABELS
    handles = []
    for number, row in enumerate(rows):
        seen = times <= ends[row]  # beyond its follow-up, the data say nothing
        rank = 0 if is_crowded else number
        handles += ax.step(
            times[seen],
            curves[row, seen],
            where="post",
            color=style.color(rank),
            linestyle=style.dash(rank),
            alpha=0.25 if is_crowded else 1.0,
        )
        if limits:
            band = times[seen], limits[0][row, seen], limits[1][row, seen]
            ax.fill_between(
                *band, step="post", color=style.color(rank), alpha=0.15, lw=0
            )
    ax.set(xlabel="time", ylabel="probability of no event", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    if len(rows) > 1 and not is_crowded:
        style.legend(ax, handles, *_labels(frame.iloc[rows]), loc="best")
    return figure


def _labels(frame: pd.DataFrame) -> tuple[list[str], str]:
    """The values that set the rows apart, unless their index names them."""
    text = frame.map(
        lambda cell: f"{cell:.4g}" if isinstance(cell, float) else str(cell)
    )
    varying = text.loc[:, (text.nunique() > 1).to_numpy()]
    if frame.index.dtype.kind not in "iu" or not 0 < varying.shape[1] <= 3:
        return [*map(str, frame.index)], str(frame.index.name or "")
    return [*map(", ".join, varying.to_numpy())], ", ".join(map(str, varying.columns))
