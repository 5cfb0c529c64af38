"""The members of a result that test and bound: all belong to ``refit()``."""

import numpy as np
import pandas as pd

from hmodels._limits import check_cells
from hmodels.inference import wald
from hmodels.results.face import Face


class Uncertainty(Face):
    def _tests(self, alpha: float = 0.05) -> dict[str, pd.Series]:
        covariance, found = wald.unpenalized(self._fit), {}
        for name, values in covariance.tests(alpha).items():
            whole = np.full(len(self._fit.design.names), np.nan)
            whole[covariance.columns] = values
            found[name] = self._by_column(whole)
        return found

    @property
    def bse(self) -> pd.Series:
        """The standard errors of ``refit()``; NaN for dropped terms."""
        return self._tests()["std_err"]

    @property
    def tvalues(self) -> pd.Series:
        """The refit's estimates over their standard errors."""
        return self._tests()["statistic"]

    @property
    def pvalues(self) -> pd.Series:
        """The refit's two-sided p-values, which treat the selected model as given."""
        return self._tests()["pvalue"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The refit's intervals, which are centred on its estimates, not ``params``."""
        tests = self._tests(alpha)
        return self._finding_columns(
            pd.DataFrame({0: tests["lower"], 1: tests["upper"]})
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance behind ``bse``; NaN for dropped terms."""
        covariance, names = wald.unpenalized(self._fit), self._fit.design.names
        check_cells(len(names), len(names))
        matrix = np.full((len(names),) * 2, np.nan)
        matrix[np.ix_(covariance.columns, covariance.columns)] = covariance.matrix
        return self._finding_columns(pd.DataFrame(matrix, names, names))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row per coefficient: ``coef`` as reported, then ``refit`` and its tests."""
        design, estimate = self._fit.design, self._fit.estimate
        terms = design.term_of
        frame = pd.DataFrame(
            {
                "term": np.array([*design.graph.names, "Intercept"])[terms],
                "selected": np.append(estimate.selected, True)[terms],
                "coef": self._by_column(self._fit.params),
                **self._tests(alpha),
            }
        )
        if estimate.shrinkage is not None:
            frame.insert(3, "shrinkage", np.append(estimate.shrinkage, np.nan)[terms])
        return self._finding_columns(frame)
