"""The terms of Efron's (1977) rule for tied events, however many there are.

For d tied events the rule averages a function of ``S + f D`` over the shares
f = 1/d, 2/d, ..., 1, where D is the risk of those who fail and S that of the rest.
The functions (a logarithm and its derivatives) are smooth but for a pole at f ≤ 0.
So the first terms are taken as they are, and each later stretch, from j to 2j, by
the Gauss rule for equally spaced points. That is exact to rounding, and a billion
tied events cost about 300 terms.
"""

from functools import lru_cache

import numpy as np

from hmodels._types import Array
from hmodels.families.spans import counting

_PLAIN = 32
_NODES = 12


def efron_terms(ties: Array) -> tuple[Array, Array, Array]:
    """Return each term's tie, share f and weight, for these numbers of tied events.

    The terms are in the order of their ties, and a tie's weights sum to 1.
    """
    lengths = np.minimum(ties, _PLAIN).astype(np.intp)
    parts = [
        (
            np.repeat(np.arange(len(ties)), lengths),
            counting(lengths) + 1.0,
            np.ones(lengths.sum()),
        )
    ]
    done = _PLAIN
    while len(large := np.flatnonzero(ties > done)):
        for each, left in zip(large, np.minimum(ties[large] - done, done)):
            nodes, weights = _gauss_rule(float(left))
            parts.append((np.full(len(nodes), each), done + nodes, weights))
        done *= 2
    tie, nodes, weights = map(np.concatenate, zip(*parts))
    order = np.argsort(tie, kind="stable")
    return tie[order], (nodes / ties[tie])[order], (weights / ties[tie])[order]


@lru_cache(maxsize=4096)
def _gauss_rule(size: float) -> tuple[Array, Array]:
    """Return nodes and weights for a sum over 1, ..., size (Golub and Welsch 1969)."""
    k = np.arange(1, min(size, _NODES))
    beside = k / 2 * np.sqrt((size**2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(beside, -1))
    return nodes + (size + 1) / 2, size * vectors[0] ** 2
