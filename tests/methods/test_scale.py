"""The routes taken for tall and wide data give what the plain route gives."""

import numpy as np
import pytest

import hmodels
from hmodels import simulate
from tests.support import close, every_fit, table


@every_fit
def test_summing_cross_products_in_chunks(fit, monkeypatch):
    options = {"weights": "w", "offset": "o", "keep": ["c"], "criterion": "cv", "cv": 3}
    expected = fit("y ~ a*b + a*g + c", table(400), **options)
    monkeypatch.setattr("hmodels.model.problem._TALL_CELLS", 0)
    monkeypatch.setattr("hmodels.design.columns._CHUNK_CELLS", 0)
    got = fit("y ~ a*b + a*g + c", table(400), **options)
    assert got._fit.choice.path.problem.matrix is None
    close(got.params, expected.params, atol=1e-6)
    close(got.cv.scores, expected.cv.scores, atol=1e-6)
    close(got.bse, expected.bse, atol=1e-6)


@pytest.mark.parametrize(
    "fit", [hmodels.garrote, hmodels.group_lars, hmodels.hierarchical_standardization]
)
def test_rows_in_place_of_cross_products(fit, monkeypatch):
    data, formula, _ = simulate.interaction_design(3, variables=9, n=40)
    options = {"weights": np.linspace(1, 2, 40), "keep": ["x9"], "cv": 3}
    expected = fit(formula, data, **options)
    monkeypatch.setattr("hmodels.model.problem.is_wide", lambda rows, columns: True)
    got = fit(formula, data, **options)
    close(got.params, expected.params, atol=1e-6)
    close(
        [got.df_model, got.cv.score], [expected.df_model, expected.cv.score], rtol=1e-5
    )


@pytest.mark.parametrize(
    "fit", [hmodels.garrote, hmodels.group_lars, hmodels.group_lasso]
)
def test_a_partial_path_on_a_working_set_is_exact_and_grows_on_demand(fit, monkeypatch):
    data, formula, _ = simulate.interaction_design(3, variables=12, n=70)
    whole = fit(formula, data, criterion="bic")
    monkeypatch.setattr("hmodels.tuning.selection._WHOLE_PATH", 0)
    monkeypatch.setattr("hmodels.tuning.selection._FIRST_DEPTH", 2)
    monkeypatch.setattr("hmodels.solvers.shrinkage._ALL_AT_ONCE", 0)
    part = fit(formula, data, criterion="bic")
    assert len(part.path) < len(whole.path) and "x1:x2" in part.selected
    for lam in (whole.lam, whole.lam / 50):
        close(part.at(lam=lam).params, whole.at(lam=lam).params, atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_true_terms_are_found_among_1325(family):
    data, formula, truth = simulate.interaction_design(3, variables=50, n=300, sigma=1)
    if family == "binomial":
        data["y"] = data["y"] > 0
    fit = hmodels.garrote(formula, data, family=family, cv=3)
    assert set(truth.terms) <= set(fit.selected)
    assert len(str(fit.summary()).splitlines()) < 80


def test_a_path_too_large_to_follow_is_refused(monkeypatch):
    monkeypatch.setattr("hmodels.solvers.shrinkage.MAX_TABLEAU", 4)
    with pytest.raises(hmodels.LimitError, match="5 terms and constraints"):
        hmodels.garrote("y ~ a*b", table())
