"""The variances of a fit's random terms, and the predicted effect of each group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.formula.groupings import Grouping
from hmodels.inference.covariance import for_coefficients
from hmodels.model.random_rows import conditional_mode
from hmodels.solvers.random_design import blocks_of, effect_numbers

# The variance of the error on the latent scale of a binomial model, by its link.
_LATENT = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}


def groupings_of(fit: Fit) -> Sequence[Grouping]:
    if not fit.design.random:
        raise ArgumentError(
            "This fit has no random terms. Add one to the formula, as in "
            "'y ~ a + b + (1|g)'."
        )
    return fit.design.random


def _theta(fit: Fit) -> Array:
    """Return the refit's θ, or where there is no refit the selection's."""
    found = for_coefficients(fit).variances
    return np.asarray(found.theta if found else fit.estimate.theta)


def roots(fit: Fit) -> list[Array]:
    """Return a root of each grouping's covariance, on its orthonormal columns."""
    if not fit.design.random:
        return []
    blocks = blocks_of(
        _theta(fit), [grouping.is_free for grouping in groupings_of(fit)]
    )
    return [np.sqrt(_scale(fit)) * block for block in blocks]


def _scale(fit: Fit) -> float:
    return for_coefficients(fit).scale if fit.family.linear else 1.0


def covariances(fit: Fit) -> dict[str, pd.DataFrame]:
    """Return each grouping's; NaN for an effect that the selected terms span."""
    found, variances, done = {}, for_coefficients(fit).variances, 0
    for grouping, root in zip(groupings_of(fit), roots(fit)):
        root, names = grouping.scaling @ root, grouping.names
        if variances:
            root[variances.is_spanned[done : (done := done + len(names))]] = np.nan
        found[grouping.name] = pd.DataFrame(root @ root.T, names, names)
    return found


def variance_components(fit: Fit) -> pd.Series:
    found = {
        name: variance
        for grouping, matrix in zip(groupings_of(fit), covariances(fit).values())
        for name, variance in zip(grouping.components, np.diag(matrix))
    }
    names, values = list(found), list(found.values())
    if fit.family.linear:
        names, values = [*names, "Residual"], [*values, _scale(fit)]
    return pd.Series(values, names, name="variance")


def mean_variances(fit: Fit) -> Array:
    """Return the variance that each grouping adds to a row, averaged over the rows."""
    return np.array([np.sum(root**2) for root in roots(fit)])


def intraclass_correlations(fit: Fit) -> Array:
    """Return each grouping's share of the variance (Johnson 2014); NaN for counts."""
    own = mean_variances(fit)
    residual = (
        _scale(fit) if fit.family.linear else _LATENT.get(fit.family.link, np.nan)
    )
    with np.errstate(invalid="ignore"):
        return own / (own.sum() + residual)


@dataclass(frozen=True)
class GroupEffects:
    """The effects given the reported coefficients, in the order of Z's columns."""

    modes: Array
    slopes: Array  # how far each falls as a coefficient of a selected term rises
    covariance: sparse.csr_array  # given those; only of pairs that share a row or group


@derived("group_effects", needed=lambda fit: bool(fit.design.random))
def group_effects(fit: Fit) -> GroupEffects:
    design, data = fit.design, fit.data
    mode = conditional_mode(
        design, data, fit.family, _theta(fit), fit.linear_predictor()
    )
    effects, columns = mode.loss.effects, design.columns_of(fit.terms)
    sums, random = np.zeros((len(mode.u), len(columns))), effects.design.matrix
    values = design.evaluate(data.table, columns)
    for place, block in design.chunks(values, np.arange(len(data)), columns):
        own = random[place]
        used = np.unique(own.indices)
        sums[used] += own[:, used].T @ (mode.information[place, None] * block)
    slopes = (
        effects.scaled(mode.factor.solve(effects.scaled(sums, True)))
        if len(columns)
        else sums
    )
    return GroupEffects(
        effects.scaled(mode.u),
        slopes,
        effects.covariance(mode.factor) * np.nan_to_num(_scale(fit)),
    )


def effect_tables(fit: Fit) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """Return by grouping each level's predicted effects, and their conditional sds."""
    groupings, found, tables = groupings_of(fit), group_effects(fit), {}
    layout = effect_numbers([(len(g), len(g.names)) for g in groupings])
    for grouping, own in zip(groupings, layout):
        index, scaling = pd.Index(grouping.labels, name=grouping.name), grouping.scaling
        blocks = entries(found.covariance, own)
        variances = np.einsum("ij,gjk,ik->gi", scaling, blocks, scaling).clip(0)
        tables[grouping.name] = (
            pd.DataFrame(found.modes[own] @ scaling.T + 0.0, index, grouping.names),
            pd.DataFrame(np.sqrt(variances), index, grouping.names),
        )
    return tables


def entries(matrix: sparse.csr_array, numbers: Array) -> Array:
    """Return the square part of a matrix for each row of ``numbers``."""
    rows, columns = np.broadcast_arrays(numbers[:, :, None], numbers[:, None])
    return np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)
