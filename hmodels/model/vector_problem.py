"""The problem of a response with several linear predictors."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._limits import check_fit
from hmodels._types import Array
from hmodels.design.vector import VectorDesign
from hmodels.model.basis import Basis
from hmodels.model.problem import Problem, Scorer
from hmodels.response.base import ResponseModel
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.loss import RowLoss
from hmodels.solvers.squares import is_wide
from hmodels.table.observations import Observations


class VectorProblem(Problem):
    """``matrix`` has each working column once; everything else counts its copies."""

    design: VectorDesign
    has_limit = True

    def __init__(
        self,
        design: VectorDesign,
        data: Observations,
        family: ResponseModel,
        kept: list[int],
    ) -> None:
        wide = is_wide(rows := len(data) * design.copies, len(design.names))
        widths = np.diff(design.bounds).tolist()
        sizes = rows if wide else len(data), design.graph.names, widths
        check_fit(*sizes, least_squares=False, wide=wide, streamed=False)
        super().__init__(design.single, data, family, kept)
        self.design, self.is_wide, self._head = design, wide, self.n_unpenalized
        self.basis = _widened(self.basis, design)
        self.blocks = Blocks(self.blocks.sizes * design.copies)
        self.n_unpenalized = self.basis.transform.shape[1] - self.blocks.width

    def _likelihood(self, rows: Array) -> RowLoss:
        data, matrix = self.data, np.asarray(self.matrix)
        if rows is not self._everyone:
            data, matrix = replace(data, table={}).take(rows), matrix[rows]
        return self.family.loss(matrix, self._head, data)

    def information(self, coef: Array, columns: Array) -> Array:
        """The columns must begin with all the unpenalised ones."""
        u = self.n_unpenalized
        part = self.likelihood.restrict(columns[u:] - u)
        return self.family.information(part, coef[columns])

    def strengths(self, coef: Array) -> Array:
        """Average the squares over the pairs of classes."""
        return super().strengths(coef) / np.sqrt(self.design.copies)

    def scorer(self, other: Observations) -> Scorer:
        values = self.design.evaluate(other.table, averages=True)

        def score(params: Array) -> float:
            eta = self.design.times(values, len(other), params) + other.offset
            return float(self.family.deviances(other, eta[None])[0])

        return lambda coef: np.array([*map(score, self.to_design(coef).toarray())])

    def null_deviance(self) -> float:
        ones = np.ones((len(self.data), int(self.has_level)))
        return self.family.loss(ones, ones.shape[1], self.data).null_deviance

    @cached_property
    def has_level(self) -> bool:
        parts = self.design.single, self.data, self.family, self.kept
        return bool(self.design.intercept) or Problem(*parts).has_level


def _widened(basis: Basis, design: VectorDesign) -> Basis:
    """Return the maps between all the copies' coefficients, the centring included."""
    forward = basis.to_design(sparse.csr_array(sparse.identity(basis._back.shape[1]))).T
    back = sparse.lil_array(basis._back.T)
    if basis.intercept:
        back[0] = np.append(1.0, basis.mean[1:]) / basis.transform[0, 0]
    wide = copy.copy(basis)
    wide.transform, wide._back = design.widened(forward, 1), design.widened(back, -1).T
    wide.intercept, wide.is_constant = False, basis.is_constant[design.plain_column]
    wide.sizes, wide.ranks = basis.sizes * design.copies, basis.ranks * design.copies
    return wide
