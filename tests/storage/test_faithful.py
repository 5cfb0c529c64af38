"""A file gives back what was saved, and harms nothing else."""

import os
import stat
from datetime import timedelta, timezone

import dateutil.tz
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hmodels
from tests.support import close, table

DATA = table(25)
SECONDS = st.integers(-700, 800).map(lambda minutes: 60 * minutes)
ZONES = st.one_of(
    st.sampled_from(["Europe/Paris", "America/Sao_Paulo", "UTC"]).map(
        dateutil.tz.gettz
    ),
    SECONDS.map(lambda s: dateutil.tz.tzoffset(None, s)),
    SECONDS.map(lambda s: timezone(timedelta(seconds=s), "plant")),
)


def reloaded(fit, folder):
    fit.save(folder / "fit")
    return hmodels.load(folder / "fit")


@given(ZONES)
def test_an_index_keeps_its_instants_and_offsets(tmp_path, zone):
    index = pd.date_range("2020-03-20 12:00", periods=25, tz=zone)
    fit = reloaded(hmodels.garrote("y ~ a", DATA.set_axis(index), M=1), tmp_path)
    assert [t.isoformat() for t in fit.resid.index] == [t.isoformat() for t in index]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes here")
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(hmodels.ArgumentError, match="pipe"):
        hmodels.garrote("y ~ a", DATA).save(tmp_path / "pipe")
    assert stat.S_ISFIFO((tmp_path / "pipe").stat().st_mode)


def test_a_loaded_fit_refits_the_saved_terms_without_selecting(tmp_path, monkeypatch):
    fit = hmodels.shim("y ~ (a + b + c + w + o)**2", DATA).at(criterion="aic")
    loaded = reloaded(fit, tmp_path)
    monkeypatch.setattr("hmodels.fitted.record.select", None)
    pd.testing.assert_series_equal(loaded.refit().params, fit.refit().params)
    assert str(loaded.summary()) == str(fit.summary())


def test_a_lookup_table_is_saved_with_the_fit(tmp_path):
    lookup = {"price": pd.Series({"u": 1.0, "v": 4.0, "w": 2.5}), "some": {"u", "w"}}
    fit = hmodels.garrote(
        "y ~ I(g.map(price) * a) + g.isin(some)", DATA, namespace=lookup, lam=0
    )
    close(reloaded(fit, tmp_path).predict(DATA), fit.fittedvalues)
