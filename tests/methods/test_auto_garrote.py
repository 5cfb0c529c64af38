"""auto_garrote: what it finds, what it ignores, and what its results do."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import hmodels
from hmodels import auto_garrote
from hmodels.design.cosine import cosine_basis
from hmodels.inference.covariance import term_pvalue
from hmodels.solvers import evidence
from tests.support import assert_heredity, close, table


def curved(rows, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-2, 2, (rows, 4)), columns=list("abcd"))
    mean = 2 * np.sin(2 * data.a) + 3 * data.b + data.c + data.b * data.c
    return data.assign(y=mean + rng.normal(0, 0.5, rows)), mean


DATA, MEAN = curved(300)
FIT = auto_garrote("y ~ .**2", DATA)


def test_it_finds_the_curve_the_lines_and_their_slopes():
    shapes = FIT.shapes
    assert list(shapes.index) == FIT.selected
    assert shapes["shape"]["a"] == "curved"
    assert set(shapes["shape"][["b", "c", "b:c"]]) == {"straight"}
    close(shapes["slope"][["b", "c", "b:c"]], [3, 1, 1], atol=0.2)
    assert np.isnan(shapes["slope"]["a"])
    assert shapes["edf"]["a"] > 3
    assert shapes["edf"]["b"] == pytest.approx(1, abs=0.05)
    assert shapes["share"].sum() == pytest.approx(1)
    assert shapes["share"].idxmax() == "b"
    assert f"{shapes['slope']['b']:.4f}" in str(FIT.summary())
    new, mean = curved(500, seed=1)
    assert np.mean((FIT.predict(new) - mean) ** 2) < 0.04
    assert_heredity(FIT, "strong")


def test_a_straight_term_is_exactly_its_slope_and_is_refitted_as_one_column():
    data = DATA.assign(y=DATA.y - MEAN + 3 * DATA.b)
    fit = auto_garrote("y ~ b", data)
    line = fit.params["Intercept"] + fit.shapes["slope"]["b"] * np.array([0.3, 50])
    close(fit.predict({"b": [0.3, 50]}), line)
    refit = fit.refit()
    close(refit.params, np.polyfit(data.b, data.y, 1)[::-1])
    close(fit.bse.dropna(), refit.bse)


def test_no_single_coefficient_answers_for_a_curve():
    assert FIT.params["c:b"] == FIT.shapes["slope"]["b:c"]
    assert "a[0]" in FIT.params
    with pytest.raises(KeyError):
        FIT.pvalues["a"]


def test_the_factors_solve_the_garrote_at_the_estimated_dispersion():
    assert FIT.lam == pytest.approx(0.25, rel=0.2)
    same = FIT.at(lam=FIT.lam)
    close(same.params, FIT.params)
    close(FIT.at(criterion="bic").at(criterion="evidence").params, FIT.params)
    # Scaling every factor at once keeps heredity, so it cannot lower the objective.
    effects = FIT.fittedvalues - FIT.fittedvalues.mean()
    assert effects @ FIT.resid == pytest.approx(FIT.lam * FIT.M, rel=1e-6)


def test_noise_gives_next_to_nothing():
    tables = (curved(150, seed) for seed in range(8))
    fits = [auto_garrote("y ~ .**2", d.assign(y=d.y - mean)) for d, mean in tables]
    assert np.median([len(fit.selected) for fit in fits]) == 0
    assert np.mean([fit.rsquared for fit in fits]) < 0.02


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["gaussian", "binomial"]))
def test_units_directions_and_orders_do_not_matter(seed, family):
    rng, data = np.random.default_rng(seed), table(90, seed)
    data["y"] = data["y" if family == "gaussian" else "event"]
    data["c"] = np.exp(data["c"]).round()
    first = auto_garrote("y ~ (a + b + c + g)**2", data, family=family)
    moved = data.assign(
        a=5 - 1e4 * data.a, c=-data.c / 8, g=data.g.replace({"u": "z"})
    ).iloc[rng.permutation(90)]
    second = auto_garrote("y ~ (g + c + b + a)**2", moved, family=family, seed=seed)
    close(second.fittedvalues.sort_index(), first.fittedvalues, atol=1e-4)


def test_contrasts_name_the_coefficients_and_leave_the_fit():
    plain, summed = (auto_garrote(f"y ~ {g} * a", table()) for g in ("g", "C(g, Sum)"))
    close(summed.fittedvalues, plain.fittedvalues, atol=1e-6)
    against_u = plain.params[["g[T.v]", "g[T.w]"]]
    assert summed.params["C(g, Sum)[S.u]"] == pytest.approx(-against_u.sum() / 3)


def test_counted_rows_are_repeated_rows():
    data = table(60).assign(n=np.resize([1, 3, 2], 60))
    counted = auto_garrote("y ~ a * b + g", data, freq_weights="n")
    repeated = auto_garrote("y ~ a * b + g", data.loc[data.index.repeat(data.n)])
    close(counted.predict(data), repeated.predict(data), atol=1e-5)


@pytest.mark.parametrize(
    "column",
    [
        lambda d: 0 * d + 7,
        lambda d: 1.0 * (d > 0),
        lambda d: d.round().clip(-1, 1),
        lambda d: d.clip(1.8),
        lambda d: d.mask(d.index == 0, 1e9),
    ],
    ids=["constant", "two values", "three values", "tied", "one wild value"],
)
def test_an_awkward_variable_does_no_harm(column):
    fit = auto_garrote("y ~ .**2", DATA.assign(d=column(DATA.d)))
    new, mean = curved(500, seed=1)
    assert fit.converged
    assert (
        np.mean((fit.predict(new.assign(d=column(new.d))[1:]) - mean[1:]) ** 2) < 0.05
    )


def test_a_curve_survives_a_wild_value_of_its_own_variable():
    fit = auto_garrote("y ~ .**2", DATA.assign(a=DATA.a.mask(DATA.index == 0, 1e6)))
    assert np.mean((fit.fittedvalues - MEAN) ** 2) < 0.1


def test_three_values_can_bend():
    data = DATA.assign(a=DATA.a.round().clip(-1, 1))
    fit = auto_garrote("y ~ a", data.assign(y=data.y - MEAN + data.a**2))
    close(fit.predict({"a": [-1, 0, 1]}), [1, 0, 1], atol=0.15)


def test_a_power_is_accepted_with_a_note_unless_its_variable_is_linear():
    fit = auto_garrote("y ~ (a + b + c + d)**2 + I(a**2)", DATA)
    close(fit.fittedvalues, FIT.fittedvalues, atol=1e-6)
    assert any("power adds nothing" in note for note in fit.notes)
    assert not any("liased" in note for note in fit.notes)
    data = DATA.assign(y=DATA.y - MEAN + DATA.a**2)
    square = auto_garrote("y ~ a + I(a**2)", data, linear=["a"])
    assert square.params["I(a**2)"] == pytest.approx(1, abs=0.1)
    with pytest.raises(hmodels.ArgumentError, match="linear names 'z'"):
        auto_garrote("y ~ a", DATA, linear=["z"])


def test_a_kept_term_is_not_shrunk():
    fit = auto_garrote("y ~ a + b * c + d", DATA, keep=["a", "c"], M=0)
    assert fit.selected == ["a", "c"]
    assert fit.resid @ DATA.c == pytest.approx(0, abs=1e-6)


def test_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data = DATA[:100].join(pd.DataFrame(rng.normal(size=(100, 10))).add_prefix("x"))
    fit = auto_garrote("y ~ .**2", data)
    assert len(fit.params) > 400
    assert fit.converged
    assert set(fit.shapes["share"].nlargest(4).index) == {"a", "b", "c", "b:c"}


def test_beyond_the_range_only_straight_main_effects_continue():
    edge = DATA.max().to_dict()
    near, far = (FIT.predict(edge | {"b": edge["b"] + step}) for step in (0, 10))
    close(far - near, 10 * FIT.shapes["slope"]["b"])


def test_a_curve_has_a_slope_of_its_own_at_each_end():
    fit = auto_garrote("y ~ a", DATA.assign(y=DATA.a**2 + (DATA.y - MEAN) / 5))
    heights = fit.predict({"a": [-1.97, -1.96, 1.96, 1.97]}).to_numpy()
    close(np.diff(heights)[[0, 2]] / 0.01, [-3.9, 3.9], atol=1.2)


def test_a_file_without_rows_holds_no_training_values(tmp_path):
    FIT.save(tmp_path / "fit", remove_data=True)
    loaded = hmodels.load(tmp_path / "fit")
    new = 2 * DATA
    close(loaded.predict(new), FIT.predict(new), rtol=0, atol=0)
    pd.testing.assert_frame_equal(loaded.shapes, FIT.shapes)
    assert str(loaded.summary()) == str(FIT.summary())
    knots = [c.knots for c in loaded._fit.design.codings if not c.is_parametric]
    assert np.isin(DATA.a, knots).sum() == 2  # the ends of the range


def test_bands_cover_the_true_curve():
    ax = FIT.plot_effects("a").axes[0]
    x, curve = ax.lines[0].get_data()
    truth = 2 * np.sin(2 * x) - np.mean(2 * np.sin(2 * DATA.a))
    outline = ax.collections[0].get_paths()[0]
    assert outline.contains_points(np.column_stack([x, truth])).mean() > 0.8
    assert np.abs(curve - truth).mean() < 0.1
    assert np.ptp(outline.vertices[outline.vertices[:, 0] == x[50], 1]) < 0.5


def test_an_optimiser_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_STEPS", 2)
    with pytest.warns(hmodels.ConvergenceWarning):
        assert not auto_garrote("y ~ a + b", DATA).converged


@given(st.integers(0, 999), st.integers(3, 60), st.floats(0.1, 4))
def test_the_warp_is_monotone_and_reverses_with_its_variable(seed, rows, skew):
    rng = np.random.default_rng(seed)
    x, weights = np.exp(skew * rng.normal(size=rows)), rng.uniform(0.5, 2, rows)
    forward, backward = (
        cosine_basis(0, "x", x, weights),
        cosine_basis(0, "x", -x, weights),
    )
    grid = np.sort([*np.linspace(x.min() - 1, x.max() + 1, 200), *x])
    w = forward.warp(grid)
    assert (np.diff(w) >= -1e-12).all()
    close(w[[0, -1]], [0.1, 0.9])
    close(backward.warp(-grid), 1 - w)
    inner = grid[(forward.knots[1] < grid) & (grid < forward.knots[-2])]
    close(forward.warp(inner), PchipInterpolator(forward.knots, forward.warped)(inner))


@pytest.mark.filterwarnings("ignore::hmodels.HmodelsWarning")
@pytest.mark.parametrize("method", [auto_garrote, hmodels.spline_garrote])
def test_a_constant_parent_has_a_row_without_a_test(method):
    fit = method("y ~ one + one:a", DATA.assign(one="only"))
    assert fit.selected == ["one", "one:a"]
    rows = [line.split() for line in str(fit.summary()).splitlines()]
    (pvalue,) = (row[-1] for row in rows if row[:2] == ["one:a", "curve"])
    assert float(pvalue) < 0.01
    assert np.isnan(term_pvalue(fit._fit, 0))
