"""What ``selective_inference()`` returns."""

import pandas as pd

from hmodels.report.layout import Report, ShownAsSummary, number, probability


class SelectiveInference(ShownAsSummary):
    """P-values and intervals for the selected terms' coefficients."""

    def __init__(
        self,
        method: str,
        selected: list[str],
        frame: pd.DataFrame,
        notes: list[str],
        alpha: float,
    ) -> None:
        self._method, self._selected, self._frame = method, selected, frame
        self._alpha, self._notes = alpha, notes

    @property
    def method(self) -> str:
        """Either "conditional" or "split"."""
        return self._method

    @property
    def selected(self) -> list[str]:
        """The model in question, which after a split may not be the fit's."""
        return list(self._selected)

    @property
    def params(self) -> pd.Series:
        """The unpenalised estimates."""
        return self._frame["coef"].copy()

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero."""
        return self._frame["pvalue"].copy()

    def conf_int(self) -> pd.DataFrame:
        """The intervals."""
        return pd.DataFrame({0: self._frame["lower"], 1: self._frame["upper"]})

    def summary_frame(self) -> pd.DataFrame:
        """A row per coefficient."""
        return self._frame.copy()

    def summary(self) -> Report:
        """The table, with its target and assumptions."""
        head = [
            "",
            "coef",
            "std err",
            "P-value",
            f"[{self._alpha / 2:g}",
            f"{1 - self._alpha / 2:g}]",
        ]
        rows = [
            [
                str(name),
                number(coef),
                number(error, 3),
                probability(p),
                number(low, 3),
                number(high, 3),
            ]
            for name, coef, error, p, low, high in self._frame.itertuples()
        ]
        how = (
            "conditional on the selection"
            if self.method == "conditional"
            else "by sample splitting"
        )
        empty = [] if rows else ["No term was selected, so there is nothing to test."]
        return Report(
            f"Selective inference, {how}", [], [[head, *rows]], empty, self._notes
        )
