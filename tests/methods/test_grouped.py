import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, lars_path

import hmodels
from tests.support import (
    blocks,
    close,
    factorial,
    half_deviance,
    paper_data,
    shared,
    solve,
    table,
)

GROUPED = [hmodels.group_lasso, hmodels.group_lars, hmodels.group_garrote]
RIGHT = "poly(a, 3) + b*g + bs(c, df=4)"


def orthonormal(fit):
    x = fit.model.exog - fit.model.exog.mean(axis=0)
    return {term: np.linalg.qr(x[:, own])[0] for term, own in blocks(fit).items()}


def test_reference_case():
    case = json.loads(shared("reference.json").read_text())[9]
    fit = hmodels.group_lasso(
        case["formula"], paper_data(case["data"]), **case["options"]
    )
    assert set(fit.selected) == set(case["selected"])
    close(fit.fittedvalues[:3], case["first_fitted"], atol=0.01)


@pytest.mark.parametrize("fit", GROUPED)
def test_physician_visits_come_last(fit):
    data = paper_data("birthwt").assign(
        ptl=lambda d: d["ptl"].clip(0, 2), ftv=lambda d: d["ftv"].clip(0, 3)
    )
    results = fit(
        "bwt ~ poly(age, 3) + poly(lwt, 3) + C(race) + smoke + C(ptl) + ht + ui + "
        "C(ftv)",
        data,
    )
    assert results.path.events["term"].iloc[-1] == "C(ftv)"


def assert_optimal(fit):
    """Equations 2.2 and 2.3."""
    x = fit.model.exog - fit.model.exog.mean(axis=0)
    for (term, q), own in zip(orthonormal(fit).items(), blocks(fit).values()):
        pull, beta = q.T @ fit.resid, q.T @ x[:, own] @ fit.params.iloc[own]
        bound = fit.lam * np.sqrt(len(own))
        if term in fit.selected:
            close(pull, bound * beta / np.linalg.norm(beta), atol=1e-6)
        else:
            assert np.linalg.norm(pull) <= bound + 1e-7


@given(st.integers(0, 10**6), st.sampled_from([11, 60]), st.floats(0.02, 0.95))
def test_group_lasso_meets_its_optimality_conditions(seed, n, share):
    fit = hmodels.group_lasso(f"y ~ {RIGHT}", table(n, seed), lam=1e9).at(
        fraction=share
    )
    close(fit.fraction, share)
    assert_optimal(fit)


@pytest.mark.parametrize("n", [90, 500])
def test_group_lasso_with_hundreds_of_columns(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(4, size=(n, 140))).add_prefix("g")
    data = data.astype("category").assign(y=data["g0"] + rng.normal(size=n))
    fit = hmodels.group_lasso("y ~ .", data, criterion="bic")
    assert "g0" in fit.selected
    assert_optimal(fit.at(lam=fit.path.table["lam"][45]))


@pytest.mark.parametrize(
    ("response", "family"), [("event", "binomial"), ("count", "poisson")]
)
def test_group_lasso_for_other_families(response, family):
    data = table(100)
    fit = hmodels.group_lasso(
        f"{response} ~ {RIGHT}", data, family=family, offset="o", lam=0.4
    )
    columns = orthonormal(fit).values()
    betas = [cp.Variable(q.shape[1]) for q in columns]
    eta = (
        cp.Variable()
        + data["o"].to_numpy()
        + sum(q @ b for q, b in zip(columns, betas))
    )
    penalty = sum(np.sqrt(b.size) * cp.norm(b) for b in betas)
    solve(half_deviance(family, fit.model.endog, eta, np.ones(100)) + 0.4 * penalty)
    close(fit.predict(which="linear"), eta.value, atol=1e-4)


@pytest.mark.parametrize("fit", GROUPED)
@pytest.mark.parametrize("lam", [0.5, 1.2, 3.0])
def test_closed_forms_and_degrees_of_freedom_on_an_orthonormal_design(fit, lam):
    data = factorial(3, 3, levels="uvw")
    data["y"] = (
        1.5 * (data["a"] == "u")
        + (data["b"] == data["a"])
        + np.random.default_rng(0).normal(size=81)
    )
    results = fit("y ~ a*b + c", data).at(lam=lam)
    expected, df = data["y"].mean(), 0
    for q in orthonormal(results).values():
        size, p = np.linalg.norm(q.T @ data["y"]), q.shape[1]
        is_garrote = fit is hmodels.group_garrote
        factor = max(
            1 - (lam * p / size**2 if is_garrote else lam * np.sqrt(p) / size), 0
        )
        expected += factor * q @ q.T @ data["y"]
        df += (1 + is_garrote) * (factor > 0) + factor * (p - 1 - is_garrote)
    close(results.fittedvalues, expected)
    close(results.df_model, df)


def test_groups_of_one_give_the_lasso_and_lars():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(50, 6)) + 0.5 * rng.normal(size=(50, 1))
    x = (x - x.mean(axis=0)) / x.std(axis=0) / np.sqrt(50)
    y = x @ [9, -6, 3, 0, 0, 1] + rng.normal(size=50)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    lasso = Lasso(1.1 / 50, tol=1e-14, max_iter=10**5).fit(x, y)
    close(hmodels.group_lasso("y ~ .", data, lam=1.1).params[1:], lasso.coef_)
    alphas, _, coefs = lars_path(x, y - y.mean(), method="lar")
    path = hmodels.group_lars("y ~ .", data).path
    close(path.params.iloc[:, 1:], coefs.T)
    close(path.table["lam"], 50 * alphas)


@given(st.integers(0, 10**6), st.floats(0.01, 0.99))
def test_lars_keeps_the_active_groups_level(seed, share):
    fit = hmodels.group_lars(f"y ~ {RIGHT}", table(50, seed)).at(fraction=share)
    for term, q in orthonormal(fit).items():
        pull = np.linalg.norm(q.T @ fit.resid) / np.sqrt(q.shape[1])
        assert (
            np.isclose(pull, fit.lam) if term in fit.selected else pull < fit.lam + 1e-9
        )


@pytest.mark.parametrize("fit", GROUPED)
def test_cp_is_the_default_where_there_is_a_variance(fit):
    results = fit(f"y ~ {RIGHT}", table(80))
    path, variance = results.path.table, results.at(fraction=1).refit().scale
    close(path["cp"], path["deviance"] / variance - 80 + 2 * (path["df"] + 1))
    assert results.cv is None and results.lam == path["lam"][path["cp"].idxmin()]
    assert fit(f"y ~ {RIGHT}", table(12)).cv is not None
    with pytest.raises(hmodels.ArgumentError, match="variance estimate"):
        fit(f"y ~ {RIGHT}", table(12), criterion="cp")


def test_lars_is_gaussian_only():
    with pytest.raises(hmodels.ArgumentError, match="group_lasso"):
        hmodels.group_lars("event ~ a", table(), family="binomial")
