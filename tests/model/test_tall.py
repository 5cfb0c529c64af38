"""A likelihood summed over chunks of rows gives the fit of one that holds them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hmodels
from hmodels.model import problem, tall
from hmodels.solvers import chunked
from tests.support import assert_matches_glm


def rows(n=3000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    data["g"], data["o"] = rng.choice(list("uvw"), n), rng.normal(size=n) / 4
    eta = np.sin(2 * data.a) + 0.5 * data.b + 0.5 * data.a * data.b + (data.g == "w")
    data["y"], data["event"] = (
        eta + rng.normal(size=n),
        1 * (rng.logistic(size=n) < eta),
    )
    return data.assign(count=rng.poisson(np.exp(eta / 2 + data.o)))


DATA = rows()


def as_if_tall(monkeypatch):
    """Chunks, a first fit to a subsample, and Hessians that are used again."""
    monkeypatch.setattr(tall, "_HELD_CELLS", 0)
    monkeypatch.setattr(tall, "_BLOCK_ROWS", 1100)
    monkeypatch.setattr(problem, "_TALL_CELLS", 0)
    monkeypatch.setattr(chunked, "_COSTLY", 1000)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("event ~ a*b + g", "Binomial"), ("count ~ 0 + g + a", "Poisson")],
)
def test_the_unpenalised_fit_is_that_of_statsmodels(monkeypatch, formula, family):
    as_if_tall(monkeypatch)
    found = hmodels.garrote(
        formula, DATA, family=family.lower(), lam=0, center=False, offset="o"
    )
    expected = sm.GLM.from_formula(
        formula, DATA, family=getattr(sm.families, family)(), offset=DATA.o
    ).fit(tol=1e-12)
    assert_matches_glm(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "response", "options", "error"),
    [
        (hmodels.garrote, "event", {"family": "binomial", "cv": 2}, 1e-5),
        (hmodels.auto_garrote, "y", {}, 1e-7),
        # An older Hessian moves the prior variances a little.
        (hmodels.auto_garrote, "event", {"family": "binomial"}, 2e-3),
    ],
)
def test_chunks_give_the_fit_of_the_whole_matrix(
    monkeypatch, method, response, options, error
):
    formula = f"{response} ~ a*b + c + g"
    expected = method(formula, DATA, **options)
    as_if_tall(monkeypatch)
    found = method(formula, DATA, **options)
    assert found.selected == expected.selected and found.converged
    np.testing.assert_allclose(found.predict(DATA), expected.predict(DATA), atol=error)


def test_a_level_without_events_leaves_the_other_estimates(monkeypatch):
    data = DATA.assign(event=DATA.event * (DATA.g != "v"))
    options = {"family": "binomial", "lam": 1.0}
    expected = hmodels.garrote("event ~ b + g", data, **options).bse
    as_if_tall(monkeypatch)
    found = hmodels.garrote("event ~ b + g", data, **options)
    assert "separate" in found.summary().as_text() and np.isfinite(expected["b"])
    np.testing.assert_allclose(found.bse, expected, rtol=1e-5)
