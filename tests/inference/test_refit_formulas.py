"""A refit answers as a statsmodels fit from a formula does, under either engine."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf

import hmodels
from tests.support import close, table

DATA = table(120).assign(k=np.arange(120) % 4, flag=np.arange(120) % 5 == 0)
DATA["odd name"] = DATA["c"]


@pytest.fixture(params=["patsy", "formulaic"])
def use_engine(request, monkeypatch):
    """A function, so that the oracle can be made under the default engine first."""
    options = getattr(statsmodels.formula, "options", None)
    if options is None and request.param != "patsy":
        pytest.skip("This statsmodels has only patsy.")
    return lambda: (
        options and monkeypatch.setattr(options, "formula_engine", request.param)
    )


def answers(results, factor):
    new = DATA[:6].assign(g=["u", "w", None, "v", "u", "u"])
    return [
        results.t_test_pairwise(factor).result_frame,
        results.predict(new),
        results.get_prediction(DATA[:4]).summary_frame(),
        results.wald_test_terms(scalar=True).table,
    ]


def same(found, expected):
    for one, other in zip(found, expected, strict=True):
        one = one.rename(index={"1": "Intercept"}).sort_index()  # formulaic's name
        other = other.sort_index()
        assert list(one.index) == list(other.index)
        close(one.astype(float), other.astype(float), rtol=1e-5)


@pytest.mark.parametrize(
    ("right", "factor"),
    [
        ("g + a", "g"),
        ("0 + g + a", "g"),
        ("g + flag + a", "flag"),
        ("C(k, Sum) + g + Q('odd name')", "C(k, Sum)"),
        ("g * a", "g"),
    ],
)
def test_least_squares(use_engine, right, factor):
    def every(results):
        tables = [sm.stats.anova_lm(results, typ=typ) for typ in (1, 2, 3)]
        return answers(results, factor) + tables

    expected = every(smf.ols(f"y ~ {right}", DATA).fit())
    use_engine()
    refit = hmodels.garrote(f"y ~ {right}", DATA, lam=0, center=False).refit()
    same(every(pickle.loads(pickle.dumps(refit))), expected)


def test_a_glm(use_engine):
    oracle = smf.glm("count ~ g + a", DATA, family=sm.families.Poisson()).fit()
    expected = answers(oracle, "g")
    use_engine()
    fit = hmodels.garrote("count ~ g + a", DATA, family="poisson", lam=0)
    same(answers(fit.refit(), "g"), expected)


def test_a_cox_model(use_engine):
    data = DATA.assign(t=np.exp(DATA.y / 5))
    exog = pd.get_dummies(data.g, drop_first=True, dtype=float).assign(a=data.a)
    oracle = sm.PHReg(data.t, exog, ties="efron").fit()
    use_engine()
    refit = hmodels.garrote("Surv(t) ~ g + a", data, lam=0).refit()
    pairs = refit.t_test_pairwise("g").result_frame
    close(pairs.loc["w-v", "std err"], oracle.t_test([-1, 1, 0]).sd.item(), rtol=1e-5)
    wald = oracle.wald_test(np.eye(3)[:2], scalar=True).statistic
    close(refit.wald_test_terms(scalar=True).table["statistic"]["g"], wald, rtol=1e-5)
    for new in (data, exog, exog.to_numpy()):
        close(refit.predict(exog=new).predicted_values, exog @ oracle.params, rtol=1e-5)


def test_a_cox_refit_reads_the_offset_of_new_rows():
    data = DATA.assign(t=np.exp(DATA.y / 5))
    refit = hmodels.garrote("Surv(t) ~ a + offset(o)", data, lam=0).refit()
    oracle = sm.PHReg(data.t, data[["a"]], offset=data.o, ties="efron").fit()
    expected = data.a * oracle.params.item() + data.o
    close(refit.predict(exog=data).predicted_values, expected, rtol=1e-5)
