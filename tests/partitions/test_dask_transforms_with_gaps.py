"""Stateful transforms learn from the rows of a Dask frame that have their inputs."""

import pytest

import hmodels
from tests.partitions.support import DATA, assert_same, cut


@pytest.mark.parametrize("term", ["standardize(a)", "poly(a, 3)", "bs(a, knots=[0])"])
def test_the_fit_is_that_of_pandas(term):
    data = DATA.assign(a=DATA.a.mask((DATA.index < 10) | (DATA.index % 7 == 0)))
    found, expected = (
        hmodels.garrote(f"y ~ {term} + b", rows, missing="model", criterion="bic")
        for rows in (cut(data, [10, 70]), data)
    )
    assert expected.nobs == len(data)
    assert_same(found, expected, data)
