"""What release 0.2.0 wrote and computed. Never rewrite the files in ``released_0_2``.

They were made with the oldest NumPy and pandas allowed, whose pickles all later ones
read. ``saved.pickle.xz`` holds the bytes of each file and of each pickle: of a new fit,
of one whose results had been used, and of one without its rows. The files' members are
stored without compression, so that they compress together.
"""

import json
import lzma
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import close

HERE = Path(__file__).with_name("released_0_2")
TABLES, FITS, OBJECTS = (
    json.loads((HERE / f"{name}.json").read_text())
    for name in ("tables", "fits", "objects")
)
SAVED = pickle.loads(lzma.decompress((HERE / "saved.pickle.xz").read_bytes()))


def assert_numbers(fit, case, **tolerance):
    def same(values, pinned):
        close(np.ravel(values), np.array(case[pinned], float), **tolerance)

    new = pd.DataFrame(TABLES[case["table"]])[:4]
    assert fit.selected == case["selected"]
    same(fit.params, "params")
    same(fit.deviance, "deviance")
    same(fit.predict(new), "predictions")
    if "survival" in case:
        same(fit.predict_survival(new, [1, 3]), "survival")
    if "bse" in case:  # not pinned for curves, whose errors were wrong
        same(fit.bse, "bse")


def assert_whole(fit, name, folder):
    case = FITS[name.partition(",")[0]]
    assert_numbers(fit, case, rtol=1e-6)
    assert "Terms selected" in str(fit.summary()) and len(fit.path.table) > 1
    if "survival" not in case:
        new = pd.DataFrame(TABLES[case["table"]])[:4]
        assert np.isfinite(fit.get_prediction(new).conf_int()).all()
    if "without rows" not in name and "dask" not in case:
        close(fit.fittedvalues[:4], case["predictions"], rtol=1e-6)
    fit.save(folder / "again")
    assert str(hmodels.load(folder / "again").summary()) == str(fit.summary())


@pytest.mark.parametrize("name", SAVED["files"])
def test_its_files_open_whole(name, tmp_path):
    (tmp_path / "fit").write_bytes(SAVED["files"][name])
    assert_whole(hmodels.load(tmp_path / "fit"), name, tmp_path)


@pytest.mark.parametrize("name", SAVED["pickles"])
def test_its_pickled_fits_open_whole(name, tmp_path):
    assert_whole(pickle.loads(SAVED["pickles"][name]), name, tmp_path)


@pytest.mark.parametrize("name", OBJECTS)
def test_its_other_pickles_print_and_hold_their_numbers(name):
    found, pinned = pickle.loads(SAVED["objects"][name]), OBJECTS[name]
    if "refit" not in name and name != "wald_terms":  # statsmodels' own may not print
        assert str(found.summary() if hasattr(found, "summary") else found).strip()
    if pinned:
        new = pd.DataFrame(TABLES["rows"])[:4][["a", "b", "g"]]
        values = eval(f"found.{pinned['reading']}", {"found": found, "new": new})
        close(np.asarray(values, float).ravel(), np.array(pinned["values"], float))


@pytest.mark.filterwarnings("ignore:The response is overdispersed")
@pytest.mark.parametrize(
    "name", [name for name, case in FITS.items() if case["method"] != "auto_garrote"]
)
def test_the_papers_methods_give_the_same_fit(name):
    case = FITS[name]
    table = pd.DataFrame(TABLES[case["table"]])
    data = dd.from_pandas(table, npartitions=3) if "dask" in case else table
    fit = getattr(hmodels, case["method"])(case["formula"], data, **case["options"])
    if robust := case.get("robust"):
        groups = table.get(robust.get("groups"))
        fit = fit.get_robustcov_results(robust["cov_type"], groups=groups)
    assert_numbers(fit, case, rtol=1e-4, atol=1e-5)
