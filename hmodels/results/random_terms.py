"""The members of a result that describe its random terms."""

from typing import TYPE_CHECKING

import pandas as pd

from hmodels.inference import random_effects
from hmodels.results.results_view import ResultsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class RandomTerms(ResultsView):
    @property
    def variance_components(self) -> pd.Series:
        """The refit's variances, named as "g", "x|g" for a slope, and "Residual"."""
        return random_effects.variance_components(self._fit)

    @property
    def random_covariances(self) -> dict[str, pd.DataFrame]:
        """By grouping, the covariance matrix of a group's effects, from the refit."""
        return random_effects.covariances(self._fit)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By grouping, each group's predicted effects, which ``predict`` adds.

        They are conditional modes (BLUPs), given ``params`` and the refit's variances.
        """
        tables = random_effects.effect_tables(self._fit)
        return {name: effects for name, (effects, _) in tables.items()}

    def plot_random_effects(
        self, group: str | None = None, ax: "Axes | None" = None, *, alpha: float = 0.05
    ) -> "Figure":
        """The groups in order of their predicted effects, with conditional intervals.

        ``group`` chooses one grouping, or one of ``variance_components``. With ``ax``,
        that must come to one panel.
        """
        from hmodels.plots.caterpillar import plot_random_effects

        return plot_random_effects(self._fit, group, ax, alpha)
