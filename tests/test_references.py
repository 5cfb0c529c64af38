"""Every work that the source or the manual cites is in the list of references."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NAME = r"(?:van )?[A-Z][a-zà-ÿ]+(?:[A-Z][a-z]+)?"
YEAR = r"(?:19|20)\d\d"
AUTHORS = rf"(?:(?:{NAME}, )*{NAME} and )?{NAME}"
CITATION = re.compile(rf"\b({AUTHORS})(?:'s)?( et al\.)?,? \(?({YEAR})[);,.]")


def citations(text):
    """The surnames, whether there are further authors, and the year of each."""
    words = re.sub(r"[\s#]+", " ", text)
    return [
        (re.findall(NAME, authors), bool(others), year)
        for authors, others, year in CITATION.findall(words)
    ]


def entries():
    page = (ROOT / "docs" / "references.rst").read_text(encoding="utf-8")
    found = re.findall(rf"(?ms)^\* (.*?)\(({YEAR})\)", page)
    return [(re.findall(NAME, authors), year) for authors, year in found]


def is_listed(names, others, year, listed):
    """A list of citations may put an earlier word before the authors' names."""
    return any(
        year == published and names[-len(cited) :] == cited
        for authors, published in listed
        for cited in [authors[:1] if others else authors]
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("as Lenth's (1989) test", [True]),
        ("of Yuan, Joseph\n    # and Zou (2009)", [True]),
        ("(Efron et al. 2004; Wood, 2011)", [True, True]),
        ("Lenth (1990), Yuan (2006) and Nobody (1989)", [False, False, False]),
        ("a survey of 1988, with 2000 rows", []),
    ],
)
def test_citations_are_found_and_matched_by_authors_and_year(text, expected):
    assert [is_listed(*found, entries()) for found in citations(text)] == expected


def test_every_citation_has_an_entry():
    paths = [*ROOT.glob("hmodels/**/*.py"), *ROOT.glob("docs/*.rst")]
    listed = entries()
    missing = [
        (path.name, found)
        for path in [*paths, ROOT / "README.rst"]
        for found in citations(path.read_text(encoding="utf-8"))
        if not is_listed(*found, listed)
    ]
    assert not missing
