"""Labels of the event, predictors made from the response, and strata in products."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import hmodels
from hmodels import DataWarning, FormulaWarning
from tests.support import close, every_glm_fit, table

RNG = np.random.default_rng(4)
DATA = table(240).assign(
    arm=RNG.choice(["p", "q"], 240),
    site=RNG.integers(1, 3, 240),
    died=RNG.random(240) < 0.7,
    entry=RNG.uniform(40, 41, 240),
    time=lambda d: RNG.exponential(np.exp(-d.a * (d.g == "v") - 0.5 * d.a)),
)


def cox(formula, data=DATA, **options):
    return hmodels.garrote(formula, data, lam=0, **options)


@pytest.mark.parametrize(
    "labels", ["broke working", "left stayed", "lost retained", "dead living", "A B"]
)
def test_labels_that_leave_the_event_in_doubt_warn(labels):
    first, second = labels.split()
    data = DATA.assign(s=np.where(DATA.died, first, second))
    with pytest.warns(DataWarning, match=f"'{second}', counts as the event"):
        cox("Surv(time, s) ~ a", data)
    said = cox(f"Surv(time, s == '{first}') ~ a", data)
    close(said.params, cox("Surv(time, died) ~ a").params)


@pytest.mark.parametrize("labels", ["Alive Dead", "no yes", "censored sold"])
def test_plain_labels_need_no_warning(labels):
    data = DATA.assign(s=np.where(DATA.died, *labels.split()[::-1]))
    close(cox("Surv(time, s) ~ a", data).params, cox("Surv(time, died) ~ a").params)


@pytest.mark.filterwarnings("ignore::hmodels.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("Surv(time, died) ~ a + log(time)", "time"),
        ("Surv(time * 7, died) ~ a + a:time", "time"),
        ("Surv(time, died) ~ a + strata(time > 1)", "time"),
        ("Surv(time, died) ~ a + offset(log(time))", "time"),
        ("Surv(entry, entry + time, died) ~ sqrt(time)", "time"),
        ("Surv(time, site == 2) ~ C(site)", "site"),
        ("log(time) ~ a + time", "time"),
    ],
)
def test_code_that_reads_the_response_warns(formula, column):
    with pytest.warns(FormulaWarning, match=f"is made from {column}, and so is"):
        hmodels.garrote(formula, DATA, M=0)


@pytest.mark.filterwarnings("ignore::hmodels.ConvergenceWarning")
@pytest.mark.parametrize("response", ["time", "entry, entry + time"])
@pytest.mark.parametrize(
    "copy",
    [
        DATA.time / 12,
        -np.log(DATA.time),
        DATA.time.round(),
        DATA.time > 0.5,
        pd.qcut(DATA.time, 4),
        DATA.died.map({True: "dead", False: "alive"}),
    ],
    ids=range(6),
)
def test_columns_that_restate_the_follow_up_warn(response, copy):
    with pytest.warns(DataWarning, match="^z orders the rows"):
        hmodels.garrote(f"Surv({response}, died) ~ a + z", DATA.assign(z=copy), M=0)


def test_what_is_known_at_entry_is_no_leak():
    data = DATA.assign(end=DATA.entry + DATA.time.clip(0, 0.01), age=DATA.entry)
    assert cox("Surv(end - entry, died) ~ entry", data).converged
    assert cox("Surv(entry, end, died) ~ age + a", data).converged


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    ("terms", "by"),
    [
        ("a * strata(g)", ["g"]),
        ("a:strata(g)", ["g"]),
        ("arm * strata(g)", ["g"]),
        ("C(arm, Sum) * strata(g)", ["g"]),
        ("arm * strata(g, site)", ["g", "site"]),
        ("arm * strata(g) * strata(site)", ["g", "site"]),
    ],
)
def test_an_effect_by_stratum_equals_a_fit_to_each(terms, by, center):
    fit = cox(f"Surv(time, died) ~ {terms}", center=center)
    x = "arm" if "arm" in terms else "a"
    parts = [
        PHReg.from_formula(f"time ~ {x}", part, status=part.died, ties="efron").fit()
        for _, part in DATA.groupby(by)
    ]
    close(fit.llf, sum(part.llf for part in parts))
    assert len(fit.params) == len(parts) and np.isfinite(fit.bse).all()
    plain = cox(f"Surv(time, died) ~ {terms}", center=False)
    close(fit.raw_params, plain.params, atol=1e-5)


@every_glm_fit
def test_every_method_finds_an_effect_that_differs_by_stratum(fit, tmp_path):
    formula = "Surv(time, died) ~ a * strata(g)"
    found = fit(formula, DATA, criterion="bic")
    assert found.selected == ["a", "a:strata(g)"]
    found.save(tmp_path / "fit")
    moved = fit(formula, DATA.assign(a=DATA.a + 100), criterion="bic")
    close(
        hmodels.load(tmp_path / "fit").predict_survival(DATA[:5], [0.3]),
        moved.predict_survival(DATA[:5].assign(a=DATA.a + 100), [0.3]),
        atol=1e-4,
    )


def test_hazard_ratios_are_within_strata_and_not_between_them():
    fit = cox("Surv(time, died) ~ a * strata(g)")
    assert list(fit.hazard_ratios().index) == ["a"]
    assert fit.hazard_ratios("g").empty
    own = cox("Surv(time, died) ~ a", DATA[DATA.g == "v"]).hazard_ratios()
    close(fit.hazard_ratios("a", at={"g": "v"}), own, rtol=1e-5)


def test_a_cox_model_refuses_random_terms():
    with pytest.raises(hmodels.FormulaError, match="random term is not available"):
        hmodels.garrote("Surv(time, died) ~ a + (1 | g)", DATA)
