"""A fit to a Dask frame is the fit to the same rows in pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from tests.partitions.support import DATA, assert_same, cut, dd

FORMULA = "y ~ (a + b + c + g)**2"


def both(
    formula=FORMULA, data=DATA, fit=hmodels.garrote, cuts=(7, 7, 60, 61), **options
):
    """Compare the two fits; the cuts leave an empty partition, and one of a row."""
    options = {"criterion": "bic"} | options
    found = fit(formula, cut(data, cuts), **options)
    assert_same(found, fit(formula, data, **options), data)
    return found


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "evidence"},
        {"criterion": "cp", "heredity": "weak", "center": False},
        {"weights": "w", "offset": "o", "keep": ["g"]},
        {"freq_weights": "count", "weights": "w", "criterion": "aicc"},
        {"initial": "ridge", "heredity": "auto"},
        {"M": 3.0},
        {"criterion": "cv1se", "cv": "fold", "weights": "w"},
        {"criterion": "validation", "validation": DATA[:40]},
    ],
    ids=lambda options: " ".join(options),
)
def test_the_garrote(options):
    both(**options)


@pytest.mark.parametrize(
    "fit",
    [hmodels.group_lasso, hmodels.group_lars, hmodels.group_garrote, hmodels.shim],
)
def test_the_other_methods(fit):
    both("y ~ a*b + g + c", fit=fit, weights="w")


@pytest.mark.parametrize("selector", ["lasso", "mcp", "stepwise"])
def test_the_built_in_selectors(selector):
    both("y ~ a*b + a*g", fit=hmodels.hierarchical_standardization, selector=selector)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 0 + g + a",
        "y ~ 0 + a*b",
        "y ~ 1",
        "log(w) ~ a + I(a**2) + I(2*a*b) + np.maximum(b, -2) + offset(o/2)",
        "y ~ C(fold, Sum) + C(g, levels=['w', 'v', 'u'])*a + I(c > 0)",
        "y ~ pd.cut(a, [-9, 0, 1, 2, 10, 20]) + g.str.upper() + np.clip(b, -3, 0)",
        "center(y) ~ standardize(a)*center(b) + poly(c, 3) + I(center(w) * center(o))",
        "y ~ bs(a, knots=[0.5, 1.5]) + cr(b, knots=[-3, -1]) + I(2*poly(c, 2))",
    ],
)
def test_formulas(formula):
    both(formula, weights="w")


def test_transforms_count_repeated_rows():
    both("y ~ standardize(a) + poly(b, 2) + center(c)", freq_weights="count")


@pytest.mark.parametrize("kind", ["text", "object", "known", "unknown", "from files"])
def test_levels_that_partitions_lack(kind):
    data = DATA.sort_values("g", ascending=False)
    if kind in ("known", "from files"):
        data = data.astype({"g": pd.CategoricalDtype(["v", "z", "w", "u"])})
    frame = cut(data, (30, 50, 90))
    if kind == "object":
        frame = frame.astype({"g": object})
    if kind == "unknown":
        frame = frame.astype({"g": "category"})
    if kind == "from files":
        frame = frame.assign(g=frame["g"].cat.as_unknown())
    fits = (hmodels.garrote("y ~ a*g", rows, criterion="bic") for rows in (frame, data))
    assert_same(*fits, data)


def test_missing_values_and_zero_weights_get_the_same_notes():
    data = DATA.copy()
    data.loc[:6, "g"] = None  # all of one partition
    data.loc[[3, 50, 100], "a"] = np.nan
    data.loc[[20, 60], "w"] = 0.0
    data.loc[70, "w"] = np.nan
    notes = both(data=data, weights="w").notes
    assert "10 rows dropped for missing values in g (7), a (3), w (1)." in notes
    assert "2 rows of weight zero left out." in notes
    with pytest.raises(hmodels.DataError, match="first in row 0"):
        hmodels.garrote(FORMULA, cut(data, [50]), missing="raise")


def test_files_in_which_a_column_is_whole_numbers_in_only_some(tmp_path):
    data = DATA.assign(fold=DATA["fold"].mask(DATA.index == 100))
    for start in (0, 60):
        part = data[start : start + 60].astype({"fold": "Int64"})
        part.to_csv(tmp_path / f"{start}.csv", index=False)
    frame = dd.from_map(pd.read_csv, sorted(tmp_path.iterdir()), enforce_metadata=False)
    formula = "y ~ a*b + C(fold)"
    fits = (hmodels.garrote(formula, rows, criterion="aic") for rows in (frame, data))
    assert_same(*fits, data)


def test_large_means():
    data = DATA.sort_values("a")
    data = data.assign(a=data["a"] + 1e8, y=data["y"] + 1e8, c=data["c"] + 1e12)
    both("y ~ a*b + c + g + I(a**2)", data, criterion="aic")


def test_a_centre_of_zero_is_moved_as_in_pandas():
    data = DATA.assign(a=DATA["a"] - DATA["a"].mean())
    found = both("y ~ a*b", data, hmodels.hierarchical_standardization)
    assert found.centers["a"] > 1e-4


def test_polynomials_up_to_the_limit():
    both("y ~ poly(a, 15)")
    with pytest.raises(hmodels.FormulaError, match="degree 15"):
        hmodels.garrote("y ~ poly(a, 16)", cut(DATA, [50]))


def test_constant_and_aliased_columns():
    found = both("y ~ a + twice + b + same", DATA.assign(twice=2 * DATA["a"], same=0.1))
    assert any("Constant" in note for note in found.notes)


@settings(max_examples=6)
@given(st.lists(st.integers(0, len(DATA)), max_size=6).map(sorted), st.integers(0, 9))
def test_any_cuts_of_the_rows_in_any_order(cuts, seed):
    both("y ~ a*g + b", DATA.sample(frac=1, random_state=seed), cuts=cuts, weights="w")
