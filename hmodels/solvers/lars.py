"""Group least angle regression (Yuan and Lin 2006, section 3)."""

import numpy as np

from hmodels._types import Array
from hmodels.solvers import linear
from hmodels.solvers.blocks import Blocks
from hmodels.solvers.squares import Squares


def turning_points(
    loss: Squares, blocks: Blocks, most: int | None = None
) -> tuple[Array, Array]:
    """Return ``beta`` at each turning point, and the shared ‖X_j'r‖ / √p_j."""
    beta, gradient = np.zeros(blocks.width), loss.score
    scores = blocks.sum(gradient**2) / blocks.sizes
    level = float(scores.max(initial=0.0))
    path, levels = [beta], [level]
    active = scores >= level * (1 - 1e-9)
    while level > 1e-24 * loss.null_deviance and not (most and active.sum() > most + 1):
        columns = blocks.columns(np.flatnonzero(active))
        direction = np.zeros(blocks.width)
        direction[columns] = linear.solve(
            loss.restrict(columns).gram, gradient[columns]
        )
        fall = loss.times(direction)
        # With s of the step still to go, a block's gradient is end + s * fall, and
        # the active ones' squared size is s² level. It catches up at the larger root.
        end = gradient - fall
        a = level - blocks.sum(fall**2) / blocks.sizes
        b = blocks.sum(end * fall) / blocks.sizes
        c = blocks.sum(end**2) / blocks.sizes
        waiting = ~active & (c > 1e-20 * loss.null_deviance)
        root = np.sqrt(np.maximum(b * b + a * c, 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            left = np.where(waiting, np.minimum(c / (root - b), 1.0), 0.0)
        remaining = float(left.max())
        beta, gradient = beta + (1 - remaining) * direction, end + remaining * fall
        level *= remaining**2
        active = active | (waiting & (left >= remaining * (1 - 1e-9)))
        path.append(beta)
        levels.append(level)
    return np.array(path), np.sqrt(levels)
