"""Choose a power of the response by its profile likelihood (Box and Cox 1964)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import DataError, HmodelsError, check_level
from hmodels._types import Array
from hmodels.experiment.surface import Surface
from hmodels.formula.spelling import spell
from hmodels.model.random_rows import random_design
from hmodels.solvers.random_design import LevelSums
from hmodels.solvers.variance_parameters import Criterion

_GRID = np.linspace(-5, 5, 201)
_USUAL = {
    -2.0: "I(1 / {base} ** 2)",
    -1.0: "I(1 / {base})",
    -0.5: "I(1 / np.sqrt({y}))",
    0.0: "np.log({y})",
    0.5: "np.sqrt({y})",
    1.0: "{name}",
    2.0: "I({base} ** 2)",
}


@dataclass(frozen=True, repr=False, eq=False)
class Power:
    response: str
    lam: float
    conf_int: tuple[float, float]
    alpha: float
    usual: float
    transformation: str
    profile: pd.Series
    notes: list[str]


def box_cox(surface: Surface, alpha: float) -> Power:
    fit, scale = surface.runs.fit, surface.original
    found = _power(surface, fit.data.y, fit.reader.response.name, check_level(alpha))
    if scale is None or found.transformation == found.response:
        return found
    # A power of a power or a logarithm is of no use: start again from the column.
    column, name = np.asarray(fit.data.table[scale.name], float), spell(scale.name)
    if np.corrcoef(column, fit.data.y)[0, 1] ** 2 > 1 - 1e-12:  # only its units changed
        return found
    form, advice = found.response, f"Try box_cox() on a fit of I({name} + a constant)."
    if column.min() > 0:
        form = _power(surface, column, name, found.alpha).transformation
        advice = f"Of the powers of {name} itself, {form} suits these terms best."
    note = f"The interval excludes 1, but {found.response} is transformed. {advice}"
    return replace(found, transformation=form, notes=[note, *found.notes[1:]])


def _power(surface: Surface, y: Array, name: str, alpha: float) -> Power:
    from scipy.optimize import brentq, minimize_scalar

    deviance = _deviance(surface, y)
    values = np.array([deviance(power) for power in _GRID])
    near = _GRID[max(values.argmin() - 1, 0) : values.argmin() + 2]
    lam = minimize_scalar(deviance, bounds=near[[0, -1]], options={"xatol": 1e-9}).x
    lam = min([*near, float(lam)], key=deviance)
    least = deviance(lam)
    limit = least + scipy.special.chdtri(1, alpha)

    def end(side: int) -> float:
        beyond = _GRID[(side * (_GRID - lam) > 0) & (values > limit)][::side]
        if not len(beyond):
            return float(side * _GRID[-1])
        return float(brentq(lambda power: deviance(power) - limit, lam, beyond[0]))

    interval, usual = (end(-1), end(1)), min(_USUAL, key=lambda power: abs(power - lam))
    # The interval may be too narrow for the grid to show its shape.
    close = np.linspace(*interval, 41)
    powers = np.concatenate([_GRID, close, [lam]])
    values = np.concatenate([values, [*map(deviance, close)], [least]])
    powers, first = np.unique(powers.round(10) + 0.0, return_index=True)
    profile = (least - values[first]) / 2
    power = _simplest(lam, *interval)
    transformation = _written(name, power)
    return Power(
        name,
        float(lam),
        interval,
        alpha,
        usual,
        transformation,
        pd.Series(profile, pd.Index(powers, name="lam"), name="loglike"),
        _advice(transformation, interval, power) + surface.notes,
    )


def _deviance(surface: Surface, y: Array) -> Callable[[float], float]:
    """Return minus twice the profile log-likelihood of a power, up to a constant."""
    fit = surface.runs.fit
    data, name = fit.data, fit.reader.response.name
    if not fit.family.linear or data.offset.any():
        raise HmodelsError(
            "box_cox() needs a Gaussian fit with the identity link and no offset. "
            "Fit that, or compare families and links with compare()."
        )
    if y.min() <= 0:
        scale, remedy = surface.original, "Add a constant, as in I(y + 1)."
        if scale and data.table[scale.name].min() > 0:
            remedy = f"Call it on a fit of {scale.name} itself."
        raise DataError(
            f"box_cox() needs a response above zero, but {name} holds {y.min():g}. "
            + remedy
        )
    # Over its geometric mean, y needs no Jacobian.
    logs = np.log(y) - np.average(np.log(y), weights=data.freq_weights)
    root = np.sqrt(data.weights)
    matrix = surface.own_rows @ surface.model.root * root[:, None]
    axes = scipy.linalg.orth(matrix)

    random = cache(lambda: random_design(fit.design.random, data))

    def squares(z: Array) -> float:
        return float(np.sum((root * z - axes @ (root * z @ axes)) ** 2))

    if axes.shape[1] > data.nobs - 2 or not np.ptp(logs):
        raise DataError(
            "box_cox() needs a response that varies and two residual degrees of "
            "freedom, since with fewer some power fits exactly. Use fewer terms."
        )

    def deviance(power: float) -> float:
        z = logs * scipy.special.exprel((power * logs).clip(max=300))
        if not (variances := surface.model.variances):
            return data.nobs * float(np.log(squares(z) + 1e-300))
        # The groups' variances are estimated again for each power.
        columns = np.column_stack([axes / root[:, None], z / np.abs(z).max()])
        sums = LevelSums.of(random(), data.weights, columns)
        criterion = Criterion(sums, variances.theta, data.nobs, restricted=False)
        best = np.arcsinh(criterion.minimise(1e-4)[0] / criterion.units)
        return criterion(best) + 2 * data.nobs * float(np.log(np.abs(z).max()))

    return deviance


def _simplest(lam: float, low: float, high: float) -> float:
    """Return a power in the interval: 1, the nearest usual one, or ``lam`` rounded."""
    usual = sorted(_USUAL, key=lambda power: abs(power - lam))
    powers = [1.0, *usual, *(round(float(lam), digits) for digits in range(1, 12))]
    return next((power for power in powers if low <= power <= high), float(lam))


def _written(name: str, power: float) -> str:
    """Return a power of the response as the left side of a formula."""
    is_sum = name.startswith("I(") and name.endswith(")")
    y, base = (name[2:-1], name[1:]) if is_sum else (name, name)
    form = _USUAL.get(power, f"I({{base}} ** {power:.12g})")
    return form.format(name=name, y=y, base=base)


def _advice(form: str, interval: tuple[float, float], power: float) -> list[str]:
    low, high = interval
    if power == 1:
        notes = [f"The interval holds 1, so {form} needs no transformation."]
    else:
        why = "excludes 1" if power in _USUAL else "holds no usual power"
        notes = [
            f"The interval {why}. Fit again with {form} as the response, since other "
            "terms may then be selected."
        ]
    if max(-low, high) >= _GRID[-1]:
        notes.append(
            f"Only powers from {_GRID[0]:g} to {_GRID[-1]:g} were tried, and the "
            "interval reaches an end. Powers differ little unless the largest response "
            "is several times the smallest."
        )
    return notes
