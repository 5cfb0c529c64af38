"""Mixed refits, against lme4 1.1, lmerTest 3.1, emmeans and dense algebra."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hmodels
from hmodels.solvers import schur
from hmodels.solvers.random_design import Effects, Grouped, RandomDesign
from tests.mixed.grouped_rows import dense_random, pupils
from tests.support import close

DATA = pupils()
near = partial(np.testing.assert_allclose, rtol=1e-4, atol=2e-6)
PROBIT = sm.families.Binomial(sm.families.links.Probit())

# Coefficients, errors, df, variances, log-likelihood, and the first school's effects.
LME4 = {
    "y ~ a + b + (1|school/room)": (
        [-1.43751, 0.630163, -0.00531405], [0.347596, 0.0813188, 0.221064],
        [15.9738, 218.766, 10.2026],
        {"school": 0.959467, "school:room": 0.208331, "Residual": 1.748716},
        -415.284551, [-1.01171],
    ),
    "y ~ a + b + (1 + a|school) + (1|marker)": (
        [-1.38114, 0.63274, 0.0443648], [0.363756, 0.139708, 0.167616],
        [14.6064, 10.5775, 9.24513],
        {"school": 0.534359, "a|school": 0.17019, "marker": 0.425461,
         "Residual": 1.322847},
        -388.42272, [-0.704153, -0.291859],
    ),
    "y ~ a + b + (a||school)": (
        [-1.42228, 0.624188, 0.0626171], [0.288416, 0.127204, 0.185424],
        [12.9315, 14.1474, 9.00399],
        {"school": 0.575255, "a|school": 0.111294, "Residual": 1.804489},
        -414.258641, [-0.641972, -0.311353],
    ),
    "event ~ a + b + (1|school) + (1|marker)": (
        [-0.890194, 0.534369, -0.0206853], [0.495965, 0.162975, 0.238103], [np.inf] * 3,
        {"school": 1.001394, "marker": 0.251711}, -140.812962, [-0.833699],
    ),
    "count ~ a + b + (a|school)": (
        [-0.707579, 0.290279, 0.0243075], [0.20074, 0.0886371, 0.104458], [np.inf] * 3,
        {"school": 0.115813, "a|school": 0.031818}, -344.760619, [-0.101827, -0.089007],
    ),
    "event ~ a + b + (1|school)": (
        [-0.522469, 0.306076, 0.0192968], [0.267474, 0.0951252, 0.138795], [np.inf] * 3,
        {"school": 0.33589}, -143.03231, [-0.460385],
    ),
}  # fmt: skip
OPTIONS = [{"weights": "w"}] * 3 + [
    {"family": f} for f in ("binomial", "poisson", PROBIT)
]


@pytest.mark.parametrize(
    "whole", [{"lam": 0}, {"keep": ["a", "b"]}], ids=["lam", "keep"]
)
@pytest.mark.parametrize(("formula", "options"), list(zip(LME4, OPTIONS)))
def test_with_every_term_the_fit_is_lme4s(formula, options, whole):
    coef, errors, df, variances, loglike, effects = LME4[formula]
    fit = hmodels.garrote(formula, DATA, offset="o", **options, **whole)
    frame = fit.summary_frame()
    near(frame[["coef", "refit", "std_err", "df"]].T, [coef, coef, errors, df])
    assert list(fit.variance_components.index) == list(variances)
    near(fit.variance_components, list(variances.values()))
    near(fit.random_effects["school"].iloc[0], effects)
    refit = fit.refit()
    close(refit.llf, loglike, atol=1e-4)
    close(
        [refit.params, refit.bse, refit.pvalues],
        frame[["refit", "std_err", "pvalue"]].T,
    )


def test_unbalanced_type_three_tests_are_lmertests():
    formula, names = (
        "y ~ f*k + a*f + b + (1|school/room)",
        ["f", "k", "a", "b", "f:k", "a:f"],
    )
    table = hmodels.garrote(formula, DATA, lam=0, center=False).wald_test_terms().table
    table = pd.DataFrame([table.loc[name] for name in names])
    near(
        table["statistic"],
        [2.142962, 0.1068197, 54.55901, 0.000114643, 0.8631518, 2.228748],
    )
    near(table["df_denom"], [216.1341, 218.838, 215.91, 10.1016, 219.5169, 217.0783])
    # Centring moves the value of a at which f is tested, and nothing else.
    centered = hmodels.garrote(formula, DATA, lam=0).wald_test_terms().table
    close(
        [centered.loc[name, "statistic"] for name in names[1:]],
        table["statistic"][1:],
        rtol=1e-5,
    )


def test_marginal_means_and_their_pairs_are_emmeans():
    means = hmodels.garrote("y ~ f + b + (1|school)", DATA, lam=0).marginal_means("f")
    near(means["std_err"], [0.3601135, 0.3793701, 0.4040407])
    near(means["lower"], [-1.0893264, -0.7189881, -1.2480243])
    close(means.pairs()["df"], [227.98, 228.23, 227.76], atol=0.006)
    close(means.pairs()["pvalue"], [0.185, 0.9264, 0.2011], atol=6e-5)


@pytest.mark.parametrize(
    "random", ["(1|school)", "(a|school) + (1|school:room) + (1|marker)"]
)
def test_predictions_are_those_of_hendersons_equations(random):
    fit = hmodels.garrote(f"y ~ a + b + {random}", DATA, lam=0, weights="w")
    (z, g), x = dense_random(fit, DATA), sm.add_constant(DATA[["a", "b"]]).to_numpy()
    values, axes = np.linalg.eigh(g)
    both = np.hstack([x, z @ axes * np.sqrt(values.clip(0))])
    weights = DATA.w.to_numpy() / fit.scale
    inverse = np.linalg.inv(both.T * weights @ both + np.diag([0] * 3 + [1] * len(g)))
    frame = fit.get_prediction(DATA).summary_frame()
    close(frame["mean"], both @ inverse @ (both.T * weights @ DATA.y), atol=1e-5)
    close(frame["mean_se"] ** 2, np.sum(both @ inverse * both, axis=1), rtol=1e-5)
    close(fit.fittedvalues, frame["mean"])
    close(fit.predict(DATA, "terms").sum(axis=1), frame["mean"])
    close(fit.resid, DATA.y - frame["mean"])

    strangers = DATA.assign(school="new", marker=99)
    of_fixed, of_groups = (
        np.sum(x @ inverse[:3, :3] * x, axis=1),
        np.sum(z @ g * z, axis=1),
    )
    new = fit.get_prediction(strangers).summary_frame()
    close(new["mean"], x @ fit.params)
    close(new["mean_se"] ** 2, of_fixed + of_groups, rtol=1e-5)
    for rows, options in (DATA, {"random": False}), (DATA[["a", "b", "w"]], {}):
        typical = fit.get_prediction(rows, **options).summary_frame()
        close(typical["mean_se"] ** 2, of_fixed, rtol=1e-5)
        close(typical[["mean", "obs_ci_lower"]], new[["mean", "obs_ci_lower"]])
    half = (new["obs_ci_upper"] - new["mean"]) / np.sqrt(
        of_fixed + of_groups + 1 / weights
    )
    assert half.between(1.96, stats.t.ppf(0.975, 9)).all()


def test_a_counts_limits_allow_for_a_new_group():
    fit = hmodels.garrote("count ~ a + (1|school)", DATA, family="poisson", lam=0)
    row = fit.get_prediction({"a": [9.0], "school": [99]}).summary_frame().iloc[0]
    rng, sd = np.random.default_rng(0), row["mean_se"] / row["mean"]
    draws = rng.poisson(row["mean"] * rng.lognormal(0, sd, 100_000))
    close(
        row[["obs_ci_lower", "obs_ci_upper"]],
        np.quantile(draws, [0.025, 0.975]),
        atol=1,
    )


def test_the_mean_of_a_logged_response_allows_for_a_new_group():
    data = DATA.assign(size=np.exp(DATA.y / 2))
    fit = hmodels.garrote("np.log(size) ~ a + (1|school)", data, lam=0)
    ratio = fit.predict(data, "original", random=False) / np.exp(
        fit.predict(data, random=False)
    )
    close(
        ratio, np.exp(fit.resid).mean() * np.exp(fit.variance_components["school"] / 2)
    )


def test_frequencies_give_the_fit_of_the_expanded_table():
    counts = 1 + np.arange(len(DATA)) % 3
    fit = partial(hmodels.garrote, "y ~ a*b + (1|school)", criterion="bic")
    short, long = (
        fit(DATA, freq_weights=counts),
        fit(DATA.loc[DATA.index.repeat(counts)]),
    )
    for name in ("params", "bse", "pvalues", "variance_components", "llf"):
        close(getattr(short, name), getattr(long, name), rtol=1e-4)


def test_clustered_errors_are_the_sandwich_of_generalised_least_squares():
    fit = hmodels.garrote("y ~ a + b + (1|school)", DATA, lam=0)
    (z, g), x = dense_random(fit, DATA), sm.add_constant(DATA[["a", "b"]]).to_numpy()
    whitened = np.linalg.solve(z @ g @ z.T + fit.scale * np.eye(len(x)), x)
    scores = z.T @ (whitened * (DATA.y - x @ fit.params).to_numpy()[:, None])
    half = scores @ np.linalg.inv(x.T @ whitened)
    close(
        fit.get_robustcov_results("cluster").cov_params(),
        half.T @ half * 12 / 11 * 239 / 237,
        rtol=1e-4,
    )
    with pytest.warns(hmodels.DataWarning, match="groups of school lie in several"):
        fit.get_robustcov_results("cluster", DATA.marker)


def test_a_dropped_term_is_tested_in_the_larger_mixed_model():
    dropped = hmodels.garrote(
        "y ~ a + b + (1|school)", DATA, keep=["a"], lam=1e9
    ).test_dropped()
    larger = hmodels.garrote("y ~ a + b + (1|school)", DATA, lam=0)
    close(
        dropped.loc["b", ["pvalue", "std_err"]].astype(float),
        [larger.pvalues["b"], larger.bse["b"]],
        rtol=1e-4,
    )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(1, 25), st.integers(1, 3)), min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from([(0, 0), (0, 10**6), (10**6, 0)]),
)
def test_the_sparse_factor_is_the_dense_one(shapes, is_nested, limits):
    rng = np.random.default_rng(shapes[0][0])
    places, weights = rng.random(40), rng.uniform(0.1, 3, 40)
    design = RandomDesign(
        [
            Grouped(
                (m * (places if is_nested else rng.random(40))).astype(int),
                m,
                rng.normal(size=(40, d)),
                np.tri(d) > 0,
            )
            for m, d in shapes
        ]
    )
    effects = Effects(design, rng.normal(size=len(design.is_diagonal)))
    scaled = effects.times(np.eye(design.size))
    matrix = scaled.T * weights @ scaled + np.eye(design.size)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in zip(
            ["_FEW_CELLS", "_FILLING", "_CHUNK_CELLS"], [*limits, 300]
        ):
            patch.setattr(schur, name, value)
        factor = effects.factor(weights)
        variances = effects.variances(factor)
    close(factor.log_determinant, np.linalg.slogdet(matrix)[1])
    close(factor.solve(matrix), np.eye(design.size))
    close(variances, np.sum(scaled @ np.linalg.inv(matrix) * scaled, axis=1))
