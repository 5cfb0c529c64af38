"""A mixture's plots show the fit at blends that could be made."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.experiment.test_scheffe import RUNS, lattice, measured
from tests.support import close

LOWS = np.array([20, 10, 5, 5])
BOUNDED = measured(60 * lattice("abcd", 3) + LOWS, "a + 2*b + a*c/20").query("a < 70")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return hmodels.garrote("y ~ mixture(.)**2", BOUNDED, lam=0)


def predicted(fit, shares):
    return fit.predict(pd.DataFrame(shares, columns=list("abcd"))).to_numpy()


def test_each_contour_is_at_the_blends_that_have_its_level(fit):
    ax = fit.experiment.plot_contour(["a", "b", "c"], at={"d": 15}).axes[0]
    contours = next(c for c in ax.collections if not getattr(c, "filled", True))
    checked = 0
    for level, path in zip(contours.levels, contours.get_paths()):
        for x, y in (points.T for points in [path.vertices] if len(points)):
            top = y / (np.sqrt(3) / 2)
            right = x - top / 2
            shares = LOWS + 50 * np.c_[top, 1 - top - right, right, 0 * x + 0.2]
            close(predicted(fit, shares), level + 0 * x, rtol=1e-3)
            assert shares[:, 0].max() <= 60 + 1e-6  # the most that was tried
            checked += 1
    assert checked > 4 and "d = 15" in ax.get_title()


def test_a_trace_keeps_the_others_in_proportion_above_their_bounds(fit):
    start = np.array([40, 30, 20, 10])
    ax = fit.experiment.plot_trace(dict(zip("abcd", start))).axes[0]
    for i, line in enumerate(ax.lines[:4]):
        change, y = line.get_xydata().T
        direction = np.eye(4)[i] - (start - LOWS) / 60
        shares = start + np.outer(change, direction / direction[i])
        close(y, predicted(fit, shares))
        assert (shares >= LOWS - 1e-6).all() and shares[:, 0].max() <= 60 + 1e-6
        assert np.ptp(change) > 20


def test_effect_plots_have_a_panel_for_each_component():
    fit = hmodels.garrote("y ~ mixture(a, b, c)**2", RUNS, lam=0)
    axes = {ax.get_xlabel(): ax for ax in fit.plot_effects().axes}
    assert axes.keys() == {"a", "b", "c"}
    a, y = axes["a"].lines[0].get_xydata().T
    close(y, fit.predict({"a": a, "b": (1 - a) / 2, "c": (1 - a) / 2}))


def test_the_best_blend_is_marked():
    ex = hmodels.garrote("y ~ mixture(a, b, c)**2 + z + g", RUNS, lam=0).experiment
    best = ex.optimum().settings
    ax = ex.plot_contour(at=best).axes[0]
    star = next(line for line in ax.lines if line.get_marker() == "*")
    close(star.get_xydata()[0], [best["a"] / 2, best["a"] * np.sqrt(3) / 2])
    assert "z = 190, g = v" in ax.get_title()
    assert ex.plot_contour("a", "z", best).axes[0].get_ylabel() == "z"
    assert not ex.plot_contour("c", "b", "a").axes[0].axison


def test_the_components_shown_by_default_have_room_to_vary():
    runs = measured(lattice("abcd", 6), "a + b + c").query("a < .4 & b < .4 & c < .4")
    ex = hmodels.garrote("y ~ mixture(.)", runs).experiment
    best = ex.optimum().settings
    close(best, [1 / 3, 1 / 3, 1 / 3, 0])
    assert "at c = 0.3333" in ex.plot_contour(at=best).axes[0].get_title()


def test_refusals(fit):
    ex = fit.experiment
    for call, words in (
        (lambda: ex.plot_trace({"a": 70, "b": 40}), "sum to 110"),
        (lambda: ex.plot_contour(at={"d": -1}), "negative"),
        (lambda: ex.plot_contour(at={"d": 65}), "no room"),
        (lambda: ex.plot_contour("a", "a"), "each once"),
        (lambda: ex.plot_interaction("a", "b"), "plot_trace"),
        (hmodels.garrote("y ~ a * b", BOUNDED).experiment.plot_trace, "needs mixture"),
        (hmodels.garrote("y ~ a * b", BOUNDED).experiment.plot_contour, "two factors"),
        (
            hmodels.garrote("y ~ .", BOUNDED).experiment.plot_trace,
            r"mixture\(a, b, c, d",
        ),
    ):
        with pytest.raises(hmodels.HmodelsError, match=words):
            call()
