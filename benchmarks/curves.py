"""How often the 95% intervals of a curved fit cover the truth, and how wide they are.

    ./run curves [--method auto_garrote] [--runs 100]

``mean`` is about the mean at each training row. Cox's model has none, so there it is
about the average log hazard ratio from the median of a to each of nine quantiles.
``slope`` is about the average slope of a. Widths are medians over the runs.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import hmodels

# The linear predictor. Only in the first is a skewed.
SHAPES = {
    "log and sine": lambda d: (
        1.5 * np.log(d.a) + 0.5 * np.sin(1.5 * d.b) + 0.4 * d.b * d.c + 0.3 * d.c
    ),
    "wave": lambda d: np.sin(2 * d.a) + 0.6 * d.b,
    "hinge": lambda d: 1.2 * np.abs(d.a - 0.3) + 0.6 * d.b - 1,
    "plateau": lambda d: 1.2 * np.tanh(2 * d.a) + 0.5 * d.b + 0.4 * d.a * d.b,
}
MEANS = {"gaussian": lambda eta: eta, "binomial": expit}
CASES = [
    ("gaussian", 100), ("gaussian", 200), ("gaussian", 1000),
    ("binomial", 300), ("binomial", 1000), ("poisson", 200),
    ("negativebinomial", 400), ("gamma", 200), ("cox", 300),
]  # fmt: skip


def draw(shape, family, size, seed):
    rng = np.random.default_rng([size, seed])
    rows = pd.DataFrame(rng.normal(size=(size, 3)), columns=list("abc"))
    if shape == "log and sine":
        rows["a"] = np.exp(rows["a"] / 1.5)
    mean = MEANS.get(family, np.exp)(SHAPES[shape](rows))
    if family == "cox":
        life, end = rng.exponential(1 / mean), rng.exponential(3, size)
        return rows.assign(time=np.minimum(life, end), died=life < end)
    draws = {
        "gaussian": lambda: rng.normal(mean),
        "binomial": lambda: rng.binomial(1, mean),
        "poisson": lambda: rng.poisson(mean),
        "negativebinomial": lambda: rng.poisson(rng.gamma(3, mean / 3)),
        "gamma": lambda: rng.gamma(2, mean / 2),
    }
    return rows.assign(y=draws[family]())


def fitted(method, family, rows):
    if family == "cox":
        return method("Surv(time, died) ~ (a + b + c)**2", rows, progress=False)
    return method("y ~ (a + b + c)**2", rows, family=family, progress=False)


def measure(fit, shape, family, rows):
    """An interval that is missing counts as a miss."""
    eta = SHAPES[shape]
    link = MEANS.get("gaussian" if family == "cox" else family, np.exp)
    if family == "cox":
        values = rows["a"].quantile([0.5, *np.linspace(0.03, 0.93, 9)]).tolist()
        table = fit.hazard_ratios(between={"a": values})
        lower, upper = np.log(table[["lower", "upper"]].to_numpy().T)
        first, *others = (eta(rows.assign(a=value)).mean() for value in values)
        truth = np.array(others) - first
    else:
        (lower, upper), truth = fit.get_prediction().conf_int().T, link(eta(rows))
    above, below = (link(eta(rows.assign(a=rows.a + h))) for h in (1e-6, -1e-6))
    slope, found = np.mean(above - below) / 2e-6, fit.marginal_effects("a").iloc[0]
    return {
        "mean": np.mean((lower <= truth) & (truth <= upper)),
        "its width": np.mean(upper - lower),
        "slope": found["lower"] <= slope <= found["upper"],
        "its width ": found["upper"] - found["lower"],
    }


def coverage(method, shape, family, size, runs):
    tables = (draw(shape, family, size, seed) for seed in range(runs))
    found = pd.DataFrame(
        measure(fitted(method, family, rows), shape, family, rows) for rows in tables
    )
    return found.mean().where(~found.columns.str.contains("width"), found.median())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto_garrote")
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hmodels.HmodelsWarning)
    method = getattr(hmodels, arguments.method)
    found = {
        (shape, *case): coverage(method, shape, *case, arguments.runs)
        for shape in SHAPES
        for case in CASES
    }
    table = pd.DataFrame(found).T.rename_axis(["shape", "family", "rows"])
    print(table.round(2).to_string())
    print("\nOver all cases")
    print(table[["mean", "slope"]].agg(["mean", "min"]).round(3).to_string())


if __name__ == "__main__":
    main()
