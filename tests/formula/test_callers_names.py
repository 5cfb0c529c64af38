"""What a formula takes from the caller is paired by row and copied, or refused."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels import FormulaError, FormulaWarning
from tests.support import close, table

DATA = table(30).assign(c=lambda d: d["c"] ** 2 + 1, k=np.resize([0, 1, 2], 30))


def fitted(term, data=DATA, **names):
    return hmodels.garrote(f"y ~ {term}", data, lam=0, namespace=names)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.permutations(range(30)), st.booleans())
def test_outside_values_are_paired_or_refused(order, gap):
    d = DATA.iloc[order].copy()
    d.loc[3, "a"] = np.nan if gap else 1.0
    expected = fitted("I(a / c)", d).params.to_numpy()
    for z in (DATA["c"], d["c"].to_numpy(), tuple(d["c"]), pd.Index(d["c"])):
        close(fitted("I(a / z)", d, z=z).params.to_numpy(), expected)
    names = {
        "d": d,
        "box": SimpleNamespace(c=d["c"].to_numpy()),
        "m": d[["c", "b"]].to_numpy(),
        "z": d["c"],
        "over": lambda a: a / d["c"],
    }
    for code in ("a / d.c", "a / box.c", "a / m[:, 0]", "over(a)", "a.clip(lower=z)"):
        with pytest.raises(FormulaError, match="cannot be paired"):
            fitted(f"I({code})", d, **names)


def test_a_constant_from_another_table_is_fine():
    fit = fitted("I(a - d.a.mean())", d=DATA)
    close(fit.predict(DATA.head(2)), fit.fittedvalues.head(2))


def test_a_look_up_table_as_long_as_the_data_is_no_column():
    price = np.arange(30.0) ** 2
    for code in ("price[k]", "k.map(series)"):
        fit = fitted(f"I({code})", price=price, series=pd.Series(price))
        close(fit.model.exog[:, 1], DATA["k"] ** 2)


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_later_changes_do_not_reach_the_fit(kind):
    prices = kind({0: 1.0, 1: 5.0, 2: 2.0})
    box = SimpleNamespace(scale=2.0)
    fit = fitted("I(k.map(prices) * a + box.scale * b)", prices=prices, box=box)
    before = fit.predict(DATA)
    prices[1], box.scale = 50.0, 3.0
    close(fit.predict(DATA), before)


def test_a_function_that_has_changed_is_noticed():
    power = [2]
    fit = fitted("f(c)", f=lambda c: c ** power[0])
    fit.predict(DATA)
    power[0] = 3
    with pytest.raises(hmodels.ArgumentError, match="does not reproduce"):
        fit.predict(DATA)


@pytest.mark.parametrize(
    "term", ["offset(b - b.mean())", "I(a.cummax())", "I(a / max(a))"]
)
def test_dependence_on_other_rows_is_pointed_out(term):
    fit = hmodels.garrote(
        f"y ~ {term} + c", DATA, lam=0, keep=[term] * (term[0] == "I")
    )
    with pytest.warns(FormulaWarning, match="other rows"):
        fit.predict(DATA.head(3))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["1", "a", "1 + a", "0 + k", "k"]),
    st.sampled_from(["|", " | ", " || "]),
    st.sampled_from(["g", "k", "g/k", "g:k", "factor(k)"]),
)
def test_random_effects_without_brackets_are_refused_by_name(left, bar, group):
    with pytest.raises(FormulaError, match="Random effects"):
        fitted(f"a + {left}{bar}{group}")


@pytest.mark.parametrize(
    ("term", "hint"),
    [
        ("as.numeric(g)", "astype"),
        ("ifelse(a > 0, 1, 0)", r"np\.where"),
        ("relevel(g, 'u')", "Treatment"),
        ("ns(a, 3)", r"cr\("),
        ("s(a)", "spline_garrote"),
        ("sin(a)", r"np\.sin"),
        ("a %in% g", "a / b"),
        ("d$a", "column alone"),
        ("splines::bs(a)", "package"),
        ("poly(a, 2, raw=T)", "True"),
    ],
)
def test_hints_for_r(term, hint):
    with pytest.raises(FormulaError, match=hint):
        fitted(term)


def test_as_factor_and_a_bar_between_flags_work():
    data = DATA.assign(p=DATA["a"] > 0, q=DATA["b"] > 0)
    assert len(fitted("as.factor(k) + (p | q)", data).params) == 4
