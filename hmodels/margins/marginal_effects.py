"""Marginal effects and means: averages of predictions over rows that are changed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hmodels._errors import (
    ArgumentError,
    DataError,
    FormulaError,
    listing,
)
from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.formula.variables import Variable
from hmodels.margins.calculator import (
    Found,
    MarginsCalculator,
    MarginsSpec,
    no_effect_alone,
)
from hmodels.margins.equal_weights import has_levels
from hmodels.margins.reference_grid import (
    ReferenceGrid,
    inputs,
    needed,
    not_rowwise,
)
from hmodels.margins.tables import Estimates
from hmodels.prediction.extrapolation import has_ranges, ranges

_FEW_VALUES = 10  # a quantity with no more has a marginal mean at each
_INSTEAD = "Use marginal_means() at values of it."


def marginal_effects(fit: Fit, spec: MarginsSpec) -> Estimates:
    calculator = MarginsCalculator(fit, spec)
    variables = inputs(fit) if spec.variables is None else calculator.variables
    if components := fit.reader.components:
        variables = [name for name in variables if name not in components]
        if not variables:
            raise ArgumentError(no_effect_alone(components))
        calculator.notes += [no_effect_alone(components)] * (spec.variables is None)
    strata = fit.reader.strata.columns if fit.reader.strata else []
    if absorbed := [name for name in variables if name in strata]:
        variables = [name for name in variables if name not in strata]
        calculator.notes.append(
            f"Each level of {listing(absorbed)} has its own baseline hazard, and so no "
            "ratio to the others. at= gives other variables' effects within each."
        )
    found = {
        (label, *values): averages
        for name in variables
        for label, effect in _effects(calculator, name).items()
        for values, averages in effect.items()
    }
    if dropped := [name for name in variables if not calculator.matters(name)]:
        calculator.notes.append(
            f"Not selected, so the effect is 0 and has no interval: "
            f"{listing(dropped)}. That does not show there is none; keep= estimates it."
        )
    if not fit.family.supports("mean"):
        calculator.notes.append(f"Effects are on the {fit.family.predictor_name}.")
    return calculator.estimates(found, ["variable", *calculator.at])


def _effects(calculator: MarginsCalculator, name: str) -> dict[str, Found]:
    """A variable's slope, or the change from its reference to each other level."""
    levels = calculator.rows.levels(name) if name in calculator.rows.table else None
    is_used = calculator.matters(name)
    if levels is None and is_used and _is_indicator(calculator.rows, name):
        calculator.notes.append(f"The effect of {name} is the change from 0 to 1.")
        return {name: calculator.changes(name, 0, [1])[0]}
    if levels is None:
        return {name: _slope(calculator, name) if is_used else calculator.constant(0.0)}
    reference = calculator.rows.reference(name, levels)
    others = [level for level in levels if level != reference]
    labels = [f"{name}[T.{level}]" for level in others]
    if not is_used:
        return dict.fromkeys(labels, calculator.constant(0.0))
    calculator.notes.append(f"Levels of {name} are set against {reference}.")
    return dict(zip(labels, calculator.changes(name, reference, others)))


def _is_indicator(rows: ReferenceGrid, name: str) -> bool:
    values = rows.having(name).table[name]
    if values.dtype.kind not in "if" or not np.isin(values, (0, 1)).all():
        return False
    return _range(rows.fit, name, values) == (0, 1)


def _range(fit: Fit, name: str, values: Array) -> tuple[float, float]:
    """That of the training rows where it is recorded, and else that of ``values``."""
    own = float(values.min()), float(values.max())
    return ranges(fit).get(name, own) if has_ranges(fit) else own


