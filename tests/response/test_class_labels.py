"""The order, labels and counts of classes, from the formula to what is reported."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.response.class_data import GRADES, RESPONSE, classes, ordinal_shares
from tests.support import close

DATA = classes(90)


def whole(formula, family, data=DATA, **options):
    return hmodels.garrote(formula, data, family=family, lam=0, **options)


def drawn(fit):
    figure = fit.plot_diagnostics()
    plt.close(figure)
    return figure.axes[0].lines[0].get_xydata()


@pytest.mark.parametrize("family", [*RESPONSE, "gaussian"])
def test_diagnostics_of_counts_are_those_of_the_expanded_table(family):
    formula = f"{RESPONSE.get(family, 'c')} ~ a"
    expanded = whole(formula, family, DATA.loc[DATA.index.repeat(DATA["k"])])
    close(drawn(whole(formula, family, freq_weights="k")), drawn(expanded), atol=1e-5)


def test_diagnostics_of_huge_counts_are_a_sample_of_normal_residuals():
    table = pd.DataFrame({"x": np.repeat([0, 1, 2], 3), "y": [0, 1, 2] * 3})
    table["n"] = (1e8 * ordinal_shares([0, 1, 2], [2, 3.5])).round().ravel()
    residuals = drawn(whole("y ~ x", "ordinal", table, freq_weights="n"))[:, 1]
    assert len(residuals) == 20_000
    close([residuals.mean(), residuals.std()], [0, 1], atol=0.03)


@pytest.mark.parametrize(
    "method", [hmodels.garrote, hmodels.hierarchical_standardization]
)
def test_raw_thresholds_go_with_raw_params(method):
    fit = method("grade ~ a * b", DATA, family="ordinal", lam=0.01)
    assert "a:b" in fit.selected
    eta = DATA.assign(ab=DATA["a"] * DATA["b"])[["a", "b", "ab"]].to_numpy()
    eta = eta @ fit.raw_params.to_numpy()
    close(ordinal_shares(eta, fit.raw_thresholds), fit.predict())
    eta = fit.model.exog @ fit.params.to_numpy()
    close(ordinal_shares(eta, fit.thresholds), fit.predict())


@pytest.mark.parametrize("reference", ["'rail'", "-1"])
def test_treatment_chooses_the_reference_class(reference):
    plain = whole("mode ~ a", "multinomial")
    fit = whole(f"C(mode, Treatment({reference})) ~ a", "multinomial")
    assert fit.classes == ["rail", "bus", "car"]
    close(fit.params["bus"], -plain.params["rail"], atol=1e-5)
    comparison = hmodels.compare(plain, fit)
    close(*comparison.statistics.loc["llf"])
    assert "differ in order" in str(comparison)


BINARY = DATA.assign(y=1 * (DATA["c"] > 0), t=np.where(DATA["c"] > 0, "y", "n"))


@pytest.mark.parametrize("left", ["C(t, levels=['y', 'n'])", "C(y, levels=[1, 0])"])
def test_the_later_of_the_given_levels_is_the_event(left):
    fit = whole(f"{left} ~ a", "binomial", BINARY)
    close(fit.params, -whole("y ~ a", "binomial", BINARY).params)


@pytest.mark.parametrize("left", ["C(t, Treatment('y'))", "C(y, Treatment(1))"])
def test_a_contrast_does_not_change_the_event_and_a_warning_says_so(left):
    with pytest.warns(hmodels.DataWarning, match=r"is the event.*levels=\["):
        fit = whole(f"{left} ~ a", "binomial", BINARY)
    close(fit.params, whole("y ~ a", "binomial", BINARY).params)


@pytest.mark.parametrize(
    ("left", "family", "message"),
    [
        ("C(mode, Treatment('boat'))", "multinomial", "'boat' is not a class"),
        ("C(c > 0, Treatment('boat'))", "binomial", "'boat' is not a class"),
        ("C(c > 0, levels=['a', 'b'])", "binomial", "levels= lacks"),
        ("C(mode, Sum)", "multinomial", "no other contrast"),
        ("C(grade, Treatment('fair'))", "ordinal", "no reference class"),
        ("ordered(mode)", "ordinal", r"C\(y, levels="),
        ("mode", "gaussian", "takes numbers.*mode has 3 classes"),
    ],
)
def test_a_response_that_cannot_be_read_as_written_is_refused(left, family, message):
    with pytest.raises(hmodels.HmodelsError, match=message):
        whole(f"{left} ~ a", family)


def test_numbers_held_as_text_are_ordered_as_numbers():
    data = DATA.assign(y=np.array(["1", "2", "9", "10"])[DATA["grade"].cat.codes])
    assert whole("C(y) ~ a", "ordinal", data).classes == ["1", "2", "9", "10"]


@pytest.mark.parametrize(
    ("family", "labels"),
    [
        ("multinomial", GRADES),
        ("ordinal", pd.IntervalIndex.from_breaks([-np.inf, 0.1, 2, 1e20, np.inf])),
        ("multinomial", pd.interval_range(0, 4, closed="left")),
        ("ordinal", ["(0, 1]", "(1, 2]", "(2, 3]", "(3, 4]"]),
        ("ordinal", pd.date_range("2020", periods=4)),
    ],
)
def test_predicted_classes_compare_with_the_column(family, labels, tmp_path):
    data = DATA.assign(y=DATA["grade"].cat.rename_categories(labels))
    fit = whole("y ~ a", family, data)
    fit.save(tmp_path / "fit")
    best, codes = fit.predict().to_numpy().argmax(axis=1), data["y"].cat.codes
    found = hmodels.load(tmp_path / "fit").predict(data, "class")
    assert list(found == data["y"]) == list(best == codes)
    assert list(found >= labels[2]) == list(best >= 2)


def test_other_classes_are_not_compared():
    fits = whole("mode ~ a", "multinomial"), whole("g ~ a", "multinomial")
    with pytest.raises(hmodels.DataError, match="different responses"):
        hmodels.compare(*fits)


@pytest.mark.slow
def test_tests_of_curves_that_separate_are_not_to_be_trusted():
    data = DATA.assign(y=np.digitize(DATA["a"], [0.5, 1.5]))
    fit = hmodels.spline_garrote("y ~ a", data, family="ordinal", criterion="bic")
    for shown in fit.summary(), fit.odds_ratios("a"), fit.marginal_effects("a"):
        assert "cannot be trusted" in " ".join(str(shown).split())
    with pytest.warns(hmodels.DataWarning, match="cannot be trusted"):
        fit.wald_test_terms()
    assert "\n0|1 " in str(fit.summary())
    figure = fit.plot_forest()
    assert "cannot be trusted" in " ".join(figure.axes[0].get_xlabel().split())
    plt.close(figure)


def test_a_separated_term_is_not_called_aliased():
    data = DATA.assign(y=DATA["mode"].where(DATA["g"] != "u", "bus"))
    fit = hmodels.garrote("y ~ g", data, family="multinomial", lam=0.01)
    with pytest.warns(hmodels.DataWarning, match="separated") as caught:
        fit.wald_test_terms()
    assert "aliased" not in str(caught[0].message)


def test_the_class_table_has_weighted_shares_and_the_forest_its_reference():
    fit = whole("mode ~ a", "multinomial", weights="w")
    is_bus = DATA["mode"] == "bus"
    row = next(r for r in str(fit.summary()).splitlines() if r.startswith("bus "))
    expected = is_bus.sum(), is_bus.mean(), np.average(is_bus, weights=DATA["w"])
    close(np.array(row.split()[1:], float), expected, atol=6e-4)
    figure = fit.plot_forest()
    assert "against bus" in figure.axes[0].get_xlabel()
    plt.close(figure)
