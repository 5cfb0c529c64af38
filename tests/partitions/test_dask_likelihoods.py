"""Binomial and Poisson responses and auto_garrote on a Dask frame, against pandas."""

import logging
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hmodels
from hmodels.partitions import sampling
from tests.partitions.support import assert_same, cut, dd
from tests.support import assert_matches_glm


def rows(n):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    data["g"] = rng.choice(list("uvw"), n)
    eta = data.a + 0.6 * data.a * data.b + 0.7 * data.b + 0.8 * (data.g == "w")
    curve = 1.5 * np.sin(2 * data.a) + data.b + data.a * data.b
    data["o"], data["w"] = rng.normal(size=n) / 4, rng.uniform(0.5, 1.5, n)
    data["times"], data["fold"] = rng.integers(1, 4, n), np.arange(n) % 3
    data["y"] = curve + rng.normal(size=n)
    data["event"] = 1 * (rng.logistic(size=n) < eta)
    data["bent"] = 1 * (rng.logistic(size=n) < curve)
    data["answer"] = np.where(data.event, "yes", "no")
    data["count"] = rng.poisson(np.exp(eta / 2 + data.o))
    trials = rng.integers(0, 6, n)
    data["hits"] = rng.binomial(trials, 1 / (1 + np.exp(-eta)))
    data["misses"] = trials - data.hits
    return data


DATA, CUTS = rows(400), [90, 90, 250]
BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson", "offset": "o"}


@pytest.fixture
def small_sample(monkeypatch):
    """So that the sample is not the whole table, and each step reads the frame."""
    monkeypatch.setattr(sampling, "MOST_ROWS", 150)


@pytest.mark.parametrize(
    ("method", "response", "options"),
    [
        (hmodels.garrote, "answer", BINOMIAL | {"criterion": "bic", "weights": "w"}),
        (hmodels.garrote, "count", POISSON | {"cv": "fold", "keep": ["c"]}),
        (hmodels.garrote, "cbind(hits, misses)", BINOMIAL | {"cv": "fold"}),
        (
            hmodels.group_lasso,
            "event",
            BINOMIAL | {"lam": 1.0, "freq_weights": "times"},
        ),
    ],
)
def test_a_likelihood_is_that_of_pandas(method, response, options):
    formula = f"{response} ~ a*b + c + g"
    found = method(formula, cut(DATA, CUTS), **options)
    assert_same(found, method(formula, DATA, **options), DATA)
    assert found.summary().as_text()


def test_each_step_sums_over_the_partitions(small_sample):
    seen = []
    data = cut(DATA, CUTS, seen)
    found = hmodels.garrote("count ~ a*b + g", data, lam=0, center=False, **POISSON)
    expected = sm.GLM.from_formula(
        "count ~ a*b + g", DATA, family=sm.families.Poisson(), offset=DATA.o
    ).fit(tol=1e-12)
    assert_matches_glm(found, expected, rtol=1e-6)
    assert len(seen) > 4 * 8


@pytest.mark.parametrize(("response", "options"), [("y", {}), ("bent", BINOMIAL)])
def test_auto_garrote_is_that_of_pandas_and_can_be_saved(response, options, tmp_path):
    formula, data = f"{response} ~ (a + b + g)**2", DATA.copy()
    data.loc[::9, "b"] = data.loc[:100:7, "g"] = np.nan
    found, expected = (
        hmodels.auto_garrote(formula, table, missing="model", **options)
        for table in (cut(data, CUTS), data)
    )
    assert found.shapes["shape"]["a"] == "curved"
    assert_same(found, expected, data)
    found.save(tmp_path / "fit.hmodels")
    tests = expected.wald_test_terms().table
    for copy in (
        hmodels.load(tmp_path / "fit.hmodels"),
        pickle.loads(pickle.dumps(found)),
    ):
        assert copy.summary().as_text() == found.summary().as_text()
        pd.testing.assert_frame_equal(copy.wald_test_terms().table, tests, rtol=1e-4)
        lazy = copy.predict(cut(data, CUTS)).compute()
        np.testing.assert_allclose(lazy, expected.predict(data), atol=1e-6)


def test_a_sample_chooses_the_columns_and_every_row_is_fitted(small_sample):
    data = DATA.copy()
    data.loc[399, "g"], data.loc[7, "a"] = "z", np.nan
    one, other = (
        hmodels.auto_garrote("y ~ a*b + g", table, missing="model")
        for table in (cut(data, CUTS), cut(data[::-1], [33]))
    )
    np.testing.assert_allclose(one.params, other.params, atol=1e-6)
    assert one.nobs == 400 and "A sample of" in " ".join(one.notes)
    assert {"g[T.z]", "a[missing]"} <= set(one.params.index)
    assert ((data.y - one.predict(data)) ** 2).sum() == pytest.approx(one.deviance)


def test_a_dot_leaves_out_an_identifier(small_sample):
    data = DATA[["y", "a"]].assign(name=[f"p{i}x" for i in range(400)])
    with pytest.warns(hmodels.DataWarning, match="name has a level for almost every"):
        assert hmodels.auto_garrote("y ~ .", cut(data, CUTS)).selected == ["a"]


def test_separated_classes_are_reported():
    data = DATA.assign(event=1 * (DATA.a > 0))
    found = hmodels.garrote("event ~ a + b", cut(data, CUTS), lam=1.0, **BINOMIAL)
    assert found.selected == ["a"] and "separate" in found.summary().as_text()


def test_overdispersion_and_relative_weights_are_warned_of():
    data = cut(DATA.assign(count=5 * DATA["count"], w=3 * DATA.w), CUTS)
    with pytest.warns(hmodels.DataWarning) as caught:
        hmodels.garrote("count ~ a", data, weights="w", criterion="bic", **POISSON)
    text = " ".join(str(warning.message) for warning in caught)
    assert "overdispersed" in text and "The weights average" in text


def test_a_constant_response_is_refused():
    with pytest.raises(hmodels.DataError, match="0 in every row"):
        hmodels.garrote("event ~ a", cut(DATA.assign(event=0), CUTS), **BINOMIAL)


@pytest.mark.slow
def test_a_cluster_of_two_workers_gives_the_fits_of_pandas(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    DATA.to_parquet(tmp_path / "rows.parquet", row_group_size=200)
    data = dd.read_parquet(tmp_path / "rows.parquet", split_row_groups=True)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "workers",
        silence_logs=logging.CRITICAL,
    )

    def check(method, formula, **options):
        found = method(formula, data, **options)
        assert_same(found, method(formula, DATA, **options), DATA)
        np.testing.assert_allclose(found.predict(data).compute(), found.predict(DATA))

    with cluster, distributed.Client(cluster) as client:
        check(hmodels.auto_garrote, "y ~ (a + b + g)**2")
        check(hmodels.auto_garrote, "bent ~ a*b", **BINOMIAL)
        monkeypatch.setattr(sampling, "MOST_ROWS", 150)
        check(hmodels.garrote, "event ~ a*b + g", lam=2.0, **BINOMIAL)
        check(hmodels.garrote, "count ~ a*b + g", lam=2.0, **POISSON)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and min(done.values()) > 0
