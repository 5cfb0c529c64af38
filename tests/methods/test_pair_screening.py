"""On a large table auto_garrote gives columns only to the pairs that earn them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hmodels
from benchmarks import curves
from tests.support import close


def normal(size, names, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(size, len(names))), columns=list(names)), rng


@pytest.mark.parametrize("family", ["gaussian", "binomial", "negativebinomial", "cox"])
def test_a_strong_pair_with_idle_parents_is_found(family):
    data, rng = normal(800, "abcdefgh")
    eta = (data.a + 0.8 * data.g * data.h).clip(-4, 4)
    draws = {
        "gaussian": rng.normal(eta),
        "binomial": rng.binomial(1, expit(eta)),
        "negativebinomial": rng.poisson(rng.gamma(2, np.exp(eta) / 2)),
        "cox": rng.exponential(np.exp(-eta)),
    }
    response = "Surv(y)" if family == "cox" else "y"
    rows = data.assign(y=draws[family])
    fit = hmodels.auto_garrote(f"{response} ~ .**2", rows, family=family)
    assert {"a", "g", "h", "g:h"} <= set(fit.selected) and len(fit.selected) <= 9
    assert fit.converged and "of 28 passed" in " ".join(fit.notes)
    slopes = fit.marginal_effects("g", at={"h": [-1, 1]}, which="linear")["estimate"]
    close(slopes, [-0.8, 0.8], atol=0.25)


def test_a_sharp_surface_gets_more_columns_than_a_product():
    data, rng = normal(2500, "abcd")
    truth = np.sin(3 * data.a) * np.sin(3 * data.b) + data.c * data.d
    data["y"] = rng.normal(truth, 0.3)
    fit = hmodels.auto_garrote("y ~ .**2", data[:2000])
    assert fit.edf["a:b"] > 20 and fit.edf["c:d"] < 5
    assert np.mean((fit.predict(data[2000:]) - truth[2000:]) ** 2) < 0.05


def test_a_factor_with_many_levels_multiplies_as_one_column(tmp_path):
    data, rng = normal(1500, "x")
    city, sizes = rng.integers(60, size=1500), rng.normal(size=60)
    data["city"] = [f"c{i}" for i in city]
    truth = sizes[city] * (2 + data.x)
    data["y"] = rng.normal(truth)
    fit = hmodels.auto_garrote("y ~ city * x", data)
    assert fit.params["city[effect]:x"] > 0.5 * sizes.std()
    assert np.mean((fit.fittedvalues - truth) ** 2) < 0.08
    fit.save(tmp_path / "fit")
    again = hmodels.load(tmp_path / "fit")
    close(again.predict(data), fit.fittedvalues)
    assert str(again.summary()) == str(fit.summary())


def test_noise_passes_few_pairs_and_needed_terms_keep_their_columns():
    data, rng = normal(600, "abcde")
    data["y"] = rng.normal(size=600)
    assert len(hmodels.auto_garrote("y ~ .**2", data).selected) <= 1
    fit = hmodels.auto_garrote("y ~ .**2", data, keep="a:b")
    assert fit.params["a:b"] != 0
    data["y"] += data.a * data.b * data.c
    fit = hmodels.auto_garrote("y ~ (a + b + c + d)**2 + a:b:c", data)
    assert {"a:b", "a:c", "b:c", "a:b:c"} <= set(fit.selected)


def test_units_order_and_repeats_do_not_matter():
    data, rng = normal(600, "abc")
    data["g"], data["n"] = rng.choice(list("pqrstuvwxy"), 600), rng.integers(1, 3, 600)
    data["y"] = rng.normal(np.sin(2 * data.a) * data.b + (data.g < "t") * data.c)
    formula, counted = "y ~ (a + b + c + g)**2", data.loc[data.index.repeat(data.n)]
    fit = hmodels.auto_garrote(formula, data, freq_weights="n")
    other = counted[::-1].assign(a=1e4 * counted.a[::-1] + 5, y=1e-3 * counted.y[::-1])
    again = hmodels.auto_garrote(formula, other)
    assert again.selected == fit.selected
    close(1e3 * again.fittedvalues, fit.predict(counted[::-1]), atol=1e-4)


def test_a_deepened_path_starts_from_the_same_initial_estimate(monkeypatch):
    data, rng = normal(200, "abcdefghijkl")
    data["y"] = rng.normal(np.sin(2 * data.a) + data.iloc[:, 1:].sum(axis=1) / 3)
    whole = hmodels.auto_garrote("y ~ .", data, criterion="bic")
    monkeypatch.setattr("hmodels.tuning.selection._WHOLE_PATH", 5)
    monkeypatch.setattr("hmodels.tuning.selection._FIRST_DEPTH", 4)
    deepened = hmodels.auto_garrote("y ~ .", data, criterion="bic")
    close(deepened.params, whole.params)


@pytest.mark.parametrize("seed", [3, 9])
def test_pairs_that_did_not_pass_are_not_selected(seed):
    data = curves.draw("wave", "binomial", 1000, seed)
    fit = hmodels.auto_garrote("y ~ .**2", data, family="binomial")
    assert "0 of 3 passed" in " ".join(fit.notes) and fit.selected == ["a", "b"]
    assert np.isfinite(fit.get_prediction().conf_int()).all()
