"""Tables that print as text, HTML, LaTeX and CSV, with users' text kept as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hmodels._process import PublicMembers

WIDTH = 78

_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+|inf)([eE][-+]?\d+)?%?")
_PADDING = "padding: 0.2em 0.6em"
_TABLE = '<table style="margin-bottom: 1em">'
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, a bare bracket starts an argument
    "]": "{]}",
    "*": "{*}",
}


def number(value: float, digits: int = 4) -> str:
    """About ``digits`` significant figures in at most ten characters; blank for NaN."""
    if np.isnan(value):
        return ""
    size = abs(value)
    if size == 0 or np.isinf(size):
        return f"{value + 0.0:g}"
    if not 1e-3 <= size < 1e7:
        return f"{value:.{digits - 2}e}"
    decimals = np.clip(digits - np.floor(np.log10(size)), 0, digits + (size < 0.01))
    return f"{value:.{int(decimals)}f}"


def probability(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


@dataclass(frozen=True)
class Report:
    """An account of a result: ``print`` it, or end a notebook cell with it."""

    title: str
    _facts: list[tuple[str, str]] = field(default_factory=list)
    _tables: list[list[list[str]]] = field(default_factory=list)  # the header row first
    _paragraphs: list[str] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _fact_rows(self) -> list[list[str]]:
        """The facts in two columns, each a label and a value."""
        cells = [[f"{label}:", value] for label, value in self._facts]
        half = (len(cells) + 1) // 2
        return [
            left + right for left, right in zip(cells[:half], [*cells[half:], ["", ""]])
        ]

    def _footer(self) -> list[str]:
        notes = [f"[{i}] {note}" for i, note in enumerate(self._notes, 1)]
        return self._paragraphs + ["Notes:"] * bool(notes) + notes

    def as_text(self) -> str:
        """Plain text, at most 78 characters wide."""
        lines = [line.center(WIDTH) for line in textwrap.wrap(self.title, WIDTH)]
        lines.append("=" * WIDTH)
        for row in self._fact_rows():
            left, right = _fact_lines(43, *row[:2]), _fact_lines(WIDTH - 46, *row[2:])
            for i in range(max(len(left), len(right))):
                lines.append(
                    "".join(left[i : i + 1]).ljust(46) + "".join(right[i : i + 1])
                )
        lines += ["=" * WIDTH] * bool(self._facts)
        for table in self._tables:
            lines += _table_lines(table)
        for text in self._footer():
            indent = "    " if text.startswith("[") else ""
            lines += [""] * (text == "Notes:")
            lines += textwrap.wrap(
                text, WIDTH, subsequent_indent=indent, break_on_hyphens=False
            )
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """An HTML fragment."""

        def cell(tag: str, text: str, side: str) -> str:
            return (
                f'<{tag} style="text-align: {side}; {_PADDING}">{_html(text)}</{tag}>'
            )

        # The classes ask MathJax, in notebooks, to leave dollar signs alone.
        parts = ['<div class="hmodels tex2jax_ignore mathjax_ignore">']
        parts.append(f"<p><strong>{_html(self.title)}</strong></p>")
        for rows in [self._fact_rows()] * bool(self._facts):
            shapes = [("th", "left"), ("td", "right")] * 2
            parts.append(_TABLE)
            for row in rows:
                cells = (
                    cell(tag, text, side) for text, (tag, side) in zip(row, shapes)
                )
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        for rows in self._tables:
            side = "left" if _is_prose(rows) else "right"
            parts.append(_TABLE)
            for i, row in enumerate(rows):
                rest = (cell("td" if i else "th", text, side) for text in row[1:])
                parts.append(f"<tr>{cell('th', row[0], 'left')}{''.join(rest)}</tr>")
            parts.append("</table>")
        parts.append(f"<p>{'<br>'.join(map(_html, self._footer()))}</p></div>")
        return "\n".join(parts)

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs no packages."""

        def line(row: list[str]) -> str:
            return " & ".join(map(_latex, row)) + r" \\"

        parts = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}"]
        tables = [("lrlr", list(map(line, self._fact_rows())))] * bool(self._facts)
        for head, *rows in self._tables:
            tables.append(
                ("l" + "r" * (len(head) - 1), [line(head), r"\hline", *map(line, rows)])
            )
        for columns, body in tables:
            parts += ["", rf"\medskip\begin{{tabular}}{{{columns}}}", r"\hline", *body]
            parts += [r"\hline", r"\end{tabular}"]
        parts.append(r"\end{center}")
        parts += [rf"\noindent {_latex(text)}\par" for text in self._footer()]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """CSV, with an apostrophe before text that a spreadsheet would run."""
        rows = [[self.title], *map(list, self._facts)]
        rows += [row for table in self._tables for row in table]
        rows += [[text] for text in self._footer()]
        width, buffer = max(map(len, rows)), io.StringIO()
        for row in rows:
            cells = [_inert(text) for text in row] + [""] * (width - len(row))
            csv.writer(buffer, lineterminator="\n").writerow(cells)
        return buffer.getvalue()


