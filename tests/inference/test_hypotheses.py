"""Tests of constraints and robust errors, against statsmodels on the same columns."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels import ArgumentError, DataError, DataWarning, FormulaWarning
from tests.support import close, every_fit, table

DATA = table(120).assign(firm=np.arange(120) % 24, n=np.arange(120) % 3 + 1)
DATA["size"] = np.exp(DATA["y"] / 8)
TERMS = ["a", "b", "g", "a:b"]
FAMILIES = [
    ("y", "gaussian"),
    ("event", "binomial"),
    ("count", "poisson"),
    ("count", "quasipoisson"),
    ("count", "negativebinomial"),
    ("size", "gamma"),
]


def kept(response="y", family="gaussian", data=DATA, **options):
    formula = f"{response} ~ a * b + g + c"
    return hmodels.garrote(formula, data, family=family, keep=TERMS, M=0, **options)


@pytest.mark.parametrize(("response", "family"), FAMILIES)
def test_tests_equal_statsmodels(response, family):
    fit = kept(response, family)
    oracle, text = fit.refit(), "a = b, 2 * a:b = 1 - g[T.v]"
    ours, theirs = fit.t_test(text), oracle.t_test(text)
    for name in ("effect", "sd", "tvalue", "pvalue"):
        close(getattr(ours, name), getattr(theirs, name), rtol=1e-4)
    close(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-4)
    for name in ("fvalue", "pvalue", "df_num", "df_denom"):
        values = (getattr(r.f_test(text), name) for r in (fit, oracle))
        close(*values, rtol=1e-4)
    ours, theirs = (r.wald_test_terms(scalar=True).table for r in (fit, oracle))
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-4)


@every_fit
def test_every_method_tests_the_coefficients_that_it_prints(fit):
    results = fit("y ~ a * b + g", DATA, criterion="bic").get_robustcov_results("HC2")
    frame = results.summary_frame().query("selected").dropna(subset="refit")
    found = results.t_test(np.eye(len(frame))).summary_frame()
    close(found[["coef", "refit", "std err"]], frame[["coef", "refit", "std_err"]])
    oracle = sm.OLS(DATA["y"], results.refit().model.exog).fit(cov_type="HC2")
    if fit is not hmodels.spline_garrote:  # whose curves keep a penalty
        close(frame["std_err"], oracle.bse, rtol=1e-5)


def test_awkward_names_and_either_order():
    data = DATA.rename(columns={"b": "flow rate"})
    data["g"] = data["g"].map({"u": "0", "v": "1 - 2, or (3", "w": "x=]y"})
    terms = ["a:`flow rate`", "I(a**2)", "a:g"]
    fit = hmodels.garrote(
        "y ~ " + "+".join(["a + g + `flow rate`", *terms]), data, lam=0
    )
    refit = fit.summary_frame()["refit"]
    for one, other in zip(refit.index, refit.index[1:]):
        close(fit.t_test(f"{one}-2*{other}=0").effect, refit[one] - 2 * refit[other])
    found = fit.t_test("`flow rate`:a + 1e-1*I(a^2), g[T.1 - 2, or (3]:a")
    product, slope = refit["a:Q('flow rate')"], refit["a:g[T.1 - 2, or (3]"]
    close(found.effect, [product + refit["I(a ** 2)"] / 10, slope])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(-3, 3), min_size=6, max_size=6).filter(any))
def test_every_form_of_a_constraint_agrees(row):
    fit = kept()
    names = list(fit.refit().params.index)
    text = " + ".join(f"({k}) * {name}" for k, name in zip(row, names)) + " = 2"
    wide = pd.Series(row, names).reindex(fit.params.index, fill_value=0)
    expected = fit.t_test(text).tvalue
    for matrix in (row, wide.to_numpy(), wide[::-1]):
        close(fit.t_test((matrix, 2)).tvalue, expected)
    close(fit.f_test([text, text]).fvalue, expected**2)


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ("c = 0", "not selected.*keep"),
        ("aa = 0", "Did you mean"),
        ("g = 0", "wald_test_terms"),
        ("a * b = 0", "linear"),
        ("a = 0, a = 1", "contradict"),
        ("", "must hold"),
        ([1, 0], "shape"),
        ({"a": np.nan}, "finite"),
    ],
)
def test_bad_constraints(constraint, words):
    with pytest.raises(ArgumentError, match=words):
        kept().f_test(constraint)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_aliased_terms_keep_their_estimable_contrasts():
    data = DATA.assign(twin=DATA["a"])
    fit = hmodels.garrote("y ~ a + twin + b", data, keep=["a", "twin", "b"], M=0)
    oracle = smf.ols("y ~ a + b", data).fit()
    close(fit.t_test("a + twin").conf_int(), oracle.t_test("a").conf_int())
    with pytest.warns(DataWarning, match="aliased"):
        assert np.isnan(fit.t_test("a").pvalue)
    robust = fit.get_robustcov_results("HC3")
    close(robust.t_test("a + twin").sd, oracle.HC3_se["a"])
    close(robust.refit().t_test("a + twin").sd.ravel(), oracle.HC3_se["a"])


def test_a_term_with_an_empty_cell_is_tested_on_what_remains():
    data = DATA.assign(h=np.where(DATA["c"] > 0, "p", "q")).query(
        "g != 'u' or h != 'q'"
    )
    fit = hmodels.garrote("y ~ g * h", data, keep=["g:h"], M=0)
    cells = smf.ols("y ~ C(g + h)", data).fit()
    statistic, _, df = cells.compare_f_test(smf.ols("y ~ g + h", data).fit())
    with pytest.warns(DataWarning, match="not aliased"):
        row = fit.wald_test_terms().table.loc["g:h"]
    close(row[["statistic", "df_constraint"]], [statistic, df])


def test_combined_terms():
    fit = kept()
    found = fit.wald_test_terms(True, [("same", "a = b")], ["a"]).table["statistic"]
    assert list(found.index) == ["g", "a", "same"]
    close(found["a"], fit.refit().f_test("a, a:b").fvalue)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_robust_least_squares(kind):
    fit, groups = (
        kept(weights="w"),
        {"groups": DATA["firm"]} if kind == "cluster" else {},
    )
    ours = fit.get_robustcov_results(kind, **groups)
    theirs = fit.refit().get_robustcov_results(kind, **groups)
    for results in (ours, ours.refit()):
        close(results.conf_int().dropna(), theirs.conf_int())
        close(
            results.f_test("a = 2, b = 1").pvalue, theirs.f_test("a = 2, b = 1").pvalue
        )
    close(ours.refit().fvalue, theirs.fvalue)
    assert "robust" in ours.summary().as_text() and fit.cov_type == "nonrobust"


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize(("response", "family"), FAMILIES[1:])
def test_robust_glm(response, family):
    fit = kept(response, family, offset="o")
    for kind, groups in (("HC1", {}), ("cluster", {"groups": DATA["firm"]})):
        theirs = fit.refit().model.fit(cov_type=kind, cov_kwds=groups, tol=1e-13)
        ours = fit.get_robustcov_results(kind, **groups)
        close(ours.conf_int().dropna(), theirs.conf_int(), rtol=1e-5)


@pytest.mark.parametrize("kind", ["HC1", "HC3", "cluster"])
def test_robust_errors_of_counted_rows(kind):
    long = DATA.loc[DATA.index.repeat(DATA["n"])].reset_index(drop=True)
    fits = kept(freq_weights="n", groups="firm"), kept(data=long, groups="firm")
    close(*(fit.get_robustcov_results(kind).conf_int() for fit in fits))


def test_groups_however_they_are_given(tmp_path):
    data = DATA.assign(y=DATA["y"].mask(DATA.index % 17 == 3))
    fit = kept(data=data, groups="firm")
    assert "ignore the 24 groups" in " ".join(fit.notes)
    robust = fit.get_robustcov_results("cluster")
    assert "ignore the 24" not in " ".join(robust.notes)
    plain, firm = kept(data=data), data["firm"]
    for groups in (firm[::-1], firm.to_numpy(), firm[data["y"].notna()].astype(str)):
        close(plain.get_robustcov_results("cluster", groups).bse, robust.bse)
    with pytest.raises(DataError, match="data="):
        plain.get_robustcov_results("cluster", "firm")
    with pytest.raises(ArgumentError, match="needs groups"):
        plain.get_robustcov_results("cluster")
    robust.save(tmp_path / "robust", remove_data=True)
    loaded = hmodels.load(tmp_path / "robust")
    assert loaded.summary().as_text() == robust.summary().as_text()
    close(loaded.t_test("a = b").sd, robust.t_test("a = b").sd)
    with pytest.raises(hmodels.HmodelsError, match="data="):
        fit.remove_data().get_robustcov_results("cluster")
    close(fit.get_robustcov_results("cluster", data=data).bse, robust.bse)
    with pytest.raises(DataError, match="reproduce"):
        fit.get_robustcov_results("HC0", data=data.assign(a=data["a"] + 1))


def test_too_few_clusters_give_no_joint_test():
    robust = kept().get_robustcov_results("cluster", DATA["firm"] % 2)
    with pytest.warns(DataWarning, match="singular"):
        assert np.isnan(robust.f_test("a, b, a:b").pvalue)


def test_the_refit_predicts_with_its_offset():
    fit = hmodels.garrote(
        "count ~ a * b + g + offset(o)", DATA, family="poisson", lam=0
    )
    refit = pickle.loads(pickle.dumps(fit.refit()))
    close(refit.predict(DATA), refit.fittedvalues)
    close(refit.get_prediction(DATA).predicted_mean, refit.fittedvalues)
    loose = kept("count", "poisson", offset=DATA["o"].to_numpy()).refit()
    with pytest.raises(ArgumentError, match="offset="):
        loose.predict(DATA)
    close(loose.predict(DATA, offset=DATA["o"]), loose.fittedvalues)


def test_the_refit_warns_where_a_column_is_not_a_variable():
    fit = hmodels.garrote("event ~ a + I(a**2) + b", DATA, family="binomial", lam=0)
    with pytest.warns(FormulaWarning, match="effect of a:.*marginal_effects"):
        fit.refit().get_margeff()
    plain = hmodels.garrote("event ~ a + b", DATA, family="binomial", lam=0)
    close(
        plain.refit().get_margeff().margeff,
        plain.marginal_effects()["refit"],
        rtol=1e-5,
    )


def test_a_cox_fit_recognises_its_rows():
    fit = hmodels.garrote("Surv(size, event) ~ a + b", DATA, lam=0, groups="firm")
    expected = fit.get_robustcov_results("cluster").bse
    close(fit.remove_data().get_robustcov_results("cluster", data=DATA).bse, expected)
    with pytest.raises(DataError, match="reproduce"):
        fit.get_robustcov_results("cluster", data=DATA.assign(a=-DATA["a"]))


def test_a_curve_is_not_one_coefficient():
    fit = hmodels.auto_garrote("size ~ y + c", DATA, keep=["c"])
    with pytest.raises(ArgumentError, match="curved.*wald_test_terms"):
        fit.t_test("y = 0")


def test_a_gaussian_refit_with_counts_has_an_analysis_of_variance():
    long = DATA.loc[DATA.index.repeat(DATA["n"])]
    counted, plain = kept(freq_weights="n").refit(), kept(data=long).refit()
    for typ in (1, 2):
        close(*(sm.stats.anova_lm(refit, typ=typ) for refit in (counted, plain)))
    close(counted.rsquared_adj, plain.rsquared_adj)
    with pytest.raises(ArgumentError, match="hmodels results"):
        counted.get_robustcov_results()


def test_another_point_of_the_path_stays_robust():
    fit = hmodels.garrote("y ~ a * b + c", DATA, criterion="bic", groups="firm")
    moved = fit.get_robustcov_results("cluster").at(fraction=0.5)
    close(moved.bse, fit.at(fraction=0.5).get_robustcov_results("cluster").bse)


def test_a_terms_test_is_found_under_either_spelling():
    tests = hmodels.garrote("y ~ a*b", DATA, lam=0).wald_test_terms().table
    assert tests.loc["b:a"].equals(tests.loc["a:b"])
