"""The prior behind the terms' probabilities: on the models, and on their effects."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from hmodels._settings import POSTERIOR, SMOOTH_PRIOR
from hmodels._types import Array
from hmodels.formula.graph import Graph
from hmodels.model.method import Method
from hmodels.model.problem import Problem
from hmodels.solvers import linear
from hmodels.solvers.model_space import ModelPrior, ModelSpace, Rule
from hmodels.solvers.squares import Squares


def term_rules(graph: Graph, method: Method) -> list[Rule]:
    """Return what the heredity and any custom constraints ask, parents first."""
    rules: list[Rule] = []
    for child in graph.standard_order:
        rule, parents = method.rule(graph.names[child]), list(graph.parents[child])
        if rule == "strong":
            rules += [(child, [parent]) for parent in parents]
        elif rule == "weak" and parents:
            rules.append((child, parents))
    for row in getattr(method, "constraints", []):
        signs = {graph.names.index(name): value for name, value in row.items()}
        needed = [term for term, value in signs.items() if value > 0]
        rules += [(term, needed) for term, value in signs.items() if value < 0]
    return rules


def block_rules(problem: Problem, method: Method) -> list[Rule]:
    """Return the same rules for the blocks, less those that the kept terms settle."""
    block_of = {term: j for j, term in enumerate(problem.terms.tolist())}
    kept = set(problem.kept)
    return [
        (block_of[child], sorted(block_of[term] for term in needed))
        for child, needed in term_rules(problem.design.graph, method)
        if kept.isdisjoint([child, *needed])
    ]


def model_space(problem: Problem, rules: list[Rule], is_live: Array) -> ModelSpace:
    """Bar the blocks that have no column of their own, unless another needs them."""
    possible, count = is_live | problem.held, 0
    while count < (count := possible.sum()):
        possible[[j for child, needed in rules if possible[child] for j in needed]] = (
            True
        )
    return ModelSpace(rules, problem.held, ~possible)


def model_prior(problem: Problem, method: Method, share: float) -> ModelPrior:
    """Return the prior under which ``share`` of the eligible terms are expected in."""
    least = [
        {"strong": len(parents), "weak": int(bool(parents) and not has_kept)}.get(
            method.rule(name), 0
        )
        for name, (parents, has_kept) in zip(problem.names, problem.parents)
    ]
    has_parents = np.array([bool(own) or kept for own, kept in problem.parents], bool)
    odds = (1 - share) / share
    return ModelPrior(
        [parents for parents, _ in problem.parents],
        np.array(least, int),
        ~has_parents & ~problem.held,
        has_parents & ~problem.held,
        (odds, odds, odds * POSTERIOR.orphan_odds),
    )


def effect_root(
    problem: Problem, method: Method, squares: Squares
) -> tuple[sparse.csc_array, Array]:
    """Return R, where the candidates' prior covariance is vRR', and each block's width.

    An effect is measured in its standard errors, given the terms that must be in with
    it. So the prior depends on no unit or contrast, nor under strong heredity on a
    centre. A block with nothing of its own has one column, of zeros.
    """
    blocks, design = problem.blocks, problem.design
    is_smooth = np.isin(problem.terms, design.smooth_terms)
    ancestors: list[set[int]] = []
    entries, rows, lengths, sizes = [np.zeros(0)], [np.zeros(0, int)], [0], []
    spans = [range(a, a + b) for a, b in zip(blocks.starts, blocks.sizes)]
    for j, (parents, _) in enumerate(problem.parents):
        parents = parents if method.rule(problem.names[j]) == "strong" else []
        ancestors.append(set(parents).union(*(ancestors[p] for p in parents)))
        given = [c for a in sorted(ancestors[j]) if not is_smooth[a] for c in spans[a]]
        columns, k = np.array([*given, *spans[j]]), len(given)
        gram = squares.restrict(columns).gram
        lift = linear.solve(gram[:k, :k], gram[:k, k:])
        left = gram[k:, k:] - gram[k:, :k] @ lift
        floor = 100 * linear.ALIASED * gram.diagonal()[k:].max()
        if is_smooth[j]:
            own = design.own_columns(problem.terms[j])
            units = 1.0 * np.equal.outer(np.arange(len(design.names)), own)
            basis = problem.basis.from_design(units)[problem.n_unpenalized :][spans[j]]
            root = _curve_root(left, basis, design.penalty[own], floor)
        else:
            root = _whitening(left, floor)
        root = root if root.size else np.zeros((len(left), 1))
        entries.append(np.concatenate([-lift @ root, root]).T.ravel())
        rows += [columns] * root.shape[1]
        lengths += [len(columns)] * root.shape[1]
        sizes.append(root.shape[1])
    parts = np.concatenate(entries), np.concatenate(rows), np.cumsum(lengths)
    return sparse.csc_array(parts, (blocks.width, sum(sizes))), np.array(sizes, int)


def _whitening(information: Array, floor: float) -> Array:
    """Return directions of equal information, whose total is the root of their number.

    A test on d degrees of freedom keeps its power if its noncentrality grows as √d.
    """
    values, axes, _ = lapack.dsyev(information)
    live = values > floor
    return axes[:, live] / np.sqrt(values[live] * np.sqrt(live.sum()))


def _curve_root(
    information: Array, basis: Array, penalty: Array, floor: float
) -> Array:
    """Share a term's prior variance among its columns, by their rank in roughness."""
    basis = basis * linear.ratio(1.0, np.linalg.norm(basis, axis=0))
    levels, ranks = np.unique(
        np.round(np.log(penalty + 1e-300), 6), return_inverse=True
    )
    # The straight part, which comes first if there is one, ties with the smoothest.
    shares = (np.arange(len(levels)) + penalty.all()).clip(1.0) ** -SMOOTH_PRIOR.decay
    parts = []
    for rank, share in enumerate(shares / shares.sum()):
        own = basis[:, ranks == rank]
        parts.append(
            np.sqrt(share) * own @ _whitening(own.T @ information @ own, floor)
        )
    return np.hstack(parts)
