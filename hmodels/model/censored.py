"""The problem for a censored time, whose rows cannot be scored one by one."""

from dataclasses import replace

import numpy as np

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.families.risk_sets import RiskSets
from hmodels.model.problem import Problem, Sample, Scorer
from hmodels.solvers.partial_likelihood import PartialLikelihood
from hmodels.table.observations import Observations


class CensoredProblem(Problem):
    """Held-out rows are scored as by Verweij and van Houwelingen (1993).

    Alone they would form small risk sets, or none. Their score is instead the
    deviance with them less the deviance without them, at the same coefficients.
    """

    @property
    def loss(self) -> PartialLikelihood:
        assert isinstance(self.sample.loss, PartialLikelihood)
        return self.sample.loss

    @property
    def effective_size(self) -> int:
        """The events, as Volinsky and Raftery (2000) advise."""
        return self._count(np.flatnonzero(self.data.y))

    def _likelihood(self, rows: Array) -> PartialLikelihood:
        """With its rows in the order of the running sums, which then read in turn."""
        rows = rows[np.argsort(-np.asarray(self.data.times)[rows, 1], kind="stable")]
        loss = super()._likelihood(rows)
        parts = (
            loss.matrix,
            loss.n_unpenalized,
            loss.y,
            loss.weights,
            loss.offset,
            loss.family,
        )
        sets = RiskSets.of(self.data, rows)
        return PartialLikelihood(*parts, count=loss.count, sets=sets)

    def split(
        self, train: Array, test: Array, *, partition: bool
    ) -> tuple[Sample, Scorer]:
        sample = super().split(train, test, partition=partition)[0]
        both = None if partition else np.concatenate([train, test])
        return sample, self._beyond(sample, both)

    def split_counts(self, held_out: Array) -> tuple[Sample, Scorer]:
        sample = super().split_counts(held_out)[0]
        return sample, self._beyond(sample, None)

    def _beyond(self, sample: Sample, rows: Array | None) -> Scorer:
        return lambda coef: self.deviance(coef, rows) - sample.loss.deviance(coef)

    def deviance(self, coef: Array, rows: Array | None = None) -> Array:
        return (self.loss if rows is None else self._likelihood(rows)).deviance(coef)

    def loglike(self, deviance: Array) -> Array:
        return self.loss.sets.saturated - deviance / 2

    def information(self, coef: Array, columns: Array) -> Array:
        part = replace(self.loss, matrix=self.loss.matrix[:, columns])
        return part.information(coef[columns])

    def scorer(self, other: Observations) -> Scorer:
        """The deviance of another table, in its own risk sets."""
        if not other.y.any():
            raise DataError(
                "The validation rows hold no event, so they cannot tell models apart. "
                "Use other rows, or criterion='cv'."
            )
        values, sets = self.design.evaluate(other.table), RiskSets.of(other)

        def deviance(params: Array) -> float:
            eta = self.design.times(values, len(other), params) + other.offset
            return sets.at(eta).deviance

        return lambda coef: np.array([*map(deviance, self.to_design(coef).toarray())])

    def null_deviance(self) -> float:
        return self.loss.sets.at(self.loss.offset).deviance
