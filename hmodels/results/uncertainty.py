"""The members of a result that test and bound: all belong to the refit."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from hmodels._errors import check_flag
from hmodels._limits import check_cells
from hmodels._types import Array, Frame, PerRow
from hmodels.inference.constraints import ConstraintsLike
from hmodels.inference.covariance import (
    coefficient_tests,
    for_coefficients,
    params_covariance,
    to_reported,
)
from hmodels.inference.dropped import dropped_tests
from hmodels.inference.robust import robust
from hmodels.inference.training_rows import Given
from hmodels.results.noted import NotedFrame
from hmodels.results.results_view import ResultsView

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, WaldTestResults

    from hmodels.inference.hypotheses import Hypotheses


class Uncertainty(ResultsView):
    def _tests(self, alpha: float = 0.05) -> dict[str, Array]:
        (refit, tests), found = coefficient_tests(self._fit, alpha), {}
        if refit.variances:
            tests["df"] = refit.df(to_reported(self._fit, refit.columns))
        for name, values in tests.items():
            whole = np.full(len(self._fit.design.names), np.nan)
            whole[refit.columns] = values
            found[name] = whole
        return found

    @property
    def bse(self) -> pd.Series:
        """The refit's standard errors; NaN for dropped terms."""
        return self._by_column(self._tests()["std_err"])

    @property
    def tvalues(self) -> pd.Series:
        """The refit's estimates over their standard errors."""
        return self._by_column(self._tests()["statistic"])

    @property
    def pvalues(self) -> pd.Series:
        """The refit's two-sided p-values, which treat the selected model as given."""
        return self._by_column(self._tests()["pvalue"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The refit's intervals, which are centred on its estimates, not ``params``."""
        tests = self._tests(alpha)
        return self._finding_columns(
            self._as_shown(pd.DataFrame({0: tests["lower"], 1: tests["upper"]}))
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance behind ``bse``; NaN for dropped terms."""
        refit, names = for_coefficients(self._fit), self._fit.design.names
        check_cells(len(names), len(names))
        matrix = np.full((len(names),) * 2, np.nan)
        matrix[np.ix_(refit.columns, refit.columns)] = params_covariance(
            self._fit, refit
        )
        return self._finding_columns(
            self._as_shown(self._as_shown(pd.DataFrame(matrix)), 1)
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient: ``coef`` as reported, then ``refit`` and its tests.

        With random terms, ``df`` has each test's degrees of freedom.
        """
        design, estimate = self._fit.design, self._fit.estimate
        terms = design.term_of
        frame = pd.DataFrame(
            {
                "term": np.array([*design.graph.names, "Intercept"])[terms],
                "selected": np.append(estimate.selected, True)[terms],
                "coef": self._fit.params,
                **self._tests(alpha),
            }
        )
        if estimate.shrinkage is not None:
            frame.insert(3, "shrinkage", np.append(estimate.shrinkage, np.nan)[terms])
        return self._finding_columns(self._as_shown(frame))

    def _hypotheses(self) -> "Hypotheses":
        from hmodels.inference.hypotheses import Hypotheses

        return Hypotheses(self._fit)

    def _uses_t(self, argument: str, given: bool | None) -> bool:
        return self._fit.family.linear if given is None else check_flag(argument, given)

    def t_test(
        self, r_matrix: ConstraintsLike, *, use_t: bool | None = None
    ) -> "ContrastResults":
        """Test linear constraints on the refit, one at a time, as statsmodels does.

        Write them with the names that the summary prints, as in ``"a = b, 2 * b:a =
        1"``. A dict from name to value, a matrix R, or a pair (R, q) also serves,
        with a column for each of ``params`` or for each of the refit's.
        """
        from hmodels.results.contrasts import Contrasts

        return Contrasts(
            self._hypotheses().t_test(r_matrix, self._uses_t("use_t", use_t))
        )

    def f_test(self, r_matrix: ConstraintsLike) -> "ContrastResults":
        """Test that all the constraints hold at once. They are as for ``t_test``."""
        return self._hypotheses().wald_test(r_matrix, True)

    def wald_test(
        self, r_matrix: ConstraintsLike, *, use_f: bool | None = None
    ) -> "ContrastResults":
        """As ``f_test`` for least squares, and otherwise by chi-squared."""
        return self._hypotheses().wald_test(r_matrix, self._uses_t("use_f", use_f))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Iterable[tuple[str, ConstraintsLike]] | None = None,
        combine_terms: Iterable[str] | None = None,
        scalar: bool = True,
    ) -> "WaldTestResults":
        """Test each selected term's coefficients together, as statsmodels does.

        ``combine_terms=["a"]`` adds a test of all the terms that hold ``a``, and
        ``extra_constraints`` one for each (name, constraints) pair. Statistics are
        plain numbers whatever ``scalar`` is. With random terms this is the type III
        table of lmerTest.
        """
        tests = self._hypotheses().wald_test_terms(
            check_flag("skip_single", skip_single),
            extra_constraints or (),
            combine_terms or (),
        )
        self._finding_terms(tests.table)
        return tests

    def test_dropped(
        self, terms: str | Iterable[str] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Test each dropped term by adding it to the refit, as R's ``add1`` does.

        Any parents that it lacks are added and tested with it, and named in
        ``added_with``. The test is F where the dispersion is estimated, and otherwise
        the likelihood ratio; with robust errors or selected curves it is Wald's.
        ``adjusted`` is Holm's P-value over the table's rows. A term of one column has
        its ``estimate`` in the larger model, with ``lower`` and ``upper``.
        """
        frame, notes = dropped_tests(self._fit, terms, alpha)
        return self._finding_terms(NotedFrame(frame).with_notes(notes))

    @property
    def cov_type(self) -> str:
        """The covariance: "nonrobust", or that given to ``get_robustcov_results``."""
        return self._fit.cov_type

    def get_robustcov_results(
        self,
        cov_type: str = "HC1",
        groups: PerRow | None = None,
        *,
        data: Frame | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
    ) -> Self:
        """The same results, with "HC0" to "HC3" or "cluster" covariance.

        The summary, tests, marginal effects, intervals for means and ``refit()`` all
        use it. As in statsmodels, HC1 to HC3 equal HC0 outside least squares.

        ``groups`` is a column's name or a label per row, and defaults to the
        fit's. ``data`` is the training table, needed after ``remove_data()`` or for a
        column of groups that the fit did not keep; ``weights``, ``freq_weights`` and
        ``offset`` go with it where the fit took them as values.
        """
        given = Given(data, weights, freq_weights, offset)
        return type(self)(robust(self._fit, cov_type, groups, given))
