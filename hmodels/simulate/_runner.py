"""Compare methods over seeded replicates."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hmodels._errors import ArgumentError, check_whole
from hmodels._parallel import run_tasks
from hmodels.results.results import Results
from hmodels.simulate import _measures as measure
from hmodels.simulate._truth import Simulation, Truth

Measure = Callable[[Results, Truth], Any]

_MEASURES: dict[str, Measure] = {
    "terms": lambda results, truth: len(results.selected),
    "model_error": measure.model_error,
    "prediction_error": measure.prediction_error,
    "sensitivity": measure.sensitivity,
    "specificity": measure.specificity,
    "exact_recovery": measure.exact_recovery,
    "heredity_kept": lambda results, truth: measure.heredity_kept(results),
}


def run(
    design: Callable[..., Simulation],
    methods: Mapping[str, Callable[..., Results]],
    replicates: int = 100,
    *,
    measures: Mapping[str, Measure] | None = None,
    validation: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Fit every method to the same simulated tables; a row per replicate and method.

    Parameters
    ----------
    design : callable
        Called as ``design(seed=...)``. Fix its other arguments with ``partial``.
    methods : dict
        From a name to a function of the formula and the data.
    measures : dict
        From a column's name to a function of the results and the truth. By default,
        the number of terms and all of this module's measures.
    validation : int
        If given, each method is tuned on this many further rows.

    Examples
    --------
    >>> import hmodels
    >>> from hmodels import simulate
    >>> table = simulate.run(simulate.garrote_design, {"garrote": hmodels.garrote}, 3)
    >>> table[["replicate", "method", "heredity_kept"]]
       replicate   method  heredity_kept
    0          0  garrote            1.0
    1          1  garrote            1.0
    2          2  garrote            1.0
    """
    if not callable(design) or not isinstance(methods, Mapping):
        raise ArgumentError(
            "run takes a generator, uncalled, and a dict of methods, as in "
            "run(garrote_design, {'garrote': hmodels.garrote})."
        )
    seed = check_whole("seed", seed, 0)
    scores = measures or _MEASURES

    def replicate(number: int) -> list[dict[str, Any]]:
        data, formula, truth = design(seed=[seed, number, 2])
        tuning, table = {}, []
        if validation is not None:
            rows = truth.sample(validation, [seed, number, 3])
            tuning = {"criterion": "validation", "validation": rows}
        for name, method in methods.items():
            results = method(formula, data, **tuning)
            found = {key: score(results, truth) for key, score in scores.items()}
            table.append({"replicate": number, "method": name, **found})
        return table

    numbers = range(check_whole("replicates", replicates, 1))
    tables = run_tasks(replicate, numbers, n_jobs, progress, "Replicates")
    return pd.DataFrame([row for rows in tables for row in rows])
