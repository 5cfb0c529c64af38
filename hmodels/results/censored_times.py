"""The members of a result that need a ``Surv()`` response."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from hmodels._types import Frame, PerRow
from hmodels.inference.training_rows import Given
from hmodels.margins.calculator import MarginsSpec
from hmodels.prediction.predictor import Offset
from hmodels.results.base import ResultsView
from hmodels.results.noted import NotedFrame
from hmodels.results.proportional_hazards import ProportionalHazards
from hmodels.survival import curves
from hmodels.survival.follow_up import concordance_of, event_count
from hmodels.survival.proportionality import check_proportional_hazards
from hmodels.survival.ratios import hazard_ratios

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

    def hazard_ratios(
        self,
        variables: str | Iterable[str] | None = None,
        at: Mapping[str, object] | None = None,
        by: str | Iterable[str] | None = None,
        *,
        per: Mapping[str, float] | None = None,
        between: Mapping[str, Iterable[object]] | None = None,
        alpha: float = 0.05,
        extrapolate: str | None = None,
        bayesian: bool | None = None,
        average: str = "rows",
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> pd.DataFrame:
        """Each variable's hazard ratio, through every term that holds it.

        ``hazard_ratios("drug", at={"age": [50, 70]})`` is the drug's at two ages. A
        quantity's ratio is per unit, or as in ``per={"age": 10}``. For a curve, use
        ``between={"nodes": [1, 5, 10]}`` in place of ``variables``: it sets each later
        value against the first.

        ``estimate`` is the fit's as reported; ``pvalue``, ``lower`` and ``upper``
        belong to ``refit``. Other arguments are those of :meth:`marginal_effects`.
        """
        given = Given(data, weights, freq_weights, offset)
        spec = MarginsSpec(
            variables, at, by, "linear", alpha, extrapolate, given, bayesian, average
        )
        frame, notes = hazard_ratios(self._fit, spec, per, between)
        return NotedFrame(frame).with_notes(notes)

    def predict_survival(
        self,
        new: Frame | None = None,
        times: curves.Times = None,
        *,
        offset: Offset = None,
        extrapolate: str | None = None,
        unseen: str | None = None,
    ) -> pd.DataFrame:
        """The probability of no event so far: a row per new row, a column per time.

        ``times`` defaults to those of the training events. After the last of them a
        curve stays level, for the data say no more. The other arguments are those of
        :meth:`predict`.
        """
        return curves.predict_survival(
            self._fit, new, times, offset, extrapolate, unseen
        )

    def baseline_survival(self, times: curves.Times = None) -> pd.DataFrame:
        """As ``predict_survival``, for each stratum at a relative risk of 1."""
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
