import pickle

import numpy as np
import pytest
import sklearn
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hmodels
from hmodels.sklearn import HeredityClassifier, HeredityRegressor
from tests.support import close, every_fit, table

DATA = table(90)
X = DATA[["a", "b", "c", "g"]]


@every_fit
def test_the_regressor_is_the_fit_function(fit):
    model = HeredityRegressor("a*b + g", fit.__name__, cv=3).fit(
        X, DATA["y"], DATA["w"]
    )
    expected = fit("y ~ a*b + g", DATA, cv=3, weights="w")
    close(pickle.loads(pickle.dumps(model)).predict(X), expected.fittedvalues)
    assert model.selected_ == expected.selected and is_regressor(model)


def test_pipelines_pass_arrays():
    pipeline = make_pipeline(
        StandardScaler(), HeredityRegressor("(x0 + x1 + x2)**2", cv=3)
    )
    assert cross_val_score(pipeline, X.iloc[:, :3], DATA["y"], cv=3).min() > 0.7


def test_grid_search():
    grid = {
        "formula": ["a + b", "y ~ .**2"],
        "method": ["garrote", "shim"],
        "heredity": ["strong", "weak"],
    }
    search = GridSearchCV(
        HeredityRegressor(criterion="bic"), grid, cv=2, error_score="raise"
    )
    assert search.fit(X, DATA["y"]).best_params_["formula"] == "y ~ .**2"


def test_the_classifier():
    labels = np.array(["no", "yes"])[DATA["event"]]
    model = HeredityClassifier("a*b", criterion="bic").fit(X, labels)
    expected = hmodels.garrote(
        "event ~ a*b", DATA, family="binomial", criterion="bic"
    ).fittedvalues
    close(model.predict_proba(X), np.column_stack([1 - expected, expected]))
    close(model.decision_function(X), np.log(expected / (1 - expected)))
    assert list(model.feature_names_in_) == list(X)
    assert list(model.predict(X)) == list(np.where(expected > 0.5, "yes", "no"))
    assert (
        is_classifier(model)
        and cross_val_score(model, X, labels, cv=3, scoring="roc_auc").mean() > 0.7
    )
    with pytest.raises(hmodels.DataError, match="Row 0"):
        model.predict(X.assign(a=np.nan))
    with pytest.raises(NotFittedError):
        clone(model).predict(X)


def test_a_feature_may_be_called_y():
    features = X.rename(columns={"a": "y"})
    for formula in (".", "y ~ ."):
        assert "y" in HeredityRegressor(formula).fit(features, DATA["y"]).selected_


def test_an_argument_that_the_method_lacks_is_named():
    with pytest.raises(hmodels.ArgumentError, match="takes no 'M'"):
        HeredityRegressor(method="shim", M=2).fit(X, DATA["y"])


EXPECTED_FAILURES = {
    HeredityRegressor: {},
    HeredityClassifier: {
        "check_estimators_nan_inf": (
            "fit drops incomplete rows, as every fit function does, but predict has no "
            "class to give them, so neither value of the allow_nan tag is true of both"
        ),
        "check_sample_weight_equivalence_on_dense_data": (
            "sample_weight is a precision, not a count, so the ridge start and the "
            "criteria see fewer observations than in the table of repeated rows"
        ),
    },
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", EXPECTED_FAILURES)
def test_scikit_learns_own_checks(kind):
    outcomes = check_estimator(kind(criterion="bic"), on_fail=None, on_skip=None)
    failed = {
        o["check_name"]: o["exception"] for o in outcomes if o["status"] == "failed"
    }
    if sklearn.__version__.startswith("1.6."):  # these two checks are at fault there
        failed.pop("check_sample_weight_equivalence_on_sparse_data", None)
        failed.pop("check_positive_only_tag_during_fit", None)
    assert failed.keys() == EXPECTED_FAILURES[kind].keys(), failed
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 45


@pytest.mark.parametrize(
    "formula",
    ["a + I(~flag)", "y ~ a + I(~flag)", "a + `p~q`", "`y (mg)` ~ a + I(s == '~')"],
)
def test_only_the_formulas_own_tilde_splits_it(formula):
    flag = X["b"] > -2
    features = X.assign(flag=flag, s=np.where(flag, "~", "x"), **{"p~q": flag})
    model = HeredityRegressor(formula, criterion="bic").fit(features, DATA["y"])
    expected = hmodels.garrote("y ~ a + flag", DATA.assign(flag=flag), criterion="bic")
    assert expected.selected == ["flag", "a"]
    close(model.predict(features), expected.fittedvalues)


def test_a_transformed_response_is_refused():
    with pytest.raises(hmodels.ArgumentError, match="cannot say log"):
        HeredityRegressor("log(y) ~ a").fit(X, DATA["y"])


def test_a_failed_fit_leaves_the_last_one_whole():
    model = HeredityClassifier("a", criterion="bic").fit(X, DATA["event"])
    before = model.predict(X)
    with pytest.raises(hmodels.FormulaError):
        model.fit(X[["b"]], np.array(["no", "yes"])[DATA["event"]])
    assert list(model.predict(X)) == list(before) and model.n_features_in_ == 4


def test_a_classifier_refuses_a_family_without_probabilities():
    data = table()
    model = HeredityClassifier("a", options={"family": "gaussian"})
    with pytest.raises(hmodels.ArgumentError, match="probabilities"):
        model.fit(data[["a"]], data["event"])
