"""The simulation designs of the five papers, their measures, and a runner.

>>> import hmodels
>>> from hmodels import simulate
>>> data, formula, truth = simulate.garrote_design("I", seed=1)
>>> truth.terms
['x1', 'x2', 'x1:x2']
>>> simulate.sensitivity(hmodels.garrote(formula, data), truth)
1.0
"""

from hmodels.simulate._designs import (
    additive_design,
    factorial_design,
    garrote_design,
    grouped_design,
    interaction_design,
    shim_design,
    standardization_design,
)
from hmodels.simulate._measures import (
    exact_recovery,
    heredity_kept,
    model_error,
    prediction_error,
    sensitivity,
    specificity,
)
from hmodels.simulate._runner import run
from hmodels.simulate._truth import Simulation, Truth

__all__ = [
    "Simulation",
    "Truth",
    "additive_design",
    "exact_recovery",
    "factorial_design",
    "garrote_design",
    "grouped_design",
    "heredity_kept",
    "interaction_design",
    "model_error",
    "prediction_error",
    "run",
    "sensitivity",
    "shim_design",
    "specificity",
    "standardization_design",
]
