import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

import hmodels
from hmodels.fitted.record import reselect
from tests.support import (
    assert_heredity,
    blocks,
    close,
    every_rule,
    factorial,
    garrote_oracle,
    paper_data,
    shared,
    table,
)

DATA = table(120)
RIGHT = "(a + b + c + g)**2 + I(a**2)"
RESPONSES = {"gaussian": "y", "binomial": "event", "poisson": "count"}
every_family = pytest.mark.parametrize("family", RESPONSES)


@pytest.mark.parametrize("number", range(9))
def test_reference_cases(number):
    case = json.loads(shared("reference.json").read_text())[number]
    fit = hmodels.garrote(case["formula"], paper_data(case["data"]), **case["options"])
    assert set(fit.selected) == set(case["shrinkage"])
    close(
        fit.shrinkage[list(case["shrinkage"])],
        list(case["shrinkage"].values()),
        atol=1e-5,
    )
    close(fit.fittedvalues[:3], case["first_fitted"], atol=1e-5)


def test_cast_fatigue():
    fit = hmodels.garrote(
        "y ~ (A+B+C+D+E+F+G)**2", paper_data("cast_fatigue"), heredity="weak"
    )
    assert list(fit.path.events["term"][:2]) == fit.selected == ["F", "F:G"]


@every_rule
@pytest.mark.parametrize(
    ("name", "formula", "family", "term"),
    [
        ("prostate", "lpsa ~ (. - train)**2", "gaussian", "lcavol"),
        ("heart", "chd ~ .**2", "binomial", "age"),
    ],
)
def test_the_papers_data_fit_by_default(rule, name, formula, family, term):
    fit = hmodels.garrote(formula, paper_data(name), family=family, heredity=rule)
    assert fit.converged and term in fit.selected
    assert_heredity(fit, rule)


def random_design(seed, kind):
    rng = np.random.default_rng(seed)
    if kind == "balanced":  # whole-number effects, which tie exactly
        data = factorial(4, 2)
        effects = rng.integers(-1, 2, 4)
        noise = np.repeat([-1, 1], 16) * rng.integers(0, 3)
        y = (
            data @ effects
            + data["a"] * (data["b"] * rng.integers(1, 3) + data["c"])
            + noise
        )
        return "y ~ (a + b + c + d)**3", data.assign(y=y)
    return f"y ~ {RIGHT}", table(14 if kind == "wide" else 60, seed)


@pytest.mark.slow
@every_rule
@pytest.mark.parametrize("kind", ["random", "balanced", "wide"])
@given(seed=st.integers(0, 10**6), share=st.floats(0.02, 0.95))
def test_the_path_agrees_with_cvxpy(rule, kind, seed, share):
    fit = hmodels.garrote(*random_design(seed, kind), heredity=rule, M=0).at(
        fraction=share
    )
    fitted = garrote_oracle(fit, rule, M=fit.M)[1]
    close(fit.fittedvalues, fitted, atol=1e-2 if kind == "wide" else 2e-3)
    # Where the two differ, it is cvxpy that has stopped short.
    assert (
        fit.deviance
        <= np.sum((fit.model.endog - fitted) ** 2) + 1e-7 * fit.null_deviance
    )
    assert reselect(fit._fit).path.piecewise_linear
    shrinkage = fit.path.shrinkage
    for child, parents in fit.graph.parents.items():
        if parents and rule != "none":
            bound = shrinkage[parents].agg("min" if rule == "strong" else "sum", axis=1)
            assert (shrinkage[child] <= bound * (1 + 1e-14)).all()
    assert_heredity(fit, rule)
    for term, columns in blocks(fit).items():
        assert term in fit.selected or (fit.params.iloc[columns] == 0.0).all()


@every_rule
@every_family
@pytest.mark.parametrize("point", [{"M": 4.0}, {"lam": 1.5}], ids=["M", "lam"])
def test_families_with_weights_offset_and_kept_terms(rule, family, point):
    options = {"family": family, "keep": ["c"], **point}
    formula = f"{RESPONSES[family]} ~ {RIGHT}"
    fit = hmodels.garrote(
        formula, DATA, heredity=rule, weights="w", offset="o", **options
    )
    theta, eta = garrote_oracle(fit, rule, **options)
    close(fit.shrinkage[theta.index], theta, atol=1e-4)
    close(fit.predict(which="linear"), eta, atol=1e-4)
    close(fit.at(lam=fit.lam).params, fit.at(M=fit.M).params, atol=1e-6)


