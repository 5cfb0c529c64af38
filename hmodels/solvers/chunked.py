"""The likelihood of a GLM whose rows pass through in chunks, and are never held.

Each IRLS step is a sum over the chunks, as in Lumley's biglm. A pass for the deviance
and gradient costs rows × columns, and one for the Hessian rows × columns². So on a
large table a Hessian serves for as long as no row's weight can have doubled or halved
(the chord method; Kelley 1995). The gradient is always exact, and so is the minimum.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np

from hmodels._types import Array
from hmodels.families.family import Family
from hmodels.solvers import linear, newton
from hmodels.solvers.blocks import Blocks, with_unpenalized
from hmodels.solvers.likelihood import ROUGH
from hmodels.solvers.loss import fit_unpenalized
from hmodels.solvers.squares import Penalty, Quadratic, Step

_COSTLY = 1e9  # rows × columns²; a smaller Hessian is computed afresh at each point
_REACH = np.log(2)  # of η; under these links the log of a weight moves no further
_MOST_USES = 12  # of one Hessian, lest a coefficient that runs off should creep
_REMEMBERED = 4  # points, and as many Hessians


class Totals(tuple[Array, ...]):
    """Arrays that add place by place."""

    def __add__(self, other: "Totals") -> "Totals":  # type: ignore[override]
        if not (self and other):  # the sums of no rows
            return self or other
        return Totals(map(operator.add, self, other))


Responses: TypeAlias = Any  # with y, weights and offset, as Family.loglike takes them
# From some rows of centred columns, and their responses, to their part of some sums.
Measure = Callable[[Array, Responses], Totals]


class Chunks(Protocol):
    """Rows that can be read any number of times."""

    @property
    def nobs(self) -> int: ...
    @property
    def subsample(self) -> "Chunks | None":
        """A small share of the rows, if there are enough to spare one."""

    def add_up(self, measure: Measure, columns: Array) -> Totals:
        """Make one pass, which builds only these columns of the design."""


def can_be_chunked(family: Family) -> bool:
    """Say whether sums suffice: a canonical link, no bounds and no dispersion."""
    is_plain = family.canonical and family.known_scale and family.shape is None
    return is_plain and family.link in ("logit", "log")


@dataclass
class _Sum:
    """What a pass found at the design's coefficients ``coef``, for some columns."""

    coef: Array
    columns: Array
    value: Array  # the gradient, or the Hessian
    deviance: float = np.nan
    near: "_Sum | None" = None  # a Hessian that is within reach of this point
    uses: int = 0

    def covers(self, columns: Array) -> bool:
        return bool(np.isin(columns, self.columns).all())

    def is_at(self, coef: Array) -> bool:
        return bool((np.abs(coef - self.coef) <= 1e-14 * np.abs(coef)).all())

    def of(self, columns: Array) -> Array:
        places = self.columns.searchsorted(columns)
        return self.value[np.ix_(*[places] * self.value.ndim)]


