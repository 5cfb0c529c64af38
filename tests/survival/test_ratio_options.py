"""Hazard ratios take the options of marginal effects."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import close


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.normal(size=300), "g": rng.choice(list("uuuv"), 300)})
    d["t"] = rng.exponential(np.exp(-np.sin(2 * d.x) - d.x * (d.g == "v")))
    return hmodels.auto_garrote("Surv(t) ~ x * g", d)


@pytest.mark.parametrize("option", [{"bayesian": True}, {"average": "equal"}])
def test_ratios_are_exponentiated_effects(fit, option):
    columns = ["estimate", "lower", "upper"]
    found = fit.hazard_ratios(**option)[columns]
    close(found, np.exp(fit.marginal_effects(**option)[columns]))
    assert not np.allclose(found, fit.hazard_ratios(bayesian=False)[columns])


def test_bands_between_values_surround_the_estimate(fit):
    found = fit.hazard_ratios(between={"x": [0, 1]}, bayesian=True)
    close(found["lower"] * found["upper"], found["estimate"] ** 2)
    assert found["refit"].isna().all()
