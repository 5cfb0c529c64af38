"""Rounded shares, shares at their bounds, and components that a formula leaves out."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import scipy.optimize
import statsmodels.formula.api as smf

import hmodels
from tests.experiment.designs import composite
from tests.experiment.test_scheffe import lattice, measured
from tests.support import close

ABC, CUBIC = list("abc"), "y ~ mixture(a, b, c)**3"
EXACT = pd.concat([lattice("abc", 2), lattice("abc", 3).query("a == b == c")] * 2)
EXACT = measured(EXACT.reset_index(drop=True), "1000*a + 1002*b + 1004*c", 0.5)
TYPED = EXACT.assign(**EXACT[ABC].round(2))
# Corners and other blends of a region with 40 <= a <= 60, b, c >= 10 and 3 <= d <= 8.
BOUNDED = pd.DataFrame(
    [
        (a, 10 + part * (80 - a - d), 10 + (1 - part) * (80 - a - d), d)
        for a in (40, 50, 60)
        for d in (3, 8)
        for part in (0, 0.5, 1)
    ],
    columns=list("abcd"),
)
BOUNDED = measured(BOUNDED, "20*d - (a - 50)**2 / 5 - (b - c)**2 / 20", 1)


@pytest.mark.parametrize("lazy", [False, True])
def test_rounding_does_not_pass_for_blending(lazy):
    data = given = TYPED.copy()
    if lazy:
        given = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    fit = hmodels.garrote(CUBIC, given, lam=0)
    expected = smf.ols("y ~ 0 + (a + b + c)**3", EXACT).fit()
    close(fit.params[expected.params.index], expected.params, rtol=1e-6)
    close(fit.predict(TYPED), expected.fittedvalues)
    assert data.equals(TYPED) and "scaled to the total" in " ".join(fit.notes)


def test_rounded_shares_give_the_right_terms_and_blend(tmp_path):
    hmodels.garrote(CUBIC, TYPED).save(tmp_path / "fit")
    fit = hmodels.load(tmp_path / "fit")
    assert fit.selected == ABC
    close(fit.experiment.optimum().settings, [0, 0, 1])
    linear = smf.ols("y ~ a + b", EXACT).fit()
    close(fit.experiment.anova().loc["Linear blending", "sum_sq"], linear.ess)
    third = dict.fromkeys(ABC, 0.33)
    close(fit.experiment.optimum(bounds=third).prediction, linear.fittedvalues[6])


def test_rounding_that_is_lost_in_the_noise_is_fitted_as_recorded():
    data = TYPED.assign(y=TYPED["y"] - 995)
    fit = hmodels.garrote(CUBIC, data, lam=0)
    expected = smf.ols("y ~ 0 + (a + b + c)**3", data).fit()
    close(fit.params[expected.params.index], expected.params, rtol=1e-6)
    close(fit.predict(data), expected.fittedvalues)
    assert "used as recorded" in " ".join(fit.notes)


def test_new_and_held_out_rows_are_scaled_and_so_are_counts():
    fit = hmodels.garrote(CUBIC, EXACT, lam=0)
    close(fit.predict(EXACT[ABC] * 1.004), fit.fittedvalues)
    one, other = (
        hmodels.garrote(CUBIC, EXACT, validation=rows, criterion="validation")
        for rows in (EXACT, TYPED)
    )
    close(one.params, other.params)
    one, other = (
        hmodels.garrote(CUBIC, rows.round({"y": 0}), family="poisson", lam=0)
        for rows in (EXACT, TYPED)
    )
    close(one.params, other.params, atol=1e-8)


def test_a_small_mixture_does_not_depend_on_the_order_of_its_runs():
    fits = [
        hmodels.garrote("y ~ mixture(a, b, c, d)**2", rows)
        for rows in (BOUNDED, BOUNDED.sample(frac=1, random_state=0))
    ]
    close(fits[0].params, fits[1].params, rtol=1e-5)
    assert "small experiment" in " ".join(fits[0].notes)


def test_a_share_stays_at_its_upper_bound_while_the_others_make_room():
    fit = hmodels.garrote("y ~ mixture(a, b, c, d)**2", BOUNDED, lam=0)
    ax = fit.experiment.plot_trace({"a": 50, "b": 21, "c": 21, "d": 8}).axes[0]
    change, y = ax.lines[0].get_xydata().T
    close(change[[0, -1]], [-10, 10])
    close(y[0], fit.predict({"a": [40], "b": [26], "c": [26], "d": [8]}))
    best = hmodels.optimize({"y": fit}, {"y": ("max", 100, 200)})
    close(best.settings["d"], 8)
    close(best.plot_profiles().axes[0].lines[0].get_xdata()[[0, -1]], [40, 60])
    plt.close("all")


def test_a_target_on_a_plane_takes_few_steps(monkeypatch):
    experiment = hmodels.garrote("y ~ mixture(a, b, c, d)", BOUNDED).experiment
    minimize, results = scipy.optimize.minimize, []

    def recorded(*args, **kwargs):
        results.append(minimize(*args, **kwargs))
        return results[-1]

    monkeypatch.setattr(scipy.optimize, "minimize", recorded)
    close(experiment.optimum(100).prediction, 100)
    assert "No settings allowed reach" in experiment.optimum(3000).notes[0]
    assert sum(result.nfev for result in results) < 500


@pytest.mark.parametrize("total", [1, 100, 25])
def test_a_component_that_is_left_out_keeps_a_possible_share(total):
    runs = measured(pd.concat([lattice("abc", 3)] * 2), "5*a + 6*b + 8*a*b", 0.05)
    runs[ABC] *= total
    fit = hmodels.garrote("y ~ SO(a, b)", runs, lam=0)
    whole = hmodels.garrote("y ~ mixture(a, b, c)**2", runs, lam=0)
    expected = whole.experiment.optimum().settings[["a", "b"]]
    close(fit.experiment.optimum().settings, expected, rtol=1e-4)
    if total == 100:
        best = hmodels.optimize({"y": fit}, {"y": ("max", 0, 30)})
        close(best.settings, expected, rtol=1e-4)
        assert fit.experiment.next_runs(2).sum(axis=1).max() < 100 + 1e-9
    for call in (fit.experiment.foldover, lambda: fit.experiment.steepest(2)):
        with pytest.raises(hmodels.DataError, match="mixture"):
            call()


def test_free_factors_may_sum_to_more_than_a_hundred():
    runs = composite().eval("time = time - 40").eval("temp = (temp - 85) / 2")
    runs = measured(runs, "time + temp")
    assert runs.eval("time + temp").max() < 101
    best = hmodels.garrote("y ~ time + temp", runs).experiment.optimum()
    close(best.settings, runs[["time", "temp"]].max())


def test_shares_whose_sum_varies_are_not_called_a_mixture():
    with pytest.raises(hmodels.DataError, match="from 92 to 97"):
        hmodels.garrote("y ~ mixture(a, b, c)", BOUNDED)
    fit = hmodels.garrote("y ~ a + b + c", BOUNDED, lam=0)
    assert "mixture" not in " ".join(fit.notes)
    sums = [fit.experiment.optimum(goal).settings.sum() for goal in ("max", "min")]
    close(sums, [92, 97])
