"""What is said of the rows that missing values cost."""

import numpy as np
import pytest

import hmodels
from hmodels import DataWarning
from tests.support import every_fit, table

DATA = table(100)


def holed(**rows):
    return DATA.assign(**{k: DATA[k].mask(DATA.index.isin(v)) for k, v in rows.items()})


@every_fit
def test_losing_over_a_tenth_of_the_rows_warns(fit):
    assert fit("y ~ a + c", holed(c=range(10)), criterion="bic").nobs == 90
    with pytest.warns(DataWarning, match=r"11% .* c \(10\), a \(2\), .* 89 rows"):
        fit("y ~ a + c", holed(c=range(10), a=[9, 10]), criterion="bic")


def test_the_share_lost_counts_repeated_rows():
    counts = np.append(100, np.ones(99))
    with pytest.warns(DataWarning, match="50%"):
        hmodels.garrote("y ~ a", holed(a=[0]), freq_weights=counts)


def on_gaps(results):
    return [note for note in results.notes if "are complete" in note]


@every_fit
def test_a_note_counts_the_rows_complete_for_the_selected_terms(fit, tmp_path):
    data = holed(o=range(30), a=[29, 30], y=[31])
    with pytest.warns(DataWarning, match="32%"):
        results = fit("y ~ a * b + o", data, criterion="bic")
    assert "o" not in results.selected
    [note] = on_gaps(results)
    assert note.startswith("97 rows") and "not use o (30)" in note
    assert fit("y ~ a * b", data, criterion="bic").nobs == 97
    results.remove_data()
    results.save(tmp_path / "fit")
    assert on_gaps(hmodels.load(tmp_path / "fit")) == [note]


def test_the_note_follows_the_selection_and_spares_no_column_in_use():
    data = holed(w=range(5))
    results = hmodels.garrote("y ~ a * b + w", data, M=1)
    assert on_gaps(results) and not on_gaps(results.at(lam=0))
    assert not on_gaps(hmodels.garrote("y ~ a * b + w", data, M=1, weights="w"))
