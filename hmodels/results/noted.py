"""Data frames that print their notes beneath them."""

import html
import textwrap
from typing import Any

import pandas as pd

from hmodels._process import PublicMembers
from hmodels.margins.tables import Estimates, pairs
from hmodels.report.layout import WIDTH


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
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str | None:
        if (table := super()._repr_html_()) is None:
            return None
        notes = "<br>".join(map(html.escape, self._numbered()))
        # The classes ask MathJax, in notebooks, to leave dollar signs alone.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{table}'
            f"<p><small>{notes}</small></p></div>"
        )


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

    def pairs(self, adjust: str = "tukey", alpha: float | None = None) -> pd.DataFrame:
        """The difference of each pair of means, adjusted for multiplicity.

        ``adjust`` is "tukey", "holm", "bonferroni" or "none". Other variables in
        ``at`` and ``by`` are held, and each of their values is a family of its own.
        """
        frame, notes = pairs(self._means, self._compared, adjust, alpha)
        return NotedFrame(frame).with_notes(notes)
