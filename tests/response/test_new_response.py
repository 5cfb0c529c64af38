"""A response that is not a GLM needs one class, its loss and one registry line."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hmodels
from hmodels.formula.response import Outcome
from hmodels.response.base import ResponseModel
from hmodels.response.lookup import RESPONSES
from hmodels.solvers.loss import RowLoss
from tests.support import close


class LogisticErrorLoss(RowLoss):
    def deviance_at(self, eta):
        half = (self.y - eta) / 2
        return 4 * (np.logaddexp(half, -half) - np.log(2)) @ self.weights

    def score_and_information(self, eta):
        return self.weights * np.tanh((self.y - eta) / 2), self.weights / 3 + 0 * eta


class LogisticError(ResponseModel):
    """y is the linear predictor plus a standard logistic error."""

    name = "LogisticError"

    def read(self, response, values, table, learn):
        return Outcome(np.asarray(values[0], float))

    def loss(self, matrix, n_unpenalized, data):
        parts = data.y, data.weights, data.offset
        return LogisticErrorLoss(matrix, n_unpenalized, *parts, count=data.nobs)

    def loglike(self, loss, data, coef, deviance, df_resid):
        return -deviance / 2 - np.log(4) * data.weights.sum()


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(RESPONSES, "logistic_error", LogisticError)


rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.normal(size=(150, 3)), columns=["a", "b", "c"])
DATA["y"] = 1 + 2 * DATA.a - 2 * DATA.b + 2 * DATA.a * DATA.b + rng.logistic(size=150)
FORMULA, TOY = "y ~ (a + b + c)**2", {"family": "logistic_error"}


def most_likely(rows):
    x = np.column_stack([np.ones(len(rows)), rows.a, rows.b])
    return optimize.minimize(
        lambda coef: -stats.logistic.logpdf(rows.y - x @ coef).sum(), np.zeros(3)
    ).x


def test_without_a_penalty_it_gives_the_maximum_likelihood_estimate():
    fit = hmodels.garrote("y ~ a + b", DATA, lam=0, **TOY)
    np.testing.assert_allclose(fit.params, most_likely(DATA), atol=1e-4)
    close(fit.llf, stats.logistic.logpdf(fit.resid).sum())


def test_folds_are_scored_by_its_own_deviance():
    folds = np.arange(150) % 3
    fit = hmodels.garrote("y ~ a + b + c", DATA, keep=["a", "b"], cv=folds, **TOY)
    total = 0.0
    for fold in range(3):
        test, coef = DATA[folds == fold], most_likely(DATA[folds != fold])
        residuals = test.y - coef[0] - coef[1] * test.a - coef[2] * test.b
        total -= 2 * np.sum(stats.logistic.logpdf(residuals) + np.log(4))
    assert fit._fit.tuning_result.cv_mean[0] == pytest.approx(total / 150, rel=1e-4)


@pytest.mark.parametrize("method", ["garrote", "group_lasso", "shim", "auto_garrote"])
def test_it_selects_predicts_prints_saves_and_loads(method, tmp_path):
    fit = getattr(hmodels, method)(FORMULA, DATA, criterion="cv", cv=3, **TOY)
    assert {"a", "b", "a:b"} <= set(fit.selected)
    assert "LogisticError" in str(fit.summary())
    predicted = fit.predict(DATA)
    close(fit.resid, DATA.y - predicted)
    assert fit.resid.std() < 2.2  # that of the errors is 1.81
    fit.save(tmp_path / "toy.hmodels")
    for again in (
        hmodels.load(tmp_path / "toy.hmodels"),
        pickle.loads(pickle.dumps(fit)),
    ):
        close(again.predict(DATA), predicted)
        assert str(again.summary()) == str(fit.summary())


def test_validation_rows_and_criteria_choose_too():
    for options in (
        {"criterion": "validation", "validation": DATA[100:]},
        {"criterion": "bic"},
    ):
        fit = hmodels.garrote(FORMULA, DATA[:100], **options, **TOY)
        assert {"a", "b", "a:b"} <= set(fit.selected)


def test_what_needs_a_glm_is_refused_by_name():
    fit = hmodels.garrote(FORMULA, DATA, criterion="bic", **TOY)
    for member in fit.get_prediction, fit.refit, lambda: fit.marginal_means("a"):
        with pytest.raises(hmodels.ArgumentError, match="LogisticError response"):
            member()
