"""Designs and responses that the tests of experiments share."""

import json

import numpy as np
import pandas as pd

from tests.support import factorial, shared

SECOND_ORDER = "y ~ time * temp + I(time**2) + I(temp**2)"


def respond(runs, mean, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    return runs.assign(y=runs.eval(mean) + noise * rng.normal(size=len(runs)))


def half_fraction():
    """Four factors in eight runs, with d = -abc."""
    return factorial(3).eval("d = -a * b * c")


def plackett_burman():
    first = np.array([1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1.0])
    rows = [np.roll(first, i) for i in range(11)] + [-np.ones(11)]
    return pd.DataFrame(rows).iloc[:, :7].set_axis(list("abcdefg"), axis=1)


def with_centers(runs, count):
    centers = pd.DataFrame(0.0, range(count), runs.columns)
    return pd.concat([runs, centers], ignore_index=True)


def composite(mean="80 + a + b - 2 * a**2 - b**2 + 0.5 * a * b", noise=0.1):
    """Two blocks, in natural units: time is 85 + 5a, and temp is 175 + 10b."""
    axial = pd.DataFrame({"a": [-1.5, 1.5, 0, 0], "b": [0, 0, -1.5, 1.5]})
    days = [with_centers(part, 3) for part in (factorial(2), axial)]
    runs = pd.concat(days, ignore_index=True).assign(day=["mon"] * 7 + ["tue"] * 7)
    runs = respond(runs, mean, noise)
    return runs.assign(time=85 + 5 * runs["a"], temp=175 + 10 * runs["b"])


def published(name):
    """An experiment's description and its runs."""
    return references("experiments")[name], pd.read_csv(
        shared(f"experiments/{name}.csv")
    )


def references(kind):
    cases = json.loads(shared(f"experiments/{kind}.json").read_text())
    return {case["name"]: case for case in cases}
