"""A garrote path computes only what is asked of it."""

import pytest

import hmodels
from hmodels.fitted.record import reselect
from hmodels.solvers.shrinkage import Garrote
from tests.support import close, table


@pytest.mark.parametrize("initial", ["ols", "ridge"])
def test_one_point_costs_no_grid_and_is_the_grids_own(initial, monkeypatch):
    fit = hmodels.garrote(
        "event ~ a*b + g", table(), family="binomial", initial=initial, criterion="aic"
    )
    whole, calls, solve = reselect(fit._fit).path, [], Garrote.solve
    monkeypatch.setattr(
        Garrote,
        "solve",
        lambda *args, **where: calls.append(1) or solve(*args, **where),
    )
    path = reselect(fit._fit).method.path(whole.problem, None)
    point, expected = path.solve("lam", whole.points.lam[9]), whole.points.take([9])
    assert len(calls) == 2
    close(point.coef, expected.coef)
    close(point.fraction, expected.fraction)
    close(path.points.fraction, whole.points.fraction)
