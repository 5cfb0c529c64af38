"""Refit the selected terms together with others, and test those that were added.

Added terms have no penalty. Selected curves keep theirs, so the larger model is
estimated just as ``inference/covariance.py`` estimates the selected one.
"""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from hmodels._errors import DataError
from hmodels._types import Array
from hmodels.design.centering import mean
from hmodels.design.codings import Coding, FactorCoding, NumericCoding
from hmodels.design.columns import Design
from hmodels.fitted.record import Fit
from hmodels.formula.expression import Expression
from hmodels.formula.graph import Graph
from hmodels.formula.monomials import Monomial
from hmodels.formula.variables import Variable, is_absent
from hmodels.inference.covariance import has_curves, smoother
from hmodels.inference.robust import sandwich
from hmodels.model.problem import Problem
from hmodels.model.refit import Refit, no_estimate
from hmodels.model.refitting import (
    farthest_fit,
    undersmoothed_refit,
    unpenalized_fit,
    unpenalized_refit,
)
from hmodels.model.tall import problem_of
from hmodels.table.cells import Column


class _Term(NamedTuple):
    name: str
    monomial: Monomial
    recipe: list[list[int]]
    source: Array  # each column's number in the fit's design, or -1 for a new one


class Test(NamedTuple):
    df: int
    statistic: float
    pvalue: float


