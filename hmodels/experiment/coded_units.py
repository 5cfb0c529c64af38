"""A surface's coefficients in coded units, where each factor runs from -1 to 1.

Every column of the design is a product of functions of one variable each. Writing
each in that variable's coded columns, and multiplying out, gives the coded
coefficients as linear combinations of the fitted ones. So the fit, and its
predictions, are the same in any coding.
"""

import itertools
import math
from collections import defaultdict

import numpy as np
import pandas as pd

from hmodels._types import Array
from hmodels.design.codings import Coding, FactorCoding
from hmodels.experiment.factors import Factor, Runs
from hmodels.experiment.surface import Surface
from hmodels.fitted.record import make_problem

# A product of coded columns, each a variable, a column of it, and a power. Where a
# factor has a dummy for every level, those are numbered below zero.
Product = tuple[tuple[int, int, int], ...]
Expansion = list[tuple[Product, float]]  # the last is the column's own product

_COLUMNS = ["coef", "effect", "std_err", "t", "pvalue", "lower", "upper"]


def effects(surface: Surface, alpha: float) -> pd.DataFrame:
    surface.runs.refuse_unnamed_mixture("effects in coded units")
    design, model = surface.design, surface.model
    own, combinations = _coded_coefficients(surface)
    terms = design.term_of[model.columns]
    order = [i for term in (-1, *surface.terms) for i in np.flatnonzero(terms == term)]
    rows = np.reshape([combinations[own[i]] for i in order], (len(order), len(terms)))
    tests = model.tests(rows, alpha)
    doubled = [2 if _has_effect(surface, terms[i]) else np.nan for i in order]
    coef, *rest = tests.values()
    names = [_label(surface, model.columns[i]) for i in order]
    values = np.column_stack([coef, coef * doubled, *rest])
    frame = pd.DataFrame(values, names, _COLUMNS)
    frame = frame.reindex([*names, *surface.names(surface.lost)])
    frame.attrs["notes"] = surface.notes + surface.model.notes(rows)
    if surface.runs.components:
        frame.attrs["notes"].append(
            "Shares are coded as proportions. A component's coefficient is the fit for "
            "it alone, and a pair's is four times the gain from blending the two "
            "equally."
        )
    if any(len(f.levels) > 2 and not f.is_numeric for f in surface.factors):
        frame.attrs["notes"].append(
            "Two-level factors run from -1 to 1 in every row, whatever its label. A "
            "factor with more levels keeps its contrasts, and other rows average over "
            "its levels."
        )
    return frame


def _has_effect(surface: Surface, term: int) -> bool:
    """Whether the term is a product of different factors, each at two levels."""
    runs, design = surface.runs, surface.design
    if term < 0 or any(power > 1 for _, power in design.graph.monomials[term]):
        return False
    two_level = {f.name for f in runs.factors if runs.has_two_levels(f) and not f.total}
    columns = design.own_columns(term)
    return len(columns) == 1 and two_level.issuperset(design.inputs_of(columns))


def _label(surface: Surface, column: int) -> str:
    design, term = surface.design, surface.design.term_of[column]
    has_effect = _has_effect(surface, term)
    return design.graph.names[term] if has_effect else design.names[column]


def _coded_coefficients(surface: Surface) -> tuple[list[Product], dict[Product, Array]]:
    """Return each column's coded product, and the contrast that estimates each."""
    design, columns = surface.design, surface.model.columns
    expansions: dict[int, Expansion] = {0: [((), 1.0)]}
    for i in design.codings_of(columns):
        parts = _expanded(surface.runs, design.codings[i])
        expansions |= dict(enumerate(parts, design.first_coded[i]))
    own: list[Product] = []
    combinations: dict[Product, Array] = defaultdict(lambda: np.zeros(len(columns)))
    for place, column in enumerate(columns):
        factors = [expansions[k] for k in design.recipe[column]]
        for pieces in itertools.product(*factors):
            product = tuple(sorted(atom for atoms, _ in pieces for atom in atoms))
            weight = math.prod(weight for _, weight in pieces)
            combinations[product][place] += weight * design.scale[column]
        # A factor with a single level has a column of zeros, and no product.
        own.append(product if design.scale[column] else ((-1, place, 1),))
    shares = set(design.variables_of(design.columns_of(design.blending)))
    for product in own:
        # Dummies sum to 1, as shares do, so they take what the model has no column for.
        rest = tuple(atom for atom in product if atom[1] >= 0 and atom[0] not in shares)
        is_blend = sum(power for i, _, power in product if i in shares) > 1
        if rest not in own and not is_blend:
            combinations[product] += combinations[rest]
    return own, combinations


def _expanded(runs: Runs, coding: Coding) -> list[Expansion]:
    """Expand each column of a coding in powers of the coded variable."""
    variable, power = coding.variable, coding.power
    centers = np.zeros(len(coding.labels)) if coding.center is None else coding.center
    found: list[Expansion] = []
    for j, center in enumerate(centers):
        middle, step = _scale(runs, coding, j)
        which = ~j if _is_dummy_per_level(coding) else j
        found.append([((), (middle - center) ** power)])
        for k in range(1, power + 1):  # the binomial theorem
            weight = math.comb(power, k) * step**k * (middle - center) ** (power - k)
            found[-1].append((((variable, which, k),), weight))
    return found


def _is_dummy_per_level(coding: Coding) -> bool:
    return isinstance(coding, FactorCoding) and len(coding.labels) >= len(coding.matrix)


def _scale(runs: Runs, coding: Coding, column: int) -> tuple[float, float]:
    """Return a coding's column at coded 0, and its slope per coded unit."""
    variable = runs.fit.design.variables[coding.variable]
    factors = [factor for factor in runs.factors if factor.name in variable.columns]
    if not factors or _is_dummy_per_level(coding):
        return 0.0, 1.0  # blocks stay as the formula has them
    if any(factor.total for factor in factors):
        return 0.0, factors[0].total if variable.expression.column else 1.0
    columns = coding.uncentered(make_problem(runs.fit).values[coding.variable])
    values = columns[:, column]
    if isinstance(coding, FactorCoding) and len(coding.matrix) > 2:
        return float(coding.matrix[:, column].mean()), 1.0
    if len(variable.columns) == 1 and (line := _as_line(factors[0], values)):
        return line
    return (values.max() + values.min()) / 2, np.ptp(values) / 2


def _as_line(factor: Factor, values: Array) -> tuple[float, float] | None:
    """The intercept and slope of values that are linear in the coded factor."""
    if len(factor.levels) < 2:
        return None
    coded = factor.coded(factor.values) if factor.is_numeric else 2.0 * factor.codes - 1
    low, high = coded.argmin(), coded.argmax()
    step = (values[high] - values[low]) / (coded[high] - coded[low])
    middle = values[low] - step * coded[low]
    is_line = np.abs(middle + step * coded - values).max() <= 1e-8 * np.ptp(values)
    return (middle, step) if is_line else None
