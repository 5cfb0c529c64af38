"""Choose, from some candidates, the runs that models disagree about or know least of.

Both criteria are improved by exchanging one run at a time, from a few starts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmodels._types import Array

_STARTS, _SWEEPS = 4, 4
_DRAWS = 2000
_PAIRS = 100


@dataclass(frozen=True)
class Forecasts:
    """Each model's normal forecast of each candidate.

    Model j has the covariance ``scales[j]`` times V, where V is ``loadings[j]`` times
    its transpose, plus the identity.
    """

    probabilities: Array
    means: Array  # by model and candidate
    loadings: Array  # by model, candidate and coefficient
    scales: Array
    df: float  # of the scales

    def covariances(self, runs: Array) -> Array:
        own = self.loadings[:, runs]
        return own @ own.swapaxes(1, 2) + np.eye(len(runs))

    def _bordered(self, runs: Array) -> list[Array]:
        """Return the covariances of runs, with each candidate, and of each alone."""
        across = self.loadings[:, runs] @ self.loadings.swapaxes(1, 2)
        scales = self.scales[:, None, None]
        return [scales * self.covariances(runs), scales * across, self._variances]

    @cached_property
    def _variances(self) -> Array:
        return self.scales[:, None] * (np.sum(self.loadings**2, axis=2) + 1)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The most probable pairs of models, and their weights."""
        first, second = np.triu_indices(len(self.probabilities), 1)
        weights = self.probabilities[first] * self.probabilities[second]
        best = np.argsort(-weights.round(9), kind="stable")[:_PAIRS]
        return first[best], second[best], weights[best]

    def discrimination(self, runs: Array) -> Array:
        """Score these runs and one more, which is each candidate in turn.

        Meyer, Steinberg and Box (1996) weight each pair of models by their
        probabilities, and sum the divergences of their forecasts. That has no bound,
        so one improbable model can take every run. This sums the forecasts' overlaps
        (Bhattacharyya 1943), and a pair that is told apart then asks for no more.
        """
        (first, second, weights), parts = self._pairs, self._bordered(runs)
        volumes = _conditioned(*parts)[0]
        own, across, alone = ((part[first] + part[second]) / 2 for part in parts)
        volume, lift, left = _conditioned(own, across, alone)
        gaps = self.means[first] - self.means[second]
        known = gaps[:, None, runs]
        squares = (known @ np.linalg.solve(own, known.swapaxes(1, 2)))[:, 0]
        squares = squares + (gaps - (known @ lift)[:, 0]) ** 2 / left
        distances = squares / 8 + (2 * volume - volumes[first] - volumes[second]) / 4
        return -np.log(weights @ np.exp(-distances) + 1e-300)

    def information(self, runs: Array) -> Array:
        """Score likewise by the mean log determinant: Bayesian D-optimality."""
        return self.probabilities @ _conditioned(*self._bordered(runs))[0]

    def best_runs(self, criterion: Callable[[Array], Array], size: int) -> Array:
        rng, found = np.random.default_rng(0), []
        for _ in range(np.clip(24 // size, 1, _STARTS)):
            runs, reached = rng.integers(self.means.shape[1], size=size), -np.inf
            for _ in range(_SWEEPS):
                before = reached
                for i in rng.permutation(size):
                    values = criterion(np.delete(runs, i))
                    reached = values.max()
                    is_tied = values >= reached - 1e-9 * abs(reached)
                    runs[i] = runs[i] if is_tied[runs[i]] else is_tied.argmax()
                if reached <= before + 1e-4 * abs(reached):
                    break
            found.append((float(f"{reached:.8g}"), runs))
        return rng.permutation(max(found, key=lambda pair: pair[0])[1])

    def outcomes(self, runs: Array) -> tuple[Array, Array]:
        """Draw true models and their results; return those, and the posteriors."""
        rng, size, df = np.random.default_rng(0), len(runs), min(self.df, 1e6)
        roots = np.linalg.cholesky(self.covariances(runs) * self.scales[:, None, None])
        truths = rng.choice(len(roots), _DRAWS, p=self.probabilities)
        noise = rng.normal(size=(_DRAWS, size, 1))
        noise /= np.sqrt(rng.chisquare(df, (_DRAWS, 1, 1)) / df)
        results = self.means[:, runs][truths] + (roots[truths] @ noise)[..., 0]
        gaps = np.linalg.solve(roots, results.T - self.means[:, runs, None])
        logs = -(df + size) / 2 * np.log1p(np.sum(gaps**2, axis=1) / df).T
        logs += np.log(self.probabilities + 1e-300) - np.linalg.slogdet(roots)[1]
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return truths, odds / odds.sum(axis=1, keepdims=True)


def _conditioned(own: Array, across: Array, alone: Array) -> tuple[Array, Array, Array]:
    """Regress each candidate on the runs.

    Return the log determinant of their joint covariance, the coefficients, and the
    variance that is left.
    """
    lift = np.linalg.inv(own) @ across
    left = alone - np.einsum("jrc,jrc->jc", lift, across)
    return np.linalg.slogdet(own)[1][:, None] + np.log(left), lift, left
