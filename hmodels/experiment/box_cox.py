"""Choose a power of the response by its profile likelihood (Box and Cox 1964)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import DataError, HmodelsError, check_level
from hmodels._types import Array
from hmodels.experiment.surface import Surface
from hmodels.model.random_rows import random_design
from hmodels.solvers.random_design import LevelSums
from hmodels.solvers.variance_parameters import Criterion

_GRID = np.linspace(-5, 5, 201)
_USUAL = {
    -2.0: "I(1 / {} ** 2)",
    -1.0: "I(1 / {})",
    -0.5: "I(1 / np.sqrt({}))",
    0.0: "np.log({})",
    0.5: "np.sqrt({})",
    1.0: "{}",
    2.0: "I({} ** 2)",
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
    from scipy.optimize import brentq, minimize_scalar

    alpha, name = check_level(alpha), surface.runs.fit.reader.response.name
    deviance = _deviance(surface)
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
    transformation = _USUAL[usual].format(name)
    return Power(
        name,
        float(lam),
        interval,
        alpha,
        usual,
        transformation,
        pd.Series(profile, pd.Index(powers, name="lam"), name="loglike"),
        _advice(name, lam, interval, usual) + surface.notes,
    )


def _deviance(surface: Surface) -> Callable[[float], float]:
    """Return minus twice the profile log-likelihood of a power, up to a constant."""
    fit = surface.runs.fit
    data, name = fit.data, fit.reader.response.name
    if not fit.family.linear or data.offset.any():
        raise HmodelsError(
            "box_cox() needs a Gaussian fit with the identity link and no offset. "
            "Fit that, or compare families and links with compare()."
        )
    if data.y.min() <= 0:
        raise DataError(
            f"box_cox() needs a response above zero, but {name} holds "
            f"{data.y.min():g}. Fit the response as it was measured, or add a "
            "constant, as in I(y + 1)."
        )
    # Over its geometric mean, y needs no Jacobian.
    logs = np.log(data.y) - np.average(np.log(data.y), weights=data.freq_weights)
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


def _advice(
    name: str, lam: float, interval: tuple[float, float], usual: float
) -> list[str]:
    low, high = interval
    if low <= 1 <= high:
        notes = [f"The interval holds 1, so {name} needs no transformation."]
    else:
        if not low <= usual <= high:
            form, why = f"I({name} ** {lam:.2g})", "holds no usual power"
        else:
            form, why = _USUAL[usual].format(name), "excludes 1"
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
