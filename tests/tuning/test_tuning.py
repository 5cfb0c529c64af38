import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LassoCV
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    TimeSeriesSplit,
)

import hmodels
from hmodels.fitted.record import reselect
from tests.support import close, every_fit, table

DATA = table(63)
FORMULA = "y ~ (a + b + c)**2"


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("count", "poisson")]
)
@pytest.mark.parametrize(
    "cv", [4, KFold(3), TimeSeriesSplit(2), ShuffleSplit(3, random_state=0)], ids=str
)
@pytest.mark.filterwarnings("ignore:The response is overdispersed")
def test_scores_are_those_of_separate_fits_to_each_fold(response, family, cv):
    formula, options = (
        f"{response} ~ a*b + c",
        {
            "center": False,
            "initial": "ols",
            "family": family,
            "weights": "w",
            "offset": "o",
        },
    )
    fit = hmodels.garrote(formula, DATA, cv=cv, **options)
    folds = fit.cv.folds
    splits = (
        [(folds.index[folds != k], folds.index[folds == k]) for k in range(4)]
        if cv == 4
        else list(cv.split(DATA))
    )
    statsmodels_family = fit._fit.family.distribution.to_statsmodels()
    for results in (fit, fit.at(M=1.234)):
        means, sizes = [], [DATA["w"].iloc[test].sum() for _, test in splits]
        for train, test in splits:
            held = DATA.iloc[test]
            mean = hmodels.garrote(
                formula, DATA.iloc[train], M=results.M, **options
            ).predict(held, extrapolate="continue")
            means.append(
                statsmodels_family.deviance(held[response], mean, held["w"])
                / held["w"].sum()
            )
        close(results.cv.score, np.average(means, weights=sizes), rtol=1e-4)
        if results is fit:
            variance = np.cov(means, aweights=sizes, ddof=0) / (len(splits) - 1)
            close(
                fit.cv.scores["se"][fit.cv.scores["mean"].idxmin()],
                np.sqrt(variance),
                rtol=1e-3,
            )


@every_fit
def test_nothing_is_learned_from_held_out_rows(fit):
    data, (train, test) = DATA[:30], np.split(np.arange(30), [18])

    def fold(data):
        path = reselect(fit("y ~ (a + b + g)**2", data, criterion="bic")._fit).path
        sample, _ = path.problem.split(train, test, partition=True)
        return path, sample

    path, sample = fold(data)
    # Shuffling keeps the mean, which the working response is measured from.
    _, other = fold(data.assign(y=data["y"].to_numpy()[[*train, *test[::-1]]]))
    close(
        path.follow(sample, path.points)[0],
        path.follow(other, path.points)[0],
        atol=1e-4,
    )


def test_the_lassos_scores_are_scikit_learns():
    x = np.random.default_rng(0).normal(size=(40, 60))
    x, y = (x - x.mean(axis=0)) / x.std(axis=0), x[:, 0] + DATA["c"][:40]
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    fit = hmodels.hierarchical_standardization("y ~ .", data, cv=KFold(4))
    alphas = fit.path.table["lam"][:40].to_numpy() / 40
    lasso = LassoCV(alphas=alphas, cv=KFold(4), tol=1e-10, max_iter=10**5).fit(x, y)
    close(fit.cv.scores["mean"][:40], lasso.mse_path_.mean(axis=1), rtol=1e-4)


@every_fit
def test_the_one_standard_error_rule(fit):
    best = fit(FORMULA, DATA, criterion="cv", cv=4)
    simple, scores = best.at(criterion="cv1se"), best.cv.scores
    limit = scores.loc[scores["mean"].idxmin()].sum()
    assert simple.cv.score <= limit
    assert (
        len(simple.selected) == best.path.table["terms"][scores["mean"] <= limit].min()
    )
    close(fit(FORMULA, DATA, criterion="cv1se", cv=4).params, simple.params, atol=1e-6)


