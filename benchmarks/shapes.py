"""What auto_garrote finds where the truth is known: noise, lines and curves.

Eight predictors are normal with correlation 0.3, all 28 pairs are offered, and the
noise has variance 1. The error is the mean squared error on new responses.
"""

import sys

import numpy as np
import pandas as pd

import hmodels

NAMES = list("abcdefgh")
# Each truth, with the shape of each of its terms.
TRUTHS = {
    "noise": (lambda x: 0 * x.a, {}),
    "lines": (
        lambda x: x.a + 0.7 * x.b - 0.5 * x.c,
        dict.fromkeys(["a", "b", "c"], "straight"),
    ),
    "lines and a product": (
        lambda x: 2 * x.a + x.b - x.c + x.a * x.b,
        dict.fromkeys(["a", "b", "c", "a:b"], "straight"),
    ),
    "curves": (
        lambda x: np.sin(2 * x.a) + np.abs(x.b) + x.c,
        {"a": "curved", "b": "curved", "c": "straight"},
    ),
}


def draw(truth, rows, rng):
    values = rng.normal(size=(rows, len(NAMES))) * np.sqrt(0.7)
    x = pd.DataFrame(values + rng.normal(size=(rows, 1)) * np.sqrt(0.3), columns=NAMES)
    return x.assign(y=truth(x) + rng.normal(size=rows))


def run(truth, shapes, rows, seed):
    rng = np.random.default_rng(seed)
    train, test = draw(truth, rows, rng), draw(truth, 2000, rng)
    fit = hmodels.auto_garrote("y ~ .**2", train)
    found = fit.shapes["shape"]
    polynomial = hmodels.garrote("y ~ .**2", train).predict(test, extrapolate="hold")
    errors = [np.mean((test["y"] - p) ** 2) for p in (fit.predict(test), polynomial)]
    present = [term for term in shapes if term in found]
    return {
        "true found": len(present) / len(shapes) if shapes else np.nan,
        "shape right": np.mean([found[t] == shapes[t] for t in present] or np.nan),
        "false terms": len(found) - len(present),
        "none false": len(found) == len(present),
        "error": errors[0],
        "to garrote's": errors[0] / errors[1],
    }


def table(repeats, sizes=(100, 400)):
    means = {
        (name, rows): pd.DataFrame(
            run(truth, shapes, rows, seed) for seed in range(repeats)
        ).mean()
        for name, (truth, shapes) in TRUTHS.items()
        for rows in sizes
    }
    return pd.DataFrame(means).T.rename_axis(["truth", "rows"])


def main(repeats=100):
    print(f"Means of {repeats} data sets")
    print(table(int(repeats)).round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main(*sys.argv[1:])
