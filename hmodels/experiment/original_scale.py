"""Undo a transformed response, such as ``np.log(y + 1)`` or ``I(y ** -0.5)``.

Any formula of one column will do that only rises, or only falls, over the runs. It is
tabulated as far as it goes on doing so, and inverted by Newton's method from there.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmodels._errors import HmodelsError
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.expression import Expression

_POINTS = 257  # in each step of the table
_STEPS = 60  # beyond each end of the runs; each is twice as long as the last, or half


@dataclass(frozen=True)
class OriginalScale:
    """The column ``name`` that the response is a function of."""

    name: str
    expression: Expression
    values: Array  # of the column, in the order of
    images: Array  # the response's values, which rise
    size: float  # the column's largest absolute value in the runs

    @classmethod
    def of(cls, fit: Fit) -> "OriginalScale | None":
        """Return None if the response is not transformed, or cannot be undone."""
        response = fit.reader.response
        first, *others = response.expressions
        names = set(first.columns.values())
        if others or len(names) != 1 or response.levels or not first.rowwise:
            return None
        y = fit.data.table[name := names.pop()]
        if y.dtype.kind not in "if" or np.array_equal(y, fit.data.y):
            return None
        values = np.linspace(y.min(), y.max(), 4 * _POINTS)
        sign = np.sign(np.diff(_evaluate(first, values[[0, -1]]))[0])
        if not _is_monotone(first, values, sign):
            return None
        span = values[-1] - values[0]
        below = _walk(first, values[0], -span, -sign)[::-1]
        values = np.concatenate([below, values, _walk(first, values[-1], span, sign)])
        values = values[:: int(sign)]
        return cls(name, first, values, _evaluate(first, values), np.abs(y).max())

    @property
    def direction(self) -> float:
        """1 if the response rises with the column, and -1 if it falls."""
        return float(np.sign(self.values[-1] - self.values[0]))

    def apply(self, value: float) -> float:
        """Return the response for a value of the column; NaN if it has none."""
        low, high = sorted(self.values[[0, -1]])
        slack = 1e-6 * self.size  # lets in the 0 of a square root
        is_inside = low - slack <= value <= high + slack
        image = _evaluate(self.expression, np.array([value]))[0]
        return float(image) if is_inside and np.isfinite(image) else np.nan

    def undo(self, images: Array) -> Array:
        """Return the column's values, which stop at the ends of the table."""
        images = np.clip(images, self.images[0], self.images[-1])
        upper = np.searchsorted(self.images, images).clip(1, len(self.images) - 1)
        ends = self.values[[upper - 1, upper]]
        slope = (ends[1] - ends[0]) / (self.images[upper] - self.images[upper - 1])
        found = np.interp(images, self.images, self.values)
        for _ in range(2):
            found = found + slope * (images - _evaluate(self.expression, found))
            found = found.clip(ends.min(axis=0), ends.max(axis=0))
        return found

    def limits(self, images: Array) -> Array:
        """Undo likewise, but give infinity for what no value of the column reaches."""
        found, far = self.undo(images), 1e3 * self.size
        is_beyond = (images < self.images[0]) | (images > self.images[-1])
        endless = is_beyond & (np.abs(found) > far)
        found = np.where(is_beyond & (np.abs(found) < 1e-6 * self.size), 0.0, found)
        return np.where(endless, np.copysign(np.inf, found), found)

    def table(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Undo a table of predictions and of their ``lower`` and ``upper`` ends."""
        names = list(predictions)
        ends = {"lower": "upper", "upper": "lower"} if self.direction < 0 else {}
        sources = [name[:-5] + ends.get(name[-5:], name[-5:]) for name in names]
        values = self.limits(predictions[sources].to_numpy().ravel())
        return pd.DataFrame(values.reshape(-1, len(names)), predictions.index, names)


def _evaluate(expression: Expression, values: Array) -> Array:
    table = dict.fromkeys(expression.columns.values(), values)
    try:
        return np.asarray(expression.evaluate(table), float).reshape(len(values))
    except (HmodelsError, ValueError):  # as the user's function may, beyond its domain
        return np.full(len(values), np.nan)


def _is_monotone(expression: Expression, values: Array, sign: float) -> bool:
    images = _evaluate(expression, values)
    return bool(np.isfinite(images).all() and (sign * np.diff(images) > 0).all())


def _walk(expression: Expression, start: float, step: float, sign: float) -> Array:
    """Return values beyond ``start``, for as long as the response keeps its course."""
    parts, growth = [np.zeros(0)], 2
    for _ in range(_STEPS):
        values = np.linspace(start, start + step, _POINTS)
        if _is_monotone(expression, values, sign):
            parts.append(values[1:])
            start, step = values[-1], step * growth
        else:
            step, growth = step / 2, 1
    return np.concatenate(parts)