@pytest.mark.parametrize("criterion", ["cp", "aic", "aicc", "bic", "gcv"])
def test_information_criteria(criterion):
    fit = hmodels.garrote(FORMULA, DATA, criterion=criterion)
    path = fit.path.table
    rss = ((fit.path.params.to_numpy() @ fit.model.exog.T - fit.model.endog) ** 2).sum(
        axis=1
    )
    k, fitness = path["df"] + 1, 63 * (np.log(2 * np.pi * rss / 63) + 1)
    expected = {
        "cp": rss / (rss[-1] / (63 - 7)) - 63 + 2 * k,
        "aic": fitness + 2 * k,
        "aicc": fitness + 2 * k * 63 / (63 - k - 1),
        "bic": fitness + np.log(63) * k,
        "gcv": rss / 63 / (1 - k / 63) ** 2,
    }[criterion]
    close(path[criterion], expected)
    assert fit.cv is None and path["M"][expected.idxmin()] == fit.M


def test_criteria_do_not_run_to_an_exact_fit():
    fit = hmodels.group_lasso(
        "y ~ (a + b + c + g + w + o)**2", DATA[:20], criterion="bic"
    )
    assert 0 < fit.df_model <= 9.5


@every_fit
def test_a_validation_set(fit):
    other = table(50, seed=1)
    results = fit(
        FORMULA,
        DATA,
        criterion="validation",
        validation=other,
        offset="o",
        **({"refit": False} if fit is hmodels.spline_garrote else {}),
    )
    close(
        np.mean((results.predict(other, extrapolate="continue") - other["y"]) ** 2),
        results.path.table["validation"].min(),
    )


def test_folds_are_stratified():
    data = DATA[:40].assign(event=np.arange(40) < 4)
    folds = hmodels.garrote("event ~ a + b", data, family="binomial").cv.folds
    assert folds[:4].is_unique and set(folds.value_counts()) == {4}
    with pytest.raises(hmodels.DataError, match="has 1 row"):
        hmodels.garrote(
            "event ~ a + b", data.assign(event=np.arange(40) < 1), family="binomial"
        )


@pytest.mark.parametrize("cv", [4, "loo", GroupKFold(3)], ids=str)
def test_a_group_shares_a_fold(cv):
    data = DATA.assign(site=[f"s{i % 9}" for i in range(63)])
    folds = hmodels.garrote(FORMULA, data, groups="site", cv=cv).cv.folds
    assert (folds.groupby(data["site"]).nunique() == 1).all() and folds.nunique() > 2


def test_folds_that_split_a_group_are_refused():
    with pytest.raises(hmodels.ArgumentError, match="split a group"):
        hmodels.garrote(FORMULA, DATA, groups="g", cv=KFold(3))


def test_few_rows_are_left_out_one_by_one():
    fit = hmodels.garrote("y ~ a", DATA[:8])
    assert fit.cv.folds.is_unique and "leave-one-out" in str(fit.summary())


def test_the_seed_draws_the_folds_and_a_given_point_needs_none():
    first, second = (
        hmodels.garrote(FORMULA, DATA, seed=seed).cv.folds for seed in (1, 2)
    )
    assert not first.equals(second)
    assert hmodels.garrote(FORMULA, DATA, M=2).cv is None


def test_progress_is_shown_when_asked_for_and_ends_on_an_interrupt(capsys, monkeypatch):
    hmodels.garrote(FORMULA, DATA)
    assert capsys.readouterr().err == ""

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr("hmodels.methods.garrote_path.follow_folds", interrupt)
    with pytest.raises(KeyboardInterrupt):
        hmodels.garrote(FORMULA, DATA, progress=True)
    shown = capsys.readouterr().err
    assert "Cross-validation" in shown and shown.endswith("\r")  # the bar was wiped


def test_fixed_splits_stay_aligned_when_rows_are_dropped():
    data, labels = DATA.assign(a=DATA["a"].mask(DATA.index == 4)), np.arange(63) % 3
    expected = hmodels.garrote(FORMULA, data, cv=labels).cv.scores
    for cv in (PredefinedSplit(labels), list(PredefinedSplit(labels).split())):
        close(hmodels.garrote(FORMULA, data, cv=cv).cv.scores, expected)
    for cv in (PredefinedSplit(labels[1:]), KFold, [([0], [99])]):
        with pytest.raises(hmodels.ArgumentError, match="cannot split"):
            hmodels.garrote(FORMULA, data, cv=cv)
