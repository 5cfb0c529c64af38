"""``optimize``: the settings that best meet the goals for several responses."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from hmodels._errors import ArgumentError, nearest
from hmodels._process import blas_threads_for, keeps_filters
from hmodels.experiment.compromise import Compromise, compromise
from hmodels.experiment.goals import Aims, Goal
from hmodels.report.experiment_parts import compromise_part
from hmodels.report.layout import Report, ShownAsSummary
from hmodels.results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Optimization(ShownAsSummary, Compromise):
    """The best settings for several responses at once.

    Attributes
    ----------
    settings : Series
        By factor, in natural units.
    desirability : float
        The geometric mean of the responses' own, or 0 if some goal is not met.
    predictions : DataFrame
        By response, in its original units: ``prediction``, the intervals of the mean
        (``mean_ci_lower``, ``mean_ci_upper``) and of one new run (``obs_ci_lower``,
        ``obs_ci_upper``), and its own ``desirability``.
    conflicts : list of lists of str
        Up to six sets of goals that no settings meet together, though any part of a
        set can be met. The settings are then those that miss by the least.
    inside : bool
        Whether the settings lie in the region tried. If not, ``notes`` says how.
    """

    def summary(self) -> Report:
        """The settings, each response's goal and prediction, and what to beware of."""
        return compromise_part(self).report("Best settings for several responses")

    def plot_profiles(self) -> "Figure":
        """Each response and the desirability, as one factor leaves its best setting."""
        from hmodels.plots.trade_offs import plot_profiles

        return plot_profiles(self._aims, self._best, self._choices, self.alpha)

    def plot_overlay(self, a: str, b: str, ax: "Axes | None" = None) -> "Figure":
        """The settings of two numeric factors at which every goal is met.

        The other factors are at their best settings. Two components of a mixture
        give a ternary plot.
        """
        from hmodels.plots.trade_offs import plot_overlay

        return plot_overlay(self._aims, self._best, a, b, ax)


@keeps_filters
def optimize(
    fits: Mapping[str, Results],
    goals: Mapping[str, Sequence[str | float]],
    *,
    bounds: Mapping[str, object] | None = None,
    importance: Mapping[str, float] | None = None,
    full: bool = False,
    region: str = "ranges",
    alpha: float = 0.05,
) -> Optimization:
    """Find the settings that best meet several goals (Derringer and Suich 1980).

    Parameters
    ----------
    fits : dict
        By the response's name, the results of a fit. Fits may differ in their factors,
        rows and families.
    goals : dict
        By the same names, ``("max", low, high)``, ``("min", low, high)``,
        ``("target", low, target, high)`` or ``("within", low, high)``. Desirability
        runs straight from 0 at the worse end to 1 at the better end, or at the target;
        all that is within limits has 1. For a response such as ``np.log(y)``, the goal
        is in the units of ``y``.
    bounds, full, region, alpha
        As in ``experiment.optimum``. By default a factor keeps to the settings that
        every fit has tried.
    importance : dict
        By name, a positive weight in the geometric mean; 1 if not given.

    Examples
    --------
    >>> import hmodels
    >>> runs = {"heat": [1, 1, 2, 2, 3, 3], "output": [59, 61, 69, 71, 79, 81]}
    >>> runs["cost"] = [9, 11, 19, 21, 29, 31]
    >>> fits = {y: hmodels.garrote(f"{y} ~ heat", runs) for y in ("output", "cost")}
    >>> goals = {"output": ("max", 60, 80), "cost": ("min", 10, 30)}
    >>> best = hmodels.optimize(fits, goals)
    >>> best.settings.round(2).to_dict(), round(best.desirability, 2)
    ({'heat': 2.0}, 0.5)
    """
    given = list(fits.values()) if isinstance(fits, Mapping) else []
    if not given or not all(isinstance(fit, Results) for fit in given):
        raise ArgumentError(
            "fits must be a dict from each response's name to its results, such as "
            '{"yield": hmodels.garrote(...)}.'
        )
    importance = {} if importance is None else importance
    _check_names("goals", goals, fits)
    _check_names("importance", importance, fits)
    weights = {name: importance.get(name, 1.0) for name in fits}
    for name, weight in weights.items():
        if name not in goals:
            raise ArgumentError(
                f"goals has none for {name!r}. Give one, or take it out of fits."
            )
        if not (isinstance(weight, Real) and 0 < float(weight) < np.inf):
            raise ArgumentError(
                f"importance has {weight!r} for {name}. Give a positive number."
            )
    checked = {name: Goal.of(name, goals[name]) for name in fits}
    with blas_threads_for(*max(fit._extent() for fit in given)):
        aims = Aims.of({n: fit._fit for n, fit in fits.items()}, checked, weights, full)
        return Optimization(**vars(compromise(aims, bounds, region, alpha)))


def _check_names(argument: str, given: object, fits: Mapping[str, Results]) -> None:
    if not isinstance(given, Mapping):
        raise ArgumentError(f"{argument} must be a dict by the names in fits.")
    for name in given:
        if name not in fits:
            raise ArgumentError(
                f"{argument} names {name!r}, which is not in fits. "
                + nearest(str(name), map(str, fits))
            )
