"""The garrote's initial estimate on a small experiment."""

from collections.abc import Callable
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
from hmodels.solvers.loss import Loss
from hmodels.solvers.squares import Squares

_MOST_COLUMNS = 1500  # for a dense change of basis


def screening_start(
    problem: Problem,
    initial: str | dict[str, float],
    revise: Callable[[InitialEstimate], InitialEstimate] = replace,
) -> tuple[InitialEstimate, list[str]]:
    """Return ``first_start``, with one term carrying each set of exact aliases.

    ``revise`` may change the evidence's estimate before that.
    """
    if initial == "evidence":
        start, notes = revise(_orthogonal_evidence(problem)), list[str]()
    else:
        start, notes = first_start(problem, initial)
    if start.kind != "given":
        start = replace(start, beta=_without_aliases(problem, start.beta))
    return start, notes


def _squares(problem: Problem) -> Squares:
    return problem.sample.loss.quadratic(problem.sample.loss.null)


def _ancestors(problem: Problem, blocks: list[int]) -> list[int]:
    """Return the blocks of the ancestors of some blocks."""
    above = problem.design.graph.with_ancestors(problem.terms[blocks].tolist())
    found = np.flatnonzero(np.isin(problem.terms, above)).tolist()
    return [block for block in found if block not in blocks]


def _orthogonal_evidence(problem: Problem) -> InitialEstimate:
    """Return the evidence estimate, with its prior on orthogonal polynomials.

    The column of a:I(b**2) is mostly that of a, so the prior is put on its residual.
    """
    start = evidence_start(problem, polynomial_prior(problem, SCREENING.relevance_sd))
    blocks, recompute = problem.blocks, start.recompute
    products = [problem.design.graph.monomials[term] for term in problem.terms]
    higher = [j for j, p in enumerate(products) if degree(p) > max(len(p), 2)]
    if not higher or recompute is None or blocks.width > _MOST_COLUMNS:
        return start
    everything = np.arange(blocks.width)
    gram, change = _squares(problem).restrict(everything).gram, np.eye(blocks.width)
    for block in higher:
        own = blocks.span(block)
        above = blocks.columns(np.array(_ancestors(problem, [block]), int))
        change[above, own] = -linear.solve(
            linear.submatrix(gram, above), gram[above, own]
        )

    def estimate(loss: Loss) -> InitialEstimate:
        if not loss.is_quadratic:
            found = recompute(loss.restrict(everything).transform(change))
        else:
            whole = loss.quadratic(loss.null).restrict(everything)
            new = change.T @ whole.gram @ change
            live = new.diagonal() > linear.ALIASED * whole.diagonal
            new, score = new * np.outer(live, live), whole.score @ change * live
            found = recompute(
                replace(whole, gram=new, score=score, lift=whole.lift @ change)
            )
        return replace(found, beta=change @ found.beta, recompute=estimate)

    return estimate(problem.sample.loss)


def _without_aliases(problem: Problem, beta: Array) -> Array:
    """Express the same fit by the aliases of lowest order and strongest parents."""
    blocks, beta, squares = problem.blocks, beta.copy(), _squares(problem)
    orders = [degree(problem.design.graph.monomials[term]) for term in problem.terms]
    zeroed: set[int] = set()
    for members in sorted(alias_sets(problem), key=lambda s: min(orders[j] for j in s)):
        norms = blocks.norms(beta)
        norms = np.round(linear.ratio(norms, norms.max()), 7)  # rounding breaks no tie
        chosen = min(
            members, key=lambda j: (orders[j], -_parent_strength(problem, j, norms), j)
        )
        others = [j for j in members if j != chosen]
        zeroed.update(others)
        # After a lost run, centred products differ by a little of their parents.
        ancestors = [j for j in _ancestors(problem, members) if j not in zeroed]
        for targets in ([chosen], [chosen, *ancestors]):
            if _transfer(problem, squares, beta, others, targets):
                break
    for block in np.flatnonzero(blocks.sizes > 1).tolist():
        for inner in [] if block in zeroed else _nested_blocks(problem, squares, block):
            if orders[inner] > orders[block]:
                _transfer(problem, squares, beta, [inner], [block])
    return beta


def _nested_blocks(problem: Problem, squares: Squares, block: int) -> list[int]:
    """Return the blocks that are only contrasts among this one's levels."""
    blocks, own = problem.blocks, problem.blocks.span(block)
    cross = squares.times(
        1.0 * np.equal.outer(blocks.columns(np.array([block])), np.arange(blocks.width))
    )
    explained = blocks.sum(np.sum(cross * linear.solve(cross[:, own], cross), axis=0))
    shares = linear.ratio(explained, blocks.sum(squares.diagonal))
    return np.flatnonzero(shares > 1 - 1e-9).tolist()


def _transfer(
    problem: Problem,
    squares: Squares,
    beta: Array,
    sources: list[int],
    targets: list[int],
) -> bool:
    """Move the sources' part of the fit to the targets, in place, if they span it."""
    columns = problem.blocks.columns(np.unique(sources + targets))
    is_target = np.isin(problem.blocks.owner[columns], targets)
    gram, given = squares.restrict(columns).gram, beta[columns] * ~is_target
    taken = linear.solve(gram[np.ix_(is_target, is_target)], gram[is_target] @ given)
    if taken @ gram[is_target] @ given < (1 - 1e-9) * given @ gram @ given:
        return False
    beta[columns[is_target]] += taken
    beta[columns[~is_target]] = 0.0
    return True


def _parent_strength(problem: Problem, block: int, norms: Array) -> float:
    """Return the parents' mean log norm. A kept parent counts as the largest."""
    parents, has_kept_parent = problem.parents[block]
    sizes = [*norms[parents], *[1.0] * has_kept_parent] or [1.0]
    return float(np.mean(np.log(np.add(sizes, 1e-8))))
