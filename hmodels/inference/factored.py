"""An estimate and its covariance, in a form that any contrast can use.

A matrix of covariances cannot serve. Where a and b are aliased their rows are NaN,
though a + b is well determined; and x'Vx loses its digits where the origin is far
from the data, while the length of x'R, with V = RR', keeps them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hmodels._types import Array
from hmodels.model.problem import Problem
from hmodels.solvers.linear import ALIASED

_LOST = 1e-6  # a contrast with more than this share in the null space has no estimate


@dataclass(frozen=True)
class Factored:
    """Rows run over the selected terms' columns, of the design as fitted."""

    coef: Array  # one solution
    root: Array  # root @ root.T is a generalised inverse of the information
    null: Array  # orthonormal directions that the data leave free, in ``units``
    units: Array  # the length of each column
    meat: Array | None = None  # a robust covariance is root @ meat @ root.T
    penalty: Array | None = None  # on the columns of root, if the fit has one
    bias: Array | None = None  # an estimate, whose square adds to the covariance

    def edf(self, axes: Array) -> float:
        """Return the effective degrees of freedom along orthonormal rows over root."""
        lost = 0.0 if self.penalty is None else np.sum(axes @ self.penalty * axes)
        return float(len(axes) - lost)

    def estimable(self, contrasts: Array) -> Array:
        scaled = contrasts / self.units
        lost = np.linalg.norm(scaled @ self.null, axis=-1)
        return lost <= _LOST * np.linalg.norm(scaled, axis=-1)

    def estimable_part(self, contrasts: Array) -> Array:
        """Combinations of the contrasts that span all that is estimable in them."""
        if self.estimable(contrasts).all():
            return contrasts
        scaled = linalg.orth((contrasts / self.units).T).T
        mixtures, lost, _ = np.linalg.svd(scaled @ self.null)
        return mixtures[:, np.sum(lost > _LOST) :].T @ scaled * self.units

    def covariance(self, contrasts: Array, scale: float) -> Array:
        along = contrasts @ self.root
        bias = self._bias(contrasts)
        return self._weighted(along, scale) @ along.T + np.outer(bias, bias)

    def variances(self, contrasts: Array, scale: float) -> Array:
        along = contrasts @ self.root
        variances = np.sum(self._weighted(along, scale) * along, axis=1)
        return np.maximum(variances, 0.0) + self._bias(contrasts) ** 2

    def _bias(self, contrasts: Array) -> Array:
        return np.zeros(len(contrasts)) if self.bias is None else contrasts @ self.bias

    def _weighted(self, along: Array, scale: float) -> Array:
        return scale * along if self.meat is None else along @ self.meat


def factorize(
    problem: Problem,
    columns: Array,
    working: Array,
    coef: Array,
    information: Array,
    penalty: Array | None,
) -> Factored:
    """``information``, penalty included, is that of the ``working`` columns."""
    penalized = penalty is not None
    to_design, to_working = _maps(problem, columns, working)
    unit = np.where(information.diagonal() > 0, information.diagonal(), 1.0) ** -0.5
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    along, known = (to_design * unit) @ vectors, values > ALIASED
    lengths = np.linalg.norm(to_working, axis=0)
    units = np.where(lengths > 0, lengths, 1.0)
    free = along[:, ~known] * units[:, None]
    if not penalized:  # a term's working columns leave out its own null space
        unseen = np.eye(len(columns)) - to_design @ to_working
        free = np.hstack([free, unseen * units[:, None] / units])
    size = (len(working) if penalized else len(columns)) - known.sum()
    null = np.linalg.svd(free)[0][:, :size] if size > 0 else free[:, :0]
    root = vectors[:, known] * unit[:, None] / np.sqrt(values[known])
    return Factored(
        problem.to_design(coef[None]).toarray()[0, columns],
        along[:, known] / np.sqrt(values[known]),
        null,
        units,
        penalty=None if penalty is None else root.T @ penalty @ root,
    )


def _maps(problem: Problem, columns: Array, working: Array) -> tuple[Array, Array]:
    """The matrices from working coefficients to the design's, and back."""
    basis = problem.basis
    height, width = basis.transform.shape
    to_design = basis.to_design(1.0 * np.equal.outer(working, np.arange(width)))
    to_working = basis.from_design(1.0 * np.equal.outer(np.arange(height), columns))
    if basis.intercept:
        to_working[0] = np.append(1.0, basis.mean[columns[1:]]) / basis.transform[0, 0]
    return to_design[:, columns].toarray().T, to_working[working]
