"""The functions that every formula can call."""

import inspect
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from numpy.typing import ArrayLike
from patsy.mgcv_cubic_splines import TE
from patsy.splines import BS

from hmodels._limits import check_basis_size, check_limit
from hmodels._types import Array

_SPLINE = ("df", "knots", "degree")  # the arguments of bs, in order
_HIGHEST_DEGREE = 15  # of B-splines, within the working space of SciPy's routine


@dataclass(frozen=True)
class Labels:
    """Values to be coded as a factor."""

    values: Any
    contrast: object = None
    levels: Any = None


def unlabelled(value: Any) -> Any:
    """Return the values inside ``C(...)``, and any other value as it is."""
    return value.values if isinstance(value, Labels) else value


def as_factor(data: object, contrast: object = None, levels: object = None) -> Labels:
    if isinstance(data, Labels):
        contrast = data.contrast if contrast is None else contrast
        levels = data.levels if levels is None else levels
    return Labels(unlabelled(data), contrast, levels)


def _r_factor(data: object, levels: object = None) -> Labels:
    return as_factor(data, levels=levels)


def _strata(*columns: Any) -> Labels:
    """``strata(g, h)`` within a product: a level for each combination."""
    if len(columns) == 1:
        return as_factor(columns[0])
    first, *rest = (pd.Series(unlabelled(c)).astype(str) for c in columns)
    return Labels(first.str.cat(rest, sep=", "))


class Polynomial:
    """R's ``poly``: orthonormal polynomials, by their three-term recurrence."""

    def memorize_chunk(
        self,
        x: ArrayLike,
        degree: int = 1,
        raw: bool = False,
        counts: Array | None = None,
    ) -> None:
        x = np.asarray(x, dtype=float)
        counts = np.ones(len(x)) if counts is None else counts
        if degree < 1 or not (raw or degree < len(np.unique(x))):
            raise ValueError(
                "the degree must be at least 1 and less than the number of distinct "
                f"values, {len(np.unique(x))}"
            )
        self.origin = float(np.average(x, weights=counts))
        self.shifts: list[float] = []
        self.norms = [float(np.sqrt(counts.sum()))]
        x = x - self.origin
        previous, current = 0 * x, np.full(len(x), 1 / self.norms[0])
        for _ in range(0 if raw else degree):
            self.shifts.append(float((counts * x) @ current**2))
            following = (x - self.shifts[-1]) * current - self.norms[-1] * previous
            self.norms.append(float(np.sqrt(counts @ following**2)))
            previous, current = current, following / self.norms[-1]

    def memorize_finish(self) -> None:
        """Nothing is left to do: the data come in one chunk."""

    def transform(self, x: ArrayLike, degree: int = 1, raw: bool = False) -> Array:
        x = np.asarray(x, dtype=float)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        x = x - self.origin
        columns = [0 * x, np.full(len(x), 1 / self.norms[0])]
        for shift, last, norm in zip(self.shifts, self.norms, self.norms[1:]):
            columns.append(((x - shift) * columns[-1] - last * columns[-2]) / norm)
        return np.column_stack(columns[2:])


class _HeldSpline(BS):
    """patsy's ``bs``, held at its boundary values outside the knots."""

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        inside = np.clip(np.asarray(x, float), self._all_knots[0], self._all_knots[-1])
        return super().transform(inside, *args, **kwargs)


def _cbind(*columns: ArrayLike) -> Array:
    return np.column_stack(columns)


def _identity(value: object) -> object:
    return value


FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p")},
    "exp": np.exp,
    "sqrt": np.sqrt,
    "np": np,
    "pd": pd,
    "C": as_factor,
    "I": _identity,
    "factor": _r_factor,
    "strata": _strata,
    "offset": _identity,
    "cbind": _cbind,
    "poly": patsy.stateful_transform(Polynomial),
    "bs": patsy.stateful_transform(_HeldSpline),
}
# These pass their arguments on, and so must get them as they are.
PASSING = (as_factor, _r_factor, _strata, _identity, _cbind)


def check_basis(
    code: str, transform: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> None:
    """Refuse a spline or polynomial basis that is too large, before it is built."""
    if not (args and np.ndim(args[0])):
        return
    given = inspect.signature(transform.transform).bind(*args, **kwargs).arguments
    given |= given.get("kwargs", {}) | dict(zip(_SPLINE, given.get("args", ())))
    asked = [given.get("df"), given.get("degree"), np.size(given.get("knots", 0))]
    width = max(int(n) for n in asked if isinstance(n, int | float | np.number))
    if type(transform) is TE:
        width = math.prod(np.size(margin) // len(margin) for margin in args)
    remedy = "Ask for a smaller basis; spline_garrote chooses the smoothness itself."
    check_basis_size(code, len(args[0]), width, remedy)
    if isinstance(transform, BS) and isinstance(given.get("degree"), Real):
        check_limit(given["degree"], _HIGHEST_DEGREE, f"{code} has degree {{}}", remedy)
