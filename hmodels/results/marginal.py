"""The members of a result that say how large a variable's effect is."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from hmodels._types import Frame, PerRow
from hmodels.inference.training_rows import Given
from hmodels.margins.calculator import MarginsSpec
from hmodels.margins.marginal_effects import marginal_effects, marginal_means
from hmodels.results.noted import MarginalMeans, NotedFrame
from hmodels.results.ratio_members import Ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Margins(Ratios):
    def marginal_effects(
        self,
        variables: str | Iterable[str] | None = None,
        at: Mapping[str, object] | None = None,
        by: str | Iterable[str] | None = None,
        *,
        which: str | None = None,
        alpha: float = 0.05,
        extrapolate: str | None = None,
        bayesian: bool | None = None,
        average: str = "rows",
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> pd.DataFrame:
        """The average change in the mean, through every term that holds a variable.

        A quantity gets its slope, in its own units; a column of zeros and ones the
        change from 0 to 1; and a factor a row per level, against the reference.
        ``estimate`` is the fit's as reported. ``std_err``, ``pvalue``, ``lower`` and
        ``upper`` belong to ``refit``. The frame prints its ``notes`` beneath it.
        An ordinal or multinomial fit has these rows for each class's probability.

        Parameters
        ----------
        variables : str or list
            Columns of the data. By default, all that the formula's terms use.
        at : dict
            Values to set in every row, as in ``{"b": [0, 1]}``: simple slopes.
        by : str or list
            Columns within whose values the rows are averaged, as they stand.
        which : "mean" or "linear"
            The scale: by default the response's, and for survival the log hazard.
        alpha : float
            0.05 gives 95% intervals.
        extrapolate : str
            As for :meth:`predict`.
        bayesian : bool
            For a smooth fit, True gives the Bayesian bands around the fit as reported,
            and leaves ``refit`` blank. They are narrower, and cover less often.
        average : "rows" or "equal"
            "rows" averages over the rows. "equal" is the default of R's emmeans: it
            weights the levels of other factors equally, on the scale of the link, and
            holds other quantities at their means.
        data : data frame
            The rows to average over, in place of the training rows.
        weights, freq_weights, offset
            For the rows of ``data``, where the fit took them as values.
        """
        given = Given(data, weights, freq_weights, offset)
        spec = MarginsSpec(
            variables, at, by, which, alpha, extrapolate, given, bayesian, average
        )
        effects = marginal_effects(self._fit, spec)
        return NotedFrame(effects.frame()).with_notes(effects.notes)

    def marginal_means(
        self,
        variables: str | Iterable[str],
        at: Mapping[str, object] | None = None,
        by: str | Iterable[str] | None = None,
        *,
        which: str | None = None,
        alpha: float = 0.05,
        extrapolate: str | None = None,
        bayesian: bool | None = None,
        average: str = "rows",
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> MarginalMeans:
        """The average prediction, with every row set to each level or value in turn.

        A quantity takes the values in ``at``; without any, its own if it has at most
        ten, and otherwise its quartiles. ``pairs()`` of the result compares the means.
        The columns and other arguments are those of :meth:`marginal_effects`.
        """
        given = Given(data, weights, freq_weights, offset)
        spec = MarginsSpec(
            variables, at, by, which, alpha, extrapolate, given, bayesian, average
        )
        return MarginalMeans.of(*marginal_means(self._fit, spec))

    def plot_slopes(
        self,
        variable: str,
        across: str,
        ax: "Axes | None" = None,
        *,
        at: Mapping[str, object] | None = None,
        which: str | None = None,
        alpha: float = 0.05,
        extrapolate: str | None = None,
        bayesian: bool | None = None,
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> "Figure":
        """The marginal effect of ``variable`` at each value of ``across``, with a band.

        The other arguments are those of :meth:`marginal_effects`.
        """
        from hmodels.plots.slopes import plot_slopes

        given = Given(data, weights, freq_weights, offset)
        spec = MarginsSpec(
            variable, at, None, which, alpha, extrapolate, given, bayesian
        )
        return plot_slopes(self._fit, spec, across, ax)
