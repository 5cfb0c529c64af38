"""A beam search among the sets of terms that obey the heredity.

Models grow a term at a time, and the best of each size grow further. Where a size
has no more models than the beam is wide, the search is exhaustive. A GLM is searched
by its IRLS approximation at the reported fit.
"""

import numpy as np

from hmodels._types import Array
from hmodels.fitted.record import Fit, make_problem
from hmodels.model.refitting import unpenalized_fit
from hmodels.solvers import linear

_MOST_CELLS = 3_000_000  # in the beam's residual columns


class Subsets:
    """The search, which always tries the selected blocks ``own`` and their prefixes."""

    def __init__(self, fit: Fit, own: frozenset[int]) -> None:
        problem = make_problem(fit)
        self._problem, self._own, self._blocks = problem, sorted(own), problem.blocks
        self._x, self._y, self._rest = _least_squares(fit)
        self._needs = _requirements(fit)
        df_resid = problem.data.nobs - problem.n_unpenalized
        self._most = df_resid - 2
        if problem.sample.full_fit.rank >= problem.data.nobs:
            # Among so many models, some that nearly saturate would fit by chance.
            own_width = self._blocks.sizes[self._own].sum()
            self._most = min(max(df_resid // 2, own_width), self._most)

    def best(
        self, width: int, count: int, most: int | None = None
    ) -> list[frozenset[int]]:
        """Return about the best ``count`` models by AICc, of up to ``most`` columns."""
        most = self._most if most is None else min(most, self._most)
        width = max(min(width, _MOST_CELLS // max(self._x.size, 1)), 1)
        members = np.zeros((1, len(self._blocks)), bool)
        x, y, df = self._x[None], self._y[None], np.zeros(1, int)
        found = [(float(self._aicc(np.sum(y**2), df)[0]), members[0])]
        while len(members) and len(self._blocks):
            gains, ranks = self._gains(x, y)
            sizes = df[:, None] + ranks
            scores = self._aicc(np.sum(y**2, axis=1)[:, None] - gains, sizes)
            barred = members | (ranks == 0) | (sizes > most) | ~self._allowed(members)
            scores[barred] = np.inf
            parents, added = self._survivors(members, scores, width)
            members, df = members[parents], sizes[parents, added]
            members[np.arange(len(added)), added] = True
            found += list(zip(scores[parents, added][:count].tolist(), members))
            x, y = self._without(x[parents], y[parents], added)
        found.sort(key=lambda pair: pair[0])
        return [frozenset(np.flatnonzero(row).tolist()) for _, row in found[:count]]

    def _aicc(self, residual: Array, df: Array) -> Array:
        problem = self._problem
        n, k = problem.data.nobs, df + problem.n_unpenalized
        residual = np.maximum(residual + self._rest, 1e-14 * self._y @ self._y + 1e-300)
        misfit = residual if problem.family.known_scale else n * np.log(residual)
        return np.round(misfit + 2 * k * n / np.maximum(n - k - 1, 1e-9), 7)

    def _allowed(self, members: Array) -> Array:
        children, parents = self._needs
        return (members @ parents.T == 0) @ children == 0

    def _gains(self, x: Array, y: Array) -> tuple[Array, Array]:
        """For each model and block, the fall in the residual, and the rise in rank."""
        blocks = self._blocks
        first = x[..., blocks.starts]
        squares = np.einsum("mij,mij->mj", first, first)
        ranks = 1 * (squares > 1e-9)
        gains = linear.ratio(np.einsum("mij,mi->mj", first, y) ** 2, squares * ranks)
        for j in np.flatnonzero(blocks.sizes > 1):
            basis = _bases(x[..., blocks.span(j)])
            gains[:, j] = np.sum(np.einsum("mij,mi->mj", basis, y) ** 2, axis=1)
            ranks[:, j] = basis.any(axis=1).sum(axis=1)
        return gains, ranks

    def _survivors(
        self, members: Array, scores: Array, width: int
    ) -> tuple[Array, Array]:
        """Return the model and the added block of the best distinct extensions."""
        size = members[0].sum()
        order = np.argsort(scores, axis=None, kind="stable")[: width * (size + 1)]
        order = order[np.isfinite(scores.flat[order])]
        parents, added = np.unravel_index(order, scores.shape)
        grown = members[parents]
        grown[np.arange(len(added)), added] = True
        packed = np.packbits(grown, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        first = np.sort(np.unique(keys, return_index=True)[1])[:width]
        moves = list(zip(parents[first], added[first]))
        if size < len(self._own):
            on_the_way = np.flatnonzero(members[:, self._own[:size]].all(axis=1))
            is_there = grown[first][:, self._own[: size + 1]].all(axis=1).any()
            moves += [
                (parent, self._own[size])
                for parent in on_the_way[: int(not is_there)]
                if np.isfinite(scores[parent, self._own[size]])
            ]
        parents, added = np.array(moves, int).reshape(-1, 2).T
        return parents, added

    def _without(self, x: Array, y: Array, added: Array) -> tuple[Array, Array]:
        """Regress the added block out of each model's columns and response."""
        for j in np.unique(added):
            which = np.flatnonzero(added == j)
            basis = _bases(x[which][..., self._blocks.span(j)])
            across = basis.transpose(0, 2, 1)
            x[which] -= basis @ (across @ x[which])
            y[which] -= (basis @ (across @ y[which][..., None]))[..., 0]
        return x, y


def _bases(columns: Array) -> Array:
    """For each of a stack of matrices, an orthonormal basis, padded with zeros."""
    values, vectors = np.linalg.eigh(columns.transpose(0, 2, 1) @ columns)
    units = linear.ratio(1.0, np.sqrt(np.where(values > 1e-9, values, 0.0)))
    return columns @ (vectors * units[:, None, :])


def _least_squares(fit: Fit) -> tuple[Array, Array, float]:
    """Columns of unit length and a response with the problem's cross-products.

    They have as few rows as can be; the last is the sum of squares that they omit.
    """
    problem = make_problem(fit)
    loss, coef = problem.sample.loss, unpenalized_fit(problem, fit.estimate.selected)[0]
    squares = loss.quadratic(loss.null if coef is None else coef)
    spectrum = squares.spectrum
    root, units = np.sqrt(spectrum.values), linear.ratio(1.0, np.sqrt(squares.diagonal))
    x = spectrum.to_columns(np.diag(root)).T * units
    y = spectrum.score / root
    return x, y, max(float(squares.null_deviance - y @ y), 0.0)


def _requirements(fit: Fit) -> tuple[Array, Array]:
    """Return two 0/1 matrices, rule by block: the child, and those it needs one of."""
    problem, method, rules = make_problem(fit), fit.estimate.method, []
    for child, (parents, has_kept_parent) in enumerate(problem.parents):
        rule = method.rule(problem.names[child])
        if rule == "strong":
            rules += [(child, [parent]) for parent in parents]
        elif rule == "weak" and parents and not has_kept_parent:
            rules.append((child, parents))
    for row in getattr(method, "constraints", []):
        signs = {problem.names.index(name): value for name, value in row.items()}
        needed = [j for j, value in signs.items() if value > 0]
        rules += [(j, needed) for j, value in signs.items() if value < 0]
    children, needs = np.zeros((2, len(rules), len(problem.terms)), np.float32)
    for i, (child, needed) in enumerate(rules):
        children[i, child], needs[i, needed] = 1, 1
    return children, needs
