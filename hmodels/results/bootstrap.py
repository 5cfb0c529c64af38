"""What ``bootstrap()`` returns."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    check_level,
    count,
    listing,
)
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.report.layout import Report, ShownAsSummary, number
from hmodels.results.results_view import ResultsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 25


class Bootstrap(ResultsView, ShownAsSummary):
    """How often each term is selected, and how its coefficients vary."""

    _notes: Sequence[str] = ()  # older pickles have none

    def __init__(
        self,
        fit: Fit,
        params: sparse.csr_array,
        selected: Array,
        failed: int,
        notes: list[str],
        alpha: float,
    ) -> None:
        self._fit, self._params, self._selected = fit, params, selected
        self._design, self._alpha, self._failed = fit.design, alpha, failed
        self._notes = notes

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, a row per resample; 0.0 where a term was dropped."""
        return self._as_shown(pd.DataFrame(self._params.toarray()), 1)

    @property
    def selected(self) -> pd.DataFrame:
        """Which terms were selected, a row per resample."""
        return pd.DataFrame(self._selected, columns=self._design.graph.names, copy=True)

    @property
    def frequency(self) -> pd.Series:
        """The share of resamples that select each term."""
        return pd.Series(
            self._selected.mean(axis=0), self._design.graph.names, name="frequency"
        )

    @property
    def models(self) -> pd.DataFrame:
        """The distinct models, the most frequent first."""
        names = self._design.graph.names
        counts = Counter(
            tuple(names[j] for j in np.flatnonzero(row)) for row in self._selected
        )
        rows = [
            (terms, times / len(self._selected))
            for terms, times in counts.most_common()
        ]
        return pd.DataFrame(rows, columns=["terms", "frequency"])

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Percentile intervals, in which a dropped term counts as zero."""
        alpha = self._alpha if alpha is None else check_level(alpha)
        params = self._params.toarray()
        limits, seen = np.full((2, params.shape[1]), np.nan), ~np.isnan(params).all(0)
        limits[:, seen] = np.nanquantile(params[:, seen], [alpha / 2, 1 - alpha / 2], 0)
        return self._as_shown(pd.DataFrame(limits.T))

    def summary_frame(self) -> pd.DataFrame:
        """A row per coefficient, with its term's frequency and its interval."""
        shown, limits = self._design.shown.to_numpy(), self.conf_int()
        terms = self._design.term_of[shown]
        return pd.DataFrame(
            {
                "term": np.array([*self._design.graph.names, "Intercept"])[terms],
                "frequency": np.append(self.frequency, 1.0)[terms],
                "coef": self._fit.params[shown],
                "lower": limits[0],
                "upper": limits[1],
            }
        )

    def summary(self) -> Report:
        """The most frequent terms and models."""
        design, shown = self._design, self._design.shown.to_numpy()
        frame = self.summary_frame().set_axis(np.array(design.names)[shown])
        frame = frame.iloc[np.argsort(shown)[np.sort(shown) >= design.intercept]]
        head = [
            "",
            "selected",
            "coef",
            f"[{self._alpha / 2:g}",
            f"{1 - self._alpha / 2:g}]",
        ]
        # A component has one row, without its basis coefficients.
        is_part = np.isin(design.term_of[design.intercept :], design.components)
        names = np.where(is_part, frame.term, frame.index)
        frame = frame.assign(is_part=is_part).set_axis(pd.Index(names))
        frame = frame[~(is_part & frame.term.duplicated())]
        head = head[:2] if is_part.size and is_part.all() else head
        frame = frame.sort_values("frequency", ascending=False, kind="stable")
        rows = [
            [
                str(row.Index),
                f"{row.frequency:.0%}",
                *(
                    "" if row.is_part else number(x)
                    for x in (row.coef, row.lower, row.upper)
                ),
            ][: len(head)]
            for row in frame.head(_MOST_ROWS).itertuples()
        ]
        models = [
            [f"{share:.0%}", listing(terms, 12) or "(no terms)"]
            for terms, share in self.models.head(5).itertuples(index=False)
        ]
        hidden = len(frame) - len(rows)
        notes = [
            "Each resample repeats the selection and its tuning. The intervals show "
            "how the shrunken estimate varies; they are not tests.",
            *self._notes,
        ]
        if lost := len(
            np.unique(self._params.tocoo().row[np.isnan(self._params.tocoo().data)])
        ):
            notes.append(
                f"In {count(lost, 'resample')} a level or value was absent. "
                "Coefficients that need it are NaN there, and are left out of the "
                "intervals."
            )
        if self._failed:
            notes.append(f"{count(self._failed, 'resample')} could not be fitted.")
        return Report(
            f"Bootstrap of {count(len(self._selected), 'resample')}",
            [],
            [[head, *rows], [["share", "most frequent models"], *models]],
            [f"Not shown: {count(hidden, 'more row')}; see summary_frame()."]
            * (hidden > 0),
            notes,
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The selection frequencies, as bars."""
        from hmodels.plots.frequency import plot_frequency

        return plot_frequency(self._fit, self.frequency.to_numpy(), ax)
