"""A column that rests on one row does not make its term certain."""

import numpy as np
import pandas as pd
import pytest

import hmodels


@pytest.mark.parametrize("family", ["cox", "binomial", "poisson"])
def test_one_gap_at_a_surprising_row_is_no_discovery(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "u"])
    risk = np.exp(data.x - 3)
    if family == "cox":
        data["y"] = rng.exponential(1 / risk)
        row, response = data.y.nsmallest(8).index[-1], "Surv(y)"
    else:
        data["y"] = rng.binomial(1, risk / (1 + risk))
        row, response = data.x[data.y == 1].idxmin(), "y"
    data.loc[row, "u"] = np.nan
    fit = hmodels.garrote(
        f"{response} ~ x * u", data, family=family, missing="model", criterion="bic"
    )
    found = fit.term_probabilities()["probability"]
    assert found["x"] > 0.99 and found["u"] < 0.8
    assert list(fit.discoveries()) == ["x"]
