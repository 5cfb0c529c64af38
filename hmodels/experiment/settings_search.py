"""Optimise a surface over ranges and sets of levels, from fixed random starts."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._types import Array
from hmodels.experiment.factors import Factor
from hmodels.experiment.partial_mixture import PartialMixture, partial_mixtures
from hmodels.experiment.region import Region
from hmodels.experiment.simplex import Simplex
from hmodels.experiment.surface import Surface

Choices = dict[str, list[float]]  # two limits, or the numbers of the allowed levels
Score = Callable[[Array], Array]  # of points, a row each

_TRIALS = 2048
_STARTS = 10
_NEAR = 1e-4  # of the surface's range
STEP = 1e-5


class Search:
    """A multistart search. A point holds numbers in [-1, 1], then level positions.

    The shares of a mixture keep their total: trials are projected on the simplex, and
    the descent has their sum as a constraint. Those of a ``partials`` mixture keep to
    the sums tried.
    """

    def __init__(
        self,
        factors: list[Factor],
        used: list[Factor],
        choices: Choices,
        region: Region | None,
        partials: list[PartialMixture],
    ) -> None:
        self._limits: list[Region | PartialMixture] = [region] if region else []
        self._limits += [some.allowing(choices) for some in partials]
        summed = {name for some in partials for name in some.names}
        used = [f for f in factors if f in used or f.name in summed]
        self._simplex = blends = Simplex.of(factors, choices)
        choices = choices | dict(
            zip(blends.names, map(list, zip(blends.lows, blends.highs)))
        )
        self._fixed = {
            f.name: float(np.median([_default_setting(f), *choices[f.name]]))
            if f.is_numeric
            else choices[f.name][0]
            for f in factors
        }
        varied = [f for f in used if np.ptp(choices[f.name])]
        self._ranges = {f.name: choices[f.name] for f in varied if f.is_numeric}
        self._levels = {f.name: choices[f.name] for f in varied if not f.is_numeric}
        self._size = len(self._ranges)
        self._has_shares = not self._ranges.keys().isdisjoint(blends.names)
        self._trials = self._trial_points()

    def _trial_points(self) -> Array:
        """Return the centre, corners and random points, with every mix of levels."""
        rng, size = np.random.default_rng(0), self._size
        inner = rng.uniform(-1, 1, (_TRIALS, size))
        central, options = inner * rng.random((_TRIALS, 1)), self._levels.values()
        numbers = np.vstack([0 * inner, inner, np.sign(inner), central])
        mixes = list(itertools.islice(itertools.product(*options), _TRIALS + 1))
        if len(mixes) <= _TRIALS:
            levels = np.array(mixes * (1 + len(numbers) // len(mixes)))[: len(numbers)]
        else:
            levels = np.transpose([rng.choice(v, len(numbers)) for v in options])
        points = self._blended(np.column_stack([numbers, levels]))
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def _settings(self, points: Array) -> dict[str, Array]:
        settings = {name: np.full(len(points), v) for name, v in self._fixed.items()}
        for (name, (low, high)), z in zip(self._ranges.items(), points.T):
            settings[name] = (low * (1 - z) + high * (1 + z)) / 2
        return settings | dict(zip(self._levels, points.T[self._size :]))

    def _shares(self, points: Array) -> Array:
        settings = self._settings(points)
        return np.column_stack([settings[name] for name in self._simplex.names])

    def _excess(self, points: Array) -> Array:
        return self._shares(points).sum(axis=1) / self._simplex.total - 1

    def _blended(self, points: Array) -> Array:
        """Return the nearest points at which a mixture has its total."""
        if not self._simplex.names:
            return points
        points, nearest = points.copy(), self._simplex.nearest(self._shares(points))
        shares = dict(zip(self._simplex.names, nearest.T))
        for j, (name, (low, high)) in enumerate(self._ranges.items()):
            if name in shares:
                points[:, j] = 2 * (shares[name] - low) / (high - low) - 1
        return points

    def _distance(self, points: Array) -> Array:
        return np.sum(points[:, : self._size] ** 2, axis=1)

    def _slack(self, points: Array) -> Array:
        slack = np.ones(len(points))
        for limit in self._limits:
            slack = np.minimum(slack, 1 - limit.reach(self._settings(points)))
        return slack

    def _allows(self, points: Array) -> Array:
        is_known = self._is_known(self._settings(points))
        return is_known & (self._slack(points) >= -1e-7)

    def _allowed_trials(self) -> Array:
        trials = self._trials[self._allows(self._trials)]
        if not len(trials):
            raise ArgumentError(
                "The runs say nothing of any settings within these bounds. Widen the "
                "bounds, or use region='ranges'."
            )
        return trials

    def _improve(self, point: Array, score: Score) -> Array:
        """Alternate between moving the numbers and changing one level."""
        while True:
            moved = self._moved(point, score)
            pair = np.array([point, moved])
            if self._allows(pair)[1] and np.diff(score(pair))[0] <= 0:
                point = moved
            others = [point]
            for j, levels in enumerate(self._levels.values(), self._size):
                others += [np.r_[point[:j], level, point[j + 1 :]] for level in levels]
            points = np.array(others)
            scores = np.where(self._allows(points), score(points), np.inf)
            if scores.min() >= scores[0] - 1e-12:
                return point
            point = others[scores.argmin()]

    def _is_known(self, settings: dict[str, Array]) -> Array:
        """Return a mask of the settings at which the runs determine a prediction."""
        raise NotImplementedError

    def _moved(self, point: Array, score: Score) -> Array:
        """Return a local minimum, with the same levels."""
        raise NotImplementedError

    def _whole(self, numbers: Array, point: Array) -> Array:
        """Return points with these numbers, and the levels of ``point``."""
        numbers = np.atleast_2d(numbers).clip(-1, 1)
        return np.hstack([numbers, np.tile(point[self._size :], (len(numbers), 1))])

    def _settled(self, numbers: Array, point: Array) -> Array:
        """Return one such point, on any bound that it is within rounding of."""
        numbers = np.where(np.abs(numbers) > 1 - 1e-9, np.sign(numbers), numbers)
        return self._blended(self._whole(numbers, point))[0]

    def _nearest(self, points: Array) -> dict[str, float]:
        """Return the settings of the point that is nearest to the centre."""
        point = points[[np.round(self._distance(points), 6).argmin()]]
        return {name: float(v[0]) for name, v in self._settings(point).items()}


class SurfaceSearch(Search):
    """The search of one surface, for an extreme or for a level."""

    def __init__(
        self, surface: Surface, choices: Choices, region: Region | None
    ) -> None:
        factors = surface.runs.factors
        partials = partial_mixtures([surface.runs])
        super().__init__(factors, surface.factors, choices, region, partials)
        self._surface = surface
        eta = self._predictor(self._trials)
        self._origin, self._unit = eta[0], np.ptp(eta) or 1.0

    def extreme(self, sign: float) -> dict[str, float]:
        return self._nearest(self._least(lambda points: -sign * self._height(points)))

    def level(self, target: float) -> dict[str, float]:
        goal = (target - self._origin) / self._unit

        def miss(points: Array) -> Array:
            return self._height(points) - goal

        found = self._least(lambda points: miss(points) ** 2)
        if abs(miss(found[:1])[0]) > _NEAR:  # out of reach
            return self._nearest(found)
        central = np.array([self._moved(p, self._distance, miss) for p in found])
        hits = central[(np.abs(miss(central)) < 1e-8) & self._allows(central)]
        return self._nearest(hits if len(hits) else found)

    def attains(self, settings: dict[str, float], target: float) -> bool:
        return abs(self._surface.predictor(settings)[0] - target) < 1e-6 * self._unit

    def _is_known(self, settings: dict[str, Array]) -> Array:
        return self._surface.is_known(settings)

    def _predictor(self, points: Array) -> Array:
        return self._surface.predictor(self._settings(points))

    def _height(self, points: Array) -> Array:
        return (self._predictor(points) - self._origin) / self._unit

    def _least(self, score: Score) -> Array:
        """The points that tie for the least score."""
        trials = self._allowed_trials()
        scores = score(trials)
        ranked = trials[np.argsort(scores, kind="stable")]
        # The best trial of each mix of levels, lest one mix take every start.
        firsts = np.unique(ranked[:, self._size :], axis=0, return_index=True)[1]
        starts = [trials[0], *ranked[:_STARTS], *ranked[np.sort(firsts)[1:_STARTS]]]
        points = np.array([self._improve(start, score) for start in starts])
        scores = score(points)
        return points[scores <= scores.min() + 1e-10]

    def _moved(self, point: Array, score: Score, zero: Score | None = None) -> Array:
        from scipy.optimize import minimize

        size, steps = self._size, STEP * np.eye(self._size)
        if not size:
            return point

        whole = partial(self._whole, point=point)

        def differentiable(function: Score) -> dict[str, Callable[[Array], Array]]:
            def allowed(z: Array) -> Array:  # a failing descent may leave the simplex
                return whole(z) if function == self._excess else self._blended(whole(z))

            def slope(z: Array) -> Array:
                z = allowed(z)[0, :size]
                up, down = whole(z + steps), whole(z - steps)
                rise = np.subtract(*function(np.vstack([up, down])).reshape(2, -1))
                return rise / (up - down).diagonal()

            return {"fun": lambda z: function(allowed(z))[0], "jac": slope}

        kinds = {"eq": zero, "ineq": self._slack if self._limits else None}
        limits = [{"type": k, **differentiable(f)} for k, f in kinds.items() if f]
        if self._has_shares:
            limits.append({"type": "eq", **differentiable(self._excess)})
        found = minimize(
            x0=point[:size],
            method="SLSQP",
            bounds=[(-1, 1)] * size,
            constraints=limits,
            # A level is never held more closely than its rounding error.
            options={"ftol": 1e-9 if zero else 1e-15, "maxiter": 100},
            **differentiable(score),
        ).x
        return self._settled(found, point)


def _default_setting(factor: Factor) -> float:
    """Return the setting of an unused factor: its midpoint, or 0 if it is 0/1."""
    is_switch = np.array_equal(factor.levels, [0, 1])
    return 0.0 if is_switch else (factor.low + factor.high) / 2
