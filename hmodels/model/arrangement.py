"""Where each term sits among the working coefficients that solvers see."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.model.basis import Basis
from hmodels.solvers.blocks import Blocks
from hmodels.table.observations import Observations


class Arrangement:
    """Coefficients are ``[free, candidates]`` on the working columns.

    The free columns are the intercept and the kept terms. The candidates come in
    ``blocks``, one for each of ``terms``. A kept term that is smooth cannot be
    fitted freely, so it stays among the blocks and is marked as ``held``.
    """

    design: Design
    data: Observations
    kept: list[int]
    level: float  # taken from the response before any product is formed
    origin: Array | float = 0.0  # working coefficients whose fit is taken from it too

    def _arrange(self, basis_of: Callable[[Array], Basis]) -> None:
        """Put the free terms first, and get the working columns for that order."""
        design, kept = self.design, self.kept
        order = np.array(design.graph.standard_order, dtype=int)
        is_kept = np.isin(order, kept)
        rough = design.smooth_terms
        is_free = is_kept & ~np.isin(order, rough)
        self.terms, self.held = order[~is_free], is_kept[~is_free]
        self._all_terms = np.concatenate([order[is_free], self.terms])
        self.basis = basis_of(self._all_terms)
        self.blocks = Blocks(self.basis.sizes[is_free.sum() :])
        self.n_unpenalized = self.basis.transform.shape[1] - self.blocks.width

    @cached_property
    def parents(self) -> list[tuple[list[int], bool]]:
        """For each block, its parents' blocks, and whether it has a kept parent too."""
        block_of = {t: j for j, t in enumerate(self.terms.tolist()) if not self.held[j]}
        found = []
        for term in self.terms.tolist():
            parents = self.design.graph.parents[term]
            blocks = sorted(block_of[p] for p in parents if p in block_of)
            found.append((blocks, len(blocks) < len(parents)))
        return found

    @cached_property
    def names(self) -> list[str]:
        return [self.design.graph.names[term] for term in self.terms]

    def to_design(self, coef: Array) -> sparse.csr_array:
        """Rows of working coefficients as the coefficients that users see."""
        if self.level or np.any(self.origin):
            coef = coef + self.origin
            coef[:, 0] += self.level * np.sqrt(self.data.weights.sum())
        return self.basis.to_design(coef)

    def norms(self, coef: Array) -> Array:
        """The norm of each block, for one row of coefficients or several."""
        return self.blocks.norms(coef[..., self.n_unpenalized :])

    def size(self, coef: Array) -> Array:
        """Σ √p_j ‖β_j‖, the measure behind ``fraction`` on a penalised path."""
        return self.norms(coef) @ np.sqrt(self.blocks.sizes)

    def by_term(self, values: Array, kept: float) -> Array:
        """The blocks' values in the formula's order, with ``kept`` for kept terms."""
        result = np.zeros((len(values), len(self.design.graph.names)), values.dtype)
        result[:, self.terms] = values
        result[:, self.kept] = kept
        return result

    def strengths(self, coef: Array) -> Array:
        """The root mean square of each term's fitted values, in the formula's order."""
        norms = Blocks(self.basis.sizes).norms(
            (coef + self.origin)[:, self.design.intercept :]
        )
        return norms[:, np.argsort(self._all_terms)] / np.sqrt(self.data.weights.sum())

    def edf_by_term(self, edf: Array) -> Array:
        """The blocks' and kept terms' degrees of freedom, in the formula's order."""
        kept = self.basis.sizes[: len(self._all_terms) - len(edf)]
        return np.concatenate([kept, edf])[np.argsort(self._all_terms)]
