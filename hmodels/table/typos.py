"""Detect text that was meant as numbers or dates, and mistyped labels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hmodels._errors import DataError, DataWarning, listing, quoted, warn
from hmodels._types import Array

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_DECORATED = re.compile(r"[-+−<>(']?\s*[$€£]?\s*-?\d[\d\s.,'\u2019]*\s*[%$€£)-]?")
_NEGATIVE = re.compile(r"\u2212.*|\(.*\)|.*\d-")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{2,4})([ T].*)?"
)
_MISSING_WORDS = {
    *("", "?", "-", "--", ".", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan"),
    *("null", "missing", "#n/a", "#value!", "#div/0!", "#ref!", "#name?", "#num!"),
}
# A full stop before a digit, and signs such as + - <, do tell labels apart.
_STRAY = re.compile(r"""^(?:[\s,;:'"`‘’“”]|\.(?!\d))+|[\s.,;:!'"`‘’“”]+$""")  # noqa: RUF001
_JOINT = re.compile(r"(?<=[^\W\d])[\s_\-\u2010-\u2015]+(?=[^\W\d])")
# Unicode's default ignorable marks and fillers, the empty Braille cell, and the codes
# that colour a terminal.
_IGNORABLE = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2065\u2800\u3164\ufe00-\ufe0f"
    "\uffa0\ufff0-\ufff8\U000e0000-\U000e0fff]|\x1b\\[[0-9;]*m"
)
_MOST_GRADES = 30  # more distinct numbers than this are measurements


def refuse_misread(name: str, values: pd.Categorical, is_term: bool = False) -> str:
    """Refuse a column of text that holds numbers or dates.

    A column that ``is_term`` as it stands may be a factor such as 9, 10, 11, "other".
    The warning that it then deserves is returned.
    """
    cells = [str(label) for label in values.categories]
    dates = [cell for cell in cells if _DATE.fullmatch(cell.strip())]
    if 2 * len(dates) > len(cells):
        raise date_error(name, dates[0])
    counts = np.bincount(values.codes[values.codes >= 0], minlength=len(cells))
    first = values.codes[0] if len(values) else -1
    heading = cells[first] if first >= 0 and counts[first] == 1 else None
    return _refuse_numbers(name, cells, counts, heading, is_term)


def date_error(name: str, example: object) -> DataError:
    return DataError(
        f"{name} holds dates or times, such as {str(example)!r}, which cannot be a "
        "term. Derive a number from it first, such as days since the start, or "
        f"write C({name}) for a level per date."
    )


def _refuse_numbers(
    name: str, cells: list[str], counts: Array, heading: str | None, is_term: bool
) -> str:
    shapes = (_PLAIN, _DECIMAL_COMMA, _DECORATED)
    numeric = np.array([any(s.fullmatch(c.strip()) for s in shapes) for c in cells])
    words = np.array([cell.strip().lower() not in _MISSING_WORDS for cell in cells])
    words &= ~numeric
    if numeric.sum() <= words.sum() and counts[numeric].sum() <= counts[words].sum():
        return ""
    if is_term and numeric.sum() <= min(_MOST_GRADES, counts[numeric].sum() / 3):
        named = [
            cell
            for cell, is_number, times in zip(cells, numeric, counts)
            if _names_a_level(cell, is_number, times) and cell != heading
        ]
        if named and name not in named:
            return (
                f"{name} holds both numbers and text, such as {quoted(named)}, and is "
                f"taken as a factor of {len(cells)} levels. Write C({name}) to say so. "
                f"For a slope, use pd.to_numeric(data[{name!r}], errors='coerce')."
            )
    odd = [cell for cell in cells if not _PLAIN.fullmatch(cell.strip())]
    strays = [cell for cell, is_number in zip(cells, numeric) if not is_number]
    numbers = [cell.strip() for cell in set(odd).difference(strays)]
    remedies = [f"na_values=[{quoted(strays)}]"] if strays else []
    if numbers and all(_THOUSANDS.fullmatch(cell) for cell in numbers):
        remedies.append("thousands=',' (or decimal=',' if the comma is a decimal mark)")
    elif any(_DECIMAL_COMMA.fullmatch(cell) for cell in numbers):
        remedies.append("decimal=','")
    remedy = (
        f"Read the file with pd.read_csv(..., {', '.join(remedies)})"
        if remedies
        else "Remove any symbols and convert it with pd.to_numeric"
    )
    if not remedies and any(_NEGATIVE.fullmatch(cell) for cell in numbers):
        remedy = "Write negative numbers as -1.5, and convert it with pd.to_numeric"
    elif strays == [heading]:
        remedy = f"If the first row holds units, use skiprows=[1]. {remedy} if not"
    elif name in strays:
        remedy = "The header is repeated among the rows: drop those rows"
    raise DataError(
        f"Column {name!r} looks like numbers but holds text, such as "
        f"{quoted(odd or cells)}. {remedy}, or write C({name}) if these are labels."
    )


def _names_a_level(cell: str, is_number: bool, times: int) -> bool:
    """Whether a cell is a label, as "other" and "<1" are and a single "1O" is not."""
    if is_number:
        return times > 1 and cell.lstrip().startswith(("<", ">"))
    is_slip = times == 1 and any(map(str.isdigit, cell))
    return not is_slip and _core(cell) not in _MISSING_WORDS


def visible(text: str) -> str:
    """Remove the characters that do not show, except white space."""
    if text.isascii() and text.isprintable():
        return text
    return "".join(
        c
        for c in _IGNORABLE.sub("", text)
        if c in "\t\n\v\f\r\x85" or unicodedata.category(c) not in ("Cc", "Cf")
    )


def _core(label: str) -> str:
    """Normalise a label's case, width, stray punctuation and invisible characters."""
    label = unicodedata.normalize("NFKC", visible(label))
    label = " ".join(label.split()).casefold()
    if label in _MISSING_WORDS:
        return label
    return _JOINT.sub(" ", _STRAY.sub("", label)) or label


def _told_apart(group: list[str]) -> list[str]:
    """Quote the labels, with escapes where they would print alike."""
    composed = {unicodedata.normalize("NFC", _IGNORABLE.sub("", s)) for s in group}
    if len(composed) == len(group):
        return [repr(label) for label in group]
    return [f"{label!r} ({label!a})" for label in group]


def check_labels(name: str, labels: Sequence[object]) -> None:
    """Warn of labels that are probably slips of the keyboard."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings[_core(label)].append(label)
    alike = [s for g in spellings.values() if len(g) > 1 for s in _told_apart(g)]
    if alike:
        warn(
            f"{name} has labels that differ only in case, spaces, punctuation, unseen "
            f"characters or the form of a letter: {listing(alike)}. They are separate "
            "levels; merge them with .replace(), or with "
            ".str.normalize('NFKC').str.strip(' .').str.lower().",
            DataWarning,
        )
    blank = [
        s for key, group in spellings.items() if key in _MISSING_WORDS for s in group
    ]
    if "+" in spellings:  # the minus and plus of a designed experiment
        blank = [label for label in blank if label.strip() not in ("-", "--")]
    if blank:
        warn(
            f"{name} has the label {quoted(blank)}, which is taken as a level. If it "
            f"means missing, read the file with na_values=[{quoted(blank)}].",
            DataWarning,
        )
