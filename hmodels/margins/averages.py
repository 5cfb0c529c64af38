"""Average predictions and slopes, with what the delta method needs.

Each average is a row of numbers: its value for the fit as reported, its value for
the refit, then its gradient in the refit's coefficients. So a difference of
averages is the difference of their rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.margins.batches import Batch, Setting, batches
from hmodels.margins.reference_grid import ReferenceGrid, users
from hmodels.model.refit import Refit
from hmodels.prediction import links
from hmodels.prediction.extrapolation import NewRows

Slope = tuple[str, float]  # in a column of the data, which has this spread

_STEP = 1e-5  # of a variable's spread: rounding and curvature both cost about 1e-10
_CELLS = 2_000_000


@dataclass(frozen=True)
class Averager:
    fit: Fit
    model: Refit
    rule: str  # beyond the training range
    linear: bool  # is the linear predictor averaged, in place of the mean?
    shares: sparse.csc_array  # of each row in each group's average
    on_link: bool  # is the average taken before the link is inverted?

    @property
    def width(self) -> int:
        return 2 + len(self.model.columns)

    @cached_property
    def outputs(self) -> list[tuple[object, ...]]:
        """The labels that tell a group's averages apart, if it has several."""
        return [()]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.shares.shape[0], len(self.outputs), self.width

    @property
    def notes(self) -> list[str]:
        return []

    def averages(
        self, rows: ReferenceGrid, settings: list[Setting], slope: Slope | None
    ) -> Array:
        """By setting, group and output, the average prediction, or its ``slope``."""
        total = np.zeros((len(settings), *self.shape))
        for batch in batches(rows, self.model.columns, settings, slope is not None):
            for shares, built in self._pieces(batch, slope):
                for place, multiples in zip(batch.places, batch.multiples):
                    model, coef = batch.condensed(multiples, self.model, self._coef)
                    values, gradients = self._summed(shares, model, coef, *built)
                    total[place, :, 0, :2] += values
                    total[place, :, 0, 2:] += gradients[:, batch.source] * multiples
        return total

    def _pieces(
        self, batch: Batch, slope: Slope | None
    ) -> Iterator[tuple[sparse.csc_array, list[Array]]]:
        """Shares, with the columns and offset of their rows, and any derivatives."""
        columns, means = batch.columns, []
        for place, part in batch.rows.pieces(max(_CELLS // (len(columns) + 1), 128)):
            matrix = NewRows(self.fit, part.table, len(part), columns).centered(
                self.rule
            )
            built = [np.column_stack([matrix, part.offset])]
            if slope:
                built.append(self._derivative(part, columns, *slope))
            if self.linear or self.on_link:
                means.append([self.shares[:, place] @ each for each in built])
            else:
                yield self.shares[:, place], built
        if means:
            yield (
                sparse.csc_array(sparse.identity(self.shares.shape[0])),
                [*np.sum(means, axis=0)],
            )

    def _summed(
        self,
        shares: sparse.csc_array,
        model: Refit,
        coef: Array,
        rows: Array,
        change: Array | None = None,
    ) -> tuple[Array, Array]:
        matrix = rows[:, :-1]
        mu, slope, bend = self._response(model, matrix, matrix @ coef + rows[:, -1:])
        if change is None:
            return shares @ mu, shares @ (slope[:, 1:] * matrix)
        rise = change[:, :-1] @ coef + change[:, -1:]
        gradient = slope[:, 1:] * change[:, :-1] + (bend * rise)[:, 1:] * matrix
        return shares @ (slope * rise), shares @ gradient

    @cached_property
    def _coef(self) -> Array:
        reported = self.fit.estimate.coef[self.model.columns]
        return np.column_stack([reported, self.model.coef])

    def _response(
        self, model: Refit, matrix: Array, eta: Array
    ) -> tuple[Array, Array, Array]:
        if self.linear:
            return eta, np.ones_like(eta), np.zeros_like(eta)
        mu, slope, bend = links.derivatives(model.family, eta)
        if not model.null.any():
            return mu, slope, bend
        # Through a curved link, what each row leaves undetermined does not cancel.
        # But a row that is predicted perfectly has a mean, which no longer moves.
        lost = ~model.estimable(matrix)
        settled = lost & (np.abs(slope[:, 1]) < 1e-6)
        settled[settled] = model.is_separated(matrix[settled])
        slope[settled, 1] = bend[settled, 1] = 0.0
        mu[settled, 1] = np.round(mu[settled, 1])
        for values in (mu, slope, bend):
            values[lost & ~settled, 1] = np.nan
        return mu, slope, bend

    def _derivative(
        self, rows: ReferenceGrid, columns: Array, name: str, spread: float
    ) -> Array:
        """That of each column and then of the offset, by central differences."""
        design = self.fit.design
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
