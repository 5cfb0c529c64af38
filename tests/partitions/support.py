"""Dask frames with chosen partitions, and what it means for two fits to agree."""

import itertools

import numpy as np
import pytest

from tests.support import table

dd = pytest.importorskip("dask.dataframe")

DATA = table(120).assign(fold=np.arange(120) % 4, site=np.arange(120) * 7 % 23)


def cut(data, cuts, seen=None):
    """``seen`` gains an entry each time that a partition is read."""

    def load(ends):
        if seen is not None:
            seen.append(ends)
        return data.iloc[slice(*ends)]

    spans = list(itertools.pairwise([0, *cuts, len(data)]))
    return dd.from_map(load, spans, meta=data.iloc[:0])


def assert_same(found, expected, data):
    def close(a, b):
        np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-7)

    assert found.selected == expected.selected and found.notes == expected.notes
    assert list(found.params.index) == list(expected.params.index)
    for name in ("params", "bse", "centers", "nobs", "llf", "bic", "rsquared"):
        close(getattr(found, name), getattr(expected, name))
    close(found.predict(data), expected.predict(data))
    if expected.cv is not None:
        close(found.cv.scores, expected.cv.scores)
