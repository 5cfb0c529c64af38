"""Notice predictors that are made from the response."""

import numpy as np
import pandas as pd

from hmodels._errors import DataWarning, FormulaWarning, listing, warn
from hmodels._types import Array
from hmodels.formula.expression import Expression
from hmodels.formula.response import Response, ResponseKind
from hmodels.table.observations import Observations

_FEWEST_ROWS, _MOST_ROWS = 8, 500  # among fewer, an order may agree by chance
_CLOSE = 0.99  # of the highest rank correlation that the ties allow
_BEYOND_CHANCE = 6.0  # the correlation's t statistic


def warn_of_response(
    response: Response, kind: ResponseKind, expressions: list[Expression]
) -> set[str]:
    """Warn of code that reads a part of the response, and return the columns named."""
    parts = kind.leaking_columns(
        [set(e.columns.values()) for e in response.expressions]
    )
    named: set[str] = set()
    for part in filter(None, parts):
        if codes := [e.code for e in expressions if part <= set(e.columns.values())]:
            named |= part
            warn(
                f"{listing(codes)} is made from {listing(sorted(part))}, and so is the "
                f"response, {response.name}. The model would explain the response by "
                "itself: remove it from the right of the formula.",
                FormulaWarning,
            )
    return named


def warn_of_follow_up(data: Observations, columns: list[str]) -> None:
    """Warn of columns that restate a censored time, or whether it was censored.

    Times are compared among events alone: where a study ends on one day, the date
    of entry rightly fixes each censored time.
    """
    if not columns:
        return
    events, rows = _some(np.flatnonzero(data.y)), _some(np.arange(len(data)))
    cells = [data.table[name] for name in columns]
    values = [v.codes if isinstance(v, pd.Categorical) else v for v in cells]
    start, stop = np.asarray(data.times)[events].T
    ranks = _ranks([v[events] for v in values])
    timed = _follow(ranks, stop)
    if np.isfinite(start).all():  # what moves with the start is known in advance
        timed = (timed | _follow(ranks, stop - start)) & ~_follow(ranks, start)
    ended = _separate(_ranks([v[rows] for v in values]), data.y[rows] > 0)
    for found, what in (timed, "follow-up time"), (ended, "event's status"):
        if found.any():
            warn(
                f"{listing(np.array(columns)[found])} orders the rows just as the "
                f"{what} does. If it was derived from that, the model would explain "
                "the response by itself: leave it out of the formula.",
                DataWarning,
            )


def _some(rows: Array) -> Array:
    """Draw enough of the rows at random, so as not to follow a file's pattern."""
    return np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]


def _ranks(columns: list[Array]) -> Array:
    """Return each column's ranks, centred and of length 1, or 0 if it is constant."""
    ranks = pd.DataFrame(np.array([c.astype(float) for c in columns]).T).rank()
    centred: Array = ranks.to_numpy() - (len(ranks) + 1) / 2
    return centred / np.linalg.norm(centred, axis=0).clip(1e-300)


def _separate(ranks: Array, is_event: Array) -> Array:
    """Mark the columns with every event on one side of every censored row."""
    one, other = ranks[is_event], ranks[~is_event]
    if min(len(one), len(other)) < _FEWEST_ROWS:
        return np.zeros(ranks.shape[1], bool)
    return (one.min(0) > other.max(0)) | (one.max(0) < other.min(0))


def _follow(ranks: Array, target: Array) -> Array:
    """Mark columns that rise or fall with the target, but for a few rows."""
    own = _ranks([target])[:, 0]
    rho, rising = own @ ranks, np.sort(ranks, axis=0)
    best = np.where(rho > 0, np.sort(own) @ rising, -np.sort(own)[::-1] @ rising)
    is_sure = rho**2 * (len(own) - 2) > _BEYOND_CHANCE**2 * (1 - rho**2)
    return is_sure & (np.abs(rho) > _CLOSE * best) & (len(own) >= _FEWEST_ROWS)
