"""How the times of a Surv() response are read."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import close, table

DATA = table().assign(days=lambda d: np.ceil(8 * d["w"]), age=lambda d: 50 + 9 * d["c"])


def test_times_that_differ_by_rounding_are_tied():
    data = DATA.assign(years=(DATA["age"] + DATA["days"] / 365.25) - DATA["age"])
    assert data["years"].nunique() > data["days"].nunique()
    got, expected = (
        hmodels.garrote(f"Surv({time}, event) ~ a + b", data, lam=0)
        for time in ("years", "days")
    )
    close(got.params, expected.params)


def test_a_duration_needs_a_unit():
    data = DATA.assign(stay=pd.to_timedelta(DATA["days"], "D"))
    with pytest.raises(hmodels.DataError, match=r"dt\.days"):
        hmodels.garrote("Surv(stay, event) ~ a", data)
    assert hmodels.garrote("Surv(stay.dt.days, event) ~ a", data, lam=0).nobs == 80
