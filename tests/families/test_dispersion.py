"""Families whose dispersion is estimated, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import hmodels
from tests.support import close, every_glm_fit, table


def overdispersed(n=300, seed=0, effect=0.6):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    mean = np.exp(1.5 + effect * data["a"])
    wins = rng.binomial(12, rng.beta(mean / 4, 1.0))
    return data.assign(
        y=rng.poisson(mean * rng.gamma(1.5, 1 / 1.5, n)),
        size=mean * rng.gamma(3, 1 / 3, n),
        wins=wins,
        losses=12 - wins,
    )


DATA = overdispersed()
LOG = sm.families.links.Log()


@pytest.mark.parametrize(
    ("name", "y", "family", "weights"),
    [
        ("quasipoisson", "y", sm.families.Poisson(), 1),
        ("quasibinomial", "I(wins / 12)", sm.families.Binomial(), 12),
        ("gamma", "size", sm.families.Gamma(LOG), 1),
    ],
)
def test_unpenalised_fits_are_statsmodels(name, y, family, weights):
    weights = np.full(len(DATA), weights)
    model = smf.glm(f"{y} ~ a + b", DATA, family=family, var_weights=weights)
    expected = model.fit(scale="X2", tol=1e-12)
    y = y.replace("I(wins / 12)", "cbind(wins, losses)")
    fit = hmodels.garrote(f"{y} ~ a + b", DATA, family=name, lam=0)
    for got in (fit, fit.refit()):
        for member in ("params", "bse", "pvalues", "scale"):
            close(getattr(got, member), getattr(expected, member), rtol=1e-5)


def test_the_negative_binomial_is_statsmodels():
    expected = smf.negativebinomial("y ~ a + b", DATA).fit(method="newton", disp=0)
    fit = hmodels.garrote("y ~ a + b", DATA, family="negativebinomial", lam=0)
    close([*fit.params, fit.dispersion], expected.params, rtol=1e-5)
    close([fit.llf, fit.aic, fit.bic], [expected.llf, expected.aic, expected.bic])
    close(fit.bse, fit.refit().bse, rtol=1e-5)
    family = sm.families.NegativeBinomial(alpha=expected.params["alpha"])
    close(fit.bse, smf.glm("y ~ a + b", DATA, family=family).fit().bse, rtol=1e-4)


def test_the_refit_of_a_negative_binomial_has_its_own_shape():
    fit = hmodels.garrote(
        "y ~ a + b + c", DATA, family="negativebinomial", criterion="bic"
    )
    expected = smf.negativebinomial("y ~ a", DATA).fit(method="newton", disp=0)
    close([*fit.refit().params, fit.dispersion], expected.params, rtol=1e-5)


def test_counts_that_vary_too_little_give_the_poisson_fit():
    data = DATA.assign(y=np.round(np.exp(1 + DATA["a"] / 2)))
    got = hmodels.garrote("y ~ a", data, family="negativebinomial", lam=0)
    expected = hmodels.garrote("y ~ a", data, family="poisson", lam=0)
    close([*got.params, got.llf], [*expected.params, expected.llf], rtol=1e-5)


@every_glm_fit
@pytest.mark.parametrize("family", ["quasipoisson", "negativebinomial"])
def test_every_method_finds_the_effect_and_saves(fit, family, tmp_path):
    results = fit("y ~ a + b + c", DATA, family=family, criterion="bic")
    results.save(tmp_path / "fit", remove_data=True)
    assert results.selected == ["a"]
    assert str(hmodels.load(tmp_path / "fit").summary()) == str(results.summary())


@pytest.mark.parametrize("family", ["quasipoisson", "negativebinomial"])
def test_more_columns_than_rows(family):
    data = overdispersed(14, effect=1.5)
    fit = hmodels.garrote(
        "y ~ (a + b + c + d)**4", data, family=family, criterion="bic"
    )
    assert "a" in fit.selected and np.isfinite(fit.bic)


def test_overdispersed_noise_is_not_selected():
    sizes = [
        len(
            hmodels.garrote(
                "y ~ (a + b + c + d)**2",
                overdispersed(seed=seed, effect=0),
                family="quasipoisson",
                criterion="bic",
            ).selected
        )
        for seed in range(10)
    ]
    assert np.mean(sizes) <= 1


@pytest.mark.parametrize(
    ("y", "family", "remedy"),
    [
        ("y", "poisson", "negativebinomial"),
        ("cbind(wins, losses)", "binomial", "quasibinomial"),
    ],
)
def test_plain_overdispersion_warns(y, family, remedy):
    with pytest.warns(hmodels.DataWarning, match=remedy):
        fit = hmodels.garrote(f"{y} ~ a + b", DATA, family=family, criterion="bic")
    assert remedy in " ".join(fit.notes)


def test_heavy_shrinkage_is_not_overdispersion():
    rng = np.random.default_rng(0)
    data = DATA.assign(y=rng.poisson(np.exp(1 + DATA["a"])))
    assert "overdispersed" not in str(
        hmodels.garrote("y ~ a", data, family="poisson", M=0).notes
    )


@given(
    st.sampled_from(["NegativeBinomial", "Poisson", "Gamma"]),
    st.sampled_from(["Mine", "Binomial", "Gaussian"]),
)
def test_a_subclass_is_its_family_whatever_it_is_called(base, name):
    base, data = getattr(sm.families, base), table().eval("count = count + 1")
    settings = {"alpha": 0.3} if base is sm.families.NegativeBinomial else {}
    got, expected = (
        hmodels.garrote("count ~ a * b", data, family=kind(LOG, **settings), M=2)
        for kind in (type(name, (base,), {}), base)
    )
    close(got.bse, expected.bse)


def test_a_family_without_a_density_still_has_criteria():
    family = sm.families.Tweedie(var_power=2.5)
    fit = hmodels.garrote("size ~ a + b", DATA, family=family, criterion="bic")
    assert fit.selected == ["a"] and np.isfinite(fit.llf)


def test_many_columns_do_not_absorb_the_negative_binomial_shape():
    formula = "y ~ (a + b + c + d)**3 + I(a**2) + I(b**2) + I(c**2) + I(d**2)"
    shapes = [
        hmodels.garrote(
            formula, overdispersed(45, seed), family="negativebinomial", M=1
        )._fit.family.shape
        for seed in range(6)
    ]
    assert 0.35 < np.median(shapes) < 1  # the truth is 2/3
