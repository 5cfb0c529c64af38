"""A likelihood of one's own, and the null model of a family."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import hmodels
from hmodels.solvers import active_set
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.initial_estimates import full_fit
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.penalties import Lasso


class LogCosh(RowLoss):
    def deviance_at(self, eta):
        return 2 * (np.logaddexp(self.y - eta, eta - self.y) - np.log(2)) @ self.weights

    def score_and_information(self, eta):
        slope = np.tanh(self.y - eta)
        return self.weights * slope, self.weights * (1 - slope**2)


def test_two_methods_make_a_loss_that_the_solvers_minimise():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(80), rng.normal(size=(80, 3))])
    y = 2 + 3 * x[:, 1] + rng.standard_t(2, 80)
    loss = LogCosh(x, 1, y, np.ones(80), np.zeros(80))
    best = optimize.minimize(loss.deviance, np.zeros(4), jac="3-point").x
    assert_allclose(full_fit(loss).coef, best, atol=1e-5)

    lasso = Lasso(np.full(3, 12.0))
    coef, converged = active_set.minimise(loss, Blocks(np.ones(3)), lasso, loss.null)
    score = np.tanh(y - x @ coef) @ x
    assert converged and (coef[2:] == 0).all() and (np.abs(score[2:]) < 12).all()
    assert_allclose(score[:2], [0, 12], atol=1e-6)


@pytest.mark.parametrize("family", ["negativebinomial", "poisson"])
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x * z"])
def test_a_far_row_on_the_fitted_line_does_not_cost_shim_its_term(family, formula):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=400), "z": rng.normal(size=400)})
    data["y"] = rng.poisson(
        np.exp(0.8 * data.x + 0.5 * data.z) * rng.gamma(3, 1 / 3, 400)
    )
    near = sm.GLM.from_formula("y ~ x + z", data, family=sm.families.Poisson()).fit()
    data.loc[400] = -1e6, 0, 0
    fit = hmodels.shim(formula, data, family=family)
    assert fit.converged and fit.selected == ["x", "z"]
    assert fit.params["x"] == pytest.approx(near.params["x"], abs=0.1)
