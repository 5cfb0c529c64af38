import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import minimize

import hmodels
from hmodels import simulate
from tests.support import assert_heredity, blocks, close, garrote_oracle, paper_data

select = hmodels.spline_garrote


def smooth_table(n=300, seed=0, surface=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=list("abc"))
    mean = 1.5 * np.sin(6 * data["a"]) + 3 * data["b"] ** 2
    mean += surface * np.cos(5 * data["a"]) * (2 * data["b"] - 1)
    return data.assign(
        g=np.resize(list("uvw"), n),
        y=mean + 0.5 * rng.normal(size=n),
        event=rng.logistic(size=n) < mean - 1,
        count=rng.poisson(np.exp(mean / 2)),
    )


DATA = smooth_table()


@pytest.mark.parametrize("smoothing", [1e-4, 1e-2, 1.0])
def test_one_component_is_scipys_smoothing_spline(smoothing):
    data = DATA[:60].sort_values("a").assign(w=np.linspace(0.5, 2, 60))
    spline = make_smoothing_spline(data["a"], data["y"], data["w"], lam=smoothing)
    options = {"smoothing": smoothing, "weights": "w", "lam": 0}
    grid = np.linspace(data["a"].min(), data["a"].max(), 77)
    close(
        select("y ~ a", data, knots=60, **options).predict({"a": grid}),
        spline(grid),
        atol=1e-6,
    )
    if smoothing > 1e-3:  # the default, low-rank basis
        close(
            select("y ~ a", data, **options).predict({"a": grid}),
            spline(grid),
            atol=0.02,
        )


def test_smoothing_parameters_maximise_the_restricted_likelihood():
    fit = select("y ~ a + b", DATA[:120], lam=0)
    x, y, design = fit.model.exog, fit.model.endog, fit._fit.design
    rough = design.penalty > 0

    def variance(logs):  # of y in the mixed model, for a noise variance of 1
        prior = 1 / (np.exp(logs)[design.term_of[rough]] * design.penalty[rough])
        return np.eye(120) + x[:, rough] * prior @ x[:, rough].T

    def criterion(logs):
        contrasts = np.linalg.svd(x[:, ~rough])[0][:, 3:]
        inner, z = contrasts.T @ variance(logs) @ contrasts, contrasts.T @ y
        return 117 * np.log(z @ np.linalg.solve(inner, z)) + np.linalg.slogdet(inner)[1]

    logs = minimize(criterion, [-5, -3], method="Nelder-Mead", tol=1e-6).x
    smoother = np.linalg.solve(
        x.T @ x + np.diag(np.exp(logs)[design.term_of] * design.penalty), x.T
    )
    close(fit.fittedvalues, x @ smoother @ y, atol=1e-3)
    close(fit.df_model + 1, np.trace(x @ smoother), atol=1e-2)
    close(fit.edf.sum(), fit.df_model)


def test_without_refitting_it_is_the_garrote_on_the_initial_components():
    fit = select("y ~ a + b + c", DATA, M=1.2, refit=False)
    close(fit.shrinkage, garrote_oracle(fit, "none", M=1.2 * 11)[0], atol=1e-5)
    close(
        fit.params.iloc[blocks(fit)["a"]],
        fit.shrinkage["a"] * fit.initial_params.iloc[blocks(fit)["a"]],
    )


def test_refitting_smooths_the_selected_components_alone():
    fit = select("y ~ a + b + c", DATA)
    assert fit.selected == ["a", "b"]
    close(fit.fittedvalues, select("y ~ a + b", DATA, lam=0).fittedvalues, atol=1e-5)


@pytest.mark.parametrize("rule", ["strong", "weak"])
def test_a_true_surface_is_found_and_no_other(rule):
    fit = select("y ~ (a + b + c)**2", smooth_table(surface=2), heredity=rule)
    assert set(fit.selected) == {"a", "b", "a:b"}
    assert_heredity(fit, rule)
    assert select("y ~ (a + b + c)**2", DATA, heredity=rule).selected == ["a", "b"]


