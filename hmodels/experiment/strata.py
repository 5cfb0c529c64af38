"""The error strata of a split plot: between plots, and within them (Nelder 1965)."""

import numpy as np
import scipy

from hmodels._errors import listing
from hmodels._types import Array
from hmodels.experiment.factors import Factor, Runs, combinations
from hmodels.fitted.record import Fit

WITHIN = "Residual"  # the name of the last stratum
_CHANCE = 1e-3  # a P-value that is plain enough for a note


def plots_of(fit: Fit) -> dict[str, Array]:
    """Return each run's group, for every random intercept, the fewest groups first."""
    groupings = sorted(fit.design.random, key=len)
    return {
        g.name: g.codes(fit.data.table) for g in groupings if "Intercept" in g.names
    }


def between_shares(codes: Array, root: Array, columns: Array) -> Array:
    """Return the share between plots of each column, given times ``root``."""
    codes = np.unique(codes, return_inverse=True)[1]
    sums = np.array([np.bincount(codes, root * column) for column in columns.T])
    return sums**2 @ (1 / np.bincount(codes, root**2)) / np.sum(columns**2, axis=0)


def unnamed_plots(runs: Runs) -> list[str]:
    """Return a note if some factors were changed far less often than at random.

    A table in standard order says nothing of the order of the runs, so there the
    residuals must show the plots too.
    """
    fit, varied = runs.fit, [f for f in runs.factors if len(f.levels) > 1]
    if (
        fit.design.random
        or runs.measured
        or runs.mixture
        or fit.data.nobs > len(fit.data)
    ):
        return []
    varied.sort(key=lambda factor: np.count_nonzero(np.diff(factor.codes)))
    for size in range(len(varied) - 1, 0, -1):
        hard, easy = varied[:size], varied[size:]
        settings = combinations(hard, len(fit.data))
        stretches = np.append(0, np.cumsum(np.diff(settings) != 0))
        lengths = np.bincount(stretches)
        alike = np.bincount(settings) @ (np.bincount(settings) - 1) / len(settings)
        pairs = len(settings) - 1
        chance = scipy.special.bdtrc(pairs - len(lengths), pairs, alike / pairs)
        if len(lengths) < 3 or lengths.min() < 2 or chance > _CHANCE:
            continue
        if not np.diff(runs.cells)[np.diff(stretches) == 0].any():  # only repeats
            continue
        residuals = fit.family.residuals(fit.data, fit.linear_predictor())
        differ = one_way_pvalue(residuals, stretches) < _CHANCE
        if differ or not _is_systematic(hard[0], easy):
            return [
                f"The rows come in {len(lengths)} stretches with one setting of "
                f"{listing(f.name for f in hard)}. Is this a split plot? If runs "
                "shared a setting that was not made again for each, these tests are "
                "wrong: number the plots in a column, and add (1|plot) to the formula."
            ]
    return []


def _is_systematic(slowest: Factor, easy: list[Factor]) -> bool:
    """Say whether the rows look sorted, as in standard order."""

    def cycles(codes: Array) -> bool:
        """Say whether the levels come in turn, each for as many rows."""
        each, levels = int(np.argmax(codes != codes[0])), len(np.unique(codes))
        return bool(each) and np.array_equal(
            codes, np.resize(codes[: each * levels : each].repeat(each), len(codes))
        )

    is_grouped = np.count_nonzero(np.diff(slowest.codes)) < len(slowest.levels)
    half = len(slowest.codes) // 2  # centre and axial runs often come last
    is_inner = any(cycles(f.codes[: max(half, 2 * len(f.levels))]) for f in easy)
    return (is_grouped or cycles(slowest.codes)) and is_inner


def one_way_pvalue(values: Array, codes: Array) -> float:
    """Return that of the analysis of variance among groups; NaN if there is none."""
    sizes = np.bincount(codes)
    df = len(sizes) - 1, len(codes) - len(sizes)
    within = np.var(values - (np.bincount(codes, values) / sizes)[codes])
    if not (within and min(df) > 0):
        return np.nan
    ratio = (np.var(values) / within - 1) * df[1] / df[0]
    return float(scipy.special.fdtrc(*df, max(ratio, 0.0)))
