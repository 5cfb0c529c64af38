"""Links under which the maximum of the likelihood may lie on a bound."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy
from statsmodels.genmod.families import Binomial, Poisson, links

import hmodels
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore:The .* link function does not respect")

CASES = {
    "relative risk": (Binomial, links.Log, lambda t: np.exp(2 * t - 1.7).clip(0, 1)),
    "risk difference": (
        Binomial,
        links.Identity,
        lambda t: (1.3 * t - 0.15).clip(0, 1),
    ),
    "rate difference": (Poisson, links.Identity, lambda t: (5 * t - 1).clip(0)),
}


def bounded(case):
    """A table, its family, and the maximum as sequential quadratic programs find it."""
    kind, link, mean = CASES[case]
    rng, family = np.random.default_rng(2), kind(link())
    data = pd.DataFrame({"dose": rng.random(150), "idle": rng.normal(size=150)})
    x, top = np.column_stack([np.ones(150), data]), 1 if kind is Binomial else 100
    y = rng.binomial(1, mean(data.dose)) if top == 1 else rng.poisson(mean(data.dose))

    def means(coef):
        return family.link.inverse(x @ coef)

    def deviance(coef):  # smooth across the bound, for the sake of its derivatives
        mu = means(coef)
        rest = xlogy(1 - y, (1 - mu).clip(1e-99)) if top == 1 else y - mu
        return 2 * np.sum(xlogy(y, y) - xlogy(y, mu.clip(1e-99)) - rest)

    best = minimize(
        deviance,
        [family.link(y.mean()), 0, 0],
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda b: np.r_[means(b), top - means(b)]},
        tol=1e-12,
    )
    assert min(means(best.x).min(), top - means(best.x).max()) < 1e-7
    return data.assign(y=y), family, best


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", [hmodels.garrote, hmodels.group_lasso])
def test_the_unpenalised_fit_is_the_constrained_maximum(case, method):
    data, family, best = bounded(case)
    fit = method("y ~ dose + idle", data, family=family, lam=0)
    assert fit.converged
    close(fit.deviance, best.fun, rtol=1e-6)
    close(fit.params, best.x, atol=1e-4)
    close(fit.refit().params, best.x, atol=1e-4)
    assert 0.02 < fit.bse["dose"] < 0.5


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "method", [hmodels.garrote, hmodels.auto_garrote, hmodels.shim]
)
def test_a_tuned_fit_comes_near_it(case, method):
    data, family, best = bounded(case)
    fit = method("y ~ dose + idle", data, family=family)
    assert fit.converged and "dose" in fit.selected and fit.deviance < best.fun + 8
