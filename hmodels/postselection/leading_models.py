"""The most probable models, each with the posterior of its coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from hmodels._types import Array
from hmodels.postselection.probabilities import ModelPosterior
from hmodels.solvers.model_search import softmax


@dataclass(frozen=True)
class Leading:
    """A model, in the problem's working coefficients."""

    probability: float  # among the leading models
    blocks: Array  # a mask
    coef: Array
    root: Array  # the covariance is scale * root @ root.T
    scale: float  # the dispersion
    df: float  # of that estimate; infinite if it is known


class LeadingModels(ModelPosterior):
    def leading(self, count: int) -> list[Leading]:
        if not self._space.size:  # every term is kept
            return [self._described(1.0, self._space.forced)]
        found = self.run()
        best = np.argsort(-found.scores.round(6), kind="stable")[:count]
        return [*map(self._described, softmax(found.scores[best]), found.models[best])]

    def _described(self, probability: float, model: Array) -> Leading:
        """Take the prior variance that the model makes most probable."""
        problem, first = self._problem, self._loss.n_unpenalized
        statistics = self._settled[0].fits.statistics(model[None])
        place = self._evidence(self._null).by_scale(*statistics).argmax()
        coef = self._mode(model, place)[1]
        effects = self._root[:, np.flatnonzero(self._blocks.repeat(model))].toarray()
        effects *= np.sqrt(self._variances[place])  # now their prior is standard normal
        axes = block_diag(np.eye(first), effects)
        used = np.flatnonzero(axes.any(axis=1) | (coef != 0))
        information = axes[used].T @ problem.information(coef, used) @ axes[used]
        information[first:, first:] += np.eye(effects.shape[1])
        unit = np.where(information.diagonal() > 0, information.diagonal(), 1) ** -0.5
        values, vectors = np.linalg.eigh(information * unit * unit[:, None])
        known = values > 1e-12
        root = axes * unit @ vectors[:, known] / np.sqrt(values[known])
        if problem.family.known_scale:
            return Leading(probability, model, coef, root, 1.0, np.inf)
        standard = np.linalg.lstsq(effects, coef[first:], rcond=None)[0]
        squares = problem.pearson_chi2(coef) + standard @ standard
        df = max(self._df, 1)
        return Leading(probability, model, coef, root, squares / df or 1.0, df)
