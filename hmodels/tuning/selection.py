"""The whole procedure: compute each method's path, and choose a point."""

from dataclasses import dataclass, replace

import numpy as np

from hmodels._errors import ArgumentError
from hmodels._progress import progress_bar, watching
from hmodels._settings import EVIDENCE
from hmodels._types import Array, Heredity, Position, Progress
from hmodels.design.columns import Design
from hmodels.model.method import NO_POINTS, Method, Path, Plan, Points
from hmodels.model.problem import Problem
from hmodels.model.summed import Summed
from hmodels.model.tall import problem_of
from hmodels.response.base import ResponseModel
from hmodels.table.observations import Observations
from hmodels.tuning import criteria
from hmodels.tuning.folds import FoldPlan, Folds, make_folds
from hmodels.tuning.held_out import Scores, cross_validate, row_weights

CRITERIA = (
    "auto",
    "cv",
    "cv1se",
    "validation",
    "evidence",
    "screening",
    *criteria.NAMES,
)

_WHOLE_PATH = 1000  # with more terms, a path is computed only as far as it is needed
_FIRST_DEPTH = 40
_SATURATED = (
    "With so many columns for the rows, the evidence could not tell noise from many "
    "small effects, and its model came near to fitting every row. BIC chose instead."
)


@dataclass(frozen=True)
class Tuning:
    """How to choose a point: by ``criterion``, unless one is ``given``."""

    criterion: str | None  # None for the method's default
    given: tuple[str, Position] | None
    cv: FoldPlan
    seed: int
    validation: Observations | None = None
    asks_for_folds: bool = True  # were cv or groups given?

    def folds(self, problem: Problem) -> Folds:
        return make_folds(self.cv, problem.data, problem.family, self.seed)

    def check(self, criterion: str | None) -> None:
        if criterion == "validation" and self.validation is None:
            raise ArgumentError(
                "criterion='validation' needs rows to validate on: give the fit "
                "validation=, a data frame."
            )


@dataclass(frozen=True)
class Procedure:
    """Everything but the rows. Several ``methods`` compete on the same folds."""

    design: Design
    family: ResponseModel
    methods: list[Method]
    keep: list[int]
    tuning: Tuning
    depth: int | None = None  # how many terms a long path is allowed at first

    def problem(
        self, method: Method, data: Observations | Summed, theta: Array | None = None
    ) -> Problem:
        """Return the problem, with any random terms' θ as given or else estimated."""
        kept = method.kept(self.design.graph, self.keep)
        if isinstance(data, Summed):
            return data.problem(self.design, self.family, kept)
        problem = problem_of(self.design, data, self.family, kept)
        if theta is not None:
            return problem.with_theta(theta)
        return problem.estimated(method.pilot_prior, self.tuning.given != ("lam", 0))

    def resampled(self, rows: Array) -> "Procedure":
        """The procedure for ``data.take(rows)``."""
        if not isinstance(self.tuning.cv, list):
            return self
        splits = [
            (np.flatnonzero(np.isin(rows, train)), np.flatnonzero(np.isin(rows, test)))
            for train, test in self.tuning.cv
        ]
        usable = [(train, test) for train, test in splits if len(train) and len(test)]
        return replace(self, tuning=replace(self.tuning, cv=usable))


@dataclass(frozen=True)
class Choice:
    """A point on a method's path, and how it was arrived at."""

    method: Method
    path: Path
    depth: int | None  # how many terms the path was allowed
    point: Points
    criterion: str | None = None  # None if the point was given
    index: int | None = None
    curve: Array | None = None  # the criterion along the path
    scores: Scores | None = None
    folds: Folds | None = None
    competitors: tuple[
        tuple[Heredity, float], ...
    ] = ()  # each competing rule's best score
    reason: str | None = None  # for an unusual default

    @property
    def selected(self) -> Array:
        return self.path.selected(self.point)[0]


def select(
    procedure: Procedure, data: Observations | Summed, progress: Progress = False
) -> Choice:
    with watching(progress):
        return _select(procedure, data, progress)


def _select(
    procedure: Procedure, data: Observations | Summed, progress: Progress
) -> Choice:
    tuning, problem, choices = procedure.tuning, None, []
    for method in procedure.methods:
        kept = method.kept(procedure.design.graph, procedure.keep)
        if problem is None or problem.kept != kept:
            problem = procedure.problem(method, data)
        if tuning.given == ("lam", 0):
            method = method.unpenalized(problem)
        plan = _plan(method, problem, tuning)
        is_long = len(problem.terms) > _WHOLE_PATH
        depth = procedure.depth or _FIRST_DEPTH if is_long else None
        path = plan.method.path(problem, depth)
        point = path.solve(*tuning.given) if tuning.given else NO_POINTS
        choice = Choice(plan.method, path, depth, point)
        if tuning.given and len(procedure.methods) == 1:
            return choice
        # Rivals at a given point are scored there, and otherwise each is tuned.
        judge = _scored if tuning.given else tune
        choice = judge(choice, tuning, plan.criterion, progress)
        choices.append(replace(choice, reason=plan.reason or choice.reason))
    if len(choices) == 1:
        return choices[0]
    bests = [_best_score(choice, tuning) for choice in choices]
    winner = choices[first_minimum(np.array(bests))]
    rules = [method.heredity for method in procedure.methods]
    winner = replace(winner, competitors=tuple(zip(rules, bests)))
    if tuning.given:
        winner = replace(winner, criterion=None, curve=None, scores=None, folds=None)
    return winner


