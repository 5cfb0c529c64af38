import csv
import io
from html.parser import HTMLParser

import numpy as np
import pytest

import hmodels
from hmodels import simulate
from hmodels.report.layout import number
from tests.support import close, every_fit, table

DATA = table()
LEVELS = ["!", "<b>", "50% & up", "$x_1$", "=1+1", 'a,"b"']
HOSTILE = DATA.assign(g=np.resize(LEVELS, 80)).rename(columns={"y": "=y_1"})


def reports():
    fit = hmodels.garrote("`=y_1` ~ C(g) + a", HOSTILE, lam=0)
    return [
        fit.summary(),
        hmodels.compare(fit, fit, names=["=A", "@B"]),
        fit.bootstrap(3),
    ]


@every_fit
def test_a_summary_fits_80_columns_whatever_the_names_and_sizes(fit):
    long = "a_name_that_goes_on_" * 5
    data = DATA.assign(
        **{long: DATA["a"] * 1e9, "b": DATA["b"] * 1e-9, long + "y": DATA["y"]}
    )
    results = fit(f"{long}y ~ {long}*b + g", data, criterion="cv", cv=3)
    for report in (results.summary(), results.graph, hmodels.compare(*[results] * 7)):
        assert max(map(len, str(report).splitlines())) <= 80


def test_a_summary_says_how_the_model_was_chosen_and_what_it_is():
    fit = hmodels.garrote(
        "y ~ (a + b + c)**2", DATA, heredity="weak", criterion="cv1se", cv=5
    )
    text = str(fit.summary())
    row = next(line for line in text.splitlines() if line.startswith("a:b")).split()
    close(
        list(map(float, row[1:5])),
        [
            fit.params["a:b"],
            fit.shrinkage["a:b"],
            fit.refit().params["a:b"],
            fit.bse["a:b"],
        ],
        atol=6e-4,
    )
    for words in (
        "weak",
        "5-fold CV, 1-SE rule",
        "Dropped 3 terms: c,",
        "as given",
        f"a = {DATA['a'].mean():.5g}",
    ):
        assert words in text


def test_a_summary_stays_short():
    data, formula, _ = simulate.interaction_design(variables=20, n=300)
    assert (
        len(str(hmodels.garrote(formula, data, criterion="bic").summary()).splitlines())
        < 45
    )
    full = hmodels.garrote(formula, data, lam=0, initial="ols")
    assert "181 more rows" in str(full.summary())
    assert "I(x20 ** 2)" in str(full.summary(max_rows=None))


@pytest.mark.parametrize(
    "value", [0.0, 1e-12, -0.00123456, 0.0123, 9.99996, -1234.5678, 3e15]
)
def test_numbers_are_short_and_close(value):
    assert len(number(value)) <= 10
    close(float(number(value)), value, rtol=5e-3, atol=0)


def test_users_text_stays_text_in_html():
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            assert tag != "b"

        def handle_data(self, data):
            assert data.count("$") < 2
            text.append(data)

    for report in reports():
        text = []
        Page().feed(report._repr_html_())
        assert all(level in "".join(text) for level in LEVELS[1:])


def test_users_text_stays_text_in_latex():
    for report in reports():
        latex = report.as_latex()
        assert all(
            text in latex for text in (r"50\% \& up", r"\$x\_1\$", r"\textless{}b")
        )


def test_users_text_stays_text_in_csv():
    for report in reports():
        cells = [
            cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row
        ]
        assert 'C(g)[T.a,"b"]' in cells
        assert not any(cell.startswith(("=", "@", "+", "'-")) for cell in cells)


def test_compare_sets_fits_side_by_side():
    fits = [
        fit("y ~ a*b + c", DATA, criterion="cv", cv=4)
        for fit in (hmodels.garrote, hmodels.group_lasso, hmodels.spline_garrote)
    ]
    both = hmodels.compare(*fits, hmodels.shim("y ~ a + g", DATA))
    close(both.statistics.loc["cv"][:3], [fit.cv.score for fit in fits])
    close(both.statistics.loc["bic"][:3], [fit.bic for fit in fits])
    assert both.params.loc["a:b", "Group lasso"] == fits[1].params["a:b"]
    assert list(both.selected.loc["a:b"]) == [True, True, True, False]
    assert "CV score" in str(both) and "edf" in str(both)


def test_compare_shows_no_scores_from_different_folds():
    both = hmodels.compare(
        *(hmodels.garrote("y ~ a*b", DATA, seed=seed) for seed in (0, 1))
    )
    assert both.statistics.loc["cv"].isna().all()
    assert "CV score" not in str(both) and "left out" in str(both)


@pytest.mark.parametrize(
    "other", [DATA[1:], DATA.assign(y=DATA["c"]), table(seed=1)], ids=range(3)
)
def test_compare_refuses_different_rows(other):
    with pytest.raises(hmodels.DataError, match="different"):
        hmodels.compare(hmodels.garrote("y ~ a", DATA), hmodels.garrote("y ~ a", other))


def test_compare_knows_a_term_in_either_order():
    both = hmodels.compare(
        *(hmodels.garrote(f"y ~ {right}", DATA) for right in ("a*b", "b*a"))
    )
    assert both.selected.shape == (3, 2) and both.selected.all(axis=None)
    close(*both.params.T.to_numpy())
