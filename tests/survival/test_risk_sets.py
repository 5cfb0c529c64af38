import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from hmodels.families.efron import efron_terms
from hmodels.families.risk_sets import RiskSets
from hmodels.solvers.newton import newton_step, no_penalty
from hmodels.solvers.partial_likelihood import PartialLikelihood
from tests.survival.textbook import efron


def draw(seed, rows, grain, strata):
    rng = np.random.default_rng(seed)
    stop = rng.integers(1, grain + 1, rows).astype(float)
    start = np.where(rng.random(rows) < 0.6, np.floor(rng.random(rows) * stop), -np.inf)
    event = 1.0 * (rng.random(rows) < 0.7)
    parts = (
        start,
        stop,
        event,
        rng.uniform(0.2, 3, rows),
        rng.integers(strata, size=rows),
    )
    return rng.normal(size=(rows, 3)), rng.normal(size=3), parts


def derivatives(x, beta, start, stop, event, weights, strata, counts=1.0):
    sets = RiskSets(np.column_stack([start, stop]), event, weights, strata, counts)
    hazards = sets.at(x @ beta)
    value = sets.saturated - hazards.deviance / 2
    return value, hazards.score @ x, hazards.information(x)[0]


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.integers(1, 90),
    st.sampled_from([1, 3, 20, 1000]),
    st.sampled_from([1, 2, 15]),
    st.sampled_from([0.0, 1.0, 30.0, 1000.0]),
)
def test_running_sums_equal_the_definition_at_any_size(seed, rows, grain, strata, size):
    x, beta, parts = draw(seed, rows, grain, strata)
    found, wanted = derivatives(x, size * beta, *parts), efron(x, size * beta, *parts)
    for one, other in zip(found, wanted):
        assert_allclose(one, other, rtol=1e-11, atol=1e-10)


def test_counts_equal_repeated_rows():
    x, beta, parts = draw(1, 40, 4, 2)
    counts = np.random.default_rng(0).integers(1, 60, 40)
    start, stop, event, weights, strata = parts
    found = derivatives(x, beta, start, stop, event, weights * counts, strata, counts)
    rows = np.repeat(np.arange(40), counts)
    for one, other in zip(found, efron(x[rows], beta, *(p[rows] for p in parts))):
        assert_allclose(one, other, rtol=1e-11)


@pytest.mark.parametrize("ties", [1, 32, 33, 45, 1000, 10**6, 10**12])
def test_many_ties_cost_few_terms_and_lose_nothing(ties):
    _, shares, weights = efron_terms(np.array([float(ties)]))
    assert len(shares) <= 32 + 12 * np.log2(ties)
    logs = special.gammaln(ties + 1) / ties - np.log(ties)
    squares = special.zeta(2) - special.polygamma(1, ties + 1)
    assert weights @ np.log(shares) == pytest.approx(logs, abs=1e-13)
    assert weights @ shares**-2 == pytest.approx(ties * squares, rel=1e-13)


def loss_of(x, stop, event, n_unpenalized=0, strata=None):
    ones, times = np.ones(len(x)), np.column_stack([np.full(len(x), -np.inf), stop])
    sets = RiskSets(times, event, ones, strata)
    return PartialLikelihood(x, n_unpenalized, event, ones, 0 * ones, sets=sets)


def test_score_residuals_are_derivatives_in_the_weights():
    x, beta, (start, _, event, weights, strata) = draw(2, 25, 9, 2)
    stop = 9 + np.arange(25.0)
    sets = RiskSets(np.column_stack([3 * start, stop - 0.0]), event, weights, strata)
    found = sets.at(x @ beta).score_residuals(x)
    for row in np.flatnonzero(3 * start < stop)[:8]:
        up, down = (
            efron(x, beta, 3 * start, stop, event, weights * nudge, strata)[1]
            for nudge in 1 + np.outer([1e-5, -1e-5], np.arange(25) == row)
        )
        assert_allclose(found[row], (up - down) / 2e-5, atol=1e-7)


def test_the_wide_form_is_the_same_quadratic():
    rng = np.random.default_rng(3)
    x, stop, event = rng.normal(size=(30, 420)), rng.integers(1, 9, 30), np.ones(30)
    loss, coef = loss_of(x, stop, event, n_unpenalized=1), np.zeros(420)
    coef[:4] = 0.3
    wide = loss.quadratic(coef).restrict(np.arange(6))
    narrow = loss.restrict(np.arange(6)).quadratic(coef[:7])
    for name in ("gram", "score", "base", "lift"):
        assert_allclose(getattr(wide, name), getattr(narrow, name), atol=1e-10)


def test_a_column_that_is_constant_within_strata_has_no_information():
    rng = np.random.default_rng(4)
    strata = rng.integers(3, size=60)
    x = np.column_stack([rng.normal(size=60), 0.1 + strata / 7])
    loss = loss_of(x, rng.random(60), np.ones(60), strata=strata)
    assert (loss.quadratic(loss.null).diagonal > 0).tolist() == [True, False]
    coef, converged = loss.minimise(newton_step, no_penalty, loss.null)
    assert converged and coef[1] == 0 and not loss.is_separated(coef)


@pytest.mark.parametrize("rows", [30, 3000])
@pytest.mark.parametrize(
    "kind", ["no events", "first", "one first", "ordered", "sum", "outlier", "strong"]
)
def test_a_monotone_likelihood_is_told_from_a_steep_one(kind, rows):
    rng = np.random.default_rng(5)
    stop, noise = np.arange(1.0, rows + 1), rng.normal(size=(2, rows))
    event = 1.0 * (stop % 3 > 0)
    column = {
        "no events": stop % 6 == 0,
        "first": stop <= rows / 3,
        "one first": stop == 1,
        "ordered": -stop / rows,
        "sum": (stop <= rows / 3) - noise[0],
        "outlier": np.where(stop == rows, -1e4, noise[1] - 3 * stop / rows),
        "strong": noise[1] / 10 - 2 * stop / rows,
    }[kind]
    loss = loss_of(np.column_stack([noise[0], column]), stop, event)
    coef, converged = loss.minimise(newton_step, no_penalty, loss.null)
    is_finite = converged and not loss.is_separated(coef)
    assert is_finite == (kind in ("outlier", "strong"))
