"""Run independent tasks through joblib, in order, with a progress bar."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

from hmodels._errors import ArgumentError
from hmodels._progress import progress_bar


def run_tasks(
    task: Callable[[Any], Any],
    items: Sequence[Any],
    n_jobs: int | None,
    progress: bool | str,
    label: str,
) -> list[Any]:
    import joblib

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ArgumentError(
            f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}."
        )
    results = []
    calls = [joblib.delayed(task)(item) for item in items]
    with progress_bar(progress, label, len(items)) as advance:
        try:
            stream = joblib.Parallel(n_jobs, return_as="generator")
        except ValueError:  # a backend that cannot stream
            stream = joblib.Parallel(n_jobs)
        for result in stream(calls):
            results.append(result)
            advance()
    return results
