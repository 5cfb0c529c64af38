"""Score the points of a path on rows that did not fit them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hmodels._types import Array
from hmodels.model.method import Path, Points
from hmodels.model.problem import Problem, Sample, Scorer
from hmodels.table.observations import Observations
from hmodels.tuning.folds import Folds


@dataclass(frozen=True)
class Scores:
    """The weighted mean deviance of held-out rows at each point, and its error."""

    mean: Array
    se: Array
    failures: int = 0  # folds in which a solver did not converge
    fold_count: int = 0


def cross_validate(
    path: Path,
    points: Points,
    folds: Folds,
    advance: Callable[[], object] = lambda: None,
) -> Scores:
    means, sizes, failures = [], [], 0
    trials = _trials(path.problem, folds)
    while batch := list(islice(trials, path.batch_size)):
        found = path.follow_all([trial[0] for trial in batch], points)
        for (_, score, size), (coef, converged) in zip(batch, found):
            means.append(score(coef) / size)
            sizes.append(size)
            failures += not converged.all()
            advance()
    shares = np.array(sizes) / sum(sizes)
    mean = shares @ np.array(means)
    with np.errstate(invalid="ignore", over="ignore"):  # a link may predict impossibly
        variance = shares @ (np.array(means) - mean) ** 2 / max(len(folds) - 1, 1)
    return Scores(mean, np.sqrt(variance), failures, len(folds))


def row_weights(data: Observations) -> Array:
    """What each row counts for in a mean; its trials are part of its deviance."""
    return data.weights if data.trials is None else data.weights / data.trials


def _trials(problem: Problem, folds: Folds) -> Iterator[tuple[Sample, Scorer, float]]:
    """Each fold's training sample, and the deviance and weight of its test rows."""
    weights = row_weights(problem.data)
    if folds.dealt is not None:
        for counts in folds.dealt:
            size = float(weights @ (counts / problem.data.freq_weights))
            yield *problem.split_counts(counts), size
        return
    for train, test in folds:
        split = problem.split(train, test, partition=not folds.splits)
        yield *split, float(weights[test].sum())
