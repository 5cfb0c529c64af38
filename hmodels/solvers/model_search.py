"""The one search over models: exhaustive where they are few, otherwise best first.

Best-first search visits the best neighbours of the models already visited. A term's
probability is the average, over those models, of its probability given the other
terms (Rao-Blackwellisation; Gelfand and Smith 1990). That counts the many improbable
models that are never visited far better than a sum over the visited ones would.
"""

from dataclasses import dataclass

import numpy as np

from hmodels._types import Array
from hmodels.solvers.model_space import ModelPrior, ModelSpace
from hmodels.solvers.subset_fits import SubsetFits

FEW_TERMS = 15  # are searched exhaustively,
_EXHAUSTIVE_CELLS = 1.5e6  # unless they are so wide as to need larger arrays
_FIRST_BATCH, _JUMPS = 24, 6
_CELLS = 2_000_000  # in the arrays of one batch


@dataclass(frozen=True)
class Found:
    """The models visited, with their log scores, and each term's probability.

    ``change`` is the most that a probability moved in the last half of the search,
    or 1 if the search was cut off before it could tell.
    """

    models: Array
    scores: Array
    probabilities: Array
    change: float


@dataclass(frozen=True)
class Effort:
    """When a best-first search stops."""

    least: int  # models
    tolerance: float  # for ``Found.change``
    most: int  # models
    work: float = 2e10  # about the number of multiplications


@dataclass(frozen=True)
class Search:
    """Models score the sum of their fit's score, their prior and their terms' bonus."""

    space: ModelSpace
    fits: SubsetFits
    prior: ModelPrior | None
    bonus: Array

    def scores(self, models: Array) -> Array:
        return self.fits.scores(models) + self._log_prior(models)

    def _log_prior(self, models: Array) -> Array:
        return models @ self.bonus + (self.prior.log(models) if self.prior else 0.0)

    def exhaustive(self, most: int = FEW_TERMS) -> Found | None:
        """Score every model, or return None if they are too many."""
        space, blocks = self.space, self.fits.blocks
        if np.sum(~(space.barred | space.forced)) > most:
            return None
        models, steps = np.zeros((1, space.size), bool), []
        for j, left in enumerate((blocks.width + 1 - blocks.starts).tolist()):
            both = np.vstack([models, models | (np.arange(space.size) == j)])
            obeys = space.obeys(both, j)
            without, having = obeys.reshape(2, -1)
            steps.append((np.flatnonzero(without), np.flatnonzero(having)))
            if len(models) * len(self.fits.variances) * left**2 > _EXHAUSTIVE_CELLS:
                return None
            models = both[obeys]
        scores = self.fits.in_turn(steps) + self._log_prior(models)
        return Found(models, scores, softmax(scores) @ models, 0.0)

    def _visit(self, models: Array) -> tuple[Array, Array]:
        """Return the scores of models and of their neighbours."""
        own, near = self.fits.with_neighbours(models, self.space.moves(models))
        near += (models @ self.bonus)[:, None] + (1 - 2 * models) * self.bonus
        if self.prior:
            near += self.prior.log_neighbours(models)
        return own + self._log_prior(models), near

    def _jumps(self, model: Array) -> list[Array]:
        """Add to a model the best terms that need others, each with those others."""
        wanted = ~(model | self.space.barred)
        blocked = np.flatnonzero(wanted & ~self.space.moves(model[None])[0])
        if not len(blocked):
            return []
        own, near = self.fits.with_neighbours(model[None], wanted[None])
        gains = np.round(near[0] - own[0], 6)
        best = blocked[_best(gains[blocked], _JUMPS)]
        found = (self.space.with_term(model, j, gains) for j in best[gains[best] > 0])
        return [other for other in found if other is not None]

    def best_first(self, effort: Effort, starts: list[Array]) -> Found:
        sizes, count = self.fits.blocks.sizes, self.space.size
        models, scores = np.zeros((0, count), bool), np.zeros(0)
        conditional, waiting = np.zeros((2, 0, count))
        seen: set[bytes] = set()
        batch, best, work, last_rise = np.array(starts), -np.inf, 0.0, 0
        while True:
            batch = _unseen(batch, seen)
            width = float((batch @ sizes).max(initial=0) + 10)
            cells = width * (sizes.sum() + width + 3 * sizes[sizes > 1].sum())
            work += len(batch) * (cells * (width + 30) + 10 * width**3)
            step = max(int(_CELLS // cells), 1)
            for first in range(0, len(batch), step):
                part = batch[first : first + step]
                own, near = self._visit(part)
                given = np.exp(-np.logaddexp(0, (own[:, None] - near) * (1 - 2 * part)))
                models, scores = np.vstack([models, part]), np.append(scores, own)
                conditional = np.vstack([conditional, given])
                waiting = np.vstack([waiting, near])
            jumps = []
            if scores.max() > best + 1e-6:
                best, last_rise = scores.max(), len(models)
                jumps = self._jumps(models[np.round(scores, 6).argmax()])
            # While the best model still improves, small batches climb more cheaply.
            size = max(_FIRST_BATCH, 3 * (len(models) - last_rise))
            size = max(size, 4 * _FIRST_BATCH * (last_rise < len(models)))
            chosen = _best(waiting.ravel(), min(size, effort.most))
            is_climbing = bool(jumps) or waiting.max() > best + 1e-6
            may_stop = len(models) >= effort.least and not is_climbing
            is_spent = len(models) >= effort.most or work > effort.work
            is_whole = not (len(chosen) or jumps)
            if is_whole or is_spent or may_stop:
                probabilities = softmax(scores) @ conditional
                half = _best(scores, len(models) // 2 + 1)
                earlier = softmax(scores[half]) @ conditional[half]
                change = np.abs(probabilities - earlier).max() * (not is_whole)
                change = float(change) if may_stop or is_whole else 1.0
                if is_spent or change <= effort.tolerance:
                    return Found(models, scores, probabilities, change)
            waiting.flat[chosen] = -np.inf
            origins, terms = np.divmod(chosen, count)
            batch = models[origins]
            batch[np.arange(len(terms)), terms] ^= True
            batch = np.vstack([batch, *jumps])


def softmax(scores: Array) -> Array:
    """Turn log scores into probabilities; scipy.special is slow to import."""
    odds = np.exp(scores - scores.max())
    return odds / odds.sum()


def _best(scores: Array, count: int) -> Array:
    """Return the places of the best finite scores; ties are not left to rounding."""
    finite = np.flatnonzero(scores > -np.inf)
    if len(finite) <= count:
        return finite
    values = scores[finite]
    return finite[values >= np.partition(values, -count)[-count] - 1e-6][: 20 * count]


def _unseen(models: Array, seen: set[bytes]) -> Array:
    """Return the distinct models that are not in ``seen``, and add them to it."""
    packed = np.packbits(models, axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel().tolist()
    fresh = {key: i for i, key in enumerate(keys) if key not in seen}
    seen.update(fresh)
    return models[list(fresh.values())]
