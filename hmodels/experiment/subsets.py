"""The posterior's search over the hereditary models, with AICc as their score.

A GLM is searched by its IRLS approximation at the reported fit.
"""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from hmodels._types import Array
from hmodels.fitted.record import Fit, make_problem
from hmodels.model.refitting import unpenalized_fit
from hmodels.postselection.probabilities import ModelPosterior
from hmodels.solvers.model_search import Effort

# Prior variances so wide that fits are least squares. From one to the other, each
# column that is not aliased adds 1 to log|I + vG|.
_FLAT = 1e9 * np.exp([-1.0, 0.0])
_PER_ALIAS = 0.25  # off the score, so that needless columns do not fill the search
_TOO_LARGE = 1e6


class Subsets:
    """The search, which starts from the selected blocks ``own`` and from none."""

    def __init__(self, fit: Fit, own: frozenset[int]) -> None:
        self._problem = problem = make_problem(fit)
        self._posterior = ModelPosterior(problem, fit.estimate.method, None)
        loss, coef = (
            problem.sample.loss,
            unpenalized_fit(problem, fit.estimate.selected)[0],
        )
        self._squares = loss.quadratic(loss.null if coef is None else coef)
        self._own = np.isin(np.arange(len(problem.terms)), list(own))
        df_resid = problem.data.nobs - problem.n_unpenalized
        self._most = df_resid - 2
        if problem.sample.full_fit.rank >= problem.data.nobs:
            # Among so many models, some that nearly saturate would fit by chance.
            own_width = problem.blocks.sizes @ self._own
            self._most = min(max(df_resid // 2, own_width), self._most)

    def best(
        self, visits: int, count: int, most: int | None = None
    ) -> list[frozenset[int]]:
        """Return about the best ``count`` models by AICc, of up to ``most`` columns."""
        if not len(self._own):
            return [frozenset()]
        most = self._most if most is None else min(most, self._most)
        search = self._posterior.search(
            self._squares, partial(self._score, most), _FLAT
        )
        search = replace(
            search, prior=None, bonus=-_PER_ALIAS * search.fits.blocks.sizes
        )
        found = search.exhaustive(int(np.log2(16 * visits))) or search.best_first(
            Effort(visits, 1.0, visits), [self._own, search.space.forced]
        )

        def needs_every_term(model: Array) -> bool:
            smaller = model & ~np.eye(len(model), dtype=bool)[model]
            ranks = _rank(search.fits.statistics(np.vstack([model, smaller]))[1])
            return bool((ranks[1:] < ranks[0]).all())

        order = np.argsort(-found.scores.round(7), kind="stable")
        models = found.models[order[found.scores[order] > -_TOO_LARGE / 2]]
        best = islice(filter(needs_every_term, models), count)
        return [frozenset(np.flatnonzero(model).tolist()) for model in best]

    def probabilities(self, models: list[frozenset[int]]) -> Array:
        """Return the posterior probability of each model, among these."""
        if len(models) < 2:
            return np.ones(len(models))
        every = np.arange(len(self._own))
        return self._posterior.weights(np.array([np.isin(every, [*m]) for m in models]))

    def _score(self, most: int, explained: Array, log_det: Array) -> Array:
        """Return minus half the AICc, up to a constant."""
        problem, total, df = self._problem, self._squares.null_deviance, _rank(log_det)
        n, k = problem.data.nobs, df + problem.n_unpenalized
        share = np.maximum(1 - explained[-1] / (total or 1.0), 1e-8)
        misfit = -explained[-1] if problem.family.known_scale else n * np.log(share)
        aicc = misfit + 2 * k * n / np.maximum(n - k - 1, 1)
        return np.where(
            df > most, -_TOO_LARGE * (df - most), _PER_ALIAS * df - aicc / 2
        )


def _rank(log_det: Array) -> Array:
    return np.round(log_det[1] - log_det[0])
