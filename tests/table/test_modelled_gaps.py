"""Gaps as part of the model, levels not met in training, and untidied tables."""

import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import hmodels
from hmodels import DataError, DataWarning
from hmodels.sklearn import HeredityClassifier, HeredityRegressor


def table(size=240, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(1, 3, (2, size))
    g = rng.choice(list("abc"), size, p=[0.45, 0.3, 0.25])
    gaps = rng.random((2, size)) < 0.2
    eta = np.where(gaps[0], 1, x - 2) * (1 + (g == "b")) + z - 2 - gaps[1]
    data = pd.DataFrame({"x": x, "z": z, "g": g, "y": eta + rng.normal(0, 0.3, size)})
    data["event"] = 1 * (rng.random(size) < 1 / (1 + np.exp(-eta)))
    data["count"] = rng.poisson(np.exp(eta / 2))
    data["time"] = rng.exponential(np.exp(-eta))
    return data.assign(x=data.x.mask(gaps[0]), g=data.g.mask(gaps[1]))


def by_hand(columns):
    """Each column at its mean in a gap, and the indicator of the gap."""
    columns = pd.DataFrame(columns)
    return np.column_stack([columns.fillna(columns.mean()), columns.isna().any(axis=1)])


def dummies(g):
    return np.column_stack([g == "b", g == "c", g.isna()])


def unpenalized(formula, data, **options):
    options = {"missing": "model"} | options
    return hmodels.group_lasso(formula, data, lam=0, **options)


DATA = table()


@pytest.mark.parametrize(
    ("family", "response", "theirs"),
    [
        ("gaussian", "y", sm.families.Gaussian()),
        ("binomial", "event", sm.families.Binomial()),
        ("poisson", "count", sm.families.Poisson()),
    ],
)
def test_a_gap_is_a_level_or_a_column_of_the_same_term(family, response, theirs):
    fit = unpenalized(f"{response} ~ g + x", DATA, family=family)
    exog = np.column_stack([np.ones(len(DATA)), dummies(DATA.g), by_hand(DATA.x)])
    model = sm.GLM(DATA[response], exog, theirs)
    expected = model.fit()
    assert fit.selected == ["g", "x"]
    assert list(fit.params.index[-3:]) == ["g[T.(missing)]", "x", "x[missing]"]
    assert_allclose(fit.params, expected.params, atol=1e-5)
    assert_allclose(fit.bse, expected.bse, rtol=1e-4)
    assert_allclose(fit.refit().params, expected.params, atol=1e-5)
    assert_allclose(fit.refit().predict(DATA), expected.fittedvalues, atol=1e-5)
    robust = fit.get_robustcov_results("HC0")
    assert_allclose(robust.bse, model.fit(cov_type="HC0").bse, rtol=1e-4)
    errors = fit.get_prediction(DATA).summary_frame()["mean_se"]
    assert_allclose(errors, expected.get_prediction().se_mean, rtol=1e-4)


def test_cox_models_take_gaps():
    fit = unpenalized("Surv(time, event) ~ g + x", DATA)
    exog = np.column_stack([dummies(DATA.g), by_hand(DATA.x)])
    expected = sm.PHReg(DATA.time, exog, DATA.event, ties="efron").fit()
    assert_allclose(fit.params, expected.params, atol=1e-5)
    assert fit.predict_survival(DATA, [0.5]).notna().all(axis=None)
    new = DATA[:2].assign(g=["a", "new"])
    curves = fit.predict_survival(new, [0.5], unseen="nan")
    assert curves[0.5].isna().tolist() == [False, True]


def _products(left, right):
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)


def _columns(terms):
    x, z = by_hand(DATA.x), DATA[["z"]].to_numpy()
    present = DATA.dropna(subset="x")
    basis = patsy.dmatrix("bs(x, df=4) - 1", present, return_type="dataframe")
    return {
        "log(x)": [by_hand(np.log(DATA.x))],
        "bs(x, df=4)": [by_hand(basis.reindex(DATA.index))],
        "x + I(x**2)": [x, x[:, :1] ** 2],
        "I(x**2)": [x[:, :1] ** 2, x[:, 1:]],
        "x + z + I(x * z)": [x, z, x * z],
        "x * g": [x, dummies(DATA.g), _products(x, dummies(DATA.g))],
        "I(x > 2)": [np.column_stack([DATA.x > 2, DATA.x.isna()])],
    }[terms]


