"""Decide whether a mixture's rounded shares can be fitted as they were recorded.

Scheffé's model has no intercept, so shares that sum to 99% lower the fit by 1% of the
response's whole level. Such rows are scaled to the total. But published fits use the
shares as recorded, and so does this one if the error is lost in the noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hmodels._types import Array
from hmodels.formula.expansion import Factors
from hmodels.formula.expression import Expression
from hmodels.formula.mixture import Mixture
from hmodels.formula.variables import learn
from hmodels.table.observations import Observations

_MOST_ROWS = 1000  # more are scaled without a trial fit


def with_slack(
    mixture: Mixture,
    data: Observations,
    terms: list[Factors],
    bind: Callable[[str], Expression],
    groups: Sequence[str],
) -> Mixture:
    """Return the mixture, with slack for all rows if least squares can hardly tell.

    If the rows' errors have a norm below the noise's standard deviation, they move no
    estimate by as much as its standard error.
    """
    scaled = mixture.scaled(data.table)
    if scaled is data.table or len(data) > _MOST_ROWS:
        return mixture
    excess = mixture.shares(data.table).sum(axis=1) - mixture.total
    errors = data.weights @ ((data.y - data.offset) * excess / mixture.total) ** 2
    codes = dict.fromkeys(code for term in terms for code in term)
    values = {
        code: learn(bind(code), scaled, data.frequencies).values for code in codes
    }
    values |= {f"|{name}": pd.factorize(scaled[name])[0] for name in groups}
    if errors > _noise(data, [*terms, *((f"|{name}",) for name in groups)], values):
        return mixture
    return replace(mixture, slack=float(np.abs(excess).max()))


def _noise(data: Observations, terms: list[Factors], values: dict[str, Array]) -> float:
    """Return the residual variance with as many terms as leave one, by order."""
    root = np.sqrt(data.weights)[:, None]
    blocks, left = [root[:, :0]], min(data.nobs - 1, len(data))
    for term in sorted(terms, key=len):
        block = root
        for own in (values[code] for code in term):
            own = own if own.ndim > 1 else np.equal.outer(own, np.unique(own)[1:])
            block = block[:, :, None] * np.nan_to_num(own)[:, None]
            block = block.reshape(len(root), -1)[:, : left + 1]
        if block.shape[1] <= left:
            blocks.append(block / (np.abs(block).max(initial=0.0) or 1.0))
            left -= block.shape[1]
    matrix, y = np.hstack(blocks), root[:, 0] * (data.y - data.offset)
    coef, _, rank, _ = np.linalg.lstsq(matrix, y, rcond=None)
    return float(np.sum((y - matrix @ coef) ** 2) / max(data.nobs - rank, 1))
