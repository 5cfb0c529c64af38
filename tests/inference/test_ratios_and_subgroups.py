"""Odds and rate ratios and subgroup effects, against statsmodels."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import hmodels
from tests.support import table

DATA = table(300).assign(t=np.arange(300) % 2, time=lambda d: np.exp(-d.y / 6))
LIMITS = ["estimate", "lower", "upper"]
close = partial(np.testing.assert_allclose, rtol=1e-5)


def whole(formula, **options):
    return hmodels.garrote(formula, DATA, lam=0, **options)


def limits(test, alpha=0.05):
    return np.column_stack([test.effect, test.conf_int(alpha)])


def test_odds_ratios_follow_an_interaction():
    fit, model = whole("event ~ a*b", family="binomial"), smf.logit("event ~ a*b", DATA)
    found = fit.odds_ratios("a", at={"b": [-1, 2]}, per={"a": 2}, alpha=0.1)
    test = model.fit(disp=0).t_test("a - a:b, a + 2 * a:b")
    close(found[["refit", "lower", "upper"]], np.exp(2 * limits(test, 0.1)))
    close(found["pvalue"], test.pvalue)


def test_rate_ratios_and_ratios_of_means_agree_with_the_coefficients():
    fit = whole("count ~ a + g", family="poisson", offset="o")
    model = smf.poisson("count ~ a + g", DATA, offset=DATA.o).fit(disp=0)
    close(fit.rate_ratios("g")[LIMITS], np.exp(limits(model.t_test("g[T.v], g[T.w]"))))
    test = model.t_test("-g[T.v], -g[T.w], g[T.v] - g[T.w]")
    for which in ("mean", "linear"):
        pairs = fit.marginal_means("g", which=which).pairs("none", ratio=True)
        assert list(pairs.index) == ["u / v", "u / w", "v / w"]
        close(pairs[LIMITS], np.exp(limits(test)))


def test_ratios_of_probabilities_are_odds_ratios():
    means = whole("event ~ g", family="binomial").marginal_means("g")
    test = smf.logit("event ~ g", DATA).fit(disp=0).t_test("-g[T.v]")
    found = means.pairs("bonferroni", ratio=True)[LIMITS][:1]
    close(found, np.exp(limits(test, 0.05 / 3)))


def test_a_ratio_of_the_wrong_kind_names_the_right_member():
    logistic, plain = whole("event ~ g", family="binomial"), whole("y ~ g")
    for call, remedy in [
        (logistic.rate_ratios, "odds_ratios"),
        (whole("Surv(time) ~ g").rate_ratios, "hazard_ratios"),
        (plain.odds_ratios, "marginal_effects"),
        (plain.plot_forest, "marginal_effects"),
        (partial(plain.marginal_means("g").pairs, ratio=True), "differences"),
    ]:
        with pytest.raises(hmodels.ArgumentError, match=remedy):
            call()


@pytest.mark.parametrize("formula", ["y ~ a + g + t", "y ~ a + g*t", "y ~ 0 + g*t + a"])
def test_subgroups_do_not_depend_on_whether_the_interaction_was_selected(formula):
    found = whole(formula).subgroups("t", "g")
    small, large = (smf.ols(f"y ~ a + g {s} t", DATA).fit() for s in "+*")
    test = large.t_test("t, t + g[T.v]:t, t + g[T.w]:t")
    close(found.loc["g", LIMITS], limits(test))
    close(found.loc["g", "interaction"], large.compare_f_test(small)[1])
    assert found["n"].to_dict() == {("overall", "all"): 300} | {
        ("g", level): 100 for level in "uvw"
    }


def test_a_quantity_is_cut_at_its_quartiles_and_effects_are_odds_ratios():
    fit = hmodels.garrote("event ~ a + b + t", DATA, family="binomial", keep=["a"], M=0)
    found, data = fit.subgroups("t"), DATA.assign(q=pd.qcut(DATA.b, 4, labels=False))
    overall, small, large = (
        smf.logit(f"event ~ a + {terms}", data).fit(disp=0)
        for terms in ("t", "C(q) + t", "C(q) / t")
    )
    close(found.loc["overall", LIMITS], np.exp(limits(overall.t_test("t"))))
    close(found.loc["b", LIMITS], np.exp(limits(large.t_test(np.eye(9)[5:]))))
    close(found.loc["b", "interaction"], stats.chi2.sf(2 * (large.llf - small.llf), 3))
    assert found.loc["b"].index[0].startswith(f"{DATA.b.min():.3g} to ")


def test_subgroups_of_strata_are_separate_cox_models():
    found = whole("Surv(time, event) ~ t + strata(g)").subgroups("t", "g").loc["g"]
    for level, rows in DATA.groupby("g"):
        own = sm.PHReg(rows.time, rows[["t"]], rows.event).fit()
        close(found.loc[level, LIMITS], np.exp([*own.params, *own.conf_int()[0]]))


def test_several_arms_robust_errors_and_a_modifier_outside_the_formula():
    fit = whole("y ~ a + g").get_robustcov_results("HC1").remove_data()
    found = fit.subgroups("g", "t", data=DATA).loc["t"]
    large = smf.ols("y ~ a + g*t", DATA).fit().get_robustcov_results("HC1")
    assert list(found.index)[1] == (0, "g[T.w]")
    test = large.t_test("g[T.v], g[T.w], g[T.v] + g[T.v]:t, g[T.w] + g[T.w]:t")
    close(found[LIMITS], limits(test))
    close(found["interaction"], large.f_test("g[T.v]:t, g[T.w]:t").pvalue)


def test_a_subgroup_with_one_arm_is_blank_and_the_others_are_tested():
    data = DATA.assign(t=DATA.t * (DATA.g != "w"))
    found = hmodels.garrote("y ~ g + t", data, lam=0).subgroups("t").loc["g"]
    assert found["estimate"].isna().tolist() == [False, False, True]
    small, large = (
        smf.ols(f"y ~ g + t{m}", data).fit() for m in ("", "+I(t*(g=='v'))")
    )
    close(found["interaction"], large.compare_f_test(small)[1])


def test_subgroups_keep_the_selected_curves():
    data = DATA.assign(y=4 * np.sin(2 * DATA.a) + DATA.t * (DATA.g == "v") + DATA.o)
    found = hmodels.auto_garrote("y ~ a + g + t", data).subgroups("t", "g").loc["g"]
    truth = smf.ols("y ~ np.sin(2 * a) + g / t", data).fit()
    close(found[LIMITS], limits(truth.t_test(np.eye(7)[4:])), atol=0.06)


def test_forest_plots_draw_the_intervals_of_their_tables():
    fit = whole("event ~ a + g + t", family="binomial")
    groups = pickle.loads(pickle.dumps(fit.subgroups("t", "g")))
    for found, figure in (
        (fit.odds_ratios(), fit.plot_forest()),
        (groups, groups.plot()),
    ):
        ax = figure.axes[0]
        ends = np.array(ax.collections[0].get_segments())[:, :, 0]
        close(ends, found[["lower", "upper"]])
        assert (ax.get_xscale(), ax.get_xlabel()[:10]) == ("log", "odds ratio")
        plt.close(figure)
    assert any(
        f"P = {groups['interaction'].max():.3f}" in t.get_text() for t in ax.texts
    )


def test_gaps_are_a_subgroup_and_no_part_of_a_treatments_interaction():
    data = DATA.assign(a=DATA.a.where(DATA.c < 1), gap=1 * (DATA.c >= 1))
    fit = hmodels.garrote("y ~ a + t", data, lam=0, missing="model")
    assert fit.subgroups("t").loc[("a", "(missing)"), "n"] == data.gap.sum()
    filled = data.assign(a=(data.a - data.a.mean()).fillna(0))
    model = smf.ols("y ~ a*t + gap", filled).fit()
    close(fit.subgroups("a").loc["t", "interaction"], model.pvalues["a:t"])
