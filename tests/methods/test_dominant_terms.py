"""A term that explains nearly everything does not hide the others."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hmodels
from tests.support import close

METHODS = [
    (hmodels.garrote, {}),
    (hmodels.garrote, {"criterion": "bic"}),
    (hmodels.garrote, {"criterion": "evidence"}),
    (hmodels.auto_garrote, {}),
    (hmodels.spline_garrote, {}),
    (hmodels.shim, {}),
    (hmodels.group_lasso, {"criterion": "cp"}),
]


def readings(ratio):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(150, 3)), columns=["big", "u", "v"])
    data["small"] = data.u - data.v + rng.normal(size=150)
    return data.assign(y=ratio * (data.big + 20) + data.small), rng


@pytest.mark.parametrize(("method", "options"), METHODS)
@pytest.mark.parametrize("ratio", [3e4, 1e7, 1e10])
def test_small_effects_are_found_beside_a_huge_one(method, options, ratio):
    data, _ = readings(ratio)
    fit = method("y ~ (big + u + v)**2", data, **options)
    assert fit.converged and {"big", "u", "v"} <= set(fit.selected)
    expected = smf.ols("small ~ big + u + v", data).fit().resid
    assert np.std(data.y - fit.fittedvalues - expected) < 0.25


@pytest.mark.parametrize(("method", "options"), METHODS[1:6])
def test_so_they_are_among_huge_counts(method, options):
    data, rng = readings(1)
    data["y"] = rng.poisson(1e12 * np.exp(data.big + 1e-6 * (data.u - data.v)))
    fit = method("y ~ big + u + v", data, family="poisson", **options)
    assert fit.selected == ["big", "u", "v"] and fit.deviance < 200


def test_the_inference_is_that_of_least_squares_and_survives_saving(tmp_path):
    data, _ = readings(1e9)
    hmodels.garrote("y ~ big + u + v", data, lam=0).save(tmp_path / "fit")
    fit = hmodels.load(tmp_path / "fit")
    expected = smf.ols("small ~ big + u + v", data).fit()
    close(fit.bse, expected.bse, rtol=1e-5)
    close(fit.params[2:], expected.params[2:], rtol=1e-5)
    close(fit.at(lam=0).params, fit.params)
    close(fit.rsquared, 1.0)
    assert any("Kept without shrinkage" in note for note in fit.notes)


def test_an_exact_fit_keeps_its_whole_path():
    data, _ = readings(1)
    fit = hmodels.garrote("y ~ big + u + v", data.assign(y=3 * data.big + data.u))
    assert fit.selected == ["big", "u"] and fit.at(M=0).selected == []
