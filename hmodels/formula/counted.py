"""Fit a stateful transform, such as ``center(x)``, under frequency weights."""

import inspect
from typing import Any

import numpy as np
from patsy.splines import BS
from patsy.state import Center, Standardize

from hmodels._limits import MAX_REPEATED, check_limit
from hmodels._types import Array
from hmodels.formula.functions import Polynomial


def repeated_quantile(column: Array, counts: Array, levels: Array | float) -> Array:
    """``np.quantile(np.repeat(column, counts), levels)``, without the repeating."""
    order = np.argsort(column)
    ends = np.cumsum(counts[order])
    place = np.asarray(levels) * (ends[-1] - 1)
    below, above = (
        column[order[ends.searchsorted(rank, "right")]]
        for rank in (np.floor(place), np.ceil(place))
    )
    return below + (above - below) * (place - np.floor(place))


def memorize(
    transform: Any, args: tuple[Any, ...], kwargs: dict[str, Any], counts: Array | None
) -> None:
    """Leave ``transform`` as if it had seen each row ``counts`` times."""
    is_reweighed = False
    if counts is not None and counts.max() > 1:
        if isinstance(transform, Polynomial):
            kwargs = {**kwargs, "counts": counts}
        elif not (is_reweighed := _is_weighable(transform, kwargs)):
            args = tuple(_repeated(value, counts) for value in args)
            kwargs = {name: _repeated(value, counts) for name, value in kwargs.items()}
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    if is_reweighed:
        given = inspect.signature(transform.memorize_chunk).bind(*args, **kwargs)
        given.apply_defaults()
        _reweigh(transform, given.arguments, np.asarray(counts))


def _is_weighable(transform: object, kwargs: dict[str, Any]) -> bool:
    # Natural splines put their knots among the distinct values.
    natural = type(transform).__module__ == "patsy.mgcv_cubic_splines"
    return isinstance(transform, Center | Standardize | BS) or (
        natural and kwargs.get("constraints") is None
    )


def _reweigh(transform: Any, given: dict[str, Any], counts: Array) -> None:
    if isinstance(transform, Center | Standardize):
        x = np.asarray(given["x"], dtype=float).reshape(len(counts), -1)
        size, total = int(counts.sum()), counts @ x
        if isinstance(transform, Center):
            transform._count, transform._sum = size, total
        else:
            transform.current_n, transform.current_mean = size, total / size
            transform.current_M2 = counts @ (x - total / size) ** 2
    elif isinstance(transform, BS) and given["knots"] is None:
        knots, order = transform._all_knots, transform._degree + 1
        levels = np.linspace(0, 1, len(knots) - 2 * order + 2)[1:-1]
        column = np.asarray(given["x"], dtype=float).ravel()
        knots[order:-order] = repeated_quantile(column, counts, levels)


def _repeated(value: Any, counts: Array) -> Any:
    if np.shape(value)[:1] != counts.shape:
        return value
    check_limit(
        int(counts.sum()) * (np.size(value) // len(counts)),
        MAX_REPEATED,
        "With freq_weights, this transform must see all {} repeated values",
        "Use bs(), poly(), center() or standardize(), or compute the column first.",
    )
    rows = np.repeat(np.arange(len(counts)), counts.astype(int))
    return value.iloc[rows] if hasattr(value, "iloc") else np.asarray(value)[rows]
