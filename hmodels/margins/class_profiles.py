"""The classes' probabilities as functions of a few columns, for the effect plots."""

from typing import cast

import numpy as np

from hmodels._types import Array
from hmodels.design.vector import VectorDesign
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import for_predictions
from hmodels.margins.profiles import Effect
from hmodels.prediction import links
from hmodels.response.classes import Classes
from hmodels.table.cells import Table

_FEW_VALUES = 12


class ClassEffect(Effect):
    """A main effect has a line for each class, and an interaction a panel for each."""

    def __init__(
        self, fit: Fit, term: int, inputs: list[str], number: int | None = None
    ) -> None:
        super().__init__(fit, term, inputs)
        self._family, self._number = cast(Classes, fit.family), number
        if number is None:
            self.legend = [fit.reader.response.name]
        else:
            self.title = f"P({fit.reader.response.name} = {fit.family.levels[number]})"

    @property
    def scale(self) -> str:
        return "probability"

    def _is_held_at_mode(self, name: str) -> bool:
        """Between a few values a curve is barely known, and would widen every band."""
        curved = (
            self._inputs(t) for t in self.fit.terms if t in self.design.smooth_terms
        )
        has_few = len(self._distinct(name)) <= _FEW_VALUES
        return super()._is_held_at_mode(name) or (
            has_few and any(name in c for c in curved)
        )

    def _each(self) -> list[Effect]:
        numbers = range(len(self._family.levels))
        return [
            ClassEffect(self.fit, self.term, self.inputs, number) for number in numbers
        ]

    def panels(self) -> list[Effect]:
        return self._each() if len(self.inputs) > 1 else [self]

    def curves(self) -> list[tuple[list[object], Effect]]:
        if self._number is not None:
            return super().curves()
        return [([level], own) for level, own in zip(self._family.levels, self._each())]

    def evaluate(self, settings: Table) -> tuple[Array, Array, Array]:
        """The limits are found on the class's own log odds."""
        model, data, family = for_predictions(self.fit), self.fit.data, self._family
        design, number = cast(VectorDesign, self.design), self._number or 0
        rows = self._rows(settings, model.columns)
        own, eta = (
            design.product(rows, model.columns, coef)
            + np.average(data.offset, weights=data.weights)
            for coef in (self.fit.estimate.coef[model.columns], model.coef)
        )
        with np.errstate(all="ignore"):
            share = family.probabilities(eta)[number]
            rates = design.loadings[model.columns] @ family.gradient(eta, number)
            margin = model.margins(rows * rates.T, 0.05) / (share * (1 - share))
            limits = links.mean_limits(family, np.log(share / (1 - share)), margin)
        return family.probabilities(own)[number], *limits
