import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import hmodels
from hmodels import ArgumentError, DataError, FormulaError
from tests.survival.textbook import efron, trial

DATA = trial(150, 1)
PAIRS = "Surv(time, event) ~ (a + b + c)**2"
RICH = "Surv(entry, time, event) ~ (a + b + c)**2 + strata(g) + offset(o)"


def textbook(fit, params=None, data=DATA, weights=None):
    """The derivatives of the rich model, on the fit's own columns."""
    x = fit.model.exog[data.index]
    beta = (fit.params if params is None else params).to_numpy()
    parts = data.entry, data.time, data.event, weights, data.g, data.o.to_numpy()
    return efron(x, beta, *parts)


@pytest.mark.parametrize(
    "extras", ["", "entry", "strata", "offset", "entry strata offset"]
)
def test_unpenalised_fits_equal_phreg(extras):
    has = extras.split()
    formula = f"Surv({'entry, ' * ('entry' in has)}time, event) ~ a * b + C(n)"
    formula += " + strata(g)" * ("strata" in has) + " + offset(o)" * ("offset" in has)
    fit = hmodels.garrote(formula, DATA, lam=0, center=False)
    theirs = PHReg.from_formula(
        "time ~ a * b + C(n)",
        DATA,
        status=DATA.event.to_numpy(),
        entry=DATA.entry.to_numpy() + 1e-9 if "entry" in has else None,
        strata=DATA.g.to_numpy() if "strata" in has else None,
        offset=DATA.o.to_numpy() if "offset" in has else None,
        ties="efron",
    ).fit()
    assert list(fit.params.index) == theirs.model.exog_names
    for ours in (fit, fit.refit()):
        assert_allclose(ours.params, theirs.params, rtol=1e-8)
        assert_allclose(ours.bse, theirs.bse, rtol=1e-8)
        assert ours.llf == pytest.approx(theirs.llf, rel=1e-12)


