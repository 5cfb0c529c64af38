"""What release 0.1.0 wrote. Never rewrite the files in ``released``."""

import gzip
import pickle
from pathlib import Path

import dateutil.tz
import pandas as pd
import pytest

import hmodels
from tests.support import close, table

HERE = Path(__file__).with_name("released")
NEW = table(3, seed=1)


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads(gzip.decompress((HERE / "objects.pickle.gz").read_bytes()))


def test_pickled_fits_predict_summarise_and_save(pickled, tmp_path):
    for name, fit in pickled["fits"].items():
        close(fit.predict(NEW), pickled["predictions"][name])
        fit.save(tmp_path / name)
        assert str(hmodels.load(tmp_path / name).summary()) == str(fit.summary())
        if name != "without_rows":
            close(fit.bse.dropna(), fit.refit().bse, rtol=1e-4)
            assert fit.at(fraction=0).rsquared <= fit.rsquared


def test_pickled_parts_of_a_fit(pickled):
    fit, parts = pickled["fits"]["garrote"], pickled["parts"]
    assert parts["path"].table.equals(fit.path.table)
    assert parts["cv"].score == fit.cv.score
    close(parts["model"].exog, fit.model.exog)
    assert parts["graph"].parents == fit.graph.parents
    for name in ("report", "bootstrap", "selective", "comparison"):
        assert "a:b" in parts[name].as_text()
    close(parts["estimator"].predict(NEW[["a", "b", "g"]]), fit.predict(NEW))


def test_without_rows_the_errors_remain_and_the_untrue_tests_are_blank(pickled):
    for fit in (
        hmodels.load(HERE / "without_rows.hmodels"),
        pickled["fits"]["without_rows"],
    ):
        close(fit.predict(NEW), pickled["predictions"]["garrote"])
        close(fit.bse, pickled["bse"])
        assert fit.pvalues.isna().all() and "Fit the model again" in " ".join(fit.notes)
        assert len(fit.path.table) == len(fit.cv.scores) and not fit.separated


@pytest.mark.parametrize(
    ("name", "zone"),
    [("paris", "Europe/Paris"), ("offset", dateutil.tz.tzoffset(None, 3600))],
)
def test_zones_that_format_1_only_printed(name, zone):
    index = hmodels.load(HERE / f"{name}.hmodels").fittedvalues.index
    expected = pd.date_range("2020-03-15", periods=30, tz=zone)
    assert [t.isoformat() for t in index] == [t.isoformat() for t in expected]
