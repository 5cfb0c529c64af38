"""Know a column by what it is made of, and find it from any spelling of its name."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

from hmodels.formula.graph import factors_of
from hmodels.formula.monomials import canonical, decompose
from hmodels.formula.variables import Variable
from hmodels.table.cells import Label


class Part(NamedTuple):
    """One factor of a column: a coded column of a variable, to some power."""

    variable: int
    suffix: str  # as in the coefficient's name: "[T.v]", "[2]" or ""
    power: int
    level: Label | None  # where the coded column is the indicator of one


def product_key(scale: float, parts: Iterable[tuple[str, str, int]]) -> Hashable:
    """One key for every order of (variable's code, suffix, power)."""
    powers: Counter[tuple[str, str]] = Counter()
    for code, suffix, power in parts:
        powers[canonical(code), suffix] += power
    return scale, frozenset(powers.items())


def numbered(keys: Iterable[Hashable]) -> list[Hashable]:
    """The keys made unique, for a formula that writes one column in two ways."""
    seen: Counter[Hashable] = Counter()
    unique: list[Hashable] = []
    for key in keys:
        unique.append((key, seen[key]))
        seen[key] += 1
    return unique


def read_name(
    name: str, variables: list[Variable], suffixes: Collection[str]
) -> tuple[Hashable, frozenset[str]]:
    """The product key that a coefficient's name spells, and the factors it writes.

    Levels may hold any text, so the known suffixes are taken out first; what is
    left is formula code.
    """
    found = sorted((s for s in suffixes if s and s in name), key=len, reverse=True)
    ends = "|".join(map(re.escape, found)) or "(?!)"
    pieces = re.split(rf"({ends})\s*(?::|$)", name)
    columns = {column for variable in variables for column in variable.columns}
    known = {canonical(variable.name) for variable in variables}
    scale, parts, written = 1.0, [], set[str]()
    for text, suffix in zip(pieces[::2], [*pieces[1::2], ""]):
        codes = factors_of(text, columns) if text or suffix else ()
        if (text or suffix) and not codes:
            return None, frozenset()
        written.update(codes)
        for place, code in enumerate(codes, 1):
            constant, atoms = decompose(code)
            if not all(canonical(atom) in known for atom, _ in atoms):
                constant, atoms = 1.0, ((code, 1),)
            scale *= constant
            own = suffix if place == len(codes) else ""
            parts += [(atom, own, power) for atom, power in atoms]
    return product_key(scale, parts), frozenset(written)
