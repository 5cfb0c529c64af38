"""Cox's model, in which the "mean" is the hazard relative to the baseline."""

from typing import Any, NoReturn

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.families.risk_sets import RiskSets
from hmodels.table.observations import Observations


class Cox(Family):
    """No row has a likelihood of its own: ``RiskSets`` holds the one they share."""

    name, link, support = "Cox", "log", "survival"

    def mean(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def score_residuals(self, data: Observations, eta: Array, matrix: Array) -> Array:
        """Each row's part in the score of these columns, for a sandwich estimate."""
        centered = matrix - matrix.mean(axis=0)
        return RiskSets.of(data).at(eta).score_residuals(centered)

    def deviance(self, y: Array, eta: Array, weights: Array) -> Array:
        _refuse()

    def score_and_information(
        self, y: Array, eta: Array, weights: Array
    ) -> tuple[Array, Array]:
        _refuse()

    def to_statsmodels(self) -> Any:
        _refuse()


def _refuse() -> NoReturn:
    raise ArgumentError(
        "This needs a distribution for each row, which Cox's model leaves open. For a "
        "Surv() response, see predict_survival() and hazard_ratios()."
    )
