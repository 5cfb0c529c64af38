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
    """Coefficients are ``[unpenalised, candidates]`` on the working columns.

    The unpenalised columns are the intercept and the kept terms. The candidates come in
    ``blocks``, one for each of ``terms``. A kept term that is smooth needs its
    smoothing penalty, so it stays among the blocks and is marked as ``held``.
    """

    design: Design
    data: Observations
    kept: list[int]
    level: float  # taken from the response before any product is formed
    origin: Array | float = 0.0  # working coefficients whose fit is taken from it too

    def _arrange(self, basis_of: Callable[[Array], Basis]) -> None:
        """Put the unpenalised terms first, and get the working columns."""
        design, kept = self.design, self.kept
        order = np.array(design.graph.standard_order, dtype=int)
        is_kept = np.isin(order, kept)
        is_first = is_kept & ~np.isin(order, design.smooth_terms)
        self.terms, self.held = order[~is_first], is_kept[~is_first]
        self._all_terms = np.concatenate([order[is_first], self.terms])
        self.basis = basis_of(self._all_terms)
        self.blocks = Blocks(self.basis.sizes[is_first.sum() :])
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
        """Convert rows of working coefficients to the coefficients that users see."""
        if self.level or np.any(self.origin):
            coef = coef + self.origin
            coef[:, 0] += self.level * np.sqrt(self.data.weights.sum())
        return self.basis.to_design(coef)

    def norms(self, coef: Array) -> Array:
        """Return the norm of each block, for one row of coefficients or several."""
        return self.blocks.norms(coef[..., self.n_unpenalized :])

    def pooled(self, values: Array) -> Array:
        """Average over each column's copies, so that no class counts as the first."""
        return values.reshape(-1, self.design.copies).mean(axis=1)

    def size(self, coef: Array) -> Array:
        """Return Σ √p_j ‖β_j‖, the measure behind ``fraction`` on a penalised path."""
        return self.norms(coef) @ np.sqrt(self.blocks.sizes)

    def by_term(self, values: Array, kept: float) -> Array:
        """Put the blocks' values in the formula's order; kept terms get ``kept``."""
        result = np.zeros((len(values), len(self.design.graph.names)), values.dtype)
        result[:, self.terms] = values
        result[:, self.kept] = kept
        return result

    def strengths(self, coef: Array) -> Array:
        """Return the root mean square of each term's fit, in the formula's order."""
        norms = Blocks(self.basis.sizes).norms(
            (coef + self.origin)[:, self.design.intercept :]
        )
        return norms[:, np.argsort(self._all_terms)] / np.sqrt(self.data.weights.sum())

    def edf_by_term(self, edf: Array) -> Array:
        """Put the blocks' and the kept terms' edf in the formula's order."""
        kept = self.basis.sizes[: len(self._all_terms) - len(edf)]
        return np.concatenate([kept, edf])[np.argsort(self._all_terms)]
