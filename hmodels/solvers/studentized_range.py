"""The upper tail of the studentized range, for many values at once.

SciPy integrates anew for each value, and loses far tails to rounding. Here the tail
of the range of normal values is tabulated once, and then averaged over the
distribution of the standard error. Both integrals use the trapezoidal rule.
"""

import numpy as np
import scipy

from hmodels._types import Array

_WIDEST = 52.0  # a wider range of normal values has a probability below 1e-285
_CELLS = 1_000_000


class StudentizedRange:
    """That of ``size`` means, whose error has ``df`` degrees of freedom."""

    def __init__(self, size: int, df: float) -> None:
        widths = _WIDEST * np.linspace(0, 1, 600) ** 2
        logs = np.log(_normal_tails(widths, size))
        self._log_tail, self._df = scipy.interpolate.CubicSpline(widths, logs), df

    def sf(self, values: Array) -> Array:
        """Return the probability of a greater range than each value."""
        if np.isinf(self._df):
            return self._tail(values)
        df, sd = self._df, (2 * self._df) ** -0.5  # of the log of the standard error
        step = min(0.04, sd / 2)
        nodes = np.arange(-9 * sd - 25 / df, 9 * sd, step)

        def density(logs: Array) -> Array:
            return np.exp(df * (logs - np.expm1(2 * logs) / 2))

        def average(part: Array) -> Array:
            # A large value comes mostly from a small error, so the nodes move there.
            logs = nodes - np.log1p(part[:, None] ** 2 / (2 * df)) / 2
            return np.sum(self._tail(part[:, None] * np.exp(logs)) * density(logs), 1)

        parts = np.array_split(values, 1 + len(values) * len(nodes) // _CELLS)
        return np.concatenate([average(part) for part in parts]) / density(nodes).sum()

    def isf(self, alpha: float) -> float:
        """Return the value that is exceeded with probability ``alpha``."""

        def excess(log: float) -> float:
            return float(self.sf(np.exp([log]))[0]) - alpha

        return float(np.exp(scipy.optimize.brentq(excess, -40, 300)))

    def _tail(self, widths: Array) -> Array:
        return np.exp(self._log_tail(widths.clip(max=_WIDEST))) * (widths < _WIDEST)


def _normal_tails(widths: Array, size: int) -> Array:
    """Return the chance that some value lies over each width below the largest."""
    step, half = 0.1, widths[:, None] / 2
    largest = half + np.arange(-9, 9, step)
    below = scipy.special.ndtr(largest)
    far = np.minimum(scipy.special.ndtr(largest - 2 * half) / below, 1 - 1e-16)
    density = (
        size * below ** (size - 1) * np.exp(-(largest**2) / 2) / np.sqrt(2 * np.pi)
    )
    return step * np.sum(density * -np.expm1((size - 1) * np.log1p(-far)), axis=1)
