"""Selection among the fixed terms, in the presence of random ones."""

import itertools
import pickle

import cvxpy as cp
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hmodels
from benchmarks import groups
from hmodels.fitted.record import make_problem
from hmodels.model.random_rows import random_design
from hmodels.postselection.resampling import resample
from tests.mixed.grouped_rows import pupils, split_plot
from tests.results.test_random_tables import try_members
from tests.support import close, every_fit

DATA = pupils()
SCHOOLS = pd.get_dummies(DATA.school).to_numpy(float)


def covariance(fit):
    """V of (1|school), at the variance that the terms were selected under."""
    return np.eye(len(DATA)) + fit._fit.estimate.theta[0] ** 2 * SCHOOLS @ SCHOOLS.T


def test_the_garrote_solves_its_problem_by_generalised_least_squares():
    fit = hmodels.garrote("y ~ a*b + (1|school)", DATA, M=1.5)
    root = np.linalg.inv(np.linalg.cholesky(covariance(fit)))
    x, y = root @ np.asarray(fit.model.exog), root @ DATA.y.to_numpy()
    start = np.linalg.lstsq(x, y, rcond=None)[0]
    level, theta = cp.Variable(), cp.Variable(3, nonneg=True)
    loss = cp.sum_squares(y - level * x[:, 0] - (x * start)[:, 1:] @ theta)
    cp.Problem(cp.Minimize(loss), [cp.sum(theta) <= 1.5, theta[2] <= theta[:2]]).solve(
        cp.CLARABEL
    )
    close(fit.shrinkage, theta.value, atol=1e-5)
    close(fit.deviance, loss.value, rtol=1e-6)
    n, volume = len(DATA), np.linalg.slogdet(covariance(fit))[1]
    close(fit.llf, -(n * np.log(2 * np.pi * fit.deviance / n) + n + volume) / 2)


def test_a_binomial_garrote_minimises_laplaces_approximation():
    fit = hmodels.garrote(
        "event ~ a + b + (1|school)", DATA, family="binomial", lam=1.0
    )
    x, z = np.asarray(fit.model.exog), fit._fit.estimate.theta[0] * SCHOOLS

    def objective(values):
        fixed, u = x @ (values * np.append(1, fit.initial_params[1:])), np.zeros(12)
        for _ in range(12):
            mu = 1 / (1 + np.exp(-(eta := fixed + z @ u)))
            hessian = z.T * (mu * (1 - mu)) @ z + np.eye(12)
            u += np.linalg.solve(hessian, z.T @ (DATA.event - mu) - u)
        misfit = np.sum(np.logaddexp(0, eta) - DATA.event * eta)
        return misfit + (u @ u + np.linalg.slogdet(hessian)[1]) / 2 + values[1:].sum()

    found = optimize.minimize(
        objective, [0, 1, 1], bounds=[(None, None), (0, 9), (0, 9)], tol=1e-12
    )
    close([fit.params["Intercept"], *fit.shrinkage], found.x, atol=1e-4)


@pytest.mark.parametrize("cv", [4, "shared"])
def test_folds_hold_out_whole_groups_and_score_them_given_the_rest(cv):
    options = {"cv": 4} if cv == 4 else {"cv": 4, "groups": "marker"}
    fit = hmodels.garrote("y ~ b + (1|school)", DATA, **options)
    folds, v, total = np.asarray(fit.cv.folds), covariance(fit), 0.0
    assert (
        pd.Series(folds).groupby(DATA[options.get("groups", "school")]).nunique() == 1
    ).all()
    for fold in np.unique(folds):
        train = folds != fold
        inverse = np.linalg.inv(v[np.ix_(train, train)])
        left = DATA.y.to_numpy() - inverse.sum(axis=0) @ DATA.y[train] / inverse.sum()
        total += left @ np.linalg.solve(v, left) - left[train] @ inverse @ left[train]
    close(fit.cv.scores["mean"].iloc[0], total / len(DATA))


