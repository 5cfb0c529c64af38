"""The unpenalised fit of some terms, as a function of the factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hmodels._errors import DataError, HmodelsError, check_flag, listing
from hmodels._types import Array
from hmodels.design.columns import Design
from hmodels.experiment.factors import Factor, Runs, combinations
from hmodels.experiment.original_scale import OriginalScale
from hmodels.fitted.record import Fit, make_problem
from hmodels.formula.monomials import degree
from hmodels.inference.covariance import unpenalized
from hmodels.model.alias_sets import alias_sets
from hmodels.model.refit import Refit
from hmodels.model.refitting import unpenalized_refit
from hmodels.prediction.extrapolation import NewRows
from hmodels.prediction.intervals import Located, PredictionIntervals
from hmodels.prediction.smearing import transform
from hmodels.solvers import linear

Settings = Mapping[str, Array | float]  # by factor: values, or the numbers of levels


@dataclass(frozen=True)
class Surface:
    runs: Runs
    terms: list[int]  # blocks first, then by order
    lost: list[int]  # asked for, but aliased with earlier terms
    model: Refit

    @classmethod
    def of(cls, runs: Runs, full: bool) -> "Surface":
        fit = runs.fit
        refuse_curves(fit)
        everything = list(range(len(fit.design.graph.names)))
        asked = _in_order(runs, everything if check_flag("full", full) else fit.terms)
        terms = _estimable(fit, asked)
        lost = [term for term in asked if term not in terms]
        if full and (runs.components or not runs.mixture):
            _refuse_arbitrary(fit, terms, lost)
        model = unpenalized(fit)
        if sorted(terms) != fit.terms:
            model = unpenalized_refit(make_problem(fit), np.isin(everything, terms))
        if not model.exists:
            raise DataError(
                "The unpenalised fit of these terms has no finite estimate: some runs "
                "are predicted perfectly. Use fewer terms, or predict() on the fit."
            )
        return cls(runs, terms, lost, model)

    @property
    def design(self) -> Design:
        return self.runs.fit.design

    @property
    def coef(self) -> Array:
        return self.model.coef

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors that occur in the terms."""
        used = self.design.inputs_of(self.model.columns)
        return [factor for factor in self.runs.factors if factor.name in used]

    @property
    def absent(self) -> list[str]:
        return [f.name for f in self.runs.factors if f not in self.factors]

    @cached_property
    def _block_rows(self) -> Array:
        """A run from each block."""
        blocks = combinations(self.runs.blocks, len(self.runs.fit.data))
        return np.unique(blocks, return_index=True)[1]

    def rows(self, settings: Settings) -> Array:
        """The design's rows at these settings, averaged over the blocks."""
        size = max([1, *map(np.size, settings.values())])
        each, columns = self._block_rows, self.model.columns
        repeats = np.tile(np.arange(size), len(each))
        table = {k: v[repeats] for k, v in self.runs.table(settings, size).items()}
        table |= {b.name: b.values[each.repeat(size)] for b in self.runs.blocks}
        matrix = NewRows(self.runs.fit, table, len(repeats), columns).centered()
        return matrix.reshape(len(each), size, len(columns)).mean(axis=0)

    @property
    def own_rows(self) -> Array:
        """The design's rows for the runs themselves."""
        data = self.runs.fit.data
        return NewRows(
            self.runs.fit, data.table, len(data), self.model.columns
        ).centered()

    def predictor(self, settings: Settings) -> Array:
        return self.rows(settings) @ self.coef

    def is_known(self, settings: Settings) -> Array:
        """Return a mask of the settings at which the prediction is estimable."""
        return self.model.estimable(self.rows(settings))

    def predictions(self, settings: Settings, alpha: float) -> pd.DataFrame:
        """Return the refit's mean and its two intervals, for a weight of 1."""
        rows, y = self.rows(settings), self.runs.fit.data.y
        eta, errors = self.model.estimate(rows)
        facts = {"optimism": 1.0, "whole": float((y == np.round(y)).all())}
        index, ones = pd.RangeIndex(len(rows)), np.ones(len(rows))
        # A new run is made in a new plot.
        own = Located(self.model, eta, errors, self.model.df(rows), self._plot_variance)
        frame = PredictionIntervals(
            self.model, index, eta, eta, errors, ones, facts, [], own, own.df
        ).frame(alpha)
        frame = frame.drop(columns=["refit", "mean_se"])
        return frame.rename(columns={"mean": "prediction"})

    @property
    def _plot_variance(self) -> float:
        """The variance that random terms add to a run, averaged over the runs."""
        found = self.model.variances
        return float(self.model.scale * found.theta @ found.theta) if found else 0.0

    @cached_property
    def original(self) -> OriginalScale | None:
        return OriginalScale.of(self.runs.fit)

    def level_notes(self, held: Settings, what: str) -> list[str]:
        """Return a note on the text factors that were left at their first levels."""
        text = [f for f in self.factors if not f.is_numeric and f.name not in held]
        levels = listing(f"{factor.name} = {factor.labels[0]}" for factor in text)
        return [f"This is the {what} at {levels}; at= gives another."] * bool(text)

    def scale_notes(self, goal: object = None) -> list[str]:
        """Return notes on a transformed response, and on what it does to a goal."""
        fit, scale = self.runs.fit, self.original
        response = fit.reader.response.name
        if fit.family.support == "proportion" or transform(fit) == "":
            return []
        notes = [f"The response is on the scale of {response}."]
        if scale and scale.direction < 0 and goal in ("max", "min"):
            other, end = ("min", "lowest") if goal == "max" else ("max", "highest")
            notes[0] += (
                f" That falls as {scale.name} rises, so {goal!r} gives the {end} "
                f"{scale.name}. For the opposite, ask for {other!r}."
            )
        return notes

    def prediction_notes(self, settings: Settings, goal: object = None) -> list[str]:
        """Return notes on a transformed scale, and on any difference from predict()."""
        fit, rows, notes = self.runs.fit, self.rows(settings), self.scale_notes(goal)
        own, shrunk = (
            fit.family.mean(rows @ coef)
            for coef in (self.coef, fit.estimate.coef[self.model.columns])
        )
        if notes and self.original and fit.family.linear:
            median = self.original.limits(own)[0]
            notes[0] += f" In the original units the median is {median:.5g}."
        if not np.allclose(own, shrunk, rtol=1e-9, atol=0):
            notes.append(
                "The prediction is that of the unpenalised refit of these terms. "
                "predict() uses the shrunken coefficients, and so differs."
            )
        return notes

    @cached_property
    def twins(self) -> dict[int, list[int]]:
        """For each term of the model, its exact aliases among the formula's terms."""
        problem, found = make_problem(self.runs.fit), {}
        for members in alias_sets(problem):
            terms = problem.terms[members].tolist()
            for term in set(terms) & set(self.terms):
                found[term] = [other for other in terms if other != term]
        return dict(sorted(found.items()))

    @property
    def pooled_squares(self) -> list[str]:
        """The squares that centre runs alone reveal, and so cannot tell apart."""
        products = self.design.graph.monomials
        for term, others in self.twins.items():
            if len(products[term]) == 1 < degree(products[term]):
                return self.names([term, *others])
        return []

    @property
    def direction(self) -> float:
        """1 if the mean rises with the linear predictor; -1 under an inverse link."""
        family, eta = self.runs.fit.family, self.runs.fit.linear_predictor()[0]
        low, high = family.mean(eta + np.array([0, 1e-3 * abs(eta) + 1e-9]))
        return -1.0 if high < low else 1.0

    def names(self, terms: list[int]) -> list[str]:
        return [self.design.graph.names[term] for term in terms]

    @property
    def notes(self) -> list[str]:
        notes, fit = [], self.runs.fit
        if self.lost:
            notes.append(
                "Left out, being aliased with blocks or with earlier terms: "
                f"{listing(self.names(self.lost))}."
            )
        notes += [
            f"{block.name} is kept as a number, so it takes out a trend only. If its "
            f"values label blocks, write C({block.name})."
            for block in self.runs.blocks
            if block.is_numeric and 2 < len(block.levels) <= fit.data.nobs / 2
        ]
        if fit.cov_type != "nonrobust":
            which = "F tests" if sorted(self.terms) == fit.terms else "tests here"
            notes.append(f"The {which} are the ordinary ones, not the robust.")
        return notes


