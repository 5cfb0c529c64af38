"""The routes taken for tall and wide data give what the plain route gives."""

import numpy as np
import pytest

import hmodels
from hmodels import simulate
from hmodels.fitted.record import reselect
from tests.support import close, every_fit, table


@every_fit
def test_summing_cross_products_in_chunks(fit, monkeypatch):
    options = {"weights": "w", "offset": "o", "keep": ["c"], "criterion": "cv", "cv": 3}
    expected = fit("y ~ a*b + a*g + c", table(400), **options)
    monkeypatch.setattr("hmodels.model.problem._TALL_CELLS", 0)
    monkeypatch.setattr("hmodels.design.columns._CHUNK_CELLS", 0)
    got = fit("y ~ a*b + a*g + c", table(400), **options)
    assert reselect(got._fit).path.problem.matrix is None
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


@pytest.mark.parametrize("stride", [3, 16, 10_000])
@pytest.mark.parametrize("rows", [25, 150])
@pytest.mark.parametrize("heredity", ["strong", "weak", "none"])
def test_no_term_enters_unseen_between_the_knots_that_are_checked(
    heredity, rows, stride, monkeypatch
):
    monkeypatch.setattr("hmodels.model.problem.is_wide", lambda n, columns: n < columns)
    monkeypatch.setattr("hmodels.solvers.shrinkage._STRIDE", stride)
    for seed in range(4):
        data, formula, _ = simulate.interaction_design(
            3, variables=9, n=rows, seed=seed
        )
        data["g"] = np.resize(list("uvw"), rows)
        fit = hmodels.garrote(f"{formula} + x1*g", data, heredity=heredity, M=1)
        garrote = reselect(fit._fit).path._garrote
        squares, every_other = garrote.loss, np.arange(len(garrote.costs)) % 2 == 0
        chosen = garrote.cone.closure(every_other)
        part, knots = garrote._knots_within(squares, chosen, None, False)
        theta = np.zeros((len(knots.lam), len(chosen)))
        theta[:, chosen] = knots.theta
        pulls = garrote.gradient(squares.complete(garrote.coefficients(theta)))
        slack = 0.02 * knots.lam[0]
        exact = (pulls / (knots.lam[:, None] + slack)).max(axis=0) / garrote.costs
        found = garrote._excess(squares, chosen, part, knots, slack)
        close(found.clip(1), (exact * ~chosen).clip(1))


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
