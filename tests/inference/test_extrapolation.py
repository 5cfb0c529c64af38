"""Predictions beyond the training range, and the values that effect plots hold."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels import garrote
from hmodels.prediction.extrapolation import NewRows
from tests.support import close, every_fit, table

DATA = table()
NEW = pd.DataFrame({"a": [1.0, 30, -20, 1], "b": [-2.0, 1, 25, -2.5], "g": "u"})
HELD = NEW.assign(**{x: NEW[x].clip(DATA[x].min(), DATA[x].max()) for x in "ab"})


def test_holding_lets_straight_main_effects_continue():
    fit = garrote("y ~ a * b + I(a**2) + a * g", DATA, lam=0)
    beyond = (NEW[["a", "b"]] - HELD[["a", "b"]]) @ fit.params[["a", "b"]]
    close(fit.predict(NEW, extrapolate="hold"), fit.predict(HELD) + beyond)


@every_fit
def test_every_method_has_the_three_rules(fit, tmp_path):
    results = fit("y ~ a * b", DATA)
    held = results.predict(NEW, extrapolate="hold")
    with pytest.warns(
        hmodels.DataWarning, match="range of a, b, and in 2 rows"
    ) as seen:
        results.predict(NEW, extrapolate="continue")
        (
            hmodels.garrote("y ~ a * b", DATA)
            if fit is hmodels.auto_garrote
            else results
        ).predict(NEW)
    continued = results.predict(NEW, extrapolate="continue")
    assert len(seen) == 1
    close(held[[0, 3]], continued[[0, 3]])
    assert (np.abs(held - continued)[[1, 2]] > DATA.y.std()).all()
    close(results.predict(DATA, extrapolate="raise"), results.fittedvalues)
    results.save(tmp_path / "fit", remove_data=True)
    for bare in hmodels.load(tmp_path / "fit"), pickle.loads(pickle.dumps(results)):
        close(bare.predict(NEW, extrapolate="hold"), held)
        with pytest.raises(hmodels.DataError, match=r"range of a \(-.* in 2 rows"):
            bare.predict(NEW, extrapolate="raise")


def test_there_is_no_warning_for_lines_or_for_a_small_step():
    close(garrote("y ~ a + b", DATA).predict(NEW).notna(), True)
    fit, near = garrote("y ~ a * b", DATA), {"a": DATA.a.max() + 0.1, "b": 0}
    assert fit.predict(near)[0] != fit.predict(near, extrapolate="hold")[0]


def test_holding_does_not_depend_on_how_coefficients_are_reported():
    raw = hmodels.hierarchical_standardization("y ~ a * b", DATA, lam=0)
    held = garrote("y ~ a * b", DATA, lam=0).predict(NEW, extrapolate="hold")
    close(raw.predict(NEW, extrapolate="hold"), held, atol=1e-6)
    rows = NewRows(raw._fit, {x: NEW[x].to_numpy() for x in "ab"}, 4, np.arange(4))
    close(rows.matrix("hold") @ raw.params, held, atol=1e-6)


@pytest.mark.parametrize("basis", ["poly(a, 3)", "bs(a, df=4)"])
def test_a_basis_stops_where_its_input_does(basis):
    fit = garrote(f"y ~ {basis}", DATA, lam=0)
    close(fit.predict(NEW, extrapolate="hold"), fit.predict(HELD))


def test_an_unknown_rule_is_refused():
    with pytest.raises(hmodels.ArgumentError, match="extrapolate='clip'"):
        garrote("y ~ a", DATA).predict(NEW, extrapolate="clip")


def test_an_effect_plot_names_the_level_that_it_holds():
    data = DATA.assign(g=np.resize(["u", "v", "v", "w"], 80))
    data["y"] = data.a * np.where(data.g == "v", -1, 3) + data.o / 100
    ax = garrote("y ~ a * g", data, lam=0).plot_effects("a").axes[0]
    assert ax.get_title() == "at g = v"
    assert np.polyfit(*ax.lines[0].get_data(), 1)[0] == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize("rule", [None, "continue"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_curve_does_not_turn_back_beyond_its_range(rule, sign, family):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 600)
    mean = 10 + 90 * np.minimum(x, 0.5) - 60 * np.maximum(x - 0.7, 0)
    rows = {"x": sign * x, "y": rng.poisson(10 * mean)}
    fit = hmodels.auto_garrote("y ~ x", rows, family=family)
    new = {"x": sign * np.array([-0.05, x.min(), 0.95, x.max(), 1.1, 1.5])}
    found = fit.predict(new, extrapolate=rule)
    assert found[0] < found[1] and found[2] > found[3]
    close(found[4:], found[3])
    intervals = fit.get_prediction(new, extrapolate=rule).summary_frame()
    close(intervals["mean"], found)
    close(intervals.iloc[5], intervals.iloc[3])


def test_each_level_keeps_its_own_direction():
    rng = np.random.default_rng(0)
    x, g = rng.uniform(0, 1, 300), rng.choice(["up", "down"], 300, p=[0.8, 0.2])
    y = np.where(g == "up", 5, -3) * x + rng.normal(0, 0.2, 300)
    fit = hmodels.auto_garrote("y ~ x * g", {"x": x, "g": g, "y": y})
    up, down = (
        fit.predict({"x": [x.max(), 2], "g": level}) for level in ("up", "down")
    )
    assert up[1] > up[0] + 1 and down[1] == pytest.approx(down[0])


def test_a_held_parabola_does_not_turn_back():
    x = np.linspace(0, 1, 50)
    fit = garrote("y ~ x + I(x**2)", {"x": x, "y": 3 * x - 2 * x**2}, lam=0)
    close(fit.predict({"x": [-1, 1, 2]}, extrapolate="hold"), [-1, 1, 1], atol=1e-6)
    close(fit.predict({"x": [2]}, extrapolate="continue"), -2, atol=1e-6)
