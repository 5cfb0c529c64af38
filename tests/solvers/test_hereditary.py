"""SHIM with many more terms than rows."""

import numpy as np
import pandas as pd

import hmodels
from tests.support import assert_heredity


def wide(variables, rows, seed, signal):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, variables))).add_prefix("x")
    mean = data["x0"] + data["x1"] + data["x0"] * data["x1"]
    return data.assign(y=signal * mean + rng.normal(size=rows))


def test_a_ridge_start_shrunk_to_nothing_does_not_saturate_the_grid():
    data = wide(10, 16, 1, signal=0)
    fit = hmodels.shim("y ~ .**2", data)
    assert fit.initial_params.iloc[1:].abs().max() < 1e-3
    assert fit.path.table["df"].min() == 0 and fit.selected == []
    assert fit.converged


def test_a_thinned_start_finds_the_model_among_hundreds_of_terms():
    fit = hmodels.shim("y ~ .**2", wide(25, 50, 0, signal=4))
    assert {"x0", "x1", "x0:x1"} <= set(fit.selected) and len(fit.selected) < 8
    assert_heredity(fit, "strong")
