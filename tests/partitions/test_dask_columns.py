"""Columns that Dask converts, or that only some of the joined frames have."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.partitions.support import DATA, assert_same, cut, dd
from tests.support import close

FLAGGED = DATA.assign(f=(DATA["g"] == "v").astype(object).mask(DATA.index % 40 == 0))


def both(formula, data, lazy=None):
    lazy = dd.from_pandas(data, npartitions=3) if lazy is None else lazy
    return [hmodels.garrote(formula, t, criterion="bic") for t in (lazy, data)]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ a + I(f == True)",
        "y ~ f + I(f * a)",
        "y ~ a + np.where(f, 1, 0)",
        "y ~ a + center(f.astype(float))",
        "y ~ a + f",
    ],
)
def test_flags_with_gaps_stay_flags(formula):
    found, expected = both(formula, FLAGGED)
    assert_same(found, expected, FLAGGED)
    lazy = dd.from_pandas(FLAGGED, npartitions=3)
    for fit in found, expected:
        close(fit.predict(lazy).compute(), expected.predict(FLAGGED))


def test_text_that_spells_true_stays_text_where_it_is_read_so():
    data = DATA.assign(f=(DATA["g"] == "v").astype(str))
    assert_same(*both("y ~ a + I(f == 'True')", data), data)


@pytest.mark.parametrize("options", [{"lam": 0}, {"M": 0}])
@pytest.mark.parametrize("lacking", [[], ["a"]])
def test_joined_frames_lose_no_prediction(options, lacking):
    parts = [DATA[:70].drop(columns=lacking), DATA[70:]]
    lazy = dd.concat([dd.from_pandas(part, npartitions=2) for part in parts])
    fit = hmodels.garrote("y ~ a", DATA, **options)
    pd.testing.assert_series_equal(
        fit.predict(lazy).compute(), fit.predict(pd.concat(parts))
    )


def test_rows_of_a_frame_without_any_used_column_are_counted_as_lost():
    parts = [DATA[:30].drop(columns=["a", "y"]), DATA[30:]]
    lazy = dd.concat([dd.from_pandas(part, npartitions=2) for part in parts])
    with pytest.warns(hmodels.DataWarning, match="25% of the data") as caught:
        assert_same(*both("y ~ a", pd.concat(parts), lazy), DATA)
    assert len(caught) == 2


def test_long_labels_and_grades_are_read_as_in_pandas():
    labels = [1, 2] * 20 + [2**63, 2**63 + 1, 2**63 + 2, 1] * 20
    data = DATA.assign(k=np.array(labels, "uint64"), s=["1", "2", "other"] * 40)
    with pytest.warns(hmodels.DataWarning, match="factor of 3 levels"):
        found, expected = both("y ~ a + C(k) + s", data, cut(data, [40, 80]))
    assert_same(found, expected, data)
    assert f"C(k)[T.{2**63 + 1}]" in found.params.index
