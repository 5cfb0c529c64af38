import copy
import dataclasses
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.model_selection import KFold

import hmodels
from hmodels.storage.schema import VERSION, records
from tests.support import close, every_fit, table

HERE = Path(__file__).parent
DATA = table()
FORMULA = (
    "y ~ center(a)*C(g, Sum) + bs(b, df=4) + poly(c, 2) + cr(w, df=3) + standardize(o)"
)


def assert_same(got, expected):
    assert str(got.summary()) == str(expected.summary())
    new = table(9, seed=1).assign(b=lambda d: 3 * d["b"])
    pd.testing.assert_series_equal(
        *(fit.predict(new, extrapolate="continue") for fit in (got, expected)),
        check_exact=True,
    )
    for name in ("params", "table", "events"):
        pd.testing.assert_frame_equal(
            getattr(got.path, name), getattr(expected.path, name)
        )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.hmodels"


@every_fit
def test_saved_pickled_and_copied_results_are_the_same(fit, path):
    results = fit(FORMULA, DATA, weights="w", cv=KFold(3))
    copies = [pickle.loads(pickle.dumps(results)), copy.deepcopy(results)]
    results.save(path)
    for other in (*copies, hmodels.load(path)):
        assert_same(other, results)
        close(other.at(criterion="gcv").params, results.at(criterion="gcv").params)
        close(other.refit().params, results.refit().params)


def test_a_new_process_predicts_and_summarises_alike(path):
    results = hmodels.garrote(FORMULA, DATA).at(M=9)
    results.save(path)
    row = DATA[:3].to_dict("list")
    code = f"import hmodels; r = hmodels.load({str(path)!r});"
    code += f"print(r.summary(), list(r.predict({row})))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert (
        printed.strip() == f"{results.summary()} {list(results.predict(row))}".strip()
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i}" for i in range(80)], name="run"),
        pd.date_range("2020", periods=80, tz="Europe/Paris"),
        pd.Index(pd.date_range("2020", periods=80).date),
        pd.interval_range(0, 80),
        pd.period_range("2020", periods=80, freq="M"),
        pd.MultiIndex.from_product([range(40), ["x", "y"]], names=["i", None]),
    ],
    ids=range(6),
)
def test_the_index_is_kept(index, path):
    hmodels.garrote("y ~ a", DATA.set_axis(index)).save(path)
    loaded = hmodels.load(path).fittedvalues.index
    assert loaded.equals(index) and loaded.names == index.names


@pytest.mark.parametrize(
    "family",
    [
        sm.families.NegativeBinomial(alpha=0.4),
        sm.families.Tweedie(sm.families.links.Power(0.2), var_power=1.3),
    ],
    ids=range(2),
)
def test_statsmodels_families(family, path):
    results = hmodels.garrote("count ~ a*b", DATA, family=family, M=2)
    results.save(path)
    assert_same(hmodels.load(path).at(M=1), results.at(M=1))


def test_a_users_function_is_passed_again(path):
    def half(x):
        return x / 2

    results = hmodels.garrote("y ~ half(a) + b", DATA)
    results.save(path)
    assert_same(hmodels.load(path, namespace={"half": half}), results)
    with pytest.raises(hmodels.ArgumentError, match="namespace={'half': half}"):
        hmodels.load(path)
    with pytest.raises(hmodels.ArgumentError, match="does not reproduce"):
        hmodels.load(path, namespace={"half": np.sin})


def test_a_users_selector_is_needed_only_to_select_again(path):
    results = hmodels.hierarchical_standardization(
        "y ~ a*b", DATA, selector=lambda X, y: ["a"]
    )
    results.save(path)
    assert_same(hmodels.load(path), results)
    with pytest.raises(hmodels.ArgumentError, match="selector"):
        hmodels.load(path).bootstrap(2)


@every_fit
def test_without_its_data_a_result_is_small_and_still_predicts(fit, path):
    results = fit("y ~ a*b + g", table(20_000), cv=3)
    results.save(path, remove_data=True)
    small = copy.deepcopy(results).remove_data()
    assert len(pickle.dumps(small)) < 150_000 and path.stat().st_size < 150_000
    for other in (small, hmodels.load(path)):
        assert_same(other, results)
        with pytest.raises(hmodels.HmodelsError, match="remove_data"):
            other.refit()
    assert len(results.resid) == 20_000


def rewrite(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["manifest.json"] = json.dumps(
        json.loads(members["manifest.json"]) | changes
    )
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), "truncated"),
        (
            lambda path: path.write_bytes(
                path.read_bytes().replace(b"arrays/3", b"arrays/x")
            ),
            "damaged",
        ),
        (lambda path: rewrite(path, results={}), "damaged"),
        (lambda path: path.write_bytes(pickle.dumps([1])), "not an hmodels file"),
        (lambda path: path.write_bytes(b""), "not an hmodels file"),
        (lambda path: rewrite(path, format="other"), "not an hmodels file"),
        (lambda path: rewrite(path, version=VERSION + 1), "newer"),
    ],
)
def test_files_that_cannot_be_read(path, spoil, message):
    hmodels.garrote("y ~ a", DATA).save(path)
    spoil(path)
    with pytest.raises(hmodels.FileFormatError, match=message):
        hmodels.load(path)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    path.write_text("precious")
    monkeypatch.setattr("numpy.save", full_disk)
    with pytest.raises(OSError, match="No space"):
        hmodels.garrote("y ~ a", DATA).save(path)
    assert path.read_text() == "precious" and list(path.parent.iterdir()) == [path]


EXPECTED = json.loads((HERE / "format1" / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["predictions"])
def test_files_of_format_1_still_open_whole(name):
    results = hmodels.load(HERE / "format1" / f"{name}.hmodels")
    close(results.predict(EXPECTED["rows"]), EXPECTED["predictions"][name])
    assert "Terms selected" in str(results.summary()) and len(results.path.table) > 1
    close(results.at(criterion="bic").params, results.params, atol=1e-4)


def test_every_field_has_a_pinned_name():
    for kind, (record, pins) in records().items():
        own = {field.name for field in dataclasses.fields(record)}
        assert set(pins.values()) == own, kind


def test_every_name_of_format_1_is_still_pinned():
    for kind, names in EXPECTED["fields"].items():
        assert set(names) <= set(records()["fit" if kind == "source" else kind][1])