def test_wide_and_streamed_problems_give_the_same_loss(monkeypatch):
    def fitted():
        fit = hmodels.garrote(
            "y ~ (a + b + f)**2 + (1|school) + (1|marker)", DATA, initial="ridge", cv=3
        )
        return np.concatenate(
            [fit.params, fit.variance_components, fit.cv.scores["mean"]]
        )

    expected = fitted()
    with monkeypatch.context() as patch:
        patch.setattr("hmodels.model.problem._TALL_CELLS", 300)
        patch.setattr("hmodels.design.columns._CHUNK_CELLS", 500)
        close(fitted(), expected, rtol=1e-5)
    for module in ("model.problem", "solvers.laplace"):
        monkeypatch.setattr(f"hmodels.{module}.is_wide", lambda *_: True)
    close(fitted(), expected, rtol=0.02, atol=1e-3)


@every_fit
def test_every_method_finds_the_slope_and_survives_saving(fit, tmp_path):
    data = DATA.assign(a=DATA.a.mask(DATA.index % 17 == 0))
    found = fit(
        "y ~ a*b + f + (a|school)",
        data,
        weights="w",
        offset="o",
        missing="model",
        criterion="aic",
    )
    assert "a" in found.selected and found.nobs == len(data)
    expected = found.get_prediction(data).summary_frame()
    found.save(tmp_path / "fit", remove_data=True)
    for other in hmodels.load(tmp_path / "fit"), pickle.loads(pickle.dumps(found)):
        assert str(other.summary()) == str(found.summary())
        close(other.get_prediction(data).summary_frame(), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit", "formula", "family"),
    [
        (hmodels.garrote, "y ~ a*b + g + (1|school/room)", "gaussian"),
        (hmodels.auto_garrote, "y ~ a*b + g + (a|school)", "gaussian"),
        (hmodels.auto_garrote, "event ~ a*b + g + (1|school)", "binomial"),
        (hmodels.group_garrote, "count ~ a*b + g + (1|school) + (1|marker)", "poisson"),
        (hmodels.shim, "count ~ a*b + g + (1|school)", "poisson"),
    ],
)
def test_every_member_is_finite_or_refuses(fit, formula, family):
    data, faults = DATA.assign(g=DATA.f), []
    found = fit(formula, data, family=family, criterion="aic")
    try_members(found, "", found.notes, found, data, True, faults)
    assert not faults


def test_each_copy_of_a_resampled_group_is_a_group():
    fit = hmodels.garrote("y ~ a + (1|school/room) + (1|marker)", DATA, lam=0)._fit
    drawn = resample(fit.data, np.random.default_rng(0))[1]
    school, _, marker = random_design(fit.design.random, drawn).groupings
    assert len(np.unique(drawn.groups)) < school.levels == 12 and marker.levels == 7
    assert set(np.bincount(school.codes)) <= set(DATA.school.value_counts())


def test_the_bootstrap_varies_a_crossed_groups_term_as_its_error_says():
    data = DATA.assign(z=np.sin(DATA.marker * 2.0))
    fit = hmodels.garrote("y ~ z + (1|school) + (1|marker)", data, lam=0)
    assert 0.7 < fit.bootstrap(40).params["z"].std() / fit.bse["z"] < 1.4
    with pytest.raises(hmodels.ArgumentError, match="groups of marker lie in several"):
        fit.get_robustcov_results("cluster")


def test_labels_are_matched_whatever_their_type():
    fit, rows = hmodels.garrote("y ~ a + (1|school/room)", DATA, lam=0), DATA[:3]
    text = rows.assign(school=[*map(str, rows.school[:2]), "new"])
    close(
        fit.predict(text), [*fit.fittedvalues[:2], fit.predict(rows, random=False)[2]]
    )
    with pytest.raises(hmodels.DataError, match="group of school that was not met"):
        fit.predict(text, unseen="raise")
    with pytest.warns(hmodels.DataWarning, match="no column 'school'"):
        fit.predict(rows.set_index("school"))


