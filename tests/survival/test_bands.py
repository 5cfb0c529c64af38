"""Intervals for survival curves."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hmodels
from tests.survival.textbook import trial

DATA, TIMES, LIMITS = trial(), [0.25, 1.1, 3], ["refit", "lower", "upper"]
NEW = {"a": [0.5, -1], "b": [1, 0.3], "g": ["x", "z"], "o": [0.2, 0]}
# From R: survfit(coxph(...), NEW, conf.int = 0.9), with robust = FALSE under weights.
SURVFIT = {
    "ties": [
        [0.5831226, 0.4981337, 0.6826119],
        [0.1092299, 0.0573523, 0.2080332],
        [0.0009239, 0.0000664, 0.0128632],
        [0.8878770, 0.8504220, 0.9269817],
        [0.6137135, 0.5382774, 0.6997214],
        [0.2142667, 0.1383904, 0.3317443],
    ],
    "all": [
        [0.3391496, 0.2264759, 0.5078797],
        [0.0251967, 0.0076816, 0.0826494],
        [0.0001197, 0.0000030, 0.0047996],
        [0.8433333, 0.7771288, 0.9151779],
        [0.5258370, 0.4201581, 0.6580965],
        [0.1400647, 0.0625819, 0.3134796],
    ],
    "robust": [
        [0.5831226, 0.4988199, 0.6816729],
        [0.1092299, 0.0582739, 0.2047430],
        [0.0009239, 0.0000699, 0.0122169],
        [0.8878770, 0.8512107, 0.9261228],
        [0.6137135, 0.5398680, 0.6976599],
        [0.2142667, 0.1382869, 0.3319926],
    ],
}


def fitted(case="ties", data=DATA, **options):
    formula = "Surv(time, event) ~ a*b"
    if case == "all":
        formula = "Surv(entry, time, event) ~ a*b + strata(g)"
        options |= {"weights": "w", "offset": "o"}
    fit = hmodels.garrote(formula, data, M=2.5, **options)
    return fit.get_robustcov_results("HC0") if case == "robust" else fit


@pytest.mark.parametrize("case", SURVFIT)
def test_intervals_are_those_of_survfit_with_or_without_rows(case, tmp_path):
    fit = fitted(case)
    fit.save(tmp_path / "fit", remove_data=True)
    for results in (fit, hmodels.load(tmp_path / "fit")):
        found = results.predict_survival(NEW, TIMES, alpha=0.1)
        assert_allclose(found[LIMITS], SURVFIT[case], atol=2e-7)
        assert_allclose(found["survival"].unstack(), fit.predict_survival(NEW, TIMES))


def test_counts_are_repeated_rows_and_origins_do_not_matter():
    counted = fitted(freq_weights="n").predict_survival(NEW, TIMES, alpha=0.1)
    repeated = fitted(data=DATA.loc[DATA.index.repeat(DATA.n)].eval("a = a + 1e5"))
    moved = NEW | {"a": np.add(NEW["a"], 1e5)}
    found = repeated.predict_survival(moved, TIMES, alpha=0.1)
    assert_allclose(found[LIMITS], counted[LIMITS], atol=1e-7)


def test_without_terms_the_interval_is_nelson_and_aalens():
    data = {"time": [1, 2, 3, 4], "x": [1, 3, 0, 2]}
    fit = hmodels.garrote("Surv(time) ~ x", data, M=0)
    found = fit.predict_survival(times=[0.5, 2], alpha=0.05).loc[0]
    lower = np.exp(-1 / 4 - 1 / 3 - 1.959964 * np.hypot(1 / 4, 1 / 3))
    assert_allclose(found[["lower", "upper"]], [[1, 1], [lower, 1]], rtol=1e-6)


def test_a_row_without_a_value_or_a_stratum_is_blank():
    new = {"a": [0, None, 0], "b": 1, "g": ["x", "x", None], "o": 0}
    found = fitted("all").predict_survival(new, 1, alpha=0.05)
    assert found.isna().sum(axis=1).tolist() == [0, 4, 4]


def test_the_plot_has_a_band_for_each_curve_unless_declined():
    fit = fitted()
    bands = fit.plot_survival(NEW, alpha=0.1).axes[0].collections
    for band, rows in zip(bands, np.split(np.array(SURVFIT["ties"]), 2), strict=True):
        heights = band.get_paths()[0].vertices[:, 1]
        assert np.abs(heights - rows[:, 1:].reshape(-1, 1)).min(axis=1).max() < 2e-7
    assert not fit.plot_survival(NEW, alpha=None).axes[0].collections
    plt.close("all")
