"""Sandwich covariances, with statsmodels' small-sample factors.

All is done on the columns Z = XR, where RR' inverts the information. There the
bread is the identity, and a row's leverage is its weighted squared length.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from hmodels._errors import (
    ArgumentError,
    DataError,
    DataWarning,
    check_choice,
    count,
    warn,
)
from hmodels._types import Array, PerRow
from hmodels.design.columns import Design
from hmodels.families.family import Family
from hmodels.fitted.parts import Sandwich
from hmodels.fitted.record import Fit, with_sandwich
from hmodels.inference.covariance import every_refit, for_predictions, has_curves
from hmodels.inference.training_rows import Given, own_rows, recovered
from hmodels.model.group_checks import outer_groups
from hmodels.model.random_rows import conditional_mode, is_nested
from hmodels.model.refit import Refit
from hmodels.solvers.linear import ALIASED
from hmodels.table.frames import Header
from hmodels.table.observations import Observations, labels_per_row

KINDS = ("HC0", "HC1", "HC2", "HC3", "cluster")


def robust(fit: Fit, kind: str, groups: PerRow | None, given: Given) -> Fit:
    spellings = {name.lower(): name for name in KINDS}
    kind = spellings.get(kind.lower(), kind) if isinstance(kind, str) else kind
    check_choice("cov_type", kind, KINDS)
    if kind != "cluster" and groups is not None:
        raise ArgumentError(f"{kind} ignores groups. Use cov_type='cluster'.")
    if kind in ("HC2", "HC3"):
        fit.family.require("leverages")
    if given.data is None:
        data = own_rows(fit, given, "Robust errors need the training")
    else:
        data = recovered(fit, given)
    if fit.design.random:
        return _with_sandwich(
            fit, data, "cluster", _whole_groups(fit, data, groups, given)
        )
    clusters = _clusters(fit, data, groups, given) if kind == "cluster" else None
    return _with_sandwich(fit, data, kind, clusters)


def as_robust_as(source: Fit, fit: Fit) -> Fit:
    """Return another fit of the same rows, with the kind of covariance that one has."""
    if not (like := source.sandwich):
        return fit
    return _with_sandwich(fit, fit.data, like.cov_type, like.clusters)


def _with_sandwich(
    fit: Fit, data: Observations, kind: str, clusters: Array | None
) -> Fit:
    refits = {
        r.kind: sandwich(fit.design, data, r, kind, clusters) for r in every_refit(fit)
    }
    size = 0 if clusters is None else int(clusters.max()) + 1
    if (
        size
        and has_curves(fit)
        and not fit.design.random
        and (edf := refits[for_predictions(fit).kind].edf()) > size / 3
    ):
        warn(
            f"The fit has {edf:.0f} degrees of freedom for {size} clusters. Curves can "
            "then follow the clusters, and their P-values be far too small. Name in "
            "linear= the variables that are constant within a cluster.",
            DataWarning,
        )
    return with_sandwich(
        fit, Sandwich(kind, size, clusters if fit.has_rows else None, refits)
    )


def _whole_groups(
    fit: Fit, data: Observations, groups: PerRow | None, given: Given
) -> Array:
    """Return the clusters, which should be independent under the random terms."""
    random = fit.design.random
    clusters = (
        outer_groups(random, data)
        if groups is None
        else _clusters(fit, data, groups, given)
    )
    if split := [
        g.name for g in random if not is_nested(g.codes(data.table), clusters)
    ]:
        cause = (
            f"Robust errors need independent clusters, but groups of {split[0]} lie in "
            "several, so they cannot be trusted. Give groups= that hold them whole, or "
            "keep the model's own errors."
        )
        if len(random) > 1:
            raise ArgumentError(cause)
        warn(cause, DataWarning)  # groups= alone may have implied the random term
    return clusters


def _clusters(
    fit: Fit, data: Observations, groups: PerRow | None, given: Given
) -> Array:
    """The number of each row's cluster."""
    own, name = fit.data.groups if fit.has_rows else None, fit.reader.groups
    is_own = groups is None or (isinstance(groups, str) and groups == name)
    labels: object
    if is_own and own is not None and given.data is None:
        labels = own
    elif groups is None and name is None:
        raise ArgumentError(
            "cov_type='cluster' needs groups=: a column's name, or a label per row."
        )
    elif given.data is not None:
        wanted = name if groups is None else groups
        labels = labels_per_row("groups", wanted, given.header, data.positions)
    else:
        labels = _labels_without_table(fit, data, groups)
    numbers: Array = pd.factorize(labels, use_na_sentinel=False)[0]
    if not numbers.any():
        raise DataError("groups has one value. Clustered errors need two at least.")
    return numbers


