from functools import partial

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels import simulate
from tests.support import close

DESIGNS = [
    *((partial(simulate.garrote_design, model), 9) for model in ("I", "II", "III")),
    (simulate.interaction_design, 14),
    *(
        (partial(simulate.grouped_design, m), size)
        for m, size in {"I": 15, "II": 10, "III": 16, "IV": 20}.items()
    ),
    *((partial(simulate.shim_design, case), 55) for case in (1, 2, 5)),
    (simulate.factorial_design, 21),
    *((partial(simulate.standardization_design, setting), 65) for setting in (1, 9)),
]


@pytest.mark.parametrize(("design", "size"), DESIGNS)
def test_the_true_terms_and_no_fewer_span_the_mean(design, size):
    data, formula, truth = design(n=160)
    assert len(hmodels.term_graph(formula, data).terms) == size
    exact = data.assign(y=truth.mean(data))

    def unexplained(terms):
        return (
            1
            - hmodels.group_lasso(
                formula, exact, keep=terms, center=False, lam=1e9
            ).rsquared
        )

    assert unexplained(truth.terms) < 1e-12 < unexplained(truth.terms[:-1])
    assert design(seed=1).data.equals(design(seed=1).data)


@pytest.mark.parametrize(
    ("design", "ratio"),
    [
        (partial(simulate.shim_design, 3, correlated=True), 16),
        (partial(simulate.interaction_design, 2, rho=-0.5), 3),
        (partial(simulate.standardization_design, 1), 0.19),
        (partial(simulate.standardization_design, 6), 0.58),
        (simulate.additive_design, 9),
    ],
)
def test_signal_to_noise_ratios(design, ratio):
    data, _, truth = design(n=200_000)
    close(
        np.var(truth.mean(data)) / np.var(data["y"] - truth.mean(data)),
        ratio,
        rtol=0.06,
    )


def test_correlations():
    close(
        simulate.garrote_design(rho=-0.5, n=10**5).data.corr()["x1"][:3],
        [1, -0.5, 0.25],
        atol=0.01,
    )
    close(simulate.additive_design(3, n=10**5).data.corr()["x1"]["x9"], 0.9, atol=0.01)


def test_measures():
    data, formula, truth = simulate.garrote_design("I")
    fit = hmodels.garrote(
        formula, data, heredity="none", keep=["x1", "x1:x3"], M=0, center=False
    )
    assert (simulate.sensitivity(fit, truth), simulate.specificity(fit, truth)) == (
        1 / 3,
        5 / 6,
    )
    assert simulate.heredity_kept(fit) == 0.5 and not simulate.exact_recovery(
        fit, truth
    )
    expected = (fit.params["x1"] - 3) ** 2 + fit.params["x1:x3"] ** 2 + 2**2 + 1.5**2
    close(simulate.model_error(fit, truth, n=200_000), expected, rtol=0.02)
    close(
        simulate.prediction_error(fit, truth, n=200_000),
        expected + fit.params["Intercept"] ** 2 + 9,
        rtol=0.02,
    )


def test_the_runner_is_seeded_and_tidy():
    methods = {"one": hmodels.garrote, "same": hmodels.garrote}
    runs = simulate.run(simulate.garrote_design, methods, 3)
    assert (
        list(runs["replicate"]) == [0, 0, 1, 1, 2, 2]
        and runs["model_error"].nunique() == 3
    )
    pd.testing.assert_frame_equal(
        simulate.run(simulate.garrote_design, methods, 3, n_jobs=2), runs
    )


def test_a_true_term_that_the_formula_lacks_is_missed():
    data, _, truth = simulate.garrote_design("I")
    fit = hmodels.garrote("y ~ x1 + x2", data, lam=0)
    assert simulate.sensitivity(fit, truth) == 2 / 3 and not simulate.exact_recovery(
        fit, truth
    )
