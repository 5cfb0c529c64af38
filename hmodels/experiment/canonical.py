"""The stationary point and the principal curvatures of a second-order surface."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hmodels._errors import DataError, HmodelsError, listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor
from hmodels.experiment.region import Region
from hmodels.experiment.surface import Surface

_RIDGE = 0.02  # a curvature below this share of the largest counts as none
_SHALLOW = 0.1


@dataclass(frozen=True, repr=False, eq=False)
class Stationary:
    point: pd.Series
    coded: pd.Series
    eigenvalues: Array
    eigenvectors: pd.DataFrame
    kind: str
    inside: bool
    prediction: float
    notes: list[str]


def canonical(surface: Surface, at: Mapping[str, object] | None) -> Stationary:
    surface.runs.refuse_mixture("a canonical analysis")
    if squares := surface.pooled_squares:
        raise DataError(
            f"These runs cannot tell {listing(squares)} apart: the surface is curved, "
            "but not known to be so in any one factor. Add axial runs."
        )
    held = surface.runs.held(at)
    factors = [f for f in surface.factors if f.is_numeric and f.name not in held]
    slope, curvature = _second_order(surface, factors, held)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(curvature))
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(0), range(len(values))])
    shares = np.abs(values) / np.abs(values).max()
    curved, along = shares >= _RIDGE, vectors.T @ slope
    coded = -vectors[:, curved] @ (along[curved] / values[curved]) / 2
    point = {f.name: f.center + f.half_range * z for f, z in zip(factors, coded)}
    inside = Region(factors).holds(point)
    rise = float(np.linalg.norm(along[~curved]))
    rise *= bool(rise >= _SHALLOW * np.abs(values).max())
    if not surface.is_known(held | point).all():
        raise DataError(
            "Aliasing among the terms leaves this surface undetermined. See aliases()."
        )
    notes = [*surface.notes, *_shape_notes(shares, rise)]
    if not inside and not rise:
        notes.append(
            "The stationary point lies outside the region tried, where the surface "
            "is a guess. optimum() gives the best settings within it."
        )
    notes += surface.level_notes(held, "surface")
    if absent := surface.absent:
        notes.append(f"No term holds {listing(absent)}.")
    notes += surface.prediction_notes(held | point)
    mean = surface.runs.fit.family.mean(surface.predictor(held | point))
    return Stationary(
        pd.Series(point, name="point"),
        pd.Series(coded, list(point), name="coded"),
        values.copy(),
        pd.DataFrame(vectors, list(point)),
        _kind(surface.direction * values, curved),
        inside and not rise,
        float(mean[0]),
        notes,
    )


def _kind(values: Array, curved: Array) -> str:
    if not curved.all():
        return "ridge"
    return "maximum" if max(values) < 0 else "minimum" if min(values) > 0 else "saddle"


def _shape_notes(shares: Array, rise: float) -> list[str]:
    if shares.min() >= _SHALLOW:
        return []
    if shares.min() >= _RIDGE:
        return [
            "One curvature is under a tenth of the largest: the surface is nearly a "
            "ridge, and the point's place along it is uncertain."
        ]
    fate = f"The ridge rises by {rise:.3g} per coded unit, so no point is stationary."
    if not rise:
        fate = "The response hardly changes along the ridge."
    return [f"{fate} The point given is the one on it that is nearest the centre."]


def _second_order(
    surface: Surface, factors: list[Factor], held: dict[str, float]
) -> tuple[Array, Array]:
    """Return b and B of the surface b0 + b'x + x'Bx, with x in coded units."""
    size = len(factors)
    pairs = np.triu_indices(size)
    # Points all over the region show whether the surface is of second order.
    shares = np.random.default_rng(0).random((3 * len(pairs[0]) + 20, size))
    natural = {f.name: f.low + (f.high - f.low) * s for f, s in zip(factors, shares.T)}
    x = shares.copy()
    for j, factor in enumerate(factors):
        x[:, j] = factor.coded(natural[factor.name])
    eta = np.resize(surface.predictor(held | natural), len(x))
    eta, noise = eta - eta[0], 1e-9 * np.ptp(eta) + 1e-14 * np.abs(eta).max()
    columns = np.column_stack([np.ones(len(x)), x, x[:, pairs[0]] * x[:, pairs[1]]])
    norms = np.linalg.norm(columns, axis=0) / np.sqrt(len(x))
    coef = np.linalg.lstsq(columns / norms, eta, rcond=None)[0]
    if np.abs(columns / norms @ coef - eta).max() > 100 * noise:
        raise HmodelsError(
            "A canonical analysis needs a surface of second order in the factors, and "
            "this one has higher terms or transforms. Use optimum(), or put the "
            "transformed factors in columns of their own."
        )
    coef = np.where(np.abs(coef) > noise, coef, 0.0) / norms
    upper = np.zeros((size, size))
    upper[pairs] = coef[1 + size :]
    if not upper.any():
        raise HmodelsError(
            "The model has no square or product of numeric factors, so it has no "
            "stationary point. Use optimum(), or full=True for the whole formula."
        )
    return coef[1 : 1 + size], (upper + upper.T) / 2
