"""The members of a result that need a response of several classes."""

import numpy as np
import pandas as pd

from hmodels._settings import PILOT
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import coefficient_tests
from hmodels.inference.proportional_odds import proportional_odds_tests
from hmodels.report.layout import Report, ShownAsSummary, number, probability
from hmodels.results.results_view import ResultsView
from hmodels.table.cells import Label


class ProportionalOdds(ResultsView, ShownAsSummary):
    """Tests of whether each selected term's odds ratio differs between thresholds."""

    def __init__(self, fit: Fit) -> None:
        self._fit, (self._tests, self._per_column) = fit, proportional_odds_tests(fit)

    @property
    def pvalues(self) -> pd.Series:
        """By term, and for all together as "GLOBAL"."""
        return self._finding_terms(self.summary_frame()["pvalue"])

    def summary_frame(self) -> pd.DataFrame:
        """``chi2``, ``df`` and ``pvalue`` of each score test."""
        return self._finding_terms(self._tests.copy(deep=True))

    def summary(self) -> Report:
        """The tests, and how to read them."""
        rows = [
            [str(name), number(chi2, 3), str(df), probability(p)]
            for name, chi2, df, p in self._tests.itertuples()
        ]
        notes = [
            "Each row tests whether a term needs its own coefficients at each "
            "threshold, taking the rows to be independent. If a P-value is small, "
            "compare the fit with that of family='multinomial'."
        ]
        if set(self._fit.terms).intersection(self._fit.design.smooth_terms):
            notes.append("A curve is tested as a whole, with its shape as fitted.")
        if self._per_column < PILOT.events_per_column:
            notes.append("With so few rows in a class, P-values may be too small.")
        table = [["", "chi2", "df", "P-value"], *rows]
        return Report("Check of proportional odds", [], [table], [], notes)


class SeveralClasses(ResultsView):
    @property
    def classes(self) -> list[Label] | None:
        """Those of an ordinal or multinomial response, in order; otherwise None."""
        return list(self._fit.family.levels) or None

    def _by_threshold(self, values: Array) -> pd.Series | None:
        names = self._fit.family.predictors.thresholds
        return pd.Series(np.array(values[: len(names)]), names) if names else None

    @property
    def thresholds(self) -> pd.Series | None:
        """Of an ordinal fit, for ``params``: logit P(y ≤ k) is the kth less η."""
        return self._by_threshold(self._fit.params)

    @property
    def raw_thresholds(self) -> pd.Series | None:
        """The thresholds that go with ``raw_params``, as R's ``polr`` reports them."""
        names = self._fit.family.predictors.thresholds
        return self._by_threshold(self._fit.raw_params) if names else None

    @property
    def thresholds_bse(self) -> pd.Series | None:
        """The standard errors of the refit's thresholds."""
        return self._by_threshold(coefficient_tests(self._fit, 0.05)[1]["std_err"])

    def check_proportional_odds(self) -> ProportionalOdds:
        """Test each selected term for an odds ratio that differs between thresholds.

        It is the score test of Peterson and Harrell (1990), on the unpenalised fit.
        """
        return ProportionalOdds(self._fit)
