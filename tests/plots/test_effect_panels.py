import itertools

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import close

rng = np.random.default_rng(0)
SHIFTS = pd.Series(rng.normal(size=50), [f"town number {i}" for i in range(50)])
DATA = pd.DataFrame(
    {
        "x": rng.uniform(-2, 2, 500),
        "flag": rng.integers(0, 2, 500),
        "g": rng.choice(list("uvw"), 500),
        "town": np.resize(SHIFTS.index, 500),
    }
)
DATA["y"] = (
    np.sin(2 * DATA.x) + DATA.x * (DATA.g == "v") + DATA.flag / 2 - (DATA.g == "w")
) + rng.normal(SHIFTS[DATA.town], 0.2)
both_kinds = pytest.mark.parametrize("method", [hmodels.garrote, hmodels.auto_garrote])


def labels(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


@both_kinds
def test_a_whole_model_can_be_read(method):
    fit = method("y ~ x*g + flag + town", DATA, criterion="bic")
    figure = fit.plot_effects()
    figure.canvas.draw()
    panels = {(ax.get_xlabel(), bool(ax.get_legend())): ax for ax in figure.axes}
    assert len(panels) == 5 and len({ax.get_ylim() for ax in figure.axes}) == 1

    flag = panels["flag", False]
    assert labels(flag) == ["0", "1"] and flag.lines[0].get_linestyle() == "None"
    close(np.diff(flag.lines[0].get_ydata()), fit.params["flag"])

    town, held = panels["town", False], {"x": 0, "g": "u", "flag": 0}
    heights = town.lines[0].get_ydata()
    assert sorted(labels(town)) == sorted(SHIFTS.index) and (np.diff(heights) > 0).all()
    close(np.diff(heights), np.diff(fit.predict(held | {"town": labels(town)})))
    boxes = [label.get_window_extent() for label in town.get_xticklabels()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))

    # Each line is the prediction itself, up to a constant that all lines share.
    product, held = panels["x", True], {"town": "town number 0", "flag": 0}
    rests = [
        line.get_ydata() - fit.predict(held | {"x": line.get_xdata(), "g": g})
        for line, g in zip(product.lines, "uvw", strict=True)
    ]
    assert np.ptp(rests) < 1e-9


def test_of_many_levels_in_a_product_all_are_drawn_and_a_few_named():
    ax = hmodels.garrote("y ~ x*town", DATA, lam=0).plot_effects("x:town").axes[0]
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(ax.lines) == 50 and 3 <= len(names) <= 5
    for name, line in zip(names, ax.lines):
        own = DATA[DATA.town == name]
        close(line.get_xdata()[[0, -1]], [own.x.min(), own.x.max()])
        close(np.polyfit(*line.get_data(), 1), np.polyfit(own.x, own.y, 1))


def test_ordered_levels_keep_their_order():
    data = DATA.assign(g=pd.Categorical(DATA.g, list("vwu"), ordered=True))
    fit = hmodels.garrote("y ~ g", data, lam=0)
    assert labels(fit.plot_effects().axes[0]) == list("vwu")
