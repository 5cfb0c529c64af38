"""A fit with curves has one refit, behind every table, test and plot."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import pinvh
from scipy.special import expit

import hmodels
from benchmarks import curves
from tests.support import close

smoothers = pytest.mark.parametrize(
    "method", [hmodels.auto_garrote, hmodels.spline_garrote], ids=lambda f: f.__name__
)


def wavy(size=300, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, size), "z": rng.normal(size=size)})
    data["g"] = rng.choice(["east", "north", "west"], size)
    mean = np.sin(2 * data.x) + data.z + (data.g == "west")
    return data.assign(y=mean + rng.normal(0, 0.5, size))


def test_the_refit_is_two_penalised_fits_written_again():
    data, s = wavy(), 0.7
    fit = hmodels.spline_garrote("y ~ x + g", data, smoothing=s, lam=0)
    x, roughness = fit.model.exog, np.diag(fit._fit.design.penalty)
    gram = x.T @ x
    own, light = (
        np.linalg.solve(gram + k * roughness, x.T @ data.y) for k in (s, s / 120)
    )
    inverse, bias = np.linalg.inv(gram + s * roughness), own - light
    scale = np.sum((data.y - x @ own) ** 2) / (len(x) - np.trace(inverse @ gram))
    close(fit.summary_frame()["refit"], own - 0.85 * bias, rtol=1e-5)
    close(fit.cov_params(), scale * inverse + np.outer(bias, bias), rtol=1e-4)
    curve = (fit.summary_frame()["term"] == "x").to_numpy()
    edf = fit.wald_test_terms().table.loc["x", "df_constraint"]
    close(edf, np.diag(inverse @ gram)[curve].sum(), rtol=1e-2)


@smoothers
@pytest.mark.parametrize("robust", [False, True])
def test_tables_tests_and_plots_agree(method, robust, tmp_path):
    data = wavy()
    fit = method("y ~ x + z + g", data, linear=["z"])
    fit = fit.get_robustcov_results("HC1") if robust else fit
    limits, effects = fit.conf_int(), fit.marginal_effects(["z", "g"])
    close(effects[["lower", "upper"]], limits.loc[effects.index], rtol=1e-6)
    close(fit.t_test("z = 0").conf_int()[0], limits.loc["z"])
    rows = fit.model.exog[:5]
    variances = np.diag(rows @ fit.cov_params().to_numpy() @ rows.T)
    close(fit.get_prediction(data[:5]).se_mean ** 2, variances, rtol=1e-6)
    west = fit.plot_effects("g").axes[0].collections[0].get_segments()[2]
    close(west[:, 1], limits.loc["g[T.west]"], rtol=1e-6)
    band = fit.plot_slopes("z", "x").axes[0].collections[0].get_paths()[0].vertices
    close([band[:, 1].min(), band[:, 1].max()], limits.loc["z"], rtol=1e-5)
    line = next(r for r in str(fit.summary()).splitlines() if "g[T.west]" in r)
    assert line.split()[-2:] == [f"{v:.3f}" for v in limits.loc["g[T.west]"]]
    for remove in (False, True):
        fit.save(tmp_path / "fit", remove_data=remove)
        again = hmodels.load(tmp_path / "fit")
        assert str(again.summary()) == str(fit.summary())
        close(again.marginal_effects("x", data=data), fit.marginal_effects("x"))


def test_the_summary_tests_each_term_as_the_table_of_tests_does():
    data = wavy(60).assign(y=lambda d: d.y + np.random.default_rng(1).normal(0, 2, 60))
    fit = hmodels.spline_garrote("y ~ x + g", data, lam=0, smoothing=1.0)
    lines = {r.split()[0]: r for r in str(fit.summary()).splitlines() if r.strip()}
    for term, p in fit.wald_test_terms().table["pvalue"].drop("Intercept").items():
        assert lines[term].endswith(f"{p:.3f}")


@smoothers
def test_the_slope_of_a_variable_with_few_values_is_not_wild(method):
    """Between whole numbers the data say nothing of an unpenalised curve."""
    rng = np.random.default_rng(0)
    k = rng.poisson(1.5, 4000).clip(max=8)
    mean = np.exp(1 + 0.9 * np.log1p(k))
    fit = method("y ~ k", {"k": k, "y": rng.poisson(mean)}, family="poisson")
    found, truth = fit.marginal_effects("k").iloc[0], np.mean(0.9 * mean / (1 + k))
    assert truth / 2 < found["lower"] < found["estimate"] < found["upper"] < 1.5 * truth


@pytest.mark.parametrize(
    "method", [hmodels.garrote, hmodels.hierarchical_standardization]
)
@pytest.mark.parametrize("cause", ["no events", "aliased"])
def test_what_has_no_estimate_costs_no_other_band(method, cause):
    data = wavy().assign(twin=lambda d: 2 * d.z)
    data["y"] = np.random.default_rng(1).binomial(1, expit(data.x + (data.g == "west")))
    if cause == "no events":
        data.loc[:2, ["g", "y"]] = "rare", 0
    formula = "y ~ x + g" + " + z + twin" * (cause == "aliased")
    keep = ["z", "twin"] if cause == "aliased" else None
    fit = method(formula, data, family="binomial", lam=0.01, keep=keep)
    band = fit.plot_effects("x").axes[0].collections[0].get_paths()[0].vertices
    held = {"x": [data.x.min()], "g": data.g.mode()[0], **data[["z", "twin"]].mean()}
    ends = band[band[:, 0] == data.x.min(), 1]
    close([ends.min(), ends.max()], fit.get_prediction(held).conf_int()[0], rtol=1e-6)
    bars = fit.plot_effects("g").axes[0].collections[0].get_segments()
    assert sum(len(bar) == 2 for bar in bars) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hmodels.DataWarning")
def test_intervals_cover_in_every_family():
    found = pd.DataFrame(
        curves.coverage(hmodels.auto_garrote, shape, *case, runs=8)
        for shape in curves.SHAPES
        for case in curves.CASES
    )
    assert found["mean"].mean() >= 0.92 and found["slope"].mean() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    # Intervals are for the selected terms, and the one-standard-error rule drops some.
    [hmodels.auto_garrote, partial(hmodels.spline_garrote, keep=["a", "b:c"])],
    ids=["auto_garrote", "spline_garrote with the true terms"],
)
def test_intervals_cover_a_logarithm_and_are_not_wide(method):
    found = curves.coverage(method, "log and sine", "gaussian", 200, runs=100)
    assert found["mean"] >= 0.92 and found["slope"] >= 0.9
    assert found["its width"] <= 1.25


def test_the_refit_does_not_run_off_beyond_the_range():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 150)
    y = np.exp(-((x - 0.35) ** 2) / 0.005) * -10 + rng.normal(size=150)
    fit = hmodels.auto_garrote("y ~ x", {"x": x, "y": y})
    frame = fit.get_prediction({"x": [x.max(), 1.1, 1.5]}).summary_frame()
    assert (frame["mean_ci_lower"] < frame["mean"]).all()
    assert (frame["mean_ci_upper"] > frame["mean"]).all()
    assert frame["refit"].abs().max() < 4


def test_clustered_errors_warn_where_curves_can_follow_the_clusters():
    fit = hmodels.auto_garrote("y ~ x + z", wavy())
    with pytest.warns(hmodels.DataWarning, match="for 10 clusters"):
        fit.get_robustcov_results("cluster", groups=np.arange(300) % 10)
    assert (
        fit.get_robustcov_results("cluster", groups=np.arange(300) % 100).bse["z"] > 0
    )


def test_a_level_without_events_leaves_a_cox_model_its_other_errors():
    data, rng = wavy(), np.random.default_rng(1)
    data["t"], data["died"] = rng.exponential(np.exp(-data.z)), rng.random(300) < 0.8
    data.loc[:2, ["g", "died"]] = "rare", False
    fit, rest = (
        hmodels.garrote("Surv(t, died) ~ z + g", rows, lam=0.01)
        for rows in (data, data[3:])
    )
    names = ["z", "g[T.north]", "g[T.west]"]
    close(fit.bse[names], rest.refit().bse[[2, 0, 1]], rtol=1e-5)
    assert np.isnan(fit.bse["g[T.rare]"])
    assert fit.hazard_ratios()["lower"].notna().sum() == 3


def test_a_curve_by_a_factor_with_rare_levels_is_tested_on_its_rank():
    rng, g = np.random.default_rng(1), np.repeat(list("uvwxy"), [1000, 500, 14, 9, 2])
    x = rng.integers(0, 28, len(g))
    y = rng.normal(size=len(g)) + np.sin(x / 1.5) * (g == "v")
    fit = hmodels.auto_garrote("y ~ x*g", {"x": x, "g": g, "y": y})
    own = fit.summary_frame().query("term == 'x:g'")
    errors = np.outer(own["std_err"], own["std_err"])
    correlations = fit.cov_params().loc[own.index, own.index] / errors
    inverse, rank = pinvh(correlations, rtol=1e-12, return_rank=True)
    test = fit.wald_test_terms().table.loc["x:g"]
    assert rank < len(own)
    expected = own["statistic"] @ inverse @ own["statistic"]
    assert test["statistic"] * test["df_constraint"] == pytest.approx(expected, 1e-3)
