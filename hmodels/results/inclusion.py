"""The members of ``Results`` that say which terms are real."""

from typing import TYPE_CHECKING

import pandas as pd

from hmodels._errors import (
    ArgumentError,
    ConvergenceWarning,
    check_nonnegative,
    warn,
)
from hmodels.postselection.discoveries import discoveries
from hmodels.postselection.probabilities import (
    Inclusion,
    default_inclusion,
    inclusion,
)
from hmodels.report.probability_notes import table_notes, unsettled
from hmodels.results.noted import NotedFrame
from hmodels.results.results_view import ResultsView

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TermProbabilities(ResultsView):
    def _inclusion(self, prior: float | None) -> Inclusion:
        if prior is None:
            found = default_inclusion(self._fit)
        else:
            found = inclusion(self._fit, _check_share("prior", prior))
        for note in unsettled(found):
            warn(note, ConvergenceWarning)
        return found

    def term_probabilities(self, prior: float | None = None) -> pd.DataFrame:
        """The ``probability`` that each term belongs, and whether it was ``selected``.

        It is the posterior probability, over all models that obey the heredity and
        hold the kept terms (Chipman 1996). The penalty and the seed play no part.

        Parameters
        ----------
        prior : float between 0 and 1
            The share that you expect to be real, of the main effects and of the terms
            whose parents are real; by default 0.2. The data revise this first guess.
        """
        fit, found = self._fit, self._inclusion(prior)
        columns = {
            "probability": found.probabilities,
            "selected": fit.estimate.selected,
        }
        frame = NotedFrame(columns, fit.design.graph.names, copy=True)
        return self._finding_terms(frame.with_notes(table_notes(fit, found)))

    def discoveries(self, fdr: float = 0.1, *, prior: float | None = None) -> list[str]:
        """The largest hereditary list with an expected false share of at most ``fdr``.

        It may be empty. Kept terms are listed, but do not count towards the share.
        ``prior`` is as for :meth:`term_probabilities`.
        """
        fdr = _check_share("fdr", fdr)
        terms = discoveries(self._fit, self._inclusion(prior).probabilities, fdr)
        return [self._fit.design.graph.names[term] for term in terms]

    def plot_probabilities(
        self, ax: "Axes | None" = None, *, prior: float | None = None
    ) -> "Figure":
        """The terms in order of probability, with the selected ones in colour."""
        from hmodels.plots.frequency import plot_frequency

        values = self._inclusion(prior).probabilities
        return plot_frequency(
            self._fit, values, ax, "probability that the term is real"
        )


def _check_share(argument: str, value: float) -> float:
    if not 0 < check_nonnegative(argument, value) < 1:
        raise ArgumentError(
            f"{argument} must lie between 0 and 1, not {value!r}; 0.1 is one in ten."
        )
    return float(value)
