"""mixture() gives Scheffé's model, and no result shows an impossible blend."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from patsy import PatsyError

import hmodels
from hmodels.model.registry import METHODS
from tests.results.test_random_tables import try_members
from tests.support import close

QUADRATIC = "y ~ mixture(a, b, c)**2"


def lattice(components, steps):
    points = itertools.product(range(steps + 1), repeat=len(components))
    rows = [point for point in points if sum(point) == steps]
    return pd.DataFrame(rows, columns=list(components)) / steps


def measured(blends, mean, noise=0.2):
    errors = np.random.default_rng(0).normal(0, noise, len(blends))
    return blends.assign(y=blends.eval(mean) + errors)


RUNS = measured(
    lattice("abc", 3).merge(
        pd.DataFrame({"z": [150, 190] * 2, "g": list("uuvv")}), how="cross"
    ),
    "9*a + 12*b + 3*c + 14*a*b + a*(z - 170)/10 + (g == 'v')",
)
RECORDED = {
    "exact": (lambda x: x, 1),
    "two decimals": (lambda x: x.round(2), 1),
    "one decimal": (lambda x: x.round(1), 1),
    "per cent": (lambda x: (100 * x).round().astype(int), 100),
    "grams": (lambda x: (25 * x).round(1), 25),
    "bounded": (lambda x: (0.35 * x + [0.3, 0.2, 0.1]).round(3), 0.95),
    "single precision": (lambda x: x.astype("float32"), 1),
}


def recorded(kind):
    return RUNS.assign(**RECORDED[kind][0](RUNS[list("abc")]))


def assert_same_fit(fit, expected, data):
    names = expected.params.index
    assert set(fit.params.index) == set(names)
    close(fit.params[names], expected.params, rtol=1e-6)
    close(fit.bse[names], expected.bse, rtol=1e-6)
    rsquared = 1 - expected.ssr / np.sum((data["y"] - data["y"].mean()) ** 2)
    close([fit.rsquared, fit.refit().rsquared], [rsquared] * 2, rtol=1e-6)
    close(fit.df_resid, expected.df_resid)


@pytest.mark.parametrize("kind", RECORDED)
def test_shares_may_be_rounded_or_in_any_units(kind):
    data = recorded(kind)
    fit = hmodels.garrote(QUADRATIC, data, lam=0)
    exact = data.astype(dict.fromkeys("abc", float))
    if kind == "one decimal":  # a sum of 0.9 is too far off to fit as recorded
        exact[list("abc")] = exact[list("abc")].div(exact.eval("a + b + c"), axis=0)
    assert_same_fit(fit, smf.ols("y ~ 0 + (a + b + c)**2", exact).fit(), data)
    best = fit.experiment.optimum()
    close(best.settings.sum(), RECORDED[kind][1], rtol=1e-12)
    assert best.inside and (best.settings >= data[list("abc")].min()).all()


@pytest.mark.parametrize(
    ("formula", "patsy"),
    [
        ("mixture(a, b, c)", "a + b + c"),
        ("mixture(a, b, c)**3 - 1", "(a + b + c)**3"),
        ("mixture(a, b, c)**2 + z", "(a + b + c)**2 + z"),
        ("mixture(a, b, c)**2 * z", "(a + b + c)**2 + (a + b + c)**2:z"),
        ("(mixture(a, b, c) + z)**2", "(a + b + c)**2 + (a + b + c):z"),
        ("mixture(a, b, c):z", "a + b + c + (a + b + c):z"),
        ("mixture(a, b, c) * g", "a + b + c + (a + b + c):g"),
        ("mixture(a, b, c)**2 + a:b:I(a - b)", "(a + b + c)**2 + a:b:I(a - b)"),
    ],
)
def test_the_terms_are_patsys(formula, patsy):
    fit = hmodels.garrote(f"y ~ {formula}", RUNS, lam=0, center=False)
    expected = smf.ols(f"y ~ 0 + {patsy}", RUNS).fit()
    assert_same_fit(fit, expected, RUNS)
    centered = hmodels.garrote(f"y ~ {formula}", RUNS, lam=0)
    close(centered.raw_params[expected.params.index], expected.params, rtol=1e-6)
    assert not {"a", "b", "c"} & set(centered.centers.index)


def test_a_text_factor_is_coded_as_if_there_were_an_intercept():
    fit = hmodels.garrote("y ~ mixture(a, b, c) * z + g + z:g", RUNS, lam=0)
    data = RUNS.assign(v=1 * (RUNS["g"] == "v"))
    expected = smf.ols("y ~ 0 + (a + b + c) * z - z + v + z:v", data).fit()
    close(fit.raw_params[["g[T.v]", "z:g[T.v]"]], expected.params[["v", "z:v"]])
    assert fit.bse.notna().all() and "stand in" not in " ".join(fit.notes)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_linear_terms_and_obeys_heredity(method, tmp_path):
    data = measured(lattice("abc", 6), "5*b + 2*c + 60*a*b*c", 0.1)
    METHODS[method].function("y ~ mixture(a, b, c)**3", data).save(tmp_path / "fit")
    fit = hmodels.load(tmp_path / "fit")
    assert {"a", "b", "c", "a:b:c"} <= set(fit.selected) and fit.rsquared > 0.97
    if fit.heredity == "strong":
        assert {"a:b", "a:c", "b:c"} <= set(fit.selected)
    with pytest.raises(hmodels.DataError, match="must sum to 1"):
        fit.predict({"a": [0.5], "b": [0.5], "c": [0.5]})


def test_a_process_variable_may_be_a_curve():
    rng = np.random.default_rng(1)
    blends = pd.DataFrame(rng.dirichlet([1, 1, 1], 200), columns=list("abc"))
    data = measured(blends.assign(z=rng.random(200)), "3*a + 8*a*b + sin(6*z)", 0.1)
    fit = hmodels.auto_garrote(f"{QUADRATIC} + z", data)
    assert fit.shapes.loc["z", "shape"] == "curved"
    close(fit.params["a:b"], 8, rtol=0.05)


def test_counts():
    data = RUNS.assign(y=RUNS["y"].round())
    fit = hmodels.garrote(QUADRATIC, data, family="poisson", lam=0)
    expected = smf.poisson("y ~ 0 + (a + b + c)**2", data).fit(disp=0)
    close(fit.params[expected.params.index], expected.params, rtol=1e-5)


def test_a_baseline_hazard_takes_the_last_linear_term():
    times = np.random.default_rng(2).exponential(10 / RUNS["y"])
    data = RUNS.assign(t=times, event=1)
    fit = hmodels.garrote("Surv(t, event) ~ mixture(a, b, c)**2", data, lam=0)
    expected = smf.phreg("t ~ (a + b + c)**2 - c", data, ties="efron").fit()
    close(fit.params[expected.model.exog_names], expected.params, rtol=1e-5)
    with pytest.raises(hmodels.DataError, match="must sum to 1"):
        fit.predict(data.assign(c=1.0))


def test_a_dask_frame():
    dask = pytest.importorskip("dask.dataframe")
    data, formula = recorded("per cent"), f"{QUADRATIC} + g"
    fit = hmodels.garrote(formula, dask.from_pandas(data, npartitions=2), lam=0)
    expected = hmodels.garrote(formula, data, lam=0)
    close([*fit.params, fit.rsquared], [*expected.params, expected.rsquared])
    wrong = dask.from_pandas(data.assign(a=data["a"] + 9 * (data.index == 30)), 2)
    with pytest.raises(hmodels.DataError, match="row 30"):
        fit.predict(wrong).compute()
    with pytest.raises(hmodels.DataError, match="row 30"):
        hmodels.garrote(formula, wrong)
    plain = hmodels.garrote("y ~ a + b + c", dask.from_pandas(data, 2), lam=0)
    assert "mixture(a, b, c)" in " ".join(plain.notes)


def test_new_rows_must_be_blends():
    fit = hmodels.garrote(QUADRATIC, RUNS, lam=0)
    new = pd.DataFrame([[0.33] * 3, [0.5, np.nan, 0.5]], columns=list("abc"))
    assert fit.predict(new).isna().tolist() == [False, True]
    for blend, words in (
        ([0.3, 0.3, 0.3], "sum to 0.9"),
        ([20, 30, 50], "sum to 100"),
        ([1.2, -0.2, 0], "b is -0.2"),
    ):
        new = pd.DataFrame([blend], ["trial"], list("abc"))
        for predict in (fit.predict, fit.get_prediction, fit.refit().predict):
            with pytest.raises((hmodels.DataError, PatsyError), match=words):
                predict(new)
        with pytest.raises(hmodels.DataError, match="row 'trial'"):
            checked = {"validation": new.assign(y=1.0), "criterion": "validation"}
            hmodels.garrote(QUADRATIC, RUNS, **checked)


def test_a_row_without_a_share_is_dropped_even_if_gaps_are_modelled():
    data = RUNS.assign(a=RUNS["a"].mask(RUNS.index == 3))
    assert hmodels.garrote(QUADRATIC, data, lam=0, missing="model").nobs == 39


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("mixture(a, b)", "sum runs from 0 to 1"),
        ("mixture(a, b, typo)", "in row 1 they sum to 1.1"),
        ("mixture(a, b, g)", "does not hold numbers"),
        ("mixture(a, b, log(c))", "plain columns"),
        ("mixture(a)", "2 or more"),
        ("1 + mixture(a, b, c)", "place of the intercept"),
        ("mixture(a, b, c) * mixture(z, typo)", "one mixture"),
    ],
)
def test_what_is_no_mixture_is_refused(right, words):
    halves = pd.concat([lattice("abc", 2)] * 2, ignore_index=True)
    data = measured(halves, "a").assign(g="u", z=1.0)
    data["typo"] = data["c"] + 0.1 * (data.index == 1)
    with pytest.raises(hmodels.HmodelsError, match=words):
        hmodels.garrote(f"y ~ {right}", data)


@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize(
    "bounds", [{}, {"a": (0.3, 0.45), "b": (None, 0.2), "d": 0.15}]
)
def test_no_blend_on_a_fine_lattice_beats_the_optimum(goal, bounds):
    blends = 0.6 * lattice("abcd", 4) + [0.2, 0.1, 0.05, 0.05]
    data = measured(blends, "3*a + 4*b + c + 25*a*b + 30*c*d - 40*b*c")
    fit = hmodels.garrote("y ~ mixture(.)**2", data, lam=0)
    best = fit.experiment.optimum(goal, bounds)
    grid = 0.6 * lattice("abcd", 12) + [0.2, 0.1, 0.05, 0.05]
    if bounds:
        within = "0.2999 < a < 0.4501 and b < 0.2001 and abs(d - 0.15) < 1e-9"
        grid = grid.query(within)
        assert len(best.settings.to_frame().T.query(within))
    model, sign = smf.ols("y ~ 0 + (a + b + c + d)**2", data).fit(), goal == "max"
    others = model.predict(grid) - best.prediction
    assert -0.05 < (others if sign else -others).max() < 1e-9
    close(best.prediction, model.predict(best.settings.to_frame().T))
    close(best.settings.sum(), 1, rtol=1e-12)


def test_an_optimum_on_an_edge_with_process_variables():
    fit = hmodels.garrote(f"{QUADRATIC} + a:z + g", RUNS, lam=0)
    best, coef = fit.experiment.optimum(), fit.raw_params
    slope = coef["a"] + 190 * coef["a:z"] - coef["b"]
    share = 0.5 + slope / (2 * coef["a:b"])
    close(
        best.settings[["a", "b", "c", "z"]].tolist(),
        [share, 1 - share, 0, 190],
        atol=1e-6,
    )
    assert best.settings["g"] == "v" and "range tried: z." in " ".join(best.notes)
    target = fit.experiment.optimum(8.0)
    close([target.prediction, target.settings[list("abc")].sum()], [8, 1])
    for bounds in ({"a": 0.6, "b": (0.5, 1)}, dict.fromkeys("abc", 0.2), {"a": -0.1}):
        with pytest.raises(hmodels.ArgumentError, match="sum to at|cannot be"):
            fit.experiment.optimum(bounds=bounds)


def test_the_anova_tests_the_linear_terms_together_against_the_mean():
    fit = hmodels.garrote("y ~ g + mixture(a, b, c)**2", RUNS, keep=["g"], lam=0)
    table = fit.experiment.anova()
    blocks, linear = (smf.ols(f"y ~ {f}", RUNS).fit() for f in ("g", "g + a + b"))
    close(table.loc["g", ["df", "sum_sq"]], [1, blocks.ess])
    close(table.loc["Linear blending", ["df", "sum_sq"]], [2, blocks.ssr - linear.ssr])
    close(table.loc[:"Residual", "sum_sq"].sum(), blocks.centered_tss)
    assert list(fit.experiment.coding.index) == ["a", "b", "c"]


@pytest.mark.parametrize("process", ["z", "(a + b + c):z"])
def test_coded_coefficients_are_for_proportions(process):
    grams = RUNS.assign(**25 * RUNS[list("abc")])
    fit = hmodels.garrote(f"{QUADRATIC} + {process}", grams, lam=0)
    coded = RUNS.assign(z=(RUNS["z"] - 170) / 20)
    expected = smf.ols(f"y ~ 0 + (a + b + c)**2 + {process}", coded).fit()
    table = fit.experiment.effects().loc[expected.params.index]
    close(table[["coef", "std_err"]].T, [expected.params, expected.bse])


def test_margins_never_move_one_share_alone():
    fit = hmodels.garrote(f"{QUADRATIC} + mixture(a, b, c) * z", RUNS, lam=0)
    assert list(fit.marginal_effects().index) == ["z"]
    slope = fit.marginal_effects("z", at={"a": 0.25, "b": 0.75, "c": 0})
    close(slope["estimate"], fit.params[["a:z", "b:z"]] @ [0.25, 0.75])
    for call in (
        lambda: fit.marginal_effects("a"),
        lambda: fit.marginal_means("a"),
        lambda: fit.marginal_effects("z", at={"a": 0.5}),
        lambda: fit.marginal_means("z", at=dict.fromkeys("abc", 0.5)),
        lambda: fit.plot_slopes("z", "a"),
        fit.experiment.aliases,
        fit.experiment.canonical,
    ):
        with pytest.raises(hmodels.HmodelsError, match="mixture"):
            call()


@pytest.mark.parametrize("method", ["garrote", "auto_garrote"])
def test_a_mixture_that_is_not_named_gets_a_note(method):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.dirichlet([2, 2, 2], 300).round(2), columns=list("abc"))
    data = measured(data.assign(z=rng.random(300)), "a + 3*b + z")
    fit = getattr(hmodels, method)("y ~ z + a + b + c", data)
    assert "mixture(a, b, c)" in " ".join(fit.notes)
    dummies = pd.get_dummies(rng.choice(list("abc"), 300), dtype=float)
    fit = getattr(hmodels, method)("y ~ z + a + b + c", data.assign(**dummies))
    assert "mixture" not in " ".join(fit.notes)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("method", ["garrote", "shim", "auto_garrote"])
def test_every_member_is_finite_or_refuses(method, family):
    data, faults = recorded("per cent").assign(y=RUNS["y"].round()), []
    fit = getattr(hmodels, method)(f"{QUADRATIC} * z + g", data, family=family)
    try_members(fit, "", fit.notes, fit, data, True, faults)
    assert not faults
