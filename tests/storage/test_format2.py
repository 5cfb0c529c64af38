"""The files in ``format2`` pin that format, and must never be rewritten."""

import json
from pathlib import Path

import pytest

import hmodels
from hmodels.storage.schema import records
from tests.support import close

HERE = Path(__file__).with_name("format2")
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["fits"])
def test_its_files_open_whole(name):
    fit, expected = hmodels.load(HERE / f"{name}.hmodels"), EXPECTED["fits"][name]
    assert fit.selected == expected["selected"]
    close(fit.predict(EXPECTED["rows"], extrapolate="hold"), expected["predictions"])
    close(fit.bse.dropna(), expected["bse"])
    assert "Terms selected" in str(fit.summary()) and len(fit.path.table) > 1


def test_its_names_are_still_pinned():
    for kind, names in EXPECTED["fields"].items():
        assert set(names) <= set(records()[kind][1])
