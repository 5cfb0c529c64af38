"""Equal weights and nested factors, against values from R's emmeans."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels import ArgumentError, DataError
from tests.inference.test_margins import whole
from tests.support import close, every_fit

K = np.arange(120)
DATA = pd.DataFrame(
    {
        "a": np.array(list("pqr"))[K % 3],
        "b": np.where(K % 7 < 2, "v", "u"),
        "flag": 1 * (K % 5 == 0),
        "x": np.sin(K) + 1,
        "within": 1 + (K % 11 < 3) + 2 * ((K % 3 == 2) & (K % 11 > 7)),
        "half": np.where(K % 13 < 4, "s", "t"),
    }
)
DATA["unit"] = DATA.a + DATA.within.astype(str)
DATA["part"] = DATA.unit + DATA.half
DATA["y"] = K % 3 + 2 * (DATA.b == "v") + DATA.x**2 + DATA.within + np.cos(K * K)
DATA["count"] = DATA.y.round().astype(int)
COLUMNS = ["refit", "std_err"]


def test_equal_weights_are_those_of_emmeans():
    fit = whole("y ~ a*b + flag + a*x + I(x**2)", DATA)
    means = fit.marginal_means("a", average="equal")
    expected = [[3.5879765, 4.4851488, 5.9759949], [0.2194510, 0.2071497, 0.2128742]]
    close(means[COLUMNS].T, expected, rtol=1e-6)
    assert "weighted equally" in repr(means)
    slopes = fit.marginal_effects("x", by="b", average="equal")
    close(slopes[COLUMNS], [[1.9974033, 0.1218095]] * 2, rtol=1e-6)
    changes = fit.marginal_effects("a", average="equal")["refit"]
    close(changes, np.subtract(expected[0][1:], expected[0][0]), rtol=1e-6)


def test_equal_weights_average_on_the_scale_of_the_link():
    fit = whole("count ~ a*b + x", DATA, family="poisson")
    expected = [[3.7128694, 4.4173389, 5.9157669], [0.3222469, 0.3457716, 0.4063930]]
    close(fit.marginal_means("a", average="equal")[COLUMNS].T, expected, rtol=1e-6)


def test_a_note_says_how_other_factors_are_weighted():
    fit = whole("y ~ a*b + x", DATA)
    assert "b are weighted by their shares" in fit.marginal_means("a").notes[0]
    assert "shares" not in repr(fit.marginal_means(["a", "b"]))


@pytest.mark.parametrize("nested", ["a/unit", "a/C(within)", "a + unit"])
def test_nested_means_are_those_of_emmeans(nested):
    means = whole(f"y ~ {nested} + x + b", DATA).marginal_means("a", average="equal")
    expected = [[4.2913263, 5.0009959, 6.5869261], [0.1400260, 0.1404435, 0.1293850]]
    close(means[COLUMNS].T, expected, rtol=1e-6)
    assert "is nested in a" in repr(means)


def test_equal_weights_are_equal_at_each_depth():
    means = whole("y ~ a/unit/part", DATA).marginal_means("a", average="equal")
    expected = [[3.8645252, 4.4364371, 6.0991586], [0.3942869, 0.3704364, 0.3726257]]
    close(means[COLUMNS].T, expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("inner", ["unit", "half"])
def test_nested_means_are_the_means_of_the_groups(family, inner):
    fit = whole(f"count ~ a/{inner}", DATA, family=family)
    groups = DATA.groupby("a")["count"].mean()
    close(fit.marginal_means("a")[["estimate", "refit"]].T, [groups] * 2, rtol=1e-6)
    changes = fit.marginal_effects("a")
    close(changes["refit"], groups[1:] - groups["p"], rtol=1e-5)
    assert changes["std_err"].notna().all()
    cells = DATA.groupby([inner, "a"])["count"].mean()
    close(fit.marginal_means([inner, "a"])["refit"], cells, rtol=1e-6)
    close(fit.marginal_means(inner, by="a")["refit"], cells, rtol=1e-6)


def test_nested_levels_are_compared_within_their_own_groups():
    fit = whole("y ~ a/unit", DATA)
    found = fit.marginal_means("unit", by="a").pairs()
    assert [pair for pair, _ in found.index][:3] == ["p1 - p2", "q1 - q2", "r1 - r2"]
    cells = DATA.groupby("unit")["y"].mean()
    close(found.loc[("r2 - r3", "r"), "refit"], cells["r2"] - cells["r3"])
    close(fit.remove_data().marginal_means("unit", data=DATA)["refit"], cells)


@every_fit
def test_every_method_averages_over_the_cells_that_exist(fit):
    results = fit("y ~ a + unit", DATA, criterion="bic")
    for name in ("a", "unit"):
        expected = results.predict().groupby(DATA[name]).mean()
        close(results.marginal_means(name)["estimate"], expected)


def test_crossed_factors_are_not_taken_as_nested():
    one, other = (whole(f"y ~ {f}", DATA) for f in ("a + a:half", "a * half"))
    close(one.marginal_means("a"), other.marginal_means("a"))


def test_bad_questions_about_weights_and_cells():
    fit = whole("y ~ a/unit", DATA)
    with pytest.raises(ArgumentError, match="average"):
        fit.marginal_means("a", average="cells")
    with pytest.raises(ArgumentError, match="by takes only"):
        fit.marginal_means("a", by="b", average="equal", data=DATA)
    with pytest.raises(DataError, match="level"):
        fit.marginal_means("a", at={"a": "z"})
    rng = np.random.default_rng(0)
    many = pd.DataFrame(rng.choice(list("pqrst"), (200, 10))).add_prefix("g")
    fit = hmodels.garrote("y ~ .", many.assign(y=rng.normal(size=200)), lam=0)
    with pytest.raises(ArgumentError, match="combinations"):
        fit.marginal_means("g0", average="equal")
