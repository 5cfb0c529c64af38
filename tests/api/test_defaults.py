"""Passing a default that a signature shows is the same as leaving it out."""

import inspect
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels.model.registry import METHODS
from hmodels.sklearn import HeredityRegressor

RUNS = pd.DataFrame(product((-1, 1), repeat=4), columns=list("ABCD"))
RUNS["y"] = RUNS.eval("2 * A + B + A * B") + np.random.default_rng(5).normal(size=16)
FORMULA = "y ~ (A + B + C + D)**2"


def shown_defaults(function):
    """The defaults as a reader would type them."""
    return {
        name: eval(repr(parameter.default))
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
    }


@pytest.mark.parametrize("name", [name for name in hmodels.__all__ if name in METHODS])
def test_shown_defaults_change_nothing(name):
    fit = getattr(hmodels, name)
    plain = fit(FORMULA, RUNS)
    for arguments in shown_defaults(fit), {"cv": None}:
        spelled = fit(FORMULA, RUNS, **arguments)
        assert spelled.notes == plain.notes
        pd.testing.assert_series_equal(spelled.params, plain.params)


def test_shown_defaults_change_no_estimator():
    model = HeredityRegressor(**shown_defaults(HeredityRegressor) | {"formula": ".**2"})
    fit = model.fit(RUNS.drop(columns="y"), RUNS.y).results_
    np.testing.assert_allclose(fit.params, hmodels.garrote(FORMULA, RUNS).params)


def test_ten_folds_are_made_when_asked_for():
    asked = hmodels.garrote(FORMULA, RUNS, cv=10)
    assert "10-fold" in str(asked.summary())
    assert asked.cv.score == hmodels.garrote(FORMULA, RUNS, criterion="cv").cv.score


def test_a_pickled_default_of_the_former_release_asks_for_no_folds():
    former = pickle.loads(b"\x80\x02chmodels.api.options\n_Unasked\nK\n\x85\x81.")
    fit = hmodels.garrote(FORMULA, RUNS, cv=former)
    assert fit.notes == hmodels.garrote(FORMULA, RUNS).notes != []