class Passes:
    """Sums over the rows in the design's columns, with the latest ones remembered.

    All the losses that derive from one another share it.
    """

    def __init__(self, chunks: Chunks, family: Family) -> None:
        self.chunks, self.family = chunks, family
        self._points: list[_Sum] = []
        self._hessians: list[_Sum] = []

    @cached_property
    def subsample(self) -> "Passes | None":
        if (some := self.chunks.subsample) is None:
            return None
        passes = Passes(some, self.family)
        passes.subsample = None
        return passes

    @cached_property
    def means(self) -> Array:
        """The weighted means of the response and the offset, and the plain one of y."""
        weighted, plain = self.chunks.add_up(_responses, np.zeros(0, int))
        return np.append(weighted[1:] / weighted[0], plain[1] / plain[0])

    def along(self, measure: Callable[..., Totals], coef: Array) -> Totals:
        """Add up ``measure(family, eta, data)``, for one or more rows of ``coef``."""
        columns = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
        on_block = partial(_at_predictor, measure, self.family, coef[..., columns])
        return self.chunks.add_up(on_block, columns)

    def point(self, coef: Array, columns: Array) -> _Sum:
        """Return the deviance, and the gradient in at least these columns."""
        for known in self._points:
            if known.is_at(coef) and known.covers(columns):
                return known
        near = next((h for h in self._hessians if h.covers(columns)), None)
        both = np.array([coef, coef - near.coef if near else 0 * coef])
        columns = np.union1d(columns, np.flatnonzero(both.any(axis=0)))
        measure = partial(_first_order, self.family, both[:, columns])
        deviance, gradient, far = self.chunks.add_up(measure, columns)
        found = _Sum(coef, columns, gradient, float(deviance), None if far else near)
        self._points = [found, *self._points][:_REMEMBERED]
        return found

    def hessian(self, coef: Array, columns: Array, exact: bool = False) -> Array:
        """Return the information in these columns, at ``coef`` or else near it."""
        for known in self._hessians:
            if known.is_at(coef) and known.covers(columns):
                return known.of(columns)
        is_costly = self.chunks.nobs * len(columns) ** 2 > _COSTLY
        if is_costly and not exact and any(h.covers(columns) for h in self._hessians):
            near = self.point(coef, columns).near
            if near and near.uses < _MOST_USES:
                near.uses += 1
                return near.of(columns)
        used = np.union1d(columns, np.flatnonzero(coef))
        measure = partial(_second_order, self.family, coef[used])
        deviance, gradient, hessian = self.chunks.add_up(measure, used)
        found = _Sum(coef, used, hessian)
        point = _Sum(coef, used, gradient, float(deviance))
        self._points = [point, *self._points][:_REMEMBERED]
        self._hessians = [found, *self._hessians][:_REMEMBERED]
        return found.of(columns)


def _responses(block: Array, data: Responses) -> Totals:
    rows = np.array([np.ones(len(data)), data.y, data.offset])
    return Totals([rows @ data.weights, rows.sum(axis=1)])


def _at_predictor(
    measure: Callable[..., Totals],
    family: Family,
    coef: Array,
    block: Array,
    data: Responses,
) -> Totals:
    return measure(family, coef @ block.T + data.offset, data)


def _deviances(family: Family, eta: Array, data: Responses) -> Totals:
    return Totals([family.deviance(data.y, eta, data.weights)])


def _loglikes(family: Family, etas: Array, data: Responses) -> Totals:
    return Totals([np.array([family.loglike(data, eta, 1.0) for eta in etas])])


def _pearson(family: Family, eta: Array, data: Responses) -> Totals:
    return Totals([np.array(family.pearson(data.y, eta, data.weights))])


def _beyond(limit: float, family: Family, eta: Array, data: Responses) -> Totals:
    return Totals([np.sum(np.abs(eta - data.offset) >= limit)])


def _first_order(family: Family, both: Array, block: Array, data: Responses) -> Totals:
    """Sum the deviance and gradient, and count the rows that are out of reach."""
    rows = data.y, block @ both[0] + data.offset, data.weights
    score = family.score_and_information(*rows)[0]
    far = np.sum(~(np.abs(block @ both[1]) < _REACH))
    return Totals([family.deviance(*rows), score @ block, far])


def _second_order(family: Family, coef: Array, block: Array, data: Responses) -> Totals:
    rows = data.y, block @ coef + data.offset, data.weights
    score, weights = family.score_and_information(*rows)
    gradient = score @ block
    block *= np.sqrt(weights)[:, None]
    return Totals([family.deviance(*rows), gradient, block.T @ block])


def _is_inside(family: Family, edge: float, eta: Array) -> Array:
    mu = family.mean(eta)
    return (np.minimum(mu, 1 - mu) if family.support == "proportion" else mu) > edge


def _on_edge(edge: float, family: Family, eta: Array, data: Responses) -> Totals:
    return Totals([np.sum(~_is_inside(family, edge, eta))])


def _grams(
    family: Family, edge: float, coef: Array, block: Array, data: Responses
) -> Totals:
    """Sum the cross-products of the rows off the edge, and of those on it."""
    inside = _is_inside(family, edge, block @ coef + data.offset)
    return Totals(part.T @ part for part in (block[inside], block[~inside]))


