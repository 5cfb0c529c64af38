"""What ``t_test()`` returns."""

from collections.abc import Sequence

import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from hmodels._errors import check_level
from hmodels._process import PublicMembers
from hmodels.report.layout import Report, number, probability


class Contrasts(ContrastResults, PublicMembers):
    """As in statsmodels. ``effect`` is the refit's, and ``coef`` is as reported."""

    def __init__(self, tests: ContrastResults) -> None:
        self.__dict__.update(vars(tests))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary_frame(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A row per constraint: ``coef`` as reported, then ``refit`` and its test."""
        frame = super().summary_frame(xname, check_level(alpha))
        frame = frame.rename(columns={"coef": "refit"})
        frame.insert(0, "coef", self.coef)
        return frame

    def summary(
        self,
        xname: Sequence[str] | None = None,
        alpha: float = 0.05,
        title: str | None = None,
    ) -> Report:
        """The same, as a table to print."""
        frame = self.summary_frame(xname, alpha)
        rows = [["", *frame.columns[:5], f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
        for name, coef, refit, error, statistic, p, *limits in frame.itertuples():
            tests = number(error, 3), number(statistic, 3), probability(p)
            ends = (number(limit, 3) for limit in limits)
            rows.append([str(name), number(coef), number(refit), *tests, *ends])
        heading = "Tests of constraints on the refit" if title is None else title
        return Report(heading, [], [rows], [], self.notes)