def refuse_curves(fit: Fit) -> None:
    if fit.design.smooth_terms:
        raise HmodelsError(
            "This needs a polynomial model, and the fit has smooth curves. Fit "
            "garrote() with squares and products, or use plot_effects()."
        )


def _in_order(runs: Runs, terms: list[int]) -> list[int]:
    """Sort terms: blocks, main effects, products, squares, and so on up."""
    products = runs.fit.design.graph.monomials
    by_degree = sorted(terms, key=lambda t: (degree(products[t]), -len(products[t])))
    return sorted(by_degree, key=lambda term: term not in runs.block_terms)


def _estimable(fit: Fit, terms: list[int]) -> list[int]:
    """Return the terms that raise the rank, low degrees and the selected first."""
    problem, products = make_problem(fit), fit.design.graph.monomials
    loss = problem.sample.loss
    squares, block_of = loss.quadratic(loss.null), problem.terms.tolist()
    found, blocks, rank = set(problem.kept), np.zeros(0, int), 0
    for term in sorted(
        set(terms) - found,
        key=lambda t: (degree(products[t]), not fit.estimate.selected[t], t),
    ):
        if rank == fit.data.nobs - problem.n_unpenalized:
            break
        wider = np.sort(np.append(blocks, block_of.index(term)))
        gram = squares.restrict(problem.blocks.columns(wider)).gram
        if (new := len(linear.independent(gram))) > rank:
            found, blocks, rank = found | {term}, wider, new
    return [term for term in terms if term in found]


def _refuse_arbitrary(fit: Fit, terms: list[int], lost: list[int]) -> None:
    """Raise if the runs can estimate only an arbitrary few terms of one degree."""
    problem, products = make_problem(fit), fit.design.graph.monomials
    loss = problem.sample.loss
    live = problem.blocks.sum(loss.quadratic(loss.null).diagonal) > 0
    explained = set(problem.terms[~live].tolist())
    for members in alias_sets(problem):
        if set(same := problem.terms[members].tolist()) & set(terms):
            explained.update(same)
    highest = max((degree(products[term]) for term in terms), default=0)
    if any(degree(products[t]) <= highest for t in set(lost) - explained):
        raise DataError(
            f"These {fit.data.nobs} runs cannot estimate all {len(products)} terms of "
            "the formula. Leave full=True out, or shorten the formula."
        )
