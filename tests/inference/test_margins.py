"""Marginal effects and means, against differences of statsmodels' predictions."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.multicomp import pairwise_tukeyhsd
from statsmodels.stats.multitest import multipletests

import hmodels
from hmodels import ArgumentError, DataError, HmodelsError
from tests.support import close, every_fit, table

DATA = table(200).assign(n=np.arange(200) % 3 + 1)
DATA = DATA.assign(p=np.exp(2 * DATA["c"]), size=np.exp(DATA["y"] / 8))
RIGHT = "a * b + I(a**2) + np.log(p) + g + a:g"


def whole(formula, data=DATA, **options):
    """Every term is kept, so that the fit is statsmodels'."""
    terms = hmodels.term_graph(formula, data).terms
    return hmodels.garrote(formula, data, keep=terms, M=0, **options)


def delta(function, oracle):
    """A function of the coefficients, and its standard error."""
    coef = oracle.params.to_numpy()
    steps = 1e-4 * np.eye(len(coef))
    gradient = [(function(coef + h) - function(coef - h)) / 2e-4 for h in steps]
    return function(coef), oracle.t_test(np.array(gradient)).sd.item()


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", sm.families.Gaussian()),
        ("event", sm.families.Binomial()),
        ("event", sm.families.Binomial(sm.families.links.Probit())),
        ("count", sm.families.Poisson()),
        ("size", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_effects_and_means_equal_differences_of_predictions(response, family):
    formula = f"{response} ~ {RIGHT}"
    fit = whole(formula, family=family, weights="w", offset="o")
    model = smf.glm(formula, DATA, family=family, var_weights=DATA.w, offset=DATA.o)
    oracle = model.fit(tol=1e-13)

    def contrast(one, other, per=1.0):
        x, z = (smf.ols(formula, pd.concat([d, DATA])).exog[:200] for d in (one, other))

        def average(coef):
            high, low = (model.predict(coef, m, offset=DATA.o) for m in (x, z))
            return np.average((high - low) / per, weights=DATA.w)

        return delta(average, oracle)

    effects = fit.marginal_effects()[["refit", "std_err"]]
    for name, h in (("a", 1e-4), ("p", 1e-4 * DATA["p"])):
        up, down = (DATA.assign(**{name: DATA[name] + step}) for step in (h, -h))
        close(effects.loc[name], contrast(up, down, 2 * h), rtol=1e-4)
    expected = contrast(DATA.assign(g="w"), DATA.assign(g="u"))
    close(effects.loc["g[T.w]"], expected, rtol=1e-4)
    means = fit.marginal_means("g")
    close(
        means.pairs().loc["u - w", ["refit", "std_err"]] * [-1, 1], expected, rtol=1e-4
    )
    predicted = oracle.predict(DATA.assign(g="v"), offset=DATA.o)
    close(means.loc["v", "estimate"], np.average(predicted, weights=DATA.w), rtol=1e-5)


@every_fit
@pytest.mark.parametrize("rule", ["continue", "hold"])
def test_every_method_agrees_with_its_own_predictions(fit, rule, tmp_path):
    results = fit("y ~ (a + b + c)**2 + g", DATA, criterion="bic")
    found = results.marginal_effects("a", {"b": 3.5}, extrapolate=rule)
    up, down = (
        results.predict(DATA.assign(a=DATA.a + h, b=3.5), extrapolate=rule)
        for h in (1e-5, -1e-5)
    )
    close(found["estimate"], np.mean(up - down) / 2e-5, rtol=1e-4)
    assert (found["lower"] < found["upper"]).all()
    results.save(tmp_path / "fit", remove_data=True)
    loaded = hmodels.load(tmp_path / "fit")
    with pytest.raises(HmodelsError, match="data="):
        loaded.marginal_effects()
    close(loaded.marginal_effects("a", {"b": 3.5}, extrapolate=rule, data=DATA), found)


def test_simple_slopes_are_t_tests_of_the_refit():
    fit = hmodels.garrote("y ~ a * b", DATA, M=2.0).get_robustcov_results("HC3")
    oracle = smf.ols("y ~ a * b", DATA).fit(cov_type="HC3", use_t=True)
    test = oracle.t_test("a, a + 2 * a:b")
    found = fit.marginal_effects("a", at={"b": [0, 2]}, alpha=0.1).loc["a"]
    close(found[["lower", "upper"]], test.conf_int(0.1))
    close(found["estimate"], fit.raw_params["a"] + found.index * fit.raw_params["a:b"])


def test_by_averages_within_groups():
    fit = whole(f"event ~ {RIGHT}", family="binomial")
    found = fit.marginal_effects("a", by="g").loc["a"]
    for level, rows in DATA.groupby("g"):
        close(found.loc[[level]], fit.marginal_effects("a", data=rows))
    close(fit.marginal_effects("a", by="h", data=DATA.assign(h=DATA.g)), found)
    with pytest.raises(ArgumentError, match="data="):
        fit.marginal_effects("a", by="n")


def test_a_variable_that_was_not_selected():
    fit = hmodels.garrote("y ~ a + c + g", DATA, keep=["a"], M=0)
    found = fit.marginal_effects()
    dropped = found.loc[["c", "g[T.v]", "g[T.w]"]]
    assert (dropped[["estimate", "refit"]] == 0).all(axis=None)
    assert dropped[["std_err", "pvalue", "lower", "upper"]].isna().all(axis=None)
    assert "Not selected" in repr(found.round(2))
    assert fit.marginal_means("g").pairs()["lower"].isna().all()


def test_counted_rows_are_repeated_rows():
    long, formula = DATA.loc[DATA.index.repeat(DATA.n)], f"count ~ {RIGHT}"
    fits = [
        whole(formula, family="quasipoisson", freq_weights="n"),
        whole(formula, long, family="quasipoisson"),
    ]
    close(*(fit.marginal_effects() for fit in fits), rtol=1e-5)
    close(*(fit.marginal_means("a") for fit in fits), rtol=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.sampled_from([1e-6, 1.0, 1e6]), st.sampled_from([0.0, -50.0, 1e4]))
def test_slopes_follow_the_units(unit, origin):
    formula = "y ~ a * b + I(a**2)"
    moved = DATA.assign(a=(DATA.a + origin) * unit)
    found, expected = (
        hmodels.hierarchical_standardization(formula, d, criterion="bic")
        .marginal_effects("a")
        .drop(columns="pvalue")
        for d in (moved, DATA)
    )
    close(found * unit, expected, rtol=1e-5)


def test_splines_offsets_steps_and_indicators():
    data = DATA.assign(k=DATA.n, flag=1 * (DATA.c > 0))
    formula = "count ~ bs(a, df=4) + p + I(b > -2) + C(k, Treatment(2)) + flag"
    fit = whole(formula + " + offset(log(p))", data, family="quasipoisson")
    found = fit.marginal_effects()["estimate"]

    def mean(**changes):
        return fit.predict(data.assign(**changes))

    for name in "ap":
        up, down = (mean(**{name: data[name] + h}) for h in (1e-7, -1e-7))
        close(found[name], np.mean(up - down) / 2e-7, rtol=1e-4)
    close(found["k[T.1]"], np.mean(mean(k=1) - mean(k=2)))
    close(found["flag"], np.mean(mean(flag=1) - mean(flag=0)))
    assert np.isnan(found["b"]) and "only in steps" in repr(fit.marginal_effects("b"))


def test_an_empty_cell_has_no_mean_but_the_others_do():
    data = DATA.assign(h=np.where(DATA.c > 0, "p", "q")).query("g != 'u' or h != 'q'")
    means = whole("y ~ g * h", data).marginal_means(["g", "h"])
    cells = smf.ols("y ~ 0 + C(g + h)", data).fit()
    close(means[["lower", "upper"]].dropna(), cells.conf_int())
    assert np.isnan(means.loc[("u", "q"), "refit"]) and "never occurs" in repr(means)


def test_pairs_are_adjusted():
    means = pickle.loads(pickle.dumps(whole("y ~ g").marginal_means("g")))
    oracle, found = pairwise_tukeyhsd(DATA["y"], DATA["g"]), means.pairs()
    close(found["pvalue"], oracle.pvalues, rtol=1e-5)
    close(-found[["upper", "lower"]], oracle.confint, rtol=1e-5)
    for adjust in ("holm", "bonferroni"):
        expected = multipletests(means.pairs("none")["pvalue"], method=adjust)[1]
        close(means.pairs(adjust)["pvalue"], expected)
    within = whole("y ~ g * a").marginal_means("g", at={"a": [0, 1]}).pairs()
    assert within.index.names == ["contrast", "a"] and len(within) == 6


def test_a_mean_at_one_point_is_a_prediction():
    fit = whole("event ~ a * b", family="binomial")
    found = fit.marginal_means("a", at={"a": 2.5, "b": 1})
    expected = fit.get_prediction({"a": 2.5, "b": 1}).conf_int()
    close(found[["lower", "upper"]], expected)


def test_bad_questions():
    fit = whole("y ~ a * b + g")
    with pytest.raises(ArgumentError, match="not a column"):
        fit.marginal_effects("a:b")
    with pytest.raises(ArgumentError, match="dict"):
        fit.marginal_effects("a", at=[0, 1])
    with pytest.raises(DataError, match="level"):
        fit.marginal_effects("a", at={"g": "x"})
    with pytest.raises(DataError, match="training range"):
        fit.marginal_effects("a", at={"b": 99}, extrapolate="raise")
    close(fit.marginal_effects(extrapolate="raise"), fit.marginal_effects())


def test_the_plot_draws_the_table():
    fit = hmodels.garrote("y ~ a * b + g", DATA, criterion="bic")
    ax = fit.plot_slopes("a", "b").axes[0]
    x, y = ax.lines[1].get_data()
    expected = fit.marginal_effects("a", at={"b": x})
    close(y, expected["estimate"])
    close(ax.collections[0].get_paths()[0].vertices[:, 1].max(), expected.upper.max())
    ticks = fit.plot_slopes("a", "g").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["u", "v", "w"]
    plt.close("all")


@pytest.mark.filterwarnings("ignore::hmodels.ConvergenceWarning")
def test_rows_that_are_predicted_perfectly_still_have_a_mean():
    data = DATA.assign(h=np.where(DATA.c > 0, "p", "q"))
    data.loc[(data.g == "u") & (data.h == "p"), "event"] = 1
    found = whole("event ~ g * h", data, family="binomial").marginal_effects("h")
    cells = data.groupby(["g", "h"])["event"].agg(["mean", "size"])
    p, n = cells["mean"].unstack(), cells["size"].unstack()
    shares = n.sum(axis=1) / len(data)
    close(found["refit"], shares @ (p["q"] - p["p"]), rtol=1e-5)
    close(found["std_err"] ** 2, shares**2 @ (p * (1 - p) / n).sum(axis=1), rtol=1e-4)
    assert "separated" in found.notes[0]


def test_refit_means_the_same_in_a_fit_with_curves():
    fit = hmodels.auto_garrote("size ~ y + g", DATA, keep=["g"])
    found = fit.marginal_effects("g")
    close(found[["lower", "upper"]], fit.conf_int().loc[found.index])
    bands = fit.marginal_effects("g", bayesian=True)
    close(bands["estimate"], (bands["lower"] + bands["upper"]) / 2)
    assert bands["refit"].isna().all() and "Bayesian" in repr(bands)
