"""On any small table, each result is finite, explained, or refused by the package."""

import re
import warnings
from numbers import Real

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels.model.registry import METHODS
from hmodels.report.cautions import announced
from tests.every_result import FAMILIES, calls, is_result, random_case

# Cells that are blank by their definition, as the member's help says.
NOT_APPLICABLE = {
    "summary_frame": ["shrinkage", "df"],  # of the intercept; and of a normal test
    "shapes": ["slope"],  # of a curve or a factor
    "path.events": ["M", "lam"],  # of a method without one
    "path.table": ["M", "lam", "cp", "aicc", "gcv"],  # and without residual df
    "experiment.anova": ["F", "PR(>F)", "df_denom"],  # of the residual
    "experiment.coding": ["center", "half_range", "low", "high"],  # of a factor
    "experiment.effects": ["effect"],  # of all but two levels
}
BY_COEFFICIENT = ["bse", "tvalues", "pvalues", "conf_int", "summary_frame"]
# Any other blank needs a note that speaks of it.
EXPLAINS = re.compile(r"blank|NaN|no (finite|interval|test|estimate)")
COSTLY = re.compile(r"plot|selective_inference")


def is_finite(value):
    if isinstance(value, pd.DataFrame):
        return is_finite(value.select_dtypes("number").to_numpy(float))
    if isinstance(value, pd.Series | np.ndarray):
        return value.dtype.kind != "f" or np.isfinite(value).all()
    if isinstance(value, dict | list | tuple):
        return all(map(is_finite, value.values() if isinstance(value, dict) else value))
    if isinstance(value, str):
        return not re.search(r"\bnan\b", value)
    return not isinstance(value, Real) or np.isfinite(value)


def applicable(name, value, fit):
    """The part of a value that should be finite. A dropped column has no tests."""
    if isinstance(value, pd.DataFrame):
        blank = NOT_APPLICABLE.get(name, [])
        if "Bayesian" in str(getattr(value, "notes", "")):  # which rests on no refit
            blank = [*blank, "refit"]
        value = pd.DataFrame(value).drop(columns=blank, errors="ignore")
    if name.endswith("optimum.prediction_interval") and np.isnan(value).all():
        return ()  # of a family that has none
    used = (fit.params != 0).to_numpy()
    if used.ndim == 2 and name in BY_COEFFICIENT[:3]:  # a column for each class
        return value.to_numpy()[used]
    used = used.T.ravel()
    if name == "cov_params":
        return value.loc[used, used]
    return value[used] if name in BY_COEFFICIENT else value


def attempt(name, call, faults):
    """A call's value, or None if the package refuses; and whether it warned."""
    value = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except hmodels.HmodelsError:
            pass
        except Exception as error:
            faults.append((name, error))
    plt.close("all")
    own = [w for w in caught if issubclass(w.category, hmodels.HmodelsWarning)]
    faults += [(name, str(w)) for w in caught if w not in own]
    return value, bool(own)


def try_members(result, prefix, notes, fit, data, costly, faults):
    for member, call in calls(result, data):
        name = prefix + member
        if COSTLY.search(member) and not costly:
            continue
        value, _ = attempt(name, call, faults)
        if value is None:
            continue
        own = notes
        if isinstance(value, hmodels.Results):
            attempt(f"{name}.summary", value.summary, faults)
        elif hasattr(value, "notes"):
            own = value.notes
        elif is_result(value) and hasattr(value, "summary") and member != "experiment":
            report, _ = attempt(f"{name}.summary", value.summary, faults)
            own = [" ".join(str(report).split())]
        if not is_finite(applicable(name, value, fit)):
            if not any(map(EXPLAINS.search, own)):
                faults.append((name, "a blank that no note explains"))
        elif is_result(value) and type(value) is not type(result):
            try_members(value, f"{name}.", own, fit, data, costly, faults)


def faults_of(method, family, seed, folder, costly):
    formula, data, options = random_case(family, seed)
    function, faults = METHODS[method].function, []
    fit, warned = attempt("fit", lambda: function(formula, data, **options), faults)
    if fit is None:
        return faults
    if not (warned or fit.deviance <= fit.null_deviance * (1 + 1e-6) + 1e-9):
        faults.append(("fit", "worse than the null model"))
    notes = attempt("notes", lambda: fit.notes, faults)[0] or []
    try_members(fit, "", notes, fit, data, costly, faults)

    def save_and_load():
        for remove_data in (False, True):
            fit.save(folder / "fit", remove_data=remove_data)
            assert str(hmodels.load(folder / "fit").summary()) == str(fit.summary())

    attempt("save", save_and_load, faults)
    return faults


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_each_family(seed, family, tmp_path):
    method = list(METHODS)[seed % len(METHODS)]
    assert not faults_of(method, family, seed, tmp_path, family in ("poisson", "cox"))


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS, 100)))
def test_every_method_in_every_family(seed, method, family, tmp_path):
    costly = (seed + list(FAMILIES).index(family)) % 4 == 0
    assert not faults_of(method, family, seed, tmp_path, costly)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "family", "seed"),
    [
        ("spline_garrote", "tweedie", 13),  # the variance underflows
        ("spline_garrote", "probit", 30),  # the observed information is singular
        ("spline_garrote", "gamma", 40),  # the refit is saturated
        ("spline_garrote", "poisson", 68),  # a term has more columns than the rank
        ("auto_garrote", "gaussian", 16),  # the refit is aliased
        ("hierarchical_standardization", "binomial", 46),  # fewer rows than folds
    ],
)
def test_tables_that_are_hard(method, family, seed, tmp_path):
    assert not faults_of(method, family, seed, tmp_path, costly=False)


def test_a_solution_worse_than_the_null_model_would_warn():
    data = {"x": [1, 2, 3, 4, 5], "y": [1, 2, 4, 4, 9]}
    fit = hmodels.garrote("y ~ x", data, family="poisson", lam=0)
    fit._fit.estimate.statistics["deviance"] = 1.1 * fit.null_deviance
    with pytest.warns(hmodels.ConvergenceWarning, match="worse than a constant"):
        announced(fit._fit)


def test_a_blank_and_a_foreign_error_or_warning_are_noticed():
    faults = []
    attempt("error", lambda: np.linalg.inv(np.zeros((2, 2))), faults)
    attempt("warning", lambda: np.log(np.zeros(1)), faults)
    assert [name for name, _ in faults] == ["error", "warning"]
    assert not is_finite({"a": (1.0, pd.DataFrame({"b": [1, np.inf]}))})
