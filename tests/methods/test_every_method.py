"""What the pipeline promises, whichever method it serves."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from faraway.datasets import prostate

import hmodels
from tests.support import (
    FITS,
    central_composite,
    close,
    every_fit,
    every_glm_fit,
    factorial,
    table,
)

DATA = table(70)
FORMULA = "y ~ (a + b + g)**2 + c"


def unordered(terms):
    return {
        frozenset("g" if "g" in part else part for part in term.split(":"))
        for term in terms
    }


@every_fit
@pytest.mark.parametrize("n", [16, 70])
def test_origin_unit_coding_and_order_do_not_matter(fit, n):
    data = table(n, 2)
    expected = fit(FORMULA, data)
    moved = data.assign(a=50 - 7 * data["a"], b=data["b"] / 1000 + 3)
    for formula, other in [
        (FORMULA, moved),
        ("y ~ c + (g + b + a)**2", data),
        ("y ~ (a + b + C(g, Treatment('w')))**2 + c", data),
        ("y ~ (a + b + C(g, Helmert))**2 + c", data),
    ]:
        got = fit(formula, other)
        assert unordered(got.selected) == unordered(expected.selected)
        close(got.predict(other), expected.fittedvalues, atol=2e-3)


@every_glm_fit
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("count", "poisson")]
)
def test_kept_terms_stay_and_the_linear_predictor_adds_up(fit, response, family):
    results = fit(
        f"{response} ~ a*b + g + c",
        DATA,
        family=family,
        keep="g",
        weights="w",
        offset="o",
        cv=3,
    )
    assert results.path.selected["g"].all() and "g" in results.selected
    close(
        results.model.exog @ results.params + DATA["o"], results.predict(DATA, "linear")
    )
    close((results.resid * DATA["w"]).groupby(DATA["g"]).sum(), 0, atol=1e-5)


@pytest.mark.parametrize(
    "fit", [f for f in FITS if f not in (hmodels.spline_garrote, hmodels.auto_garrote)]
)
@pytest.mark.parametrize("center", [True, False])
def test_no_penalty_gives_least_squares(fit, center):
    lam = (0, 0) if fit is hmodels.shim else 0
    results = fit(FORMULA, DATA, center=center, weights="w").at(lam=lam)
    expected = smf.wls(FORMULA, DATA, weights=DATA["w"]).fit()
    close(results.raw_params, expected.params, atol=1e-6)
    for name in ("llf", "aic", "bic", "rsquared", "df_model", "df_resid", "nobs"):
        close(getattr(results, name), getattr(expected, name), atol=1e-6)


@pytest.mark.parametrize(
    "fit", [f for f in FITS if f not in (hmodels.shim, hmodels.spline_garrote)]
)
def test_the_paths_own_penalties_give_its_coefficients_in_any_order(fit):
    cases = [(FORMULA, "gaussian"), ("event" + FORMULA[1:], "binomial")]
    for formula, family in cases[: 1 if fit is hmodels.group_lars else 2]:
        results = fit(formula, DATA, family=family, criterion="bic")
        params = results.path.params
        for point, lam in results.path.table["lam"].sample(5, random_state=1).items():
            close(results.at(lam=lam).params, params.loc[point])


@every_fit
def test_whole_weights_repeat_rows(fit):
    if fit is hmodels.spline_garrote:
        options = {"smoothing": 0.5, "lam": 5}
    else:
        options = {hmodels.shim: {"lam": (3, 3)}, hmodels.group_lars: {}}.get(
            fit, {"lam": 3}
        )
    times = np.arange(70) % 3
    point = {"lam": options.get("lam", 3)}
    # The evidence estimates the variance, so there the number of rows matters too.
    by_row = {"freq_weights" if fit is hmodels.auto_garrote else "weights": times}
    weighted = fit("y ~ a*b + g", DATA, **by_row, **options).at(**point)
    repeated = fit("y ~ a*b + g", DATA.loc[DATA.index.repeat(times)], **options).at(
        **point
    )
    close(weighted.predict(DATA), repeated.predict(DATA), atol=1e-5)


@every_fit
@pytest.mark.parametrize(
    ("right", "named"),
    [
        ("a + b + constant", "constant"),
        ("a + b + copy", "copy"),
        ("a + g*h", "g:h"),
        ("a + unused", "'never'"),
        ("a + single", "single"),
    ],
)
def test_aliased_designs_fit_and_say_so(fit, right, named):
    data = DATA.assign(
        constant=0.1,
        copy=2 * DATA["a"],
        single="only",
        unused=pd.Categorical(DATA["g"], ["never", *"uvw"]),
        h=np.where((DATA["c"] > 0) & (DATA["g"] != "w"), "p", "q"),
    )
    results = fit(f"y ~ {right}", data)
    assert any(named in note and "liased" in note for note in results.notes)
    assert results.rsquared > 0.1


def test_the_square_of_a_two_valued_variable_is_named():
    fit = hmodels.garrote("y ~ a + event + I(event**2)", DATA[:69])
    assert "wholly or in part: I(event ** 2)" in " ".join(fit.notes)


@every_fit
def test_a_fraction_lists_the_aliases_of_selected_terms(fit):
    data = factorial(3, 3).assign(d=lambda t: t["a"] * t["b"] * t["c"])
    data["y"] = (
        3 * data["a"] + 2 * data["b"] + 4 * data["a"] * data["b"] + DATA["o"][:24]
    )
    results = fit("y ~ (a + b + c + d)**2", data)
    term = "a:b" if "a:b" in results.selected else "c:d"
    assert results.aliases[term] == list({"a:b", "c:d"} - {term})
    assert f"{term} = " in " ".join(results.notes)


@pytest.mark.parametrize(
    "fit", [hmodels.garrote, hmodels.shim, hmodels.hierarchical_standardization]
)
@pytest.mark.parametrize("noise", [0, 1e-7, 0.1])
def test_a_pure_square_brings_its_parent(fit, noise):
    data = central_composite()
    data["y"] = (
        5 - 3 * data["a"] ** 2 + noise * np.random.default_rng(0).normal(size=11)
    )
    results = fit("y ~ a*b + I(a**2) + I(b**2)", data)
    assert {"a", "I(a ** 2)"} <= set(results.selected)
    close(results.params["I(a ** 2)"], -3, atol=0.2)


@every_fit
@pytest.mark.parametrize(
    ("formula", "data", "least"),
    [
        ("y ~ a*b*c", factorial(3).assign(y=[1, 9, 2, 8, 1, 10, 3, 9]), 0.8),
        ("y ~ a*b", DATA.assign(y=1 + 2 * DATA["a"]), 0.999),
        ("y ~ a", DATA, 0.1),
        ("y ~ 1", DATA, 0),
        ("y ~ 0 + g + a*b", DATA, 0.8),
        ("y ~ a", DATA[:3], 0),
    ],
    ids=[
        "saturated",
        "exact",
        "one predictor",
        "intercept",
        "no intercept",
        "three rows",
    ],
)
def test_degenerate_models(fit, formula, data, least):
    results = fit(formula, data)
    assert results.rsquared >= least - 1e-12 and results.converged
    assert "Terms selected" in str(results.summary()) and len(results.path.table) > 0
    assert (
        results.plot_path().axes
        and results.plot_cv().axes
        and results.plot_graph().axes
    )
    assert results.plot_effects().axes and results.plot_diagnostics().axes


@every_fit
def test_a_constant_response_selects_nothing(fit):
    results = fit(FORMULA, DATA.assign(y=0.1))
    assert results.selected == [] and "0 of 7" in str(results.summary())
    close(results.fittedvalues, 0.1)


@every_fit
def test_rare_levels_and_columns_constant_in_a_fold(fit):
    data = DATA[:25].assign(
        spike=1.0 * (np.arange(25) == 3), g=["rare", *DATA["g"][1:25]]
    )
    results = fit("y ~ bs(a, df=3) + b + spike + g", data, criterion="cv", cv="loo")
    assert np.isfinite(results.cv.scores).all(axis=None)


@every_fit
def test_the_same_call_gives_the_same_answer_and_leaves_global_state(fit):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (fit(FORMULA, DATA, criterion="cv", cv=3) for _ in range(2))
    assert first.params.equals(second.params)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@every_fit
def test_signatures_and_docstrings(fit):
    parameters = inspect.signature(fit).parameters
    assert {p.kind for p in list(parameters.values())[2:]} == {
        inspect.Parameter.KEYWORD_ONLY
    }
    shared = inspect.signature(hmodels.group_lars).parameters
    assert all(
        parameters[n].default == shared[n].default
        for n in shared
        if n not in ("criterion", "cv")
    )
    assert all(name in fit.__doc__ for name in parameters)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"M": -1}, "M must be a number, 0 or more"),
        ({"M": np.nan}, "M must be"),
        ({"lam": "big"}, "lam must be"),
        ({"M": 1, "lam": 1}, "only one"),
        ({"heredity": "Strong"}, "'strong', 'weak'"),
        ({"heredity": {"a:b": "auto"}}, "heredity"),
        ({"criterion": "r2"}, "'cv1se'"),
        ({"criterion": "validation"}, "go together"),
        ({"validation": DATA}, "go together"),
        ({"family": "weibull"}, "statsmodels family"),
        ({"cv": 1}, "2 or more"),
        ({"cv": 2.5}, "whole number"),
        ({"seed": None}, "seed"),
        ({"center": "no"}, "True or False"),
        ({"missing": "none"}, "'drop'"),
        ({"progress": "yes"}, "progress"),
        ({"initial": "lasso"}, "initial"),
        ({"constraints": [{"a": np.nan}]}, "finite"),
        ({"constraints": [{"a": 1, "b": -1}], "keep": ["a"]}, "kept"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(hmodels.ArgumentError, match=message):
        hmodels.garrote(FORMULA, DATA, **options)


@every_glm_fit
@pytest.mark.parametrize("link", ["InversePower", "Log"])
@pytest.mark.filterwarnings("ignore:The Inverse")
def test_a_skewed_response_under_links_that_are_hard_to_fit(fit, link):
    men = prostate.load().assign(psa=lambda d: np.exp(d["lpsa"]))
    family = sm.families.Gamma(getattr(sm.families.links, link)())
    results = fit("psa ~ lcavol*lweight + svi", men, family=family, criterion="bic")
    assert results.converged and "lcavol" in results.selected
    refit = results.refit()
    assert refit.fittedvalues.min() > 0 and refit.deviance <= results.deviance + 1e-6
