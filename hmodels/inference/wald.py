"""The covariance of the unpenalised fit on the selected terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from hmodels._errors import check_level
from hmodels._limits import check_cells
from hmodels._types import Array
from hmodels.fitted.parts import as_reported
from hmodels.model.method import Method
from hmodels.model.problem import Problem
from hmodels.solvers.blocks import with_free
from hmodels.solvers.linear import ALIASED, submatrix
from hmodels.solvers.starts import full_fit
from hmodels.tuning.selection import Choice


@dataclass(frozen=True)
class Covariance:
    """Of the design's ``columns``; NaN where a coefficient is not estimable."""

    columns: Array
    matrix: Array
    df: float  # of Student's t; infinite where the normal is used
    scale: float

    def errors(self, size: int) -> Array:
        errors = np.full(size, np.nan)
        errors[self.columns] = np.sqrt(np.maximum(self.matrix.diagonal(), 0.0))
        return errors

    def pvalues(self, statistics: Array) -> Array:
        if np.isinf(self.df):
            return 2 * special.ndtr(-np.abs(statistics))
        return 2 * special.stdtr(self.df, -np.abs(statistics))

    def quantile(self, alpha: float) -> float:
        level = 1 - check_level(alpha) / 2
        return float(
            special.ndtri(level)
            if np.isinf(self.df)
            else special.stdtrit(self.df, level)
        )

    def frame(self, names: list[str]) -> pd.DataFrame:
        check_cells(len(names), len(names))
        matrix = np.full((len(names),) * 2, np.nan)
        matrix[np.ix_(self.columns, self.columns)] = self.matrix
        return pd.DataFrame(matrix, index=names, columns=names)


def candidate_columns(problem: Problem, selected: Array) -> Array:
    return problem.blocks.columns(np.flatnonzero(selected[problem.terms]))


def unpenalized_fit(problem: Problem, selected: Array) -> tuple[Array | None, int]:
    """The working coefficients on the selected terms, if they exist, and their rank."""
    candidates = candidate_columns(problem, selected)
    fit = full_fit(problem.sample.loss.restrict(candidates))
    if fit.coef is None:
        return None, fit.rank
    coef = np.zeros(problem.free + problem.blocks.width)
    coef[with_free(problem.free, candidates)] = fit.coef
    return coef, fit.rank


def covariance(choice: Choice) -> Covariance:
    """For a smoother, it is the Bayesian covariance of the penalised fit."""
    problem, reported = choice.path.problem, choice.path.report(choice.point)
    if reported.penalty is None:
        coef, rank = unpenalized_fit(problem, choice.selected)
        return covariance_at(problem, choice.method, choice.selected, coef, rank)
    used = reported.df + problem.free
    return covariance_at(
        problem, choice.method, choice.selected, reported.coef, used, reported.penalty
    )


def covariance_at(
    problem: Problem,
    method: Method,
    selected: Array,
    coef: Array | None,
    used: float,
    penalty: Array | None = None,
) -> Covariance:
    """``used`` is the degrees of freedom of the fit ``coef``."""
    columns = problem.design.columns_of(np.flatnonzero(selected))
    room, family = len(problem.data) - used, problem.family
    df = float(room) if family.linear and room > 0 else np.inf
    if coef is None or (room <= 0 and not family.known_scale):
        return Covariance(columns, np.full((len(columns),) * 2, np.nan), df, np.nan)
    scale = 1.0 if family.known_scale else problem.spread(coef) / room
    working, to_params = reporting_map(problem, method, selected)
    information = problem.information(coef, working)
    if penalty is not None:
        free = problem.free
        information[free:, free:] += submatrix(penalty, working[free:] - free)
    return Covariance(
        columns, scale * mapped_inverse(information, to_params), df, scale
    )


def reporting_map(
    problem: Problem, method: Method, selected: Array
) -> tuple[Array, Array]:
    """The selected terms' working columns, and the matrix from them to their params."""
    working = with_free(problem.free, candidate_columns(problem, selected))
    units = sparse.csr_array(sparse.identity(problem.free + problem.blocks.width))[
        working
    ]
    to_params = as_reported(problem, method, problem.basis.to_design(units))
    return working, to_params[
        :, problem.design.columns_of(np.flatnonzero(selected))
    ].toarray().T


def mapped_inverse(information: Array, to_params: Array) -> Array:
    """A I⁻¹ A', with NaN for each row of A that the information does not determine."""
    unit = np.where(information.diagonal() > 0, information.diagonal(), 1.0) ** -0.5
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    along, known = (to_params * unit) @ vectors, values > ALIASED
    matrix = along[:, known] / values[known] @ along[:, known].T
    lost = np.linalg.norm(along[:, ~known], axis=1) >= 1e-6 * np.linalg.norm(
        along, axis=1
    )
    matrix[lost], matrix[:, lost] = np.nan, np.nan
    return matrix
