"""The parts of a summary that describe the random terms."""

import numpy as np

from hmodels._errors import listing
from hmodels.fitted.record import Fit
from hmodels.inference.covariance import for_coefficients
from hmodels.inference.random_effects import (
    covariances,
    intraclass_correlations,
    roots,
    variance_components,
)
from hmodels.report.layout import number, probability
from hmodels.solvers.variance_parameters import MOST_ON_LINK


def variance_facts(fit: Fit) -> list[tuple[str, str]]:
    found = for_coefficients(fit).variances
    if found is None or not np.isfinite(found.loglike):
        return []
    label = "Refit REML log-lik." if fit.family.linear else "Refit log-lik."
    return [(label, f"{found.loglike:.2f}")]


def variance_table(fit: Fit) -> list[list[str]]:
    """Return a row for each variance. Correlations are with the rows above it."""
    rows = [["Random", "groups", "variance", "std dev", "ICC", "correlation"]]
    if not (groupings := fit.design.random):
        return rows
    shares = intraclass_correlations(fit)
    for grouping, frame, share in zip(groupings, covariances(fit).values(), shares):
        matrix = frame.to_numpy()
        sds = np.sqrt(matrix.diagonal())
        for i, name in enumerate(grouping.components):
            others = np.flatnonzero(grouping.is_free[i, :i] & (sds[:i] * sds[i] > 0))
            rows.append(
                [
                    name,
                    f"{len(grouping):,}" * (i == 0),
                    number(matrix[i, i]),
                    number(sds[i]),
                    probability(share + 0 * sds.sum()) * (i == 0),
                    " ".join(f"{matrix[i, j] / sds[i] / sds[j]:.2f}" for j in others),
                ]
            )
    if fit.family.linear:
        residual = variance_components(fit).iloc[-1]
        rows.append(["Residual", "", number(residual), number(residual**0.5), "", ""])
    used = [j for j in range(len(rows[0])) if any(row[j] for row in rows[1:])]
    return [[row[j] for j in used] for row in rows]


def variance_notes(fit: Fit) -> list[str]:
    if not (groupings := fit.design.random):
        return []
    variances, found = variance_components(fit), for_coefficients(fit).variances
    variances = variances.iloc[: len(variances) - fit.family.linear]
    notes = [
        "The variances are the refit's, by REML"
        + ", and its tests have Satterthwaite's degrees of freedom" * (not fit.sandwich)
        + "."
        if fit.family.linear
        else "The variances are the refit's, by Laplace's approximation. Coefficients "
        "and marginal effects are those of a group whose own effects are zero."
    ]
    if zero := list(variances.index[variances == 0]):
        notes.append(
            f"The variance of {listing(zero)} is estimated as zero (a singular fit): "
            "the groups differ no more than chance would make them. The tests are then "
            "as without it, and with few groups they can be too hopeful."
        )
    if singular := [
        grouping.name
        for grouping, root in zip(groupings, roots(fit))
        if not root.diagonal().all() and (variances[grouping.components] > 0).all()
    ]:
        notes.append(
            f"The random effects of {listing(singular)} are perfectly correlated (a "
            "singular fit), so the data do not support them all. Drop a slope, or "
            "write || for independent effects."
        )
    if not fit.family.linear and any(
        np.abs(r).max() > 0.99 * MOST_ON_LINK for r in roots(fit)
    ):
        notes.append(
            f"A standard deviation has reached its limit of {MOST_ON_LINK:g}, as when "
            "groups have all events or none. Laplace's approximation then fails, so "
            "the estimates and tests cannot be trusted. Simplify the random terms."
        )
    if found and found.is_spanned.any():
        notes.append(
            "The selected terms span the groups, and leave no degrees of freedom for "
            f"the variance of {listing(variances.index[found.is_spanned])}. What is "
            "compared between groups has no test. Keep fewer terms, or add groups."
        )
    if found and not found.converged:
        notes.append(
            "The search for the variances did not converge, so they and the tests may "
            "be inaccurate. Simplify the random terms."
        )
    return notes
