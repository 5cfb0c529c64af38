from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

import hmodels
from hmodels import simulate
from hmodels.solvers.active_set import Descent
from tests.support import assert_heredity, blocks, close, table

DATA = table(90)


def paper_objective(fit, adaptive):
    """Equation 5 in beta and gamma: its loss, its weights, and the fit's point."""
    x, y = fit.model.exog[:, 1:], fit.model.endog
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    names, join = fit.graph.terms, np.prod if fit.heredity == "strong" else np.sum
    parents = [[names.index(p) for p in fit.graph.parents[name]] for name in names]

    def divisors(coef):
        return np.array([join(np.abs(coef[p])) if p else 1.0 for p in parents])

    coef = fit.params.to_numpy()[1:] * x.std(axis=0)
    prices = np.array([fit.lam[bool(p)] for p in parents])
    if adaptive:
        start = fit.initial_params.to_numpy()[1:] * x.std(axis=0)
        prices = prices * divisors(start) / np.abs(start)

    def loss(intercept, values):
        eta = intercept + z @ (values * divisors(values))
        if fit.model.endog_names == "y":
            return np.sum((y - eta) ** 2) / 2
        return np.sum(np.logaddexp(0, eta) - y * eta)

    values = np.divide(coef, divisors(coef), out=0 * coef, where=coef != 0)
    return loss, prices, fit.predict(which="linear").mean(), values


@pytest.mark.slow
@pytest.mark.parametrize("heredity", ["strong", "weak"])
@pytest.mark.parametrize("adaptive", [None, "ols", "ridge"])
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial")]
)
def test_the_answer_is_stationary_and_restarts_do_not_improve_it(
    heredity, adaptive, response, family
):
    fit = hmodels.shim(
        f"{response} ~ (a + b + c + o)**2",
        DATA,
        heredity=heredity,
        adaptive=adaptive,
        family=family,
    )
    loss, prices, intercept, values = paper_objective(fit, adaptive)
    for value, price, step in zip(values, prices, 1e-6 * np.eye(10)):
        slope = (loss(intercept, values + step) - loss(intercept, values - step)) / 2e-6
        if value:
            close(-slope, price * np.sign(value), rtol=1e-5, atol=1e-5)
        else:
            assert abs(slope) <= price + 1e-5

    def split(point):  # positive and negative parts make the problem smooth
        return loss(point[0], point[1:11] - point[11:]) + np.tile(prices, 2) @ point[1:]

    ours, rng = (
        loss(intercept, values) + prices @ np.abs(values),
        np.random.default_rng(0),
    )
    for _ in range(3):
        other = minimize(
            split, rng.uniform(0, 1, 21), bounds=[(None, None)] + [(0, None)] * 20
        )
        assert ours <= other.fun + 1e-6


def test_the_objective_never_rises(monkeypatch):
    changes, attempt = [], Descent._try

    def watched(self, *args):
        score = self.gradient + self.gram @ self.beta

        def objective():
            cost = self.penalty.value(self.blocks.norms(self.beta))
            return self.beta @ self.gram @ self.beta / 2 - score @ self.beta + cost

        before, moved = objective(), attempt(self, *args)
        changes.append((objective() - before) / (1 + abs(before)))
        return moved

    monkeypatch.setattr(Descent, "_try", watched)
    hmodels.shim("y ~ (a + b + g)**2 + I(a**2)", DATA)
    assert min(changes) < -1e-3 and max(changes) < 1e-12


@pytest.mark.parametrize("heredity", ["strong", "weak"])
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("count", "poisson")]
)
def test_factors_squares_and_higher_orders(heredity, response, family):
    fit = hmodels.shim(
        f"{response} ~ a*b*g + I(a**2) + I(a**3)",
        table(150),
        heredity=heredity,
        family=family,
    )
    assert_heredity(fit, heredity)
    assert {"a", "b", "a:b"} <= set(fit.selected)
    for term in fit.selected:
        assert fit.params.iloc[blocks(fit)[term]].all()
    full = fit.at(lam=(0, 0))
    close(full.fittedvalues, full.refit().fittedvalues, atol=1e-5)
    assert len(full.selected) == 9


@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_the_sixteen_run_fraction(case):
    data, formula, _ = simulate.factorial_design(case)
    fit = hmodels.shim(formula, data)
    assert_heredity(fit, "strong")
    assert fit.converged and {"x1", "x2"} <= set(fit.selected) and fit.rsquared > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("case", [3, 4])
def test_it_usually_finds_the_exact_model(case):
    runs = simulate.run(
        partial(simulate.shim_design, case),
        {"shim": hmodels.shim},
        100,
        measures={"exact": simulate.exact_recovery},
    )
    assert runs["exact"].mean() >= 0.7


def test_the_reported_model_is_the_best_row_of_the_table():
    fit = hmodels.shim("y ~ (a + b + c + g)**2", DATA)
    close(fit.bic, fit.path.table["bic"].min())
    close(fit.at(lam=fit.lam).params, fit.params, atol=1e-6)


def test_it_needs_two_penalties():
    with pytest.raises(hmodels.ArgumentError, match=r"lam=\(main, interaction\)"):
        hmodels.shim("y ~ a*b", DATA, lam=1.0)