class ShownAsSummary(PublicMembers):
    """For objects that are shown through their own summary."""

    def summary(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """The summary as plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """The summary as HTML."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """The summary as LaTeX."""
        return self.summary().as_latex()

    def as_csv(self) -> str:
        """The summary as CSV."""
        return self.summary().as_csv()


def _html(text: str) -> str:
    # Notebooks look for a pair of dollar signs within one text node.
    return html.escape(text).replace("$", "<span>$</span>")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)


def _inert(text: str) -> str:
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(
        text
    )
    return "'" + text if runs else text


def _fact_lines(width: int, label: str, value: str) -> list[str]:
    room = width - len(label) - 1
    parts = textwrap.wrap(value, room) or [""]
    return [
        ("" if i else label).ljust(width - room) + p.rjust(room)
        for i, p in enumerate(parts)
    ]


def _is_prose(table: list[list[str]]) -> bool:
    """Whether the table pairs each row's name with words, which read from the left."""
    return len(table[0]) == 2 and not any(_NUMBER.fullmatch(row[1]) for row in table)


def _table_lines(table: list[list[str]]) -> list[str]:
    """Columns that do not fit go into a further block, under the same row names."""
    names, *columns = zip(*table)
    longest = max(map(len, names))
    if _is_prose(table):
        return _block(table, [WIDTH - min(longest + 3, 30)], str.ljust)
    widths = [
        min(max(map(len, [head[:8], *head.split(), *cells])), 52) + 2
        for head, *cells in columns
    ]
    count = max(int(np.sum(np.cumsum(np.subtract(widths, 1)) <= WIDTH - 10)), 1)
    spare = WIDTH - sum(widths[:count]) - longest
    # Share out spare room; or close the gaps a little, for the names' sake.
    extra = spare // max(count, 4) if spare >= 0 else -1
    lines = _block(table, [width + extra for width in widths[:count]], str.rjust)
    if count < len(columns):
        lines += _table_lines([[row[0], *row[count + 1 :]] for row in table])
    return lines


def _block(
    table: list[list[str]], widths: list[int], justify: Callable[[str, int], str]
) -> list[str]:
    room, lines = WIDTH - sum(widths), []
    for i, row in enumerate(table):
        name = " ".join(row[0].splitlines())
        if len(name) > room:  # a long name gets lines of its own
            lines += textwrap.wrap(name, WIDTH)
            name = ""
        cells = [textwrap.wrap(text, w - 1) or [""] for text, w in zip(row[1:], widths)]
        for k in range(max(map(len, cells), default=1)):
            rest = (
                justify("".join(cell[k : k + 1]), w) for cell, w in zip(cells, widths)
            )
            lines.append(("" if k else name).ljust(room) + "".join(rest))
        lines += ["-" * WIDTH] * (i == 0)
    return [*lines, "=" * WIDTH]
