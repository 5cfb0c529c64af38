"""Tests of dropped terms, against the two models fitted by statsmodels."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests

import hmodels
from tests.support import every_fit, table

DATA = table(200).assign(
    time=lambda d: np.exp(-d.y / 6), size=lambda d: np.exp(d.y / 6)
)
DATA["many"] = np.random.default_rng(1).negative_binomial(2, 2 / (2 + 4 * DATA["size"]))
close = partial(np.testing.assert_allclose, rtol=1e-5)


def only_a_and_b(response, **options):
    formula = f"{response} ~ a*b + a*c + a*g"
    return hmodels.garrote(formula, DATA, keep=["a", "b"], M=0, **options)


def test_least_squares_has_the_f_test_of_a_term_with_the_parents_it_lacks():
    found = only_a_and_b("y", weights="w").test_dropped(alpha=0.1)
    small = smf.wls("y ~ a + b", DATA, weights=DATA.w).fit()
    assert set(found.index) == {"c", "g", "a:b", "a:c", "a:g"}
    for term, row in found.iterrows():
        formula = f"y ~ a + b + {term.replace(':', '*')}"
        large = smf.wls(formula, DATA, weights=DATA.w).fit()
        close([row.statistic, row.pvalue, row.df], large.compare_f_test(small))
        if "g" not in term:
            close(row.estimate, large.params[term])
            close([row.lower, row.upper], large.conf_int(0.1).loc[term])
    close(found["adjusted"], multipletests(found["pvalue"], method="holm")[1])
    assert found.loc["g:a", "added_with"] == "g"
    assert found.loc[["g", "a:g"], "estimate"].isna().all()


@pytest.mark.parametrize(
    ("response", "family", "model"),
    [
        ("event", "binomial", smf.logit),
        ("count", "poisson", smf.poisson),
        ("many", "negativebinomial", smf.negativebinomial),
    ],
)
def test_a_known_dispersion_has_the_likelihood_ratio_test(response, family, model):
    row = only_a_and_b(response, family=family).test_dropped("a:c").iloc[0]
    small, large = (
        model(f"{response} ~ {terms}", DATA).fit(
            method="bfgs", gtol=1e-7, maxiter=200, disp=0
        )
        for terms in ("a + b", "b + a*c")
    )
    chi2 = 2 * (large.llf - small.llf)
    close([row.statistic, row.pvalue], [chi2, stats.chi2.sf(chi2, 2)])
    close(row.estimate, large.params["a:c"], rtol=1e-3)


def test_an_estimated_dispersion_divides_the_change_in_deviance():
    row = only_a_and_b("size", family="gamma").test_dropped("g").iloc[0]
    family = sm.families.Gamma(sm.families.links.Log())
    small, large = (
        smf.glm(f"size ~ a + b{more}", DATA, family=family).fit() for more in ("", "+g")
    )
    ratio = (small.deviance - large.deviance) / 2 / large.scale
    close([row.statistic, row.pvalue], [ratio, stats.f.sf(ratio, 2, 195)])


def test_a_cox_model_has_the_partial_likelihood_ratio_test():
    row = only_a_and_b("Surv(time, event)").test_dropped("c").iloc[0]
    small, large = (
        sm.PHReg(DATA.time, DATA[list(names)], DATA.event).fit()
        for names in ("ab", "abc")
    )
    close(row.statistic, 2 * (large.llf - small.llf))
    close([row.estimate, row.std_err], [large.params[2], large.bse[2]])


@pytest.mark.parametrize("kind", ["HC3", "cluster"])
def test_a_robust_fit_has_the_robust_wald_test(kind):
    options = {"groups": np.arange(200) % 20} if kind == "cluster" else {}
    robust = only_a_and_b("y").get_robustcov_results(kind, **options)
    large = smf.ols("y ~ b + a*c", DATA).fit().get_robustcov_results(kind, **options)
    row, test = robust.test_dropped("a:c").iloc[0], large.f_test("c = 0, a:c = 0")
    close([row.statistic, row.pvalue], [test.fvalue, test.pvalue])
    close([row.lower, row.upper], large.conf_int()[-1])


@every_fit
def test_every_method_gives_the_same_test_after_loading(fit, tmp_path):
    options = {"linear": ["a", "c"]} if fit.__name__[:4] in ("auto", "spli") else {}
    found = fit("y ~ a*c", DATA, keep=["a", "c"], **options).at(fraction=0)
    found.save(tmp_path / "fit")
    row = hmodels.load(tmp_path / "fit").test_dropped().loc["a:c"]
    large = smf.ols("y ~ a*c", DATA).fit()
    close([row.estimate, row.pvalue], [large.params["a:c"], large.pvalues["a:c"]])


@pytest.mark.parametrize("fit", [hmodels.auto_garrote, hmodels.spline_garrote])
def test_a_term_is_judged_beside_the_selected_curves(fit):
    """b follows the curve in a, and would seem to matter beside a straight line."""
    a, b, noise = np.random.default_rng(2).uniform(-1, 1, (3, 300))
    data = pd.DataFrame({"a": a, "b": a**2 + b / 2, "y": 3 * a**2 + noise})
    row = fit("y ~ a + b", data, keep=["a"], M=0).test_dropped().loc["b"]
    truth = smf.ols("y ~ a + I(a**2) + b", data).fit()
    close(row.std_err, truth.bse["b"], rtol=0.05)
    close(row.estimate, truth.params["b"], atol=truth.bse["b"] / 3)
    assert row.pvalue > 0.05 > smf.ols("y ~ a + b", data).fit().pvalues["b"]


def test_a_term_without_columns_is_tested_by_its_product():
    fit = hmodels.auto_garrote("y ~ a + I(a**2)", DATA, keep=["a"])
    assert fit.shapes["shape"].to_dict() == {"a": "straight"}
    large = smf.ols("y ~ a + I(a**2)", DATA).fit()
    close(fit.test_dropped()["pvalue"], large.pvalues.iloc[-1])


def test_an_aliased_term_has_no_test_and_is_not_counted():
    fit = hmodels.garrote("y ~ a + b + d", DATA.assign(d=2 * DATA.a), keep=["a"], M=0)
    found = fit.test_dropped()
    assert found.loc["d", "df"] == 0
    assert "no test of d" in str(found.notes)
    assert found.loc["b", "adjusted"] == found.loc["b", "pvalue"]


def test_selected_terms_and_fits_without_rows_are_refused():
    fit = only_a_and_b("y")
    with pytest.raises(hmodels.ArgumentError, match="wald_test_terms"):
        fit.test_dropped("a")
    assert fit.at(fraction=1).test_dropped([]).empty
    with pytest.raises(hmodels.HmodelsError, match="training rows"):
        fit.remove_data().test_dropped()
