"""What ``check_proportional_hazards()`` returns."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from hmodels.fitted.record import Fit
from hmodels.report.layout import Report, ShownAsSummary, number, probability
from hmodels.results.results_view import ResultsView
from hmodels.survival.proportionality import TRANSFORMS, Trends

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ProportionalHazards(ResultsView, ShownAsSummary):
    """Tests of whether each selected term's hazard ratio drifts with time."""

    def __init__(self, fit: Fit, trends: Trends) -> None:
        self._fit, self._trends = fit, trends

    @property
    def pvalues(self) -> pd.Series:
        """By term, and for all together as "GLOBAL"."""
        return self._finding_terms(self.summary_frame()["pvalue"])

    @property
    def residuals(self) -> pd.DataFrame:
        """Scaled Schoenfeld residuals plus the coefficient, a row per event."""
        return self._trends.residuals.copy()

    def summary_frame(self) -> pd.DataFrame:
        """``chi2``, ``df`` and ``pvalue`` of each score test."""
        return self._finding_terms(self._trends.tests.copy(deep=True))

    def summary(self) -> Report:
        """The tests, and how to read them."""
        rows = [
            [str(name), number(chi2, 3), str(df), probability(p)]
            for name, chi2, df, p in self._trends.tests.itertuples()
        ]
        notes = [
            "Each row tests a trend in the refit's coefficients against "
            f"{TRANSFORMS[self._trends.transform]}. A small P-value says that the "
            "hazard ratio changes with time: see plot(). For a factor, strata() is "
            "the usual remedy."
        ]
        if self._fit.design.components:
            notes.append("A component is tested as a whole, with its shape as fitted.")
        table = [["", "chi2", "df", "P-value"], *rows]
        return Report("Check of proportional hazards", [], [table], [], notes)

    def plot(
        self, columns: str | Iterable[str] | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The residuals against time, with a trend that ought to be flat."""
        from hmodels.plots.schoenfeld import plot_schoenfeld

        return plot_schoenfeld(self._trends, columns, ax)
