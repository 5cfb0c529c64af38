"""The design at many settings of some factors, from its columns at one of them.

A column is a product of coded variables. So where only factors change, each column
is a multiple of one of a few, and the rows need not be built again for each level.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.margins.reference_grid import ReferenceGrid, users
from hmodels.model.refit import Refit
from hmodels.prediction.extrapolation import NewRows, has_ranges

Setting = dict[str, object]  # a value for each of some columns of the data


@dataclass(frozen=True)
class Batch:
    """Settings at which model column j is a multiple of ``columns[source[j]]``."""

    places: list[int]  # in the list of settings
    rows: ReferenceGrid  # from which ``columns`` are built
    columns: Array
    source: Array
    multiples: Array  # a row per setting

    def condensed(
        self, multiples: Array, model: Refit, coef: Array
    ) -> tuple[Refit, Array]:
        """A model that tells which rows over ``columns`` are estimable, and ``coef``
        for such rows."""
        size = len(self.source)
        spread = sparse.csc_array(
            (multiples, self.source, np.arange(size + 1)), (len(self.columns), size)
        )
        squares = np.bincount(self.source, (multiples / model.units) ** 2)
        lengths = np.sqrt(squares).clip(1e-300)
        null = spread @ (model.null / model.units[:, None]) / lengths[:, None]
        return replace(model, null=null, units=1 / lengths), spread @ coef


def batches(
    rows: ReferenceGrid, columns: Array, settings: list[Setting], of_slopes: bool
) -> Iterator[Batch]:
    """The settings, which all name the same columns, in as few batches as may be."""
    factors = [name for name in settings[0] if _is_only_a_factor(rows.fit, name)]
    alike: dict[tuple[object, ...], list[int]] = {}
    for place, setting in enumerate(settings):
        others = tuple(v for name, v in setting.items() if name not in factors)
        alike.setdefault(others, []).append(place)
    for places in alike.values():
        own = [settings[place] for place in places]
        is_alike = len(own) > 1 and not _may_turn(rows, own[0], factors, of_slopes)
        if is_alike and (found := _shared(rows, columns, factors, own)):
            yield Batch(places, *found)
            continue
        for place, setting in zip(places, own):
            same = np.arange(len(columns)), np.ones((1, len(columns)))
            yield Batch([place], rows.set(setting), columns, *same)


def _is_only_a_factor(fit: Fit, name: str) -> bool:
    is_alone = (v.levels is not None and v.columns == [name] for v in users(fit, name))
    return all(is_alone) and name not in fit.reader.offset_columns


def _may_turn(
    rows: ReferenceGrid, setting: Setting, factors: list[str], of_slopes: bool
) -> bool:
    """Beyond the range, each level's curve decides whether a line goes on.

    A slope takes a step beyond the range in the outermost rows.
    """
    fit, design = rows.fit, rows.fit.design
    components = design.components_among(fit.terms)
    inputs = (design.inputs_of(design.own_columns(term)) for term in components)
    if not any(len(n) > 1 and {*n} & {*factors} for n in inputs):
        return False
    new = NewRows(fit, rows.set(setting).table, len(rows), design.columns_of(fit.terms))
    return of_slopes or (has_ranges(fit) and bool(new.beyond()))


def _shared(
    rows: ReferenceGrid, columns: Array, factors: list[str], settings: list[Setting]
) -> tuple[ReferenceGrid, Array, Array, Array] | None:
    """None if each setting has only zeros in some columns that another one needs."""
    design = rows.fit.design
    table = {name: rows.read(name, [s[name] for s in settings]) for name in factors}
    is_set = [
        set(design.variables[c.variable].columns) & {*factors} for c in design.codings
    ]
    changes = np.repeat(
        [False, *map(bool, is_set)], np.diff(design.first_coded, prepend=0)
    )
    changing = replace(design, recipe=design.recipe * changes[design.recipe])
    values = changing.evaluate(table, columns)
    parts = changing.matrix(values, np.arange(len(settings)), columns)
    rest = np.column_stack([design.term_of, design.recipe - changing.recipe])[columns]
    source = np.unique(rest, axis=0, return_inverse=True)[1].ravel()
    sizes = np.zeros((source.max(initial=-1) + 1, len(settings)))
    np.maximum.at(sizes, source, np.abs(parts.T))
    sizes = sizes[sizes.any(axis=1)]
    least = (sizes / sizes.max(axis=1, keepdims=True)).min(axis=0, initial=1.0)
    if least[best := int(least.argmax())] < 1e-6 or not len(columns):
        return None
    order = np.lexsort((-np.abs(parts[best]), source))
    largest = order[np.unique(source[order], return_index=True)[1]]
    units = parts[best, largest][source]
    return (
        rows.set(settings[best]),
        columns[largest],
        source,
        parts / (units + (units == 0)),
    )
