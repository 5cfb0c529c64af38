import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import hmodels
from tests.support import close, every_fit, table

DATA = table()
FORMULA = "y ~ a*b + g + c"


@every_fit
def test_prediction(fit):
    results = fit(FORMULA, DATA, keep=["g"])
    expected = results.fittedvalues
    new = DATA[["g", "c", "b", "a"]].set_axis([f"r{i}" for i in range(80)])
    close(results.predict(new), expected)
    close(results.predict(new.iloc[3]), expected[3])
    close(results.predict(new.iloc[3].to_dict()), expected[3])
    assert results.predict(new[:0]).empty
    fewer = new[new["g"] != "u"].astype({"g": pd.CategoricalDtype(["w", "v"])})
    close(results.predict(fewer), expected[DATA["g"] != "u"])

    new.loc["r1", "a"], new.loc["r2", "g"] = np.nan, None
    got = results.predict(new)
    assert list(got.index[got.isna()]) == ["r1", "r2"]
    assert results.predict(new[1:2]).isna().all()
    with pytest.raises(hmodels.DataError, match="g has the level 'x'"):
        results.predict(new.assign(g="x"))
    with pytest.raises(hmodels.DataError, match="'a' must hold numbers"):
        results.predict(new.assign(a="x"))
    a = DATA["a"]  # noqa: F841
    with pytest.raises(hmodels.DataError, match="no column 'a'"):
        results.predict(new.drop(columns="a"))


def test_prediction_needs_only_the_selected_terms_columns():
    fit = hmodels.garrote(FORMULA, DATA, M=2)
    close(fit.predict(DATA[["a", "b"]]), fit.fittedvalues)


def test_a_b_spline_is_held_beyond_its_range():
    fit = hmodels.garrote("y ~ bs(a, df=4)", DATA, lam=0)
    close(*fit.predict({"a": [DATA["a"].max(), 1e6]}))


def test_an_offset_is_used_or_asked_for():
    fits = [
        hmodels.garrote(formula, DATA, family="poisson", M=1, offset=offset)
        for formula, offset in [
            ("count ~ a + offset(o)", None),
            ("count ~ a", "o"),
            ("count ~ a", DATA["o"]),
        ]
    ]
    for fit in fits[:2]:
        close(fit.predict(DATA.assign(o=DATA["o"] + 1)), np.e * fits[2].fittedvalues)
        with pytest.raises(hmodels.DataError, match="no column 'o'"):
            fit.predict(DATA[["a"]])
    close(fits[2].predict(DATA, offset=DATA["o"]), fits[0].fittedvalues)
    with pytest.raises(hmodels.ArgumentError, match="offset="):
        fits[2].predict(DATA)


@pytest.mark.parametrize("fit", [hmodels.garrote, hmodels.hierarchical_standardization])
@pytest.mark.parametrize(
    ("response", "family"),
    [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")],
)
def test_wald_quantities_use_the_refits_covariance(fit, response, family):
    results = fit(
        response + FORMULA[1:],
        DATA,
        family=family,
        weights="w",
        offset="o",
        criterion="bic",
    ).at(fraction=0.3)
    refit = results.refit()
    used = refit.params.index
    close(results.cov_params().loc[used, used], refit.cov_params(), rtol=1e-4)
    assert results.bse.drop(used).isna().all() and len(used) < len(results.params)
    close(results.tvalues[used], refit.tvalues, rtol=1e-4)
    close(results.conf_int(0.1).loc[used], refit.conf_int(0.1), rtol=1e-4)


def test_at_the_unpenalised_end_tests_and_intervals_are_ols():
    fit, expected = (
        hmodels.garrote(FORMULA, DATA, center=False, lam=0),
        smf.ols(FORMULA, DATA).fit(),
    )
    close(fit.pvalues, expected.pvalues)
    close(fit.conf_int(0.2), expected.conf_int(0.2))
    close(fit.summary_frame()["std_err"], expected.bse)
    close(fit.resid, expected.resid)


def test_aliased_coefficients_have_no_standard_error():
    fit = hmodels.garrote(
        "y ~ a + b + twin", DATA.assign(twin=DATA["a"]), keep=["a", "twin"]
    )
    assert list(fit.bse.index[fit.bse.isna()]) == ["a", "twin"]


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_the_refit_is_at_home_in_statsmodels(kind):
    refit = hmodels.garrote("y ~ a*g + b", DATA, lam=0, center=False).refit()
    expected = smf.ols("y ~ a*g + b", DATA).fit()
    pd.testing.assert_frame_equal(
        sm.stats.anova_lm(refit, typ=kind), sm.stats.anova_lm(expected, typ=kind)
    )
    close(
        pickle.loads(pickle.dumps(refit)).predict(DATA[:5]), expected.predict(DATA[:5])
    )


@every_fit
def test_summary_col_accepts_results(fit):
    results = fit(FORMULA, DATA)
    assert f"{results.params['Intercept']:.4f}" in str(
        summary_col([results, results.refit()])
    )


def test_nothing_handed_out_or_in_can_change_a_result():
    data = DATA.copy()
    fit = hmodels.garrote(FORMULA, data, weights=data["w"])

    def state():
        return (
            str(fit.summary()),
            fit.path.table.to_csv(),
            fit.resid.to_csv(),
            fit.cv.scores.to_csv(),
        )

    before = state()
    data.iloc[:, :3] = 0.0
    for part in (
        fit.params,
        fit.raw_params,
        fit.shrinkage,
        fit.fittedvalues,
        fit.path.params,
        fit.cv.scores,
    ):
        part.iloc[:] = 7.0
    fit.path.table["lam"].to_numpy().base[...] = 0
    fit.model.endog[:] = 0
    fit.selected.clear()
    fit.at(M=1), fit.at(criterion="bic")
    assert state() == before
    with pytest.raises(AttributeError):
        fit.params = 0


def test_events_are_exact_on_the_exact_path():
    fit = hmodels.garrote("y ~ (a + b + c + g)**2", DATA)
    assert set(fit.path.events["term"]) == set(fit.graph.terms)
    for term, event, lam in fit.path.events[["term", "event", "lam"]].to_numpy():
        sides = [
            term in fit.at(lam=lam * step).selected for step in (1 + 1e-6, 1 - 1e-6)
        ]
        assert sides == [event == "leaves", event == "enters"]


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({}, "exactly one"),
        ({"M": 1}, "has no M"),
        ({"fraction": 2}, "between 0 and 1"),
        ({"criterion": "validation"}, "validation="),
    ],
)
def test_at_refuses_what_the_path_lacks(point, message):
    with pytest.raises(hmodels.ArgumentError, match=message):
        hmodels.group_lasso(FORMULA, DATA).at(**point)