@pytest.mark.parametrize(
    "terms",
    [
        "log(x)",
        "bs(x, df=4)",
        "x + I(x**2)",
        "I(x**2)",
        "x + z + I(x * z)",
        "x * g",
        "I(x > 2)",
    ],
)
def test_gaps_pass_through_transforms_powers_and_products(terms):
    data = DATA
    exog = np.column_stack([np.ones(len(data)), *_columns(terms)])
    fit = unpenalized(f"y ~ {terms}", data)
    assert len(fit.params) == exog.shape[1]
    assert_allclose(fit.predict(data), sm.OLS(data.y, exog).fit().predict(), atol=1e-6)
    plain = unpenalized(f"y ~ {terms}", data, center=False)
    assert_allclose(fit.raw_params, plain.params, atol=1e-5)
    alone = data[data.x.isna()][:1]
    assert_allclose(fit.predict(alone), fit.predict(data)[alone.index])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_flags_whole_numbers_and_dates_keep_their_kinds(library):
    gap, days = DATA.x.isna(), (10 * DATA.z).astype(int)
    data = pd.DataFrame(
        {
            "flag": (DATA.z > 2).astype("boolean").mask(DATA.g.isna()),
            "k": (DATA["count"] % 3).astype("Int64").mask(gap[::-1].to_numpy()),
            "day": (pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")).mask(gap),
            "y": DATA.y,
        }
    )
    levels = [data.flag.fillna(False), data.flag.isna()]
    levels += [data.k.fillna(0) == 1, data.k.fillna(0) == 2, data.k.isna()]
    exog = np.column_stack([np.ones(len(data)), *levels, by_hand(data.day.dt.day)])
    expected = sm.OLS(data.y, exog.astype(float)).fit()
    if library == "polars":
        data = pytest.importorskip("polars").from_pandas(data)
    fit = unpenalized("y ~ flag + C(k) + day.dt.day", data)
    assert {"flag[T.True]", "C(k)[T.2]"} < set(fit.params.index)
    assert_allclose(fit.params, expected.params, atol=1e-6)
    assert_allclose(fit.predict(data), expected.fittedvalues, atol=1e-6)
    effects = fit.marginal_effects("flag")
    assert_allclose(effects.iloc[:, 0], expected.params[1:3], atol=1e-6)


METHODS = ["garrote", "auto_garrote", "spline_garrote", "shim", "group_lasso"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_predicts_every_row_and_survives_a_file(method, tmp_path):
    new = table(seed=1)
    options = {"validation": new, "criterion": "validation", "missing": "model"}
    fit = getattr(hmodels, method)("y ~ x * g + z", DATA, **options)
    predicted = fit.predict(new)
    assert fit.nobs == len(DATA)
    assert np.mean((predicted - new.y) ** 2) < 0.15
    assert predicted.notna().all()
    summary = " ".join(str(fit.summary()).split())
    assert f"x ({DATA.x.isna().sum()})" in summary
    assert "not causal claims" in summary
    assert_allclose(fit.predict(DATA, extrapolate="raise"), fit.fittedvalues)
    assert fit.predict(new.assign(z=9), extrapolate="hold").notna().all()
    fit.save(tmp_path / "fit.hmodels")
    loaded = hmodels.load(tmp_path / "fit.hmodels")
    assert_allclose(
        loaded.marginal_effects(),
        fit.marginal_effects(),
    )
    loaded.remove_data()
    for again in (loaded, pickle.loads(pickle.dumps(fit))):
        assert_allclose(again.predict(new), predicted)


def test_a_slope_averages_over_the_rows_that_have_the_value():
    fit = unpenalized("event ~ x + g", DATA, family="binomial")
    p = fit.predict(DATA)[DATA.x.notna()]
    slopes = fit.params["x"] * p * (1 - p)
    found = fit.marginal_effects("x").iloc[0, 0]
    assert_allclose(found, slopes.mean(), rtol=1e-6)
    by = fit.marginal_effects("x", by="g").iloc[:, 0]
    assert_allclose(by, slopes.groupby(DATA.g.fillna("z")).mean(), rtol=1e-6)
    means = fit.marginal_means("g").iloc[:, 0]
    expected = [fit.predict(DATA.assign(g=g)).mean() for g in [*"abc", None]]
    assert_allclose(means, expected)
    assert list(means.index) == [*"abc", "(missing)"]
    assert fit.shapes.slope["x"] == fit.params["x"]


def test_only_rows_without_a_response_weight_offset_or_group_are_dropped():
    data = DATA.assign(w=1.0, o=0.0, site=np.arange(len(DATA)) % 20.0)
    for row, name in enumerate(["y", "w", "o", "site"]):
        data.loc[row, name] = np.nan
    options = {"weights": "w", "offset": "o", "groups": "site", "missing": "model"}
    assert hmodels.garrote("y ~ x + g", data, **options).nobs == len(data) - 4
    with pytest.warns(DataWarning, match="missing='model'"):
        hmodels.garrote("y ~ x + g", DATA)


def test_a_gap_not_met_in_training_counts_as_the_mean():
    data = DATA.dropna()
    fit, new = unpenalized("y ~ x * z + g", data), data[:5]
    with pytest.warns(DataWarning, match="not met in training") as caught:
        found = fit.predict(new.assign(x=np.nan, z=None))
    assert len(caught) == 1
    assert_allclose(found, fit.predict(new.assign(x=data.x.mean(), z=data.z.mean())))


@pytest.mark.parametrize("method", ["garrote", "auto_garrote", "spline_garrote"])
def test_an_unseen_level_is_the_average_over_levels_inside_products(method):
    data = DATA.dropna()
    fit, new = getattr(hmodels, method)("y ~ x * g", data, keep=["x:g"]), data[:5]
    shares = data.g.value_counts(normalize=True)
    expected = sum(share * fit.predict(new.assign(g=g)) for g, share in shares.items())
    new = new.assign(g="new")
    with pytest.warns(DataWarning, match="average over levels") as caught:
        assert_allclose(fit.predict(new, unseen="mean"), expected)
    assert len(caught) == 1
    with pytest.warns(DataWarning, match="average over levels"):
        frame = fit.get_prediction(new, unseen="mean").summary_frame()
    assert_allclose(frame["mean"], expected)
    assert frame.notna().all(axis=None)
    assert fit.predict(new, unseen="nan").isna().all()
    with pytest.raises(DataError, match=r"unseen='mean'.*unseen='nan'"):
        fit.predict(new)


def test_a_level_of_dropped_rows_alone_is_unseen():
    data = DATA.copy()
    data.loc[0, ["g", "y"]] = "rare", np.nan
    options = {"validation": data.assign(y=DATA.y), "criterion": "validation"}
    with pytest.warns(DataWarning, match="'rare'"):
        fit = hmodels.garrote("y ~ x + g", DATA, missing="model", **options)
    assert "g" in fit.selected
    fit = unpenalized("y ~ x + g", data.astype({"g": "category"}))
    with pytest.warns(DataWarning, match="'rare'"):
        assert fit.predict(data).notna().all()
    assert fit.predict(data, unseen="nan").isna().tolist()[:2] == [True, False]
    with pytest.raises(DataError, match="'rare'"):
        fit.predict(data, unseen="raise")


def test_validation_rows_with_a_new_level_are_refused_unless_gaps_are_modelled():
    data = DATA.dropna()
    with pytest.raises(DataError, match="'new'"):
        hmodels.garrote(
            "y ~ g", data, validation=data.assign(g="new"), criterion="validation"
        )


def test_the_estimators_take_gaps_and_new_levels():
    X = DATA[["x", "z", "g"]]
    regressor = HeredityRegressor(missing="model").fit(X, DATA.y)
    expected = hmodels.garrote("y ~ x + z + g", DATA, missing="model").fittedvalues
    assert_allclose(regressor.predict(X), expected)
    assert np.isnan(regressor.predict(X.assign(g="new"), unseen="nan")).all()
    classifier = HeredityClassifier(missing="model").fit(X, DATA.event)
    assert classifier.score(X, DATA.event) > 0.6


@pytest.mark.parametrize(
    ("method", "missing"),
    [("garrote", "model"), ("auto_garrote", "model"), ("auto_garrote", "drop")],
)
def test_a_dot_leaves_out_identifiers_and_empty_columns(method, missing):
    clean, call = DATA[["x", "z", "g", "y"]].dropna(), getattr(hmodels, method)
    numbers = np.arange(len(clean))
    data = clean.assign(
        rownames=numbers, name=[f"n{i}" for i in numbers.clip(3)], blank=np.nan
    )
    with pytest.warns(DataWarning, match="rownames .* name .* blank ") as caught:
        fit = call("y ~ .**2", data, missing=missing)
    assert len(caught) == 1
    assert_allclose(fit.predict(clean), call("y ~ .**2", clean).fittedvalues)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        call("y ~ . - rownames - name - blank", data, missing=missing)
        constant = call("y ~ .**2", clean.assign(one=1, same="a"), missing=missing)
    assert not [term for term in constant.selected if "one" in term or "same" in term]


def test_dates_under_a_dot_are_left_out_when_gaps_are_modelled():
    data = DATA[["x", "y"]].assign(day="2024-01-05", when=pd.Timestamp(2024, 1, 5))
    with pytest.warns(DataWarning, match="day holds dates.* when holds dates"):
        assert hmodels.garrote("y ~ .", data, missing="model").selected == ["x"]


def test_a_gap_is_a_cluster_of_its_own():
    fit = unpenalized("y ~ g + x", DATA)
    expected = fit.get_robustcov_results("cluster", DATA.g.fillna("none")).bse
    assert_allclose(fit.get_robustcov_results("cluster", "g").bse, expected)


def test_a_new_level_within_a_known_one_warns_once():
    data = DATA.dropna().assign(region=lambda d: np.where(d.g == "a", "u", "v"))
    fit = hmodels.auto_garrote("y ~ z + region + g", data, keep=["region", "g"])
    with pytest.warns(DataWarning, match="average over levels") as caught:
        fit.predict(data.assign(g="new"), unseen="mean")
    assert len(caught) == 1


def test_an_experiment_with_gaps_is_refused():
    with pytest.raises(DataError, match="every run's settings"):
        unpenalized("y ~ g + x", DATA).experiment.anova()
