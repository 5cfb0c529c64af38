"""A large group lasso, which is solved by gradient steps."""

import numpy as np
import pytest

from hmodels.solvers.blocks import Blocks
from hmodels.solvers.continuation import descend, largest_penalty
from hmodels.solvers.squares import Quadratic
from tests.support import close


@pytest.mark.parametrize("shared", [0, 5], ids=["well conditioned", "ill conditioned"])
def test_every_point_meets_the_optimality_conditions(shared):
    rng, blocks = np.random.default_rng(0), Blocks(np.full(70, 3))
    x = rng.normal(size=(600, 210)) + shared * rng.normal(size=(600, 1))
    x /= np.linalg.norm(x, axis=0)
    columns = np.column_stack([x, x @ rng.normal(size=210)])
    loss = Quadratic.profile(columns.T @ columns, 0, 600)
    lams = largest_penalty(loss, blocks) * np.geomspace(0.9, 1e-3, 24)
    path, converged = descend(loss, blocks, lams)
    assert converged.all() and np.count_nonzero(path[-1]) > 180
    for lam, beta in zip(np.sqrt(3) * lams, path):
        pull, beta = (
            (x.T @ (columns[:, -1] - x @ beta)).reshape(70, 3),
            beta.reshape(70, 3),
        )
        norms = np.linalg.norm(beta, axis=1)
        close(pull[norms > 0], lam * beta[norms > 0] / norms[norms > 0, None])
        assert (np.linalg.norm(pull[norms == 0], axis=1) <= lam + 1e-8).all()
