"""The strong heredity interaction model of Choi, Li and Zhu (2010)."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hmodels._errors import ArgumentError, check_choice
from hmodels._limits import check_dense
from hmodels._types import Array, Frame, PerRow, Position, Progress
from hmodels.api.options import Folding, Namespace, Options
from hmodels.api.pipeline import fit, fit_function
from hmodels.families.named import FamilyLike
from hmodels.methods.initial import STARTS, first_start, fold_start, label
from hmodels.model.method import Description, Method, Path, Points
from hmodels.model.problem import Problem, Sample
from hmodels.results.results import Results
from hmodels.solvers.hereditary import Minimum, Shim
from hmodels.solvers.initial_estimates import InitialEstimate
from hmodels.solvers.linear import ratio
from hmodels.solvers.loss import NarrowLoss
from hmodels.solvers.penalties import Hereditary

_GRID = 14, 10  # main and interaction penalties
_MOST_SEARCHES = 15


@dataclass(frozen=True)
class StrongHeredityModel(Method):
    heredity: str
    adaptive: str | None

    title = "SHIM"

    def path(self, problem: Problem, most: int | None) -> Path:
        check_dense(problem.blocks.width, "SHIM", copies=14)
        return _ShimPath(problem, self.heredity == "weak", self.adaptive)

    def check_coordinate(self, coordinate: str, value: Position) -> Position:
        if coordinate != "lam":
            return super().check_coordinate(coordinate, value)
        if np.shape(value) != (2,):
            raise ArgumentError(
                f"SHIM has two penalties: give lam=(main, interaction), not {value!r}."
            )
        check = super().check_coordinate
        return tuple(check(coordinate, part) for part in np.ravel(value).tolist())


def _at_full_size(loss: NarrowLoss, start: InitialEstimate) -> Array:
    """Return the estimate, or its best multiple if ridge has shrunk it too far.

    Parents far above their estimates make children almost free, so every model on
    the grid would be saturated.
    """
    beta = start.beta
    if start.kind in ("ridge", "evidence"):
        squares = loss.quadratic(loss.null)
        explained, size = squares.score @ beta, beta @ squares.times(beta)
        if 0 < size < 0.1 * explained:
            return beta * (explained / size)
    return beta.copy()


class _ShimPath(Path):
    def __init__(self, problem: Problem, weak: bool, adaptive: str | None) -> None:
        self.problem, self._weak, self._adaptive = problem, weak, adaptive
        self._start, self._notes = first_start(problem, adaptive or "auto", "adaptive")
        # A kept parent is always present, so under weak heredity it frees its child.
        lines = [[] if weak and kept else parents for parents, kept in problem.parents]
        size, depth = len(lines), max([1, *map(len, lines)])
        padded = [line + [size] * (depth - len(line)) for line in lines]
        self._parents = np.array(padded, dtype=int).reshape(size, depth)
        self._is_child = np.array(
            [bool(p) or kept for p, kept in problem.parents], bool
        )
        self._rescales = False
        minima = self._search()
        if self._is_saturated(minima):
            self._rescales = True
            minima = self._search()
        self._end = problem.size(minima[-1].coef)
        lam = np.stack(np.meshgrid(*self._axes), axis=-1).reshape(-1, 2)
        self.points = self._points(minima, lam)
        self._refined: frozenset[int] = frozenset()

    def _search(self) -> list[Minimum]:
        self._solver = self._on(self.problem.sample, self._start)
        self._axes = self._choose_axes()
        return self._solver.grid(*self._axes)

    def _is_saturated(self, minima: list[Minimum]) -> bool:
        """Say whether terms far outnumber rows, and no model on the grid is small."""
        nobs, n_unpenalized = self._solver.loss.nobs, self.problem.n_unpenalized
        fewest = min(
            np.count_nonzero(minimum.coef[n_unpenalized:]) for minimum in minima
        )
        return len(self.problem.terms) > 2 * nobs and bool(
            fewest > (nobs - n_unpenalized) / 2
        )

    def _on(self, sample: Sample, start: InitialEstimate) -> Shim:
        blocks, loss = self.problem.blocks, sample.loss
        loss = loss.restrict(np.arange(blocks.width))
        # A parent whose estimate is zero must still be able to let a child in.
        dense = _at_full_size(loss, start) if self._rescales else start.beta.copy()
        norms = blocks.norms(dense)
        floor = 1e-6 * (norms.max(initial=0.0) or 1.0)
        dense[blocks.starts[norms < floor]] = floor
        shape = Hereditary(np.sqrt(blocks.sizes), self._parents, self._weak)
        norms = blocks.norms(dense)
        if self._adaptive:
            weights = blocks.sizes * shape.divisors(norms) / norms
        else:
            weights = shape.thresholds * self._plain_units()
        shape = replace(shape, thresholds=weights)
        return Shim(loss, blocks, shape, self._is_child, loss.complete(dense))

    def _plain_units(self) -> Array:
        """Return factors from working columns, of norm 1, to those of variance 1.

        With other than two parents, γ has other units than the rest; a power of the
        response's spread puts that right, so that its unit does not matter.
        """
        problem = self.problem
        root = np.sqrt(problem.data.weights.sum())
        sd = (
            np.sqrt(problem.sample.loss.null_deviance) / root
            if problem.family.linear
            else 1.0
        )
        counts = np.sum(self._parents < len(self._parents), axis=1)
        counts, usual = (np.minimum(counts, 1), 1) if self._weak else (counts, 2)
        return root ** (counts - 1.0) * (sd or 1.0) ** (
            (counts - usual) * self._is_child * 1.0
        )

    def _choose_axes(self) -> tuple[Array, Array]:
        """Span the penalties from where the last term leaves to where noise enters."""
        solver, blocks, problem = self._solver, self.problem.blocks, self.problem
        loss, shape = solver.loss, solver.shape
        scores = blocks.norms(loss.gradient(loss.null))
        if scores.max(initial=0.0) <= 1e-12 * np.sqrt(loss.null_deviance):
            return np.zeros(1), np.zeros(1)
        norms = problem.norms(solver.dense)
        depth = np.clip(0.5 * problem.noise_share, 1e-8, 1e-2)
        if self._adaptive:  # both penalties are then on the scale of the deviance
            tops, depths = [(scores * norms).max()] * 2, [depth] * 2
        else:
            exits = scores * shape.divisors(norms) / shape.thresholds
            root = np.sqrt(problem.data.weights.sum())
            tops = [scores.max() * root, exits[self._is_child].max(initial=0.0)]
            depths = [np.sqrt(depth), depth]
        counts = (
            _GRID if self._is_child.any() and not self._is_child.all() else (40, 40)
        )
        is_used = [not self._is_child.all(), self._is_child.any()]
        # The points crowd towards the noise, where the choice is made.
        mains, interactions = (
            1.01 * top * depth ** (1 - np.linspace(1, 0, count) ** 1.4)
            if used and top
            else np.zeros(1)
            for top, depth, count, used in zip(tops, depths, counts, is_used)
        )
        return mains, interactions

    def _points(self, minima: list[Minimum], lam: Array) -> Points:
        coef = np.array([minimum.coef for minimum in minima])
        converged = (
            np.array([minimum.converged for minimum in minima]) & self._start.converged
        )
        return Points(coef, lam, ratio(self.problem.size(coef), self._end), converged)

    def follow(self, sample: Sample, points: Points) -> tuple[Array, Array]:
        solver = self._on(sample, fold_start(sample, self._start))
        if len(points) == 1:
            starts = [solver.dense_start, solver.loss.null]
            minima = [solver.solve(points.lam[0] * sample.share, starts)]
        else:
            minima = solver.grid(*(axis * sample.share for axis in self._axes))
        found = self._points(minima, points.lam)
        return found.coef, found.converged

    def solve(self, coordinate: str, value: Position) -> Points:
        if coordinate == "fraction":
            value = self.points.lam[np.argmin(np.abs(self.points.fraction - value))]
        solver, lam = self._solver, np.array(value, dtype=float)
        logs = np.log(self.points.lam + 1e-300) - np.log(lam.clip(1e-300, 1e100))
        nearest = self.points.coef[np.argmin(np.abs(logs).sum(axis=1))]
        return self._points(
            [solver.solve(lam, [nearest, solver.dense_start, solver.loss.null])],
            lam[None],
        )

    def refined(self, index: int) -> Path:
        """Search one point thoroughly, for the grid was searched only quickly."""
        if index in self._refined:
            return self
        solver, lam, path = self._solver, self.points.lam[index], copy.copy(self)
        if len(self._refined) < _MOST_SEARCHES:
            better = self.solve("lam", lam)
        else:
            start = self.points.coef[index]
            minimum = solver.descend(solver.penalty(lam), start, False)
            better = self._points([minimum], lam[None])
        path._refined = self._refined | {index}
        path.points = self.points.take(np.arange(len(self.points)))
        for name in ("coef", "fraction", "converged"):
            getattr(path.points, name)[index] = getattr(better, name)[0]
        return path

    def by_simplicity(self) -> Array:
        return np.lexsort((self.points.fraction.round(9), self.df(self.points)))

    def describe(self) -> Description:
        if not self._adaptive:
            return Description([("Penalty weights", "plain")])
        initial = self._solver.loss.complete(self._start.beta)
        return Description(
            [("Weights from", label(self._start.kind, self.problem))],
            self._notes,
            initial,
        )


@fit_function(StrongHeredityModel, "heredity adaptive")
def shim(
    formula: str,
    data: Frame,
    *,
    heredity: str = "strong",
    adaptive: str | None = "auto",
    lam: tuple[float, float] | None = None,
    family: FamilyLike = "gaussian",
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    offset: PerRow | None = None,
    keep: Iterable[str] | None = None,
    center: bool = True,
    criterion: str = "bic",
    cv: Folding | None = None,
    groups: PerRow | None = None,
    validation: Frame | None = None,
    missing: str = "drop",
    seed: int = 0,
    progress: Progress = "auto",
    namespace: Namespace | None = None,
) -> Results:
    """Select terms by the strong heredity interaction model.

    On standardised columns, a child's coefficient is γ times the product of its
    parents' coefficients (weak: times the sum of their absolute values), and::

        minimise    deviance / 2 + lam[0] Σ w_j |β_j| + lam[1] Σ w_jk |γ_jk|

    For a term of several columns, norms replace the absolute values. Prefer it
    when the aim is to find the exact model, and interactions may be as large as
    their parents. The problem is not convex: the answer is the best of several
    local minima. The method is that of Choi, Li and Zhu (2010).

    Parameters
    ----------
    {formula}
    heredity : "strong" or "weak"
    adaptive : "auto", "ols", "ridge", "evidence" or None
        The estimate whose inverse sizes are the weights, chosen as the garrote's
        ``initial`` is. None gives every weight the value 1.
    lam : (float, float)
        The main and the interaction penalty. Giving them skips tuning.
    {shared}

    Examples
    --------
    >>> import hmodels
    >>> from statsmodels.datasets import stackloss
    >>> plant = stackloss.load_pandas().data
    >>> hmodels.shim("STACKLOSS ~ (AIRFLOW + WATERTEMP + ACIDCONC)**2", plant).selected
    ['AIRFLOW', 'WATERTEMP', 'AIRFLOW:WATERTEMP']
    """
    check_choice("heredity", heredity, ("strong", "weak"))
    check_choice("adaptive", adaptive, (*STARTS, None))
    options = Options(
        lam=lam, family=family, weights=weights, freq_weights=freq_weights,
        offset=offset, keep=keep, center=center, criterion=criterion, cv=cv,
        groups=groups, validation=validation, missing=missing, seed=seed,
        progress=progress, namespace=namespace,
    )  # fmt: skip
    return fit(
        formula, data, options, lambda design: [StrongHeredityModel(heredity, adaptive)]
    )
