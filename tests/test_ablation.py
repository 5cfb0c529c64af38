"""Every tuned setting is measured, and the measurement varies what it says it does."""

from pathlib import Path

import pytest

from benchmarks import ablation
from hmodels._settings import COSTS

TABLE = Path(__file__).parents[1] / "docs/tables/ablation.txt"


def test_the_table_has_a_row_for_each_setting_and_no_other():
    words = (line.split(" ")[0] for line in TABLE.read_text().splitlines())
    assert {word for word in words if "." in word} == set(ablation.DEFAULTS)


def test_each_rule_is_a_setting_and_each_setting_has_cases():
    assert set(ablation.OFF) <= set(ablation.DEFAULTS)
    assert all(ablation.cases_of(name) for name in ablation.DEFAULTS)


def test_a_setting_is_restored_after_an_error():
    before = COSTS.entry
    with pytest.raises(ZeroDivisionError), ablation.using({"costs.entry": 0}):
        before / COSTS.entry
    assert COSTS.entry == before


def test_changes_are_paired_with_the_default_on_the_same_data(monkeypatch):
    monkeypatch.setitem(ablation.CASES, "costs", {"lines": ablation.AUTO["lines"]})
    same, costly = (
        ablation.changes({"costs.entry": cost}, runs=1, seed=0)
        for cost in (COSTS.entry, 1e4)
    )
    assert (same == 0).all(axis=None)
    assert (costly["error %"] > 0).all() and (costly["false terms"] <= 0).all()
