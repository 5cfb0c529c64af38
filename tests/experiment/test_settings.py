"""Canonical analysis, the optimum, alternative models and the plots."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from tests.experiment.designs import (
    SECOND_ORDER,
    composite,
    half_fraction,
    plackett_burman,
    respond,
    with_centers,
)
from tests.support import close, every_fit, factorial


def surface(mean, noise=0.0):
    res = hmodels.garrote(SECOND_ORDER, composite(mean, noise))
    return res.experiment.recode({"time": (85, 5), "temp": (175, 10)})


@pytest.mark.parametrize(
    ("mean", "kind", "point", "values", "inside"),
    [
        ("-(a - 1)**2 - 2 * b**2", "maximum", [90, 175], [-1, -2], True),
        ("(a - 3)**2 + b**2", "minimum", [100, 175], [1, 1], False),
        ("2 * (a - 1.4) * (b - 1.4)", "saddle", [92, 189], [1, -1], False),
        ("-(a + b - 1)**2", "ridge", [87.5, 180], [0, -2], True),
        ("b - (a - 1)**2", "ridge", [90, 175], [0, -1], False),
    ],
)
def test_canonical_forms(mean, kind, point, values, inside):
    found = surface(mean).canonical(True)
    assert (found.kind, found.inside) == (kind, inside)
    close([*found.point, *found.eigenvalues], point + values)
    assert ("rises" in str(found)) == mean.startswith("b")


def test_what_has_no_canonical_form():
    with pytest.raises(hmodels.HmodelsError, match="no square or product"):
        surface("a + b").canonical()
    with pytest.raises(hmodels.HmodelsError, match="second order"):
        hmodels.garrote("y ~ np.log(time) * temp", composite()).experiment.canonical(
            True
        )
    data = respond(with_centers(factorial(2), 4), "2 * a + b + 3 * b**2")
    pooled = hmodels.garrote("y ~ a * b + I(a**2) + I(b**2)", data).experiment
    with pytest.raises(hmodels.DataError, match="axial"):
        pooled.canonical()
    assert "cannot tell apart" in " ".join(pooled.optimum().notes)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from(["max", "min"]))
def test_no_point_of_a_grid_is_better(seed, goal):
    data = composite().assign(y=np.random.default_rng(seed).normal(size=14))
    best = hmodels.garrote(SECOND_ORDER, data).experiment.optimum(goal, full=True)
    peer, sign = smf.ols(SECOND_ORDER, data).fit(), 1 if goal == "max" else -1
    grid = factorial(2, levels=np.linspace(-1.5, 1.5, 31))
    grid = grid.assign(time=85 + 5 * grid["a"], temp=175 + 10 * grid["b"])
    assert sign * best.prediction >= (sign * peer.predict(grid)).max() - 1e-7
    there = peer.get_prediction(best.settings.to_frame().T).summary_frame().iloc[0]
    ours = [best.prediction, *best.conf_int, *best.prediction_interval]
    close(ours, there.drop("mean_se"), rtol=1e-5)


def test_leaving_the_region_is_said():
    plane = surface("a + b")
    corner, within = plane.optimum(), plane.optimum(region="runs")
    close(corner.settings, [92.5, 190])
    assert not corner.inside and "outside the region" in " ".join(corner.notes)
    close(within.prediction, 1.5 * np.sqrt(2), rtol=1e-6)
    assert within.inside
    with pytest.warns(hmodels.DataWarning, match="outside the range"):
        beyond = plane.optimum(bounds={"time": (None, 100), "temp": 175})
    close(beyond.settings, [100, 175])
    assert not beyond.inside


def test_a_ridge_and_a_target_give_the_most_central_settings():
    close(surface("-(a + b - 1)**2").optimum().settings, [87.5, 180], atol=1e-3)
    close(surface("a + 2 * b").optimum(1).settings, [86, 179], atol=1e-4)
    close(surface("a**2 + b**2").optimum(2).prediction, 2, atol=1e-6)
    missed = surface("a + 2 * b").optimum(99)
    assert missed.prediction == pytest.approx(4.5) and "closest" in missed.notes[0]


def test_text_factors_and_blocks():
    runs = pd.DataFrame(
        itertools.product([1.0, 2, 3], "uvw", ["mon", "tue"]), columns=["x", "g", "day"]
    )
    peak, height = runs["g"].map({"u": 1, "v": 2.5, "w": 2}), 3 * (runs["g"] == "v")
    runs["y"] = height - (runs["x"] - peak) ** 2 + 2 * (runs["day"] == "tue")
    experiment = hmodels.garrote(
        "y ~ day + g * x + I(x**2)", runs, keep=["day"]
    ).experiment
    best = experiment.optimum()
    assert best.settings.to_dict() == {"g": "v", "x": pytest.approx(2.5)}
    close(best.prediction, 4)
    assert experiment.optimum(bounds={"g": ["u"]}).settings["x"] == pytest.approx(1)
    close(experiment.canonical(at={"g": "w"}).point, [2])
    with pytest.raises(hmodels.ArgumentError, match="was run at"):
        experiment.optimum(bounds={"g": "z"})


def test_a_binomial_optimum():
    data = composite("1 - (a - 0.5)**2 - b**2", 0)
    data["hits"] = np.round(1000 / (1 + np.exp(-data["y"])))
    formula = SECOND_ORDER.replace("y ~", "hits + I(1000 - hits) ~")
    res = hmodels.garrote(formula, data, family="binomial")
    best = res.experiment.optimum()
    close(best.settings, [87.5, 175], atol=0.05)
    there = res.refit().get_prediction(best.settings.to_frame().T).summary_frame()
    close(
        [best.prediction, *best.conf_int],
        there.drop(columns="mean_se").iloc[0],
        rtol=1e-5,
    )
    close(res.experiment.optimum(0.5).prediction, 0.5)
    with pytest.raises(hmodels.ArgumentError, match="between 0 and 1"):
        res.experiment.optimum(2)


@pytest.mark.parametrize("rule", ["strong", "weak"])
def test_alternatives_are_those_of_an_exhaustive_search(rule):
    data = respond(plackett_burman()[list("abcd")], "a + b + a * b", 1)
    res = hmodels.garrote("y ~ .**2", data, heredity=rule)
    parents, scores = res.graph.parents, {}
    columns = {term: data.eval(term.replace(":", "*")) for term in parents}
    obeys = all if rule == "strong" else any
    for k in range(10):
        for terms in itertools.combinations(parents, k):
            if all(obeys(p in terms for p in parents[t]) for t in terms if parents[t]):
                x = np.column_stack([np.ones(12), *(columns[t] for t in terms)])
                rss = np.sum((data["y"] - x @ np.linalg.lstsq(x, data["y"])[0]) ** 2)
                fit = 12 * (np.log(2 * np.pi * rss / 12) + 1)
                scores[terms] = fit + 24 * (k + 1) / (10 - k)
    found, best = res.experiment.alternatives(6), sorted(scores, key=scores.get)[:6]
    assert list(map(tuple, found["terms"])) == best
    close(found["aicc"], [scores[terms] for terms in best])
    odds = np.exp(-found["aicc"] / 2)
    close(found["weight"], odds / odds.sum())


def test_the_summary_says_when_the_runs_cannot_decide(tmp_path):
    runs = factorial(4).eval("e = a * b * c")
    data = respond(runs, "3 * a + 2 * b + 2 * c + 2 * e + 2 * a * b")
    res = hmodels.garrote("y ~ .**2", data)
    assert "cannot decide" in " ".join(res.notes)
    assert "c:e in place of a:b" in " ".join(res.notes)
    res.save(tmp_path / "fit", remove_data=True)
    assert hmodels.load(tmp_path / "fit").notes == res.notes
    clear = hmodels.garrote("y ~ .**2", respond(factorial(4), "3 * a + 2 * b + a * b"))
    assert "cannot decide" not in " ".join(clear.notes)


@every_fit
def test_every_method_has_an_experiment_that_survives_saving(fit, tmp_path):
    res = fit("y ~ .**2", respond(half_fraction(), "3 * a + 2 * b"))
    res.save(tmp_path / "fit")
    page = hmodels.load(tmp_path / "fit").experiment.summary()
    assert str(page) == str(res.experiment.summary()) and "Resolution" in page.as_html()


def test_the_plots_are_labelled_in_natural_units_and_keep_text_as_text():
    name = r"$\bad{ cost$"
    data = respond(factorial(4), "3 * a - 2 * b + 2 * a * b + c")
    data = data.assign(c=np.where(data["c"] > 0, name, "other"), a=50 + 10 * data["a"])
    experiment = hmodels.garrote(
        "y ~ .**2", data.rename(columns={"b": name})
    ).experiment
    figures = [
        experiment.plot_half_normal(),
        experiment.plot_pareto(),
        experiment.plot_interaction("a", name),
        experiment.plot_contour("a", name, experiment.optimum().settings),
        experiment.plot_interaction("c", "a"),
    ]
    for figure in figures:
        figure.canvas.draw()
    half, pareto, lines, contour, _ = (figure.axes[0] for figure in figures)
    sizes = np.sort(experiment.lenth().effects.abs())
    close(half.collections[0].get_offsets()[:, 0], sizes)
    close([bar.get_width() for bar in pareto.patches], sizes[::-1])
    close(lines.lines[1].get_xydata()[[0, -1]], [[40, -7], [60, 3]], atol=0.2)
    assert contour.get_xlim() == (40, 60) and contour.get_ylabel() == name
    plt.close("all")
    with pytest.raises(hmodels.ArgumentError, match="plot_interaction"):
        experiment.plot_contour("a", "c")


def test_levels_that_never_met_are_not_recommended():
    cells = list(itertools.product("uv", "pq"))[:3] * 2
    runs = pd.DataFrame(cells, columns=["g", "h"]).assign(y=[0, 3, 4, 0.1, 3.1, 4.1])
    res = hmodels.garrote("y ~ g * h", runs, keep=["g", "h", "g:h"])
    assert list(res.experiment.optimum().settings) == ["v", "p"]


def test_a_switch_that_does_not_matter_is_left_at_a_setting_it_has():
    data = respond(factorial(3, 2, levels=(0.0, 1.0)), "5 * a")
    best = hmodels.garrote("y ~ a + b + c", data, M=0.5).experiment.optimum()
    assert best.settings.to_dict() == {"a": 1, "b": 0, "c": 0}


def test_the_points_of_an_interaction_plot_are_free_of_block_effects():
    first = factorial(2, 2).assign(block="first")
    data = pd.concat([first, first[first["a"] > 0].assign(block="second")])
    data["y"] = data.eval("3 * a + 2 * b + a * b + 10 * (block == 'second')")
    fit = hmodels.garrote("y ~ block + a * b", data, keep=["block"], lam=0)
    ax = fit.experiment.plot_interaction("a", "b").axes[0]
    for line, points in zip(ax.lines, ax.collections):
        close(points.get_offsets(), line.get_xydata()[[0, -1]], atol=1e-8)
    close(ax.collections[1].get_offsets()[:, 1], [3, 11], atol=1e-8)
    plt.close("all")
