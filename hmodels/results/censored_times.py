"""The members of a result that need a ``Surv()`` response."""

from typing import TYPE_CHECKING

import pandas as pd

from hmodels._types import Frame
from hmodels.inference.prediction import Offset
from hmodels.results.face import Face
from hmodels.results.proportional_hazards import ProportionalHazards
from hmodels.survival import curves
from hmodels.survival.follow_up import concordance_of, require_survival
from hmodels.survival.proportionality import check_proportional_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CensoredTimes(Face):
    @property
    def n_events(self) -> int | None:
        """The number of events in a Cox model's rows; otherwise None."""
        is_cox = self._fit.family.support == "survival"
        return require_survival(self._fit, "n_events").events if is_cox else None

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
        offset: Offset = None,
    ) -> pd.DataFrame:
        """The probability of no event so far: a row per new row, a column per time.

        ``times`` defaults to those of the training events. After the last of them a
        curve stays level, for the data say no more. ``offset`` is as in ``predict``.
        """
        return curves.predict_survival(self._fit, new, times, offset)

    def baseline_survival(self, times: curves.Times = None) -> pd.DataFrame:
        """As ``predict_survival``, for each stratum at a linear predictor of zero."""
        return curves.baseline_survival(self._fit, times)

    def plot_survival(
        self, new: Frame, ax: "Axes | None" = None, *, offset: Offset = None
    ) -> "Figure":
        """The predicted survival curve of each row of ``new``."""
        from hmodels.plots.survival_curves import plot_survival

        return plot_survival(self._fit, new, offset, ax)

    def check_proportional_hazards(self, transform: str = "km") -> ProportionalHazards:
        """Test each selected term for a hazard ratio that changes with time.

        It is the score test on scaled Schoenfeld residuals, as in R's ``cox.zph``.
        ``transform`` is the scale of time: "km", "identity" or "log".
        """
        trends = check_proportional_hazards(self._fit, transform)
        return ProportionalHazards(self._fit, trends)
