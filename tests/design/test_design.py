"""The design against patsy's own, and what centring may and may not change."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from tests.support import close, table

DATA = table(150).assign(h=np.resize([1, 2, 2, 1, 1], 150), x=lambda d: np.exp(d["c"]))
FACTORS = [
    *("a", "b", "c", "g", "C(h)", "C(g, Sum)", "C(h, Poly)", "I(a**2)", "I(a*b)"),
    *("np.log(x)", "I(2*b**3)", "bs(c, df=3)", "center(b)", "I(a > 1)"),
]
formulas = st.builds(
    "y ~ {}{}".format,
    st.recursive(
        st.sampled_from(FACTORS),
        lambda inner: st.one_of(
            st.builds("({} {} {})".format, inner, st.sampled_from("+++**:/-"), inner),
            st.builds("({} + {})**{}".format, inner, inner, st.integers(1, 3)),
        ),
        max_leaves=5,
    ),
    st.sampled_from(["", "", " - 1", " + 0", " - 1 + 1"]),
)


def quiet_fit(formula, data=DATA, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hmodels.FormulaWarning)
        return hmodels.group_lars(formula, data, criterion="bic", **options)


def in_span(columns, basis):
    residual = columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]
    return np.abs(residual).max() < 1e-7 * max(np.abs(columns).max(), 1)


@settings(max_examples=150)
@given(formulas)
def test_generated_formulas_give_patsys_design(formula):
    if not patsy.ModelDesc.from_formula(formula).rhs_termlist:
        with pytest.raises(hmodels.FormulaError, match="no terms"):
            quiet_fit(formula)
        return
    expected = patsy.dmatrices(formula, DATA)[1]
    literal = quiet_fit(formula, center=False)
    assert literal.model.exog_names == expected.design_info.column_names
    close(literal.model.exog, expected)

    centred = quiet_fit(formula).at(fraction=0.6)
    exog = centred.model.exog
    assert in_span(exog, np.asarray(expected)) and in_span(np.asarray(expected), exog)
    close(exog @ centred.params, centred.fittedvalues, atol=1e-6)
    close(expected @ centred.raw_params, centred.fittedvalues, atol=1e-6)
    close(centred.predict(DATA[5:8]), centred.fittedvalues[5:8], atol=1e-6)


PIECES = [
    *"abgy~+-*:/^().,`'01 ",
    "I(",
    "C(",
    "log(",
    "poly(",
    "**",
    "2",
    "nope",
    "[",
    "offset(",
]
cells = st.one_of(
    st.lists(
        st.floats(-9, 9) | st.sampled_from([np.nan, np.inf]), min_size=9, max_size=9
    ),
    st.lists(
        st.sampled_from([None, "u", "v", "1,5", 3, True, "?"]), min_size=9, max_size=9
    ),
    st.lists(st.integers(-2, 2), min_size=9, max_size=9),
)


@settings(max_examples=600)
@given(
    st.lists(st.sampled_from(PIECES), max_size=7).map("".join)
    | formulas.map(lambda f: f[4:]),
    cells,
)
def test_any_formula_and_column_give_a_fit_or_one_of_our_errors(right, column):
    data = DATA[:9].assign(a=pd.Series(column, dtype=None))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = hmodels.garrote(f"y ~ {right}", data, M=1)
    except hmodels.HmodelsError as error:
        assert len(str(error)) > 20
    else:
        close(
            fit.model.exog @ fit.params + fit.model.offset, fit.fittedvalues, atol=1e-5
        )


def column(fit, name):
    return fit.model.exog[:, fit.model.exog_names.index(name)]


def test_products_are_centred_and_main_effects_are_not():
    fit = quiet_fit("y ~ a*b + a*g + I(a**2)")
    a, b, v = DATA["a"], DATA["b"], DATA["g"] == "v"
    close(column(fit, "a"), a)
    close(column(fit, "a:b"), (a - a.mean()) * (b - b.mean()))
    close(column(fit, "I(a ** 2)"), (a - a.mean()) ** 2)
    close(column(fit, "a:g[T.v]"), (a - a.mean()) * (v - v.mean()))
    close(fit.centers[["a", "b", "g[T.v]"]], [a.mean(), b.mean(), v.mean()])


def test_a_factor_stays_uncentred_where_a_lower_term_is_absent():
    close(
        column(quiet_fit("y ~ a + a:b"), "a:b"),
        DATA["a"] * (DATA["b"] - DATA["b"].mean()),
    )


def test_r_spellings():
    data = DATA[["y", "a", "b", "h", "o"]].assign(**{"flow rate": DATA["x"]})
    r = quiet_fit(
        "y ~ (. - h)^2 + factor(h) + I(a^2) + sqrt(`flow rate`) + offset(o)", data
    )
    python = quiet_fit(
        "y ~ (a + b + x)**2 + C(h) + I(a**2) + np.sqrt(x)", DATA, offset="o"
    )
    close(r.fittedvalues, python.fittedvalues)
    assert "Q('flow rate')" in r.graph.terms


def test_poly_is_rs():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 5, 4]})
    fit = quiet_fit("y ~ poly(x, 2)", data)
    close(column(fit, "poly(x, 2)[0]"), np.array([-2, -1, 0, 1, 2]) / np.sqrt(10))
    close(column(fit, "poly(x, 2)[1]"), np.array([2, -1, -2, -1, 2]) / np.sqrt(14))


def test_the_callers_names_are_captured_when_the_model_is_fitted():
    knots, extra = [0.0], DATA["c"].to_numpy()

    def double(values):
        return 2 * values

    fit = hmodels.garrote("y ~ double(a) + bs(b, knots=knots) + extra", DATA, lam=0)
    knots[0] = -1.0
    close(fit.predict(DATA.assign(extra=extra)), fit.fittedvalues)
    close(column(fit, "double(a)"), 2 * DATA["a"])


@pytest.mark.parametrize(
    "term", ["I(a - a.mean())", "I(h - h.min())", "I(h / h.max())", "a.rank()"]
)
def test_a_term_that_depends_on_other_rows_warns_at_prediction(term):
    fit = hmodels.garrote(f"y ~ {term}", DATA, lam=0)
    with pytest.warns(hmodels.FormulaWarning, match="other rows"):
        fit.predict(DATA[:3])


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ a + a**2", r"I\(a\*\*2\)"),
        ("y ~ a:a", r"I\(a\*\*2\)"),
        ("y ~ a - bb", "nothing"),
    ],
)
def test_formulas_that_say_less_than_they_seem_to(formula, advice):
    with pytest.warns(hmodels.FormulaWarning, match=advice):
        assert hmodels.garrote(formula, DATA).graph.terms == ["a"]


def test_a_huge_formula_is_refused_with_its_count():
    names = [f"x{i}" for i in range(60)]
    data = pd.DataFrame(0.0, range(3), [*names, "y"])
    with pytest.raises(
        hmodels.LimitError, match=r"56,049,057 terms; the limit is 100,000"
    ):
        hmodels.garrote(f"y ~ ({'+'.join(names)})**6", data)


def test_too_many_columns_or_cells_are_refused():
    data = pd.DataFrame({name: np.arange(3000) % 997 for name in "abcy"})
    with pytest.raises(hmodels.LimitError, match="columns"):
        hmodels.garrote("y ~ C(a)*C(b)", data)
    tall = pd.DataFrame({"a": np.arange(300_000) % 997, "y": np.arange(300_000) % 2})
    with pytest.raises(hmodels.LimitError, match="300,000 rows"):
        hmodels.garrote("y ~ C(a)", tall, family="quasibinomial")


def test_600_summands():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 600))).add_prefix("x")
    fit = hmodels.garrote(
        f"y ~ {' + '.join(data)}", data.assign(y=3 * data["x7"]), cv=3
    )
    assert len(fit.graph.terms) == 600
    assert fit.selected == ["x7"]


@pytest.mark.parametrize(
    "term",
    [
        "g.map(scores)",
        "C(g + g)",
        "I(g >= 'v')",
        "g.replace('u', 'x')",
        "h.map(scores)",
    ],
)
def test_text_acts_as_text_inside_a_term(term):
    scores = {"u": 1.0, "v": 2.0, "w": 4.0, 1: 0.5, 2: 7.0}
    fit = hmodels.garrote(f"y ~ {term}", DATA, lam=0, namespace={"scores": scores})
    close(fit.model.exog, patsy.dmatrix(term, DATA))
    assert fit.plot_effects().axes[0].has_data()
