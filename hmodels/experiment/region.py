"""The region that the runs cover."""

from collections.abc import Mapping

import numpy as np

from hmodels._types import Array
from hmodels.experiment.factors import Factor
from hmodels.experiment.partial_mixture import PartialMixture


class Region:
    """The settings within each factor's range and no farther out than any run.

    Distance is Mahalanobis's. So the corners of a fraction are inside, tried or
    not, and those of the box around a central composite design are not. Factors that
    look like shares, the last being left out, keep to the sums tried. A mixture's
    last component follows from the others, and so adds nothing to the distance.
    """

    def __init__(self, factors: list[Factor]) -> None:
        self.factors = [f for f in factors if f.is_numeric and f.low < f.high]
        if not self.factors:
            return
        runs = np.column_stack([factor.values for factor in self.factors])
        self._shares = PartialMixture.among(self.factors)
        points = np.unique(runs, axis=0).astype(float)
        self.middle, units = points.mean(axis=0), np.ptp(points, axis=0)
        points -= self.middle
        points[:, [j for j, f in enumerate(self.factors) if f.total][-1:]] = 0.0
        square = np.linalg.qr(points / units, mode="r")  # with the same distances
        self._root = np.linalg.pinv(square, 1e-9) / units[:, None]
        self._root /= np.linalg.norm(points @ self._root, axis=1).max()

    def reach(self, settings: Mapping[str, Array | float]) -> Array:
        """The squared distance from the middle, as a share of the farthest run's."""
        if not self.factors:
            return np.zeros(1)
        columns = np.broadcast_arrays(*(settings[f.name] for f in self.factors))
        points = np.column_stack([np.ravel(column) for column in columns])
        distance = np.sum(((points - self.middle) @ self._root) ** 2, axis=1)
        return np.maximum(distance, self._shares.reach(settings) if self._shares else 0)

    def out_of_range(self, settings: Mapping[str, float]) -> list[str]:
        return [
            f.name
            for f in self.factors
            if abs(2 * settings[f.name] - f.low - f.high)
            > (f.high - f.low) * (1 + 1e-9)
        ]

    def holds(self, settings: Mapping[str, float]) -> bool:
        is_near = self.reach(settings)[0] <= 1 + 1e-6
        return bool(is_near) and not self.out_of_range(settings)
