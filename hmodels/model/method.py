"""What a method supplies to the pipeline: a path, and ways to move along it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from hmodels._errors import ArgumentError, check_nonnegative
from hmodels._types import Array, Heredity, Position
from hmodels.formula.graph import Graph
from hmodels.model.priors import polynomial_prior
from hmodels.model.problem import Problem, Sample
from hmodels.solvers.hyperprior import Prior


@dataclass(frozen=True)
class Points:
    """Points of a path, a row each, from the sparse end on."""

    coef: Array  # on the working columns
    lam: Array  # two columns where there are two penalties; NaN where there is none
    fraction: Array
    converged: Array
    M: Array | None = None
    shrinkage: Array | None = None  # by block

    def __len__(self) -> int:
        return len(self.coef)

    def take(self, index: Array | list[int]) -> "Points":
        parts: list[Any] = [getattr(self, part.name) for part in fields(self)]
        parts = [part if part is None else part[index] for part in parts]
        return Points(*parts)


NO_POINTS = Points(*[np.zeros(0)] * 4)


@dataclass(frozen=True)
class FinalModel:
    """The model that is reported for a point, which need not be the point's own."""

    coef: Array
    df: float  # of the candidates
    # Gives a smoother's penalty on the candidates' columns, when inference asks.
    penalty: Callable[[], Array] | None = None
    edf: Array | None = None  # by term, in the formula's order
    converged: bool = True


@dataclass(frozen=True)
class Description:
    """What a summary says of a path."""

    details: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    initial: Array | None = None  # working coefficients


class Path(ABC):
    """A method's solutions on all the rows."""

    problem: Problem
    points: Points
    complete = True  # False if it stopped at the number of terms it was allowed
    piecewise_linear = False

    @abstractmethod
    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        """The counterparts of ``points`` on training rows, and which converged.

        The initial estimate is computed again on those rows. A family's shape, and
        auto_garrote's curved terms and penalty weights, stay as found on all rows.
        """

    @property
    def offered(self) -> Problem:
        """The problem that the method was given; ``problem`` may have fewer columns."""
        return self.problem

    @property
    def batch_size(self) -> int:
        """How many samples ``follow_all`` should be given at a time."""
        return 1

    def follow_all(
        self, samples: Sequence[Sample], points: Points
    ) -> list[tuple[Array, Array]]:
        """``follow`` for each sample, for a path that can share the work out."""
        return [self.follow(sample, points) for sample in samples]

    @abstractmethod
    def solve(self, coordinate: str, value: Position) -> Points:
        """The one point at which "M", "lam" or "fraction" has this value."""

    def at_evidence(self) -> Points:
        """The point whose penalty is the estimated dispersion."""
        raise ArgumentError(
            "criterion='evidence' is for garrote, group_garrote and auto_garrote. Use "
            "'cv' or 'bic' here."
        )

    def df(self, points: Points) -> Array:
        """The candidates' degrees of freedom: by default, one per column in use."""
        beta = points.coef[:, self.problem.n_unpenalized :]
        return np.count_nonzero(beta, axis=1).astype(float)

    def screening_scores(self, points: Points) -> Array:
        """Score each point by the criterion for small experiments."""
        raise ArgumentError(
            "criterion='screening' is for a small experiment, fitted by garrote, a "
            "group method or hierarchical_standardization. Use 'aicc' or 'bic' here."
        )

    def active(self, points: Points) -> Array:
        """For each point, which blocks the solver has let in."""
        if points.shrinkage is not None:
            return points.shrinkage > 0
        return self.problem.norms(points.coef) > 0

    def selected(self, points: Points) -> Array:
        """For each point, which of the formula's terms are in the model."""
        return self.problem.by_term(self.active(points), True)

    def by_simplicity(self) -> Array:
        """The points' numbers, the simplest model first."""
        return np.arange(len(self.points))

    def refined(self, index: int) -> "Path":
        """The path with more care spent on one point, or itself if that is done."""
        return self

    def report(self, point: Points) -> FinalModel:
        return FinalModel(point.coef[0], float(self.df(point)[0]))

    def describe(self) -> Description:
        return Description()


class Method(ABC):
    """A method's own arguments, as a frozen dataclass of plain data."""

    title: ClassVar[str]
    coordinates: ClassVar[tuple[str, ...]] = ("lam", "fraction")
    axis: ClassVar[str] = "fraction"  # the coordinate that plots run along
    multiplies_out: ClassVar[bool] = False  # is the model reported on patsy's columns?
    extrapolate: ClassVar[str] = "continue"  # the default of predict()
    heredity: Heredity

    @abstractmethod
    def path(self, problem: Problem, most: int | None) -> Path:
        """The path, which may stop once more than ``most`` terms are in."""

    def pilot_prior(self, problem: Problem) -> Prior:
        """Return the terms' prior in the fit that estimates random terms' variances."""
        prior, loss = polynomial_prior(problem), problem.sample.loss
        information = loss.quadratic(loss.null).diagonal.max()
        return replace(prior, offset=prior.offset - np.log(information))

    def screening_scores(self, path: Path, points: Points) -> Array:
        return path.screening_scores(points)

    def default_criterion(self, problem: Problem) -> str:
        return "cv"

    def default_plan(self, problem: Problem, asks_for_folds: bool) -> "Plan":
        """What criterion="auto" means for these data."""
        return Plan(self, self.default_criterion(problem))

    def tuned_by(self, criterion: str) -> "Method":
        """The method under another criterion, for one whose path depends on that."""
        return self

    def unpenalized(self, problem: Problem) -> "Method":
        """Return the method whose path ends at the unpenalised fit, for ``lam=0``."""
        return self

    def rule(self, term: str) -> str:
        if isinstance(self.heredity, str):
            return self.heredity
        return str(self.heredity.get(term, "strong"))

    def kept(self, graph: Graph, keep: list[int]) -> list[int]:
        return graph.with_ancestors(
            keep, lambda t: self.rule(graph.names[t]) == "strong"
        )

    def check_coordinate(self, coordinate: str, value: Position) -> Position:
        """The value as a plain number, if this method's path has such a point."""
        if coordinate not in self.coordinates:
            others = " or ".join(
                f"{name}=" for name in (*self.coordinates, "criterion")
            )
            raise ArgumentError(
                f"This method's path has no {coordinate}. Use {others}."
            )
        value = check_nonnegative(coordinate, value)
        if coordinate == "fraction" and value > 1:
            raise ArgumentError(f"fraction must lie between 0 and 1, not {value:g}.")
        return value


@dataclass(frozen=True)
class Plan:
    """A method, the criterion that will tune it, and why, if that needs saying."""

    method: Method
    criterion: str
    reason: str | None = None
