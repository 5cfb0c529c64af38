"""Shares of a whole are recognised, however they were rounded or bounded."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hmodels
from tests.experiment.designs import composite, respond
from tests.support import close

LATTICE = [(i, j, 3 - i - j) for i in range(4) for j in range(4 - i)]
SHARES = pd.DataFrame(LATTICE * 2, columns=list("abc")) / 3
Y = respond(SHARES, "9 * a + 12 * b + 3 * c + 7 * a * b", 0.5)["y"]
RECORDED = {
    "one decimal": SHARES.round(1),
    "per cent": (100 * SHARES).round(),
    "bounded": (0.35 * SHARES + [0.3, 0.2, 0.15]).round(2),
    "grams": (25 * SHARES).round(1),
}


@pytest.mark.parametrize("others", ["", " + ph", " + on + off"])
@pytest.mark.parametrize("kind", RECORDED)
def test_best_settings_are_refused(kind, others):
    data = RECORDED[kind].assign(y=Y, ph=np.repeat([6.9, 7.0], 10), on=[0, 1] * 10)
    fit = hmodels.garrote(f"y ~ (a + b + c)**2{others}", data.eval("off = 1 - on"))
    with pytest.raises(hmodels.DataError, match=r"^a, b, c sum to a constant"):
        fit.experiment.optimum()


def test_independent_factors_are_no_mixture():
    fit = hmodels.garrote("y ~ time * temp + I(time**2) + I(temp**2)", composite())
    assert fit.experiment.optimum().inside


@pytest.mark.parametrize(("kind", "whole"), [("per cent", 100), ("bounded", 1)])
def test_a_component_that_is_left_out_gets_no_negative_share(kind, whole):
    data = RECORDED[kind].assign(y=Y)
    fit = hmodels.garrote("y ~ a * b + I(a**2) + I(b**2)", data)
    best = fit.experiment.optimum(region="runs")
    assert best.inside and best.settings.sum() <= whole * (1 + 1e-6)
    beyond = {"a": 0.52 * whole, "b": 0.52 * whole}
    assert not fit.experiment.optimum(bounds=beyond).inside


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", RECORDED)
def test_rsquared_is_measured_from_the_mean(kind, lazy):
    data, formula = RECORDED[kind].assign(y=Y), "y ~ 0 + (a + b + c)**2"
    expected = 1 - smf.ols(formula, data).fit().ssr / np.sum((Y - Y.mean()) ** 2)
    if lazy:
        data = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    fit = hmodels.garrote(formula, data, lam=0)
    close(fit.rsquared, expected)
    assert "uncentred" not in " ".join(fit.notes)


def test_an_uncentred_rsquared_says_so():
    data = SHARES.assign(y=Y)
    fit = hmodels.garrote("y ~ 0 + a + b", data, lam=0)
    close(fit.rsquared, smf.ols("y ~ 0 + a + b", data).fit().rsquared)
    assert "uncentred" in " ".join(fit.notes)
