"""The papers' methods keep the numbers of release 0.1.0, which wrote the JSON file."""

import json
from pathlib import Path

import pytest

import hmodels
from tests.support import close, table

CASES = json.loads(Path(__file__).with_name("released_numbers.json").read_text())


@pytest.mark.parametrize(
    "case",
    CASES,
    ids=lambda c: "-".join([c["method"], *map(str, c["options"].values())]),
)
def test_the_same_call_gives_the_same_fit(case):
    fit = getattr(hmodels, case["method"])(
        case["formula"], table(case["rows"]), **case["options"]
    )
    assert fit.selected == case["selected"]
    close(fit.predict(table(3, seed=1)), case["predictions"], rtol=1e-4, atol=1e-5)
    close(
        fit.params[list(case["params"])],
        list(case["params"].values()),
        rtol=1e-4,
        atol=1e-5,
    )
