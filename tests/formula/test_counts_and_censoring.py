import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmodels import DataError, DataWarning, FormulaError, LimitError
from hmodels.design.centering import weighted_quantile
from hmodels.design.multiplying import multiplier
from hmodels.design.polynomial import polynomial_design
from hmodels.formula.binding import read
from hmodels.response.cox import event_name
from hmodels.response.lookup import as_response
from hmodels.table.frames import Header


@pytest.fixture
def d():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 5, (40, 3)), columns=["y", "a", "b"])
    return frame.assign(
        g=np.tile(list("pqrs"), 10),
        e=np.tile([0, 1, 1, 1, 0], 8),
        n=rng.integers(0, 6, 40),
    )


def built(formula, data, **options):
    terms, reader, rows, notes = read(
        formula, data, {}, kind=as_response("gaussian"), **options
    )
    design = polynomial_design(terms, rows.weights)
    matrix = design.matrix(design.evaluate(rows.table), np.arange(len(rows)))
    return design, matrix, reader, rows, notes


@pytest.mark.parametrize(
    "right",
    [
        "center(a) * standardize(b, ddof=1)",
        "poly(a, 3) * g",
        "bs(a, df=6) + bs(b, knots=[3], degree=2)",
        "cr(a, df=4) + cc(b, df=4, constraints='center')",
        "te(cr(a, df=3), cr(b, df=3), constraints='center')",
    ],
)
def test_counts_give_the_design_of_the_repeated_rows(d, right):
    _, matrix, _, rows, notes = built(f"y ~ {right}", d, freq_weights="n")
    expected = built(f"y ~ {right}", d.loc[d.index.repeat(d.n)])[1]
    assert np.allclose(matrix.repeat(rows.freq_weights.astype(int), axis=0), expected)
    assert rows.nobs == d.n.sum() and not notes


def test_huge_counts_are_never_repeated(d):
    d["n"] *= 10**10
    matrix = built("y ~ center(a) + bs(b, df=5)", d, freq_weights="n")[1]
    assert abs(np.average(matrix[:, 1], weights=d.n[d.n > 0])) < 1e-12
    with pytest.raises(LimitError, match="freq_weights"):
        built("y ~ cr(a, df=4, constraints='center')", d, freq_weights="n")
    with pytest.raises(FormulaError, match="depends on the other rows"):
        built("y ~ I(a - a.mean())", d, freq_weights="n")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0, 1), st.booleans())
def test_quantiles_are_those_of_the_repeated_rows(seed, level, equal):
    rng = np.random.default_rng(seed)
    x, counts = rng.integers(0, 6, 9) * 1.0, rng.integers(1, 5, 9)
    w = np.full(9, 0.1) if equal else rng.uniform(1, 3, 9)
    expected = weighted_quantile(
        x.repeat(counts), w.repeat(counts), level, np.ones(counts.sum())
    )
    found = weighted_quantile(x, w * counts, level, counts * 1.0)
    assert found == pytest.approx(expected)


def test_a_table_of_counts_has_a_row_per_level():
    table = pd.DataFrame({"y": range(9), "g": list("abcdefghi"), "n": 3})
    assert len(built("y ~ .", table, freq_weights="n")[0].names) == 9


@pytest.mark.parametrize("bad", [-1, 0.5])
def test_counts_are_whole_numbers(d, bad):
    with pytest.raises(DataError, match="whole numbers"):
        built("y ~ a", d, freq_weights=np.r_[bad, d.n[1:]])


@pytest.mark.parametrize("argument", ["weights", "freq_weights"])
def test_a_missing_weight_is_a_missing_value(d, argument):
    given = {argument: np.r_[np.nan, np.ones(39)]}
    *_, rows, notes = built("y ~ a", d, **given)
    assert len(rows) == 39 and "1 row dropped" in notes[0]
    with pytest.raises(DataError, match="missing"):
        built("y ~ a", d, missing="raise", **given)


@pytest.mark.parametrize(
    ("left", "event"),
    [
        ("Surv(y, e)", "e = 1"),
        ("Surv(event=e + 1, time=y)", "e + 1 = 2"),
        ("Surv(y, s)", "s = dead"),
        ("Surv(y, s == 'dead')", "s == 'dead'"),
    ],
)
def test_codings_of_the_event(d, left, event):
    d["s"] = np.where(d.e, "dead", "alive")
    _, _, reader, rows, _ = built(f"{left} ~ a", d)
    assert (rows.y == d.e).all() and event_name(reader.response) == event
    assert (rows.times == np.c_[np.full(40, -np.inf), d.y]).all()


def test_a_doubtful_event_is_pointed_out(d):
    with pytest.warns(DataWarning, match="s == 'died'"):
        built("Surv(y, s) ~ a", d.assign(s=np.where(d.e, "died", "survived")))


def test_the_baseline_absorbs_the_intercept(d):
    design, matrix, _, rows, _ = built("Surv(y, e) ~ a * b * g", d)
    assert np.array_equal(matrix, built("y ~ a * b * g", d)[1][:, 1:])
    raw = design.uncentered().matrix(design.evaluate(rows.table), np.arange(40))
    gap = matrix - raw @ multiplier(design, np.arange(len(design.names)))
    assert not design.intercept and np.allclose(gap, gap[0])


def test_strata(d):
    d.loc[d.g == "q", "e"] = 0
    design, _, reader, rows, notes = built("Surv(b - b, y, e) ~ . + strata(g)", d)
    assert design.names == ["a", "n"] and "'g=q'" in notes[0]
    assert [reader.strata.names[i] for i in rows.strata] == list("g=" + d.g)
    table, _ = reader.table(Header(d.iloc[[3, 1]]), reader.strata_columns)
    assert list(reader.strata.numbers(table)) == [3, 1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(y - 2, e) ~ a", "cannot be negative"),
        ("Surv(y, e > 1) ~ a", "no events"),
        ("Surv(b, y, e) ~ a", "after its start"),
        ("Surv(y, n) ~ a", "Say which is the event"),
        ("Surv(y, e, type='left') ~ a", "right censoring"),
        ("y ~ a + strata(g)", "needs a response such as Surv"),
        ("Surv(y, e) ~ I(a * strata(g))", "inside an expression"),
    ],
)
def test_censoring_errors(d, formula, message):
    with pytest.raises((DataError, FormulaError), match=message):
        built(formula, d)
