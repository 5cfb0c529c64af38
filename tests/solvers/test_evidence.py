"""The evidence start against the marginal likelihood written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse, special, stats

from hmodels.families.binomial import Binomial
from hmodels.solvers import evidence
from hmodels.solvers.evidence import Marginal, Prior, maximise_evidence
from hmodels.solvers.likelihood import Likelihood
from hmodels.solvers.squares import Quadratic, WideSquares

both_forms = pytest.mark.parametrize("wide", [False, True], ids=["columns", "rows"])


def example(rows=30, columns=12, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, columns))])
    y = x[:, 1] * 2 - x[:, 2] + rng.normal(size=rows)
    groups = np.eye(3)[np.arange(columns) * 3 // columns]
    loadings = sparse.csr_array(np.column_stack([np.full(columns, 3.0), groups]))
    return x, y, Prior(rng.normal(-2, 0.3, columns), loadings)


def squares(x, y, wide):
    if wide:
        return WideSquares(x, 1, y, np.ones(len(y)), lambda: x[:, 1:] @ x[:, 1:].T)
    both = np.column_stack([x, y])
    return Quadratic.profile(both.T @ both, 1, len(y))


@both_forms
@pytest.mark.parametrize("known_scale", [False, True])
def test_derivatives_match_finite_differences(wide, known_scale):
    x, y, prior = example()
    marginal = Marginal(squares(x, y, wide), prior, known_scale)

    def derivatives(h):
        fit = marginal.at(h)[1]
        return marginal.gradient(h, fit), marginal.hessian(fit)

    h = np.array([0.2, -0.5, 0.3, 1.0])
    gradient, hessian = derivatives(h)
    slopes = optimize.approx_fprime(h, lambda h: marginal.at(h)[0], 1e-7)
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)
    if not wide:
        bends = optimize.approx_fprime(h, lambda h: derivatives(h)[0], 1e-7)
        np.testing.assert_allclose(hessian, bends, atol=1e-4)


@both_forms
@pytest.mark.parametrize("columns", [12, 45])
def test_estimate_maximises_the_density_of_the_contrasts(wide, columns):
    x, y, prior = example(columns=columns)
    contrasts = linalg.null_space(x[:, :1].T).T
    z, y_ = contrasts @ x[:, 1:], contrasts @ y

    def covariance(h):
        return np.eye(len(z)) + z * prior.root(h) ** 2 @ z.T

    def objective(point):
        h, variance = point[1:], np.exp(point[0])
        density = stats.multivariate_normal(cov=variance * covariance(h))
        return h @ h / 2 - density.logpdf(y_)

    best = optimize.minimize(objective, np.zeros(5), method="BFGS", jac="3-point").x
    found = maximise_evidence(squares(x, y, wide), prior, False)
    assert found.converged
    np.testing.assert_allclose(found.h, best[1:], atol=1e-4)
    assert found.dispersion == pytest.approx(np.exp(best[0]), rel=1e-4)
    smoother = (z * prior.root(found.h) ** 2).T @ np.linalg.inv(covariance(found.h))
    fit, some = found.posterior, np.array([0, 3, 7])
    np.testing.assert_allclose(fit.beta, smoother @ y_, atol=1e-9)
    np.testing.assert_allclose(fit.edf, np.diag(smoother @ z), atol=1e-9)
    np.testing.assert_allclose(
        fit.influence(some), (smoother @ z)[np.ix_(some, some)], atol=1e-9
    )


@pytest.mark.parametrize("columns", [12, 420])
@pytest.mark.parametrize("separated", [False, True])
def test_logistic_estimate_is_the_mode_at_stationary_variances(columns, separated):
    x, y, prior = example(60, columns)
    y = 1.0 * ((x[:, 1] if separated else y) > 0)
    loss = Likelihood(x, 1, y, np.ones(60), np.zeros(60), Binomial())
    found = maximise_evidence(loss, prior, True)
    assert found.converged
    beta, variances = found.posterior.beta, prior.root(found.h) ** 2
    mu = special.expit(x @ loss.complete(beta))
    np.testing.assert_allclose((y - mu) @ x[:, 1:], beta / variances, atol=1e-4)
    precision = x.T * (mu * (1 - mu)) @ x + np.diag([0, *(1 / variances)])
    second_moments = beta**2 + np.diag(np.linalg.inv(precision))[1:]
    slopes = (1 - second_moments / variances) / 2
    np.testing.assert_allclose(slopes @ prior.loadings, -found.h, atol=1e-4)


@both_forms
def test_an_exact_fit_is_recovered(wide):
    x, _, prior = example()
    x[:, -1] = x[:, -2]
    found = maximise_evidence(squares(x, 1 + 3 * x[:, 1], wide), prior, False)
    assert found.converged
    np.testing.assert_allclose(found.posterior.beta, 3 * np.eye(12)[0], atol=1e-5)


@given(st.integers(0, 999), st.integers(5, 40), st.floats(-8, 8), st.booleans())
def test_order_and_unit_do_not_matter(seed, rows, power, wide):
    x, y, prior = example(rows, seed=seed)
    order = np.random.default_rng(seed).permutation(rows)
    first = maximise_evidence(squares(x, y, False), prior, False)
    moved = squares(x[order], y[order] * 10**power, wide)
    second = maximise_evidence(moved, prior, False)
    assert first.converged
    assert second.converged
    np.testing.assert_allclose(
        second.posterior.beta / 10**power, first.posterior.beta, atol=1e-5
    )


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_STEPS", 1)
    x, y, prior = example()
    assert not maximise_evidence(squares(x, y, False), prior, False).converged
