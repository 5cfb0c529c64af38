"""The true model and the simulated table that a design returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hmodels._errors import ArgumentError, check_whole

Covariates = Callable[[int, np.random.Generator], pd.DataFrame]


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"seed must be a whole number, 0 or more, not {seed!r}."
        ) from None


@dataclass(frozen=True)
class Truth:
    """A true model: its ``terms``, its ``mean`` as a function of a table, and noise.

    ``covariates(n, rng)`` draws a table. Build one to simulate a design of your own.
    """

    terms: list[str]
    sigma: float
    mean: Callable[[pd.DataFrame], Any] = field(repr=False)
    covariates: Covariates = field(repr=False)

    def sample(self, n: int, seed: Any = 0) -> pd.DataFrame:
        """Draw ``n`` rows, with the response as ``y``."""
        rng = generator(seed)
        table = self.covariates(check_whole("n", n, 1), rng)
        return table.assign(y=self.mean(table) + self.sigma * rng.standard_normal(n))


class Simulation(NamedTuple):
    """A simulated table, the formula of its candidate terms, and the truth."""

    data: pd.DataFrame
    formula: str
    truth: Truth
