"""Data frames that print their notes beneath them."""

import html
import textwrap
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from hmodels._errors import check_flag
from hmodels._process import PublicMembers
from hmodels.margins.ratios import pair_ratios, ratio_name
from hmodels.margins.tables import Estimates, pairs
from hmodels.report.layout import WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NotedFrame(pd.DataFrame):
    """A data frame with ``notes``, which are kept in ``attrs``."""

    @property
    def _constructor(self) -> type["NotedFrame"]:
        return NotedFrame

    @property
    def notes(self) -> list[str]:
        """What a reader of the table needs to know."""
        return list(self.attrs.get("notes", []))

    def with_notes(self, notes: list[str]) -> Any:
        self.attrs["notes"] = list(notes)
        return self

    def _numbered(self) -> list[str]:
        return [f"[{i}] {note}" for i, note in enumerate(self.notes, 1)]

    def __repr__(self) -> str:
        notes = [
            textwrap.fill(note, WIDTH, subsequent_indent="    ")
            for note in self._numbered()
        ]
        # A wide table is wrapped, where pandas would leave out its middle columns.
        most, least = (pd.get_option(f"display.{end}_rows") for end in ("max", "min"))
        table = self.to_string(
            max_rows=most,
            min_rows=least,
            line_width=pd.get_option("display.width"),
            show_dimensions=pd.get_option("display.show_dimensions"),
        )
        return "\n".join([table, *notes])

    def _repr_html_(self) -> str | None:
        if (table := super()._repr_html_()) is None:
            return None
        notes = "<br>".join(map(html.escape, self._numbered()))
        # The classes ask MathJax, in notebooks, to leave dollar signs alone.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{table}'
            f"<p><small>{notes}</small></p></div>"
        )


class Effects(NotedFrame, PublicMembers):
    """Effects with their intervals, as a data frame. A selection of rows is one too."""

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    @classmethod
    def of(
        cls, frame: pd.DataFrame, notes: list[str], effect: str, alpha: float
    ) -> Self:
        table = cls(frame)
        is_ratio = not effect.startswith("change in")
        table.attrs.update(notes=notes, effect=effect, is_ratio=is_ratio, alpha=alpha)
        return table

    def plot_forest(self, ax: "Axes | None" = None) -> "Figure":
        """Each row's interval, about the unshrunken estimate that it belongs to."""
        from hmodels.plots.forest import plot_forest

        return plot_forest(self, ax)


class Subgroups(Effects):
    """A treatment's effect in each subgroup, as a data frame."""

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The forest plot, with each subgroup's size and each test of interaction."""
        return self.plot_forest(ax)


class MarginalMeans(NotedFrame, PublicMembers):
    """The average prediction at each level or value, as a data frame."""

    _metadata = ["_means", "_compared"]  # noqa: RUF012
    _means: Estimates
    _compared: int

    @classmethod
    def of(cls, means: Estimates, compared: int) -> "MarginalMeans":
        frame = cls(means.frame_of_means())
        frame._means, frame._compared = means, compared
        frame.with_notes(means.notes)
        return frame

    def pairs(
        self, adjust: str = "tukey", alpha: float | None = None, *, ratio: bool = False
    ) -> pd.DataFrame:
        """The difference of each pair of means, adjusted for multiplicity.

        ``adjust`` is "tukey", "holm", "bonferroni" or "none". Other variables in
        ``at`` and ``by`` are held, and each of their values is a family of its own.
        ``ratio=True`` gives ratios of the means under a log link, and of their odds
        under a logit link, as R's emmeans does; that table has ``plot_forest()``.
        """
        means = self._means
        if check_flag("ratio", ratio):
            found = pair_ratios(means, self._compared, adjust, alpha)
            effect = str(ratio_name(means.model.family))
            return Effects.of(*found, effect, alpha or means.alpha)
        frame, notes = pairs(means, self._compared, adjust, alpha)
        return NotedFrame(frame).with_notes(notes)
