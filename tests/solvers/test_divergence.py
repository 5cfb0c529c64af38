"""Degrees of freedom along a path, beside those computed at each point alone."""

import numpy as np
import pytest
from faraway.datasets import meatspec
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels.solvers import divergence, initial_estimates
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.cone import Cone
from hmodels.solvers.shrinkage import Garrote
from hmodels.solvers.squares import Quadratic
from tests.support import close, factorial

STRONG = [
    {c: -1.0, p: 1.0} for c, ps in {3: (0, 1), 4: (0, 2), 5: (1, 2)}.items() for p in ps
]
WEAK = [{3: -1.0, 0: 1.0, 1: 1.0}, {4: -1.0, 0: 1.0, 2: 1.0}, {5: -1.0, 1: 1.0, 2: 1.0}]


def both_ways(x, y, sizes, rows, ridge):
    columns = np.column_stack([np.ones(len(y)), x, y])
    loss = Quadratic.profile(columns.T @ columns, 1, len(y))
    start = (
        initial_estimates.ridge(loss)
        if ridge
        else initial_estimates.unpenalized(initial_estimates.full_fit(loss).coef, 1)
    )
    garrote = Garrote(
        loss, Blocks(sizes), start.beta, 1.0 * np.array(sizes), Cone.from_rows(rows, 6)
    )
    knots = garrote.knots()
    lam, theta = (
        np.concatenate([v[:-1], (v[1:] + v[:-1]) / 2]) for v in (knots.lam, knots.theta)
    )
    point = garrote, start, loss.complete(garrote.coefficients(theta)), theta, lam
    quick = divergence._from_pivots(*point, knots.pivots).max(axis=1)
    return quick, divergence.degrees_of_freedom(*point, None)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([STRONG, WEAK, []]), st.booleans())
def test_the_pivots_give_every_point_of_a_path_without_ties(seed, rows, ridge):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(30, 9)) + rng.normal(size=(30, 1))
    y = x @ rng.normal(size=9) + rng.normal(size=30)
    close(*both_ways(x, y, [1, 2, 1, 2, 1, 2], rows, ridge), atol=1e-6)


@pytest.mark.parametrize("rows", [STRONG, WEAK, []])
def test_where_events_tie_the_pivots_are_right_or_decline(rows):
    a, b, c = factorial(3).to_numpy().T
    x = np.column_stack([a, b, c, a * b, a * c, b * c])
    quick, afresh = both_ways(
        x, x @ [2, 2, 1, 3, 1, 1] + a * b * c, [1] * 6, rows, False
    )
    known = np.isfinite(quick)
    close(quick[known], afresh[known])
    assert known.mean() > 0.5


@pytest.mark.parametrize("heredity", ["strong", "weak"])
def test_collinear_spectra_are_not_fitted_for_free(heredity):
    spectra = meatspec.load()
    data = spectra[[*spectra.columns[:100:13], "fat"]].iloc[:120]
    initial = "ols" if heredity == "strong" else "ridge"
    fit = hmodels.garrote(
        "fat ~ .**2", data, heredity=heredity, initial=initial, criterion="bic"
    )
    # Factors that differ are not tied by heredity, so each spends a degree of freedom.
    theta = fit.path.shrinkage.to_numpy()
    distinct = [np.sum(np.diff(np.unique(row)) > 1e-4 * row.max()) for row in theta]
    share = 1.0 if heredity == "strong" else 0.8  # sums tie them under weak heredity
    assert (fit.path.table["df"] >= share * np.array(distinct) - 1e-6).all()
