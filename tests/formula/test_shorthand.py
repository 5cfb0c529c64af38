"""SO, FO, TWI and PQ stand for the terms that they do in R's rsm."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hmodels
from tests.support import close

NUMBERS = np.random.default_rng(0).uniform(1, 2, (40, 4))
DATA = pd.DataFrame(NUMBERS, columns=list("abcy")).assign(g=["u", "v"] * 20)


def terms(formula, data=DATA, **options):
    return set(hmodels.term_graph(formula, data, **options).parents)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("FO(a, b, c)", "a + b + c"),
        ("TWI(a, b, c)", "a:b + a:c + b:c"),
        ("PQ(a, b)", "I(a**2) + I(b**2)"),
        ("g + SO(a, b)", "g + a * b + I(a**2) + I(b**2)"),
        ("FO(a, b, c) + TWI (a, b) + PQ(c)", "a * b + c + I(c**2)"),
        ("SO(a, b) - a:b", "a + b + I(a**2) + I(b**2)"),
        ("g * FO(a, b)^2", "g * a * b"),
        ("SO(log(a), g)", "log(a) * g + I(log(a)**2)"),
        ("PQ(.)", "I(a**2) + I(b**2) + I(c**2)"),
    ],
)
def test_terms(short, long):
    assert terms(f"y ~ {short}") == terms(f"y ~ {long}")


def test_the_fit_is_the_second_order_model():
    data = DATA.rename(columns={"b": "flow rate"})
    fit = hmodels.garrote("y ~ SO(a, `flow rate`)", data, lam=0)
    expected = smf.ols("y ~ a * b + I(a**2) + I(b**2)", DATA).fit()
    close(fit.predict(data), expected.fittedvalues)


def test_the_callers_own_names_keep_their_meaning():
    data = DATA.rename(columns={"a": "SO", "b": "mixture"})
    assert terms("y ~ SO + mixture", data) == {"SO", "mixture"}
    assert terms("y ~ TWI(SO, mixture)", data) == {"SO:mixture"}
    for name in ("FO", "mixture"):
        own = {name: np.hypot}
        assert terms(f"y ~ {name}(a, b)", namespace=own) == {f"{name}(a, b)"}
    assert terms("y ~ FO(a, b)", namespace={"FO": 3}) == {"a", "b"}


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("SO()", "1 or more"),
        ("TWI(a)", "2 or more"),
        ("SO(a + b)", "commas"),
        ("SO(a, order=2)", "commas"),
        ("SO(a, a)", "twice"),
        ("PQ(g)", "not a number"),
        ("SO(a, d)", "'d'"),
        ("log(SO(a, b))", "whole terms"),
    ],
)
def test_refusals(right, words):
    with pytest.raises(hmodels.HmodelsError, match=words):
        terms(f"y ~ {right}")


def test_the_wrong_case_gets_the_right_name():
    with pytest.raises(hmodels.FormulaError, match="Did you mean 'SO'"):
        hmodels.garrote("y ~ so(a, b)", {"y": [1, 2], "a": [1, 2], "b": [2, 1]})
