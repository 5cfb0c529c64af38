"""Several responses at once."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose as close

import hmodels
from tests.experiment.designs import composite, respond
from tests.support import shared

SQUARES = "(a + b + c)**2 + I(a**2) + I(b**2) + I(c**2)"


def grid(*levels):
    return pd.DataFrame(itertools.product(*levels), columns=list("abc")[: len(levels)])


def exact(runs, terms, **means):
    """Fits whose full refits are these functions, all but exactly."""
    return {
        name: hmodels.garrote(f"y ~ {terms}", respond(runs, mean, 1e-9), lam=0)
        for name, mean in means.items()
    }


def desirability(y, goal):
    heights = {"max": [0, 1], "min": [1, 0], "target": [0, 1, 0]}[goal[0]]
    return np.interp(y, goal[1:], heights)


def test_the_tyre_compound_of_derringer_and_suich():
    runs = pd.read_csv(shared("reference/tire_tread.csv"))
    runs = runs.rename(columns={"silica": "a", "silane": "b", "sulfur": "c"})
    goals = {
        "abrasion": ("max", 120, 170),
        "modulus": ("max", 1000, 1300),
        "elongation": ("target", 400, 500, 600),
        "hardness": ("target", 60, 67.5, 75),
    }
    fits = {y: hmodels.garrote(f"{y} ~ {SQUARES}", runs) for y in goals}
    best = hmodels.optimize(fits, goals, full=True)
    close(best.desirability, 0.5832713323)
    close(best.settings, [-0.0524984, 0.1480500, -0.8684237], atol=1e-6)


@pytest.mark.parametrize(
    ("region", "expected", "settings"),
    [
        ("ranges", 0.9425094, [-0.511697, 1.682, -0.586399]),
        ("runs", 0.8581525, [-0.509496, 1.503414, -0.556132]),
    ],
)
def test_the_better_of_two_optima_in_a_cube_and_a_sphere(region, expected, settings):
    """Myers and Montgomery's process, as R's desirability package gives it."""
    runs = grid(*[[-1, 0, 1]] * 3)
    runs = runs.div(np.linalg.norm(runs, axis=1).clip(1), axis=0) * 1.682
    fits = exact(
        runs,
        SQUARES,
        conversion="81.09 + 1.0284*a + 4.043*b + 6.2037*c - 1.8366*a**2 + 2.9382*b**2"
        " - 5.1915*c**2 + 2.215*a*b + 11.375*a*c - 3.875*b*c",
        activity="59.85 + 3.583*a + 0.2546*b + 2.2298*c + 0.83479*a**2 + 0.07484*b**2"
        " + 0.05716*c**2 - 0.3875*a*b - 0.375*a*c + 0.3125*b*c",
    )
    goals = {"conversion": ("max", 80, 97), "activity": ("target", 55, 57.5, 60)}
    best = hmodels.optimize(fits, goals, full=True, region=region)
    close([best.desirability, *best.settings], [expected, *settings], atol=2e-6)
    assert best.inside == (region == "runs")


def test_the_best_of_eight_tiny_feasible_regions():
    means = {"p": "a**2", "q": "b**2", "r": "c**2", "s": "a - b + c"}
    fits = exact(grid(*[[-1, 0, 1]] * 3), SQUARES, **means)
    goals = dict.fromkeys("pqr", ("target", 0.4899, 0.49, 0.4901))
    best = hmodels.optimize(fits, goals | {"s": ("max", -3, 3)}, full=True)
    close(best.settings, [0.7, -0.7, 0.7], atol=1e-6)
    close(best.desirability, (5.1 / 6) ** 0.25, atol=1e-5)


def test_importance_and_fits_of_different_factors():
    runs = grid([0, 0.5, 1], [0, 1], [2, 4])
    fits = exact(runs, "a", up="a") | exact(runs, "a + b", down="a - b")
    goals = {"up": ("max", 0, 1), "down": ("min", -1, 0)}
    best = hmodels.optimize(fits, goals, importance={"up": 3})
    close(best.settings[["a", "b"]], [0.75, 1], atol=1e-5)
    close(best.desirability, 0.75**0.75 * 0.25**0.25)
    copy = pickle.loads(pickle.dumps(best))
    assert str(copy) == str(best) and "max, 0 to 1" in str(best)


def test_of_settings_that_meet_every_goal_the_most_central():
    fits = exact(grid([-1, 0, 1], [-1, 1]), "a + b", y="a + b")
    best = hmodels.optimize(fits, {"y": ("max", 0, 1)})
    close([best.desirability, *best.settings], [1, 0.5, 0.5], atol=1e-6)


def test_the_goals_that_conflict_are_named():
    means = {"p": "a", "q": "b", "r": "a + b", "free": "c", "never": "c"}
    fits = exact(grid(*[[-1, 1]] * 3), "a + b + c", **means)
    goals = dict.fromkeys(["p", "q", "free"], ("max", 0.5, 1))
    goals |= {"r": ("min", 0, 0.9), "never": ("max", 2, 3)}
    with pytest.warns(hmodels.DataWarning, match="goals for p, q and r conflict"):
        best = hmodels.optimize(fits, goals)
    assert best.conflicts == [["never"], ["p", "q", "r"]] and best.desirability == 0
    assert "alone: the nearest that it comes is 1." in best.notes[0]


def test_text_a_reciprocal_and_counts_against_statsmodels():
    rng = np.random.default_rng(0)
    runs = grid(np.linspace(1, 2, 5), ["x", "y", "z"], [0, 1])
    shift = runs["b"].map({"x": 0, "y": 0.5, "z": 0.9})
    runs["time"] = 1 / (runs["a"] + shift + rng.normal(0, 0.03, 30))
    runs["flaws"] = rng.poisson(np.exp(1 + runs["a"] + 2 * (runs["b"] == "z")))
    backwards = runs.astype({"b": pd.CategoricalDtype(["z", "y", "x"])})
    fits = {
        "time": hmodels.garrote("I(1 / time) ~ a + b", runs),
        "flaws": hmodels.garrote("flaws ~ a + b", backwards, family="poisson"),
    }
    goals = {"time": ("min", 0.3, 0.7), "flaws": ("min", 5, 25)}
    best = hmodels.optimize(fits, goals, full=True)
    time = smf.ols("I(1 / time) ~ a + b", runs).fit()
    flaws = smf.glm("flaws ~ a + b", runs, family=sm.families.Poisson()).fit()
    fine = grid(np.linspace(1, 2, 2001), ["x", "y", "z"])
    overall = desirability(1 / time.predict(fine), goals["time"])
    overall = np.sqrt(overall * desirability(flaws.predict(fine), goals["flaws"]))
    top = fine.loc[overall.argmax()]
    assert best.settings["b"] == top["b"] == "y"
    close([best.settings["a"], best.desirability], [top["a"], overall.max()], atol=5e-4)
    there = pd.DataFrame([best.settings.to_dict()])
    limits = 1 / time.get_prediction(there).conf_int(obs=True)[0, ::-1]
    close(best.predictions.loc["time", ["obs_ci_lower", "obs_ci_upper"]], limits)
    limits = flaws.get_prediction(there).conf_int()[0]
    close(best.predictions.loc["flaws"].iloc[1:3], limits, rtol=1e-5)
    axes = best.plot_profiles().axes
    x, y = axes[0].lines[0].get_xydata().T
    close(y, 1 / time.predict(pd.DataFrame({"a": x, "b": "y"})))
    plt.close("all")
    with pytest.raises(hmodels.ArgumentError, match="plot_profiles"):
        best.plot_overlay("a", "b")


def test_a_factor_that_one_fit_keeps_is_set_and_not_averaged():
    runs = respond(grid([0, 0.5, 1], [0, 1]), "a + b", 1e-9)
    fits = {"y": hmodels.garrote("y ~ a + b", runs, keep=["a"])}
    fits |= exact(runs, "a", z="a")
    best = hmodels.optimize(fits, {"y": ("max", 0, 4), "z": ("max", 0, 2)})
    close(best.predictions["prediction"], [2, 1], rtol=1e-6)


def test_a_blend_keeps_its_total():
    runs = grid(*[range(0, 101, 25)] * 3).query("a + b + c == 100")
    means = {"p": "a + a * b / 50", "q": "c + b / 2"}
    fits = exact(runs, "mixture(a, b, c)**2", **means)
    goals = {"p": ("max", 20, 120), "q": ("max", 10, 80)}
    best = hmodels.optimize(fits, goals, bounds={"b": (0, 30)}, full=True)
    fine = grid(np.arange(0, 100.1, 0.25), np.arange(0, 30.1, 0.25))
    fine = fine.eval("c = 100 - a - b").query("c >= 0")
    p, q = (desirability(fine.eval(means[y]), goals[y]) for y in "pq")
    close(best.desirability, np.sqrt(p * q).max(), atol=1e-4)
    close(best.settings, fine.iloc[(p * q).argmax()], atol=0.25)
    close(best.settings.sum(), 100)
    assert len(best.plot_profiles().axes) == 9
    assert {"a →", "← b"} <= {
        t.get_text() for t in best.plot_overlay("a", "b").axes[0].texts
    }
    plt.close("all")


def test_the_overlay_draws_each_limit_where_it_lies():
    fits = exact(grid([-1, 0, 1], [-1, 1]), "a + b", y="a + b")
    ax = hmodels.optimize(fits, {"y": ("max", 0.3, 3)}).plot_overlay("a", "b").axes[0]
    close(ax.collections[-1].get_paths()[0].vertices.sum(axis=1), 0.3, atol=1e-6)
    assert ax.get_legend().get_texts()[-1].get_text() == "y ≥ 0.3"
    plt.close("all")


@pytest.mark.parametrize(
    ("goals", "options", "words"),
    [
        ({"y": ("max", 2, 1)}, {}, "numbers that rise"),
        ({"y": ("target", 1, 2)}, {}, "numbers that rise"),
        ({"y": "max"}, {}, "Give .'max', low, high"),
        ({"z": ("max", 1, 2)}, {}, "not in fits"),
        ({}, {}, "has none for 'y'"),
        ({"y": ("max", 1, 2)}, {"importance": {"y": 0}}, "positive"),
        ({"y": ("max", 1, 2)}, {"bounds": {"tim": 3}}, "Did you mean 'time'"),
    ],
)
def test_arguments_are_checked(goals, options, words):
    fits = {"y": hmodels.garrote("y ~ time", composite(), lam=0)}
    with pytest.raises(hmodels.ArgumentError, match=words):
        hmodels.optimize(fits, goals, **options)


def test_fits_must_agree_on_their_factors():
    runs, goals = grid([0, 1, 2], [0, 1]), dict.fromkeys("pq", ("max", 0, 9))
    own = exact(runs, "a", p="a")
    narrower = hmodels.optimize(own | exact(runs / 2, "a", q="a"), goals)
    assert narrower.settings["a"] == 1
    for other, terms, words in (runs + 5, "a", "in common"), (runs, "C(a)", "alike"):
        with pytest.raises(hmodels.DataError, match=words):
            hmodels.optimize(own | exact(other, terms, q="a"), goals)


def split_plot():
    """Six plots, each with one level of a and all three of b."""
    runs = grid([-1, 1, -1, 1, -1, 1], [-1, 0, 1]).assign(plot=np.arange(18) // 3)
    plots = np.array([0.9, -1.1, -0.2, 0.4, -0.8, 0.7])[runs["plot"]]
    noise = 0.3 * np.sin(np.arange(18) ** 2)
    return runs.assign(y=runs.eval("10 + 2 * a + b") + plots + noise)


def test_a_split_plot_has_the_interval_of_lmertest():
    fit = hmodels.garrote("y ~ a + b + (1|plot)", split_plot())
    best = hmodels.optimize({"y": fit}, {"y": ("max", 5, 20)}, full=True)
    assert best.settings.to_dict() == {"a": 1, "b": 1}
    there = best.predictions.loc["y"]
    close(there.iloc[:3], [13.0442874, 11.6236517, 14.4649231], rtol=1e-6)


@pytest.mark.parametrize("goal", [("within", 3, 5), ("target", 3, 3, 9)])
def test_a_limit_may_be_a_step(goal):
    runs = pd.DataFrame({"x": [0, 5, 10] * 2, "e": [0.1] * 3 + [-0.1] * 3})
    fits = dict.fromkeys("uv", hmodels.garrote("y ~ x", runs.eval("y = x + e"), lam=0))
    best = hmodels.optimize(fits, {"u": goal, "v": ("min", 0, 10)})
    assert 3 <= best.settings["x"] < 3.001
    close(best.desirability, 0.7**0.5, rtol=1e-3)
