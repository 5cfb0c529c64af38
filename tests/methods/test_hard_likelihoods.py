"""Fits to wide, sparse and far-flung data outside the Gaussian family."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hmodels
from tests.support import close


def simulated(family, rows, variables, seed):
    """The formula's left side, the table and the options. Only x0 and x1 matter."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, variables))).add_prefix("x")
    eta = data.x0 + 0.6 * data.x1
    if family == "cox":
        times = {
            "y": rng.exponential(np.exp(-eta)),
            "seen": 1 * (rng.random(rows) < 0.8),
        }
        return "Surv(y, seen)", data.assign(**times), {}
    y = rng.binomial(1, expit(1.5 * eta))
    if "binomial" not in family:
        y = (
            rng.gamma(2, np.exp(eta) / 2)
            if family == "gamma"
            else rng.poisson(np.exp(eta))
        )
    return "y", data.assign(y=y), {"family": family}


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma", "cox"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_evidence_converges_with_more_columns_than_rows(family, seed):
    left, data, options = simulated(family, 80, 11, seed)
    fit = hmodels.auto_garrote(f"{left} ~ .**2", data, **options)
    assert fit.converged and "x0" in fit.selected and len(fit.selected) < 15
    close(fit.lam, 0.5 if family == "gamma" else 1.0, rtol=0.35)


@pytest.mark.slow
def test_the_evidence_converges_on_small_factorials_of_counts():
    runs = pd.DataFrame(product((-1, 1), repeat=3), columns=list("ABC"))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        y = rng.poisson(np.exp(4 + runs.A + 0.5 * runs.B) * rng.gamma(1.5, 0.6, 8))
        fit = hmodels.auto_garrote("y ~ .**2", runs.assign(y=y), family="quasipoisson")
        assert fit.converged
    cycling = runs.assign(y=[14, 3, 22, 21, 17, 48, 0, 48])  # at full steps
    assert hmodels.auto_garrote("y ~ .**2", cycling, family="quasipoisson").converged


@pytest.mark.slow
@pytest.mark.parametrize("family", ["quasipoisson", "quasibinomial"])
def test_the_dispersion_of_sparse_noise_stays_near_one(family):
    sizes = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(90, 2)), columns=["u", "v"])
        data["g"] = rng.choice(list("abcdefg"), 90)
        data["y"] = (
            rng.binomial(1, 0.15, 90) if "bin" in family else rng.poisson(0.2, 90)
        )
        fit = hmodels.auto_garrote("y ~ .**2", data, family=family)
        assert fit.converged and 0.6 < fit.lam < 1.4
        sizes.append(len(fit.selected))
    assert np.mean(sizes) < 1


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
@pytest.mark.parametrize("far", [1e3, 1e6])
@pytest.mark.parametrize(
    ("method", "choices"),
    [
        (hmodels.auto_garrote, {}),
        (hmodels.auto_garrote, {"linear": ["x0"]}),
        (hmodels.garrote, {"criterion": "evidence"}),
    ],
)
def test_a_far_row_that_the_line_predicts_changes_nothing(method, choices, far, family):
    left, data, options = simulated(family, 300, 2, 4)
    row = {
        "x0": -far,
        "x1": 0.0,
        "y": data.y.max() + 1 if family == "cox" else 0,
        "seen": 0,
    }
    more = pd.concat([data, pd.DataFrame([row])[data.columns]], ignore_index=True)
    grid = {"x0": np.linspace(-2, 2, 9), "x1": np.zeros(9)}
    fits = (method(f"{left} ~ x0 + x1", d, **options, **choices) for d in (data, more))
    usual, found = (np.diff(fit.predict(grid, which="linear")) for fit in fits)
    close(found, usual, rtol=0.02)


def test_short_memory_refuses_a_model_and_never_changes_it(monkeypatch):
    _, data, options = simulated("binomial", 1500, 3, 0)
    usual, outcomes = hmodels.auto_garrote("y ~ .**2", data, **options), set()
    for gigabytes in ("0.003", "0.005", "0.008", "0.02"):
        monkeypatch.setenv("HMODELS_MEMORY_GB", gigabytes)
        try:
            fit = hmodels.auto_garrote("y ~ .**2", data, **options)
            outcomes.add(fit.params.equals(usual.params))
        except hmodels.LimitError as error:
            outcomes.add("HMODELS_MEMORY_GB" in str(error) and "refused")
    assert outcomes == {True, "refused"}
