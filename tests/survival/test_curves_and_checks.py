"""The figures are those of R's survival 3.5.3, on ``trial(150, 1)``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hmodels
from hmodels import ArgumentError, DataError
from hmodels.families.risk_sets import RiskSets
from hmodels.survival.concordance import concordance
from tests.survival.textbook import trial

DATA = trial(150, 1)
FORMULA = "Surv(entry, time, event) ~ a * b + strata(g) + offset(o)"


@pytest.fixture(scope="module")
def fit():
    return hmodels.garrote(FORMULA, DATA, weights="w", lam=0, center=False)


def close(found, wanted):
    assert_allclose(found, wanted, rtol=1e-9)


def test_a_weighted_fit_equals_coxph(fit):
    close(fit.params, [0.424403128657, 0.571976584554, 0.410423129188])
    close(fit.bse, [0.105813184840, 0.111073118024, 0.101912927772])
    close(fit.llf, -378.108992653)
    close(fit.null_deviance - fit.deviance, 2 * (408.222796004 - 378.108992653))
    close(fit.resid[:3], [0.240923737807, 0.931971038931, 0.790591931937])
    close([fit.concordance(), fit.concordance(DATA)], 0.737583273344)
    with pytest.raises(ArgumentError, match="no weights"):
        fit.refit()


def test_curves_equal_survfit(fit):
    curves = fit.predict_survival(DATA.head(3).set_axis(list("pqr")), [2, 0.25, 1.1, 0])
    assert list(curves.index) == list("pqr") and list(curves) == [2, 0.25, 1.1, 0]
    close(curves[0.25], [0.5268321659096, 0.7955669843883, 0.6647656921516])
    close(curves[1.1], [0.1298319206936, 0.6698043283857, 0.2723373868728])
    close(curves[2], [0.0175204800136, 0.3896415904305, 0.0760164416107])
    close(curves[0], 1)


def test_the_baseline_equals_basehaz():
    fit = hmodels.garrote("Surv(time, event) ~ a + g", DATA, lam=0)
    baseline = fit.baseline_survival().iloc[0]
    close(-np.log(baseline.iloc[:3]), [0.316724868722, 0.482197627522, 0.694693554164])
    risk = fit.predict(DATA, which="risk")
    close(np.log(risk), fit.model.exog @ fit.params)
    close(fit.predict_survival(), baseline.to_numpy() ** risk.to_numpy()[:, None])
    close(fit.fittedvalues, risk)


@pytest.mark.parametrize(
    "transform, wanted",
    [
        ("km", [0.527236170069, 0.214102807975, 6.862522844357, 7.681950137591]),
        ("identity", [0.218782374359, 1.819841684301, 1.995345732741, 5.021341619417]),
        ("log", [0.575684491091, 0.474174004153, 6.503362633811, 7.698687418990]),
    ],
)
def test_the_check_equals_cox_zph(fit, transform, wanted):
    close(fit.check_proportional_hazards(transform).summary_frame()["chi2"], wanted)


def test_a_factor_is_checked_as_one_term():
    fit = hmodels.garrote("Surv(time, event) ~ a + g", DATA, M=1.9)
    check = fit.check_proportional_hazards()
    wanted = [0.3994182002338, 0.0153563833288, 0.0785355886763]
    close(check.pvalues[["g", "a", "GLOBAL"]], wanted)
    close((check.residuals**2).mean(), [6.05135706736, 6.56515248326, 1.03491986847])
    assert "0.015" in str(check) and len(check.plot().axes) == 3
    assert check.plot("a").axes[0].get_ylabel() == "β(t) of a"


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 60), st.sampled_from([1, 3, 100]))
def test_concordance_equals_a_count_of_pairs(seed, rows, grain):
    data = trial(rows, seed, grain)
    start, stop, event, w = data[["entry", "time", "event", "w"]].to_numpy().T
    eta, strata = np.round(data.a * grain).to_numpy(), data.n.to_numpy() % 2
    outlasts = (stop > stop[:, None]) | ((stop == stop[:, None]) & (event == 0))
    pairs = outlasts & (start < stop[:, None]) & (strata == strata[:, None])
    pairs = pairs * np.outer(w * event, w)
    agree = np.sum(pairs * (1 + np.sign(eta[:, None] - eta))) / 2
    sets = RiskSets(np.column_stack([start, stop]), event, w, strata)
    wanted = agree / pairs.sum() if pairs.any() else np.nan
    assert_allclose(concordance(sets, eta), wanted, atol=1e-12)


def test_missing_values_give_blank_curves_and_new_strata_are_refused(fit):
    new = DATA.head(3).assign(a=[0, np.nan, 0], g=["x", "x", None])
    assert fit.predict_survival(new, 1).iloc[:, 0].isna().tolist() == [
        False,
        True,
        True,
    ]
    with pytest.raises(DataError):
        fit.predict_survival(new.assign(g="other"), 1)
    for times in (-1, [np.nan], "soon", [[1, 2]], [1, [2]], [True]):
        with pytest.raises(ArgumentError, match="times must"):
            fit.predict_survival(new, times)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_predicts_survival(fit, tmp_path, remove_data):
    fit.save(tmp_path / "cox", remove_data=remove_data)
    loaded = pickle.loads(pickle.dumps(hmodels.load(tmp_path / "cox")))
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.predict_survival(DATA).equals(fit.predict_survival(DATA))
    assert loaded.concordance(DATA[:99]) == fit.concordance(DATA[:99])
    assert len(loaded.plot_survival(DATA.head(2)).axes[0].lines) == 2
    if remove_data:
        with pytest.raises(hmodels.HmodelsError, match="remove_data"):
            loaded.check_proportional_hazards()
    else:
        close(loaded.at(M=1).params, fit.at(M=1).params)


def test_the_plotted_curves_are_the_predicted_ones(fit):
    new = pd.DataFrame({"a": [0.0, 1.0], "b": 0.0, "o": 0.0, "g": ["x", "y"]})
    ax = fit.plot_survival(new).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0, x", "1, y"]
    for row, line in enumerate(ax.lines):
        close(line.get_ydata(), fit.predict_survival(new, line.get_xdata()).iloc[row])
        assert line.get_xdata()[-1] == DATA.time[DATA.g == new.g[row]].max()


def test_diagnostics_show_deviance_residuals(fit):
    shown = fit.plot_diagnostics().axes[0].lines[0].get_ydata()
    close(shown[:3], [0.263549963496, 1.873953429233, 1.243284778255])


def test_resampling_and_comparison():
    formula = "Surv(time, event) ~ a * b + c + strata(g)"
    fit = hmodels.garrote(formula, trial(400), criterion="bic")
    frequency = fit.bootstrap(6).frequency
    assert frequency["a:b"] == 1 > frequency["c"]
    split = fit.selective_inference()
    assert split.method == "split" and split.pvalues["a:b"] < 0.01
    other = hmodels.group_lasso(formula, trial(400))
    assert hmodels.compare(fit, other).statistics.loc["bic"].tolist() == [
        fit.bic,
        other.bic,
    ]
    with pytest.raises(DataError):
        hmodels.compare(fit, hmodels.garrote("Surv(time, event) ~ a", trial(400), M=1))


def test_hazard_ratios_at_values_of_another_variable(fit):
    ratios = fit.hazard_ratios("a", at={"b": [-1, 2]}, per={"a": 3})
    contrasts = 3 * np.array([[1, 0, -1], [1, 0, 2]])
    logs = contrasts @ fit.params
    errors = np.sqrt(np.diag(contrasts @ fit.cov_params() @ contrasts.T))
    assert_allclose(ratios["estimate"], np.exp(logs), rtol=1e-7)
    assert_allclose(ratios["upper"], np.exp(logs + 1.959963985 * errors), rtol=1e-7)
    assert not any("log hazard." in note[-12:] for note in ratios.notes)
    for per in ({"a": 0}, {"b": 1}, 10):
        with pytest.raises(ArgumentError, match="per "):
            fit.hazard_ratios("a", per=per)


def test_hazard_ratios_between_values(fit):
    ratios = fit.hazard_ratios(at={"b": 2}, between={"a": [1, 0, 2]})["estimate"]
    risk = fit.predict({"a": [1, 0, 2], "b": 2, "o": 0}, "risk")
    assert [key[0] for key in ratios.index] == ["a[0 vs 1]", "a[2 vs 1]"]
    close(ratios, risk[1:] / risk[0])
    for between in ({"a": 1}, {"a": [1, 1]}, [1, 2]):
        with pytest.raises(ArgumentError, match="between needs"):
            fit.hazard_ratios(between=between)


def test_robust_errors_equal_coxphs(fit):
    wanted = [0.117684050328, 0.110920471555, 0.116975118117]
    close(fit.get_robustcov_results("HC0").bse, wanted)
    robust = hmodels.garrote(FORMULA, DATA, lam=0).get_robustcov_results("HC0")
    close(robust.refit().bse, robust.bse)


def test_auto_garrote_finds_a_curve():
    rng = np.random.default_rng(0)
    x, z, noise = rng.uniform(size=(3, 500))
    death = rng.exponential(np.exp(-2 * np.exp(-6 * x) - z))
    data = pd.DataFrame({"x": x, "z": z, "noise": noise, "time": death.clip(max=0.7)})
    fit = hmodels.auto_garrote("Surv(time, time < 0.7) ~ x + z + noise", data)
    assert fit.converged and fit.edf["x"] > 2 > fit.edf["z"] > 0
    slopes = np.log(fit.hazard_ratios("x", at={"x": [0.1, 0.7]})["estimate"])
    assert slopes.iloc[0] < -3 and abs(slopes.iloc[1]) < 1
    assert fit.check_proportional_hazards().pvalues["GLOBAL"] > 0.01
    lower = np.exp(fit.conf_int().loc["z", 0])
    assert lower == pytest.approx(fit.hazard_ratios("z")["lower"].iloc[0])
    assert f"{lower:.4f}" in str(fit.summary())


def test_other_fits_refuse():
    fit = hmodels.garrote("time ~ a", DATA, M=1)
    assert fit.n_events is None
    for member in (
        fit.concordance,
        fit.baseline_survival,
        fit.check_proportional_hazards,
    ):
        with pytest.raises(ArgumentError, match="Surv"):
            member()
    for member in (fit.predict_survival, fit.plot_survival, fit.hazard_ratios):
        with pytest.raises(ArgumentError, match="Surv"):
            member(DATA)
    with pytest.raises(ArgumentError):
        fit.predict(DATA, which="risk")
