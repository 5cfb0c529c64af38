from functools import partial

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso, LogisticRegression

import hmodels
from hmodels import simulate
from tests.support import assert_heredity, blocks, close, factorial, table

select = hmodels.hierarchical_standardization
DATA = table(100)
FORMULA = "y ~ (a + b + c)**2 + I(a**2) + I(a**3)"


def products(z):
    return np.asarray(patsy.dmatrix(FORMULA[4:], z))[:, 1:]


def standardized(scale):
    x = DATA[["a", "b", "c"]]
    return (
        (x - x.mean()) / x.std()
        if scale == "sd"
        else (x - x.median()) / (x.quantile(0.75) - x.quantile(0.25))
    )


@pytest.mark.parametrize("scale", ["sd", "iqr"])
def test_the_lasso_is_scikit_learns_on_the_standardised_products(scale):
    x = products(standardized(scale))
    x = x / x.std(axis=0)
    expected = Lasso(9 / 100, tol=1e-14, max_iter=10**5).fit(x, DATA["y"]).predict(x)
    fit = select(FORMULA, DATA, scale=scale, lam=9)
    close(fit.predict(DATA), expected)
    close(patsy.dmatrices(FORMULA, DATA)[1] @ fit.params, expected)
    close(fit.model.exog @ fit.raw_params, expected)


@pytest.mark.parametrize("scale", ["sd", "iqr"])
def test_an_estimator_sees_the_papers_columns_and_is_left_unfitted(scale):
    estimator, x = Lasso(0.1, tol=1e-12), products(standardized(scale))
    fit = select(FORMULA, DATA, selector=estimator, scale=scale)
    assert not hasattr(estimator, "coef_")
    close(fit.fittedvalues, estimator.fit(x, DATA["y"]).predict(x))


def test_equation_8():
    fit = select(
        "y ~ a*b + I(a**2)", DATA, selector=lambda X, y: np.array([0, 0, 2.0, 3.0])
    )
    (ma, mb), (sa, sb) = DATA[["a", "b"]].mean(), DATA[["a", "b"]].std()
    expected = [
        -2 * 3 * ma / sa**2 - 2 * mb / (sa * sb),
        -2 * ma / (sa * sb),
        2 / (sa * sb),
        3 / sa**2,
    ]
    close(fit.params[1:], expected)
    assert fit.selected == ["a", "b", "a:b", "I(a ** 2)"]


@pytest.mark.parametrize(
    "selector",
    [
        lambda X, y: ["a:b"],
        lambda X, y: X.columns == "a:b",
        lambda X, y: pd.Series({"a:b": True}),
        SelectKBest(f_regression, k=1),
    ],
)
def test_a_choice_of_columns_is_fitted_by_least_squares(selector):
    product = (DATA["a"] - DATA["a"].mean()) * (DATA["b"] - DATA["b"].mean())
    data = DATA.assign(y=product + DATA["o"])
    fit = select(FORMULA, data, selector=selector)
    close(
        fit.fittedvalues, sm.OLS(data["y"], sm.add_constant(product)).fit().fittedvalues
    )
    assert fit.selected == ["a", "b", "a:b"]


def test_a_classifier_as_selector():
    estimator, x = LogisticRegression(tol=1e-10), products(standardized("sd"))
    fit = select(
        "event" + FORMULA[1:], DATA, selector=estimator, family="binomial", cv=3
    )
    close(
        fit.fittedvalues,
        estimator.fit(x, DATA["event"]).predict_proba(x)[:, 1],
        atol=1e-5,
    )


@pytest.mark.parametrize("answer", [None, [1.0], ["nope"], [0, 3]])
def test_a_selectors_unusable_answer_is_refused(answer):
    with pytest.raises(hmodels.ArgumentError, match="selector"):
        select(FORMULA, DATA, selector=lambda X, y: answer)


