"""Tables that print as text, HTML, LaTeX and CSV, with users' text kept as text."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from hmodels._process import PublicMembers

WIDTH = 78

_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+|inf)([eE][-+]?\d+)?%?")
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
        return [a + b for a, b in zip(cells[:half], [*cells[half:], ["", ""]])]

    def _footer(self) -> list[str]:
        notes = [f"[{i}] {note}" for i, note in enumerate(self._notes, 1)]
        return self._paragraphs + ["Notes:"] * bool(notes) + notes

    def as_text(self) -> str:
        """Plain text, at most 78 characters wide."""
        lines = [line.center(WIDTH) for line in textwrap.wrap(self.title, WIDTH)]
        lines.append("=" * WIDTH)
        for row in self._fact_rows():
            left, right = _fact_lines(43, *row[:2]), _fact_lines(WIDTH - 46, *row[2:])
            for first, second in zip_longest(left, right, fillvalue=""):
                lines.append(first.ljust(46) + second)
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
            style = f"text-align: {side}; padding: 0.2em 0.6em"
            return f'<{tag} style="{style}">{_html(text)}</{tag}>'

        # The classes ask MathJax, in notebooks, to leave dollar signs alone.
        parts = ['<div class="hmodels tex2jax_ignore mathjax_ignore">']
        parts.append(f"<p><strong>{_html(self.title)}</strong></p>")
        tags, sides = ["th", "td"] * 2, ["left", "right"] * 2
        tables = [[list(map(cell, tags, row, sides)) for row in self._fact_rows()]]
        for rows in self._tables:
            side = "left" if _is_prose(rows) else "right"
            tables.append([])
            for i, (name, *rest) in enumerate(rows):
                cells = (cell("td" if i else "th", text, side) for text in rest)
                tables[-1].append([cell("th", name, "left"), *cells])
        for table in filter(None, tables):
            body = (f"<tr>{''.join(row)}</tr>" for row in table)
            parts += ['<table style="margin-bottom: 1em">', *body, "</table>"]
        parts.append(f"<p>{'<br>'.join(map(_html, self._footer()))}</p></div>")
        return "\n".join(parts)

    def as_latex(self) -> str:
        """A LaTeX fragment, which needs no packages."""

        def line(row: list[str]) -> str:
            return " & ".join(map(_latex, row)) + r" \\"

        parts = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}"]
        tables = [("lrlr", list(map(line, self._fact_rows())))] * bool(self._facts)
        for head, *rows in self._tables:
            body = [line(head), r"\hline", *map(line, rows)]
            tables.append(("l" + "r" * (len(head) - 1), body))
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
    """A base class for objects that print and export as their ``summary()``."""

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
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if is_formula and not _NUMBER.fullmatch(text) else text


def _fact_lines(width: int, label: str, value: str) -> list[str]:
    first, *rest = textwrap.wrap(value, width - len(label) - 1) or [""]
    return [label + first.rjust(width - len(label)), *(s.rjust(width) for s in rest)]


def _is_prose(table: list[list[str]]) -> bool:
    """Whether the table pairs each row's name with words, which read from the left."""
    return len(table[0]) == 2 and not any(_NUMBER.fullmatch(row[1]) for row in table)


def _table_lines(table: list[list[str]]) -> list[str]:
    """Lay out a table as text; columns that do not fit go into a further block."""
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
    # Share out spare width; or close the gaps a little, for the names' sake.
    extra = spare // max(count, 4) if spare >= 0 else -1
    lines = _block(table, [width + extra for width in widths[:count]], str.rjust)
    if count < len(columns):
        lines += _table_lines([[row[0], *row[count + 1 :]] for row in table])
    return lines


def _block(
    table: list[list[str]], widths: list[int], justify: Callable[[str, int], str]
) -> list[str]:
    name_width, lines = WIDTH - sum(widths), []
    for i, row in enumerate(table):
        name = " ".join(row[0].splitlines())
        if len(name) > name_width:  # a long name gets lines of its own
            lines += textwrap.wrap(name, WIDTH)
            name = ""
        cells = [textwrap.wrap(text, w - 1) or [""] for text, w in zip(row[1:], widths)]
        for first, *rest in zip_longest([name], *cells, fillvalue=""):
            lines.append(first.ljust(name_width) + "".join(map(justify, rest, widths)))
        lines += ["-" * WIDTH] * (i == 0)
    return [*lines, "=" * WIDTH]
