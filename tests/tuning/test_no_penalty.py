"""``lam=0`` is the unpenalised fit, or says that it is not."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import hmodels
from tests.experiment.designs import respond
from tests.support import close, factorial

LONGLEY = sm.datasets.longley.load_pandas().data
EMPLOYMENT = "TOTEMP ~ " + " + ".join(LONGLEY.columns.drop("TOTEMP"))
PAIRS = "y ~ (a + b + c + d)**2"
RUNS = respond(factorial(4), "3 * a + b + a * b", 1)


def falls_short(fit):
    return any("not the unpenalised fit" in note for note in fit.notes)


@pytest.mark.parametrize(("formula", "data"), [(EMPLOYMENT, LONGLEY), (PAIRS, RUNS)])
@pytest.mark.parametrize(
    "name", ["garrote", "group_garrote", "group_lasso", "hierarchical_standardization"]
)
def test_few_rows_give_least_squares(name, formula, data):
    method, expected = getattr(hmodels, name), smf.ols(formula, data).fit()
    tuned = method(formula, data)
    for fit in (
        method(formula, data, lam=0),
        tuned.at(lam=0),
        tuned.at(fraction=0.5).at(lam=0),
    ):
        close(fit.params, expected.params[fit.params.index], rtol=1e-5)
        assert not falls_short(fit)


def test_few_rows_give_maximum_likelihood():
    data = RUNS.assign(y=np.random.default_rng(1).poisson(np.exp(2 + RUNS["a"] / 2)))
    expected = smf.glm(PAIRS, data, family=sm.families.Poisson()).fit().deviance
    close(hmodels.garrote(PAIRS, data, family="poisson", lam=0).deviance, expected)
    close(hmodels.garrote(PAIRS, data, family="poisson").at(lam=0).deviance, expected)


@pytest.mark.parametrize(
    "options", [{"initial": "ridge"}, {"constraints": [{"GNP": 1, "POP": -5}]}]
)
def test_what_holds_the_fit_back_is_noted(options):
    fit = hmodels.garrote(EMPLOYMENT, LONGLEY, lam=0, **options)
    assert fit.deviance > 1.001 * smf.ols(EMPLOYMENT, LONGLEY).fit().ssr
    assert falls_short(fit)
