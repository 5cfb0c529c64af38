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
    fits = {town: np.polyfit(own.x, own.y, 1) for town, own in DATA.groupby("town")}
    order = sorted(fits, key=lambda town: np.polyval(fits[town], DATA.x.mean()))
    assert [names[-1], names[0]] == [order[0], order[-1]]
    for name, line in zip(names, ax.lines):
        own = DATA[DATA.town == name]
        close(line.get_xdata()[[0, -1]], [own.x.min(), own.x.max()])
        close(np.polyfit(*line.get_data(), 1), fits[name])


def test_ordered_levels_keep_their_order():
    data = DATA.assign(g=pd.Categorical(DATA.g, list("vwu"), ordered=True))
    fit = hmodels.garrote("y ~ g", data, lam=0)
    assert labels(fit.plot_effects().axes[0]) == list("vwu")


@both_kinds
def test_a_gap_has_a_mark_of_its_own(method):
    data = DATA.assign(y=DATA.y + 3 * (DATA.index % 7 == 0))
    data = data.assign(x=data.x.mask(data.index % 7 == 0), g=data.g.mask(data.x > 1.5))
    fit = method("y ~ x + g", data, missing="model", criterion="bic")
    number, factor = (fit.plot_effects(name).axes[0] for name in "xg")
    assert labels(number)[-1] == labels(factor)[-1] == "missing"
    curve, gap = number.lines[:2]
    assert gap.get_marker() == factor.lines[1].get_marker() == "D"
    close(gap.get_xdata(), number.get_xticks()[-1])
    ends = fit.predict({"x": [data.x.min(), np.nan], "g": "u"})
    close(gap.get_ydata() - curve.get_ydata()[0], np.diff(ends))
    ends = fit.predict({"x": 0, "g": [labels(factor)[0], None]})
    close(factor.lines[1].get_ydata() - factor.lines[0].get_ydata()[0], np.diff(ends))


def test_a_thin_tail_and_an_empty_cell_are_not_drawn():
    data = DATA.assign(x=DATA.x.mask(DATA.index == 0, 100.0))
    data = data.assign(flag=data.flag * (data.g != "w"))
    fit = hmodels.garrote("y ~ x + g*flag", data, lam=0, keep=["g:flag"])
    number, cells = fit.plot_effects(["x", "g:flag"]).axes
    assert number.get_xlim()[1] < 3 and "beyond" in number.get_xlabel()
    assert [np.isnan(line.get_ydata()).sum() for line in cells.lines] == [0, 1]
