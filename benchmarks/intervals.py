"""How often 95% intervals for a new observation cover it.

    ./run intervals [--methods garrote auto_garrote] [--splits 5]

First on the numeric prediction tasks, if they are beside the papers' data; then in
simulations where selection matters most. Beside each figure stands that of
``refit()``'s own intervals, which ignore the selection.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd

import hmodels
from benchmarks.data import quadratic
from benchmarks.prediction import TASKS

SMOOTH = ("auto_garrote", "spline_garrote")


def covered(frame, y):
    """A row without an interval counts as a miss."""
    lower, upper = frame[["obs_ci_lower", "obs_ci_upper"]].to_numpy().T
    return np.mean((lower <= y) & (y <= upper))


def coverages(method, train, test, formula=None, **options):
    pairs = "y ~ .**2" if method in SMOOTH else quadratic(train, "y")
    fit = getattr(hmodels, method)(formula or pairs, train, progress=False, **options)
    ours = covered(fit.get_prediction(test).summary_frame(), test["y"])
    if method in SMOOTH or "family" in options:
        return ours, np.nan
    with warnings.catch_warnings(record=True):  # statsmodels insists on its own
        naive = fit.refit().get_prediction(test).summary_frame()
    return ours, covered(naive, test["y"])


def on_tasks(method, splits):
    tasks, found = pd.read_csv(TASKS / "tasks.csv"), {}
    for name in tasks.query("family == 'gaussian'")["task"]:
        data = pd.read_csv(TASKS / f"{name}.csv")
        rows = data.drop(columns=data.filter(regex=r"^split\d").columns)
        trains = (data[f"split{i}"] == 1 for i in range(splits))
        found[name] = np.mean([coverages(method, rows[t], rows[~t]) for t in trains], 0)
    ours, refit = pd.DataFrame(found).T.pipe(lambda f: (f[0], f[1]))
    return {
        "mean": ours.mean(),
        "lowest": ours.min(),
        "on": ours.idxmin(),
        "highest": ours.max(),
        "at": ours.idxmax(),
        "refit, mean": refit.mean(),
        "refit, lowest": refit.min(),
    }


def normal_rows(rng, size, variables):
    return pd.DataFrame(rng.standard_normal((size, variables))).add_prefix("x")


def signal(rows):
    return rows["x0"] + 0.6 * rows["x1"] + 0.6 * rows["x0"] * rows["x1"]


def gaussian(size, variables, **options):
    def run(method, rng):
        rows = normal_rows(rng, size + 500, variables)
        rows["y"] = signal(rows) + rng.standard_normal(len(rows))
        return coverages(method, rows[:size], rows[size:], **options)

    return run


def factorial(method, rng):
    runs = list(itertools.product([-1, 1], repeat=4)) * 31
    rows = pd.DataFrame(runs).add_prefix("x")
    rows["y"] = 2 * signal(rows) + rng.standard_normal(len(rows))
    return coverages(method, rows[:16], rows[16:], "y ~ .**2")


def counts(family):
    def run(method, rng):
        rows = normal_rows(rng, 600, 5)
        mean = np.exp(2.5 + 0.3 * signal(rows))
        rows["y"] = rng.poisson(mean if family == "poisson" else rng.gamma(4, mean / 4))
        return coverages(method, rows[:100], rows[100:], family=family)

    return run


SIMULATIONS = {
    "40 rows, 6 variables": gaussian(40, 6),
    "60 rows, 15 variables": gaussian(60, 15),
    "100 rows, 10 variables, AIC": gaussian(100, 10, criterion="aic"),
    "16-run factorial": factorial,
    "Poisson, 100 rows": counts("poisson"),
    "negative binomial, 100 rows": counts("negativebinomial"),
}


def simulated(method, runs):
    seeds = [np.random.default_rng([14, run]) for run in range(runs)]
    return pd.DataFrame(
        [np.mean([f(method, rng) for rng in seeds], 0) for f in SIMULATIONS.values()],
        list(SIMULATIONS),
        [method, "its refit"],
    ).dropna(axis=1, how="all")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["garrote", "auto_garrote"])
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--runs", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # of extrapolation, and of saturated refits
    shown = {"float_format": "{:.1%}".format, "na_rep": ""}
    if arguments.splits and TASKS.exists():
        found = {name: on_tasks(name, arguments.splits) for name in arguments.methods}
        print(pd.DataFrame.from_dict(found, "index").to_string(**shown), end="\n\n")
    elif arguments.splits:
        print("The prediction tasks are not beside the folder HMODELS_DATA names.\n")
    if arguments.runs:
        tables = [simulated(name, arguments.runs) for name in arguments.methods]
        print(pd.concat(tables, axis=1).to_string(**shown))


if __name__ == "__main__":
    main()
