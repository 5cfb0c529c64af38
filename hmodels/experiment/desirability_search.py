"""Search for the settings with the greatest overall desirability.

That is 0 wherever a goal is missed, so there the search climbs the least margin
instead. Many starts first climb at random, all at once. The best that lie apart are
then refined. The optimum is usually on a kink, so the refinement gives each
desirability a variable of its own, bounded by its margins, and all is smooth.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hmodels._types import Array
from hmodels.experiment.factors import Factor
from hmodels.experiment.goals import Aims
from hmodels.experiment.region import Region
from hmodels.experiment.settings_search import STEP, Choices, Search

Objective = Callable[[Array, Array], tuple[float, Array]]  # with its gradient

_CLIMBERS, _TRIES, _ROUNDS = 192, 8, 30
_REFINED = 10
_APART = 0.25  # in some factor, of half its range
MET = 1e-9  # the least margin of a goal that is met


class DesirabilitySearch(Search):
    def __init__(
        self, aims: Aims, used: list[Factor], choices: Choices, region: Region | None
    ) -> None:
        super().__init__(aims.runs.factors, used, choices, region, aims.partials)
        self._aims = aims

    def best(self) -> dict[str, float]:
        """Return the best settings; if none meet every goal, those that miss least."""
        points = np.array([self._improve(p, self._loss) for p in self._starts()])
        losses = self._loss(points)
        points = points[losses <= losses.min() + 1e-8]
        if losses.min() < 1e-8 - 1:  # every goal is met in full, at many settings
            central = np.array([self._central(point) for point in points])
            points = np.vstack([points, central[self._loss(central) < 1e-8 - 1]])
        return self._nearest(points)

    def trial_margins(self) -> Array:
        """Return each response's least margin, at settings all over the region."""
        return self._aims.least(self._margins(self._allowed_trials()))

    def _is_known(self, settings: dict[str, Array]) -> Array:
        each = [aim.surface.is_known(aim.own(settings)) for aim in self._aims.each]
        return np.all(each, axis=0)

    def _margins(self, points: Array) -> Array:
        return self._aims.margins(self._settings(points))

    def _loss(self, points: Array) -> Array:
        margins = self._margins(points)
        least = margins.min(axis=1)
        merit = np.where(least > 0, self._aims.desirability(margins), least)
        return np.where(self._slack(points) >= -1e-7, -merit, np.inf)

    def _starts(self) -> list[Array]:
        trials = self._allowed_trials()
        ranked = trials[np.argsort(self._loss(trials), kind="stable")]
        rest = ranked[_CLIMBERS // 3 :]
        spread = rest[:: 1 + 3 * len(rest) // (2 * _CLIMBERS)]
        points = self._climbed(np.vstack([ranked[: _CLIMBERS // 3], spread]))
        starts: list[Array] = []
        while len(points) and len(starts) < _REFINED:
            starts.append(points[0])
            points = points[np.abs(points - points[0]).max(1, initial=0) > _APART]
        return starts

    def _climbed(self, points: Array) -> Array:
        """Move each point by random steps that shrink as they fail; the best first."""
        rng, (count, width), size = np.random.default_rng(0), points.shape, self._size
        losses, steps, every = self._loss(points), np.full(count, 0.3), np.arange(count)
        for _ in range(_ROUNDS if width else 0):
            tries = np.tile(points, (_TRIES, 1))
            moves = np.tile(steps, _TRIES) * rng.normal(size=(size, len(tries)))
            tries[:, :size] = (tries[:, :size] + moves.T).clip(-1, 1)
            for j, levels in enumerate(self._levels.values(), size):
                is_changed = rng.random(len(tries)) < 0.3 / len(self._levels)
                tries[is_changed, j] = rng.choice(levels, is_changed.sum())
            tries = self._blended(tries)
            found = self._loss(tries)
            best = found.reshape(_TRIES, count).argmin(axis=0) * count + every
            is_better = found[best] < losses
            points = np.where(is_better[:, None], tries[best], points)
            losses = np.minimum(losses, found[best])
            steps *= np.where(is_better, 1.1, 0.6)
        return points[np.argsort(losses, kind="stable")]

    def _moved(self, point: Array, score: object) -> Array:
        """Raise the least margin until the goals are met, and then the desirability."""
        owners, weights = self._aims.owners, self._aims.weights

        def least(z: Array, t: Array) -> tuple[float, Array]:
            return -t[0], np.append(0 * z, -1.0)

        def overall(z: Array, t: Array) -> tuple[float, Array]:
            t = t.clip(MET)
            return -float(weights @ np.log(t)), np.append(0 * z, -weights / t)

        if self._loss(point[None])[0] > -MET:
            point = self._solve(point, least, 0 * owners, (-np.inf, 0.5))
        if self._margins(point[None]).min() > MET:
            moved = self._solve(point, overall, owners, (MET, 1))
            point = min(moved, point, key=lambda p: self._loss(p[None])[0])
        return point

    def _central(self, point: Array) -> Array:
        def distance(z: Array, t: Array) -> tuple[float, Array]:
            return float(z @ z), np.append(2 * z, 0.0)

        return self._solve(point, distance, 0 * self._aims.owners, (1 - 1e-10, 1))

    def _solve(
        self,
        point: Array,
        objective: Objective,
        owners: Array,
        limits: tuple[float, float],
    ) -> Array:
        """Minimise over the numbers z, and variables t that no margin is below."""
        from scipy.optimize import minimize

        if not (size := self._size):
            return point
        below = np.equal.outer(np.append(owners, [-1, -1]), np.unique(owners)) * 1.0
        offsets = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

        @lru_cache(1)
        def linearized(z: tuple[float, ...]) -> tuple[Array, Array]:
            """Return the margins, the region's slack and the shares' excess."""
            given = self._whole(np.array(z), point)
            points = self._whole(self._blended(given)[0, :size] + offsets, point)
            excess = self._excess(points) if self._has_shares else 0 * points[:, 0]
            values = np.column_stack(
                [self._margins(points), self._slack(points), excess]
            )
            up, down = slice(1, size + 1), slice(size + 1, None)
            slopes = (values[up] - values[down]).T / (
                points[up] - points[down]
            ).diagonal()
            return values[0] + slopes @ (z - points[0, :size]), np.hstack(
                [slopes, -below]
            )

        def constraint(kind: str, rows: slice) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda x: (linearized((*x[:size],))[0] - below @ x[size:])[rows],
                "jac": lambda x: linearized((*x[:size],))[1][rows],
            }

        margins = self._margins(point[None])[0]
        start = [margins[owners == owner].min() for owner in np.unique(owners)]
        constraints = [constraint("ineq", slice(-1)), constraint("eq", slice(-1, None))]
        found = minimize(
            lambda x: objective(x[:size], x[size:]),
            np.append(point[:size], np.clip(start, *limits)),
            jac=True,
            method="SLSQP",
            bounds=[(-1, 1)] * size + [limits] * len(start),
            constraints=constraints[: 1 + self._has_shares],
            options={"ftol": 1e-12, "maxiter": 60},
        ).x
        return self._settled(found[:size], point)
