"""What the results of ordinal and multinomial fits give, and what they refuse."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import hmodels
from hmodels.sklearn import HeredityClassifier
from tests.response.class_data import (
    GRADES,
    MODES,
    RESPONSE,
    both,
    classes,
    ordinal_shares,
    shares_of,
)
from tests.support import close

DATA = classes()


def whole(family, terms="a * b + g", data=DATA, **options):
    formula = f"{RESPONSE[family]} ~ {terms}"
    return hmodels.garrote(formula, data, family=family, lam=0, center=False, **options)


@both
def test_predictions_on_each_scale(family):
    fit, new = (
        whole(family),
        DATA[:4].assign(a=[0, 1, np.nan, 1]).set_axis([7, 7, 8, 9]),
    )
    shares, labels = fit.predict(new), fit.predict(new, "class")
    assert list(shares) == fit.classes == (GRADES if family == "ordinal" else MODES)
    assert shares.index.equals(new.index) and shares.loc[8].isna().all()
    assert pd.isna(labels[8]) and list(labels.drop(8)) == list(
        shares.drop(8).idxmax(axis=1)
    )
    close(fit.fittedvalues, shares_of(fit, fit.model.exog))
    close(fit.resid + fit.fittedvalues, pd.get_dummies(DATA[RESPONSE[family]]) * 1.0)
    linear, parts = fit.predict(DATA, "linear"), fit.predict(DATA, "terms")
    close(linear, fit.model.exog @ fit.params.to_numpy())
    if family == "multinomial":
        linear, parts = linear["rail"], parts["rail"]
    close(parts.sum(axis=1), linear)
    close(parts[fit.selected].mean(), 0)


@both
def test_marginal_effects_follow_the_delta_method(family):
    fit = whole(family, freq_weights="k")
    refit, cuts = fit.refit(), len(GRADES) - 1

    def means(params, **changes):
        rows = DATA.assign(**changes)
        x = np.column_stack(
            [rows.g == "v", rows.g == "w", rows.a, rows.b, rows.a * rows.b]
        )
        if family == "ordinal":
            steps = np.append(params[-cuts], np.exp(params[1 - cuts :]))
            shares = ordinal_shares(x @ params[:-cuts], np.cumsum(steps))
        else:
            shares = shares_of(fit, np.insert(x, 0, 1, axis=1), params.reshape(2, -1).T)
        return np.average(shares, axis=0, weights=DATA["k"])

    def effects(params):
        rise = means(params, a=DATA.a + 1e-4) - means(params, a=DATA.a - 1e-4)
        changes = [means(params, g=g) - means(params, g="u") for g in "vw"]
        return np.concatenate([rise / 2e-4, *changes])

    params, found = np.ravel(refit.params.T), fit.marginal_effects(["a", "g"])
    rates = approx_fprime(params, effects, 1e-4, centered=True)
    errors = np.sqrt(np.diag(rates @ np.asarray(refit.cov_params()) @ rates.T))
    close(found[["estimate", "refit"]].T, [effects(params)] * 2, atol=1e-7)
    close(found["std_err"], errors, rtol=1e-3)
    assert list(found.loc["a"].index) == fit.classes
    close(fit.marginal_means("g").loc["v", "estimate"], means(params, g="v"), atol=1e-7)


@both
def test_effects_within_groups_are_those_of_their_rows(family):
    fit = whole(family)
    found = fit.marginal_effects("a", at={"b": [0, 1]}, by="g").loc["a", 1, "w"]
    rows = DATA[DATA["g"] == "w"].assign(b=1)
    close(found, fit.marginal_effects("a", data=rows), atol=1e-7)


@both
def test_odds_ratios_are_the_exponentials_of_the_coefficients(family):
    fit = whole(family, "a + g")
    found, frame = fit.odds_ratios(), fit.summary_frame().query("term != 'Intercept'")
    if family == "multinomial":
        frame = frame.swaplevel()
    for name in "refit", "lower", "upper":
        close(found[name], np.exp(frame[name].reindex(found.index)))


@both
def test_tests_of_terms_and_constraints(family):
    fit, larger = whole(family, "a + b"), whole(family, "a + b + g")
    dropped = hmodels.garrote(
        f"{RESPONSE[family]} ~ a + b + g", DATA, family=family, keep=["a", "b"], M=0
    ).test_dropped()
    close(dropped.loc["g", "statistic"], fit.deviance - larger.deviance)
    assert dropped.loc["g", "df"] == round(larger.df_model - fit.df_model)
    each = larger.t_test(np.eye(larger.params.size))
    close(each.sd, np.ravel(larger.bse.T))
    name = "a" if family == "ordinal" else "a (rail)"
    close(larger.t_test(name).pvalue, np.ravel(larger.pvalues.loc["a"])[-1])


@pytest.mark.parametrize("kind", ["HC0", "cluster"])
def test_robust_errors_of_a_multinomial_fit(kind):
    groups = np.arange(len(DATA)) % 30 if kind == "cluster" else None
    fit = whole("multinomial", "a + b").get_robustcov_results(kind, groups)
    model = sm.MNLogit(fit.model.endog, fit.model.exog)
    theirs = model.fit(disp=False)
    scores, bread = model.score_obs(theirs.params.ravel("F")), theirs.cov_params()
    if kind == "cluster":
        scores = scores.reshape(5, 30, -1).sum(axis=0) * np.sqrt(30 / 29 * 149 / 144)
    close(fit.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-5)
    close(fit.refit().bse, fit.bse)


def test_robust_errors_of_an_ordinal_fit():
    plain = whole("ordinal", "a + b")
    theirs, fit = plain.refit(), plain.get_robustcov_results("HC0")
    scores, bread = (
        theirs.model.score_obs(theirs.params.values),
        theirs.cov_params().values,
    )
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    close(np.append(fit.bse, fit.thresholds_bse.iloc[0]), errors[:3], rtol=1e-4)
    close(fit.refit().bse, errors, rtol=1e-4)


def test_the_check_of_proportional_odds_is_the_score_test():
    fit = whole("ordinal", "a + g", weights="w")
    x, y = sm.add_constant(fit.model.exog), fit.model.endog.astype(int)

    def shares(table):
        below = stats.logistic.cdf(x @ table.reshape(3, -1).T)
        return np.diff(below, prepend=0, append=1).ravel()

    table = np.column_stack([fit.thresholds, np.tile(-fit.params, (3, 1))]).ravel()
    rates = approx_fprime(table, shares, centered=True)
    weights = np.repeat(DATA["w"].to_numpy(), 4) / shares(table)
    score, information = (
        weights * np.eye(4)[y].ravel() @ rates,
        rates.T * weights @ rates,
    )
    found = fit.check_proportional_odds().summary_frame()
    close(
        found.loc["GLOBAL", "chi2"],
        score @ np.linalg.solve(information, score),
        rtol=1e-5,
    )
    assert found["df"].to_dict() == {"g": 4, "a": 2, "GLOBAL": 6}


def test_the_check_names_the_term_whose_odds_are_not_proportional():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(-1, 1, (2, 1500))
    noise = rng.logistic(size=1500) * np.exp(0.6 * b)
    data = {"a": a, "b": b, "grade": np.digitize(a + b + noise, [-1, 0, 1])}
    check = whole("ordinal", "a + b", data).check_proportional_odds()
    assert check.pvalues["b"] < 1e-6 and check.pvalues["a"] > 0.05
    assert "GLOBAL" in str(check)


@both
def test_plots_draw_the_probabilities(family):
    fit = whole(family, "a * b")
    figure, grid = fit.plot_effects(), pd.DataFrame({"b": [DATA["b"].mean()] * 100})
    assert len(figure.axes) == 2 + len(fit.classes)
    panel = next(
        ax for ax in figure.axes if ax.get_xlabel() == "a" and not ax.get_title()
    )
    expected = fit.predict(grid.assign(a=panel.lines[0].get_xdata()))
    close([line.get_ydata() for line in panel.lines], expected.T)
    (ax,), shares = (
        fit.plot_contributions(3).axes,
        fit.fittedvalues.loc[3].sort_values(),
    )
    assert shares.index[-1] in ax.get_title()
    if family == "multinomial":
        close(ax.lines[0].get_xdata()[-1], np.log(shares.iloc[-1] / shares.iloc[-2]))
    plt.close("all")


@both
@pytest.mark.slow
def test_saving_and_the_bootstrap(family, tmp_path):
    formula = f"{RESPONSE[family]} ~ a * b"
    fit = hmodels.auto_garrote(formula, DATA.assign(a=np.exp(DATA.a)), family=family)
    fit.save(tmp_path / "fit", remove_data=True)
    for other in hmodels.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert str(other.summary()) == str(fit.summary())
        for which in "mean", "terms":
            assert other.predict(DATA[:9], which).equals(fit.predict(DATA[:9], which))
    fit = whole(family, "a + b", freq_weights=np.full(len(DATA), 10))
    draws = fit.bootstrap(30)
    assert draws.params.columns.equals(fit.summary_frame().index)
    close(draws.params.std(), np.ravel(fit.bse.T), rtol=0.4)


@both
def test_rare_and_empty_classes_are_named(family):
    order = ["none", *GRADES[:2], "odd", *GRADES[2:]]
    labels = pd.Categorical(["odd", *DATA["grade"][1:]], order, ordered=True)
    with pytest.warns(hmodels.DataWarning) as caught:
        fit = hmodels.garrote("y ~ a + b", DATA.assign(y=labels), family=family, cv=3)
    empty, rare = (str(w.message) for w in caught)
    assert (
        "'none' of y is empty" in empty and "rare class" in rare and "'odd' (1)" in rare
    )
    assert {empty, rare} <= set(fit.notes) and fit.classes == order[1:]
    assert fit.converged and np.isfinite(fit.cv.scores).all(axis=None)


@both
def test_separation_is_noted_and_leaves_the_other_estimates(family):
    name, last = RESPONSE[family], {"ordinal": "best", "multinomial": "rail"}[family]
    data = DATA.assign(z=(DATA[name] == last) & (DATA["c"] > 0.5))
    fit = hmodels.garrote(f"{name} ~ a + z", data, family=family, criterion="bic")
    assert fit.separated and fit.converged and "separated by" in " ".join(fit.notes)
    assert np.isnan(fit.bse.loc["z[T.True]"]).all() and np.isfinite(fit.params).all(
        axis=None
    )
    close(
        fit.bse.loc["a"], whole(family, "a", data[~data["z"]]).bse.loc["a"], rtol=1e-5
    )
    with pytest.raises(hmodels.DataError, match="separate the classes"):
        fit.refit()
    assert not whole(family).separated


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("mode ~ a", "ordinal", "no known order.*ordered=True"),
        ("C(mode) ~ a", "ordinal", "no known order"),
        ("c ~ a", "ordinal", "150 classes, and the limit is 50"),
        ("c ~ a", "multinomial", "150 classes, and the limit is 50"),
        ("I(k > 0) ~ a", "multinomial", "one class"),
        ("k + w ~ a", "multinomial", "one column of classes"),
        ("grade ~ 0 + a", "ordinal", "thresholds"),
        ("mode ~ a + offset(o)", "multinomial", "no offset"),
        ("mode ~ a", "binomial", "family='multinomial'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, family, message):
    with pytest.raises(hmodels.HmodelsError, match=message):
        hmodels.garrote(formula, DATA, family=family)


def test_an_order_may_be_given_in_the_formula():
    formula = f"C(y, levels={GRADES[::-1]}) ~ a + b"
    data = DATA.assign(y=DATA["grade"].astype(str))
    fit = hmodels.garrote(formula, data, family="ordinal", lam=0)
    close(fit.params, -whole("ordinal", "a + b").params)


@pytest.mark.parametrize("options", [None, {"family": "ordinal"}])
def test_the_classifier_takes_several_classes(options):
    x, family = DATA[["a", "b"]], "ordinal" if options else "multinomial"
    model = HeredityClassifier("a * b", criterion="bic", options=options).fit(
        x, DATA["grade"]
    )
    fit = hmodels.garrote("grade ~ a * b", DATA, family=family, criterion="bic")
    assert list(model.classes_) == sorted(GRADES)
    close(model.predict_proba(x), fit.fittedvalues[sorted(GRADES)])
    assert list(model.predict(x)) == list(fit.predict(which="class"))


@both
def test_a_level_given_in_the_formula_may_be_empty(family):
    with pytest.warns(hmodels.DataWarning, match="class 4 of .* is empty"):
        fit = hmodels.garrote("C(k, levels=[1, 2, 3, 4]) ~ a", DATA, family=family, M=0)
    close(fit.fittedvalues.iloc[0], DATA["k"].value_counts(normalize=True).sort_index())


@both
def test_a_start_may_be_given_as_params_is(family):
    formula, options = f"{RESPONSE[family]} ~ a + g", {"family": family, "lam": 3}
    fit = hmodels.garrote(formula, DATA, **options)
    again = hmodels.garrote(formula, DATA, initial=fit.initial_params, **options)
    close(again.params, fit.params, atol=1e-6)


@both
@pytest.mark.slow
def test_random_terms_and_dask_frames_are_refused(family):
    with pytest.raises(hmodels.FormulaError, match="random term is not available"):
        whole(family, "a + (1|g)")
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA, 2)
    with pytest.raises(hmodels.ArgumentError, match="needs the rows themselves"):
        whole(family, data=frame)


@pytest.mark.slow
def test_the_check_of_proportional_odds_keeps_its_level():
    fits = (whole("ordinal", data=classes(400, seed)) for seed in range(200))
    found = pd.DataFrame([fit.check_proportional_odds().pvalues for fit in fits])
    assert (found < 0.05).mean().between(0.015, 0.1).all()


@pytest.mark.slow
@both
def test_probabilities_tell_real_terms_from_the_rest(family):
    formula, found = f"{RESPONSE[family]} ~ (a + b + c)**2", []
    for seed in range(15):
        fit = hmodels.garrote(formula, classes(400, seed), family=family, lam=1)
        found.append(fit.term_probabilities()["probability"])
    means = pd.DataFrame(found).mean()
    assert means[["a", "b", "a:b"]].min() > 0.95
    assert means[["c", "a:c", "b:c"]].max() < 0.25


def test_a_comparison_keeps_the_two_models_coefficients_apart():
    fits = [
        hmodels.garrote("grade ~ a + g", DATA, family=family, lam=0)
        for family in RESPONSE
    ]
    table = hmodels.compare(*fits).params
    assert (table.count(axis=1) == 1).all()
    assert list(table.count()) == [3 + fits[0].params.size, fits[1].params.size]
