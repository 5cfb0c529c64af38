"""Tables as users bring them, for every fit function."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hmodels
from tests.support import close, every_fit, every_glm_fit, table

FORMULA = "y ~ a*b + g"
DATA = table(45).assign(
    a=lambda d: (d["a"] * 30).round(), b=lambda d: (d["b"] * 4).round() / 4
)
QUICK = {"criterion": "bic"}


@every_fit
def test_every_storage_type_gives_the_same_fit(fit):
    expected = fit(FORMULA, DATA, **QUICK).params
    tables = [
        *(
            DATA.astype({"a": kind})
            for kind in ("int8", "int32", "float32", "Int64", "Float64", object)
        ),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        DATA.astype({"g": "category"}),
        DATA.astype(object),
        pl.DataFrame(DATA.to_dict("list")),
        DATA.to_dict("list"),
    ]
    for data in tables:
        pd.testing.assert_series_equal(
            fit(FORMULA, data, **QUICK).params, expected, atol=1e-9
        )


def test_small_integers_do_not_overflow_and_keep_their_labels():
    data = DATA.assign(k=np.resize(np.int8([100, 110, 120]), 45))
    fit = hmodels.garrote("y ~ I(k^2) + C(k)", data, center=False)
    assert fit.model.exog_names == [
        "Intercept",
        "C(k)[T.110]",
        "C(k)[T.120]",
        "I(k ** 2)",
    ]
    assert fit.model.exog[0, -1] == 10_000


@every_fit
@pytest.mark.parametrize(
    ("cell", "remedy"),
    [
        ("?", "na_values"),
        ("n/a", "na_values"),
        ("1,5", "decimal=','"),
        ("1,200", "thousands=','"),
    ],
)
def test_numbers_read_as_text(fit, cell, remedy):
    data = DATA.astype({"a": str})
    data.loc[3, "a"] = cell
    with pytest.raises(hmodels.DataError) as error:
        fit(FORMULA, data)
    assert all(part in str(error.value) for part in ("'a'", repr(cell), remedy))


def test_c_may_ask_for_a_level_per_number():
    data = DATA.assign(k=np.resize(["1", "2", "1,5"], 45))
    assert len(hmodels.garrote("y ~ C(k)", data).params) == 3


@every_fit
@pytest.mark.parametrize(
    ("labels", "named"),
    [
        (["yes", "Yes", "yes ", "no"], "'Yes', 'yes', 'yes '"),
        (["u", "v", "?"], r"'\?'"),
    ],
)
def test_mistyped_labels_are_named(fit, labels, named):
    with pytest.warns(hmodels.DataWarning, match=named):
        fit(FORMULA, DATA.assign(g=np.resize(labels, 45)), **QUICK)


CSV = DATA[["a", "b", "g", "y"]].to_csv(index=False)
GERMAN = DATA[["a", "b", "g", "y"]].to_csv(index=False, sep=";", decimal=",")


@every_fit
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSV.replace("a,", "a ,", 1), "'a ', which has a stray space"),
        (CSV.replace("a,", "A,", 1), "'A', which differs in upper and lower"),
        ("ï»¿" + CSV, "byte-order mark"),
        (CSV.replace(",", ";"), "sep=';'"),
        (CSV.replace(",", "\t"), r"sep='\\t'"),
        (GERMAN, "sep=';'"),
        ("Yield trial,,,\n" + CSV, "title"),
        ("Yield trial\n" + CSV, "title"),
        ("sep=,\n" + CSV, "skiprows=1"),
        (CSV + "a,b,g,y\n", "looks like numbers"),
        (CSV + "Total,,,12\n", "'Total'"),
    ],
    ids=range(11),
)
def test_misread_files_name_the_cause(fit, text, cause):
    with pytest.raises(hmodels.HmodelsError, match=cause):
        fit(FORMULA, pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    "text",
    ["\ufeff" + CSV, CSV + ",,,\n,,,\n", CSV.replace("\n", "\r\n\r\n")],
    ids=range(3),
)
def test_harmless_variants_give_the_clean_fit(text):
    data = pd.read_csv(io.BytesIO(text.encode()))
    close(hmodels.garrote(FORMULA, data).params, hmodels.garrote(FORMULA, DATA).params)


HEAD, *LINES = CSV.splitlines()
SUMS = f"{DATA['a'].sum()},{DATA['b'].sum()},{{}},{DATA['y'].sum():.3f}"


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([line + "," for line in (HEAD, *LINES)], "end of each line"),
        ([HEAD, "kg,m,,s", *LINES], r"skiprows=\[1\]"),
        ([HEAD, *LINES, HEAD, *LINES], "header is repeated"),
        ([HEAD, *LINES, SUMS.format("Total")], "totals of the others"),
        ([HEAD, *LINES, "\u22121,1,u,1"], "negative numbers"),
        (LINES, "header=None"),
    ],
    ids=range(6),
)
def test_the_layout_of_a_file_is_named(lines, cause):
    with pytest.raises(hmodels.HmodelsError, match=cause):
        hmodels.garrote("y ~ .", pd.read_csv(io.StringIO("\n".join(lines))))


def test_totals_without_a_label_are_noticed():
    data = pd.read_csv(io.StringIO(CSV + SUMS.format("")))
    with pytest.warns(hmodels.DataWarning, match="totals"):
        hmodels.garrote("y ~ a + b", data)


def test_columns_shifted_by_a_trailing_separator_are_noticed():
    head, *rows = DATA[["b", "a", "y", "c"]].to_csv(index=False).splitlines()
    data = pd.read_csv(io.StringIO("\n".join([head, *(row + "," for row in rows)])))
    with pytest.warns(hmodels.DataWarning, match="index_col=False"):
        hmodels.garrote("y ~ a", data)


@every_fit
@pytest.mark.parametrize(
    "name", ["C", "I", "Q", "np", "lambda", "`flow rate`", "a.b", "µ", "log"]
)
def test_awkward_column_names(fit, name):
    data = DATA.rename(columns={"a": name.strip("`")})
    got = fit(f"y ~ {name}*b + C(g) + I(np.abs(c))", data, **QUICK)
    close(
        got.predict(data),
        fit("y ~ a*b + C(g) + I(np.abs(c))", DATA, **QUICK).fittedvalues,
        atol=1e-5,
    )


def test_factors_named_a_to_i_whatever_the_caller_has_called_c():
    C = I = np_ = None  # noqa: E741, F841
    data = DATA.rename(columns={"a": "C", "b": "I"})
    graph = hmodels.garrote("y ~ C + I(C**2) + I + I(I**2) + C(g)", data).graph
    assert graph.parents["I(C ** 2)"] == ["C"] and graph.parents["I(I ** 2)"] == ["I"]


@every_fit
@pytest.mark.parametrize(
    ("term", "column", "message"),
    [
        ("z", pd.date_range("2020-01-01", periods=45), "z holds dates.*2020-01-01"),
        ("z", np.resize(["01/02/2024", "02/02/2024"], 45), "z holds dates"),
        ("z", [f"P{i}" for i in range(45)], "z has a different value in every row"),
        ("z", [np.inf, *range(44)], "z gives inf in 1 row"),
        ("log(z)", range(45), r"log\(z\) gives -inf.*z = 0"),
        ("np.log(z)", range(-1, 88, 2), "gives nan.*z = -1"),
        ("z", [[1, 2]] * 45, "neither numbers nor labels"),
    ],
)
def test_columns_that_cannot_be_terms(fit, term, column, message):
    with pytest.raises(hmodels.DataError, match=message):
        fit(f"y ~ a + {term}", DATA.assign(z=column))


@every_fit
def test_a_repeated_name_or_a_row_number_is_refused(fit):
    with pytest.raises(hmodels.DataError, match="more than one column named 'a'"):
        fit(FORMULA, DATA.rename(columns={"c": "a"}))
    data = DATA[["a", "y"]].assign(patient_id=range(45))
    with pytest.raises(hmodels.DataError, match="ID"):
        fit("y ~ a + patient_id", data)
    if fit is hmodels.auto_garrote:
        with pytest.warns(hmodels.DataWarning, match="patient_id looks like an ID"):
            fit("y ~ .", data)
    else:
        with pytest.raises(hmodels.DataError, match="ID"):
            fit("y ~ .", data)


@every_fit
@pytest.mark.parametrize(
    "index", [np.arange(45)[::-1], np.arange(45) // 2], ids=["reversed", "repeated"]
)
def test_only_rows_that_lack_a_used_value_go_and_the_rest_stay_aligned(fit, index):
    data = DATA.assign(fold=np.arange(45) % 3)
    data.loc[2, "a"], data.loc[7, "g"], data.loc[9], data.loc[11, "c"] = (
        np.nan,
        None,
        np.nan,
        np.nan,
    )
    data.index = index
    before = data.copy()
    arrays = {
        "weights": data["w"],
        "offset": data["o"].to_numpy(),
        "cv": data["fold"].to_list(),
    }
    got = fit(FORMULA, data, criterion="cv", **arrays)
    clean = data.dropna(subset=["a", "g"])
    expected = fit(FORMULA, clean, criterion="cv", weights="w", offset="o", cv="fold")
    pd.testing.assert_series_equal(got.fittedvalues, expected.fittedvalues)
    assert got.nobs == 42 and "3 rows dropped" in str(got.summary())
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(hmodels.DataError, match=r"missing in a \(2\)"):
        fit(FORMULA, data, missing="raise")


def test_missing_values_go_before_transforms_see_them():
    data = DATA.assign(
        a=DATA["a"].mask(DATA.index == 4), t=pd.array(DATA["c"] > 0, "boolean")
    )
    data.loc[5, "t"] = pd.NA
    assert hmodels.garrote("y ~ center(a) + I(a > 2) + t", data).nobs == 43


def test_a_series_aligns_by_index():
    shuffled = DATA["w"].sample(frac=1, random_state=0)
    expected = hmodels.garrote(FORMULA, DATA, weights="w").params
    close(hmodels.garrote(FORMULA, DATA, weights=shuffled).params, expected)
    with pytest.raises(hmodels.DataError, match="aligned by index"):
        hmodels.garrote(FORMULA, DATA, weights=shuffled[1:])


@every_fit
@pytest.mark.parametrize(
    "change",
    [
        {"a": DATA["a"] + 1e9},
        {"b": DATA["b"] * 1e-9},
        {"a": DATA["a"] * 1e9},
        {"b": DATA["b"] + 2000},
        {"y": DATA["y"] + 1e6},
        {"y": DATA["y"] * 1e-9},
    ],
    ids=range(6),
)
def test_scales_do_not_change_the_selection(fit, change):
    formula = "y ~ (a + b + c)**2"
    assert fit(formula, DATA.assign(**change)).selected == fit(formula, DATA).selected


@every_glm_fit
def test_binary_responses_in_every_coding(fit):
    event = DATA["event"] == 1
    expected = fit("event ~ a + b", DATA, family="binomial", **QUICK).params
    for coded, name in [
        (event, "True"),
        (event.map({False: "no", True: "yes"}), "yes"),
        (event + 1, "2"),
        (2 * event - 1, "1"),
        (pd.Categorical.from_codes(1 * event, ["well", "ill"]), "ill"),
    ]:
        got = fit("event ~ a + b", DATA.assign(event=coded), family="binomial", **QUICK)
        close(got.params, expected)
        assert f"The event is event = {name}" in " ".join(got.notes)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(count - 1) ~ a", {"family": "poisson"}, "cannot be negative.*-1"),
        ("cbind(count, count - 9) ~ a", {"family": "binomial"}, "cannot be negative"),
        ("count ~ a", {"family": "binomial"}, "cbind"),
        ("g ~ a", {"family": "binomial"}, "two classes, but g has 3"),
        ("g ~ a", {}, "family='binomial'"),
        ("I(0 * y) ~ a", {"family": "binomial"}, "0 in every row"),
        ("y ~ a", {"weights": -DATA["w"]}, "weights must be 0 or more"),
        ("y ~ a", {"weights": DATA["w"].shift(), "missing": "raise"}, "missing in"),
        ("y ~ a", {"weights": [1, 2]}, "each of the 45 rows"),
        ("y ~ a + y", {}, "both the response and a term"),
        ("~ a", {}, "needs a response"),
        ("y ~ a + offset(o)", {"offset": "o"}, "Give it once"),
        (
            "y ~ a",
            {"weights": DATA["w"], "criterion": "validation", "validation": DATA},
            "both tables",
        ),
        ("y ~ a + flow rate", {}, "backticks"),
    ],
)
def test_bad_responses_and_weights(formula, options, message):
    with pytest.raises(hmodels.HmodelsError, match=message):
        hmodels.garrote(formula, DATA, **options)