def _plan(method: Method, problem: Problem, tuning: Tuning) -> Plan:
    if tuning.criterion is not None and tuning.criterion != "auto":
        return Plan(method.tuned_by(tuning.criterion), tuning.criterion)
    return method.default_plan(problem, tuning.asks_for_folds or bool(tuning.given))


def _best_score(choice: Choice, tuning: Tuning) -> float:
    """The evidence gives a point and no score, so there rivals compete by AIC."""
    if choice.curve is None:
        choice = _scored(choice, tuning, "aic", False)
    return float(np.min(np.asarray(choice.curve)))


def tune(choice: Choice, tuning: Tuning, criterion: str, progress: Progress) -> Choice:
    """Choose a point, extending or refining the path until the choice stands."""
    if criterion == "evidence":
        point = choice.path.at_evidence()
        if not _saturates(choice.path, point):
            return replace(choice, point=point, criterion=criterion)
        return replace(tune(choice, tuning, "bic", progress), reason=_SATURATED)
    while True:
        path, depth = choice.path, choice.depth
        choice = _scored(
            replace(choice, point=path.points), tuning, criterion, progress
        )
        order, curve = path.by_simplicity(), np.asarray(choice.curve)
        best = int(order[first_minimum(curve[order])])
        size = path.active(path.points.take([best])).sum()
        # Past a point that cannot be scored, as one that is saturated, none can be.
        can_go_on = not path.complete and np.isfinite(curve[-1])
        if depth and can_go_on and size >= 0.75 * depth:
            deeper = choice.method.path(path.offered, 2 * depth)
            choice = Choice(choice.method, deeper, 2 * depth, deeper.points)
            continue
        if criterion == "cv1se" and choice.scores and choice.folds:
            if len(choice.folds) < 2:
                raise ArgumentError(
                    "One split gives no standard error. Use criterion='cv'."
                )
            best = int(
                order[np.argmax(curve[order] <= curve[best] + choice.scores.se[best])]
            )
        if (refined := path.refined(best)) is path:
            return replace(choice, point=path.points.take([best]), index=best)
        choice = replace(choice, path=refined)


def _saturates(path: Path, point: Points) -> bool:
    """Whether the fit leaves too few rows for the dispersion to be believed."""
    problem = path.problem
    size = problem.effective_size * problem.design.copies
    most = EVIDENCE.df_per_row * (size - problem.n_unpenalized)
    columns = path.active(point)[0] @ problem.blocks.sizes
    is_crowded = problem.blocks.width > EVIDENCE.columns_per_row * size
    if not (is_crowded and columns + problem.random_df > most):
        return False
    return bool(path.df(point)[0] + problem.random_df > most)


def _scored(
    choice: Choice, tuning: Tuning, criterion: str, progress: Progress
) -> Choice:
    """The choice with the criterion's value at each row of its ``point``."""
    tuning.check(criterion)
    path, points, problem = choice.path, choice.point, choice.path.problem
    if criterion == "evidence":
        return choice
    if criterion in criteria.NAMES:
        curve = criteria.scores(problem, criterion, points.coef, path.df(points))
    elif criterion == "screening":
        curve = choice.method.screening_scores(path, points)
    elif tuning.validation is not None and criterion == "validation":
        size = row_weights(tuning.validation).sum()
        curve = problem.scorer(tuning.validation)(points.coef) / size
    else:
        scores = choice.scores
        if scores is None:
            folds = tuning.folds(problem)
            with progress_bar(progress, "Cross-validation", len(folds)) as advance:
                scores = cross_validate(path, points, folds, advance)
            choice = replace(choice, scores=scores, folds=folds)
        curve = scores.mean
    return replace(
        choice, criterion=criterion, curve=np.where(np.isnan(curve), np.inf, curve)
    )


def first_minimum(values: Array) -> int:
    """The first value that only rounding error sets above the least."""
    least = values.min()
    if not np.isfinite(least):
        return 0
    first = abs(values[0]) if np.isfinite(values[0]) else 0.0
    return int(np.argmax(values <= least + 1e-10 * abs(least) + 1e-14 * first))
