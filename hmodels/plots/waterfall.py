"""One row's prediction as a sum of steps, a step for each term."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.margins.profiles import predictor_name
from hmodels.plots import style
from hmodels.prediction.contributions import contributions, one_row
from hmodels.prediction.extrapolation import check_rule
from hmodels.prediction.predictor import Offset, predict, risk_origin

_MOST_STEPS = 15


def plot_contributions(
    fit: Fit,
    row: object,
    ax: Axes | None,
    offset: Offset,
    extrapolate: str | None,
    unseen: str | None,
) -> Figure:
    if isinstance(row := one_row(fit, row), int):
        new, place = None, row
        cells = {name: values[row] for name, values in fit.data.table.items()}
    else:
        new, place = row, 0
        cells = {str(name): values.iloc[0] for name, values in row.items()}
    parts = contributions(fit, new, offset, extrapolate, unseen).iloc[place]
    if parts.isna().any():
        raise DataError(
            "This row has no prediction, since a value is missing or a level is new. "
            "Fill it in, or fit with missing='model'."
        )
    scale, what = predictor_name(fit), fit.reader.response.name
    if fit.family.levels:
        rule = check_rule(fit, extrapolate)
        shares = predict(fit, new, "mean", offset, rule, unseen).iloc[place]
        best, second = shares.index[np.argsort(-shares.to_numpy())[:2]]
        outcome = f"{style.shorten(best)}, with probability {shares.max():.2f}"
        if parts.index.nlevels > 1:
            one, other = (
                parts.loc[c] if c != shares.index[0] else 0.0 for c in (best, second)
            )
            parts = one - other
            scale = f"log odds of {best} against {second}"
    else:
        outcome = _number(
            fit.family.mean(np.array([parts.sum() - risk_origin(fit)]))[0]
        )
        what = "relative risk" if fit.family.ratio_name else what
    labels = [style.shorten(name, 40) for name in parts.index[1:]]
    for i, term in enumerate(fit.terms):
        inputs = fit.design.inputs_of(fit.design.own_columns(term))
        if len(inputs) == 1 and inputs[0] in cells:
            value = style.shorten(style.text(cells[inputs[0]]), 20)
            labels[i] += f" {'=' if inputs[0] == parts.index[1 + i] else 'at'} {value}"
    figure, ax = _draw(parts.iloc[0], parts.to_numpy()[1:], labels, ax)
    ax.set_xlabel(style.shorten(scale, 60), **style.PLAIN)
    title = f"Predicted {style.shorten(what)}: {outcome}"
    ax.set_title(title, fontsize=10, **style.PLAIN)
    return figure


def _draw(
    start: float, steps: Array, labels: list[str], ax: Axes | None
) -> tuple[Figure, Axes]:
    """Draw the steps, the largest at the top."""
    order = np.argsort(-np.abs(steps), kind="stable")
    steps, labels = steps[order], [labels[i] for i in order]
    if len(steps) > _MOST_STEPS:
        last = _MOST_STEPS - 1
        labels[last:] = [f"{len(steps) - last} other terms"]
        steps = np.append(steps[:last], steps[last:].sum())

    figure, ax = style.canvas(ax, (6.8, 1.4 + 0.26 * (len(steps) + 2)))
    ends = start + np.cumsum([0, *steps])
    places = np.arange(len(steps) + 2)
    colors = [style.COLORS[int(step > 0)] for step in steps]
    bars = ax.barh(places[1:-1], steps, 0.7, ends[:-1], color=colors)
    ax.vlines(ends, places[:-1], places[1:], color=style.GREY, linewidth=0.8, zorder=0)
    ax.plot(ends[[0, -1]], places[[0, -1]], "o", color=style.INK, markersize=5)
    numbers = [_number(start), *(_number(s, "+") for s in steps), _number(ends[-1])]
    rights = [start, *(max(bar.get_bbox().intervalx) for bar in bars), ends[-1]]
    for number, place in zip(numbers, zip(rights, places)):
        ax.annotate(
            number, place, (5, 0), textcoords="offset points", va="center", fontsize=8
        )
    room = np.ptp(ends) or 1.0
    ax.set_xlim(ends.min() - 0.05 * room, ends.max() + 0.18 * room)
    ax.set_ylim(places[-1] + 0.7, -0.7)
    ax.set_yticks(places, ["Intercept", *labels, "total"], **style.PLAIN)
    ax.tick_params(labelsize=8)
    ax.locator_params("x", nbins=6)
    return figure, ax


def _number(value: float, sign: str = "") -> str:
    form = ",.0f" if 100 <= abs(value) < 1e9 else ".3g"
    return f"{value:{sign}{form}}".replace("-", "−")
