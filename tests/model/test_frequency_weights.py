"""A table of counts gives the fit of the table with each row repeated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmodels
from hmodels.response.lookup import as_response
from hmodels.tuning.folds import make_folds
from tests.support import close, every_glm_fit, table

DATA = table(60).assign(n=np.random.default_rng(1).integers(0, 5, 60))
LONG = DATA.loc[DATA.index.repeat(DATA["n"])].reset_index(names="row")


def assert_same(got, expected, atol=1e-5):
    assert got.selected == expected.selected and got.nobs == expected.nobs
    for name in ("aic", "bic", "llf", "df_resid", "rsquared", "scale"):
        close(getattr(got, name), getattr(expected, name), rtol=1e-4, atol=atol)
    close(got.predict(DATA), expected.predict(DATA), rtol=1e-4, atol=atol)


@every_glm_fit
@pytest.mark.parametrize(("y", "family"), [("y", "gaussian"), ("event", "binomial")])
def test_every_method(fit, y, family):
    options = {"family": family, "criterion": "bic", "weights": "w", "offset": "o"}
    got = fit(f"{y} ~ a * b + g", DATA, freq_weights="n", **options)
    assert_same(got, fit(f"{y} ~ a * b + g", LONG, **options), 1e-3)


@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "quasipoisson", "negativebinomial", "gamma"]
)
def test_every_family_with_its_errors_and_refit(family):
    formula, options = (
        "I(count + 1) ~ a * b + c",
        {"family": family, "criterion": "aic"},
    )
    got = hmodels.garrote(formula, DATA, freq_weights="n", **options)
    expected = hmodels.garrote(formula, LONG, **options)
    assert_same(got, expected)
    close(got.conf_int(), expected.conf_int(), rtol=1e-4)
    close(got.refit().conf_int(), expected.refit().conf_int(), rtol=1e-4)


def test_groups_keep_the_copies_of_a_row_together():
    got = hmodels.garrote("y ~ a * b", DATA, freq_weights="n", cv=DATA.index % 4)
    expected = hmodels.garrote("y ~ a * b", LONG, cv=LONG["row"] % 4)
    close(got.cv.scores, expected.cv.scores)


def test_dealt_folds_score_as_the_same_folds_of_the_expanded_table():
    got = hmodels.garrote(
        "event ~ a * b", DATA, family="binomial", freq_weights="n", cv=3
    )
    dealt = make_folds(3, got._fit.data, as_response("binomial"), 0).dealt
    labels = np.concatenate([np.repeat(range(3), copies) for copies in dealt.T])
    expected = hmodels.garrote("event ~ a * b", LONG, family="binomial", cv=labels)
    close(got.cv.scores, expected.cv.scores, rtol=1e-3)


@given(st.integers(2, 12), st.integers(0, 9), st.sampled_from([1, 10**8]))
def test_folds_deal_every_copy_evenly(folds, seed, times):
    data = DATA.assign(n=DATA["n"] * times)
    rows = hmodels.garrote("event ~ a", data, freq_weights="n", M=1)._fit.data
    dealt = make_folds(folds, rows, as_response("binomial"), seed).dealt
    assert (dealt.sum(axis=0) == rows.freq_weights).all()
    assert np.ptp(dealt.sum(axis=1)) <= (1 if times == 1 else 1e-3 * rows.nobs)


COUNTS = pd.DataFrame(
    {"g": list("uuvvww"), "y": ["no", "yes"] * 3, "n": [80, 20, 50, 50, 10, 90]}
)


@pytest.mark.parametrize("times", [1, 10**7])
def test_a_table_of_counts_is_cross_validated_and_resampled(times):
    data = COUNTS.assign(n=COUNTS["n"] * times)
    fit = hmodels.garrote("y ~ g", data, family="binomial", freq_weights="n")
    close(fit.predict(data[::2]), [0.2, 0.5, 0.9], atol=0.05)
    spread = fit.bootstrap(30).params["g[T.w]"].std()
    assert 0.6 < spread / fit.bse["g[T.w]"] < 1.6
    assert fit.selective_inference().pvalues["g[T.w]"] < 1e-6


def test_whole_weights_on_a_table_of_counts_get_a_hint():
    with pytest.warns(hmodels.DataWarning, match="freq_weights"):
        hmodels.garrote("y ~ g", COUNTS, family="binomial", weights="n", M=1)
