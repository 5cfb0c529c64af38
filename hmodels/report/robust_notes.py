"""Notes on robust and clustered standard errors."""

import pandas as pd

from hmodels._errors import count
from hmodels.fitted.record import Fit, derived

_FEW_CLUSTERS = 20


@derived("group_count")
def group_count(fit: Fit) -> int:
    groups = fit.data.groups if fit.has_rows else None
    return 0 if groups is None else len(pd.unique(groups))


def has_unmodelled_groups(fit: Fit) -> bool:
    """Say whether rows share a group, as a Dask frame's may, with no random term."""
    groups, rows = group_count(fit), fit.estimate.statistics["nobs"]
    is_shared = groups < rows if groups else fit.reader.groups is not None
    return is_shared and not fit.design.random


def covariance_notes(fit: Fit) -> list[str]:
    (kind, clusters), found = (fit.cov_type, fit.cluster_count), []
    if clusters:
        found.append(
            f"Standard errors are robust to correlation within {clusters:,} clusters."
            + " With so few they tend to be too small." * (clusters < _FEW_CLUSTERS)
        )
    elif kind != "nonrobust":
        found.append(
            f"Standard errors are robust to unequal variances ({kind})."
            + " Outside least squares that is HC0, as in statsmodels."
            * (kind != "HC0" and not fit.family.linear)
        )
    if not clusters and has_unmodelled_groups(fit) and (groups := group_count(fit)):
        found.append(
            f"Standard errors ignore the {count(groups, 'group')}"
            + ", which only shaped the folds" * bool(fit.tuning_result.fold_count)
            + "; get_robustcov_results('cluster') allows for them."
        )
    return found
