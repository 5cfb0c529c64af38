"""The next runs, and the fold-over."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose as close

import hmodels
from hmodels.fitted.record import make_problem
from hmodels.postselection.leading_models import LeadingModels
from hmodels.solvers.discrimination import Forecasts
from tests.experiment.designs import (
    SECOND_ORDER,
    composite,
    half_fraction,
    respond,
    with_centers,
)
from tests.support import factorial

SIX = factorial(4).eval("e = a * b * c").eval("f = b * c * d")
FORMULA = "y ~ (a + b + c + d + e + f)**2"
AMBIGUOUS = "2 * (a + b + c + e + a * b)"


def separates(runs):
    """Whether a:b and c:e differ in every run, in both directions equally."""
    return sorted(runs.eval("a * b - c * e")) == [-2, -2, 2, 2]


def test_the_criteria_are_those_of_the_whole_covariances():
    rng = np.random.default_rng(0)
    p, scales = np.array([0.5, 0.3, 0.2]), np.array([1, 2, 0.5])
    means, loadings = rng.normal(size=(3, 6)), rng.normal(size=(3, 6, 2))
    forecasts, runs = Forecasts(p, means, loadings, scales, 10), [4, 1, 4]
    own = [s * (f[runs] @ f[runs].T + np.eye(3)) for s, f in zip(scales, loadings)]
    volumes, overlap = np.linalg.det(own), 0
    for i, j in itertools.combinations(range(3), 2):
        gap, both = (means[i] - means[j])[runs], (own[i] + own[j]) / 2
        spread = (volumes[i] * volumes[j]) ** 0.25 / np.sqrt(np.linalg.det(both))
        overlap += p[i] * p[j] * spread * np.exp(-gap @ np.linalg.solve(both, gap) / 8)
    close(forecasts.discrimination(np.array(runs[:2]))[4], -np.log(overlap))
    close(forecasts.information(np.array(runs[:2]))[4], p @ np.log(volumes))


def test_a_sure_model_has_the_posterior_of_least_squares():
    runs = respond(factorial(4), "5 + 30 * a + 20 * b", 1)
    fit = hmodels.garrote("y ~ a + b", runs)._fit
    problem = make_problem(fit)
    top = LeadingModels(problem, fit.estimate.method, None).leading(1)[0]
    model = smf.ols("y ~ a + b", runs).fit()
    close(problem.to_design(top.coef[None]).toarray()[0], model.params, rtol=1e-3)
    root = problem.basis.to_design(top.root.T).toarray()
    close(root.T @ root, model.normalized_cov_params, atol=1e-4)


def test_four_runs_separate_two_aliases_in_natural_units_text_and_blocks():
    runs = respond(SIX, AMBIGUOUS + " + 5 * a * c * d", 1)
    runs = runs.assign(day=np.where(runs.eval("a * c * d > 0"), "mon", "tue"))
    runs = runs.assign(a=150 + 10 * runs["a"], b=np.where(runs["b"] > 0, "y", "x"))
    found = hmodels.garrote(
        f"{FORMULA} + day", runs, keep=["day"]
    ).experiment.next_runs(4)
    assert list(found) == list("abcdef") and set(found["a"]) <= {140, 160}
    assert separates(
        found.assign(a=(found["a"] - 150) / 10, b=2 * (found["b"] == "y") - 1)
    )
    assert "a:b from" in found.notes[0] and "c:e from" in found.notes[0]


def test_an_improbable_model_does_not_take_the_runs():
    runs = factorial(4).eval("e = a * b * c").eval("f = a * b * d")
    runs = runs.eval("g = a * c * d").eval("h = b * c * d")
    runs = respond(runs, "2 * (a + b + c + d + e + f + a * b)", 1)
    found = hmodels.garrote("y ~ .**2", runs).experiment.next_runs(4)
    for one, other in itertools.combinations(["a * b", "c * e", "d * f"], 2):
        assert found.eval(f"{one} - {other}").nunique() > 1


def test_counts_get_runs_that_separate_too():
    mean = np.exp(SIX.eval("4 + 0.2 * (a + b + c + e + a * b)"))
    runs = SIX.assign(y=np.random.default_rng(0).poisson(mean))
    found = hmodels.garrote(FORMULA, runs, family="poisson").experiment.next_runs(4)
    assert set(found.eval("a * b - c * e")) == {-2, 2}


def test_centre_runs_are_followed_by_runs_that_tell_the_squares_apart():
    runs = respond(with_centers(factorial(2), 4), "3 * (a + b + a**2)", 0.3)
    fit = hmodels.garrote("y ~ a * b + I(a**2) + I(b**2)", runs)
    assert {-1, 1} <= set(fit.experiment.next_runs(4).eval("a**2 - b**2"))


@pytest.mark.parametrize(
    ("keep", "words"), [([], "a, b, a:b"), (["a", "b", "a:b"], "no")]
)
def test_a_model_that_stands_alone_is_pinned_down(keep, words):
    runs = respond(with_centers(factorial(2), 8), "5 * (a + b + a * b)")
    found = hmodels.garrote("y ~ a * b", runs, keep=keep).experiment.next_runs(4)
    assert f"stands alone, with {words}" in found.notes[0]
    assert sorted(found.to_numpy().tolist()) == sorted(factorial(2).to_numpy().tolist())


def test_the_runs_keep_to_the_region_and_to_the_blends_tried():
    found = hmodels.garrote(SECOND_ORDER, composite()).experiment.next_runs(6)
    assert found.eval("((time - 85) / 5)**2 + ((temp - 175) / 10)**2").max() < 2.26
    blends = pd.DataFrame(itertools.product(range(4), repeat=3), columns=list("abc"))
    runs = respond(blends.query("a + b + c == 3") / 3, "a + 2 * b + a * b", 0.1)
    experiment = hmodels.garrote("y ~ mixture(a, b, c)**2", runs).experiment
    assert len(experiment.next_runs(3).merge(runs)) == 3
    with pytest.raises(hmodels.DataError, match="mixture"):
        experiment.foldover()


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2])
def test_four_runs_lead_to_the_real_alias(size):
    """Twice the noise may be meant of the effect, or of the coefficient."""
    right = 0
    for seed in range(60):
        real, other = [["a:b", "c:e"], ["c:e", "a:b"]][seed % 2]
        mean = f"2 * (a + b + c + e) + {size} * {real.replace(':', '*')}"
        first = respond(SIX, mean, 1, seed)
        plan = hmodels.garrote(FORMULA, first).experiment.next_runs(4)
        both = pd.concat([first, respond(plan, mean, 1, 100 + seed)], ignore_index=True)
        p = hmodels.garrote(FORMULA, both).term_probabilities()["probability"]
        right += p[real] > p[other] + 1e-3
    assert right / 60 >= 0.85


def test_a_fold_over_reverses_signs_and_says_what_that_separates():
    runs = respond(with_centers(SIX, 2), AMBIGUOUS, 1).eval("a = 0.2 + 0.1 * a")
    experiment = hmodels.garrote(FORMULA, runs).experiment
    found = experiment.foldover("a")
    close(found, runs.drop(columns="y").eval("a = 0.4 - a"))
    assert set(found["a"]) == set(runs["a"]) and "tell apart" in found.notes[0]
    assert "Still aliased" in experiment.foldover(["d"]).notes[0]
    assert "only repeat" in experiment.foldover().notes[0]


def test_a_fold_over_swaps_two_labels_and_refuses_three():
    runs = respond(half_fraction(), "a").assign(a=list("xxxxyyyy"), g=list("uvwuvwuv"))
    experiment = hmodels.garrote("y ~ a + b + g", runs).experiment
    assert "".join(experiment.foldover(["a", "b"])["a"]) == "yyyyxxxx"
    with pytest.raises(hmodels.DataError, match="g has 3 levels"):
        experiment.foldover()
    with pytest.raises(hmodels.ArgumentError, match="whole number"):
        experiment.next_runs(0)


def test_a_split_plot_is_folded_over_but_gets_no_single_runs():
    runs = respond(SIX, AMBIGUOUS, 1).eval("plot = 4 * a + 2 * b + d")
    experiment = hmodels.garrote(f"{FORMULA} + (1|plot)", runs).experiment
    found = experiment.foldover("a")
    assert list(found) == list("abcdef") and "in new plots" in found.notes[-1]
    with pytest.raises(hmodels.DataError, match="random terms"):
        experiment.next_runs(4)


def test_a_fold_over_names_aliases_that_the_formula_lacks():
    runs = factorial(3).eval("d = a * b").eval("e = a * c")
    experiment = hmodels.garrote("y ~ .", respond(runs, "3 * a", 1)).experiment
    notes = experiment.foldover().notes
    assert "a from b:d, c:e; b from a:d" in notes[0] and "Every main effect" in notes[1]
    notes = experiment.foldover("b").notes
    assert "a from b:d; b" in notes[0] and notes[1].endswith("a, c, e.")


def test_the_advice_names_only_what_gives_new_runs():
    half = hmodels.garrote("y ~ a + b + c + d", respond(half_fraction(), "a"))
    assert "foldover('a') or next_runs()" in half.experiment.foldover().notes[0]
    runs = respond(factorial(4), "a + c", 1).eval("plot = 4 * a + 2 * b + d")
    plain = hmodels.garrote("y ~ a + b + c + d", runs, keep=["d"]).experiment
    assert plain.foldover("a").notes[0].endswith("new run, so use next_runs().")
    assert "no column for d" in plain.next_runs(1).notes[1]
    split = hmodels.garrote("y ~ a + b + c + d + (1|plot)", runs).experiment
    assert "repeat whole plots" in split.foldover().notes[0]
    with pytest.raises(hmodels.DataError, match="repeat whole plots"):
        split.next_runs(4)
