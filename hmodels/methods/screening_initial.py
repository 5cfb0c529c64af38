"""The garrote's initial estimate on a small experiment."""

from dataclasses import replace

import numpy as np

from hmodels._settings import SCREENING
from hmodels._types import Array
from hmodels.formula.monomials import degree
from hmodels.methods.initial import evidence_start, first_start
from hmodels.model.alias_sets import alias_sets
from hmodels.model.priors import polynomial_prior
from hmodels.model.problem import Problem
from hmodels.solvers import linear
from hmodels.solvers.initial_estimates import InitialEstimate
from hmodels.solvers.likelihood import Likelihood, Loss
from hmodels.solvers.squares import Squares

_MOST_COLUMNS = 1500  # for a dense change of basis


def screening_start(
    problem: Problem, initial: str | dict[str, float]
) -> tuple[InitialEstimate, list[str]]:
    """As ``first_start``, with each set of exact aliases carried by one term."""
    if initial == "evidence":
        start, notes = _learned(problem), list[str]()
    else:
        start, notes = first_start(problem, initial)
    if start.kind != "given":
        start = replace(start, beta=_without_aliases(problem, start.beta))
    return start, notes


def _squares(problem: Problem) -> Squares:
    return problem.sample.loss.quadratic(problem.sample.loss.null)


def _ancestry(problem: Problem, blocks: list[int]) -> list[int]:
    """The blocks of the ancestors of some blocks."""
    above = problem.design.graph.with_ancestors(problem.terms[blocks].tolist())
    found = np.flatnonzero(np.isin(problem.terms, above)).tolist()
    return [block for block in found if block not in blocks]


def _learned(problem: Problem) -> InitialEstimate:
    """The evidence start, with its prior on orthogonal polynomials.

    The column of a:I(b**2) is mostly that of a. What is new in it is what the
    prior should weigh.
    """
    start = evidence_start(problem, polynomial_prior(problem, SCREENING.relevance_sd))
    blocks, again = problem.blocks, start.recompute
    products = [problem.design.graph.monomials[term] for term in problem.terms]
    bent = [j for j, p in enumerate(products) if degree(p) > max(len(p), 2)]
    if not bent or again is None or blocks.width > _MOST_COLUMNS:
        return start
    everything = np.arange(blocks.width)
    gram, change = _squares(problem).restrict(everything).gram, np.eye(blocks.width)
    for block in bent:
        own = blocks.span(block)
        above = blocks.columns(np.array(_ancestry(problem, [block]), int))
        change[above, own] = -linear.solve(
            linear.submatrix(gram, above), gram[above, own]
        )

    def on(loss: Loss) -> InitialEstimate:
        if isinstance(loss, Likelihood):
            found = again(loss.transform(change))
        else:
            whole = loss.restrict(everything)
            new = change.T @ whole.gram @ change
            live = new.diagonal() > linear.ALIASED * whole.diagonal
            new, score = new * np.outer(live, live), whole.score @ change * live
            found = again(
                replace(whole, gram=new, score=score, lift=whole.lift @ change)
            )
        return replace(found, beta=change @ found.beta, recompute=on)

    return on(problem.sample.loss)


def _without_aliases(problem: Problem, beta: Array) -> Array:
    """The same fit, by the alias of lowest order that has the strongest parents."""
    blocks, beta, squares = problem.blocks, beta.copy(), _squares(problem)
    orders = [degree(problem.design.graph.monomials[term]) for term in problem.terms]
    retired: set[int] = set()
    for members in sorted(alias_sets(problem), key=lambda s: min(orders[j] for j in s)):
        norms = blocks.norms(beta)
        norms = np.round(linear.ratio(norms, norms.max()), 7)  # rounding breaks no tie
        heir = min(members, key=lambda j: (orders[j], -_backing(problem, j, norms), j))
        others = [j for j in members if j != heir]
        retired.update(others)
        # After a lost run, centred products differ by a little of their parents.
        helpers = [j for j in _ancestry(problem, members) if j not in retired]
        for takers in ([heir], [heir, *helpers]):
            if _hand_over(problem, squares, beta, others, takers):
                break
    for block in np.flatnonzero(blocks.sizes > 1).tolist():
        for inner in [] if block in retired else _within(problem, squares, block):
            if orders[inner] > orders[block]:
                _hand_over(problem, squares, beta, [inner], [block])
    return beta


def _within(problem: Problem, squares: Squares, block: int) -> list[int]:
    """The blocks that are no more than contrasts among this one's levels."""
    blocks, own = problem.blocks, problem.blocks.span(block)
    cross = squares.times(
        1.0 * np.equal.outer(blocks.columns(np.array([block])), np.arange(blocks.width))
    )
    explained = blocks.sum(np.sum(cross * linear.solve(cross[:, own], cross), axis=0))
    shares = linear.ratio(explained, blocks.sum(squares.diagonal))
    return np.flatnonzero(shares > 1 - 1e-9).tolist()


def _hand_over(
    problem: Problem,
    squares: Squares,
    beta: Array,
    givers: list[int],
    takers: list[int],
) -> bool:
    """Move some blocks' part of the fit to others, in place, if they can take it."""
    columns = problem.blocks.columns(np.unique(givers + takers))
    takes = np.isin(problem.blocks.owner[columns], takers)
    gram, given = squares.restrict(columns).gram, beta[columns] * ~takes
    taken = linear.solve(gram[np.ix_(takes, takes)], gram[takes] @ given)
    if taken @ gram[takes] @ given < (1 - 1e-9) * given @ gram @ given:
        return False
    beta[columns[takes]] += taken
    beta[columns[~takes]] = 0.0
    return True


def _backing(problem: Problem, block: int, norms: Array) -> float:
    """The parents' mean log size, in which a kept parent is as strong as any."""
    parents, has_kept_parent = problem.parents[block]
    sizes = [*norms[parents], *[1.0] * has_kept_parent] or [1.0]
    return float(np.mean(np.log(np.add(sizes, 1e-8))))
