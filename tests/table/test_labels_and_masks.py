"""Labels that look like numbers or like each other, masks, and unused columns."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import hmodels
from hmodels import DataError, DataWarning
from hmodels.sklearn import HeredityRegressor
from tests.support import close, every_fit, table

DATA = table(60)


def ols(formula, data, **options):
    return hmodels.garrote(formula, data, lam=0, **options)


@pytest.mark.parametrize(
    "labels",
    [
        ["9", "10", "11", "other"],
        ["1", "2", "3", "4+"],
        ["<1", "1", "2", ">2"],
        ["0.5", "1.5", "3", "control"],
    ],
)
def test_a_few_numbers_beside_a_word_are_a_factor(labels):
    data = DATA.assign(k=np.resize(labels, 60))
    with pytest.warns(DataWarning, match=r"factor of 4 levels. Write C\(k\)"):
        fit = ols("y ~ a + k", data)
    expected = smf.ols("y ~ a + k", data).fit()
    pd.testing.assert_series_equal(fit.params, expected.params)
    new = pd.read_csv(io.StringIO(data[1:3].to_csv()))  # read as numbers
    close(fit.predict(new), expected.fittedvalues[1:3])


@pytest.mark.parametrize(
    ("formula", "cells"),
    [
        ("y ~ k", ["1", "2", "3", "?"] * 15),
        ("y ~ k", ["1O", "20"] + ["10", "20"] * 29),
        ("y ~ k", ["kg", "20"] + ["10", "20"] * 29),
        ("y ~ k", [*map(str, range(50)), *["other"] * 10]),
        ("y ~ log(k)", ["1", "2", "3", "other"] * 15),
        ("y ~ C(k == 1)", ["1", "2", "3", "other"] * 15),
        ("k ~ a", ["1", "2", "3", "other"] * 15),
    ],
    ids=range(7),
)
def test_numbers_with_stray_text_are_still_refused(formula, cells):
    with pytest.raises(DataError, match="'k' looks like numbers"):
        ols(formula, DATA.assign(k=cells))


@pytest.mark.parametrize(
    "unseen",
    [*"\0\x07\x1a\x1f\x7f\x9d\ufe0f\u034f\u3164\u2800\U000e0100", "\x1b[0m"],
    ids=ascii,
)
@pytest.mark.parametrize("spelling", ["{}east", "ea{}st", "east{}"])
def test_characters_that_do_not_show_are_pointed_out(unseen, spelling):
    odd = spelling.format(unseen)
    with pytest.warns(DataWarning, match="unseen characters") as caught:
        ols("y ~ g", DATA.assign(g=["east", "west"] * 29 + [odd, "west"]))
    assert ascii(odd) in str(caught[0].message)
    with pytest.raises(hmodels.FormulaError, match="does not show|stray space"):
        ols("y ~ east", DATA.rename(columns={"a": odd}))


MASK = np.arange(60) % 15 == 0


@every_fit
@pytest.mark.parametrize("argument", ["weights", "freq_weights", "offset"])
def test_masked_values_beside_the_table_are_missing(fit, argument):
    values = np.arange(60) % 3 + 1
    masked = np.ma.array(np.where(MASK, 999, values), mask=MASK)
    found = fit("y ~ a * b", DATA, criterion="bic", **{argument: masked})
    rest = fit("y ~ a * b", DATA[~MASK], criterion="bic", **{argument: values[~MASK]})
    close(found.params, rest.params)
    assert masked.data[0] == 999


def test_masked_columns_are_missing_however_they_come():
    x = np.ma.array(np.where(MASK, 999, DATA["a"]), mask=MASK)
    expected = smf.ols("y ~ a", DATA[~MASK]).fit().params
    records = np.ma.array(DATA[["a", "y"]].to_records(index=False).view(np.ndarray))
    records["a"] = x
    close(ols("y ~ x", DATA, namespace={"x": x}).params, expected)
    close(ols("y ~ x", {"x": x, "y": DATA["y"].to_numpy()}).params, expected)
    close(ols("y ~ a", records).params, expected)
    with pytest.raises(DataError, match="groups is missing in row 0"):
        ols("y ~ a", DATA, groups=np.ma.array(np.arange(60) % 7, mask=MASK))
    with pytest.raises(DataError, match="gives nan"):
        ols("y ~ np.ma.log(a.to_numpy())", DATA)


def test_estimators_leave_out_masked_values():
    x = np.ma.array(np.where(MASK, 999, DATA["a"]), mask=MASK)
    weights = np.ma.array(1 + 998 * MASK, mask=MASK)
    expected = smf.ols("y ~ a", DATA[~MASK]).fit().params
    model = HeredityRegressor("x0", lam=0)
    close(model.fit(x[:, None], DATA["y"]).results_.params, expected)
    close(model.fit(x.data[:, None], DATA["y"], weights).results_.params, expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_unused_polars_columns_are_not_converted(lazy):
    beyond_python = pl.Series([[4_000_000]] * 60).cast(pl.List(pl.Date))
    frame = pl.DataFrame(DATA.to_dict("list")).with_columns(far=beyond_python)
    frame = frame.lazy() if lazy else frame
    fit = hmodels.garrote("y ~ a + g", frame, criterion="validation", validation=frame)
    expected = hmodels.garrote("y ~ a + g", DATA, M=fit.M)
    close(fit.predict(frame), expected.fittedvalues)
    with pytest.raises(DataError, match="'far' cannot be read"):
        ols("y ~ far", frame)
    with pytest.raises(hmodels.FormulaError, match="no column 'aa'"):
        ols("y ~ aa", frame)


STEP = np.arange(60) % 3
LONG = [2**63 + int(k) for k in STEP]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(LONG, dtype="uint64"),
        pd.Series(LONG, dtype="UInt64"),
        pd.Series([-(10**30) + int(k) for k in STEP], dtype=object),
    ],
    ids=range(3),
)
def test_long_whole_numbers_stay_apart_as_labels(column, tmp_path):
    data = DATA.assign(k=column, step=STEP)
    expected = smf.ols("y ~ C(step) + a", data).fit()
    ols("y ~ C(k) + a", data).save(tmp_path / "fit")
    fit = hmodels.load(tmp_path / "fit")
    assert fit.params.index[1] == f"C(k)[T.{column[1]}]"
    close(fit.params, expected.params)
    close(fit.predict(data[1:2]), expected.fittedvalues[1:2])
    means = fit.marginal_means("k")["estimate"]
    close(np.diff(means), np.diff([0, *expected.params.iloc[1:3]]))
    close(
        hmodels.garrote("y ~ a", data, groups="k").cv.scores,
        hmodels.garrote("y ~ a", data, groups="step").cv.scores,
    )
    cox = "Surv(w, event) ~ a + strata({})"
    close(ols(cox.format("k"), data).params, ols(cox.format("step"), data).params)
    with pytest.warns(DataWarning, match="k holds numbers too long"):
        ols("y ~ a + k", data)
