"""The analysis of a split plot, against the textbook's sums of squares by stratum."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import hmodels
from tests.mixed.grouped_rows import split_plot
from tests.support import close, shared

DATA = split_plot()
FIT = hmodels.garrote("y ~ (A + B + C + D)**2 + (1|plot)", DATA)


def test_the_default_finds_the_effects_in_both_strata():
    assert FIT.selected == ["A", "C", "A:C"]


@pytest.mark.parametrize("typ", [1, 2])
def test_each_term_is_tested_against_its_own_error(typ):
    means = DATA.groupby("plot").mean()
    between = sm.stats.anova_lm(smf.ols("y ~ A*B", means).fit())
    within = DATA.rename(columns={"C": "c"}).astype({"plot": str})
    within = sm.stats.anova_lm(
        smf.ols("y ~ plot + (A + B):(c + D) + c*D", within).fit()
    )
    table = FIT.experiment.anova(full=True, typ=typ)
    close(table.loc[["A", "B", "A:B"], "PR(>F)"], between["PR(>F)"][:3], rtol=1e-4)
    close(
        table.loc[["C", "A:C", "C:D"], "F"],
        within.loc[["c", "A:c", "c:D"], "F"],
        rtol=1e-5,
    )
    close(table.loc["Error(plot)"][:2], between.loc["Residual"][:2] * [1, 4])
    close(table.loc["Residual"][:2], within.loc["Residual"][:2])


def test_a_mixtures_linear_terms_are_tested_for_being_equal():
    blends = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])
    data = pd.DataFrame(np.tile(blends, (6, 1)), columns=list("abc"))
    rng, data["plot"] = np.random.default_rng(0), np.arange(36) // 6
    data["y"] = 50 + rng.normal(size=6)[data["plot"]] + rng.normal(size=36)
    table = hmodels.garrote("y ~ mixture(a, b, c) + (1|plot)", data).experiment.anova()
    test = smf.ols("y ~ a + b + C(plot)", data).fit().f_test("a = 0, b = 0")
    row = table.loc["Linear blending", ["df", "F", "PR(>F)"]]
    close(row, [2, test.fvalue, test.pvalue], rtol=1e-4)


def test_the_best_settings_interval_counts_the_plots():
    best = FIT.experiment.optimum()
    assert best.settings[["A", "C"]].tolist() == [1, 1]
    errors = FIT.experiment.anova().loc[["Error(plot)", "Residual"]]
    parts = errors.sum_sq / errors.df * 2 / 32
    df = parts.sum() ** 2 / np.sum(parts**2 / errors.df)
    close(
        np.ptp(best.conf_int) / 2,
        stats.t.ppf(0.975, df) * parts.sum() ** 0.5,
        rtol=1e-5,
    )
    assert np.ptp(best.prediction_interval) > 4 * FIT.variance_components.sum() ** 0.5


def test_lenths_margins_belong_to_each_stratum():
    data = DATA.assign(E=2 * DATA["copy"] - 1)
    experiment = hmodels.garrote(
        "y ~ (A + B + C + D + E)**2 + (1|plot)", data
    ).experiment
    test = experiment.lenth()
    for name, own in test.strata.items():
        inner = own.effects.index.str.contains("C|D")
        assert (
            inner.all() if name == "Residual" else len(inner) == 7 and not inner.any()
        )
        sizes = own.effects.abs()
        close(test.pse[name], 1.5 * sizes[sizes < 3.75 * sizes.median()].median())
    assert {"A", "C", "A:C"} <= set(test.past_me)
    assert len(experiment.plot_half_normal().axes) == 2
    assert len(experiment.plot_pareto(stratum="plot").axes) == 1


def test_box_cox_profiles_the_mixed_likelihood():
    data = DATA.assign(y=np.exp(DATA.y / 8))
    profile = (
        hmodels.garrote("y ~ A*C + (1|plot)", data, lam=0).experiment.box_cox().profile
    )

    def loglike(power):
        rows = data.assign(
            z=stats.boxcox(data.y / stats.gmean(data.y), power), c=data.C
        )
        return (
            smf.mixedlm("z ~ A*c", rows.drop(columns="C"), groups="plot")
            .fit(reml=False, method="nm")
            .llf
        )

    close(profile[1.0] - profile[0.0], loglike(1) - loglike(0), atol=1e-3)


def test_a_note_asks_about_plots_only_if_the_rows_show_them():
    def asks(data, random=""):
        fit = hmodels.garrote(f"y ~ (A + B + C + D)**2{random}", data)
        return any("Is this a split plot?" in note for note in fit.notes)

    assert asks(DATA) and not asks(DATA, " + (1|plot)")
    assert not asks(DATA.sample(frac=1, random_state=0))
    assert not asks(split_plot(plot_sd=0).sort_values(["copy", *"ABCD"]))


def test_the_corrosion_and_plasma_experiments():
    data = pd.read_csv(shared("reference/corrosion.csv"))
    fit = hmodels.garrote("y ~ heat * coating + (1|plot)", data)
    assert "coating" in fit.selected
    close(
        fit.experiment.anova(full=True)["PR(>F)"][:3],
        [0.209321, 0.001977, 0.024066],
        atol=1e-6,
    )
    assert fit.experiment.optimum().settings.tolist() == ["T380", "C4"]
    data = pd.read_csv(shared("reference/plasma.csv"))
    fit = hmodels.garrote("y ~ (A + B + C + D + E)**2 + (1|plot)", data)
    assert set(fit.discoveries()) >= {"A", "D", "E", "A:D", "A:E"} <= set(fit.selected)
