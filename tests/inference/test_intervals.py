"""Intervals for means and new observations, and means on the original scale."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hmodels
from hmodels import ArgumentError
from tests.support import close, every_fit, table

DATA, NEW = table(150), table(3000, seed=1)
DATA, NEW = (d.assign(size=np.exp(d["y"] / 8)) for d in (DATA, NEW))
MEAN = ["mean_se", "mean_ci_lower", "mean_ci_upper"]
OBS = ["obs_ci_lower", "obs_ci_upper"]


def covered(frame, y):
    return y.between(*frame[["obs_ci_lower", "obs_ci_upper"]].to_numpy().T).mean()


def test_without_selection_or_shrinkage_they_are_statsmodels():
    fit = hmodels.garrote("y ~ a * b + g", DATA, lam=0, weights="w")
    oracle = smf.wls("y ~ a * b + g", DATA, weights=DATA["w"]).fit()
    expected = oracle.get_prediction(NEW, weights=NEW["w"]).summary_frame(0.1)
    found = fit.get_prediction(NEW).summary_frame(0.1)
    assert list(found.drop(columns="refit")) == list(expected)
    close(found.drop(columns="refit"), expected, rtol=1e-6)
    close(
        fit.get_prediction().summary_frame(), fit.get_prediction(DATA).summary_frame()
    )


@every_fit
def test_every_method(fit, tmp_path):
    results = fit("y ~ (a + b + c)**2 + g", DATA, criterion="bic")
    frame = results.get_prediction(NEW, extrapolate="continue").summary_frame()
    close(frame["mean"], results.predict(NEW, extrapolate="continue"))
    assert 0.91 < covered(frame, NEW["y"]) < 0.99
    if not frame.notes:  # curves have a refit of their own
        oracle = results.refit().get_prediction(NEW).summary_frame()
        close(frame[["refit", *MEAN]], oracle[["mean", *MEAN]], rtol=1e-6)
    results.save(tmp_path / "fit", remove_data=True)
    again = hmodels.load(tmp_path / "fit").get_prediction(NEW, extrapolate="continue")
    close(again.summary_frame(), frame)


def test_intervals_allow_for_selection_and_for_shrinkage():
    rng, ours, naive = np.random.default_rng(0), [], []
    for _ in range(8):
        rows = pd.DataFrame(rng.normal(size=(540, 31))).add_prefix("x")
        fit = hmodels.group_lasso("x30 ~ .", rows[:40], lam=0).at(fraction=0.3)
        new, y = rows[40:], rows["x30"][40:]
        ours.append(covered(fit.get_prediction(new).summary_frame(), y))
        naive.append(covered(fit.refit().get_prediction(new).summary_frame(), y))
    assert np.mean(naive) < 0.92 < np.mean(ours) < 0.995
    shrunk = hmodels.garrote("y ~ a * b + g", DATA, M=1.0)
    frame = shrunk.get_prediction(NEW, extrapolate="continue").summary_frame()
    assert covered(frame, NEW["y"]) > 0.92


@pytest.mark.parametrize("family", ["quasipoisson", "negativebinomial", "gamma"])
def test_overdispersed_responses(family):
    rng = np.random.default_rng(2)
    rows = table(4000).eval("mu = exp(2 + 0.3 * a + o)")
    rows["y"] = rng.gamma(3, rows["mu"] / 3)
    if family != "gamma":
        rows["y"] = rng.poisson(rows["y"])
    fit = hmodels.garrote("y ~ a + c + offset(o)", rows[:600], family=family)
    frame = fit.get_prediction(rows[600:]).summary_frame()
    assert 0.92 < covered(frame, rows["y"][600:]) < 0.98
    assert family == "gamma" or (frame[OBS] % 1 == 0).all(axis=None)
    oracle = fit.refit().get_prediction(rows[600:]).summary_frame()
    close(frame[MEAN], oracle[MEAN], rtol=1e-4)


def test_with_many_rows_counts_have_the_poisson_quantiles():
    fit = hmodels.garrote("count ~ a * b + g", NEW, family="poisson", lam=0)
    frame = fit.get_prediction(DATA).summary_frame(0.2)
    expected = stats.poisson.ppf([0.1, 0.9], frame[["mean"]])
    assert (frame[OBS] == expected).mean(axis=None) > 0.97


def test_a_binary_response_has_intervals_for_its_mean_alone():
    found = hmodels.garrote("event ~ a", DATA, family="binomial").get_prediction(NEW)
    assert list(found.summary_frame()) == ["mean", "refit", *MEAN]
    with pytest.raises(ArgumentError, match="no interval"):
        found.conf_int(obs=True)


def test_the_unit_of_the_weights_does_not_matter():
    frames = [
        hmodels.garrote("y ~ (a + b + c)**2", DATA[:50], weights=k * DATA["w"])
        .get_prediction(DATA)
        .summary_frame()
        for k in (1, 1000)
    ]
    close(*frames, rtol=1e-5)
    assert "weights=" in frames[0].notes[0]


def test_counted_rows_are_repeated_rows():
    data = DATA.assign(n=np.arange(150) % 3 + 1)
    fits = (
        hmodels.garrote("y ~ a * b + c", data, freq_weights="n", criterion="bic"),
        hmodels.garrote(
            "y ~ a * b + c", data.loc[data.index.repeat(data.n)], criterion="bic"
        ),
    )
    close(*(fit.get_prediction(DATA).summary_frame() for fit in fits), rtol=1e-6)


def test_rows_that_are_incomplete_or_not_estimable():
    data = DATA.assign(twin=2 * DATA["a"])
    fit = hmodels.garrote("y ~ a + twin", data, keep=["a", "twin"], M=0)
    new = pd.DataFrame({"a": [1, 1, np.nan], "twin": [2, 3, 2]}, list("xyz"))
    frame = fit.get_prediction(new).summary_frame()
    oracle = smf.ols("y ~ a", data).fit().get_prediction(new[:1]).summary_frame()
    close(frame.loc[["x"], MEAN + OBS], oracle[MEAN + OBS])
    assert frame.loc[["y", "z"], MEAN + OBS].isna().all(axis=None)
    assert "aliased" in frame.notes[0]


@pytest.mark.parametrize("prefix", ["", "np."])
@pytest.mark.parametrize(
    ("name", "undo"),
    [
        ("log", np.exp),
        ("log10", lambda x: 10**x),
        ("log1p", np.expm1),
        ("sqrt", np.square),
    ],
)
def test_the_original_scale(prefix, name, undo):
    fit = hmodels.garrote(f"{prefix}{name}(size) ~ a * b", DATA, weights="w", M=2.5)
    smeared = undo(np.add.outer(fit.predict(DATA).to_numpy(), fit.resid.to_numpy()))
    expected = np.average(smeared, axis=1, weights=DATA["w"])
    close(fit.remove_data().predict(DATA, which="original"), expected)


@pytest.mark.parametrize(
    "left", ["I(1 / size)", "log(size + 1)", "log2(size)", "log(size)"]
)
def test_other_transforms_are_refused(left):
    fit = hmodels.garrote(f"{left} ~ a", DATA, lam=0, namespace={"log": lambda y: -y})
    with pytest.raises(ArgumentError, match="undoes log"):
        fit.predict(DATA, which="original")


def test_a_separated_or_saturated_refit_gives_notes_in_place_of_intervals():
    separated = hmodels.garrote("I(a > 1) ~ a", DATA, family="binomial", M=0.5)
    saturated = hmodels.garrote("y ~ a * b", DATA[:4], keep=["a:b"], M=0)
    for fit, word in ((separated, "separated"), (saturated, "saturated")):
        for results in (fit, fit.get_robustcov_results("HC1")):
            frame = results.get_prediction().summary_frame()
            assert frame["mean"].notna().all() and frame[MEAN].isna().all(axis=None)
            effects = results.marginal_effects()
            assert effects["estimate"].notna().all() and effects["lower"].isna().all()
            assert word in frame.notes[0] and word in effects.notes[0]


def test_a_dask_fit_agrees_with_one_in_memory():
    dd = pytest.importorskip("dask.dataframe")
    fits = [
        hmodels.garrote("y ~ a * b + c", rows, criterion="bic")
        for rows in (DATA, dd.from_pandas(DATA, 2))
    ]
    close(*(fit.get_prediction(DATA).summary_frame() for fit in fits))
    fits = [fit.get_robustcov_results("HC1", data=DATA) for fit in fits]
    close(*(fit.marginal_effects(data=DATA) for fit in fits))


def test_robust_bands_of_a_curve_follow_the_noise():
    rng = np.random.default_rng(0)
    x = np.linspace(-2, 2, 400)
    rows = {"x": x, "y": np.sin(2 * x) + rng.normal(0, np.where(x > 0, 0.6, 0.1))}
    fit, new = hmodels.auto_garrote("y ~ x", rows), {"x": [-1.0, 1.0]}
    robust = fit.get_robustcov_results("HC1")
    for bayesian in (False, True):
        wide, plain = (f.get_prediction(new, bayesian=bayesian) for f in (robust, fit))
        ratios = wide.se_mean / plain.se_mean
        assert ratios[0] < 0.6 and ratios[1] > 1.1
