"""The members of a result that predict."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from hmodels._errors import check_choice
from hmodels._types import Frame, PerRow
from hmodels.fitted.record import Fit
from hmodels.prediction.contributions import contributions
from hmodels.prediction.intervals import prediction_intervals
from hmodels.prediction.lazy import predict_lazily
from hmodels.prediction.predictor import Offset, predict
from hmodels.prediction.row_groups import RowGroups
from hmodels.prediction.smearing import check_original, smeared
from hmodels.results.prediction_results import PredictionResults
from hmodels.results.results_view import ResultsView
from hmodels.table.frames import is_partitioned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Predictions(ResultsView):
    def predict(
        self,
        new: Frame | None = None,
        which: str = "mean",
        *,
        offset: Offset = None,
        extrapolate: str | None = None,
        unseen: str | None = None,
        random: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Predict the "mean" or the "linear" predictor, on the index of ``new``.

        An ordinal or multinomial fit gives a frame of probabilities, a column for each
        class, and with ``which="class"`` the most probable class: a Categorical,
        unless the response was plain numbers.

        For a response such as ``log(y)`` or ``sqrt(y)``, ``which="original"`` gives
        the mean of y itself, by smearing. ``which="terms"`` gives a frame that sums to
        the linear predictor: ``Intercept``, each selected term, and any ``offset``. As
        in R, a term is measured from its mean over the training rows.

        Only the columns of selected terms are needed, and a row that lacks one of
        their values gets NaN, unless the fit had ``missing="model"``. ``offset`` is for
        a model whose offset was an array. Without ``new``, the training rows are used.
        A Dask frame gives a lazy Series.

        For a level not met in training, ``unseen`` is "raise", "nan", or "mean": the
        average over levels, by their shares of the training rows, with a warning. The
        default is "mean" after ``missing="model"``, and otherwise "raise".

        Beyond the training range, ``extrapolate="continue"`` follows the formula as
        written. With "hold", straight main effects continue, and inside every other
        term a variable is held within its range. "raise" refuses such rows. The
        default is "hold" for ``auto_garrote``. Otherwise it is "continue", with a
        warning where holding would make a large difference.

        With random terms, a group met in training gets its effect, and a new or
        unlabelled one none. With ``random=False`` no group does.
        """
        if is_partitioned(new):

            def on(fit: Fit, rows: pd.DataFrame) -> pd.Series:
                return Predictions(fit).predict(
                    rows,
                    which,
                    offset=offset,
                    extrapolate=extrapolate,
                    unseen=unseen,
                    random=random,
                )

            return predict_lazily(self._fit, new, offset, on)
        check_choice("which", which, (*self._fit.family.scales, "terms"))
        if which == "terms":
            return contributions(self._fit, new, offset, extrapolate, unseen, random)
        if which != "original":
            return predict(self._fit, new, which, offset, extrapolate, unseen, random)
        check_original(self._fit)
        mean = predict(self._fit, new, "mean", offset, extrapolate, unseen, random)
        groups = RowGroups.of(self._fit, new, random)
        return pd.Series(
            smeared(self._fit, mean.to_numpy(), groups), mean.index, copy=True
        )

    def plot_contributions(
        self,
        row: Frame | Hashable,
        ax: "Axes | None" = None,
        *,
        offset: Offset = None,
        extrapolate: str | None = None,
        unseen: str | None = None,
    ) -> "Figure":
        """The steps, one for each term, from the intercept to one row's prediction.

        ``row`` is a table of one row, a Series, a dict, or the index label of a
        training row. The other arguments are those of :meth:`predict`.
        """
        from hmodels.plots.waterfall import plot_contributions

        return plot_contributions(self._fit, row, ax, offset, extrapolate, unseen)

    def get_prediction(
        self,
        new: Frame | None = None,
        *,
        weights: PerRow | float | None = None,
        offset: Offset = None,
        extrapolate: str | None = None,
        unseen: str | None = None,
        bayesian: bool | None = None,
        random: bool = True,
    ) -> PredictionResults:
        """Predictions with intervals: see ``summary_frame()`` of the result.

        ``weights`` are the new observations' own, for a weighted fit. By default they
        are read from the column that the fit used, or else taken to be typical.
        ``bayesian`` is as for :meth:`marginal_effects`, and the other arguments are
        those of :meth:`predict`.

        For a new group, both intervals include the variance among groups. For a row
        without a label, or with ``random=False``, only that of a new observation does.
        """
        return PredictionResults(
            prediction_intervals(
                self._fit, new, weights, offset, extrapolate, bayesian, unseen, random
            )
        )
