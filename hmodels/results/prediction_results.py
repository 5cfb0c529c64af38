"""What ``get_prediction()`` returns."""

import pandas as pd

from hmodels._errors import ArgumentError, count
from hmodels._process import PublicMembers
from hmodels._types import Array
from hmodels.prediction.intervals import PredictionIntervals
from hmodels.results.noted import NotedFrame


class PredictionResults(PublicMembers):
    """Predictions with their intervals, named as in statsmodels."""

    def __init__(self, prediction_intervals: PredictionIntervals) -> None:
        self._intervals = prediction_intervals

    def __setstate__(self, state: dict[str, PredictionIntervals]) -> None:
        (self._intervals,) = state.values()  # release 0.2.0 gave it another name

    def __repr__(self) -> str:
        rows = count(len(self._intervals.index), "row")
        return f"<PredictionResults of {rows}: see summary_frame()>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per prediction.

        ``mean`` is the fit's as reported. ``mean_se``, ``mean_ci_lower`` and
        ``mean_ci_upper`` belong to ``refit``. ``obs_ci_lower`` and ``obs_ci_upper``
        bound a new observation, and allow for shrinkage and selection; a binomial
        response has none.
        """
        return NotedFrame(self._intervals.frame(alpha)).with_notes(self.notes)

    @property
    def notes(self) -> list[str]:
        """Why some intervals are NaN, and what was assumed."""
        return list(self._intervals.notes)

    @property
    def predicted_mean(self) -> Array:
        """The predictions of the fit as reported."""
        return self._intervals.model.family.mean(self._intervals.reported.copy())

    @property
    def se_mean(self) -> Array:
        """The standard errors of the refit's means."""
        return self.summary_frame()["mean_se"].to_numpy(copy=True)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """The intervals for the means or, with ``obs``, for new observations."""
        frame, name = self._intervals.frame(alpha), "obs" if obs else "mean"
        if f"{name}_ci_lower" not in frame:
            raise ArgumentError(
                f"The {self._intervals.model.family.name} family has no interval for a "
                "new observation. Use that of the mean."
            )
        return frame[[f"{name}_ci_lower", f"{name}_ci_upper"]].to_numpy(copy=True)
