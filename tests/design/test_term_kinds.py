"""A new kind of term needs one short file and one registry line."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hmodels
from hmodels.api.options import Options
from hmodels.api.pipeline import fit
from hmodels.design.codings import Coding
from hmodels.design.cosine_terms import CosineKind
from hmodels.design.natural_splines import SplineKind
from hmodels.design.smooth import SmoothBuilder, TermKind
from hmodels.methods.spline_garrote import SplineGarrote
from hmodels.storage import schema


@dataclass(frozen=True)
class Hinges(Coding):
    knots: np.ndarray

    def uncentered(self, values):
        return np.hstack([values, np.maximum(values - self.knots, 0)])


class HingeKind(TermKind):
    """Broken lines, with a ridge penalty on the changes of slope."""

    reports_coefficients = False

    def smooths(self, x):
        return len(np.unique(x)) > 4

    def basis(self, variable, name, x, weights, dimension):
        knots = np.quantile(x, [0.25, 0.5, 0.75])
        labels = [f"{name}[{k}]" for k in range(4)]
        center = Hinges(variable, labels, knots).mean(x[:, None], weights)
        return Hinges(variable, labels, knots, center=center), np.array([0, 1, 1, 1.0])


@pytest.fixture(autouse=True)
def registry_line(monkeypatch):
    saved = Hinges, schema.pins("variable labels center power knots")
    monkeypatch.setitem(schema.CODINGS, "hinges", saved)


RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(-1, 1, (200, 5)), columns=list("abcde"))
DATA["y"] = 3 * DATA.a.abs() + RNG.normal(0, 0.3, 200)
DATA["z"] = DATA.y + np.sin(3 * DATA.b) + 2 * DATA.c**2 + DATA.d


def fit_kinds(formula, kinds, smoothing=None, keep=None):
    def build(terms, weights, training):
        builder = SmoothBuilder(terms, weights)
        return builder.build(kinds(builder))

    unset = ["weights", "freq_weights", "offset", "groups", "validation", "namespace"]
    options = Options(
        family="gaussian", criterion="cv1se", cv=5, keep=keep, center=True,
        missing="drop", seed=0, progress="auto", **dict.fromkeys(unset),
    )  # fmt: skip
    method = SplineGarrote("strong", True, smoothing or {})
    return fit(formula, DATA, options, lambda design: [method], build)


def test_a_new_kind_is_selected_reported_saved_and_loaded(tmp_path):
    results = fit_kinds("y ~ a * b", lambda builder: [HingeKind()] * 3)
    assert results.selected == ["a"]
    assert 3 < results.edf["a"] < 4
    new = {"a": [-0.9, -0.6, 0.6], "b": [0.0] * 3}
    assert_allclose(results.predict(new), [2.7, 1.8, 1.8], atol=0.3)
    text = str(results.summary())
    assert "5-fold CV" in text and ["a", "curve"] in (
        line.split()[:2] for line in text.splitlines()
    )
    results.save(tmp_path / "fit")
    loaded = hmodels.load(tmp_path / "fit")
    assert_allclose(loaded.predict(new), results.predict(new), rtol=0)
    assert str(loaded.summary()) == text


def test_a_new_kinds_penalty_is_the_one_that_is_applied():
    results = fit_kinds("y ~ a", lambda builder: [HingeKind()], {"a": 2.0}, ["a"])
    a = DATA[["a"]].to_numpy()
    x = np.hstack([a**0, a, np.maximum(a - np.quantile(a, [0.25, 0.5, 0.75]), 0)])
    coef = np.linalg.solve(x.T @ x + np.diag([0, 0, 2, 2, 2]), x.T @ DATA.y)
    assert_allclose(results.fittedvalues, x @ coef, atol=1e-6)


def test_kinds_are_mixed_in_one_fit_and_each_is_reported_its_own_way():
    def kinds(builder):
        cosines = CosineKind.learn(builder)
        return [HingeKind(), SplineKind(8), cosines, TermKind(), TermKind()]

    results = fit_kinds("z ~ a + b + c + d + e", kinds)
    assert results.shapes["shape"].to_dict() == {
        "a": "curved", "b": "curved", "c": "curved", "d": "straight",
    }  # fmt: skip
    assert_allclose(results.params["d"], 1, atol=0.1)
    assert 0.25 < np.std(DATA.z - results.predict(DATA)) < 0.35
    rows = [line.split() for line in str(results.summary()).splitlines()]
    second = [row[1] for row in rows if row and row[0] in ("a", "b", "c", "d")]
    assert second[:3] == ["curve"] * 3 and len(second) == 4
    assert_allclose(float(second[3]), results.params["d"], rtol=1e-3)
    labels = [ax.get_ylabel() for ax in results.plot_effects(["a", "d"]).axes]
    assert labels == ["effect of a", "predicted z"]
