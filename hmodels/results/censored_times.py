"""The members of a result that need a ``Surv()`` response."""

from typing import TYPE_CHECKING

import pandas as pd

from hmodels._errors import check_level
from hmodels._types import Frame
from hmodels.prediction.predictor import Offset
from hmodels.results.proportional_hazards import ProportionalHazards
from hmodels.results.results_view import ResultsView
from hmodels.survival import curves
from hmodels.survival.bands import survival_intervals
from hmodels.survival.follow_up import concordance_of, event_count
from hmodels.survival.proportionality import check_proportional_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CensoredTimes(ResultsView):
    @property
    def n_events(self) -> int | None:
        """The number of events in a Cox model's rows; otherwise None."""
        return event_count(self._fit)

    def concordance(self, new: Frame | None = None) -> float:
        """Harrell's C: how often, of two rows, the one at higher risk fails first.

        Pairs are formed within strata. ``new`` must hold the response; without it
        the training rows are used, which flatters the model.
        """
        return concordance_of(self._fit, new)

    def predict_survival(
        self,
        new: Frame | None = None,
        times: curves.Times = None,
        *,
        alpha: float | None = None,
        offset: Offset = None,
        extrapolate: str | None = None,
        unseen: str | None = None,
    ) -> pd.DataFrame:
        """The probability of no event so far: a row per new row, a column per time.

        ``times`` defaults to those of the training events. After the last of them a
        curve stays level, for the data say no more. The other arguments are those of
        :meth:`predict`.

        With ``alpha`` the frame is long, indexed by row and time. ``survival`` is the
        curve as reported, and ``lower`` and ``upper`` bound ``refit``, the refit's.
        """
        if alpha is not None:
            rest = check_level(alpha), offset, extrapolate, unseen
            return survival_intervals(self._fit, new, times, *rest)
        return curves.predict_survival(
            self._fit, new, times, offset, extrapolate, unseen
        )

    def baseline_survival(self, times: curves.Times = None) -> pd.DataFrame:
        """As ``predict_survival``, for each stratum at a relative risk of 1."""
        return curves.baseline_survival(self._fit, times)

    def plot_survival(
        self,
        new: Frame,
        ax: "Axes | None" = None,
        *,
        alpha: float | None = 0.05,
        offset: Offset = None,
    ) -> "Figure":
        """The predicted survival curve of each row of ``new``.

        Up to 12 curves have the refit's pointwise bands, unless ``alpha`` is None.
        """
        from hmodels.plots.survival_curves import plot_survival

        return plot_survival(self._fit, new, offset, alpha, ax)

    def check_proportional_hazards(self, transform: str = "km") -> ProportionalHazards:
        """Test each selected term for a hazard ratio that changes with time.

        It is the score test on scaled Schoenfeld residuals, as in R's ``cox.zph``.
        ``transform`` is the scale of time: "km", "identity" or "log".
        """
        trends = check_proportional_hazards(self._fit, transform)
        return ProportionalHazards(self._fit, trends)
