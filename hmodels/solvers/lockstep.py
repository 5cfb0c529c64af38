"""Hundreds of small garrote paths at once, for when NumPy's overhead is the cost.

The method is that of pivoting.py, on whole tableaus that are stacked and take one
pivot each in turn. It has no remedy for aliased terms: such a path fails its check.
"""

import numpy as np

from hmodels._types import Array
from hmodels.solvers.cone import Cone
from hmodels.solvers.tableau import NEGLIGIBLE, jitter


def follow_all(
    gram: Array, score: Array, costs: Array, cone: Cone
) -> tuple[Array, Array]:
    """θ at each path's knots, the last repeated as needed, and which paths are sound.

    ``gram`` and ``score`` have a first axis for the paths. Their scale must be that
    of a least-squares start, for which θ ends at 1.
    """
    count, (rows, terms) = len(score), cone.shape
    size, every = terms + rows, np.arange(len(score))
    scale = np.abs(score).max(axis=1, keepdims=True) + 1e-300
    gram, score = gram / scale[:, None], score / scale
    table = np.zeros((count, size, size + 3))
    table[:, :terms, :terms] = gram
    table[:, terms:, :terms], table[:, :terms, terms:size] = -cone.dense, -cone.dense.T
    perturbed, level, slope = np.moveaxis(table[..., size:], -1, 0)
    level[:, :terms], slope[:, :terms] = -score, costs
    perturbed[:, :terms] = -score - 1e-9 * np.abs(score) * jitter(terms)
    perturbed[:, terms:] = -1e-9 * jitter(rows)[::-1]

    swept, is_term = np.zeros((count, size), dtype=bool), np.arange(size) < terms
    lams, values = [], []
    with np.errstate(all="ignore"):
        for _ in range(4 * size):
            falls = np.where(swept | ~is_term, -level, level) < -NEGLIGIBLE
            reach = np.where(falls, perturbed / slope, 0.0)
            k = reach.argmin(axis=1)
            going = reach[every, k] < 0
            lams.append(np.where(going, -level[every, k] / slope[every, k], 0.0))
            values.append(-(level + lams[-1][:, None] * slope) * swept)
            if not going.any():
                break
            _pivot(table, swept, k, going)
        lam, solution = np.stack(lams, axis=1), np.stack(values, axis=1)
        is_sound = _is_optimal(gram, score, costs, cone, lam, solution) & ~going
    return np.maximum(solution[..., :terms], 0.0), is_sound


def _pivot(table: Array, swept: Array, k: Array, going: Array) -> None:
    paths, places = np.flatnonzero(going), k[going]
    row = table[np.arange(len(k)), k]
    factor = np.where(going, -1 / row[np.arange(len(k)), k], 0.0)
    table[paths, places] = table[paths, :, places] = 0.0
    row[paths, places] = np.where(swept[paths, places], 1.0, -1.0)
    swept[paths, places] ^= True
    table += (row[:, :-3] * factor[:, None])[:, :, None] * row[:, None]


def _is_optimal(
    gram: Array, score: Array, costs: Array, cone: Cone, lam: Array, solution: Array
) -> Array:
    """Whether every knot meets the conditions, and lam never rises."""
    theta, multipliers = np.split(solution, [len(costs)], axis=-1)
    dual = theta @ gram - score[:, None] + lam[..., None] * costs
    partners = [dual - multipliers @ cone.dense, theta @ cone.dense.T]
    breach = np.abs(np.minimum(solution, np.concatenate(partners, axis=-1)))
    rise = np.diff(lam, axis=1).max(axis=1, initial=0.0)
    return (breach.max(axis=(1, 2)) < 1e-10) & (rise < 1e-10)
