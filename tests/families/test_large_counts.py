"""Counts and amounts of any size are fitted as accurately as small ones."""

from decimal import Decimal, localcontext
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hmodels
from hmodels.families.negative_binomial import NegativeBinomial
from hmodels.families.poisson import Poisson
from tests.support import close


def amounts(mean):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(250, 3)), columns=list("abc"))
    return data.assign(y=mean * np.exp(0.6 * data.a) * rng.gamma(4, 0.25, 250)), rng


@pytest.mark.parametrize("mean", [0.3, 1e4, 1e13])
@pytest.mark.parametrize("shape", [None, 1e-15, 0.7])
def test_a_deviance_is_that_of_exact_arithmetic(mean, shape):
    y = 1.0 * np.random.default_rng(0).poisson(mean, 20)
    eta = np.full(20, np.log(mean))
    with localcontext(prec=60):
        mu, total = Decimal(eta[0]).exp(), 0
        for count in map(Decimal, y):
            total += count * (count / mu).ln() if count else 0
            if shape is None:
                total -= count - mu
            else:
                size = 1 / Decimal(shape)
                total -= (count + size) * ((count + size) / (mu + size)).ln()
    family = Poisson() if shape is None else NegativeBinomial(shape)
    close(family.deviance(y, eta, np.ones(20)), 2 * float(total), rtol=1e-7)


@pytest.mark.parametrize("shape", [1e-4, 0.5, 30])
def test_the_negative_binomial_likelihood_is_scipys(shape):
    y, mu = np.array([0, 1, 7, 250, 9000.0]), np.array([2, 0.1, 9, 400, 8000])
    data = SimpleNamespace(y=y, weights=np.ones(5))
    expected = stats.nbinom.logpmf(y, 1 / shape, 1 / (1 + shape * mu)).sum()
    close(NegativeBinomial(shape).loglike(data, np.log(mu), 1.0), expected, rtol=1e-9)


@pytest.mark.parametrize("method", [hmodels.garrote, hmodels.auto_garrote])
@pytest.mark.parametrize("mean", [1e6, 1e9, 1e14])
def test_large_negative_binomial_counts_are_gamma_amounts(method, mean):
    data, rng = amounts(mean)
    counts = data.assign(y=rng.poisson(data.y))
    fit = method("y ~ a + b + c", counts, family="negativebinomial", criterion="bic")
    limit = hmodels.garrote("y ~ a", data, family="gamma", lam=0)
    shape = stats.gamma.fit(data.y / limit.fittedvalues, floc=0)[0]
    assert fit.converged and fit.selected == ["a"]
    close(fit.dispersion, 1 / shape, rtol=0.01)
    close(fit.bse["a"], (shape * 250 * data.a.var()) ** -0.5, rtol=0.02)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "negativebinomial"])
@pytest.mark.parametrize("method", [hmodels.garrote, hmodels.auto_garrote])
def test_huge_counts_of_noise_select_nothing(method, family):
    data, rng = amounts(1)
    data["y"] = rng.poisson(1e12, len(data))
    fit = method("y ~ a + b + c", data, family=family, criterion="bic")
    assert fit.converged and fit.selected == []


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_unit_of_a_gamma_response_moves_only_the_intercept(unit):
    usual, scaled = (
        hmodels.auto_garrote("y ~ a + b + c", amounts(mean)[0], family="gamma")
        for mean in (1, unit)
    )
    close(scaled.fittedvalues / unit, usual.fittedvalues, rtol=1e-5)
