"""Resampling where a criterion would take copies of a row for evidence."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels.postselection.resampling import half_sample
from tests.support import close


def sample(rows, names="abcdefgh"):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, len(names))), columns=list(names))
    return data.assign(y=2 * data.a + rng.normal(size=rows))


@pytest.mark.parametrize(
    ("method", "criterion", "rows"),
    [
        *[(hmodels.garrote, c, 60) for c in ("bic", "aic", "aicc", "cp", "gcv")],
        (hmodels.garrote, "bic", 30),
        (hmodels.garrote, "bic", 76),
        (hmodels.garrote, "evidence", 60),
        (hmodels.group_lasso, "bic", 60),
        (hmodels.auto_garrote, "evidence", 300),
    ],
)
def test_idle_terms_are_seldom_selected(method, criterion, rows):
    boot = method("y ~ .**2", sample(rows), criterion=criterion).bootstrap(10)
    assert boot.frequency["a"] >= 0.9 and boot.frequency.median() <= 0.3
    assert "without replacement" in " ".join(str(boot).split())


def test_idle_terms_of_a_factorial_are_seldom_selected():
    data = pd.DataFrame(product([-1, 1], repeat=4), columns=list("ABCD"))
    data["y"] = 4 * data.A + np.random.default_rng(0).normal(size=16)
    frequency = hmodels.garrote("y ~ .**2", data).bootstrap(20).frequency
    assert frequency["A"] >= 0.9 and frequency.median() <= 0.3


@pytest.mark.parametrize("counts", [None, np.arange(200) % 4 + 1])
def test_a_half_samples_mean_varies_as_the_whole_samples_would(counts):
    data = hmodels.garrote("y ~ a", sample(200), freq_weights=counts, lam=0)._fit.data
    rng = np.random.default_rng(0)
    halves = (half_sample(data, rng)[1] for _ in range(1000))
    means = [np.average(half.y, weights=half.weights) for half in halves]
    close(np.var(means), np.cov(data.y, fweights=counts) / data.nobs, rtol=0.15)


def test_a_half_sample_takes_whole_groups_once():
    data = hmodels.garrote("y ~ a", sample(80), groups=np.arange(80) // 4)._fit.data
    rows = half_sample(data, np.random.default_rng(0))[0]
    assert len(set(rows)) == 40 and set(np.bincount(rows // 4)) == {0, 4}
