"""Score the points of a path on rows that did not fit them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmodels._types import Array
from hmodels.model.method import Path, Points
from hmodels.tuning.folds import Folds


@dataclass(frozen=True)
class Scores:
    """The mean deviance per held-out row at each point, and its standard error."""

    mean: Array
    se: Array
    failures: int = 0  # folds in which a solver did not converge
    fold_count: int = 0


def cross_validate(
    path: Path, points: Points, folds: Folds, advance: Callable[[], Any] = lambda: None
) -> Scores:
    means, sizes, failures = [], [], 0
    for train, test in folds:
        sample, score = path.problem.split(train, test, partition=not folds.splits)
        coef, converged = path.follow(sample, points)
        means.append(score(coef) / len(test))
        sizes.append(len(test))
        failures += not converged.all()
        advance()
    shares = np.array(sizes) / sum(sizes)
    mean = shares @ np.array(means)
    with np.errstate(invalid="ignore", over="ignore"):  # a link may predict impossibly
        variance = shares @ (np.array(means) - mean) ** 2 / max(len(folds) - 1, 1)
    return Scores(mean, np.sqrt(variance), failures, len(folds))
