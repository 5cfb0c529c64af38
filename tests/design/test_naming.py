import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels.design.polynomial import polynomial_design
from hmodels.formula.binding import read
from hmodels.formula.spelling import split_formula
from hmodels.response.lookup import as_response

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(1, 5, (60, 4)), columns=["y", "a", "b", "log(b)"])
DATA["s"] = np.resize(["08:00", "09:15", "09:30"], 60)
DATA["u"] = np.repeat(["08:00", "10:15", "10:30"], 20)
DATA["v"], DATA["w"] = RNG.choice(["p", "q"], (2, 60))


def design_of(right, data=DATA):
    terms, _, rows, _ = read(f"y ~ {right}", data, {}, kind=as_response("gaussian"))
    return polynomial_design(terms, rows.weights, None)


LEVELS = st.lists(
    st.text("ab:[]T.~` (", max_size=5), min_size=2, max_size=3, unique=True
)


@pytest.mark.filterwarnings("ignore::hmodels.DataWarning")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(LEVELS, LEVELS)
def test_the_order_of_factors_changes_no_key_whatever_the_levels(first, second):
    data = DATA.assign(s=np.resize(first, 60), u=np.sort(np.resize(second, 60)))
    one, other = design_of("s * u * a", data), design_of("a * u * s", data)
    assert set(one.term_keys) == set(other.term_keys)
    assert len(set(one.column_keys)) == len(one.names)
    for column, name in enumerate(one.names):
        twin = other.find_column(name)
        assert other.column_keys[twin] == one.column_keys[column]
        assert {p.level for p in one.parts(column)} == {
            p.level for p in other.parts(twin)
        }


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("a : b", "b:a"),
        ("I(a*b)", "I(a * b)"),
        ("s[T.09:15]:I(a^2)", "I(a ** 2):s[T.09:15]"),
        ("`log(b)`", "Q('log(b)')"),
        ("log(b)", "np.log(b)"),
        ("s[T.10:15]", None),
        ("a[T.09:15]", None),
        ("a + b", None),
        ("", None),
    ],
)
def test_spellings_of_a_coefficient(spelling, name):
    design = design_of("I(a*b) + b*a + I(a**2)*s + np.log(b) + `log(b)`")
    older = replace(design, graph=replace(design.graph, factors=None))
    expected = name and design.names.index(name)
    assert design.find_column(spelling) == older.find_column(spelling) == expected


def test_other_contrasts_are_other_columns():
    one, other = design_of("s"), design_of("C(s, Treatment('09:15'))")
    assert len(set(one.column_keys) & set(other.column_keys)) == 1


@pytest.mark.parametrize("other", ["Q('log(b)')", "log(b)"])
def test_atoms_that_read_alike_stay_apart(other):
    log = np.sqrt  # noqa: F841
    formula = f"y ~ a * np.log(b) + a * {other}"
    fit = hmodels.garrote(formula, DATA, lam=0, initial="ols", heredity="none")
    expected = smf.ols(formula, DATA).fit().params
    pd.testing.assert_series_equal(
        fit.raw_params, expected, check_names=False, atol=1e-6
    )
    assert fit.graph.parents[f"a:{other}"] == ["a", other]


@pytest.mark.parametrize(
    ("formula", "left"),
    [("a + I(~f)", None), ("y~I(~f)", "y"), ("`a~b` ~ Q('~')", "`a~b` "), ("~a", "")],
)
def test_a_formula_splits_at_its_own_tilde(formula, left):
    right = formula if left is None else formula[len(left) + 1 :]
    assert split_formula(formula) == (left, right)


TERMS = [":".join(t) for k in range(1, 6) for t in itertools.combinations("suavw", k)]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(TERMS), min_size=1, max_size=5), st.sampled_from("01"))
def test_any_terms_are_coded_as_patsy_codes_them(terms, intercept):
    right = " + ".join([intercept, *terms])
    design, expected = design_of(right), patsy.dmatrix(right, DATA)
    assert design.names == expected.design_info.column_names
    table = read(f"y ~ {right}", DATA, {}, kind=as_response("gaussian"))[2].table
    assert np.allclose(design.matrix(design.evaluate(table), np.arange(60)), expected)