@dataclass(frozen=True)
class ChunkedLikelihood:
    """A ``NarrowLoss`` whose design has the coefficients ``matrix @ coef + origin``."""

    passes: Passes
    matrix: Array  # (columns of the design, u + p)
    n_unpenalized: int
    origin: Array
    known_null: tuple[Array, float] | None = field(default=None, kw_only=True)
    is_quadratic: ClassVar[bool] = False
    bounds: ClassVar[None] = None

    @property
    def nobs(self) -> int:
        return self.passes.chunks.nobs

    @property
    def no_minimum(self) -> str:
        if self.passes.family.support == "proportion":
            return "the classes are separated"
        return "the likelihood has no maximum at finite coefficients"

    @cached_property
    def subsample(self) -> "ChunkedLikelihood | None":
        if self.nobs * len(self._columns) ** 2 <= _COSTLY or not self.passes.subsample:
            return None
        some = replace(self, passes=self.passes.subsample, known_null=None)
        return None if some.is_separated(some.null) else some

    @cached_property
    def _columns(self) -> Array:
        return np.flatnonzero(self.matrix.any(axis=1))

    @cached_property
    def _used(self) -> Array:
        return self.matrix[self._columns]

    def _design(self, coef: Array) -> Array:
        return coef @ self.matrix.T + self.origin

    def _point(self, coef: Array) -> _Sum:
        return self.passes.point(self._design(coef), self._columns)

    def deviance(self, coef: Array) -> Array:
        if coef.size == coef.shape[-1] and len(np.atleast_2d(coef)) == 1:
            return np.full(coef.shape[:-1], self._point(coef.ravel()).deviance)
        return self.passes.along(_deviances, self._design(coef))[0]

    def loglike(self, coef: Array) -> Array:
        """Return the log-likelihood of each row of ``coef``."""
        return self.passes.along(_loglikes, self._design(coef))[0]

    def pearson_chi2(self, coef: Array) -> float:
        return float(self.passes.along(_pearson, self._design(coef))[0])

    def _score(self, coef: Array) -> Array:
        return self._point(coef).of(self._columns) @ self._used

    def gradient(self, coef: Array) -> Array:
        if coef.ndim > 1:
            return np.array([self.gradient(row) for row in coef])
        return self._score(coef)[self.n_unpenalized :]

    def information(self, coef: Array, exact: bool = True) -> Array:
        hessian = self.passes.hessian(self._design(coef), self._columns, exact)
        hessian = self._used.T @ hessian @ self._used
        return (hessian + hessian.T) / 2

    def quadratic(self, coef: Array) -> Quadratic:
        if np.array_equal(coef, self.null):
            return self._null_quadratic
        return self._expanded(coef, self.information(coef, exact=False))

    @cached_property
    def _null_quadratic(self) -> Quadratic:
        return self._expanded(self.null, self.information(self.null))

    def _expanded(self, coef: Array, hessian: Array) -> Quadratic:
        """Return the least-squares problem with this Hessian and the true gradient."""
        u, score = self.n_unpenalized, self._score(coef)
        beta = np.concatenate([np.zeros(u), coef[u:]])
        side = hessian @ beta + score
        # With a known dispersion only differences in the sum of squares matter, so
        # the residuals' part is taken at its expectation, unless the deviance is more.
        total = beta @ (side + score) + max(self._point(coef).deviance, self.nobs)
        cross = np.block([[hessian, side[:, None]], [side, total]])
        squares = Quadratic.profile(cross, u, self.nobs)
        squares.base[:] += coef[:u]
        return squares

    def moves_within(self, step: Array, limit: float) -> bool:
        return not self.passes.along(partial(_beyond, limit), self.matrix @ step)[0]

    def rss_correction(self, coef: Array) -> float:
        return 0.0

    def is_separated(self, coef: Array, edge: float = 1e-7) -> bool:
        """Say whether a coefficient rests only on means at the edge of their range."""
        passes, coef = self.passes, self._design(coef)
        edge *= min(1.0, passes.means[2])
        if not passes.along(partial(_on_edge, edge), coef)[0]:
            return False
        columns = np.union1d(self._columns, np.flatnonzero(coef))
        measure = partial(_grams, passes.family, edge, coef[columns])
        inside, outside = passes.chunks.add_up(measure, columns)
        own = self.matrix[columns]
        within, whole = (
            len(linear.independent(own.T @ gram @ own))
            for gram in (inside, inside + outside)
        )
        return within < whole

    def restrict(self, columns: Array) -> Self:
        if len(columns) + self.n_unpenalized == self.matrix.shape[1]:
            return self
        return self._with(self.matrix[:, with_unpenalized(self.n_unpenalized, columns)])

    def combine(self, blocks: Blocks, beta: Array) -> Self:
        head, rest = np.hsplit(self.matrix, [self.n_unpenalized])
        return self._with(np.hstack([head, blocks.sum(rest * beta)]))

    def transform(self, matrix: Array) -> Self:
        head, rest = np.hsplit(self.matrix, [self.n_unpenalized])
        return self._with(np.hstack([head, rest @ matrix]))

    def _with(self, matrix: Array) -> Self:
        return replace(self, matrix=matrix, known_null=self._null)

    def shift(self, beta: Array) -> Self:
        origin = self.origin + self.matrix[:, self.n_unpenalized :] @ beta
        return replace(self, origin=origin, known_null=None)

    def complete(self, beta: Array) -> Array:
        shifted, start = self.shift(beta), self.null[: self.n_unpenalized]
        if not len(start):
            return beta
        if some := self.subsample:
            start = some.complete(beta)[: len(start)]
        head = self.matrix[:, : len(start)]
        alone = replace(shifted, matrix=head, known_null=self._null)
        return np.concatenate([fit_unpenalized(alone, start)[0], beta])

    @cached_property
    def _null(self) -> tuple[Array, float]:
        if self.known_null is not None:
            return self.known_null
        u = self.n_unpenalized
        alone, coef = replace(self, matrix=self.matrix[:, :u]), np.zeros(u)
        if u:
            family, (level, offset, _) = self.passes.family, self.passes.means
            top = 1 - 1e-6 if family.support == "proportion" else np.inf
            wanted = family.start(np.clip(level, 1e-6 * (level <= 0), top)) - offset
            # Of a first column that is no constant, this is a poor guess.
            guess = np.append(linear.ratio(wanted, self.matrix[0, :1]), coef[1:])
            coef = min(coef, guess, key=lambda start: float(alone.deviance(start)))
            known = coef, float(alone.deviance(coef))
            coef = fit_unpenalized(replace(alone, known_null=known), coef)[0]
        return coef, float(alone.deviance(coef))

    @property
    def null(self) -> Array:
        return np.pad(self._null[0], (0, self.matrix.shape[1] - self.n_unpenalized))

    @property
    def null_deviance(self) -> float:
        return self._null[1]

    def minimise(
        self, step: Step, penalty: Penalty, start: Array, rough: bool = False
    ) -> tuple[Array, bool]:
        u, size = self.n_unpenalized, self.null_deviance + 1e-6 * self.nobs
        if not start[u:].any() and (some := self.subsample):
            guess = some.minimise(step, penalty, some.null, True)[0]
            if self.deviance(guess) / 2 + penalty(guess[u:]) < self.null_deviance / 2:
                start = guess
        # As in Likelihood, but a rough step is never above a standard error.
        tolerance = min(ROUGH * size, 1.0) if rough else 1e-13 * size
        return newton.minimise(
            _Expansion(self, start),
            step,
            penalty,
            n_unpenalized=u,
            tolerance=tolerance,
            size=size,
        )


@dataclass
class _Expansion(newton.Expansion):
    loss: ChunkedLikelihood
    coef: Array

    @property
    def deviance(self) -> float:
        return float(self.loss.deviance(self.coef))

    @cached_property
    def _hessian(self) -> Array:
        return self.loss.information(self.coef, exact=False)

    def step(
        self, solve: newton.Solve, damping: float
    ) -> tuple["_Expansion", float, bool]:
        coef, verified = solve(self.loss._expanded(self.coef, damping * self._hessian))
        move = coef - self.coef
        return _Expansion(self.loss, coef), move @ self._hessian @ move, verified