@every_family
def test_rules_by_term_custom_parents_and_constraints(family):
    rules, rows = (
        {"a:b": "weak", "a:g": "none"},
        [{"c": 2, "a": -1}, {"g": 1, "b": -1}, {"b": 1, "g": -1}],
    )
    fit = hmodels.garrote(
        f"{RESPONSES[family]} ~ {RIGHT}",
        DATA,
        family=family,
        heredity=rules,
        parents={"a": ["b:c"]},
        constraints=rows,
        M=6,
    )
    theta, _ = garrote_oracle(fit, rules, M=6, family=family, rows=rows)
    close(fit.shrinkage[theta.index], theta, atol=1e-4)
    assert fit.shrinkage["b:c"] >= fit.shrinkage["a"] > 0


links = sm.families.links


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", sm.families.Gaussian()),
        ("event", sm.families.Binomial()),
        ("event", sm.families.Binomial(links.Probit())),
        ("event", sm.families.Binomial(links.CLogLog())),
        ("count", sm.families.Poisson()),
        ("count", sm.families.NegativeBinomial(alpha=0.3)),
        ("count", sm.families.Tweedie(var_power=1.4)),
        ("I(count + 1)", sm.families.Gamma(links.Log())),
        ("I(count + 9)", sm.families.Gamma()),
        ("I(count + 9)", sm.families.InverseGaussian(links.Log())),
        ("I(count + 1)", sm.families.Gaussian(links.Log())),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
@pytest.mark.filterwarnings("ignore:The Inverse")
def test_the_unpenalised_end_is_statsmodels(response, family):
    formula = f"{response} ~ a*b + g"
    fit = hmodels.garrote(formula, DATA, family=family, weights="w", cv=3).at(lam=0)
    expected = smf.glm(formula, DATA, family=family, var_weights=DATA["w"]).fit(
        tol=1e-13
    )
    close(fit.fittedvalues, expected.fittedvalues, atol=1e-5)
    close(fit.raw_params, expected.params, atol=1e-5)
    close(
        [fit.deviance, fit.df_model], [expected.deviance, expected.df_model], atol=1e-5
    )
    close(fit.bse["a:b"], expected.bse["a:b"], rtol=1e-4)
    close(fit.rsquared, 1 - expected.deviance / expected.null_deviance, atol=1e-6)
    if not isinstance(family, sm.families.Gaussian):
        close(
            [fit.llf, fit.aic, fit.bic],
            [expected.llf, expected.aic, expected.bic_llf],
            rtol=1e-5,
        )


def test_counts_proportions_and_single_trials_agree():
    cells = factorial(3, levels=(0.0, 1.0, 3.0)).assign(n=np.arange(27) % 4 + 5)
    cells["s"] = np.random.default_rng(1).binomial(
        cells["n"], 1 / (1 + np.exp(1 - cells["a"]))
    )
    trials = cells.loc[cells.index.repeat(cells["n"])]
    trials = trials.assign(y=trials.groupby(level=0).cumcount() < trials["s"])
    options = {"family": "binomial", "M": 2, "initial": "ols"}
    counts = hmodels.garrote("cbind(s, n - s) ~ a*b", cells, **options)
    close(
        hmodels.garrote("I(s / n) ~ a*b", cells, weights="n", **options).params,
        counts.params,
    )
    close(hmodels.garrote("y ~ a*b", trials, **options).params, counts.params)
    expected = smf.glm("s + I(n - s) ~ a*b", cells, family=sm.families.Binomial()).fit()
    close([counts.at(lam=0).llf, counts.at(lam=0).refit().llf], expected.llf)


