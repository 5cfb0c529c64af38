import warnings

import numpy as np
import pandas as pd
import pytest

import hmodels
from tests.support import table

NEW = pd.DataFrame({"a": 1.0, "p": [1, 0, 1], "q": [1, 1, 0]})


def never_both():
    data = table(150)
    data = data.assign(p=1 * (data["g"] == "v"), q=1 * (data["g"] == "w"))
    return data.assign(y=data.eval("y + 5 * p + 5 * q"))


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(
    ("method", "response", "family"),
    [
        (hmodels.garrote, "y", "gaussian"),
        (hmodels.garrote, "event", "binomial"),
        (hmodels.group_lasso, "count", "poisson"),
        (hmodels.shim, "y", "gaussian"),
        (hmodels.hierarchical_standardization, "y", "gaussian"),
    ],
)
def test_a_combination_that_never_occurred_is_warned_of(
    method, response, family, as_text, tmp_path
):
    data, new = never_both(), NEW
    if as_text:
        labels = {name: {0: "no", 1: "yes"} for name in "pq"}
        data, new = (
            rows.astype(dict.fromkeys("pq", object)).replace(labels)
            for rows in (data, new)
        )
    fit = method(f"{response} ~ a + p * q", data, family=family, keep=["p", "q", "p:q"])
    fit.save(tmp_path / "fit", remove_data=True)
    for results in (fit, hmodels.load(tmp_path / "fit")):
        with pytest.warns(hmodels.DataWarning, match="of p, q in a .* in 1 row"):
            results.predict(new)
        with pytest.raises(hmodels.DataError, match="never had"):
            results.predict(new, extrapolate="raise")
        with warnings.catch_warnings(action="error"):
            results.predict(data)
            assert np.isfinite(results.predict(new, extrapolate="continue")).all()


def test_an_alias_that_was_not_selected_is_no_cause_for_a_warning():
    fit = hmodels.garrote("y ~ a + p * q", never_both(), M=0.5)
    assert fit.selected and "p:q" not in fit.selected
    with warnings.catch_warnings(action="error"):
        fit.predict(NEW)


def without_a_cell():
    data = table(240).assign(h=np.resize(list("pq"), 240))
    data["y"] += 3 * (data["g"] == "v") * (data["h"] == "q")
    return data[(data["g"] != "u") | (data["h"] != "p")].assign(time=np.exp(-data["y"]))


@pytest.mark.parametrize(
    "method", [hmodels.garrote, hmodels.auto_garrote, hmodels.spline_garrote]
)
@pytest.mark.parametrize(
    "formula",
    ["y ~ a + g*h", "y ~ 0 + a + g*h", "Surv(time) ~ a + g*h"],
)
def test_only_the_missing_cell_is_warned_of(method, formula):
    data = without_a_cell()
    fit = method(formula, data, keep=["g", "h", "g:h"], criterion="aic")
    cells = pd.DataFrame({"a": 1.0, "g": list("uuvvww"), "h": list("pqpqpq")})
    with pytest.warns(hmodels.DataWarning, match="of g, h in a .* in 1 row"):
        fit.predict(cells)
    fit.predict(pd.concat([data, cells[1:]]), extrapolate="raise")


def test_what_the_strata_absorb_is_no_cause_for_a_warning():
    data = without_a_cell()
    fit = hmodels.garrote("Surv(time) ~ a*g + strata(g)", data, lam=0.01)
    assert "g" in fit.selected or "a:g" in fit.selected
    assert np.isfinite(fit.predict(data, extrapolate="raise")).all()
