"""Find variables that sum to a constant, as the components of a mixture do."""

from collections.abc import Iterator

import numpy as np

from hmodels._types import Array

# The variance of a sum over that of its parts. It is 1 if they are independent, and
# under this for shares that were rounded, even to one decimal.
_FIXED = 0.03


def constant_sums(scatter: Array) -> Iterator[Array]:
    """Yield the positions of each set of variables whose sum hardly varies.

    ``scatter`` is a multiple of the variables' covariance matrix.
    """
    from scipy.optimize import nnls

    spreads = np.sqrt(scatter.diagonal())
    left = np.flatnonzero(spreads > 0)
    while len(left) > 1:
        # Find the weighted average of standardised variables that varies least.
        units = spreads[left]
        values, vectors = np.linalg.eigh(
            scatter[np.ix_(left, left)] / np.outer(units, units)
        )
        root = (vectors * np.sqrt(values.clip(0))).T
        system = np.vstack([root, np.ones(len(left))])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(left))[0]
        if np.sum((root @ weights) ** 2) > _FIXED * weights @ weights:
            return
        first = weights.argmax()
        ratios = weights / units / (weights[first] / units[first])
        parts = left[(ratios > 0.5) & (ratios < 2)]
        if scatter[np.ix_(parts, parts)].sum() < _FIXED * np.sum(spreads[parts] ** 2):
            yield parts
        left = np.delete(left, first)
