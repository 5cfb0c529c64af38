"""Coding, effects, the analysis of variance, Lenth's method and aliases."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hmodels
from tests.experiment.designs import (
    SECOND_ORDER,
    composite,
    half_fraction,
    plackett_burman,
    published,
    references,
    respond,
    with_centers,
)
from tests.support import close, factorial, table

CODING = {"time": (85, 5), "temp": (175, 10)}
CODED = "y ~ day + a + b + a:b + I(a**2) + I(b**2)"
SURFACES = ["chem_react", "helicopter", "co_emissions", "cement", "trebuchet", "odor"]


def blocked(data, fit=hmodels.garrote, **options):
    return fit(SECOND_ORDER + " + day", data, keep=["day"], **options)


@pytest.mark.parametrize("name", SURFACES)
def test_published_surfaces(name):
    (case, data), known = published(name), references("surfaces")[name]
    coding = {k: (v["center"], v["scale"]) for k, v in known["coding"].items()}
    res = hmodels.garrote(case["formula"], data, keep=case["keep"])
    experiment = res.experiment.recode(coding)
    effects, anova = experiment.effects(True), experiment.anova(True)
    for ours, theirs in (("coef", "coefficients"), ("std_err", "std_errors")):
        close(effects[ours][list(known[theirs])], list(known[theirs].values()))
    terms = anova.index
    groups = {
        "blocks": terms == "block",
        "first_order": terms.isin(coding),
        "two_way": terms.str.contains(":"),
        "pure_quadratic": terms.str.startswith("I("),
    }
    for source, row in known["anova"].items():
        ours = anova[groups.get(source, terms == source.replace("_", " ").capitalize())]
        close(ours[["df", "sum_sq"]].sum(), [row["df"], row["ss"]])
    close(anova.loc["Lack of fit", "PR(>F)"], known["anova"]["lack_of_fit"]["p"])
    found = experiment.canonical(True)
    close(found.point[list(coding)], list(known["stationary_natural"].values()))
    close(found.eigenvalues, known["eigenvalues"])
    assert found.kind == known["nature"]


@pytest.mark.parametrize("name", ["reactor", "drill", "isatin"])
def test_published_margins(name):
    (case, data), known = published(name), references("lenth")[name]
    test = hmodels.garrote(case["formula"], data).experiment.lenth()
    close([test.pse, test.me, test.sme], [known[k] for k in ("PSE", "ME", "SME")])
    assert test.effects.to_dict() == pytest.approx(known["effects"])


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (hmodels.garrote, {}),
        (hmodels.garrote, {"center": False}),
        (hmodels.hierarchical_standardization, {}),
        (hmodels.shim, {}),
    ],
)
def test_a_lost_run_weights_and_any_order(fit, options):
    data = composite().drop(index=1).sample(frac=1, random_state=0)
    data["w"] = np.linspace(1, 2, len(data))
    experiment = blocked(data, fit, weights="w", **options).experiment.recode(CODING)
    peer = smf.wls(CODED, data, weights=data["w"]).fit()
    effects, anova = experiment.effects(True), experiment.anova(True)
    close(
        effects[["coef", "std_err", "pvalue"]].T,
        [peer.params, peer.bse, peer.pvalues],
        rtol=1e-5,
    )
    x = peer.model.exog
    left = [sm.WLS(data["y"], x[:, :k], data["w"]).fit().ssr for k in range(1, 8)]
    close(anova["sum_sq"][:7], [*-np.diff(left), peer.ssr], rtol=1e-5)
    close(anova["PR(>F)"].iloc[5], peer.pvalues.iloc[-1], rtol=1e-5)
    settings_of = data.groupby(["day", "a", "b"]).ngroup()
    cells = sm.WLS(data["y"], 1.0 * pd.get_dummies(settings_of), data["w"]).fit()
    close(anova.loc["Pure error"][:2], [cells.df_resid, cells.ssr])
    close(anova.loc["Lack of fit"][2:], cells.compare_f_test(peer)[:2], rtol=1e-5)


def test_recoding_gives_a_new_experiment_and_the_same_fit():
    res = blocked(composite())
    before, recoded = res.experiment, res.experiment.recode(CODING)
    close(before.coding.loc["time"], [85, 7.5, 77.5, 92.5])
    close(recoded.coding.loc["time"], [85, 5, 80, 90])
    assert res.experiment.coding.equals(before.coding)
    close(before.effects()["coef"]["time"], 1.5 * recoded.effects()["coef"]["time"])
    close(before.anova(), recoded.anova())
    close(before.optimum().settings, recoded.optimum().settings)


@pytest.mark.parametrize("catalyst", ["g", "C(g, Sum)", "C(g, Treatment('low'))"])
def test_text_factors_and_unequal_replication(catalyst):
    runs = pd.concat([factorial(3), factorial(3)[:3]], ignore_index=True)
    data = respond(runs, "3 * a + 2 * b + 2 * a * b")
    data = data.assign(g=np.where(data["b"] > 0, "high", "low"), x=20 + 4 * data["a"])
    experiment = hmodels.garrote(f"y ~ x * {catalyst} + c", data).experiment
    peer = smf.ols("y ~ a * b + c", data).fit()
    effects = experiment.effects(True)["effect"]
    close(effects[["x", catalyst, f"x:{catalyst}"]], 2 * peer.params[["a", "b", "a:b"]])
    assert list(experiment.coding.loc["g"][2:]) == ["low", "high"]
    adjusted = sm.stats.anova_lm(peer, typ=2)["sum_sq"]
    close(experiment.anova(True, typ=2)["sum_sq"][["x", "c"]], adjusted[["a", "c"]])


def test_selected_terms_without_their_parents_are_the_refit():
    data = respond(factorial(4)[1:], "3 * a + 2 * (a - 1 / 15) * (b - 1 / 15)")
    res = hmodels.garrote("y ~ .**2", data, heredity="weak")
    assert "b" not in res.selected
    close(res.experiment.anova()["sum_sq"]["Residual"], res.refit().ssr)
    close(res.experiment.effects().loc["b:a", "std_err"], res.bse["a:b"])


def test_curvature_is_the_centre_against_the_corners():
    data = respond(with_centers(factorial(3), 4), "3 * a + b + 2 * a**2")
    res = hmodels.garrote("y ~ .**2", data)
    assert "show curvature" in " ".join(res.notes)
    anova = res.experiment.anova()
    corners, center = data["y"][:8], data["y"][8:]
    size = 8 * 4 / 12 * (corners.mean() - center.mean()) ** 2
    ratio = size / center.var()
    close(anova.loc["Curvature"], [1, size, ratio, stats.f.sf(ratio, 1, 3)])


def test_what_the_design_cannot_give_is_absent_with_a_note():
    experiment = hmodels.garrote("y ~ .**3", respond(factorial(3), "a")).experiment
    anova = experiment.anova(True)
    assert anova.index[-1] == "Residual" and anova["F"].isna().all()
    assert "no pure error" in " ".join(anova.notes)
    assert "no test of curvature" in " ".join(str(experiment.summary()).split())


def test_the_whole_formula_on_too_few_runs():
    fraction = hmodels.garrote("y ~ .**2", respond(half_fraction(), "a")).experiment
    assert fraction.effects(True)["coef"].isna().sum() == 3
    screen = hmodels.garrote("y ~ .**2", respond(plackett_burman(), "a")).experiment
    with pytest.raises(hmodels.DataError, match="cannot estimate all 28"):
        screen.effects(True)


def test_deviances_with_an_offset():
    data = factorial(3, 2).assign(o=np.linspace(0, 1, 16))
    data["y"] = np.random.default_rng(0).poisson(np.exp(data.eval("2 + a / 2 + o")))
    res = hmodels.garrote("y ~ a * b + c", data, family="poisson", offset="o")
    anova = res.experiment.anova(True)
    one, two, model, cells = (
        smf.poisson(f"y ~ {terms}", data, offset=data["o"]).fit(disp=0).llf
        for terms in ("a", "a + b", "a * b + c", "a * b * c")
    )
    close(
        anova["sum_sq"][["b", "Lack of fit"]],
        [2 * (two - one), 2 * (cells - model)],
        rtol=1e-5,
    )
    close(anova["PR(>F)"]["b"], stats.chi2.sf(2 * (two - one), 1), rtol=1e-5)


def test_counted_rows_are_repeats():
    data = respond(with_centers(factorial(3), 2), "3 * a + b").assign(n=[1, 2] * 5)
    counted = hmodels.garrote("y ~ (a + b + c)**2", data, freq_weights="n").experiment
    long = hmodels.garrote("y ~ (a + b + c)**2", data.loc[data.index.repeat(data["n"])])
    close(counted.anova(), long.experiment.anova())
    close(counted.lenth().effects, long.experiment.lenth().effects)
    close(counted.alternatives()["aicc"], long.experiment.alternatives()["aicc"])


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(0, 3))
def test_lenth_uses_every_contrast_whatever_the_formula(seed, centers):
    data = respond(with_centers(factorial(4), centers), "3 * a + 2 * a * b", 1, seed)
    test = hmodels.garrote("y ~ .", data[::-1]).experiment.lenth(0.1)
    effects = 2 * smf.ols("y ~ a * b * c * d", data[:16]).fit().params[1:]
    close(test.effects[effects.index], effects)
    sizes = effects.abs()
    pse = 1.5 * sizes[sizes < 3.75 * sizes.median()].median()
    close([test.pse, test.me], [pse, pse * stats.t.ppf(0.95, 5)])
    assert set(test.past_me) == set(sizes.index[sizes > test.me])


def test_blocks_take_their_contrast():
    data = respond(factorial(3), "3 * a").eval("day = a * b > 0")
    res = hmodels.garrote("y ~ day + (a + b + c)**2", data, keep=["day"])
    assert " ".join(res.experiment.lenth().effects.index) == "a b c a:c b:c a:b:c"
    assert res.experiment.aliases().confounded == ["a:b"]


@pytest.mark.parametrize("lost", [[], [3]])
def test_aliases_of_a_regular_fraction(lost):
    data = respond(half_fraction().drop(index=lost), "3 * a + 2 * b + 2 * a * b", 0.01)
    experiment = hmodels.garrote("y ~ a * b + c + d", data.eval("c = 9 + c")).experiment
    found = experiment.aliases()
    assert found.exact["a:b"] == {"c:d": -1} and found.exact["a"] == {}
    assert (found.resolution, found.generators) == (4, ["d = -a:b:c"])
    assert experiment.aliases(3).exact["a"] == {"b:c:d": -1}


def test_partial_aliases_are_correlations():
    data = respond(plackett_burman(), "3 * a")
    found = hmodels.garrote("y ~ .", data).experiment.aliases()
    assert found.resolution is None and len(found.partial["a"]) == 15
    for name, value in found.partial["a"].items():
        close(value, data["a"].corr(data.eval(name.replace(":", "*"))))
    assert not found.summary_frame()["exact"].any()


def test_a_mixture_is_fitted_and_its_effects_are_refused():
    blends = [(i, j, 3 - i - j) for i in range(4) for j in range(4 - i)]
    runs = (pd.DataFrame(blends, columns=list("abc")) / 3).round(3)
    data = respond(runs, "10 * a + 5 * b + 2 * c + 12 * a * b", 0.02)
    for formula in ("y ~ (a + b + c)**2", "y ~ 0 + (a + b + c)**2"):
        res = hmodels.garrote(formula, data)
        close(res.predict(), data["y"], atol=0.15)
        assert "mixture" in " ".join(res.notes) and "mixture" in str(
            res.experiment.summary()
        )
        for member in ("effects", "optimum", "canonical", "lenth"):
            with pytest.raises(hmodels.DataError, match="mixture"):
                getattr(res.experiment, member)()


def test_refusals():
    res = blocked(composite())
    for coding, words in (
        ({"tiem": (85, 5)}, "Did you mean 'time'"),
        ({"day": (0, 1)}, "block"),
        ({"time": (85, 0)}, "positive"),
        ({"time": 85}, "half-range"),
    ):
        with pytest.raises(hmodels.ArgumentError, match=words):
            res.experiment.recode(coding)
    with pytest.raises(hmodels.HmodelsError, match="remove_data"):
        res.remove_data().experiment.effects()
    with pytest.raises(hmodels.DataError, match="few levels"):
        hmodels.garrote("y ~ a * b", table()).experiment.lenth()
    with pytest.raises(hmodels.HmodelsError, match="smooth"):
        hmodels.spline_garrote("y ~ a + b", table()).experiment.anova()


def test_a_mean_for_each_level_in_place_of_the_intercept():
    data = respond(factorial(3), "3 * a + 2 * b + 2 * a * b")
    data = data.assign(g=np.where(data["a"] > 0, "v", "u"), b=7 + data["b"])
    effects = hmodels.garrote("y ~ 0 + g * b", data).experiment.effects(True)
    close(effects["coef"][["g[u]", "g[v]"]], data.groupby("g")["y"].mean())
