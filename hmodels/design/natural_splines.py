"""Natural cubic splines, given by their values at the knots."""

import numpy as np
from scipy import linalg

from hmodels._types import Array


def natural_spline(knots: Array, heights: Array, x: Array) -> Array:
    """The splines through each column of ``heights``; straight beyond the knots."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, heights, bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    columns = spline(inside)
    beyond = np.flatnonzero(x != inside)
    columns[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
    return columns


def _curvature_root(knots: Array) -> Array:
    """R such that the integral of f''(x)² is ‖R f(knots)‖² (Green and Silverman)."""
    gaps = np.diff(knots)
    second = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1)
    return linalg.solve_triangular(linalg.cholesky(band), second, trans="T")


def smooth_basis(x: Array, weights: Array, size: int) -> tuple[Array, Array, Array]:
    """Knots, heights and roughness of the Demmler-Reinsch basis on ``size`` knots.

    On the data its functions have mean 0 and variance 1 and are uncorrelated.
    The first is the straight line, and the rest grow rougher. The integral of
    f''(x)² is the sum of roughness times squared coefficient.
    """
    distinct = np.unique(x)
    places = np.linspace(0, len(distinct) - 1, min(size, len(distinct)))
    knots = distinct[np.round(places).astype(int)]
    # Values that differ by rounding alone would make knots of no width.
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-7 * (knots[-1] - knots[0])]
    share = weights / weights.sum()
    cardinal = natural_spline(knots, np.eye(len(knots)), x)
    root = linalg.cholesky(cardinal.T @ (cardinal * share[:, None]))
    lines = np.column_stack([np.ones(len(knots)), knots - share @ x])
    frame, triangle = linalg.qr(root @ lines)
    heights = linalg.solve_triangular(root, frame[:, 1:])
    heights[:, 0] *= np.sign(triangle[1, 1])
    roughness = np.zeros(len(knots) - 1)
    if len(knots) > 2:
        _, singular, turn = linalg.svd(_curvature_root(knots) @ heights[:, 1:])
        heights[:, 1:] = heights[:, 1:] @ turn[::-1].T
        heights[:, 1:] *= np.where(heights[-1, 1:] < 0, -1, 1)
        roughness[1:] = singular[::-1] ** 2
    return knots, heights, roughness
