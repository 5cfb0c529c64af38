"""A column is the same thing under any name, in any frame, and at prediction."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels import DataError, DataWarning
from hmodels.design.polynomial import polynomial_design
from hmodels.formula.binding import read
from hmodels.response.lookup import as_response
from hmodels.table.frames import Header, as_frame

N = 48
RNG = np.random.default_rng(0)
HOURS = pd.to_timedelta(RNG.integers(0, 9000, N), unit="h")
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "a": RNG.uniform(1, 2, N),
        "k": np.resize([1, 2, 3], N),
        "big": 2**60 + RNG.integers(0, 50, N),
        "flag": np.arange(N) % 5 < 2,
        "g": np.resize(["none", "some", "many", "1"], N),
        "c": pd.Categorical(RNG.choice([1, 2, 3], N), [3, 1, 2]),
        "s": pd.Categorical.from_codes(
            RNG.integers(0, 3, N), ["lo", "mid", "hi"], True
        ),
        "t": (pd.Timestamp("2020", tz="UTC") + HOURS).tz_convert("Europe/Paris"),
        "old": (np.datetime64("1500") + np.arange(N) * 9).astype("datetime64[s]"),
        "u": HOURS,
        "p": pd.period_range("2020-01", periods=N, freq="M"),
    }
)
SCOPE = {
    "price": np.array([5.0, 7.0, 2.0, 11.0]),
    "by_k": pd.Series([4.0, 9.0, 1.0], [3, 1, 2]),
    "digits": lambda k: k.astype(str).str.len() + k,
    "rank": lambda c: c.cat.codes,
    "I": lambda x: x,
}
AS_PANDAS = [
    'k.astype(str) == "2"',
    "k & 1",
    "big % 7",
    "big - 2**60",
    "price[k]",
    "by_k[k]",
    "digits(k)",
    "~flag",
    "g.str.len()",
    "s.cat.codes",
    's > "lo"',
    "c.cat.codes",
    "rank(c)",
    't.dt.tz_convert("UTC").dt.hour',
    "t.dt.hour",
    't.astype("int64")',
    "old.dt.year",
    "u.dt.days",
    "p.dt.quarter",
    "a * np.pi",
    "a * -1",
]
QUICK = settings(max_examples=15, deadline=None, derandomize=True)


def columns(right, data=DATA, new=None, scope=SCOPE):
    terms, reader, rows, _ = read(
        f"y ~ {right}", data, scope, kind=as_response("gaussian")
    )
    design, table = polynomial_design(terms, rows.weights, None), rows.table
    if new is not None:
        table = reader.table(Header(as_frame(new)), design.inputs_of(slice(None)))[0]
    size = len(next(iter(table.values())))
    return design.matrix(design.evaluate(table), np.arange(size))[:, 1:]


@pytest.mark.parametrize("code", AS_PANDAS)
def test_an_expression_gives_what_pandas_gives(code):
    expected = np.asarray(eval(code, {"np": np, **SCOPE, **dict(DATA.items())}), float)
    assert np.array_equal(columns(f"I({code})")[:, 0], expected)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("(k + 100) ** 12", (DATA.k + 100.0) ** 12),
        ("k ** -1", 1 / DATA.k),
        ("np.reciprocal(k)", 1 / DATA.k),
        ("(k * 999).pow(9) * (k & 1)", (DATA.k * 999.0) ** 9 * (DATA.k & 1)),
        ("steep(k)", 50 * np.log(DATA.k + 1)),
        ("s.cat.codes * 100 + 100", DATA.s.cat.codes * 100.0 + 100),
        ("by_k[k] * a + 0", DATA.k.map(SCOPE["by_k"]) * DATA.a),
        ("c.map(by_k)", DATA.c.astype(int).map(SCOPE["by_k"])),
        ("np.log(c) + c", np.log(DATA.c.astype(int)) + DATA.c.astype(int)),
    ],
)
def test_arithmetic_is_right_where_pandas_overflows_or_gives_up(code, expected):
    scope = SCOPE | {"steep": lambda k: np.log((k + 1) ** 50)}
    assert np.allclose(columns(f"I({code})", scope=scope)[:, 0], expected, 1e-12)


@QUICK
@given(
    st.sampled_from(["a", "k", "flag", "g", "c", "s"]),
    st.sampled_from(["k k", "k.k", "log(a)", "C(k)", "Intercept", "1", "it's", "x:y"]),
    st.sampled_from(["{}", "I({})", "a:{}", "C({}, Sum)"]),
)
def test_an_awkward_name_changes_no_number(column, name, term):
    data = DATA.assign(z=DATA[column] if column != "a" else DATA.k / 2)
    renamed = data.rename(columns={"z": name})
    assert np.array_equal(
        columns(term.format(f"`{name}`"), renamed), columns(term.format("z"), data)
    )


def test_the_event_is_the_later_level_under_any_name():
    ill = pd.Categorical.from_codes(DATA.flag * 1, ["well", "ill"])
    rows = read(
        "`o o` ~ a", DATA.assign(**{"o o": ill}), {}, kind=as_response("binomial")
    )[2]
    assert np.array_equal(rows.y, DATA.flag)


EVERYTHING = " + ".join([*(f"I({code})" for code in AS_PANDAS), "g", "c", "C(k)"])


@settings(QUICK, max_examples=8)
@given(st.lists(st.integers(0, N - 1), min_size=1, max_size=4), st.booleans())
def test_training_rows_keep_their_values_in_any_subset(rows, through_a_file):
    new = DATA.iloc[rows]
    if through_a_file:
        zoned = new.assign(t=new.t.dt.tz_convert("UTC"))
        new = pd.read_csv(io.StringIO(zoned.to_csv()), float_precision="round_trip")
        if pd.__version__ < "3":  # which cannot parse dates before 1677
            new["old"] = zoned["old"].to_numpy()
    assert np.array_equal(columns(EVERYTHING, new=new), columns(EVERYTHING)[rows])


def test_text_may_be_converted_in_the_formula():
    data = DATA.assign(day=DATA.t.dt.strftime("%Y-%m-%d"), code=DATA.k.astype(str))
    found = columns("I(code == '2') + I(pd.to_datetime(day).dt.month)", data)
    assert np.array_equal(found, np.c_[DATA.k == 2, DATA.t.dt.month])


def test_a_level_that_looks_like_a_number_is_predicted():
    data = DATA.assign(age=np.resize(["<25", "25-29", "30-35", "older"], N))
    fit = hmodels.garrote("y ~ age", data, keep=["age"])
    assert fit.predict(data.head(1))[0] == pytest.approx(fit.fittedvalues[0])


@pytest.mark.parametrize(
    "code", ["t.dt.hour", 't.dt.tz_convert("UTC").dt.day', "u.dt.days", "d.dt.day", "w"]
)
def test_polars_and_arrow_give_the_pandas_columns(code):
    data = DATA[["y", "t", "u"]].assign(
        d=DATA.t.dt.date, w=pd.Categorical(DATA.k.astype(str))
    )
    expected = columns(f"I({code})", data.assign(d=pd.to_datetime(data.d)))
    frame = pl.from_pandas(data)
    arrow = frame.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)
    for other in (data, frame, frame.lazy(), arrow):
        assert np.array_equal(columns(f"I({code})", other), expected)
        assert np.array_equal(columns(f"I({code})", data, other), expected)


@pytest.mark.parametrize("zone", [tz.gettz("Asia/Tehran"), tz.tzoffset(None, 3600)])
def test_kinds_survive_saving(zone, tmp_path):
    data = DATA.assign(t=DATA.t.dt.tz_convert(zone))
    terms = ["I(t.dt.hour)", "I(p.dt.month)", "I(c.cat.codes)"]
    fit = hmodels.garrote(f"y ~ {' + '.join(terms)} + a", data, keep=terms)
    fit.save(tmp_path / "fit")
    assert np.allclose(hmodels.load(tmp_path / "fit").predict(DATA), fit.fittedvalues)


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("I(s > 'lo')", {"s": "huge"}, "level 'huge'"),
        ("I(c.cat.codes)", {"c": 9}, "level 9"),
        ("I(a > 1.5)", {"a": "two"}, "as it did in training"),
        ("I(k.astype(str) == '2')", {"k": DATA.k / 2}, "whole numbers"),
        ("a", {"a": "1,5"}, "decimal=','"),
        ("I(t.dt.day)", {"t": "01/02/2024"}, "pd.to_datetime"),
    ],
)
def test_new_rows_of_another_kind_are_refused(term, change, message):
    with pytest.raises(DataError, match=message):
        columns(term, new=DATA.assign(**change))


def test_a_reader_without_kinds_still_reads():
    reader = read("y ~ a + g", DATA, {}, kind=as_response("gaussian"))[1]
    table, _ = replace(reader, kinds=None).table(Header(DATA), ["a", "g"])
    assert list(table["g"]) == list(DATA.g) and np.array_equal(table["a"], DATA.a)


@pytest.mark.parametrize(
    "pair",
    [
        ("clay", "clay."),
        ("clay", "\uff43\uff4c\uff41\uff59"),
        ("caf\u00e9", "cafe\u0301"),
        ("clay", "clay\u200b"),
        ("clay", "'clay'"),
        ("sandy loam", "sandy-loam"),
    ],
)
def test_labels_that_are_nearly_the_same(pair):
    with pytest.warns(DataWarning, match=pair[0]):
        columns("g", DATA.assign(g=np.resize([*pair, "silt"], N)))


def test_signs_tell_labels_apart():
    labels = ["A", "A+", "A-", "<5", ">5", ".5", "5"]
    assert columns("C(g)", DATA.assign(g=np.resize(labels, N))).shape[1] == 6


@pytest.mark.parametrize(
    ("left", "family"), [("s", "gaussian"), ("s", "binomial"), ("k", "binomial")]
)
def test_a_response_with_three_classes(left, family):
    with pytest.raises(DataError, match=r"has 3.*one class against the rest"):
        hmodels.garrote(f"{left} ~ a", DATA, family=family)
