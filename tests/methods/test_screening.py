"""The default on small experiments."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hmodels
from hmodels.storage.earlier import EarlierFit, upgraded
from tests.experiment.designs import (
    half_fraction,
    plackett_burman,
    published,
    references,
    respond,
)
from tests.support import assert_heredity, close, factorial, garrote_oracle, table

PAIRS = "y ~ .**2"
TRUTH = "3 * a + 2 * b + 2 * a * b"


def is_screened(res):
    return any("small experiment" in note for note in res.notes)


@pytest.mark.parametrize("rule", ["strong", "weak"])
@pytest.mark.parametrize("runs", [factorial(3), factorial(4), plackett_burman()])
def test_large_effects_are_hardly_shrunk(runs, rule):
    res = hmodels.garrote(PAIRS, respond(runs, TRUTH, 0.05), heredity=rule)
    close(res.params[["a", "b", "a:b"]], [3, 2, 2], atol=0.1)
    assert is_screened(res) and "AICc" in str(res.summary())
    assert_heredity(res, rule)


def test_the_point_is_the_garrote_of_its_start():
    res = hmodels.garrote(PAIRS, respond(factorial(4), TRUTH, 1))
    eta = garrote_oracle(res, "strong", M=res.M)[1]
    close(res.predict(), eta, atol=1e-4)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from(["strong", "weak"]), st.booleans())
def test_neither_seed_nor_order_nor_units_matter(seed, rule, is_regular):
    runs = half_fraction() if is_regular else plackett_burman()
    data = respond(runs, "2 * a + b + a * b", 1, seed).round(1)
    other = data.sample(frac=1, random_state=seed).eval("a = 50 + 7 * a")
    first = hmodels.garrote(PAIRS, data, heredity=rule)
    second = hmodels.garrote(PAIRS, other, heredity=rule, seed=seed)
    assert first.selected == second.selected
    close(first.predict(), second.predict().sort_index(), atol=1e-5)


@pytest.mark.parametrize(
    "asking", [{"cv": 10}, {"groups": np.arange(16) // 2}, {"M": 2.0}, {"lam": 1.0}]
)
def test_folds_or_a_point_give_the_cross_validating_garrote(asking):
    data = respond(factorial(4), TRUTH, 1)
    res = hmodels.garrote(PAIRS, data, **asking)
    assert not is_screened(res)
    close(res.params, hmodels.garrote(PAIRS, data, criterion="cv", **asking).params)


def test_what_is_not_a_small_experiment():
    measured = table(14)[["a", "b", "c", "y"]]
    repeated = respond(factorial(3, 3), TRUTH)
    counted = respond(factorial(3), TRUTH)
    assert not is_screened(hmodels.garrote(PAIRS, measured))
    assert not is_screened(hmodels.garrote(PAIRS, repeated))
    assert not is_screened(hmodels.garrote(PAIRS, counted, freq_weights=[3] * 8))
    by_count = hmodels.garrote(PAIRS, counted, freq_weights=[2] * 8)
    assert is_screened(by_count)
    close(by_count.params, hmodels.garrote(PAIRS, pd.concat([counted] * 2)).params)


@pytest.mark.parametrize("rule", ["strong", "weak", "none"])
@pytest.mark.parametrize("lost", [[], [5]])
def test_the_alias_with_the_strongest_parents_is_selected_alone(rule, lost):
    runs = factorial(4).eval("e = a * b * c").eval("f = b * c * d").drop(index=lost)
    data = respond(runs, "3 * c + 2 * e + 2 * c * e")
    res = hmodels.garrote(PAIRS, data, heredity=rule)
    assert "c:e" in res.selected and not res.path.selected["a:b"].any()
    assert "c:e = a:b" in " ".join(res.notes)


def test_a_main_effect_stands_for_its_aliases():
    data = respond(factorial(3).eval("d = a * b"), "3 * a + 2 * b + 2 * d")
    assert hmodels.garrote(PAIRS, data).selected == ["a", "b", "d"]
    assert "d = a:b" in " ".join(hmodels.garrote("y ~ .", data).notes)


def test_many_large_effects_do_not_give_the_empty_model():
    data = respond(plackett_burman(), "3 * (a + b + c + d + e + f + g)", 1)
    assert hmodels.garrote("y ~ .", data).selected == list("abcdefg")


def test_a_rounded_response_that_happens_to_fit_exactly_is_not_believed():
    data = factorial(4).assign(y=[1, 0, 2, 1, 0, 2, 1, 1, 9, 8, 8, 10, 9, 7, 10, 9])
    effects = hmodels.garrote("y ~ .**4", data)
    assert "a" in effects.selected and len(effects.selected) < 7


@pytest.mark.parametrize("noise", [0, 0.1, 0.7])
@pytest.mark.parametrize("formula", ["y ~ a * b * c", PAIRS])
@pytest.mark.parametrize("size", [3, 4])
@pytest.mark.parametrize(
    "name",
    ["group_lasso", "group_lars", "group_garrote", "hierarchical_standardization"],
)
def test_the_other_methods_find_large_effects(name, size, formula, noise):
    res = getattr(hmodels, name)(formula, respond(factorial(size), TRUTH, noise))
    assert {"a", "b", "a:b"} <= set(res.selected)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "gamma"])
def test_other_families(family):
    runs = factorial(4)
    counts = np.random.default_rng(0).poisson(np.exp(4 + runs.eval(TRUTH) / 5))
    res = hmodels.garrote(PAIRS, runs.assign(y=counts), family=family)
    assert is_screened(res)
    close(res.params[["a", "b", "a:b"]], [0.6, 0.4, 0.4], atol=0.1)


@pytest.mark.parametrize("fit", [hmodels.garrote, hmodels.group_lasso])
def test_the_default_can_be_repeated(fit, tmp_path):
    res = fit(PAIRS, respond(plackett_burman(), TRUTH, 0.5))
    res.save(tmp_path / "fit")
    for same in (res, hmodels.load(tmp_path / "fit")):
        close(same.at(criterion="screening").params, res.params)
        close(same.at(lam=res.lam).params, res.params, atol=1e-6)
        assert same.notes == res.notes and same.cv is not None


def test_the_default_spelled_out():
    data = respond(plackett_burman(), TRUTH, 1)
    spelled = hmodels.garrote(PAIRS, data, criterion="screening")
    close(spelled.params, hmodels.garrote(PAIRS, data).params)


@pytest.mark.parametrize(("rule", "least"), [("weak", 76), ("strong", 72)])
def test_published_experiments(rule, least):
    from benchmarks.experiments import count

    totals = np.zeros(2)
    for case, data in map(published, references("experiments")):
        res = hmodels.garrote(case["formula"], data, keep=case["keep"], heredity=rule)
        totals += count(res.selected, case, res.graph.parents)
    assert totals[0] >= least and totals[1] <= 18


def test_a_factor_stands_for_the_interactions_that_are_its_contrasts():
    runs = factorial(4)
    runs["g"] = "g" + runs.eval("2 * a * b + c * d").astype(str)
    res = hmodels.garrote(PAIRS, respond(runs, "3 * a + 3 * b + 2 * a * b"))
    assert "g" in res.selected and "a:b" not in res.selected


@pytest.mark.parametrize(
    "name", ["garrote", "group_lars", "hierarchical_standardization"]
)
def test_each_score_has_its_own_name_and_column(name):
    method, data = getattr(hmodels, name), respond(plackett_burman(), TRUTH, 1.5)
    default, textbook = method(PAIRS, data), method(PAIRS, data, criterion="aicc")
    assert "screening AICc" in str(default.summary())
    assert "screening AICc" not in str(textbook.summary())
    for fit, column in (default, "screening"), (default.at(criterion="aicc"), "aicc"):
        points = fit.path.table.query("df <= 5.5")  # half the degrees of freedom
        close(fit.deviance, points.loc[points[column].idxmin(), "deviance"])
    close(textbook.at(criterion="screening").params, default.params)


def test_aicc_is_the_textbook_score_from_any_start():
    data = respond(factorial(4), "2 * a + b + a * b", 1, 3)
    fit = hmodels.garrote(PAIRS, data, criterion="aicc", initial="evidence")
    points = fit.path.table
    close(fit.M, points.loc[points["aicc"].idxmin(), "M"])


@pytest.mark.parametrize("name", ["garrote", "group_lasso", "shim", "auto_garrote"])
def test_screening_is_refused_elsewhere(name):
    with pytest.raises(hmodels.ArgumentError, match="small experiment"):
        getattr(hmodels, name)("y ~ a * b", table(60), criterion="screening")


def test_a_fit_that_recorded_the_score_as_aicc_is_renamed(tmp_path):
    fit = hmodels.garrote(PAIRS, respond(factorial(4), TRUTH, 1), criterion="screening")
    record = fit._fit
    tuning = replace(record.procedure.tuning, criterion="aicc")
    former = EarlierFit(
        replace(record.procedure, tuning=tuning),
        record.reader,
        record.data,
        record.notes,
        record.estimate,
        replace(record.tuning_result, criterion="aicc"),
    )
    opened = hmodels.Results(upgraded(former))
    assert str(opened.summary()) == str(fit.summary())
    close(opened.at(lam=fit.lam).params, fit.params)
    fit.at(criterion="aicc").save(tmp_path / "textbook")
    assert "screening AICc" not in str(hmodels.load(tmp_path / "textbook").summary())
