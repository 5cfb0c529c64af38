"""What the notes claim is true, and names are never taken apart."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmodels
from tests.support import close, factorial, table

DATA = table(90)


def notes(fit):
    return " ".join(fit.notes)


@pytest.mark.parametrize(
    ("formula", "claim"),
    [("region + town", "town contains region"), ("k + C(k)", "C(k) contains k")],
)
def test_containment_is_not_called_equality(formula, claim):
    town = np.arange(90) % 6
    data = DATA.assign(
        town=[f"t{t}" for t in town], region=[f"r{t // 2}" for t in town], k=town % 3
    )
    text = notes(
        hmodels.garrote(
            f"y ~ {formula}", data.assign(y=DATA["c"] + 3 * (town == 1)), lam=0
        )
    )
    assert claim in text and " = " not in text and "tell apart" not in text


def test_equal_spans_are_indistinguishable():
    data = DATA.assign(h=DATA["g"].map({"u": "q", "v": "p", "w": "r"}))
    text = notes(hmodels.garrote("y ~ g + h", data, lam=0))
    assert "g = h" in text or "h = g" in text
    assert "contains" not in text


def test_a_dropped_parent_that_raw_params_brings_back_is_named():
    data = factorial(2, 10).eval("y = 3*a + 2*a*b").assign(a=lambda d: d["a"] + 5)
    fit = hmodels.garrote("y ~ a * b", data, heredity="weak", criterion="bic")
    assert "b" not in fit.selected and fit.raw_params["b"] == pytest.approx(-10)
    assert "raw_params is not zero for b" in notes(fit)
    assert "raw_params" not in notes(hmodels.garrote("y ~ a * b", DATA))


def test_fewer_folds_than_were_asked_for():
    fit = hmodels.garrote("y ~ a", DATA, cv=12, groups=np.arange(90) % 10)
    assert "12 folds were asked for, but there are only 10 groups" in notes(fit)


@given(
    st.lists(
        st.text("019:[].T ", min_size=1, max_size=4),
        min_size=3,
        max_size=3,
        unique_by=str.strip,
    )
)
def test_compare_keeps_every_coefficient_whatever_the_labels(labels):
    labels = [f"at {label} h" for label in labels]
    data = DATA.assign(s=np.resize(labels, 90), u=np.repeat(labels, 30))
    fits = [
        hmodels.garrote(f"y ~ {terms}", data, lam=0)
        for terms in ("C(s) * C(u)", "C(u) * C(s)")
    ]
    both = hmodels.compare(*fits).params
    assert len(both) == 9
    close(both.iloc[:, 0], both.iloc[:, 1])


def test_either_order_finds_a_coefficient_or_a_term():
    fit = hmodels.garrote("y ~ b * a + a * g", DATA, lam=0)
    for values in (fit.params, fit.raw_params, fit.bse, fit.pvalues):
        assert values["a:b"] == values.loc["a:b"] == values["b:a"]
        assert values["g[T.v]:a"] == values["a:g[T.v]"]
    assert fit.conf_int().loc["a:b", 0] == fit.conf_int().loc["b:a", 0]
    assert fit.shrinkage["g:a"] == fit.shrinkage["a:g"]
    if pd.__version__ >= "3":  # before that, only rows can be found so
        assert fit.path.params["a:b"].equals(fit.path.params["b:a"])
    pd.testing.assert_series_equal(fit.params, pd.Series(fit.params.to_dict()))
    with pytest.raises(KeyError):
        fit.params["b:g"]


def test_zeros_and_ones_fitted_as_gaussian_are_noted():
    claim = "is 0 or 1 but is fitted as Gaussian"
    fit = hmodels.garrote("event ~ a + b", DATA)
    assert claim in notes(fit)
    fit.remove_data()
    assert claim in notes(fit)
    assert claim not in notes(hmodels.garrote("count ~ a + b", DATA))
    assert claim not in notes(hmodels.garrote("event ~ a", DATA, family="binomial"))