def _slope(calculator: MarginsCalculator, name: str) -> Found:
    fit, rows = calculator.fit, calculator.rows.having(name)
    values = rows.table[name]

    def undefined(reason: str) -> Found:
        calculator.notes.append(f"{name} has no slope: {reason}")
        return calculator.constant(np.nan)

    chosen = fit.design.variables_of(fit.design.columns_of(fit.terms))
    held = [v for i in chosen if name in (v := fit.design.variables[i]).columns]
    if values.dtype.kind not in "if":
        return undefined(f"it is not a number. {_INSTEAD}")
    if tangled := [variable for variable in held if not variable.rowwise]:
        return undefined(not_rowwise(tangled[0]))
    low, high = _range(fit, name, values)
    spread = (high - low) / 4 or abs(high) or 1.0
    try:
        steps = [v.name for v in held if _is_step(v, rows, name, spread)]
        if steps and len(steps) == len(held):
            return undefined(f"it acts only in steps, by {listing(steps)}. {_INSTEAD}")
        slopes = calculator.averages(calculator.at, (name, spread))
    except (DataError, FormulaError):
        calculator.averages(
            calculator.at
        )  # rows that cannot be predicted at all are an error
        return undefined(
            "the formula is not defined around every value, as sqrt is not at 0. "
            f"{_INSTEAD}"
        )
    if steps:
        calculator.notes.append(
            f"The slope of {name} leaves out the jumps of {listing(steps)}. {_INSTEAD}"
        )
    return slopes


def _is_step(variable: Variable, rows: ReferenceGrid, name: str, spread: float) -> bool:
    if variable.levels is not None:
        return True
    if len(variable.columns) > 1:  # the other column may be zero in these rows
        return False
    x = np.asarray(rows.table[name], dtype=float)
    near, far = (
        variable.values({name: x + step * spread}) for step in (1.37e-6, 2.74e-6)
    )
    return bool((near == far).all() and np.ptp(near, axis=0).any())


def marginal_means(fit: Fit, spec: MarginsSpec) -> tuple[Estimates, int]:
    """The means, and how many leading levels of their index ``pairs`` compares."""
    fit.family.require("mean")
    calculator = MarginsCalculator(fit, spec, of_means=True)
    if not calculator.variables:
        raise ArgumentError("marginal_means needs a variable, such as a factor's name.")
    own = {
        n: calculator.at.get(n) or _usual_values(calculator, n)
        for n in calculator.variables
    }
    calculator.at = own | calculator.at
    found, used = calculator.averages(calculator.at), needed(fit)
    nested = [name for nest in calculator.nests for name in nest.outer]
    others = [n for n in used if n not in [*calculator.at, *calculator.by]]
    factors = [n for n in others if has_levels(calculator.rows, n)]
    if factors and not calculator.is_equal:
        calculator.notes.append(
            f"The levels of {listing(factors)} are weighted by their shares of the "
            "rows. average='equal' weights them equally."
        )
    if dropped := [name for name in own if name not in used + nested]:
        calculator.notes.append(
            f"Not selected, so the means do not vary with it: {listing(dropped)}. "
            "Those differences are 0 and have no interval."
        )
    means = calculator.estimates(found, list(calculator.at))
    if not set(nested).isdisjoint(calculator.at):
        exists = ~np.isnan(means.averages[:, 0])
        means = replace(
            means, index=means.index[exists], averages=means.averages[exists]
        )
    return means, len(own)


def _usual_values(calculator: MarginsCalculator, name: str) -> list[object]:
    rows = calculator.rows
    if name not in rows.table:
        raise DataError(f"data has no column {name!r}. Give its values in at=.")
    if (levels := rows.levels(name)) is not None:
        return levels
    if len(pd.unique(values := rows.table[name])) <= _FEW_VALUES:
        return rows.distinct(name)
    if values.dtype.kind not in "if":
        raise ArgumentError(f"{name} has many values. Choose some with at=.")
    calculator.notes.append(
        f"{name} is set to its quartiles; at= chooses other values."
    )
    return list(np.unique(rows.quantiles(name, [0.25, 0.5, 0.75])).tolist())
