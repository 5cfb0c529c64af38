"""Every test and interval is that of the unpenalised fit of the selected terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from faraway.datasets import pima
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import circulant
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import hmodels
from tests.support import close, every_fit, every_glm_fit, factorial, table

DATA = table(150)


def assert_is_the_refits(fit):
    refit = fit.refit()
    used = refit.params.index
    if fit.edf is not None and (fit.shapes["shape"] == "curved").any():
        # Curves have a refit of their own, which no unpenalised fit can pass.
        deviance = refit.ssr if hasattr(refit, "ssr") else refit.deviance
        assert deviance <= fit.deviance + 1e-6 and fit.bse[used].notna().all()
        return
    for name in ("bse", "tvalues", "pvalues"):
        close(getattr(fit, name)[used], getattr(refit, name), rtol=2e-4, atol=1e-7)
    close(fit.conf_int(0.2).loc[used], refit.conf_int(0.2), rtol=2e-4, atol=1e-6)
    close(fit.summary_frame()["refit"][used], refit.params, rtol=1e-5, atol=1e-6)


@every_fit
@pytest.mark.parametrize("options", [{}, {"weights": "w", "offset": "o"}], ids=len)
def test_least_squares(fit, options):
    assert_is_the_refits(fit("y ~ a * b + g + c", DATA, criterion="bic", **options))


@every_glm_fit
@pytest.mark.parametrize(
    ("y", "family"), [("event", "binomial"), ("count", "quasipoisson")]
)
def test_other_families(fit, y, family):
    assert_is_the_refits(
        fit(f"{y} ~ w + g + o", DATA, family=family, keep="g", criterion="aic")
    )


def test_intervals_cover_on_a_plackett_burman_design():
    runs = np.vstack([circulant([1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]), -np.ones(11)])
    data, rng = (
        pd.DataFrame(runs[:, :7], columns=list("ABCDEFG")),
        np.random.default_rng(0),
    )
    truth, hits = pd.Series({"A": 3, "B": 2, "A:B": 2}), []
    for _ in range(40):
        y = data.eval("3*A + 2*B + 2*A*B") + rng.normal(0, 0.01, 12)
        limits = (
            hmodels.garrote("y ~ .**2", data.assign(y=y)).conf_int().loc[truth.index]
        )
        hits.append((limits[0] <= truth) & (truth <= limits[1]))
    assert np.mean(hits) >= 0.8


def test_a_saturated_fit_has_estimates_and_no_tests():
    fit = hmodels.garrote("y ~ a * b", factorial(2).assign(y=[1, 4, 2, 9]), lam=0)
    close(fit.summary_frame()["refit"], [4, 1.5, 2.5, 1])
    assert fit.conf_int().isna().all(axis=None) and fit.pvalues.isna().all()
    assert "no residual degrees of freedom" in " ".join(fit.notes)


def test_only_the_aliased_terms_lose_their_tests():
    data = DATA.assign(twin=2 * DATA["a"])
    fit = hmodels.garrote("y ~ a + twin + b", data, keep=["a", "twin", "b"])
    assert list(fit.pvalues.dropna().index) == ["Intercept", "b"]
    expected = smf.ols("y ~ a + b", data).fit()
    close([fit.bse["b"], fit.df_model, fit.aic], [expected.bse["b"], 2, expected.aic])
    assert "cannot be estimated" in " ".join(fit.notes)


@every_glm_fit
def test_separation_is_a_field_and_a_note(fit):
    data = DATA[:60].assign(split=lambda d: d["a"] > 1)
    options = {"family": "binomial", "criterion": "bic"}
    results = fit("split ~ a + c", data, **options)
    assert results.separated is True and "separated" in " ".join(results.notes)
    assert results.remove_data().separated
    assert fit("event ~ a + c", data, **options).separated is False


@given(st.floats(1e-3, 1e4), st.sampled_from(["cv", "cv1se", "bic"]))
def test_scaling_all_weights_changes_nothing(times, criterion):
    got, expected = (
        hmodels.garrote(
            "y ~ a * b + c", DATA, weights=DATA["w"] * k, criterion=criterion, cv=3
        )
        for k in (times, 1)
    )
    close(got.params, expected.params)
    close(got.conf_int(), expected.conf_int())
    close(got.at(criterion="cv").cv.score, expected.at(criterion="cv").cv.score)


def test_the_cv_score_is_the_weighted_mean_squared_error():
    folds, errors = np.arange(150) % 3, np.zeros(150)
    fit = hmodels.garrote("y ~ a", DATA, weights="w", keep="a", cv=folds)
    for fold in range(3):
        train, test = DATA[folds != fold], DATA[folds == fold]
        other = smf.wls("y ~ a", train, weights=train["w"]).fit()
        errors[folds == fold] = (test["y"] - other.predict(test)) ** 2
    close(fit.cv.score, np.average(errors, weights=DATA["w"]))


@pytest.mark.parametrize("formula", ["0 + g", "0 + g + a", "0 + a", "0 + w + I(2 - w)"])
def test_r_squared_is_centred_where_the_columns_span_a_constant(formula):
    data = DATA.assign(y=DATA["y"] + 50)
    got = hmodels.garrote(f"y ~ {formula}", data, lam=0).rsquared
    close(got, smf.ols(f"y ~ {formula}", data).fit().rsquared, atol=1e-6)


@pytest.mark.parametrize(("y", "family"), [("event", "binomial"), ("count", "poisson")])
def test_a_level_without_events_leaves_the_other_tests(y, family):
    data = DATA.assign(**{y: DATA[y] * (DATA["g"] != "w")})
    fit = hmodels.garrote(f"{y} ~ g + a * b", data, family=family, M=np.inf)
    rest = getattr(smf, {"event": "logit", "count": "poisson"}[y])
    expected = rest(f"{y} ~ g + a * b", data[data["g"] != "w"]).fit(disp=0)
    assert np.isnan(fit.pvalues["g[T.w]"]) and "infinite" in " ".join(fit.notes)
    names = ["g[T.v]", "a:b"]
    close(fit.conf_int().loc[names], expected.conf_int().loc[names], rtol=1e-4)


@pytest.mark.filterwarnings("ignore:overflow", "ignore:divide", "ignore:Perfect sep")
def test_curves_that_separate_the_classes_can_still_be_refitted():
    data = table(90).assign(n=lambda d: 1 + d.index % 3)
    fit = hmodels.spline_garrote(
        "event ~ a*b + g + c", data, family="binomial", freq_weights="n", cv=3
    )
    with pytest.warns(PerfectSeparationWarning):
        assert fit.refit().df_model > 20
        assert fit.refit().deviance < fit.deviance
    assert fit.pvalues[fit.summary_frame()["selected"]].notna().all()


def test_a_refit_whose_curves_reach_far_still_finds_the_maximum():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.append(rng.normal(size=98), [-300, 300])})
    data["b"] = rng.normal(size=100)
    data["y"] = rng.logistic(size=100) < 3 * data["a"] + data["b"]
    assert_is_the_refits(hmodels.garrote("y ~ a + b", data, family="binomial"))
    data = table(150)
    for seed in range(4):
        data["z"] = np.random.default_rng(seed).logistic(size=150) < data.eval(
            "a*b + a"
        )
        fit = hmodels.spline_garrote(
            "z ~ a*b", data, family="binomial", criterion="aic"
        )
        if fit.bse.notna().any():
            assert_is_the_refits(fit)


def test_a_refit_of_curves_that_separate_says_so():
    data = pima.load().query("glucose > 0 and bmi > 0").iloc[:200]
    formula = "test ~ glucose*bmi + age*diabetes"
    fit = hmodels.spline_garrote(formula, data, family="binomial", lam=0.0)
    assert fit.bse.notna().all()
    with pytest.warns(PerfectSeparationWarning, match="no finite estimate"):
        refit = fit.refit()
    assert not refit.converged and refit.deviance < fit.deviance


@pytest.mark.filterwarnings(
    "ignore:The refit has no finite", "ignore::hmodels.DataWarning"
)
@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
@pytest.mark.parametrize("method", [hmodels.auto_garrote, hmodels.spline_garrote])
@pytest.mark.parametrize("seed", range(3))
def test_a_refit_of_counts_that_are_mostly_zero(seed, method, family):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.lognormal(size=60), "b": rng.normal(size=60)})
    data["k"] = rng.poisson(np.exp(data.eval("2 * sin(2 * b) + log(a) * b / 2 - 1")))
    fit = method("k ~ a*b", data, family=family, criterion="aic")
    refit = fit.refit()
    assert refit.deviance <= fit.deviance + 1e-6 and "Deviance" in str(refit.summary())
    if (fit.shapes["shape"] == "straight").all():
        close(refit.bse[fit.bse.dropna().index], fit.bse.dropna(), rtol=1e-4)
    residuals = refit.model.endog - refit.fittedvalues
    close(residuals @ refit.model.exog, 0, atol=1e-3)