class Enlarged:
    """Some of a fit's selected terms, and others. Add them all before any is fitted.

    A model is a list of the numbers of terms, as ``base`` is and as adding returns.
    """

    def __init__(self, fit: Fit, selected: list[int]) -> None:
        self._fit, self._data, design = fit, fit.data, fit.design
        self._variables, self._codings = list(design.variables), list(design.codings)
        self._terms: list[_Term] = []
        self._fitted: dict[tuple[int, ...], tuple[float, int]] = {}
        self.base = [self._add_columns(t, design.own_columns(t)) for t in selected]
        self._smoother = smoother(fit) if has_curves(fit) else None

    def _add_columns(self, term: int, columns: Array) -> int:
        design = self._fit.design
        name, monomial = design.graph.names[term], design.graph.monomials[term]
        self._terms.append(
            _Term(name, monomial, design.recipe[columns].tolist(), columns)
        )
        return len(self._terms) - 1

    def add_term(self, term: int) -> int:
        """Add a term; of a component, the straight part in its variables' units."""
        design = self._fit.design
        columns = design.unpenalized_columns([term])
        # A component that lacks a parent holds that parent's columns too.
        is_whole = term in design.graph.orphans and design.scale[columns].any()
        if is_whole or term not in design.components:
            return self._add_columns(term, columns)
        atoms = {variable.atom: i for i, variable in enumerate(design.variables)}
        monomial = design.graph.monomials[term]
        variables = [atoms[atom] for atom, power in monomial for _ in range(power)]
        return self.add_product(design.graph.names[term], variables)

    def add_factor(self, name: str, labels: Column) -> int:
        """Add a categorical column to the rows, and return its variable's number."""
        self._data = replace(self._data, table=self._data.table | {name: labels})
        levels = list(dict.fromkeys(labels.sort_values()))
        self._variables.append(Variable(Expression(name, {name: name}), levels))
        return len(self._variables) - 1

    def add_product(self, name: str, variables: list[int], gaps: bool = True) -> int:
        """Add the product of some variables, each centred; ``gaps`` marks theirs."""
        numbers = []
        for variable in variables:
            first = 1 + sum(len(coding.labels) for coding in self._codings)
            self._codings.append(coding := self._centered(variable, gaps))
            numbers.append(range(first, first + len(coding.labels)))
        recipe = [list(row) for row in itertools.product(*numbers)] or [[0]]
        recipe = [row for row in recipe for _ in range(self._fit.design.copies)]
        monomial = tuple((self._variables[i].atom, 1) for i in variables)
        self._terms.append(_Term(name, monomial, recipe, np.full(len(recipe), -1)))
        return len(self._terms) - 1

    def _centered(self, number: int, gaps: bool) -> Coding:
        variable = self._variables[number]
        values = variable.values(self._data.table)
        coding: Coding
        if levels := variable.levels:
            own = [c for c in self._fit.design.codings if c.variable == number]
            rows = own[0].uncentered(np.arange(len(levels))) if own else np.ones((1, 1))
            reference = int(
                np.argmin(rows.any(axis=1))
            )  # as in the formula's contrasts
            matrix = np.delete(np.eye(len(levels)), reference, axis=1)
            coding = FactorCoding(number, [variable.name] * matrix.shape[1], matrix)
        else:
            has = ~is_absent(values)
            fill = mean(values[has], self._data.weights[has])
            coding = NumericCoding(number, [variable.name] * len(fill), fill=fill)
            if gaps and not has.all():
                coding = coding.marking_gaps(variable.name)
        return replace(coding, center=coding.mean(values, self._data.weights))

    @cached_property
    def source(self) -> Array:
        """Each column's number in the fit's design, or -1 for a new one."""
        first = np.arange(self._fit.design.intercept)
        return np.concatenate([first, *(term.source for term in self._terms)])

    @cached_property
    def design(self) -> Design:
        old, source, terms = self._fit.design, self.source, self._terms
        rows = [[0]] * old.intercept + [row for term in terms for row in term.recipe]
        depth, size = max(map(len, rows)), len(terms)
        names, monomials = [t.name for t in terms], [t.monomial for t in terms]
        return replace(
            old,
            graph=Graph(names, monomials, [()] * size, []),
            variables=self._variables,
            codings=self._codings,
            names=["Intercept"] * old.intercept
            + [term.name for term in terms for _ in term.recipe],
            bounds=np.cumsum([old.intercept, *(len(term.recipe) for term in terms)]),
            recipe=np.array([row + [0] * (depth - len(row)) for row in rows]),
            scale=np.append(old.scale, 1.0)[source],
            penalty=np.append(old.penalty, 0.0)[source],
            components=[],
        )

    @cached_property
    def _problem(self) -> Problem:
        problem = problem_of(self.design, self._data, self._fit.procedure.family, [])
        return problem.with_theta(self._fit.estimate.theta)

    @cached_property
    def _smoothing(self) -> tuple[Array, Array] | None:
        """The selected terms' penalty on these columns, and a start for the fit."""
        if self._smoother is None or not self.design.smooth_terms:
            return None
        (old, _, penalty), new = self._smoother, self._problem
        own = self.design.columns_of(self.base)[self.design.intercept :]
        places = np.equal.outer(np.arange(len(old.design.names)), self.source[own])
        carry = old.basis.from_design(places * 1.0) @ new.basis.transform.tocsr()[own]
        carry = carry[old.n_unpenalized :, new.n_unpenalized :]
        return carry.T @ penalty @ carry, new.sample.loss.null

    def _mask(self, model: list[int]) -> Array:
        return np.isin(np.arange(len(self._terms)), model)

    def refit(self, model: list[int]) -> Refit:
        """Return a model's estimate, with the fit's kind of covariance."""
        problem, mask = self._problem, self._mask(model)
        if self._smoothing is None:
            found = unpenalized_refit(problem, mask)
        else:
            failed = no_estimate(self.design.columns_of(model), problem.family)
            found = undersmoothed_refit(problem, mask, *self._smoothing) or failed
        if not (like := self._fit.sandwich):
            return found
        try:
            return sandwich(
                self.design, self._data, found, like.cov_type, like.clusters
            )
        except DataError:  # a leverage of 1 leaves HC2 and HC3 undefined
            return replace(found, scale=np.nan)

    @property
    def _is_wald(self) -> bool:
        """Whether deviances cannot be compared, as under a penalty or REML."""
        return bool(self._fit.sandwich or self._smoothing or self.design.random)

    @property
    def test_name(self) -> str:
        family = self._fit.family
        if not self._is_wald:
            return "likelihood-ratio chi-squared" if family.known_scale else "F"
        kind = f" under {self._fit.cov_type} covariance" if self._fit.sandwich else ""
        return f"Wald {'F' if family.linear else 'chi-squared'}{kind}"

    def test(self, model: list[int], added: list[int], refit: Refit) -> Test:
        """Test what ``added`` adds to a model, given the refit of the two together."""
        if self._is_wald:
            is_added = np.isin(self.design.term_of[refit.columns], added)
            contrasts = refit.estimable_part(np.eye(len(is_added))[is_added])
            df, df_resid = len(contrasts), refit.df_denom(contrasts)
            chi2 = refit.chi_squared(contrasts, np.zeros(df))[0]
        else:
            small, large = self._deviance(model), self._deviance(model + added)
            df, chi2, df_resid = large[1] - small[1], small[0] - large[0], np.inf
            if not self._fit.family.known_scale:
                chi2 /= max(refit.scale, 1e-300)
                df_resid = self._data.nobs - large[1]
                if small[0] <= 1e-20 * self._problem.sample.loss.null_deviance:
                    chi2 = np.nan  # an exact fit leaves only rounding to explain
        if df <= 0:
            return Test(0, np.nan, np.nan)
        chi2 = max(chi2, 0.0)
        if np.isinf(df_resid):
            return Test(df, chi2, float(scipy.special.chdtrc(df, chi2)))
        return Test(df, chi2 / df, float(scipy.special.fdtrc(df, df_resid, chi2 / df)))

    def _deviance(self, model: list[int]) -> tuple[float, int]:
        """Return a model's least deviance, up to a constant, and its rank."""
        if (key := tuple(model)) not in self._fitted:
            problem, mask = self._problem, self._mask(model)
            if has_shape := problem.family.shape is not None:
                problem = problem.with_family(unpenalized_refit(problem, mask).family)
            coef, rank = unpenalized_fit(problem, mask)
            coef = (farthest_fit(problem, mask) if coef is None else coef)[None]
            value = problem.deviance(coef)
            if has_shape:  # deviances under different shapes have different origins
                rest = self._data, coef, value, np.ones(1)
                value = -2 * problem.family.loglike(problem.likelihood, *rest)
            self._fitted[key] = float(value[0]), rank
        return self._fitted[key]

    def as_fit(self, model: list[int], refit: Refit) -> Fit:
        """Return a record that reports this refit, for its marginal effects."""
        fit, coef = self._fit, np.zeros(len(self.source))
        coef[refit.columns] = refit.coef
        estimate = replace(
            fit.estimate, coef=coef, selected=self._mask(model), unused=None
        )
        return replace(
            fit,
            procedure=replace(fit.procedure, design=self.design),
            source=self._data,
            estimate=estimate,
            sandwich=None,
            _cache={"undersmoothed": refit, "separation": None},
        )
