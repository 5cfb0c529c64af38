"""Small dense linear algebra, calling LAPACK directly where overhead would dominate."""

import numpy as np
from scipy.linalg import lapack

from hmodels._types import Array

# A column is aliased when the others leave less than this share of its variance.
ALIASED = 1e-11


def solve_definite(matrix: Array, right: Array) -> Array | None:
    """Return the solution, or None if the matrix is not positive definite."""
    if not right.size:
        return np.zeros(right.shape)
    _, solution, failed = lapack.dposv(matrix, right)
    return None if failed else solution


def independent(gram: Array) -> Array:
    """Return a largest set of columns none of which is aliased with the rest."""
    live = np.flatnonzero(gram.diagonal() > 0)
    if len(live) < 2:
        return live
    unit = gram.diagonal()[live] ** -0.5
    scaled = (gram if len(live) == len(gram) else submatrix(gram, live)) * unit
    scaled *= unit[:, None]
    _, order, rank, _ = lapack.dpstrf(scaled, tol=ALIASED)
    return np.sort(live[order[:rank] - 1])


def solve(gram: Array, right: Array) -> Array:
    """Return a least-squares solution, with zero for each aliased column."""
    if len(gram) == 1 and gram[0, 0] > 0:
        return right / gram[0, 0]
    solution = np.zeros(right.shape)
    if not right.size:
        return solution
    factor, direct, failed = lapack.dposv(gram, right)
    if not failed and (factor.diagonal() ** 2 > 1e3 * ALIASED * gram.diagonal()).all():
        return direct
    basis = independent(gram)
    solution[basis] = np.linalg.solve(submatrix(gram, basis), right[basis])
    return solution


def submatrix(matrix: Array, index: Array) -> Array:
    return matrix.take(index, axis=0).take(index, axis=1)


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """Return ``top / bottom``, with zero where the bottom is."""
    return np.divide(
        top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0
    )


def interpolate(places: Array, along: Array, rows: Array) -> Array:
    """Interpolate linearly between ``rows``, so that zeros stay exact."""
    position = np.interp(places, along, np.arange(len(along)))
    # A place that is a knot but for rounding must not let the next term in.
    nearest = np.round(position).astype(int)
    on_knot = np.abs(places - along[nearest]) <= 1e-13 * np.abs(places)
    position = np.where(on_knot & np.isfinite(places), nearest, position)
    before = position.astype(int)
    share, after = (position - before)[:, None], np.minimum(before + 1, len(along) - 1)
    return (1 - share) * rows[before] + share * rows[after]
