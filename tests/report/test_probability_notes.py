"""The terms' probabilities in the summary, and in saved fits."""

import pandas as pd
import pytest

import hmodels
from hmodels.postselection import probabilities as posterior
from hmodels.solvers import model_search
from tests.inference.test_probabilities import probabilities, table


def test_a_search_that_has_not_settled_says_so(monkeypatch):
    fit = hmodels.garrote("y ~ .**2", table(30, 8, shared=0.95), heredity="none", lam=1)
    monkeypatch.setattr(posterior, "Effort", lambda *_: model_search.Effort(60, 0, 3))
    with pytest.warns(hmodels.ConvergenceWarning, match="not settled"):
        assert "not settled" in fit.term_probabilities().notes[0]
    assert "not settled" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("remove_data", [False, True])
def test_the_summary_and_the_probabilities_survive_saving(remove_data, tmp_path):
    fit = hmodels.garrote("y ~ .**2", table().eval("y = y + 3 * a - b")).at(
        fraction=0.02
    )
    fit.save(tmp_path / "fit", remove_data=remove_data)
    loaded, found = hmodels.load(tmp_path / "fit"), probabilities(fit)
    pd.testing.assert_series_equal(probabilities(loaded), found)
    text = " ".join(str(loaded.summary()).split())
    assert (
        fit.selected == ["a"] and f"term_probabilities(): a {found['a']:.2f}." in text
    )
    assert f"Dropped, but probably real: b {found['b']:.2f}" in text
    assert str(loaded.summary()) == str(fit.summary())


def test_a_large_fit_searches_only_when_asked(monkeypatch):
    monkeypatch.setattr(posterior, "_QUICK_COLUMNS", 5)
    unasked, asked = (hmodels.garrote("y ~ .**2", table()) for _ in range(2))
    found = probabilities(asked)
    assert str(asked.summary()) == str(unasked.remove_data().summary())
    assert "see term_probabilities()" in str(asked.summary())
    pd.testing.assert_series_equal(probabilities(asked.remove_data()), found)
    with pytest.raises(hmodels.HmodelsError, match="remove_data"):
        unasked.term_probabilities()