@pytest.mark.parametrize("selector", ["lasso", "scad", "mcp"])
@pytest.mark.parametrize("lam", [0.3, 0.6, 1.1])
def test_thresholding_rules_on_an_orthogonal_design(selector, lam):
    data, effects = factorial(4), np.array([0.5, -1.0, 2.0, 3.0])
    fit = select(
        "y ~ a + b + c + d",
        data.assign(y=data @ effects),
        selector=selector,
        lam=16 * lam,
    )
    size = np.abs(effects)
    soft = np.maximum(size - lam, 0)
    expected = {
        "lasso": soft,
        "mcp": np.minimum(soft / (1 - 1 / 3), size),
        "scad": np.where(
            size <= 2 * lam, soft, np.minimum((2.7 * size - 3.7 * lam) / 1.7, size)
        ),
    }
    close(fit.params[1:], np.sign(effects) * expected[selector])


@pytest.mark.parametrize("selector", ["lasso", "scad", "mcp", "stepwise"])
@pytest.mark.parametrize("coding", ["a", "C(a, Sum)"])
def test_heredity_holds_in_a_coded_experiment(selector, coding):
    data = factorial(3, 2).assign(y=lambda d: d["a"] * (d["b"] - d["c"]))
    fit = select(f"y ~ ({coding} + b + c)**2", data, selector=selector)
    assert_heredity(fit, "strong")
    assert {coding, "b", "c", f"{coding}:b", f"{coding}:c"} <= set(fit.selected)
    assert fit.params.iloc[np.concatenate([blocks(fit)[t] for t in fit.selected])].all()


def test_the_regular_scheme_has_no_heredity():
    data = DATA.assign(y=DATA["a"] * DATA["b"])
    assert select("y ~ a*b", data, scheme="regular", selector="stepwise").selected == [
        "a:b"
    ]


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial")]
)
def test_stepwise_agrees_with_a_search_by_statsmodels(criterion, response, family):
    options = {
        "selector": "stepwise",
        "scheme": "regular",
        "criterion": criterion,
        "family": family,
    }
    fit = select(f"{response} ~ (a + b + c + g)**2", table(200), **options)
    x, y, columns = fit.model.exog, fit.model.endog, blocks(fit)

    def score(terms):
        used = x[:, [0, *(i for term in terms for i in columns[term])]]
        model = (
            sm.OLS(y, used).fit()
            if family == "gaussian"
            else sm.Logit(y, used).fit(disp=0)
        )
        return getattr(model, criterion)

    terms = set(columns)
    while score(best := min((terms ^ {term} for term in columns), key=score)) < score(
        terms
    ):
        terms = best
    assert set(fit.selected) == terms
    close(getattr(fit, criterion), score(terms))


@pytest.mark.parametrize("selector", ["lasso", "scad", "mcp", "stepwise"])
def test_separated_classes_give_finite_coefficients(selector):
    fit = select("I(a > 1) ~ a*b", DATA, family="binomial", selector=selector, cv=3)
    assert fit.converged and np.abs(fit.params).max() < 100


@pytest.mark.slow
def test_setting_one_of_the_paper():
    runs = simulate.run(
        simulate.standardization_design, {"lasso": partial(select)}, 50, validation=200
    )
    for column, published in {
        "sensitivity": 0.758,
        "specificity": 0.736,
        "prediction_error": 72.124,
    }.items():
        assert (
            abs(runs[column].mean() - published) < 3 * np.sqrt(2) * runs[column].sem()
        )
    assert (runs["heredity_kept"] == 1).all()


def test_an_estimator_on_another_links_scale_only_chooses_columns():
    fit = select("count ~ a*b", DATA, family="poisson", selector=Lasso(0.01), cv=3)
    close(fit.params, fit.refit().params, atol=1e-6)


def test_stepwise_searches_again_under_another_criterion():
    stepwise = partial(
        select, "y ~ (a + b + c + g + w + o)**2", DATA, selector="stepwise"
    )
    close(stepwise().at(criterion="bic").params, stepwise(criterion="bic").params)


@pytest.mark.parametrize("scale", ["sd", "iqr"])
def test_counted_rows_are_scaled_as_repeated_ones(scale):
    counts = np.resize([1, 3, 2], len(DATA))
    options = {"scale": scale, "lam": 0.1}
    counted = select("y ~ a*b", DATA, freq_weights=counts, **options)
    repeated = select("y ~ a*b", DATA.loc[DATA.index.repeat(counts)], **options)
    close(counted.params, repeated.params)
