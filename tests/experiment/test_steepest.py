"""The path of steepest ascent, against rsm 2.10.6, which rounds to three places."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from faraway.datasets import odor
from numpy.testing import assert_allclose as close

import hmodels
from tests.experiment.designs import SECOND_ORDER, composite, respond
from tests.support import factorial

FACTORS = ["temp", "gas", "pack"]
PLANE = "temp + gas + pack"
CURVED = f"({PLANE})**2 + I(temp**2) + I(gas**2) + I(pack**2)"


@pytest.mark.parametrize(
    ("terms", "goal", "path"),
    [
        (PLANE, "max", {1: [-0.406, -0.569, -0.715], 3: [-1.217, -1.707, -2.146]}),
        (f"({PLANE})**2", "max", {3: [-1.893, -1.917, -1.320], 0: [0, 0, 0]}),
        (CURVED, "max", {0.5: [-0.211, -0.422, -0.165], 2: [-0.647, -1.882, -0.2]}),
        (CURVED, "min", {0.5: [0.106, 0.131, 0.471], 2: [0.118, 0.207, 1.986]}),
    ],
)
def test_the_path_is_that_of_rsm(terms, goal, path):
    experiment = hmodels.garrote(f"odor ~ {terms}", odor.load()).experiment
    found = experiment.steepest(list(path), goal, full=True)
    assert list(found.index) == list(path)
    close(found[FACTORS], list(path.values()), atol=6e-4)
    model = smf.ols(f"odor ~ {terms}", odor.load()).fit()
    close(found.iloc[:, -2:], model.get_prediction(found).conf_int())
    assert "has left the region" in str(found)


def test_steps_are_in_coded_units_and_settings_in_natural_ones():
    runs = composite("80 + 3 * a + 4 * b", 1e-9)
    experiment = hmodels.garrote("np.log(y) ~ time + temp", runs).experiment
    assert list(experiment.steepest(3).index) == [0.5, 1, 1.5]
    logged = experiment.steepest(2, at={"time": 80})
    close(logged[["time", "temp"]], [[80, 182.5], [80, 190]])
    close(logged["y"], np.exp(logged["prediction"]))
    planned = {"time": (85, 5), "temp": (175, 10)}
    experiment = hmodels.garrote("y ~ time + temp", runs).experiment.recode(planned)
    close(experiment.steepest([5]).iloc[0, :3], [100, 215, 105], rtol=1e-6)


def test_a_path_from_a_saddle_keeps_to_one_side():
    runs = respond(factorial(2).loc[[0, 1, 2, 3] * 2], "a * b", 0)
    found = hmodels.garrote("y ~ a * b", runs).experiment.steepest(4, full=True)
    close(found["a"], found["b"], atol=1e-6)
    close(abs(found["a"].sum()), 5 / np.sqrt(2), rtol=1e-6)


@pytest.mark.parametrize("steps", [0, 1.5, [], [-1], [np.inf], "far", True])
def test_steps_are_checked(steps):
    with pytest.raises(hmodels.ArgumentError):
        hmodels.garrote(SECOND_ORDER, composite()).experiment.steepest(steps)


def test_a_path_stops_where_a_term_is_not_defined():
    experiment = hmodels.garrote("y ~ np.log(time) + temp", composite()).experiment
    with pytest.raises(hmodels.DataError, match="distance 20 .* shorter"):
        experiment.steepest([1, 20], full=True)
