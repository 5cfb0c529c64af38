"""The random terms on some rows: their design, and their conditional mode."""

from collections.abc import Sequence

import numpy as np

from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.formula.groupings import Grouping
from hmodels.response.base import ResponseModel
from hmodels.solvers.laplace import Laplace, Mode
from hmodels.solvers.random_design import Effects, Grouped, RandomDesign
from hmodels.solvers.schur import occurrences
from hmodels.table.observations import Observations


def random_design(groupings: Sequence[Grouping], data: Observations) -> RandomDesign:
    """Return Z for some rows. Each copy of a resampled group is a group of its own."""
    parts, copies = [], occurrences(data.positions)
    for grouping in groupings:
        codes, levels = grouping.codes(data.table), len(grouping)
        if copies.any() and is_nested(codes, np.asarray(data.groups)):
            found, codes = np.unique(codes + levels * copies, return_inverse=True)
            levels = len(found)
        columns = grouping.columns(data.table, len(data)) @ grouping.scaling
        parts.append(Grouped(codes, levels, columns, grouping.is_free))
    return RandomDesign(parts)


def is_nested(inner: Array, outer: Array) -> bool:
    """Say whether the rows that share a number in ``inner`` share ``outer``'s value."""
    last = np.zeros((inner.max() + 1, *outer.shape[1:]), outer.dtype)
    last[inner] = outer
    return np.array_equal(last[inner], outer, equal_nan=True)


def conditional_mode(
    design: Design, data: Observations, family: ResponseModel, theta: Array, eta: Array
) -> Mode:
    """Return the random effects' mode, given the fixed predictor and its offset."""
    effects = Effects(random_design(design.random, data), theta)
    rows = np.zeros((len(data), 0)), 0, data.y, data.weights, data.offset
    return Laplace(*rows, family.distribution, effects).mode(eta)
