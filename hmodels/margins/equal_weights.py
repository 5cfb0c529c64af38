"""The rows behind least-squares means: every combination of the factors' levels."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, listing
from hmodels.margins.nesting import Nest
from hmodels.margins.reference_grid import ReferenceGrid, needed, refuse_unless_rowwise
from hmodels.table.cells import Table

_MOST_ROWS = 1_000_000


def equal_weight_grid(
    rows: ReferenceGrid, nests: list[Nest], by: list[str], fixed: list[str]
) -> ReferenceGrid:
    """Quantities are at their means. The ``fixed`` columns are left to be set later."""
    if absent := [name for name in by if name not in rows.table]:
        raise ArgumentError(
            f"With average='equal', by takes only variables of the formula, not "
            f"{listing(map(str, absent))}. Use average='rows' for those."
        )
    names = list(dict.fromkeys(needed(rows.fit) + by))
    axes = [
        ({n: nest.rows.table[n] for n in nest.outer}, nest.rows.weights)
        for nest in nests
    ]
    for name in names:
        refuse_unless_rowwise(rows.fit, name)
        if not any(name in nest.outer for nest in nests):
            table = _values(rows, name, name in by, name in fixed)
            axes.append((table, np.ones(len(table[name]))))
    sizes = [len(weights) for _, weights in axes]
    if (size := math.prod(sizes)) > _MOST_ROWS:
        raise ArgumentError(
            f"average='equal' would need {size:,} combinations of levels. Set some "
            "factors with at=, or use average='rows'."
        )
    loose = np.full(size, np.average(rows.loose, weights=rows.weights))
    grid: Table = {}
    weights = np.ones(size)
    for axis, (table, own) in enumerate(axes):
        places = np.arange(size) // math.prod(sizes[:axis]) % len(own)
        grid |= {name: values[places] for name, values in table.items()}
        weights *= own[places]
    return replace(
        rows, table=grid, weights=weights, loose=loose, positions=np.arange(size)
    )


def has_levels(rows: ReferenceGrid, name: str) -> bool:
    """As in emmeans, a quantity with two values counts as a factor."""
    if name in rows.fit.reader.components:  # the means of shares keep their total
        return False
    return rows.levels(name) is not None or pd.Series(rows.table[name]).nunique() <= 2


def _values(rows: ReferenceGrid, name: str, is_grouping: bool, is_fixed: bool) -> Table:
    values = rows.table[name]
    if is_fixed and not is_grouping:
        return {name: values[:1]}
    if is_grouping or has_levels(rows, name):
        return {name: values[~pd.Series(values).duplicated().to_numpy()]}
    if values.dtype.kind in "if":
        rows = rows.having(name)
        return {name: np.array([np.average(rows.table[name], weights=rows.weights)])}
    return {name: rows.quantiles(name, [0.5])}  # a date