def test_a_surface_is_free_of_its_margins():
    grid = pd.DataFrame(
        [(a, b) for a in range(8) for b in range(7)], columns=["a", "b"]
    )
    fit = select("y ~ a*b", grid.assign(y=np.sin(grid["a"]) * grid["b"]), lam=0)
    surface = fit.model.exog[:, blocks(fit)["a:b"]].reshape(8, 7, -1)
    close(surface.mean(axis=0), 0)
    close(surface.mean(axis=1), 0)


@pytest.mark.parametrize("right", ["g*a", "g:a"])
def test_a_factor_times_a_number_is_a_curve_per_level(right):
    mean = np.sin(6 * DATA["a"]) * DATA["g"].map({"u": 2, "v": -2, "w": 0})
    fit = select(f"y ~ {right}", DATA.assign(y=mean + 0.3 * (DATA["c"] - 0.5)))
    assert np.abs(fit.fittedvalues - mean).max() < 0.15


def test_variables_get_what_they_can_support():
    data = DATA.assign(two=np.arange(300) % 2, five=np.arange(300) % 5)
    fit = select("y ~ a + b + two + five + g", data, linear=["b"], lam=0)
    sizes = {term: len(own) for term, own in blocks(fit).items()}
    assert sizes == {"g": 2, "a": 11, "b": 1, "two": 1, "five": 4}
    with pytest.raises(hmodels.ArgumentError, match="linear names 'z'"):
        select("y ~ a", data, linear=["z"])
    with pytest.raises(hmodels.FormulaError, match="already fits a smooth"):
        select("y ~ a + I(a**2)", data)


@pytest.mark.parametrize(
    ("response", "family"), [("event", "binomial"), ("count", "poisson")]
)
def test_other_families(response, family):
    data = smooth_table(800)
    fit = select(f"{response} ~ a + b + c", data, family=family)
    mean = 1.5 * np.sin(6 * data["a"]) + 3 * data["b"] ** 2
    assert fit.selected == ["a", "b"]
    assert np.corrcoef(fit.predict(which="linear"), mean)[0, 1] > 0.97


def test_a_kept_curve_is_smoothed_but_not_shrunk():
    fit = select("y ~ a + b", DATA, keep=["a"], M=0, refit=False)
    own = blocks(fit)["a"]
    assert fit.selected == ["a"] and fit.edf["a"] < 10
    close(fit.params.iloc[own], fit.initial_params.iloc[own])


def test_curves_go_on_as_straight_lines():
    fit, end = select("y ~ a", DATA), DATA["a"].max()
    new = {"a": [end - 1e-6, end, end + 1, end + 100]}
    with pytest.warns(hmodels.DataWarning, match="range of a"):
        inside, edge, beyond, far = fit.predict(new)
    close([beyond - edge, (far - edge) / 100], (edge - inside) / 1e-6, rtol=1e-4)


def test_the_summary_lists_components():
    text = str(select("y ~ a + b + c", DATA).summary())
    assert "edf" in text and "curve" in text and "a[1]" not in text


@pytest.mark.slow
def test_the_papers_simulation():
    runs = simulate.run(simulate.additive_design, {"garrote": select}, 100)
    assert runs["prediction_error"].median() - 1.74 <= 0.46
    assert runs["exact_recovery"].mean() >= 0.85


@pytest.mark.parametrize("criterion", ["cv1se", "cv"])
def test_the_prostate_split(criterion):
    data = paper_data("prostate")
    train, test = data[data["train"]], data[~data["train"]]
    fit = select("lpsa ~ . - train", train, criterion=criterion)
    assert np.mean((fit.predict(test) - test["lpsa"]) ** 2) <= 0.55
    assert criterion != "cv" or {"lcavol", "lweight", "lbph", "svi"} <= set(
        fit.selected
    )