def _labels_without_table(fit: Fit, data: Observations, groups: object) -> object:
    if isinstance(groups, str):
        if groups in data.table:
            return data.table[groups]
        raise DataError(
            f"The fit keeps only its formula's columns, and {groups!r} is not one. "
            f"Pass the labels themselves, groups=data[{groups!r}], or data= as well."
        )
    last = int(data.positions.max())
    lost_rows = last >= len(data) or bool(fit.notes) or data.frequencies is not None
    values = np.asarray(groups, dtype=object)
    # Labels for the whole table are cut down to the rows that were used.
    is_whole = lost_rows and values.ndim == 1 and len(values) > max(last, len(data))
    if is_whole and not isinstance(groups, pd.Series):
        groups = list(values[data.positions])
    elif is_whole and isinstance(groups, pd.Series):
        used = groups.iloc[data.positions]
        groups = used if used.index.equals(data.index) else groups
    header = Header(pd.DataFrame(index=data.index))
    return labels_per_row("groups", groups, header, np.arange(len(data)))


def sandwich(
    design: Design,
    data: Observations,
    model: Refit,
    kind: str,
    clusters: Array | None,
) -> Refit:
    """Return a refit with the robust covariance of this kind."""
    if not model.exists or np.isnan(model.scale):
        return model
    matrix = design.rows(data.table, len(data), model.columns)
    eta, z = (
        design.product(matrix, model.columns, c) for c in (model.coef, model.root)
    )
    eta = eta + data.offset
    if not model.family.supports("distribution"):
        scores = model.family.score_contributions(data, eta, z)
        meat = _meat(scores, data, clusters)
        if model.family.is_additive:
            meat *= _small_sample_factor(kind, False, data.nobs, model.edf(), clusters)
        return replace(model, meat=meat, df_resid=np.inf)
    family = model.family.distribution
    if model.variances and clusters is not None:
        mode = conditional_mode(design, data, model.family, model.variances.theta, eta)
        meat = _meat(z * mode.score[:, None], data, clusters)
        meat *= _small_sample_factor(
            kind, family.linear, data.nobs, model.edf(), clusters
        )
        meat += 0.0 if model.penalty is None else model.scale * model.penalty
        return replace(
            model, meat=meat, df_resid=clusters.max() if family.linear else np.inf
        )
    if model.has_infinite_part:  # those rows are fitted exactly, in the limit
        is_inside = model.estimable(matrix)
        eta, z = np.where(is_inside, eta, eta[is_inside].mean()), z * is_inside[:, None]
    score, expected = family.score_and_information(data.y, eta, data.weights)
    used = float(expected @ np.sum(z**2, axis=1))
    if family.linear and kind in ("HC2", "HC3"):
        score = _levered(score, expected * np.sum(z**2, axis=1), data, kind)
    meat = _meat(z * score[:, None], data, clusters)
    meat *= _small_sample_factor(kind, family.linear, data.nobs, used, clusters)
    if model.penalty is not None:  # the prior's share, which makes a band cover
        meat += model.scale * (np.eye(len(meat)) - z.T * expected @ z)
    if not family.canonical:
        excess = _observed(family, data, eta) - expected
        ratios, axes = np.linalg.eigh(np.eye(len(meat)) + z.T * excess @ z)
        # Where the observed information vanishes, the expected stands in.
        bread = axes / np.where(ratios > ALIASED, ratios, 1.0) @ axes.T
        meat = bread @ meat @ bread
    df = np.inf
    if family.linear:
        df = (
            float(clusters.max())
            if clusters is not None
            else data.nobs - round(used, 8)
        )
    return replace(model, meat=meat, df_resid=df)


def _meat(scores: Array, data: Observations, clusters: Array | None) -> Array:
    if clusters is not None:
        rows = np.arange(len(clusters))
        scores = sparse.csr_array((np.ones(len(rows)), (clusters, rows))) @ scores
    else:  # each copy of a row has its share of the score
        scores = scores / np.sqrt(data.freq_weights)[:, None]
    return scores.T @ scores


def _levered(score: Array, leverage: Array, data: Observations, kind: str) -> Array:
    residual_share = 1 - leverage / data.freq_weights
    if exact := int(np.sum(residual_share < 1e-10)):
        raise DataError(
            f"{kind} is undefined here: the refit passes through {count(exact, 'row')} "
            "whatever the response, as for a level seen once. Use 'HC1'."
        )
    return score / (residual_share if kind == "HC3" else np.sqrt(residual_share))


def _small_sample_factor(
    kind: str, is_linear: bool, size: int, used: float, clusters: Array | None
) -> float:
    if (df_resid := size - used) < 1e-6:
        return np.nan
    if clusters is not None:
        return float((clusters.max() + 1) / clusters.max() * (size - 1) / df_resid)
    return size / df_resid if kind == "HC1" and is_linear else 1.0


def _observed(family: Family, data: Observations, eta: Array) -> Array:
    """Each row's observed information."""
    step = 1e-5 * (np.abs(eta) + 1e-2 * np.abs(eta).mean()) + 1e-100
    below, above = (
        family.score_and_information(data.y, eta + side * step, data.weights)[0]
        for side in (-1, 1)
    )
    return (below - above) / (2 * step)
