"""A table with ordered and unordered classes, and their likelihoods written again."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

GRADES, MODES = ["poor", "fair", "good", "best"], ["bus", "car", "rail"]
RESPONSE = {"ordinal": "grade", "multinomial": "mode"}
both = pytest.mark.parametrize("family", RESPONSE)


def classes(n=150, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal([1, -2, 0], [1, 2, 1], (n, 3)), columns=list("abc"))
    data["g"] = rng.permutation(np.resize(["u", "v", "w"], n))
    a, b, v = data["a"] - 1, data["b"] / 2 + 1, data["g"] == "v"
    grade = np.digitize(a + b + a * b + v + rng.logistic(size=n), [-1, 0.3, 1.8])
    utilities = np.array([0 * a, a + a * b + v, b - a]) + rng.gumbel(size=(3, n))
    return data.assign(
        grade=pd.Categorical.from_codes(grade, GRADES, ordered=True),
        mode=np.array(MODES)[utilities.argmax(axis=0)],
        k=rng.integers(1, 4, n),
        w=rng.uniform(0.7, 1.3, n),
        o=rng.normal(0, 0.5, n),
    )


def ordinal_shares(eta, thresholds):
    below = special.expit(np.subtract.outer(np.asarray(thresholds), np.asarray(eta)).T)
    return np.diff(below, prepend=0, append=1)


def multinomial_shares(eta):
    return special.softmax(np.pad(eta, ((0, 0), (1, 0))), axis=1)


def shares_of(results, x, params=None, thresholds=None):
    """The probabilities of rows of ``model.exog``, by default as reported."""
    eta = x @ np.asarray(results.params if params is None else params)
    if results.thresholds is None:
        return multinomial_shares(eta)
    return ordinal_shares(eta, results.thresholds if thresholds is None else thresholds)
