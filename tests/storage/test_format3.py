"""The files in ``format3`` pin that format, and must never be rewritten.

They and the pickles of the same fits were made by release 0.3.0, with the oldest NumPy
and pandas allowed.
"""

import json
import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels.storage.schema import records
from tests.support import close

HERE = Path(__file__).with_name("format3")
EXPECTED = json.loads((HERE / "expected.json").read_text())
PICKLES = pickle.loads(lzma.decompress((HERE / "pickles.xz").read_bytes()))
ROWS = pd.DataFrame(EXPECTED["rows"])
NUMBERS = {
    "params": lambda fit: fit.params,
    "bse": lambda fit: fit.bse,
    "predictions": lambda fit: fit.predict(ROWS),
    "variances": lambda fit: fit.variance_components,
    "intervals": lambda fit: fit.get_prediction(ROWS).conf_int(),
}


@pytest.mark.parametrize("name", EXPECTED["fits"])
def test_its_files_and_pickles_open_whole(name):
    expected = EXPECTED["fits"][name]
    for fit in hmodels.load(HERE / f"{name}.hmodels"), pickle.loads(PICKLES[name]):
        assert fit.selected == expected["selected"]
        for key in NUMBERS.keys() & expected.keys():
            close(
                np.ravel(NUMBERS[key](fit)), np.array(expected[key], float), rtol=1e-5
            )
        assert "Terms selected" in str(fit.summary()) and len(fit.path.table) > 1


def test_its_names_are_still_pinned():
    for kind, names in EXPECTED["fields"].items():
        assert set(names) <= set(records()[kind][1])