def test_probabilities_average_over_the_variance_of_the_plots():
    """The oracle integrates over the ratio of the strata's variances on a fine grid."""
    data = split_plot(3, 4.0)
    fit = hmodels.garrote("y ~ A + B + C + (1|plot)", data, heredity="none")
    y, plots = data.y - data.y.mean(), data["plot"]
    between = 4 * np.sum(y.groupby(plots).mean() ** 2)
    squares = np.array([(data[name] @ y) ** 2 / 32 for name in "ABC"])
    ratio = np.exp(np.linspace(0.005, 12, 1200))[:, None]
    variance = (5.0 * np.array([1, 2, 4, 12, 60, 1000])) ** 2
    masses = {}
    for model in itertools.product([0, 1], repeat=3):
        a, b, c = (squares * model)[:, None] * variance / (1 + variance)
        left = (between - a - b) / ratio + y @ y - between - c
        density = ratio**-3.5 * left**-15.5 * (1 + variance) ** (-sum(model) / 2)
        prior = np.prod(
            [1, 1, 2, 6][sum(model)] * np.array([120, 20, 4, 1][sum(model)])
        )
        masses[model] = prior * np.sum(density * 0.5 ** np.array([1, 2, 3, 4, 5, 5]))
    expected = (
        np.array(list(masses.values())) @ np.array(list(masses)) / sum(masses.values())
    )
    assert 0.1 < expected[0] < 0.95
    close(fit.term_probabilities()["probability"], expected, atol=0.02)


