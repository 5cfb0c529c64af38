"""An experiment's results say what scale, fit and order of terms they belong to."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import hmodels
from tests.experiment.designs import SECOND_ORDER, composite, respond
from tests.support import close, factorial

RIGHT = SECOND_ORDER.removeprefix("y")


@pytest.mark.parametrize(
    ("name", "undo"),
    [("np.log", np.exp), ("np.sqrt", np.square), ("np.log10", lambda v: 10**v)],
)
def test_a_transformed_response_is_named_and_undone(name, undo):
    experiment = hmodels.garrote(f"{name}(y){RIGHT}", composite()).experiment
    for found in experiment.optimum(), experiment.canonical():
        words = " ".join(found.notes)
        assert f"scale of {name}(y)" in words
        assert f"median is {undo(found.prediction):.5g}" in words
    assert "reach 790 in y;" in experiment.optimum(790).notes[0]


def test_any_other_transform_is_named():
    best = hmodels.garrote(f"I(a / y){RIGHT}", composite()).experiment.optimum()
    assert "scale of I(a / y)" in str(best) and "median" not in str(best)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
@pytest.mark.parametrize(("point", "differs"), [({"M": 3}, True), ({"lam": 0}, False)])
def test_a_prediction_that_is_not_that_of_predict_says_so(point, differs, family):
    fit = hmodels.garrote(SECOND_ORDER, composite(), family=family, **point)
    best, top = fit.experiment.optimum(), fit.experiment.canonical()
    for found, place in (best, best.settings), (top, top.point):
        gap = abs(fit.predict(place.to_dict()).item() - found.prediction)
        assert (gap > 1e-5) == differs
        assert ("unpenalised refit" in " ".join(found.notes)) == differs
        assert "scale of" not in " ".join(found.notes)


def test_the_anova_of_unbalanced_runs_says_that_it_is_sequential():
    runs = respond(factorial(3, 2), "0.5 * a + 3 * b + 2 * c", 1)
    fit = hmodels.garrote("y ~ a + b + c", runs, lam=0)
    assert "sequential" not in repr(fit.experiment.anova())
    runs = runs.drop(index=[0, 1, 7, 9, 14])
    fit = hmodels.garrote("y ~ a + b + c", runs, lam=0)
    assert "sequential" in repr(fit.experiment.anova())
    adjusted, expected = fit.experiment.anova(typ=2), smf.ols(fit.model.formula, runs)
    close(adjusted["PR(>F)"][:3], expected.fit().pvalues[1:])
    assert "orthogonal" not in repr(adjusted)
    page = str(fit.experiment.summary())
    rows = [line.split() for line in page.splitlines() if line.startswith("a ")]
    assert rows[0][-1] == rows[1][-1] == f"{expected.fit().pvalues['a']:.3f}"
