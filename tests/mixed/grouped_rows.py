"""Tables with groups, and mixed models written out with dense matrices."""

import itertools

import numpy as np
import pandas as pd
from scipy.linalg import block_diag


def pupils(n=240, seed=0):
    """Classes within schools, crossed with markers, and a response of each family."""
    rng = np.random.default_rng(seed)
    room, marker = rng.integers(0, 36, n), rng.integers(0, 7, n)
    school = room // 3
    data = pd.DataFrame({"school": school, "room": room % 3, "marker": marker})
    data["a"], data["b"] = rng.normal(2, 1, n), rng.normal(size=12)[school]
    data["f"] = rng.choice(list("uvw"), n, p=[0.5, 0.3, 0.2])
    data["k"] = rng.choice(list("pq"), n, p=[0.7, 0.3])
    eta = (0.8 + rng.normal(0, 0.5, 12)[school]) * (data.a - 2) + 0.6 * (data.f == "v")
    eta += rng.normal(0, 0.8, 12)[school] + rng.normal(0, 0.5, 36)[room]
    eta += rng.normal(0, 0.5, 7)[marker]
    return data.assign(
        w=(w := rng.uniform(0.5, 2, n)),
        o=rng.normal(0, 0.3, n),
        y=eta + rng.normal(size=n) / np.sqrt(w),
        event=1 * (eta > rng.logistic(size=n)),
        count=rng.poisson(np.exp(eta / 2)),
    )


def split_plot(seed=0, plot_sd=2.0):
    """A and B are set once for each of 8 plots, in a random order. A, C and A:C act."""
    rng = np.random.default_rng(seed)
    cells = itertools.product([0, 1], *[[-1, 1]] * 4)
    data = pd.DataFrame(cells, columns=["copy", *"ABCD"])
    data["plot"] = np.arange(32) // 4
    y = 4 * data.A + 1.5 * data.C + data.A * data.C + rng.normal(size=32)
    data["y"] = 20 + y + plot_sd * rng.normal(size=8)[data["plot"]]
    order = rng.permutation(8)[data["plot"]] + rng.random(32)
    return data.iloc[np.argsort(order)].reset_index(drop=True)


def dense_random(fit, data):
    """Z, with columns as in ``random_effects``, and the covariance of its effects."""
    columns, blocks = [], []
    for name, effects in fit.random_effects.items():
        labels = data[name.split(":")].astype(str).agg(":".join, axis=1).to_numpy()
        own = data.assign(Intercept=1.0)[effects.columns].to_numpy()
        for level in effects.index:
            columns.append(own * (labels == str(level))[:, None])
            blocks.append(fit.random_covariances[name].to_numpy())
    return np.hstack(columns), block_diag(*blocks)
