import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmodels
from hmodels.fitted.record import reselect
from hmodels.solvers import pivoting, qp
from hmodels.solvers.cone import Cone
from tests.support import close, solve, table


def problem(seed, scale=1.0):
    """Columns of mixed sizes, one zero and two alike, under arbitrary constraints."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rng.choice([5, 30]), 8)) * [1, 1, 1, 0, 1e-3, 1, 10, 1]
    z[:, 7] = z[:, 0]
    y = z @ rng.uniform(size=8) + rng.normal(size=len(z))
    rows = [
        dict(zip(rng.choice(8, 3, replace=False), [-1.0, *rng.integers(0, 3, 2)]))
        for _ in range(6)
    ]
    return z * scale, y * scale, rng.integers(1, 3, 8) * 1.0, Cone.from_rows(rows, 8)


def least(z, y, costs, cone, lam):
    theta = cp.Variable(8, nonneg=True)
    return solve(
        cp.sum_squares(y - z @ theta) / 2 + lam * costs @ theta,
        [cone.dense @ theta >= 0],
    )


@given(st.integers(0, 10**6), st.sampled_from([1e-8, 1.0, 1e8]))
def test_both_solvers_reach_cvxpys_minimum_at_any_scale(seed, scale):
    z, y, costs, cone = problem(seed, scale)
    gram, score, lam = z.T @ z, z.T @ y, 0.5 * scale**2
    knots = pivoting.follow(gram, score, costs, cone, np.linalg.norm(y), stop=lam)
    direct, _, verified = qp.Program(costs, cone).solve(gram, score, np.zeros(8), lam)
    assert verified and knots.violation < 1e-7
    for theta in (knots.theta[-1], cone.tidy(direct, 0.0)):
        value = np.sum((y - z @ theta) ** 2) / 2 + lam * costs @ theta
        close(value / scale**2, least(*problem(seed), 0.5), rtol=1e-6)
        assert theta.min() >= 0 and (cone.dense @ theta).min() >= -1e-12


def test_the_check_notices_a_wrong_answer():
    cone, lam, none = Cone.from_rows([], 2), np.ones(1), np.zeros((1, 0))
    breaches = [
        pivoting.breach(
            np.eye(2),
            np.array([3.0, 0.5]),
            np.ones(2),
            cone,
            3.0,
            lam,
            np.array([theta]),
            none,
        )
        for theta in ([2.0, 0.0], [2.001, 0.0], [0.0, 0.0], [2.0, 0.001])
    ]
    assert breaches[0] == 0 and min(breaches[1:]) > 1e-5


def test_quadprog_takes_over_from_a_path_that_fails_its_check(monkeypatch):
    expected, knots = (
        hmodels.garrote("y ~ (a + b + g)**2", table(), M=3),
        hmodels.solvers.shrinkage.Garrote.knots,
    )

    def doubted(self, **options):
        found = knots(self, **options)
        return pivoting.Knots(found.lam, 0 * found.theta, 1.0)

    monkeypatch.setattr("hmodels.solvers.shrinkage.Garrote.knots", doubted)
    got = hmodels.garrote("y ~ (a + b + g)**2", table())
    assert not reselect(got._fit).path.piecewise_linear
    close(got.at(M=3).params, expected.params)


def test_pivoting_takes_over_when_quadprog_refuses(monkeypatch):
    def refuse(*args):
        raise ValueError("constraints are inconsistent, no solution")

    expected = hmodels.garrote("event ~ a*b", table(), family="binomial", M=1.5)
    monkeypatch.setattr("quadprog.solve_qp", refuse)
    close(
        hmodels.garrote("event ~ a*b", table(), family="binomial", M=1.5).params,
        expected.params,
    )


@pytest.mark.parametrize(
    "fit", [hmodels.garrote, hmodels.group_lasso, hmodels.shim, hmodels.spline_garrote]
)
def test_a_solver_that_does_not_converge_warns_once_and_counts_the_folds(
    fit, monkeypatch
):
    monkeypatch.setattr("hmodels.solvers.newton._MOST_STEPS", 1)
    monkeypatch.setattr("hmodels.solvers.evidence._MOST_STEPS", 1)
    with pytest.warns(hmodels.ConvergenceWarning, match="in 3 of 3 folds") as caught:
        results = fit("event ~ a*b", table(), family="binomial", criterion="cv", cv=3)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not results.converged and "did not converge" in str(results.summary())


@given(st.integers(0, 10**6))
def test_folding_the_pivots_and_checking_in_pieces_change_no_knot(seed):
    z, y, costs, cone = problem(seed)
    arguments = z.T @ z, z.T @ y, costs, cone, np.linalg.norm(y)
    whole = pivoting.follow(*arguments, stop=0.5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hmodels.solvers.tableau._PENDING", 1)
        patch.setattr("hmodels.solvers.pivoting._CELLS", 20)
        pieces = pivoting.follow(*arguments, stop=0.5)
    assert pieces.violation < 1e-7
    close(pieces.theta[-1] @ z.T, whole.theta[-1] @ z.T, atol=1e-6)
