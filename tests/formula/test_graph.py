import numpy as np
import pytest

import hmodels
from tests.support import table

DATA = table().assign(x=lambda d: np.exp(d["c"]))


@pytest.mark.parametrize(
    ("formula", "term", "parents"),
    [
        ("a*b", "a:b", ["a", "b"]),
        ("a + b + I(a*b)", "I(a * b)", ["a", "b"]),
        ("a + I(a**2)", "I(a ** 2)", ["a"]),
        ("a + I(a^2)", "I(a ** 2)", ["a"]),
        ("a + I(a*a)", "I(a * a)", ["a"]),
        ("a + I(a**2/100)", "I(a ** 2 / 100)", ["a"]),
        ("a + np.power(a, 2)", "np.power(a, 2)", ["a"]),
        ("a + np.square(a)", "np.square(a)", ["a"]),
        ("a + I(a**2) + I(a**3)", "I(a ** 3)", ["I(a ** 2)"]),
        ("a + I(a**3)", "I(a ** 3)", ["a"]),
        ("a*b*c", "a:b:c", ["a:b", "a:c", "b:c"]),
        ("a*b + c + a:b:c", "a:b:c", ["a:b", "c"]),
        ("(a + I(a**2))*b", "I(a ** 2):b", ["I(a ** 2)", "a:b"]),
        ("C(g)*np.log(x)", "C(g):np.log(x)", ["C(g)", "np.log(x)"]),
        ("g + a + C(g, Sum):a", "C(g, Sum):a", ["g", "a"]),
        ("log(x) + I(np.log(x)**2)", "I(np.log(x) ** 2)", ["log(x)"]),
        ("x + np.log(x)", "np.log(x)", []),
        ("x + bs(x, df=5)", "bs(x, df=5)", []),
        ("x + poly(x, 3)", "poly(x, 3)", []),
        ("a:b", "a:b", []),
    ],
)
def test_parents(formula, term, parents):
    assert set(hmodels.term_graph(f"y ~ {formula}", DATA).parents[term]) == set(parents)


def test_the_summary_says_when_an_ancestor_stands_in():
    fit = hmodels.garrote("y ~ a + I(a**3)", DATA)
    assert "stand in: I(a ** 3) (a)" in " ".join(fit.notes)
    assert "(*)" in str(fit.graph)


@pytest.mark.parametrize("name", ["b:a", " a : b", "I(a*b)", "`a`:b"])
def test_a_term_is_found_however_it_is_spelled(name):
    assert hmodels.garrote("y ~ a*b + c", DATA, keep=[name], M=0).selected == [
        "a",
        "b",
        "a:b",
    ]


def test_an_unknown_term_gets_the_nearest():
    with pytest.raises(hmodels.ArgumentError, match=r"Did you mean 'I\(a \*\* 2\)'"):
        hmodels.garrote("y ~ a + I(a**2)", DATA, keep=["I(a**3)"])


def test_custom_parents_replace_derived_ones():
    graph = hmodels.term_graph("~ a*b + c", DATA, parents={"b:a": ["c"], "b": "a"})
    assert graph.parents == {"a": [], "b": ["a"], "a:b": ["c"], "c": []}


@pytest.mark.parametrize(
    "parents", [{"a": ["a"]}, {"a": ["a:b"]}, {"a": ["b"], "b": ["a"]}]
)
def test_a_cycle_is_refused(parents):
    with pytest.raises(hmodels.ArgumentError, match="cycle"):
        hmodels.garrote("y ~ a*b", DATA, parents=parents)
