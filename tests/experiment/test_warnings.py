"""An analysis says what it leaves in doubt."""

import numpy as np
import pytest

import hmodels
from tests.support import factorial


def curved(seed):
    runs = factorial(3).reindex(range(12), fill_value=0.0)
    noise = np.random.default_rng(seed).normal(0, 0.2, 12)
    return runs.assign(y=runs.eval("20 + 2*a + 1.5*b - 6*a*a") + noise)


@pytest.mark.parametrize("seed", range(3))
def test_curvature_hides_no_effect_and_qualifies_the_optimum(seed):
    fit = hmodels.garrote("y ~ a * b * c", curved(seed))
    assert fit.selected == ["a", "b"]
    assert "show curvature" in " ".join(fit.experiment.optimum().notes)


def test_an_effect_past_lenths_margin_is_selected_or_named():
    runs = factorial(3).assign(y=[60, 52, 54, 45, 72, 83, 68, 80])
    fit = hmodels.garrote("y ~ a * b * c", runs)
    assert "a:c" in fit.experiment.lenth().past_me
    assert "a:c" in fit.selected or "though not selected: a:c" in " ".join(fit.notes)


def test_numbered_blocks_and_repeats_get_their_notes():
    runs = factorial(3, 3).assign(block=np.repeat([1, 2, 3], 8))
    runs["y"] = 2 * runs["a"] + np.random.default_rng(0).normal(size=24)
    kept = hmodels.garrote("y ~ block + a * b * c", runs, keep="block").experiment
    assert "write C(block)" in " ".join(kept.anova().attrs["notes"])
    plain = hmodels.garrote("y ~ a * b * c", runs).experiment
    assert "Prefer the tests of anova()" in " ".join(plain.lenth().notes)
