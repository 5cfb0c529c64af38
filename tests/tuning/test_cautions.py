"""A criterion that groups or the unit of the weights would mislead gives a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hmodels

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(120, 2)), columns=["a", "b"]).assign(
    clinic=np.arange(120) // 6,
    w=RNG.uniform(0.5, 1.5, 120),
    trials=RNG.integers(5, 30, 120),
    y=lambda d: d["a"] + RNG.normal(size=120),
    ill=lambda d: 1 * (d["y"] > 0),
    count=lambda d: RNG.poisson(np.exp(d["a"] / 2)),
    time=lambda d: RNG.exponential(np.exp(-d["a"])),
    share=lambda d: RNG.binomial(d["trials"], 0.4) / d["trials"],
)
WITHOUT_FOLDS = [
    (hmodels.shim, {}),
    (hmodels.group_lasso, {}),
    (hmodels.garrote, {"criterion": "bic"}),
    (hmodels.spline_garrote, {"criterion": "aic"}),
    (hmodels.hierarchical_standardization, {"selector": "stepwise"}),
]


def quiet(method, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", hmodels.DataWarning)
        return method(*arguments, **options)


@pytest.mark.parametrize(("method", "options"), WITHOUT_FOLDS)
def test_groups_without_folds(method, options):
    alike = quiet(method, "y ~ a * b", DATA, groups="clinic", **options)
    assert "ignored the groups" in " ".join(alike.notes)
    data = DATA.assign(y=DATA["y"] + np.sin(DATA["clinic"] ** 2))
    with pytest.warns(hmodels.DataWarning, match="ignored the groups"):
        fit = method("y ~ a * b", data, groups="clinic", **options)
    words = " ".join(fit.notes)
    assert "ignored the groups" in words and "shaped the folds" not in words
    words = " ".join(quiet(fit.at, criterion="cv").notes)
    assert "ignored the groups" not in words and "shaped the folds" in words


def test_groups_of_a_dask_frame():
    frame = pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=2)
    fit = quiet(hmodels.garrote, "y ~ a * b", frame, groups="clinic")
    with pytest.warns(hmodels.DataWarning, match="ignored the groups"):
        assert "shaped the folds" not in " ".join(fit.at(criterion="bic").notes)


@pytest.mark.parametrize("options", [{"M": 1}, {"groups": np.arange(120)}])
def test_groups_that_cannot_mislead(options):
    options = {"groups": "clinic", "criterion": "bic"} | options
    fit = quiet(hmodels.garrote, "y ~ a * b", DATA, **options)
    assert "shaped the folds" not in " ".join(fit.notes)


@pytest.mark.filterwarnings("ignore:The response is overdispersed")
@pytest.mark.parametrize("unit", [0.01, 50])
@pytest.mark.parametrize(("method", "options"), WITHOUT_FOLDS[:4])
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("ill", "binomial"),
        ("count", "poisson"),
        ("Surv(time, trials < 25)", "gaussian"),
    ],
)
def test_weights_in_another_unit(response, family, method, options, unit):
    formula, weights = f"{response} ~ a + b", unit * DATA["w"]
    with pytest.warns(hmodels.DataWarning, match="divide them by their mean"):
        fit = method(formula, DATA, family=family, weights=weights, **options)
    fit.remove_data()
    assert "divide them by their mean" in " ".join(fit.notes)
    weights = weights / weights.mean()
    quiet(method, formula, DATA, family=family, weights=weights, **options)


@pytest.mark.parametrize(
    ("response", "family", "criterion"),
    [
        ("y", "gaussian", "bic"),
        ("ill", "quasibinomial", "bic"),
        ("ill", "binomial", "cv"),
    ],
)
def test_where_the_unit_does_not_matter(response, family, criterion):
    options = {"family": family, "criterion": criterion}
    small, large = (
        quiet(hmodels.garrote, f"{response} ~ a * b", DATA, weights=w, **options)
        for w in (DATA["w"], 50 * DATA["w"])
    )
    assert small.selected == large.selected


@pytest.mark.parametrize(
    ("response", "options"),
    [("share", {"weights": "trials"}), ("ill", {"freq_weights": "trials"})],
)
def test_trials_and_frequencies_have_their_own_unit(response, options):
    options = options | {"family": "binomial", "criterion": "bic"}
    fit = quiet(hmodels.garrote, f"{response} ~ a + b", DATA, **options)
    assert "weights average" not in " ".join(fit.notes)
