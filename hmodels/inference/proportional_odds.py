"""The score test of proportional odds (Peterson and Harrell 1990).

The alternative gives a term its own coefficients at each threshold.
"""

from typing import cast

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import ArgumentError, DataError
from hmodels._limits import check_dense
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.response.ordinal import Ordinal
from hmodels.solvers import linear
from hmodels.solvers.initial_estimates import full_fit


def proportional_odds_tests(fit: Fit) -> tuple[pd.DataFrame, float]:
    """Return the tests, and the rarest class's count for each column tested."""
    if not isinstance(family := fit.family, Ordinal):
        raise ArgumentError(
            f"check_proportional_odds() is for family='ordinal', and this is "
            f"{family.a_name} fit."
        )
    if len(family.levels) < 3 or not fit.terms:
        raise ArgumentError(
            "With two classes, or no selected term, the odds cannot fail to be "
            "proportional, so there is nothing to check."
        )
    (matrix, terms), cuts = _columns(fit), len(family.levels) - 1
    check_dense(cuts * len(terms), "The check of proportional odds")
    score, information = _derivatives(fit, matrix)
    # At each threshold a column has the common coefficient, plus a change of its own.
    change = np.kron(np.eye(cuts)[:, 1:], np.eye(len(terms))[:, 1:])
    first = np.kron(np.eye(cuts), np.eye(len(terms))[:, :1])
    common = np.hstack([first, np.tile(np.eye(len(terms))[:, 1:], (cuts, 1))])
    cross = common.T @ information @ change
    variance = change.T @ information @ change
    variance -= cross.T @ linear.solve(common.T @ information @ common, cross)
    owners, tests = np.tile(terms[1:], cuts - 1), []
    for tested in [*([term] for term in fit.terms), fit.terms]:
        own = np.flatnonzero(np.isin(owners, tested))
        part, slope = linear.submatrix(variance, own), score @ change[:, own]
        chi2, df = slope @ linear.solve(part, slope), len(linear.independent(part))
        tests.append((chi2, df, scipy.special.chdtrc(df, chi2) if df else 1.0))
    frame = pd.DataFrame(tests, [*fit.selected, "GLOBAL"], ["chi2", "df", "pvalue"])
    return frame, float(family.counts(fit.data).min() / max(len(terms) - 1, 1))


def _columns(fit: Fit) -> tuple[Array, Array]:
    """Return independent columns, and their terms. A curve is one: its values."""
    design, data, parts = fit.design, fit.data, {-1: np.ones((len(fit.data), 1))}
    for term in design.graph.by_depth:
        if fit.estimate.selected[term]:
            rows = design.rows(data.table, len(data), own := design.own_columns(term))
            if term in design.smooth_terms:
                rows = rows @ fit.estimate.coef[own, None]
            rows = rows - rows[0]
            rows -= np.average(rows, axis=0, weights=data.weights)
            parts[term] = linear.ratio(rows, np.abs(rows).max(axis=0))
    matrix = np.hstack(list(parts.values()))
    terms = np.repeat(list(parts), [part.shape[1] for part in parts.values()])
    used = np.append(0, 1 + linear.independent(matrix[:, 1:].T @ matrix[:, 1:]))
    return matrix[:, used], terms[used]


def _derivatives(fit: Fit, matrix: Array) -> tuple[Array, Array]:
    """Return the score and the expected information, threshold by threshold."""
    family, data = cast(Ordinal, fit.family), fit.data
    if (coef := full_fit(family.loss(matrix, 1, data)).coef) is None:
        raise DataError(
            "The selected terms separate the classes, so there is no odds ratio to "
            "check. Choose a smaller model with at()."
        )
    eta = (matrix @ family.predictors.table(coef, True)).T + data.offset
    density = family.mean(eta[1:]) * family.mean(-eta[1:])
    weights = data.weights / family.probabilities(eta).clip(1e-300)
    blocks = np.zeros((len(density), matrix.shape[1]) * 2)
    for k, own in enumerate(density):
        blocks[k, :, k] = matrix.T * (own**2 * (weights[k] + weights[k + 1])) @ matrix
        if k:
            shared = matrix.T * (own * density[k - 1] * weights[k]) @ matrix
            blocks[k, :, k - 1] = blocks[k - 1, :, k] = -shared
    score = (family.row_scores(data, eta)[1:] @ matrix).ravel()
    return score, blocks.reshape(len(score), -1)
