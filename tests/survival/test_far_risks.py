"""Risks stay finite where a variable, such as a calendar year, is far from zero."""

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import close

NEW = {"year": [2010, 2020]}


def years(slope):
    rng = np.random.default_rng(0)
    year = rng.integers(2010, 2021, 300)
    return pd.DataFrame(
        {"year": year, "t": rng.exponential(np.exp(slope * (2015 - year)))}
    )


@pytest.mark.parametrize("slope", [0.4, -0.4])
@pytest.mark.parametrize("method", [hmodels.garrote, hmodels.group_lasso])
def test_risks_are_relative_to_the_mean_row(method, slope, tmp_path):
    data = years(slope)
    fit = method("Surv(t) ~ year", data, lam=0)
    b, center = fit.params["year"], data.year.mean()
    risks = np.exp(b * (np.array(NEW["year"]) - center))
    close(fit.predict(NEW), risks)
    close(fit.fittedvalues, np.exp(b * (data.year - center)))
    baseline = fit.baseline_survival([0.5, 2]).to_numpy()
    close(baseline ** risks[:, None], fit.predict_survival(NEW, [0.5, 2]))
    method("Surv(t) ~ year", data, lam=0).save(tmp_path / "fit", remove_data=True)
    close(hmodels.load(tmp_path / "fit").predict(NEW), risks)


def test_an_older_file_without_its_rows_has_finite_risks():
    fit = hmodels.garrote("Surv(t) ~ year", years(0.4), lam=0).remove_data()
    del fit._fit._cache["mean_predictor"]
    low, high = fit.predict(NEW)
    close(high / low, np.exp(10 * fit.params["year"]))


def test_risks_that_are_finite_are_not_centred():
    fit = hmodels.garrote("Surv(t) ~ year", years(0.1), lam=0)
    close(np.log(fit.predict(NEW)), fit.params["year"] * np.array(NEW["year"]))
