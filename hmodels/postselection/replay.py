"""The garrote's cross-validated choice, for many responses on a line at once.

Conditional inference selects again for some sixty responses per coefficient. For
y + t·d, every fold's score and least-squares start are linear in t, and its gram
stays, so the folds of a small problem can all be pivoted together. Whatever this
cannot answer is left to the ordinary selection.
"""

from dataclasses import dataclass

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear, pivoting
from hmodels.solvers.batched_pivoting import follow_all
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.cone import Cone
from hmodels.solvers.shrinkage import Garrote
from hmodels.solvers.squares import Quadratic
from hmodels.tuning.selection import Choice, first_minimum

_LARGEST = 64  # terms and constraints; beyond it, one path at a time is as quick
_CELLS = 200_000  # of the tableaus that are pivoted together


@dataclass(frozen=True)
class Replay:
    """``columns`` are the working columns and the response, times ``root``."""

    columns: Array
    root: Array  # of the weights
    n_unpenalized: int
    blocks: Blocks
    costs: Array
    cone: Cone
    splits: list[tuple[Array, Array]]
    within_one_se: bool

    @classmethod
    def of(cls, choice: Choice) -> "Replay | None":
        """Return a choice's replay, if it is of this kind and comes out the same."""
        garrote: Garrote | None = getattr(choice.path, "plain", None)
        problem, folds = choice.path.problem, choice.folds
        if garrote is None or folds is None or choice.competitors:
            return None
        size, matrix, data = sum(garrote.cone.shape), problem.matrix, problem.data
        if choice.criterion not in ("cv", "cv1se") or data.frequencies is not None:
            return None
        if matrix is None or not 0 < size <= _LARGEST or len(folds) * size**2 > _CELLS:
            return None
        root, response = np.sqrt(data.weights), problem.response
        replay = cls(
            np.column_stack([matrix, response]) * root[:, None],
            root,
            problem.n_unpenalized,
            problem.blocks,
            garrote.costs,
            garrote.cone,
            list(folds),
            choice.criterion == "cv1se",
        )
        line, curve = Line(replay, 0 * root), np.asarray(choice.curve)
        found = line.curves(np.zeros(1))[0] if line.is_determined else None
        is_same = (
            found
            and len(found[1]) == len(curve)
            and np.allclose(found[1], curve, 1e-9, 0)
        )
        return replay if is_same else None


class Line:
    """The responses y + t·``direction``. The direction is one more candidate column."""

    def __init__(self, replay: Replay, direction: Array) -> None:
        self._replay, n_unpenalized = replay, replay.n_unpenalized
        columns = np.insert(replay.columns, -1, direction * replay.root, axis=1)
        self._whole, *self._folds = (
            Quadratic.profile(part.T @ part, n_unpenalized, len(part))
            for part in (columns, *(columns[train] for train, _ in replay.splits))
        )
        self._grams = np.array([fold.gram[:-1, :-1] for fold in self._folds])
        self._scores = np.array([[f.score[:-1], f.gram[-1, :-1]] for f in self._folds])
        self._starts = np.array(
            [linear.solve(g, c.T).T for g, c in zip(self._grams, self._scores)]
        )
        self.is_determined = all(
            len(linear.independent(gram)) == np.count_nonzero(gram.diagonal())
            for gram in self._grams
        )
        # The held-out cross-products, less each fold's unpenalised fit.
        held_out, sizes = [], []
        for fold, (_, test) in zip(self._folds, replay.splits):
            head, rest = np.hsplit(columns[test], [n_unpenalized])
            rest = rest - head @ np.column_stack([fold.lift, fold.base])
            sizes.append(replay.root[test] @ replay.root[test])
            held_out.append(rest.T @ rest / sizes[-1])
        self._held_out, self._sizes = np.array(held_out), np.array(sizes)

    def active(self, shifts: Array) -> list[Array | None]:
        """Return the blocks chosen for each t, or None where that is not known."""
        step = _CELLS // (len(self._folds) * sum(self._replay.cone.shape) ** 2)
        parts = np.split(shifts, range(step, len(shifts), step))
        return [
            None if found is None else self._chosen(*found)
            for part in parts
            for found in self.curves(part)
        ]

    def _chosen(self, theta: Array, mean: Array, se: Array) -> Array:
        best = first_minimum(mean)
        if self._replay.within_one_se:
            best = int(np.argmax(mean <= mean[best] + se[best]))
        return theta[best] > 0

    def curves(self, shifts: Array) -> list[tuple[Array, Array, Array] | None]:
        """Return for each t the path's θ, and its scores' means and standard errors."""
        replay, blocks = self._replay, self._replay.blocks
        along = np.column_stack([np.ones(len(shifts)), shifts])
        beta, score = ((along @ v).swapaxes(0, 1) for v in (self._starts, self._scores))
        scales = beta[:, :, None]
        gram = blocks.sum(blocks.sum(self._grams * scales).swapaxes(2, 3) * scales)
        _, theta, verified = follow_all(
            gram.reshape(-1, len(blocks), len(blocks)),
            blocks.sum(score * beta).reshape(-1, len(blocks)),
            replay.costs,
            replay.cone,
        )
        paths, flags = np.split(theta, len(shifts)), np.split(verified, len(shifts))
        return [
            self._curve(t, starts, knots) if ok.all() else None
            for t, starts, knots, ok in zip(shifts, beta, paths, flags)
        ]

    def _curve(
        self, t: float, starts: Array, knots: Array
    ) -> tuple[Array, Array, Array] | None:
        replay, whole = self._replay, self._whole
        moved = whole.shift(np.append(0 * starts[0], -t)).restrict(
            np.arange(starts.shape[1])
        )
        start = linear.solve(moved.gram, moved.score)
        path = Garrote(moved, replay.blocks, start, replay.costs, replay.cone).knots()
        if path.violation >= pivoting.TOLERANCE:
            return None
        theta = path.subdivided(replay.costs)[1]
        budgets = theta @ replay.costs
        spent = np.maximum.accumulate(knots @ replay.costs, axis=1)
        steps, folds = np.arange(knots.shape[1]), np.arange(len(knots))[:, None]
        places = np.array([np.interp(budgets, along, steps) for along in spent])
        before = places.astype(int)
        low, high = knots[folds, before], knots[folds, (before + 1).clip(0, steps[-1])]
        factors = low + (places - before)[..., None] * (high - low)
        residual = np.ones((*places.shape, starts.shape[1] + 2))
        residual[..., :-2] = -replay.blocks.repeat(factors) * starts[:, None]
        residual[..., -2] = t
        means = np.einsum("fpi,fpi->fp", residual @ self._held_out, residual)
        shares = self._sizes / self._sizes.sum()
        mean = shares @ means
        variance = shares @ (means - mean) ** 2 / max(len(means) - 1, 1)
        return theta, mean, np.sqrt(variance)
