"""What is too large is refused from its terms and levels; what is long still works."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels import LimitError, _limits
from hmodels.design.multiplying import multiplier
from hmodels.design.polynomial import polynomial_design
from hmodels.formula.binding import read
from hmodels.response.lookup import as_response

RNG = np.random.default_rng(0)
DATA = (
    pd.DataFrame(RNG.uniform(1, 2, (100, 601)))
    .add_prefix("x")
    .rename(columns={"x600": "y"})
)
FLAGS = (DATA.iloc[:, :40] > 1.5).assign(y=DATA["y"])


def names(count, joint):
    return joint.join(f"x{i}" for i in range(count))


def built(right, data=DATA):
    terms, _, rows, _ = read(f"y ~ {right}", data, {}, kind=as_response("gaussian"))
    design = polynomial_design(terms, rows.weights)
    return design, design.evaluate(rows.table)


@pytest.mark.parametrize(
    ("right", "data", "named"),
    [
        ("bs(x0, df=300000)", DATA, "bs.*300,000 columns"),
        ("bs(x0, 300000)", DATA, "300,000 columns"),
        ("bs(x0, degree=30)", DATA, "degree 30"),
        ("cr(x0, df=1e5)", DATA, "100,000 columns"),
        ("poly(x0, 10**6, raw=True)", DATA, "poly"),
        ("te(cr(x0, 20), cr(x1, 20), cr(x2, 20))", DATA, "8,000 columns"),
        (names(300, "/"), DATA, "300 factors"),
        (names(18, ":"), FLAGS, "x0:x1.* crosses 18 factors"),
        (f"({names(15, '+')})**12", FLAGS, "margins"),
        (":".join(f"bs(x{i}, 9)" for i in range(400)), DATA, "more than 200,000"),
        (f"I({'+'.join(['x0'] * 2500)})", DATA, "operands|too long"),
        (f"I({'+'.join(['x0'] * 20000)})", DATA, "operands|too long"),
    ],
    ids=range(12),
)
def test_huge_terms_are_refused(right, data, named):
    with pytest.raises(LimitError, match=named):
        hmodels.garrote(f"y ~ {right}", data)


def test_many_levels_are_refused_before_anything_large_is_held():
    data = pd.DataFrame({"y": np.arange(45_000.0), "g": np.arange(45_000) % 15_000})
    tracemalloc.start()
    try:
        with pytest.raises(
            LimitError, match=r"C\(g\) would have 14,999 columns.*Merge"
        ):
            hmodels.garrote("y ~ C(g)", data)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_allowance_can_be_set(monkeypatch):
    monkeypatch.setenv("HMODELS_MEMORY_GB", "0.001")
    with pytest.raises(LimitError, match="HMODELS_MEMORY_GB"):
        built("bs(x0, df=90)")
    monkeypatch.setenv("HMODELS_MEMORY_GB", "lots")
    with pytest.raises(hmodels.ArgumentError, match="positive number"):
        built("x0")


@pytest.mark.parametrize(
    ("installed", "address_space", "gigabytes"),
    [(20e9, np.inf, 16), (20e9, 4.096e9, 1.6), (20e9, 8e9, 5.5), (0, np.inf, 1.6)],
)
def test_the_allowance_follows_the_machine(
    monkeypatch, installed, address_space, gigabytes
):
    monkeypatch.delenv("HMODELS_MEMORY_GB", raising=False)
    monkeypatch.setattr(_limits, "_installed_bytes", lambda: installed)
    monkeypatch.setattr(_limits, "_address_space", lambda: address_space)
    assert _limits.allowance() == gigabytes


def test_long_sums_and_products_work():
    design, values = built(f"I({names(600, ' + ')}) + I({names(350, ' / ')})")
    matrix = design.matrix(values, np.arange(100))
    assert np.allclose(matrix[:, 1], DATA.iloc[:, :600].sum(axis=1))
    assert np.allclose(1 / matrix[:, 2], DATA.iloc[:, 1:350].prod(axis=1) / DATA.x0)
    design, values = built(f"I({names(400, ' * ')})")
    product = design.matrix(values, np.arange(100))[:, 1]
    assert np.allclose(product, DATA.iloc[:, :400].prod(axis=1))
    assert design.find_column(f"I({names(400, '*')})") == 1


NESTINGS = [
    ("(", ")"),
    ("x1 + (", ")"),
    ("x1:(", ")"),
    ("+", ""),
    ("abs(", ")"),
    ("I(", ")"),
    ("I(1 * ", ")"),
    ("I(1 + ", ")"),
    ("I(", " ** 1)"),
    ("", ".abs()"),
    ("", "[:]"),
]


@pytest.mark.filterwarnings("ignore::hmodels.FormulaWarning")
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(NESTINGS), st.sampled_from([20, 48, 97, 150, 400, 4000]))
def test_nesting_works_or_is_refused(brackets, depth):
    right = brackets[0] * depth + "x0" + brackets[1] * depth
    try:
        design = built(right)[0]
    except LimitError:
        assert depth > 48
    else:
        assert design.find_column(design.names[-1] + " ") == len(design.names) - 1


@pytest.mark.parametrize(
    "inside", ["-" * 900 + "x0", "**".join(["x0"] * 900)], ids="-*"
)
def test_deep_operators_are_refused(inside):
    with pytest.raises(LimitError):
        built(f"I({inside})")


def test_many_factors_multiply_out_without_a_dense_matrix():
    data = pd.DataFrame(RNG.integers(4, size=(100, 25))).add_prefix("g")
    design, values = built(".**2", data.astype("category").assign(y=1.0))
    rows, columns = np.arange(100), np.arange(len(design.names))
    raw = design.uncentered().matrix(values, rows)
    assert np.allclose(raw @ multiplier(design, columns), design.matrix(values, rows))