def test_a_shrunken_fit_has_the_refits_errors():
    fit = hmodels.garrote(RICH, DATA, criterion="bic")
    refit, used = fit.refit(), fit.bse.notna()
    assert 0 < used.sum() < 6 and not np.allclose(fit.params[used], refit.params)
    assert_allclose(fit.bse[used], refit.bse, rtol=1e-8)
    assert_allclose(fit.pvalues[used], refit.pvalues, rtol=1e-6)
    assert_allclose(fit.conf_int()[used], refit.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("lam", [0.3, 3.0])
def test_the_garrote_is_optimal(lam):
    fit = hmodels.garrote(RICH, DATA, heredity="none", lam=lam, weights="w")
    assert_allclose(textbook(fit, fit.initial_params, weights=DATA.w)[1], 0, atol=1e-8)
    pulls = textbook(fit, weights=DATA.w)[1] * fit.initial_params.to_numpy()
    inside = fit.params.to_numpy() != 0
    assert 0 < inside.sum() < 6 and (pulls[~inside] <= lam).all()
    assert_allclose(pulls[inside], lam, rtol=1e-7)


def test_the_garrote_is_optimal_under_heredity():
    from scipy.optimize import minimize

    fit = hmodels.garrote(RICH.replace("b + c", "b + d"), DATA, M=2.2)
    start, names = fit.initial_params, list(fit.params.index)

    def objective(theta):
        value, score, _ = textbook(fit, start * theta)
        return -value, -score * start.to_numpy()

    unit = pd.DataFrame(np.eye(6), names)
    rows = np.array(
        [unit.loc[p] - unit.loc[n] for n in names[3:] for p in n.split(":")]
    )
    best = minimize(
        objective,
        np.full(6, 0.1),
        jac=True,
        bounds=[(0, None)] * 6,
        constraints={"type": "ineq", "fun": lambda t: [*rows @ t, 2.2 - t.sum()]},
        tol=1e-12,
    )
    assert_allclose(fit.shrinkage, best.x, atol=1e-5)


def test_the_group_lasso_is_optimal_however_a_factor_is_coded():
    formula = RICH.replace("(a + b + c)**2", "a + b + c + C(n)")
    fit = hmodels.group_lasso(formula, DATA, lam=0.07)
    score, x = textbook(fit)[1], fit.model.exog - fit.model.exog.mean(axis=0)
    terms = fit.summary_frame()["term"].to_numpy()
    assert "C(n)" in fit.selected
    for term in set(terms):
        own = terms == term
        gram = x[:, own].T @ x[:, own]
        pull = np.sqrt(score[own] @ np.linalg.solve(gram, score[own]) / own.sum())
        assert pull == pytest.approx(0.07) if term in fit.selected else pull < 0.07
    other = hmodels.group_lasso(formula.replace("C(n)", "C(n, Sum)"), DATA, lam=0.07)
    assert other.llf == pytest.approx(fit.llf, rel=1e-10)


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data = trial(60, 2)[["time", "event", "a"]]
    data = data.join(pd.DataFrame(rng.normal(size=(60, 420))).add_prefix("x"))
    fit = hmodels.group_lasso("Surv(time, event) ~ .", data, lam=1.5)
    x, beta = fit.model.exog, fit.params.to_numpy()
    score = efron(x, beta, 0 * data.time, data.time, data.event)[1]
    pulls = np.abs(score) / (x.std(axis=0) * np.sqrt(60))
    assert beta.any() and (pulls[beta == 0] < 1.5).all()
    assert_allclose(pulls[beta != 0], 1.5, rtol=1e-7)
    assert hmodels.garrote("Surv(time, event) ~ .", data, criterion="bic").converged


@pytest.mark.parametrize(
    "name, options",
    [
        ("garrote", {}),
        ("garrote", {"initial": "ridge", "heredity": "weak"}),
        ("garrote", {"criterion": "evidence"}),
        ("group_garrote", {}),
        ("group_lasso", {}),
        ("shim", {}),
        ("spline_garrote", {"knots": 5}),
        ("hierarchical_standardization", {"selector": "mcp"}),
        ("hierarchical_standardization", {"selector": "stepwise"}),
    ],
)
def test_every_method_finds_the_terms_and_counts_equal_copies(name, options):
    data, function = trial(250, 3), getattr(hmodels, name)
    formula = "Surv(time, event) ~ a * b + c + strata(g)"
    options = {"criterion": "bic", "keep": ["c"], **options}
    fit = function(formula, data, freq_weights="n", **options)
    whole = function(formula, data.loc[data.index.repeat(data.n)], **options)
    assert fit.converged and fit.selected == ["a", "b", "a:b", "c"]
    assert_allclose(
        fit.predict(data, "linear"), whole.predict(data, "linear"), atol=1e-3
    )
    assert fit.bic == pytest.approx(whole.bic, abs=0.01)
    assert fit.n_events == whole.n_events == data.n @ data.event
    assert fit.concordance() == pytest.approx(whole.concordance(), abs=1e-4)


def test_bic_counts_events_and_finds_the_model():
    fits = [
        hmodels.garrote(
            "Surv(time, event) ~ (a + b + c + d + e)**2", d, criterion="bic"
        )
        for d in (trial(600, seed) for seed in range(7))
    ]
    assert sum(fit.selected == ["a", "b", "a:b"] for fit in fits) >= 4
    fit, events = fits[0], trial(600, 0).event.sum()
    assert fit.bic == pytest.approx(np.log(events) * fit.df_model - 2 * fit.llf)


def test_folds_share_out_the_events_and_score_the_difference():
    data = trial(90, 4, grain=10**6)
    data["o"] = 0.0
    formula = RICH.replace("(a + b + c)**2", "a + b")
    fit = hmodels.garrote(formula, data, cv=3)
    folds = np.asarray(fit.cv.folds)
    assert np.ptp(np.bincount(folds, data.event)) <= 1
    point, total = fit.path.table["M"][8], 0.0
    for fold in range(3):
        train = data[folds != fold]
        params = hmodels.garrote(formula, train, M=point).params
        total += textbook(fit, params, data)[0] - textbook(fit, params, train)[0]
    assert fit.cv.scores["mean"][8] == pytest.approx(-2 * total / 90, rel=1e-4)


def test_counts_are_dealt_among_folds_at_no_cost():
    fit = hmodels.garrote(PAIRS, DATA, freq_weights=DATA.n * 10**9, cv=3)
    assert fit.converged and len(fit.selected) == 6
    assert_allclose(fit.params, fit.summary_frame()["refit"], atol=1e-3)


def test_a_validation_table_is_scored_in_its_own_risk_sets():
    other = trial(200, 5, grain=10**6)
    options = {"criterion": "validation", "center": False}
    fit = hmodels.garrote(PAIRS, DATA, validation=other, **options)
    x = hmodels.garrote(PAIRS, other, M=0, center=False).model.exog
    values = [
        efron(x, beta, 0 * other.time, other.time, other.event)[0]
        for beta in fit.path.params.to_numpy()
    ]
    assert_allclose(fit.params, fit.path.params.iloc[np.argmax(values)])
    with pytest.raises(DataError, match="no event"):
        hmodels.garrote(PAIRS, DATA, validation=other.assign(event=0), **options)


@pytest.mark.parametrize(
    "status, code, said",
    [
        (DATA.event == 1, "s", "s = True"),
        (DATA.event + 1, "s", "s = 2"),
        (DATA.event.map({0: "alive", 1: "dead"}), "s == 'dead'", "s == 'dead'"),
    ],
)
def test_the_summary_says_what_the_event_is(status, code, said):
    fit = hmodels.garrote(f"Surv(time, {code}) ~ a", DATA.assign(s=status), lam=0)
    plain = hmodels.garrote("Surv(time, event) ~ a", DATA, lam=0)
    assert fit.params["a"] == plain.params["a"]
    assert any(f"{said}, with {DATA.event.sum()} " in note for note in fit.notes)
    text = str(fit.summary())
    assert f"{np.exp(fit.params['a']):.4f}" in text
    assert f"{fit.concordance():.3f}" in text and "No. Events" in text


@pytest.mark.parametrize(
    "change, options, error, words",
    [
        ({"time": DATA.time - 1}, {}, DataError, "negative"),
        ({"event": 0}, {}, DataError, "no event"),
        ({"entry": DATA.time + 1}, {}, DataError, "after its start"),
        ({"event": DATA.n}, {}, DataError, "which is the event"),
        ({}, {"family": "binomial"}, ArgumentError, "Leave family"),
    ],
)
def test_bad_input_is_refused(change, options, error, words):
    with pytest.raises(error, match=words):
        hmodels.garrote(RICH, DATA.assign(**change), **options)


def test_what_cannot_take_a_censored_time_says_so():
    with pytest.raises(FormulaError, match="Surv"):
        hmodels.garrote("time ~ a", DATA, family="cox")
    with pytest.raises(ArgumentError, match="group_lasso"):
        hmodels.group_lars(PAIRS, DATA)
    with pytest.raises(ArgumentError, match="censored"):
        hmodels.hierarchical_standardization(PAIRS, DATA, selector=lambda x, y: ["a"])


def test_a_stratum_without_events_is_noted_and_changes_nothing():
    data = DATA.assign(event=DATA.event * (DATA.g != "y"))
    formula = "Surv(time, event) ~ a + b + strata(g)"
    fit = hmodels.garrote(formula, data, lam=0)
    assert any("no events in the stratum 'g=y'" in note for note in fit.notes)
    assert_allclose(
        fit.params, hmodels.garrote(formula, data[data.g != "y"], lam=0).params
    )
    assert (fit.baseline_survival().loc["g=y"] == 1).all()


def test_a_monotone_likelihood_is_noted():
    data = DATA.assign(safe=(1 - DATA.event) * (DATA.c > 0))
    fit = hmodels.garrote("Surv(time, event) ~ a + safe", data, cv=3)
    assert fit.separated and np.isfinite(fit.params).all()
    assert any("monotone" in note for note in fit.notes)
    with pytest.raises(DataError, match="monotone"):
        fit.refit()
    with pytest.warns(hmodels.ConvergenceWarning):
        hmodels.garrote("Surv(time, event) ~ a + safe", data, keep=["safe"], M=1)


def test_neither_origin_nor_unit_matters():
    fit = hmodels.garrote(RICH, DATA, cv=3)
    moved = DATA.assign(
        a=1e6 + DATA.a, b=1e-8 * DATA.b, o=DATA.o + 5000 * (DATA.g == "x")
    ).assign(time=DATA.time**3, entry=DATA.entry**3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        other = hmodels.garrote(RICH, moved, cv=3)
        curves = other.predict_survival(moved, [0.125, 8])
    assert_allclose(curves, fit.predict_survival(DATA, [0.5, 2]), atol=1e-6)


@pytest.mark.parametrize(
    "terms", ["1", "strata(g)", "a + I(0 * b)", "a + g + strata(g)"]
)
def test_models_with_nothing_or_little_to_estimate(terms):
    fit = hmodels.garrote(f"Surv(time, event) ~ {terms}", DATA, cv=3)
    assert fit.converged and fit.selected == ["a"] * terms.startswith("a")
    assert "Concordance" in str(fit.summary())
    assert (
        fit.predict_survival(DATA.head(2), [0, 1]).iloc[:, 1].between(0.01, 0.99).all()
    )
