import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmodels
from hmodels.methods import garrote_folds
from hmodels.solvers import batched_newton, batched_pivoting, likelihood
from hmodels.solvers.partial_likelihood import PartialLikelihood
from hmodels.solvers.shrinkage import Garrote
from tests.solvers.test_garrote_solvers import least, problem
from tests.support import close, table
from tests.survival.textbook import trial

FORMULA = "{} ~ (a + b + c + g)**2 + I(a**2)"


@given(st.integers(0, 10**6))
def test_a_path_that_is_called_sound_reaches_cvxpys_minimum(seed):
    z, y, costs, cone = problem(seed)
    responses = np.array([y, -y, 0 * y])
    gram = np.array([z.T @ z] * 3)
    lams, thetas, is_sound = batched_pivoting.follow_all(
        gram, responses @ z, costs, cone
    )
    assert is_sound[2] and not thetas[2].any()
    for i in np.flatnonzero(is_sound[:2]):
        theta = np.array([np.interp(-0.5, -lams[i], column) for column in thetas[i].T])
        value = np.sum((responses[i] - z @ theta) ** 2) / 2 + 0.5 * costs @ theta
        close(value, least(z, responses[i], costs, cone, 0.5), rtol=1e-6)


def counted(monkeypatch, name):
    calls, method = [], getattr(Garrote, name)
    monkeypatch.setattr(
        Garrote,
        name,
        lambda *given, **named: calls.append(1) or method(*given, **named),
    )
    return calls


def curves(monkeypatch, formula, data, **options):
    """The scores of folds in a batch, and of folds solved alone and to the end."""
    batch_size = hmodels.garrote(formula, data, cv=5, **options).cv.scores["mean"]
    monkeypatch.setattr(garrote_folds, "_MOST", 1)
    monkeypatch.setattr(likelihood, "ROUGH", 1e-13)
    monkeypatch.setattr(PartialLikelihood, "rough_tolerance", 1e-12)
    return batch_size, hmodels.garrote(formula, data, cv=5, **options).cv.scores["mean"]


RESPONSES = [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")]


@pytest.mark.parametrize(("response", "family"), RESPONSES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"heredity": "weak", "weights": "w"},
        {"heredity": "none", "offset": "c"},
        {"initial": "ridge", "keep": ["g"]},
    ],
)
def test_folds_score_the_same_together_and_alone(
    monkeypatch, response, family, options
):
    formula = FORMULA.format(response)
    close(
        *curves(monkeypatch, formula, table(303), family=family, **options), rtol=1e-4
    )


def test_columns_too_alike_for_single_precision_score_the_same(monkeypatch):
    data = table(300)
    data["twin"] = data["a"] + 1e-4 * data["b"]
    found = curves(monkeypatch, "event ~ a + twin + c", data, family="binomial")
    close(*found, rtol=1e-4)


@pytest.mark.parametrize(("response", "family"), RESPONSES)
def test_ordinary_folds_need_no_second_attempt(monkeypatch, response, family):
    walks, paths = counted(monkeypatch, "solve_along"), counted(monkeypatch, "knots")
    hmodels.garrote(FORMULA.format(response), table(400), family=family)
    assert len(walks) + len(paths) <= 3


def test_a_point_that_does_not_settle_is_solved_alone(monkeypatch):
    monkeypatch.setattr(batched_newton, "_MOST_STEPS", 1)
    walks = counted(monkeypatch, "solve_along")
    found = curves(monkeypatch, FORMULA.format("event"), table(300), family="binomial")
    assert len(walks) > 20
    close(*found, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, event) ~ (a + b + c + g)**2", {}),
        ("Surv(entry, time, event) ~ a*b*c + strata(g) + offset(o)", {"weights": "w"}),
        ("Surv(time - 1e-3 * o**2, event) ~ a*b + g", {"keep": ["g"], "offset": "o"}),
        ("Surv(time, event) ~ a*b + c", {"freq_weights": "n", "initial": "ridge"}),
        ("Surv(time, event) ~ a*b + I(1.0 * (g == 'x')) + strata(g)", {}),
    ],
)
def test_cox_folds_score_the_same_together_and_alone(monkeypatch, formula, options):
    data, walks = trial(203), counted(monkeypatch, "solve_along")
    hmodels.garrote(formula, data, cv=5, **options)
    assert len(walks) <= 8
    close(*curves(monkeypatch, formula, data, **options), rtol=1e-4)


def test_cox_folds_whose_risks_span_many_scales_are_solved_alone(monkeypatch):
    data, walks = trial(100), counted(monkeypatch, "solve_along")
    data["o"] = -400.0 * (data["time"] > data["time"].median())
    found = curves(monkeypatch, "Surv(time, event) ~ a*b + offset(o)", data)
    assert len(walks) > 100
    close(*found, rtol=1e-4)