def test_groups_imply_a_random_intercept_in_auto_garrote():
    data = DATA[["y", "a", "b", "school"]]
    named = hmodels.auto_garrote("y ~ . + (1|school)", data)
    for rows, given in (
        (data, "school"),
        (data.drop(columns="school"), list(data.school)),
    ):
        fit = hmodels.auto_garrote("y ~ .", rows, groups=given)
        close(fit.fittedvalues, named.fittedvalues)
        assert any("groups= adds the intercept" in note for note in fit.notes)
    close(
        hmodels.auto_garrote("y ~ .", data, groups="school").predict(data),
        named.fittedvalues,
    )
    by_series = hmodels.auto_garrote("y ~ a + b", data, groups=data.school)
    close(by_series.predict(data), named.fittedvalues)
    copied = data.assign(name=[f"school {i}" for i in data.school])
    assert (
        "school"
        in hmodels.auto_garrote("y ~ .", copied, groups="school").random_effects
    )
    alone = hmodels.auto_garrote("y ~ a", data, groups=np.arange(len(data)))
    assert any("no random intercept: groups has one row" in n for n in alone.notes)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + (1|one)", {}, "one has only one group"),
        ("y ~ a + (1|row)", {}, "row has one row per group"),
        ("event ~ a + (1|row)", {"family": "binomial"}, "row has one row per group"),
        ("y ~ a + (a|pair)", {}, "240 random effects for 240 rows"),
        ("y ~ C(school) + (1|school)", {}, r"C\(school\) spans the groups of school"),
        ("y ~ a + (1|school) + (1|twin)", {}, "form the same groups"),
        ("y ~ a + (1|school) + (a|school)", {}, "the same effect twice"),
        ("y ~ a + (one|school)", {}, "one is constant"),
        ("y ~ a + (b|school)", {}, "b is constant within each group"),
        ("b ~ a + (1|school)", {}, "response is constant within each group"),
        ("y ~ a * (1|school)", {}, "cannot be part of an interaction"),
        ("y ~ a + (1|)", {}, "cannot be read"),
        ("y ~ a + (0|school)", {}, "must name what varies"),
        ("y ~ a + (1|shcool)", {}, "school"),
        ("y ~ a + (1|gappy)", {"missing": "raise"}, "gappy"),
        ("count ~ a + (1|school)", {"family": "negativebinomial"}, "for each row"),
    ],
)
def test_what_cannot_be_estimated_is_refused_by_its_cause(formula, options, message):
    data = DATA.assign(one=1, row=DATA.index, pair=DATA.index // 2, twin=-DATA.school)
    data["gappy"] = DATA.school.mask(DATA.index == 3)
    with pytest.raises(hmodels.HmodelsError, match=message):
        hmodels.garrote(formula, data, **options)


def test_dask_and_a_selector_of_ones_own_refuse():
    with pytest.raises(hmodels.FormulaError, match="Random terms need each group's"):
        hmodels.garrote("y ~ a + (1|school)", dd.from_pandas(DATA, 2))
    with pytest.raises(hmodels.ArgumentError, match="cannot allow for random terms"):
        hmodels.hierarchical_standardization(
            "y ~ a + (1|school)", DATA, selector=lambda x, y: [0]
        )


def test_doubtful_groups_get_a_note():
    def notes(formula, data=DATA, **options):
        return " ".join(hmodels.garrote(formula, data, lam=0, **options).notes)

    level = DATA.assign(y=DATA.y - DATA.groupby("school").y.transform("mean"))
    assert "variance of school is estimated as zero" in notes(
        "y ~ 1 + (1|school)", level
    )
    assert "f has only 3 groups" in notes("y ~ a + (1|f)")
    gappy = DATA.assign(school=DATA.school.mask(DATA.index < 2))
    for missing in ("drop", "model"):
        assert "2 rows" in (text := notes("y ~ a + (1|school)", gappy, missing=missing))
        assert "school" in text
    data = split_plot().assign(plot=lambda d: 2 * d.A + d.B)
    spanned = hmodels.garrote("y ~ A*B + C + (1|plot)", data, lam=0)
    assert any("span the groups" in note for note in spanned.notes)
    assert list(spanned.bse.dropna().index) == ["C"]
    assert np.isnan(spanned.variance_components["plot"])


def test_a_bar_between_truth_values_still_means_or():
    data = DATA.assign(p=DATA.a > 2, q=DATA.b > 0)
    for term in ("(p | q)", "I((a > 2) | (b > 0))"):
        fit = hmodels.garrote(f"y ~ {term}", data, lam=0)
        close(fit.fittedvalues, data.groupby(data.p | data.q).y.transform("mean"))
    assert list(hmodels.garrote("y ~ a + (1|q)", data, lam=0).random_effects) == ["q"]


def test_the_random_effects_are_drawn_in_order():
    fit = hmodels.garrote("y ~ a + (a|school) + (1|marker)", DATA, lam=0)
    assert len(fit.plot_random_effects().axes) == 3
    (ax,) = fit.plot_random_effects("a|school").axes
    slopes = fit.random_effects["school"]["a"].sort_values()
    close(ax.collections[1].get_offsets()[:, 0], slopes)
    assert [text.get_text() for text in ax.get_yticklabels()] == list(
        map(str, slopes.index)
    )
    assert make_problem(fit._fit).n_variance_parameters == 4


@pytest.mark.slow
def test_split_plots_keep_their_true_terms_and_few_idle_ones():
    cases = [
        groups.split_plot(np.random.default_rng([9, r]), r, "sigma") for r in range(60)
    ]
    found = [
        groups.judged(
            hmodels.garrote(f"{groups.PAIRS} + (1|plot)", data).selected, *rest
        )
        for data, *rest in cases
    ]
    f1, idle = np.mean(found, axis=0)
    assert f1 >= 0.88 and idle <= 0.15


@pytest.mark.slow
def test_few_idle_variables_of_the_schools_are_selected():
    idle = []
    for run in range(15):
        data = groups.school_table(np.random.default_rng([9, run]), "gaussian")
        fit = hmodels.auto_garrote("y ~ .**2", data, groups="school")
        assert {"a", "b", "a:b"} <= set(fit.selected)
        idle += [f"idle{i}" in fit.selected for i in range(5)]
    assert np.mean(idle) <= 0.25
