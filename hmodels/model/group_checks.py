"""Check that the rows can tell a formula's variance components apart."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hmodels._errors import DataError, FormulaError
from hmodels._types import Array
from hmodels.formula.groupings import Grouping
from hmodels.formula.terms import Terms
from hmodels.model.random_rows import is_nested
from hmodels.response.base import ResponseModel
from hmodels.table.observations import Observations

_FEW_GROUPS = 5  # the usual advice, as in Gelman and Hill (2007)


def check_groupings(
    terms: Terms, data: Observations, family: ResponseModel, is_implied: bool = False
) -> list[str]:
    """Refuse random terms that cannot be estimated, and note doubtful ones."""
    family.require("random", FormulaError)
    coded = [(grouping, grouping.codes(data.table)) for grouping in terms.random]
    for grouping, codes in coded:
        _check_size(grouping, data, family)
        _check_within(grouping, codes, data, family)
        _check_fixed_factors(grouping, codes, terms, is_implied)
    for (one, first), (other, second) in combinations(coded, 2):
        is_same = len(one) == len(other) and is_nested(first, second)
        if is_same and not set(one.names).isdisjoint(other.names):
            raise DataError(
                f"{one.name} and {other.name} form the same groups, so their variances "
                "cannot be told apart. Keep one of them."
            )
    return [
        f"{grouping.name} has only {len(grouping)} groups, too few to estimate their "
        "variance well. If no term is constant within them, make them a fixed factor "
        "and name it in keep=."
        for grouping in terms.random
        if len(grouping) < _FEW_GROUPS
    ]


def _check_size(grouping: Grouping, data: Observations, family: ResponseModel) -> None:
    name, effects = grouping.name, len(grouping) * len(grouping.names)
    if len(grouping) == 1:
        raise DataError(
            f"{name} has only one group, so there is no variance among groups to "
            "estimate. Leave its random term out."
        )
    # A count, or a share of several trials, can show more variance than its family's.
    is_binary = family.support == "proportion" and data.case_weights.max() <= 1
    if effects < data.nobs or not (family.linear or is_binary):
        return
    if len(grouping) == data.nobs:
        raise DataError(
            f"{name} has one row per group, so its variance cannot be told from the "
            "residual's. Leave its random term out, or name the column that rows share."
        )
    raise DataError(
        f"{name} has {effects:,} random effects for {data.nobs:,} rows, so their "
        "variances cannot be told from the residual's. Use fewer slopes."
    )


def _check_within(
    grouping: Grouping, codes: Array, data: Observations, family: ResponseModel
) -> None:
    if family.linear and np.ptp(y := data.y - data.offset) and is_nested(codes, y):
        raise DataError(
            f"The response is constant within each group of {grouping.name}, so the "
            "residual variance is zero. Fit one row for each group instead."
        )
    columns = grouping.columns(data.table, len(data)).T
    constant = np.flatnonzero([is_nested(codes, column) for column in columns])
    if (
        tied := np.argwhere(np.tril(grouping.is_free[np.ix_(constant, constant)], -1))
    ).size:
        raise DataError(
            f"{grouping.names[constant[tied[0, 0]]]} is constant within each group of "
            f"{grouping.name}, so no group has a slope of it. Keep it as a fixed term "
            "only; or for a variance at each level of a factor f, write (0 + f||g)."
        )


def _check_fixed_factors(
    grouping: Grouping, codes: Array, terms: Terms, is_implied: bool
) -> None:
    """Beside groups that nobody asked to be random, refuse only their own column."""
    if "Intercept" not in grouping.names:
        return
    for code in (term[0] for term in terms.terms if len(term) == 1):
        learned = terms.learned_of(code)
        if is_implied and learned.variable.columns != grouping.label_columns:
            continue
        if learned.variable.levels and is_nested(learned.values, codes):
            raise DataError(
                f"The fixed factor {code} spans the groups of {grouping.name}: no "
                "level of it occurs in two groups, so it leaves no variation among "
                f"them. Keep either {code} or the random term."
            )


def outer_groups(groupings: Sequence[Grouping], data: Observations) -> Array:
    """Return the groups to hold out whole: of those nested in no other, the most."""
    found = [grouping.codes(data.table) for grouping in groupings]
    outer = [
        codes
        for codes in found
        if not any(o.max() < codes.max() and is_nested(codes, o) for o in found)
    ]
    return max(outer, key=np.max)
