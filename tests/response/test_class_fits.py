"""Ordinal and multinomial fits, against R, statsmodels and general solvers."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from statsmodels.miscmodels.ordinal_model import OrderedModel

import hmodels
from tests.response.class_data import (
    MODES,
    RESPONSE,
    both,
    classes,
    ordinal_shares,
    shares_of,
)
from tests.support import assert_heredity, close, every_glm_fit, solve

DATA = classes()
NEW = classes(12, 1).assign(a=lambda d: 3 * d["a"], b=lambda d: 3 * d["b"])
ELECTION = sm.datasets.anes96.load_pandas().data


def test_the_ordinal_fit_is_that_of_polr():
    """R 4.2.2, MASS 7.3-58.2: polr(factor(selfLR) ~ age * educ, Hess = TRUE)."""
    fit = hmodels.garrote(
        "selfLR ~ age * educ", ELECTION, family="ordinal", lam=0, center=False
    )
    close(fit.params, [-0.0138641, -0.363268, 0.00545125], rtol=1e-4)
    close(fit.bse, [0.00961276, 0.114324, 0.00213241], rtol=1e-4)
    cuts = [-5.26253, -3.12477, -2.10103, -0.928718, -0.125739, 2.15707]
    close(fit.thresholds, cuts, atol=1e-4)
    errors = [0.594432, 0.545163, 0.538286, 0.534784, 0.535009, 0.555918]
    close(fit.thresholds_bse, errors, rtol=1e-4)
    close(fit.llf, -1614.167841)
    assert list(fit.params.index) == ["age", "educ", "age:educ"]
    assert list(fit.thresholds.index[:2]) == ["1|2", "2|3"]


def test_the_multinomial_fit_is_that_of_mnlogit():
    fit = hmodels.group_lasso(
        "PID ~ age * educ", ELECTION, family="multinomial", lam=0, center=False
    )
    theirs = sm.MNLogit.from_formula("PID ~ age * educ", ELECTION).fit(disp=False)
    for name in "params", "bse", "pvalues", "llf", "aic", "bic", "df_resid":
        close(getattr(fit, name), getattr(theirs, name), rtol=1e-6, err_msg=name)
    close(fit.cov_params(), theirs.cov_params(), rtol=1e-6)
    close(fit.conf_int(), theirs.conf_int(), rtol=1e-6)
    close(fit.predict(ELECTION), theirs.predict(ELECTION))
    close(fit.null_deviance, -2 * theirs.llnull, rtol=1e-6)
    assert list(fit.params) == [1, 2, 3, 4, 5, 6]


def test_an_ordinal_offset_is_added_to_the_linear_predictor():
    fit = hmodels.garrote("grade ~ a + b + offset(o)", DATA, family="ordinal", lam=0)
    model = OrderedModel(DATA["grade"], DATA[["a", "b"]], DATA["o"].to_numpy(), "logit")
    theirs = model.fit(method="newton", disp=False)
    close(fit.params, theirs.params[:2], atol=1e-5)
    close(fit.bse, theirs.bse[:2], atol=1e-5)
    close(fit.predict(DATA), theirs.predict(), atol=1e-5)
    close(fit.refit().predict(DATA[:5]), fit.predict(DATA[:5]), atol=1e-6)


@both
@pytest.mark.parametrize("method", [hmodels.garrote, hmodels.auto_garrote])
@pytest.mark.slow
def test_counts_stand_for_repeated_rows(family, method):
    formula, rows = f"{RESPONSE[family]} ~ a * b + g", DATA[:90]
    options = {"family": family, "criterion": "bic"}
    counted = method(formula, rows, freq_weights="k", **options)
    repeated = method(formula, rows.loc[rows.index.repeat(rows["k"])], **options)
    for name in "params", "bse", "llf", "bic", "nobs":
        close(getattr(counted, name), getattr(repeated, name), atol=1e-5, err_msg=name)


def _terms(fit):
    terms = fit.summary_frame()["term"].to_numpy()[: len(fit.params)]
    return {term: np.flatnonzero(terms == term) for term in fit.graph.terms}


def _multinomial_loss(eta, fit):
    """Half the deviance, for cvxpy, of a predictor for every class."""
    own = np.eye(len(MODES))[fit.model.endog.astype(int)]
    losses = cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(own, eta), axis=1)
    return fit.model.weights @ losses


def _ordinal_loss(eta, cuts, fit):
    shares = ordinal_shares(eta, cuts)[np.arange(len(eta)), fit.model.endog.astype(int)]
    return -fit.model.weights @ np.log(shares.clip(1e-300))


def _orthonormal(x, weights):
    x = x - np.average(x, axis=0, weights=weights)
    return x @ np.linalg.inv(np.linalg.cholesky(x.T * weights @ x)).T


def test_the_multinomial_garrote_solves_its_problem():
    options = {"family": "multinomial", "weights": "w", "lam": 2.0}
    fit = hmodels.garrote("mode ~ (a + b + c)**2 + g", DATA, **options)
    x, start = fit.model.exog, np.pad(fit.initial_params, ((0, 0), (1, 0)))
    theta = {term: cp.Variable(nonneg=True) for term in fit.graph.terms}
    eta, cost = np.ones((len(x), 1)) @ cp.Variable((1, 3)), 0
    for term, own in _terms(fit).items():
        eta, cost = (
            eta + theta[term] * (x[:, own] @ start[own]),
            cost + 2 * len(own) * theta[term],
        )
    rules = [theta[t] <= theta[p] for t, own in fit.graph.parents.items() for p in own]
    solve(_multinomial_loss(eta, fit) + 2.0 * cost, rules)
    close(fit.shrinkage, [theta[t].value for t in fit.shrinkage.index], atol=1e-4)
    assert 0 < len(fit.selected) < len(theta)


def test_the_multinomial_group_lasso_penalises_every_class_alike():
    options = {"family": "multinomial", "weights": "w", "lam": 0.3}
    fit = hmodels.group_lasso("mode ~ a * b + c + g", DATA, **options)
    eta, cost = np.ones((len(DATA), 1)) @ cp.Variable((1, 3)), 0
    for own in _terms(fit).values():
        beta = cp.Variable((len(own), 3))  # with no class as the reference
        eta = eta + _orthonormal(fit.model.exog[:, own], fit.model.weights) @ beta
        cost += np.sqrt(2 * len(own)) * np.sqrt(2) * cp.norm(beta, "fro")
    solve(_multinomial_loss(eta, fit) + 0.3 * cost)
    close(fit.predict(which="linear"), eta.value[:, 1:] - eta.value[:, :1], atol=1e-4)
    assert "c" not in fit.selected and "a" in fit.selected


def test_the_ordinal_garrote_solves_its_problem():
    options = {"family": "ordinal", "weights": "w", "lam": 2.0}
    fit = hmodels.garrote("grade ~ (a + b + c)**2 + g", DATA, **options)
    terms, x, start = _terms(fit), fit.model.exog, fit.initial_params.to_numpy()
    parts = np.array([x[:, own] @ start[own] for own in terms.values()])
    costs, unit = [len(own) for own in terms.values()], np.eye(len(terms) + 3)
    row = dict(zip(terms, unit[3:]))
    rules = [row[p] - row[t] for t, own in fit.graph.parents.items() for p in own]
    found = optimize.minimize(
        lambda v: _ordinal_loss(v[3:] @ parts, v[:3], fit) + 2.0 * v[3:] @ costs,
        np.append([-1, 0, 1], np.full(len(terms), 0.5)),
        method="SLSQP",
        constraints=optimize.LinearConstraint(np.array([*rules, *unit[3:]]), 0),
        options={"ftol": 1e-12},
    )
    close(np.append(fit.thresholds, fit.shrinkage), found.x, atol=1e-4)
    assert 0 < len(fit.selected) < len(terms)


def test_the_ordinal_group_lasso_solves_its_problem():
    fit = hmodels.group_lasso("grade ~ a * b + c + g", DATA, family="ordinal", lam=0.6)
    terms = _terms(fit).values()
    x = np.hstack(
        [_orthonormal(fit.model.exog[:, t], fit.model.weights) for t in terms]
    )

    def objective(v):
        norms = [np.sqrt(len(t) * (v[3:][t] @ v[3:][t] + 1e-14)) for t in terms]
        return _ordinal_loss(x @ v[3:], v[:3], fit) + 0.6 * sum(norms)

    start = np.append([-1, 0, 1], np.ones(x.shape[1]))
    found = optimize.minimize(
        objective, start, method="SLSQP", options={"ftol": 1e-13}
    ).x
    close(fit.fittedvalues, ordinal_shares(x @ found[3:], found[:3]), atol=1e-4)
    assert "c" not in fit.selected and "a" in fit.selected


@both
@pytest.mark.parametrize(
    "method", [hmodels.garrote, hmodels.group_lasso, hmodels.auto_garrote]
)
@pytest.mark.slow
def test_two_classes_give_the_binomial_fit(family, method):
    data, formula = DATA.assign(y=DATA["mode"] == "car"), "y ~ a * b + c"
    fit = method(formula, data, family=family, lam=0.5)
    expected = method(formula, data, family="binomial", lam=0.5)
    found, event = (f.predict(NEW, extrapolate="hold") for f in (fit, expected))
    close(found[True], event, atol=1e-5)
    close(fit.aic, expected.aic, atol=1e-4)
    close(*(f.term_probabilities()["probability"] for f in (fit, expected)), atol=1e-4)


def _assert_order_is_no_matter(method, data, **options):
    fits = [
        method(
            "mode ~ a * b + c + g",
            data.assign(mode=pd.Categorical(data["mode"], order)),
            family="multinomial",
            **options,
        )
        for order in (MODES, ["rail", "bus", "car"])
    ]
    assert fits[0].selected == fits[1].selected and len(fits[0].selected) > 1
    close(*(f.predict(NEW, extrapolate="hold")[MODES] for f in fits), atol=1e-5)
    close(*(f.term_probabilities()["probability"] for f in fits), atol=1e-4)
    close(*(f.wald_test_terms().table["pvalue"] for f in fits), atol=1e-4)


@pytest.mark.parametrize("initial", ["auto", "ridge", "evidence"])
@pytest.mark.slow
def test_the_order_of_classes_changes_no_garrote(initial):
    _assert_order_is_no_matter(hmodels.garrote, DATA, initial=initial, cv=3)


# The larger has its pairs screened.
@pytest.mark.parametrize("n", [120, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_order_of_classes_changes_no_curve(n):
    data = classes(n).assign(a=lambda d: np.exp(d["a"] / 2))
    _assert_order_is_no_matter(hmodels.auto_garrote, data)


@pytest.mark.slow
@every_glm_fit
def test_the_order_of_classes_changes_no_method(fit):
    _assert_order_is_no_matter(fit, DATA, cv=3, freq_weights="k")


@both
def test_folds_are_scored_by_the_held_out_deviance(family):
    name, folds = RESPONSE[family], np.arange(len(DATA)) % 3
    options = {"family": family, "keep": ["a", "b"]}
    fit = hmodels.garrote(f"{name} ~ a + b + c", DATA, cv=folds, **options)
    total = 0.0
    for fold in range(3):
        train, test = DATA[folds != fold], DATA[folds == fold]
        part = hmodels.garrote(
            f"{name} ~ a + b + c",
            train,
            validation=test,
            criterion="validation",
            **options,
        )
        shares = shares_of(first := part.at(M=0), fit.model.exog[folds == fold])
        own = np.log(
            shares[np.arange(len(test)), fit.model.endog[folds == fold].astype(int)]
        )
        close(part.path.table["validation"][0], -2 * own.mean())
        assert first.selected == ["a", "b"]
        total -= 2 * own.sum()
    close(fit.cv.scores["mean"][0], total / len(DATA), rtol=1e-5)


@both
def test_products_multiply_out(family):
    formula = f"{RESPONSE[family]} ~ a * b + a * g"
    raw = hmodels.garrote(formula, DATA, family=family, lam=0, center=False)
    close(hmodels.garrote(formula, DATA, family=family, lam=0).raw_params, raw.params)
    fit = hmodels.hierarchical_standardization(formula, DATA, family=family, lam=0)
    close(fit.bse, raw.bse, rtol=1e-6)
    close(shares_of(fit, fit.model.exog), raw.fittedvalues, atol=1e-7)


@both
@pytest.mark.slow
def test_more_columns_than_rows(family):
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(60, 28))).add_prefix("x")
    data = noise.assign(x0=3 * noise["x0"], y=np.digitize(noise["x0"], [-0.4, 0.4]))
    data["x0"] += rng.normal(size=60)
    fit = hmodels.garrote("y ~ .**2", data, family=family, criterion="bic")
    assert "x0" in fit.selected and len(fit.selected) < 6 and fit.converged
    assert_heredity(fit, "strong")


@both
def test_gaps_are_modelled(family):
    data = DATA.assign(
        a=DATA["a"].where(DATA["c"] < 1), g=DATA["g"].where(DATA["k"] > 1)
    )
    filled = data.assign(
        a=data["a"].fillna(0), gap=data["a"].isna(), g=data["g"].fillna("?")
    )
    name, options = RESPONSE[family], {"family": family, "lam": 0}
    fit = hmodels.garrote(f"{name} ~ a + g", data, missing="model", **options)
    with warnings.catch_warnings(action="ignore", category=hmodels.DataWarning):
        expected = hmodels.garrote(f"{name} ~ a + gap + g", filled, **options)
    close(fit.predict(data), expected.fittedvalues, atol=1e-7)
