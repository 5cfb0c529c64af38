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
