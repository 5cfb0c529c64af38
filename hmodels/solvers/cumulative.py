"""The likelihood of the proportional odds model (McCullagh 1980) as a loss.

With F the logistic function, a class between the thresholds b < a has the probability::

    F(a - η) - F(b - η) = F(a - η) F(η - b) (1 - exp(b - a))

So an observation is two rows of a logistic regression, and each inner class has one
more row, for the gap between its thresholds. IRLS on these rows is Newton's method.
"""

from dataclasses import dataclass, field

import numpy as np

from hmodels._types import Array
from hmodels.solvers.class_loss import ClassLoss, ClassRows


@dataclass(frozen=True)
class CumulativeLikelihood(ClassLoss):
    """The thresholds are the first coefficients, and the gaps are the last rows."""

    start: Array = field(kw_only=True)  # thresholds that are in order

    @classmethod
    def of(cls, rows: ClassRows, n_unpenalized: int) -> "CumulativeLikelihood":
        """The first of the rows' columns must be constant. It scales the thresholds."""
        y, cuts, unit = rows.y, len(rows.totals) - 1, rows.matrix[0, 0]
        below, above = np.flatnonzero(y < cuts), np.flatnonzero(y > 0)
        which, size = np.concatenate([below, above]), len(below) + len(above)
        signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        matrix = np.zeros((size + cuts - 1, cuts + rows.matrix.shape[1] - 1), order="F")
        matrix[np.arange(size), y[which] - (signs < 0)] = unit * signs
        matrix[:size, cuts:] = rows.matrix[which, 1:] * -signs[:, None]
        matrix[size:, :cuts] = unit * np.diff(np.eye(cuts), axis=0)

        def by_row(weights: Array) -> Array:
            return np.append(weights[which], np.bincount(y, weights)[1:-1])

        lower, upper = np.cumsum(rows.totals)[:-1], np.cumsum(rows.totals[:0:-1])[::-1]
        start = np.log(lower / upper) + np.median(rows.offset)
        return cls(
            matrix,
            n_unpenalized + cuts - 1,
            np.append(y[which] - (signs < 0), np.arange(cuts - 1)),  # the threshold
            by_row(rows.weights),
            np.append(-signs * rows.offset[which], np.zeros(cuts - 1)),
            count=rows.nobs + cuts - 1,
            observed=by_row(rows.observed),
            residual=float(rows.totals.sum()),
            rarity=float(rows.totals.min() / rows.totals.mean()),
            start=start / unit,
        )

    def _split(self, values: Array) -> list[Array]:
        return np.split(values, [len(self.y) + 1 - len(self.start)], axis=-1)

    def null_start(self) -> Array:
        return np.pad(self.start, (0, self.n_unpenalized - len(self.start)))

    def deviance_at(self, eta: Array) -> Array:
        (sides, gaps), weights = self._split(eta), self._split(self.weights)
        inner = np.log(-np.expm1(-gaps.clip(1e-300))) @ weights[1]
        outer = np.log1p(np.exp(-np.abs(sides))) - np.minimum(sides, 0)
        return np.where((gaps > 0).all(-1), 2 * (outer @ weights[0] - inner), np.inf)

    def score_and_information(self, eta: Array) -> tuple[Array, Array]:
        sides, gaps = self._split(eta.clip(-300, 300))
        odds = np.exp(sides)
        miss, push = 1 / (1 + odds), 1 / np.expm1(gaps.clip(1e-100))
        score = np.concatenate([miss, push], axis=-1)
        information = np.concatenate([miss**2 * odds, push * (1 + push)], axis=-1)
        return self.weights * score, self.weights * information

    def _is_inside(self, coef: Array, edge: float) -> Array:
        return self.predictor(coef) < -np.log(edge)

    def _gram(self, weights: Array) -> Array:
        scaled = self.matrix * np.sqrt(weights)[:, None]
        return scaled.T @ scaled

    def _row_information(self, coef: Array, is_inside: Array) -> Array:
        weights = self.score_and_information(self.predictor(coef))[1]
        return self._gram(weights * is_inside)
