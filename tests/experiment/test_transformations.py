"""Box and Cox's power, the original scale of a response, and residual plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from faraway.datasets import rats
from numpy.testing import assert_allclose as close

import hmodels
from tests.experiment.designs import SECOND_ORDER, composite, half_fraction, respond

RIGHT = SECOND_ORDER.removeprefix("y")


@pytest.mark.parametrize(
    ("terms", "lam", "interval", "statistic"),
    [
        ("poison + treat", -0.7502, (-1.1380, -0.3561), 13.07606326),
        ("poison * treat", -0.8157, (-1.2941, -0.3412), 11.18062117),
    ],
)
def test_the_power_is_that_of_mass(terms, lam, interval, statistic):
    found = hmodels.garrote(f"time ~ {terms}", rats.load()).experiment.box_cox(True)
    close([found.lam, *found.conf_int], [lam, *interval], atol=1e-4)
    close(-2 * found.profile[0.0], statistic, rtol=1e-6)
    assert (found.usual, found.transformation) == (-1, "I(1 / time)")
    assert "Fit again with I(1 / time)" in str(found)
    assert f"{lam:.2f}" in found.plot().axes[0].get_legend().get_texts()[0].get_text()
    plt.close("all")


@pytest.mark.parametrize("kind", ["weights", "freq_weights"])
def test_the_profile_under_weights_is_the_weighted_likelihood(kind):
    data = rats.load().assign(w=np.arange(48) % 3 + 1)
    fit = hmodels.garrote("time ~ poison + treat", data, **{kind: "w"})
    profile = fit.experiment.box_cox(True).profile
    if kind == "freq_weights":
        data = data.loc[data.index.repeat(data["w"])].assign(w=1)
    plain, logged = (
        smf.wls(f"{y} ~ poison + treat", data, weights=data["w"]).fit().llf
        for y in ("time", "np.log(time)")
    )
    close(profile[0.0] - profile[1.0], logged - np.log(data["time"]).sum() - plain)


def test_a_narrow_range_needs_no_power():
    found = hmodels.garrote(SECOND_ORDER, composite(noise=1)).experiment.box_cox()
    assert "needs no transformation" in found.notes[0]
    assert "reaches an end" in found.notes[1]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("I(y - 9) ~ a + b", {}, "above zero"),
        ("y ~ a + b", {"family": "gamma"}, "Gaussian"),
        ("y ~ a * b * c", {}, "two residual degrees"),
    ],
)
def test_a_power_is_refused(formula, options, words):
    fit = hmodels.garrote(formula, respond(half_fraction(), "9 + a"), **options)
    with pytest.raises(hmodels.HmodelsError, match=words):
        fit.experiment.box_cox(full=True)


@pytest.mark.parametrize(
    ("left", "undo"),
    [
        ("np.log(y - 50)", lambda z: np.exp(z) + 50),
        ("I(y ** -0.75)", lambda z: z ** (-4 / 3)),
        ("np.log(y / (100 - y))", lambda z: 100 / (1 + np.exp(-z))),
    ],
)
def test_a_target_and_its_intervals_are_in_the_original_units(left, undo):
    best = hmodels.garrote(left + RIGHT, composite()).experiment.optimum(78, full=True)
    model = smf.ols(left + RIGHT, composite()).fit()
    there = model.get_prediction(best.settings.to_frame().T).summary_frame().iloc[0]
    close([best.prediction, undo(best.prediction)], [there["mean"], 78])
    for kind in ("mean", "obs"):
        ends = [f"{kind}_ci_lower", f"{kind}_ci_upper"]
        close(best.original[ends], np.sort(undo(there[ends])), rtol=1e-9)
    assert "Original units" in str(best)


def test_a_falling_transformation_says_which_way_the_goal_goes():
    experiment = hmodels.garrote(f"I(1 / y){RIGHT}", composite()).experiment
    assert "'max' gives the lowest y" in experiment.optimum().notes[0]
    with pytest.raises(hmodels.ArgumentError, match="in the units of y"):
        experiment.optimum(-3)


def test_an_interval_that_passes_a_pole_has_no_end():
    runs = respond(half_fraction(), "1.05 + a", 0.04).eval("y = 1 / abs(y)")
    best = hmodels.garrote("I(1 / y) ~ a", runs).experiment.optimum("min")
    assert best.prediction_interval[0] < 0
    assert best.original["obs_ci_upper"] == np.inf


def test_what_turns_back_is_not_undone():
    fit = hmodels.garrote(f"I((y - 77) ** 2){RIGHT}", composite())
    assert fit.experiment.optimum().original is None


@pytest.mark.parametrize("form", [pd.Series.to_numpy, lambda order: order[::-1]])
def test_residuals_are_plotted_in_the_order_of_the_runs(form):
    runs = composite().assign(run=np.random.default_rng(0).permutation(14))
    runs.loc[3, "y"] = np.nan
    experiment = hmodels.garrote(f"{SECOND_ORDER} + day", runs).experiment
    axes = experiment.plot_residuals(form(runs["run"]), full=True).axes
    labels = [ax.get_xlabel() for ax in axes]
    assert labels[:3] == ["normal quantile", "fitted value", "run order"]
    assert set(labels[3:]) == {"time", "temp", "day"}
    in_turn = runs.dropna().sort_values("run")
    residuals = smf.ols(f"{SECOND_ORDER} + day", in_turn).fit().resid
    close(axes[2].lines[0].get_xydata().T, [in_turn["run"], residuals], atol=1e-8)
    plt.close("all")
    for order, words in ("run", r"runs\['run'\]"), ([1, 2], "each of the 14 rows"):
        with pytest.raises(hmodels.ArgumentError, match=words):
            experiment.plot_residuals(order)


def test_residuals_of_repeated_runs_are_those_of_the_expanded_table():
    runs = composite().assign(k=[1, 3] * 7)
    fit = hmodels.garrote(SECOND_ORDER, runs, freq_weights="k", lam=0)
    axes = fit.experiment.plot_residuals(full=True).axes
    expanded = runs.loc[runs.index.repeat(runs["k"])]
    residuals = smf.ols(SECOND_ORDER, expanded).fit().resid
    for ax in axes[1:]:
        close(ax.lines[0].get_ydata(), residuals, atol=1e-8)
    plt.close("all")


@pytest.mark.parametrize(
    ("left", "advised"),
    [
        ("I(1 / time)", "I(1 / time)"),
        ("np.sqrt(time)", "I(1 / time)"),
        ("I(time + 1)", "I((time + 1) ** -4.6)"),
    ],
)
def test_the_advised_response_needs_no_further_power(left, advised):
    def advice(left):
        fit = hmodels.garrote(f"{left} ~ poison + treat", rats.load())
        return fit.experiment.box_cox(True)

    found = advice(left)
    assert found.transformation == advised and advised in found.notes[0]
    low, high = advice(advised).conf_int
    assert low < 1 < high
