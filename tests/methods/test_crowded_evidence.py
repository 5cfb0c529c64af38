"""The evidence where columns are many, or repeat each other."""

import numpy as np
import pandas as pd
import pytest

import hmodels


@pytest.mark.parametrize("fit", [hmodels.auto_garrote, hmodels.garrote])
@pytest.mark.parametrize("seed", range(3))
def test_more_columns_than_rows_are_not_interpolated(fit, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(60, 150))).add_prefix("x")
    data["y"] = 2 * data["x0"] + rng.normal(size=60)
    results = fit("y ~ .", data, criterion="evidence")
    assert "x0" in results.selected and results.df_model < 30


@pytest.mark.parametrize("twin", ["x / 1000", "(1.8 * x + 32).round(1)"])
def test_a_variable_given_twice_keeps_its_curve(twin):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 60, 200)})
    data = data.assign(
        z=eval(twin, {"x": data["x"]}),
        y=np.sin(data["x"] / 6) + rng.normal(0, 0.3, 200),
    )
    fit = hmodels.auto_garrote("y ~ x + z", data)
    assert np.mean((fit.fittedvalues - np.sin(data["x"] / 6)) ** 2) < 0.02
