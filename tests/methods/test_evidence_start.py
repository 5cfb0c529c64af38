"""initial="evidence" and criterion="evidence" in the polynomial methods."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import hmodels
from hmodels import garrote
from hmodels.fitted.record import reselect
from hmodels.methods import garrote_path
from tests.support import close, garrote_oracle, table

DATA, FORMULA = table(), "y ~ (a + b + g)**2 + I(a**2) + c"


def test_the_start_is_that_of_the_marginal_likelihood_written_out():
    fit = garrote(
        FORMULA, DATA, criterion="evidence", weights="w", offset="o", keep=["c"]
    )
    root, terms = np.sqrt(DATA.w.to_numpy()), fit.summary_frame()["term"].to_numpy()
    x, y = fit.model.exog * root[:, None], (DATA.y - DATA.o).to_numpy() * root
    free = np.isin(fit.params.index, ["Intercept", "c"])
    contrasts = linalg.null_space(x[:, free].T).T
    # The level, the class of products, that of squares, and the variables a, b and g.
    means, sds = np.array([2, -1, -1, 0, 0, 0]), np.array([5, 2, 2, 0.75, 0.75, 0.75])
    kernels, effects = [], []
    for term in dict.fromkeys(terms[~free]):
        own = x[:, terms == term]
        basis = contrasts @ linalg.orth(
            own - np.outer(root, root @ own) / (root @ root)
        )
        kernels.append(basis @ basis.T / np.mean(np.sum(basis**2, axis=0)))
        effects.append([1, ":" in term, "**" in term, *(v in term for v in "abg")])
    y = contrasts @ y

    def covariance(h):
        return np.eye(len(y)) + np.tensordot(np.exp(effects @ h), kernels, 1)

    def objective(h):
        misfit = len(y) * np.log(y @ np.linalg.solve(covariance(h), y))
        penalty = np.sum(((h - means) / sds) ** 2)
        return misfit + np.linalg.slogdet(covariance(h))[1] + penalty

    best = optimize.minimize(objective, means, jac="3-point").x
    residual = np.linalg.solve(covariance(best), y)
    close(y - contrasts @ x @ fit.initial_params, residual, atol=1e-5)
    assert fit.lam == pytest.approx(y @ residual / len(y), rel=1e-5)


@pytest.mark.parametrize(
    ("family", "response"),
    [("gaussian", "y"), ("binomial", "event"), ("poisson", "count")],
)
def test_the_criterion_solves_the_garrote_at_the_dispersion(family, response):
    formula = response + FORMULA[1:]
    fit = garrote(formula, DATA, family=family, criterion="evidence")
    assert family == "gaussian" or fit.lam == 1
    theta, _ = garrote_oracle(fit, "strong", lam=fit.lam, family=family)
    close(fit.shrinkage[theta.index], theta, atol=1e-3)
    moved = garrote(formula, DATA, family=family, M=1).at(criterion="evidence")
    close(moved.params, fit.params, atol=1e-6)


@pytest.mark.parametrize("family", ["gamma", "quasipoisson"])
def test_a_dispersion_is_estimated_where_the_family_has_one(family):
    rng = np.random.default_rng(0)
    data = table(400)
    mean = np.exp(2 + data.a / 3)
    draws = {"gamma": rng.gamma(5, mean / 5), "quasipoisson": 4 * rng.poisson(mean / 4)}
    fit = garrote(
        FORMULA, data.assign(y=draws[family]), family=family, criterion="evidence"
    )
    assert fit.lam == pytest.approx({"gamma": 0.2, "quasipoisson": 4}[family], rel=0.2)


def test_the_path_waits_until_it_is_used():
    fit = garrote("event ~ a * b", DATA, family="binomial", criterion="evidence")
    path = reselect(fit._fit).path
    assert "points" not in vars(path)
    assert len(fit.path.params) > 10


def test_folds_learn_their_own_variances(monkeypatch):
    found, restart = [], garrote_path.GarrotePath._on
    monkeypatch.setattr(
        garrote_path.GarrotePath,
        "_on",
        lambda self, sample, start: found.append(start) or restart(self, sample, start),
    )
    garrote(FORMULA, DATA, initial="evidence", cv=3)
    assert {start.kind for start in found} == {"evidence"}
    assert len({start.posterior.root[0] for start in found}) == 4


def test_other_methods_take_the_start_or_refuse_the_criterion():
    start = garrote(FORMULA, DATA, criterion="evidence").initial_params
    grouped = hmodels.group_garrote(FORMULA, DATA, criterion="evidence")
    close(grouped.initial_params, start)
    close(
        hmodels.shim(FORMULA, DATA, adaptive="evidence", lam=(1, 1)).initial_params,
        start,
    )
    for fit in (hmodels.group_lasso, hmodels.spline_garrote):
        with pytest.raises(hmodels.ArgumentError, match="is for garrote"):
            fit("y ~ a + b", DATA, criterion="evidence")


def test_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 30))).add_prefix("x")
    data["y"] = 3 * data.x0 + 3 * data.x1 * (1 + data.x0) + rng.normal(size=80)
    fit = garrote("y ~ .**2", data, criterion="evidence")
    assert fit.converged
    assert set(fit.shapes["share"].nlargest(3).index) == {"x0", "x1", "x0:x1"}


@pytest.mark.parametrize("fit", [garrote, hmodels.auto_garrote])
def test_nothing_to_explain_or_nothing_to_choose(fit):
    assert fit("y ~ a * b", DATA.assign(y=2.0), criterion="evidence").selected == []
    assert fit("y ~ 1", DATA, criterion="evidence").selected == []
    exact = fit("y ~ a * b", DATA.assign(y=2 * DATA.a), criterion="evidence")
    assert exact.selected == ["a"]
    assert exact.params["a"] == pytest.approx(2)