@every_rule
@pytest.mark.parametrize("initial", ["ols", "ridge"])
def test_degrees_of_freedom_are_the_divergence(rule, initial, monkeypatch):
    monkeypatch.setattr(
        "hmodels.solvers.initial_estimates._gcv_penalty", lambda *a, **k: 0.3
    )
    data, options = table(30), {"heredity": rule, "lam": 2.0, "initial": initial}
    fit = hmodels.garrote(f"y ~ {RIGHT}", data, **options)
    divergence = sum(
        (
            hmodels.garrote(
                f"y ~ {RIGHT}",
                data.assign(y=data["y"] + 1e-6 * (data.index == i)),
                **options,
            ).fittedvalues[i]
            - fit.fittedvalues[i]
        )
        / 1e-6
        for i in data.index
    )
    close(fit.df_model + 1, divergence, atol=1e-3)


@pytest.mark.parametrize("size", [8, 450])
def test_the_ridge_start_minimises_gcv(size):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(30, size)) + rng.normal(size=(30, 1))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = x[:, :3].sum(axis=1) + 3 * rng.normal(size=30)
    fit = hmodels.garrote(
        "y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=y), initial="ridge", M=0
    )
    values = np.linalg.svd(x, compute_uv=False) ** 2

    def gcv(ridge):
        df = 1 + np.sum(values / (values + ridge.alpha))
        return np.sum((y - ridge.predict(x)) ** 2) / (30 - df) ** 2

    best = min((Ridge(alpha).fit(x, y) for alpha in np.geomspace(1, 1e5, 400)), key=gcv)
    close(
        fit.initial_params[1:],
        best.coef_,
        rtol=0.03,
        atol=0.01 * np.abs(best.coef_).max(),
    )


def test_a_given_start_is_used():
    start = pd.Series({"a": 4.0, "b": 0.0, "b:a": 2.0})
    fit = hmodels.garrote("y ~ a*b", DATA, initial=start, M=1)
    close(fit.initial_params[1:], start)
    assert "b" in fit.selected and fit.params["b"] == 0.0
    with pytest.raises(hmodels.ArgumentError, match="no value for 'b'"):
        hmodels.garrote("y ~ a*b", DATA, initial=start.drop("b"))


@pytest.mark.parametrize("quasi", [False, True])
def test_separated_classes(quasi):
    event = DATA["event"].mask(DATA["g"] == "u", 1) if quasi else DATA["a"] > 1
    data = DATA.assign(event=event)
    fit = hmodels.garrote("event ~ a + b + g", data, family="binomial")
    assert fit.converged and np.abs(fit.params).max() < 200
    assert "separated" in " ".join(fit.notes)
    with pytest.raises(hmodels.DataError, match="separated"):
        hmodels.garrote("event ~ a + b + g", data, family="binomial", initial="ols")


def test_auto_picks_the_rule_with_the_best_score():
    data = DATA.assign(
        y=(DATA["a"] - DATA["a"].mean()) * (DATA["b"] - DATA["b"].mean()) + DATA["o"]
    )
    scores = {
        r: hmodels.garrote(f"y ~ {RIGHT}", data, heredity=r).cv.score
        for r in ("strong", "weak", "none")
    }
    fit = hmodels.garrote(f"y ~ {RIGHT}", data, heredity="auto")
    assert fit.heredity == min(scores, key=scores.get) and fit.cv.score == min(
        scores.values()
    )
    close(hmodels.garrote(f"y ~ {RIGHT}", data, heredity="auto", M=1).M, 1)


@every_rule
def test_keeping_a_term_keeps_its_ancestors_under_strong_heredity(rule):
    fit = hmodels.garrote(f"y ~ {RIGHT}", DATA, heredity=rule, keep=["b:c"], M=0)
    assert set(fit.selected) == ({"b", "c", "b:c"} if rule == "strong" else {"b:c"})
    close(fit.fittedvalues, fit.refit().fittedvalues)


@pytest.mark.parametrize("options", [{"lam": 0}, {"keep": ["a"], "M": 0}])
def test_separation_that_nothing_holds_back_is_not_called_convergence(options):
    with pytest.warns(hmodels.ConvergenceWarning, match="separated"):
        assert not hmodels.garrote(
            "I(a > 1) ~ a + b", DATA, family="binomial", **options
        ).converged
