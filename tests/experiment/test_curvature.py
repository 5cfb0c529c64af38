"""Curvature at the centre runs does not pass for effects once a run is lost."""

import numpy as np
import pytest

import hmodels
from tests.experiment.designs import respond, with_centers
from tests.support import close, factorial

CURVED = "20 + 5 * a - 3 * b + 7 * b**2"


def curved(factors=3, lost=(2,), repeats=1, mean=CURVED, seed=0):
    runs = with_centers(factorial(factors, repeats), 4)
    return respond(runs, mean, 0.4, seed).drop(index=list(lost))


@pytest.mark.parametrize("lost", [[0], [5], [1, 6]])
@pytest.mark.parametrize("formula", ["y ~ .**2", "y ~ .**4"])
@pytest.mark.parametrize("factors", [3, 4])
def test_the_simulated_terms_are_selected(factors, formula, lost):
    fits = [hmodels.garrote(formula, curved(factors, lost, seed=s)) for s in range(5)]
    assert sum(fit.selected == ["a", "b"] for fit in fits) >= 4
    assert all("show curvature" in " ".join(fit.notes) for fit in fits)


@pytest.mark.parametrize(
    "name",
    ["group_lasso", "group_lars", "group_garrote", "hierarchical_standardization"],
)
def test_the_other_methods(name):
    assert getattr(hmodels, name)("y ~ a * b * c", curved()).selected == ["a", "b"]


def test_a_real_product_is_found_in_natural_units():
    data = curved(mean=f"{CURVED} + 3 * a * b").eval("a = 150 + 10 * a")
    assert hmodels.garrote("y ~ a * b * c", data).selected == ["a", "b", "a:b"]


@pytest.mark.parametrize("lost", [[], [2]])
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "gamma"])
@pytest.mark.filterwarnings("ignore:The response is overdispersed")
def test_other_families(family, lost):
    runs = curved(lost=lost)
    counts = np.random.default_rng(0).poisson(np.exp(3 + runs.eval(CURVED) / 10))
    fit = hmodels.garrote("y ~ a * b * c", runs.assign(y=counts), family=family)
    assert {"a", "b"} <= set(fit.selected) and len(fit.selected) <= 3


def test_a_model_that_absorbs_it_says_so_and_the_remedy_works():
    data = curved(lost=[], repeats=3)
    data = data[(data[["a", "b", "c"]] != 1).any(axis=1)]
    data["middle"] = 1 * (data["a"] == 0)
    absorbed = hmodels.shim("y ~ a * b * c", data)
    assert "may stand for curvature" in " ".join(absorbed.notes)
    marked = hmodels.shim("y ~ a * b * c + middle", data, keep=["middle"])
    close(marked.params[["a", "b", "middle"]], [5, -3, -7], atol=0.5)
    assert marked.params.drop(["Intercept", "a", "b", "middle"]).abs().max() < 0.5
    assert "may stand for curvature" not in " ".join(marked.notes)
