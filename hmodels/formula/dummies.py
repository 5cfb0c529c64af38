"""Decide, as patsy does, which factors of a term get a dummy for every level.

The term g:h spans a constant, the contrasts of g, those of h, and their products.
Pieces that an earlier term has supplied are left out. Of the rest, a piece merges
with the one that has one more factor, which then gets a dummy per level. patsy
searches all pairs of pieces again after each merge, and builds a contrast matrix
for every piece, so the same rule is applied here before anything is built.
"""

import heapq
import itertools

Piece = dict[str, bool]  # its factors with levels, and whether each has all dummies


def new_pieces(factors: list[str], spanned: set[frozenset[str]]) -> list[Piece]:
    """Return the pieces of a term's coding, and add what they span to ``spanned``."""
    whole = frozenset(factors)
    if whole not in spanned and all(whole - {code} in spanned for code in whole):
        spanned.add(whole)
        return [dict.fromkeys(factors, False)]
    subsets = (
        frozenset(subset)
        for size in range(len(factors) + 1)
        for subset in itertools.combinations(factors, size)
    )
    fresh = [subset for subset in subsets if subset not in spanned]
    spanned.update(fresh)
    return _merged(fresh, whole)


def _merged(subsets: list[frozenset[str]], whole: frozenset[str]) -> list[Piece]:
    place = {subset: i for i, subset in enumerate(subsets)}
    pieces = {i: dict.fromkeys(subset, False) for i, subset in enumerate(subsets)}
    waiting = list(pieces)
    while waiting:
        short = heapq.heappop(waiting)
        if short not in pieces:
            continue
        larger = [
            (long, code)
            for code in whole - subsets[short]
            if (long := place[subsets[short] | {code}]) in pieces
            and pieces[long] == pieces[short] | {code: False}
        ]
        if larger:
            long, code = min(larger)
            pieces[long] = pieces.pop(short) | {code: True}
            for other in subsets[long]:  # a piece passed over may fit it now
                if (below := place.get(subsets[long] - {other})) in pieces:
                    heapq.heappush(waiting, below)
    return list(pieces.values())
