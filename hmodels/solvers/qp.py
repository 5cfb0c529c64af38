"""One garrote problem by quadprog (Goldfarb and Idnani, 1983), scaled and verified."""

from contextlib import suppress

import numpy as np
import quadprog

from hmodels._types import Array
from hmodels.solvers import pivoting
from hmodels.solvers.cone import Cone
from hmodels.solvers.linear import submatrix


class Program:
    """The constraints, which many problems with other cross-products share."""

    def __init__(self, costs: Array, cone: Cone) -> None:
        self.costs, self.cone = costs, cone
        self._normals = np.concatenate([np.eye(len(costs)), cone.dense, -costs[None]])
        # Opposed inequalities are called inconsistent unless each gives a little way.
        count = len(self._normals)
        self._bounds = -1e-11 * (1 + np.arange(count) / count)
        self._ridge = 1e-12 * self._normals[: len(costs)]

    def allows(self, theta: Array) -> bool:
        least = self._normals[:-1].dot(theta).min(initial=0.0)
        return bool(least >= -1e-9 * theta.max(initial=0.0))

    def solve(
        self,
        gram: Array,
        score: Array,
        start: Array,
        lam: float = 0.0,
        budget: float | None = None,
    ) -> tuple[Array, float, bool]:
        """Return θ for a penalty or a budget, its ``lam``, and whether it is verified.

        Its zeros are exact, but a row of the cone may be broken by rounding.
        """
        terms, costs, cone = len(score), self.costs, self.cone
        if not terms or score[top := score.argmax()] <= 0:
            return np.zeros(terms), lam, True
        # quadprog's tolerances are absolute, so bring both θ and the loss near to 1.
        unit = score.item(top) / gram.item(top, top)
        diagonal, net = gram.diagonal(), score - lam * costs
        length, size = (score.item(top) * unit) ** 0.5, diagonal.max() * unit
        normals, bounds = self._normals, self._bounds
        if budget is None:
            normals, bounds = normals[:-1], bounds[:-1]
        else:
            bounds[-1] = -budget / unit
        # A ridge about the start makes the matrix definite, and fades as IRLS ends.
        matrix = gram * (unit / size) + self._ridge
        linear = net / size + (1e-12 / unit) * start
        try:
            found, *_, multipliers, _ = quadprog.solve_qp(
                matrix, linear, normals.T, bounds
            )
        except ValueError:
            return self._by_pivoting(gram, score, length, lam, budget)
        multiplier = lam if budget is None else multipliers.item(-1) * size
        theta, multipliers = found * (unit * (found > 1e-9)), multipliers * size
        # Most answers pass this stricter and quicker form of the check below.
        residual = multipliers.dot(normals) + net - gram.dot(theta)
        slack = normals.dot(found) - bounds
        allowed = 1e-8 * length * np.sqrt(diagonal + 1e-12 * size / unit)
        is_tight = slack.min() > -1e-10 and multipliers.dot(slack) < 1e-8 * score[top]
        if is_tight and (np.abs(residual) < allowed).all():
            return theta, multiplier, True
        theta, of_rows = cone.tidy(theta, 0.0), multipliers[terms:][: cone.shape[0]]
        point = np.array([multiplier]), theta[None], of_rows[None]
        if (
            pivoting.breach(gram, score, costs, cone, length, *point)
            < pivoting.TOLERANCE
        ):
            return theta, multiplier, True
        return self._by_pivoting(gram, score, length, lam, budget, (theta, multiplier))

    def _by_pivoting(
        self,
        gram: Array,
        score: Array,
        length: float,
        lam: float,
        budget: float | None,
        otherwise: tuple[Array, float] | None = None,
    ) -> tuple[Array, float, bool]:
        knots = pivoting.follow(gram, score, self.costs, self.cone, length, stop=lam)
        verified = knots.violation < pivoting.TOLERANCE
        if otherwise and not verified:
            return *otherwise, False
        if budget is None:
            return knots.theta[-1], lam, verified
        spent = knots.theta @ self.costs
        theta = np.array([np.interp(budget, spent, column) for column in knots.theta.T])
        return theta, float(np.interp(budget, spent, knots.lam)), verified


class Programs(Program):
    """Stacked problems, each on a working set of its own."""

    def __init__(self, costs: Array, cone: Cone) -> None:
        super().__init__(costs, cone)
        self._limited, self._needed = 1.0 * (cone.dense < 0).T, 1.0 * (cone.dense > 0)

    def closures(self, chosen: Array) -> Array:
        """Apply ``Cone.closure`` to each row."""
        while ((needed := chosen @ self._limited @ self._needed > 0) > chosen).any():
            chosen = chosen | needed
        return chosen

    def solve_all(
        self,
        gram: Array,
        score: Array,
        start: Array,
        terms: Array,
        chosen: Array,
        places: Array,
        by_budget: bool,
    ) -> tuple[Array, Array, Array]:
        """Solve stacked problems on these ``terms``, with only the quick check.

        ``chosen`` has a closed mask of all the terms for each problem.
        """
        every, own = np.arange(len(score)), chosen[:, terms]
        diagonal, normals = gram.diagonal(axis1=1, axis2=2), self._normals[:, terms]
        if not len(terms):
            return start, places * (not by_budget), every < 0
        top = every, (score * own).argmax(axis=1)
        unit = (score[top] / diagonal[top])[:, None]
        size = diagonal.max(axis=1, keepdims=True) * unit
        matrix = gram * (unit / size)[:, None] + self._ridge[: len(terms), : len(terms)]
        net = score if by_budget else score - places[:, None] * self.costs[terms]
        linear = net / size + (1e-12 / unit) * start
        bounds = np.tile(self._bounds, (len(score), 1))
        bounds[:, -1] = -places / unit[:, 0]
        in_force = np.column_stack(
            [chosen, chosen @ self._limited > 0, np.full(len(score), by_budget)]
        )
        found, multipliers = np.zeros(score.shape), np.zeros(bounds.shape)
        is_posed = (
            own[top]
            & (unit[:, 0] > 0)
            & np.isfinite(matrix.sum(axis=(1, 2)) + linear.sum(axis=1))
        )
        for i in np.flatnonzero(is_posed):
            used, rows = own[i].nonzero()[0], in_force[i].nonzero()[0]
            with suppress(ValueError):  # the check below then fails
                found[i, used], *_, multipliers[i, rows], _ = quadprog.solve_qp(
                    submatrix(matrix[i], used),
                    linear[i].take(used),
                    normals.take(rows, axis=0).take(used, axis=1).T,
                    bounds[i].take(rows),
                )
        theta, multipliers = found * (unit * (found > 1e-9)), multipliers * size
        residual = multipliers @ normals + net - (gram @ theta[..., None])[..., 0]
        slack = (found @ normals.T - bounds) * in_force
        allowed = 1e-8 * np.sqrt(score[top][:, None] * (unit * diagonal + 1e-12 * size))
        verified = is_posed & (np.abs(residual * own) < allowed).all(axis=1)
        verified &= slack.min(axis=1) > -1e-10
        verified &= np.einsum("ij,ij->i", multipliers, slack) < 1e-8 * score[top]
        return theta, multipliers[:, -1] if by_budget else places, verified
