"""Natural cubic regression splines, like mgcv's ``bs="cr"``."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hmodels._limits import check_basis_size
from hmodels._settings import SPLINES
from hmodels._types import Array
from hmodels.design.codings import Coding
from hmodels.design.smooth import TermKind


@dataclass(frozen=True)
class SplineBasis(Coding):
    """Natural cubic splines, which are linear beyond the outer knots."""

    knots: Array
    heights: Array  # of each spline, a row per knot

    def uncentered(self, values: Array) -> Array:
        return _interpolate(self.knots, self.heights, values[:, 0])


@dataclass(frozen=True)
class SplineKind(TermKind):
    """Terms that are splines, or tensor products of them, penalised by ∫ f''(x)² dx."""

    knots: int  # the most for a margin
    reports_coefficients = False

    def smooths(self, x: Array) -> bool:
        return len(np.unique(x)) >= SPLINES.min_values

    def basis(
        self, variable: int, name: str, x: Array, weights: Array, dimension: int
    ) -> tuple[Coding, Array]:
        sizes = {1: self.knots, 2: SPLINES.pair_knots, 3: SPLINES.triple_knots}
        distinct = np.unique(x)
        size = min(sizes.get(dimension, 3), self.knots, len(distinct))
        check_basis_size(f"The curve of {name}", len(x), size, "Lower knots=.")
        knots = distinct[np.round(np.linspace(0, len(distinct) - 1, size)).astype(int)]
        # Values that differ by rounding alone would make knots of no width.
        knots = knots[np.diff(knots, prepend=-np.inf) > 1e-7 * (knots[-1] - knots[0])]
        heights, penalty = _demmler_reinsch(knots, x, weights)
        labels = [f"{name}[{i}]" for i in range(len(penalty))]
        return SplineBasis(variable, labels, knots, heights), penalty


def _interpolate(knots: Array, heights: Array, x: Array) -> Array:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, heights, bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    columns = spline(inside)
    beyond = np.flatnonzero(x != inside)
    columns[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
    return columns


def _curvature_root(knots: Array) -> Array:
    """Return R, with ∫ f''(x)² dx = ‖R f(knots)‖² (Green and Silverman 1994)."""
    gaps = np.diff(knots)
    second = np.diff(np.diff(np.eye(len(knots)), axis=0) / gaps[:, None], axis=0)
    band = np.diag((gaps[:-1] + gaps[1:]) / 3) + np.diag(gaps[1:-1] / 6, 1)
    return linalg.solve_triangular(linalg.cholesky(band), second, trans="T")


def _demmler_reinsch(knots: Array, x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the heights and penalties of the basis of Demmler and Reinsch (1975).

    On the data its functions have mean 0 and variance 1 and are uncorrelated.
    The first is the straight line, and the rest grow rougher. The integral of
    f''(x)² is the sum of penalty times squared coefficient.
    """
    share = weights / weights.sum()
    cardinal = _interpolate(knots, np.eye(len(knots)), x)
    root = linalg.cholesky(cardinal.T @ (cardinal * share[:, None]))
    lines = np.column_stack([np.ones(len(knots)), knots - share @ x])
    frame, triangle = linalg.qr(root @ lines)
    heights = linalg.solve_triangular(root, frame[:, 1:])
    heights[:, 0] *= np.sign(triangle[1, 1])
    penalty = np.zeros(len(knots) - 1)
    if len(knots) > 2:
        _, singular, rotation = linalg.svd(_curvature_root(knots) @ heights[:, 1:])
        heights[:, 1:] = heights[:, 1:] @ rotation[::-1].T
        heights[:, 1:] *= np.where(heights[-1, 1:] < 0, -1, 1)
        penalty[1:] = singular[::-1] ** 2
    return heights, penalty
