"""Averages at many levels at once, and Tukey's comparisons of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hmodels
from hmodels.solvers.studentized_range import StudentizedRange
from tests.inference.test_margins import DATA, whole
from tests.support import close


@pytest.mark.parametrize("df", [1, 3, 25, 4000, np.inf])
@pytest.mark.parametrize("size", [3, 20, 500])
def test_the_studentized_range_is_scipys(size, df):
    ours, values = StudentizedRange(size, df), np.array([0.4, 3.1, 6.5])
    oracle = stats.studentized_range(size, df)
    close(ours.sf(values), oracle.sf(values), rtol=1e-6, atol=1e-9)
    close(oracle.sf(ours.isf(0.05)), 0.05, rtol=1e-6)


@pytest.mark.parametrize("df", [1, 7, 300, 1e7, np.inf])
def test_the_range_of_two_means_is_students_t_far_into_the_tail(df):
    values = np.array([0, 1, 5, 12, 30.0])
    ratios = StudentizedRange(2, df).sf(values * np.sqrt(2)) / stats.t.sf(values, df)
    close(ratios, np.full(5, 2.0), rtol=1e-6)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    "right",
    ["a * g + C(n)", "0 + g * C(n, Sum) + a:C(n, Poly)", "g + I(a * (g == 'v'))"],
)
def test_levels_together_give_what_each_gives_alone(right, center):
    fit = whole(f"event ~ {right}", family="binomial", center=center)
    options = {"by": "n", "data": DATA.assign(a=2 * DATA.a), "extrapolate": "hold"}
    means = fit.marginal_means("g", **options)
    slopes = fit.marginal_effects("a", {"g": list("uvw")}, **options).loc["a"]
    for level in "uvw":
        close(means.loc[level], fit.marginal_means("g", {"g": level}, **options))
        close(slopes.loc[level], fit.marginal_effects("a", {"g": level}, **options))


def test_hundreds_of_means_are_compared():
    rng = np.random.default_rng(0)
    g, y = np.repeat(np.arange(150), 3), rng.normal(size=(150, 3))
    fit = hmodels.garrote("y ~ C(g)", {"g": g, "y": y.ravel()}, lam=0)
    found = fit.marginal_means("g").pairs()
    first, second = np.triu_indices(150, 1)
    close(found["refit"], y.mean(axis=1)[first] - y.mean(axis=1)[second])
    error = np.sqrt(y.var(axis=1, ddof=1).mean() / 3)
    close(found["std_err"], np.full(len(first), np.sqrt(2) * error))
    widest = stats.studentized_range.sf(np.ptp(y.mean(axis=1)) / error, 150, 300)
    close(found["pvalue"].min(), widest, rtol=1e-6)


def test_means_without_an_estimate_may_have_a_difference():
    fit = whole("y ~ g + a + twin", DATA.assign(twin=DATA.a))
    means = fit.marginal_means("g", at={"a": 1, "twin": 0})
    assert means["refit"].isna().all()
    expected = whole("y ~ g + a").marginal_means("g").pairs()
    close(means.pairs(), expected)


def test_each_levels_curve_decides_whether_its_line_continues():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.uniform(0, 10, 600), "g": rng.choice(list("uv"), 600)}
    )
    fall = 15 * np.maximum(data.x - 7, 0) * (data.g == "v")
    data["y"] = 10 * data.x - fall + rng.normal(size=600)
    fit = hmodels.auto_garrote("y ~ x * g", data)
    means = fit.marginal_means("g", at={"x": 13})["estimate"]
    close(means, fit.predict({"x": [13, 13], "g": ["u", "v"]}))
    slopes = fit.marginal_effects("x", at={"g": ["u", "v"]})
    close(slopes, pd.concat([fit.marginal_effects("x", at={"g": g}) for g in "uv"]))
