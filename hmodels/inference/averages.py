"""Average predictions and slopes, with what the delta method needs.

Each average is a row of numbers: its value for the fit as reported, its value for
the refit, then its gradient in the refit's coefficients. So a difference of
averages is the difference of their rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference import links
from hmodels.inference.extrapolation import NewRows
from hmodels.inference.population import Population, users
from hmodels.inference.sampling import Sampling

_STEP = 1e-5  # of a variable's spread: rounding and curvature both cost about 1e-10
_CELLS = 2_000_000


@dataclass(frozen=True)
class Averager:
    fit: Fit
    model: Sampling
    rule: str  # beyond the training range
    linear: bool  # is the linear predictor averaged, in place of the mean?
    shares: sparse.csc_array  # of each row in each group's average

    @property
    def width(self) -> int:
        return 2 + len(self.model.columns)

    def means(self, rows: Population) -> Array:
        """The average prediction in each group."""

        def by_row(part: Population) -> Array:
            matrix = self._matrix(part, self.model.columns)
            mu, slope, _ = self._response(matrix, part.offset)
            return np.column_stack([mu, slope[:, [1]] * matrix])

        return self._averaged(rows, by_row)

    def slopes(self, rows: Population, name: str, spread: float) -> Array:
        """The average derivative of the prediction in one column of the data."""

        def by_row(part: Population) -> Array:
            matrix = self._matrix(part, self.model.columns)
            change = self._derivative(part, name, spread)
            rates, shift = change[:, :-1], change[:, [-1]]
            rise = rates @ self._coef + shift
            _, slope, bend = self._response(matrix, part.offset)
            gradient = slope[:, [1]] * rates + (bend * rise)[:, [1]] * matrix
            return np.column_stack([slope * rise, gradient])

        return self._averaged(rows, by_row)

    def _averaged(
        self, rows: Population, by_row: Callable[[Population], Array]
    ) -> Array:
        total = np.zeros((self.shares.shape[0], self.width))
        for place, part in rows.pieces(max(_CELLS // self.width, 128)):
            total += self.shares[:, place] @ by_row(part)
        return total

    @cached_property
    def _coef(self) -> Array:
        reported = self.fit.estimate.coef[self.model.columns]
        return np.column_stack([reported, self.model.factored.coef])

    def _matrix(self, rows: Population, columns: Array) -> Array:
        return NewRows(self.fit, rows.table, len(rows), columns).centered(self.rule)

    def _response(self, matrix: Array, offset: Array) -> tuple[Array, Array, Array]:
        eta = matrix @ self._coef + offset[:, None]
        if self.linear:
            return eta, np.ones_like(eta), np.zeros_like(eta)
        mu, slope, bend = links.derivatives(self.model.family, eta)
        # Through a curved link, what each row leaves undetermined does not cancel.
        # But a row that is predicted perfectly has a mean, which no longer moves.
        lost = ~self.model.factored.estimable(matrix)
        settled = lost & (np.abs(slope[:, 1]) < 1e-6) & self.model.escaping(matrix)
        slope[settled, 1] = bend[settled, 1] = 0.0
        mu[settled, 1] = np.round(mu[settled, 1])
        for values in (mu, slope, bend):
            values[lost & ~settled, 1] = np.nan
        return mu, slope, bend

    def _derivative(self, rows: Population, name: str, spread: float) -> Array:
        """That of each column and then of the offset, by central differences."""
        design, columns = self.fit.design, self.model.columns
        holders = [t for t in self.fit.terms if name in _inputs(self.fit, t)]
        own = np.isin(design.term_of[columns], holders)
        x = np.asarray(rows.table[name], dtype=float)
        step = np.full(len(x), _STEP * spread)
        is_transformed = name in self.fit.reader.offset_columns or any(
            v.name not in v.expression.columns for v in users(self.fit, name)
        )
        if is_transformed:  # log(x) bends on the scale of x, and ends at zero
            step = np.where(x != 0, _STEP * np.clip(abs(x), 0, spread), step)
        step = np.maximum(step, 4 * np.spacing(np.abs(x)))
        # A step at the edge of the range is not a request to extrapolate.
        rule = "continue" if self.rule == "raise" else self.rule

        def across(step: Array) -> Array:
            low, high = (rows.with_column(name, x + side * step) for side in (-1, 1))
            ends = [
                NewRows(self.fit, r.table, len(x), columns[own]) for r in (low, high)
            ]
            rise = ends[1].centered(rule) - ends[0].centered(rule)
            return np.column_stack([rise, high.offset - low.offset])

        rise = across(step)
        if is_transformed:  # a jump, unlike a slope, does not grow with the step
            rise[np.abs(rise) > 0.9 * np.abs(across(2 * step))] = 0.0
        change = np.zeros((len(x), len(columns) + 1))
        change[:, np.append(own, True)] = rise / ((x + step) - (x - step))[:, None]
        return change


def _inputs(fit: Fit, term: int) -> list[str]:
    return fit.design.inputs_of(fit.design.own_columns(term))
