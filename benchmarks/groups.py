"""Selection with random terms: split plots, pupils in schools, and speed beside lme4.

    ./run groups [split_plots] [schools] [speed] [--runs 90] [--seed 0]

The speed needs Rscript with lme4. Times are the processor's, on one thread.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hmodels
from benchmarks.timing import best

FACTORS = list("ABCDE")
PAIRS = f"y ~ ({' + '.join(FACTORS)})**2"
LAYOUTS = [(2, 8), (3, 8), (3, 16), (4, 16)]  # whole-plot factors, and plots


def split_plot(rng, run, sizes):
    """A 2^5 design in plots, its true terms, and the factors that are set by plot."""
    whole, plots = LAYOUTS[run % len(LAYOUTS)]
    plot_sd = (0.5, 1.0, 2.0)[run % 3]
    data = pd.DataFrame(itertools.product([-1, 1], repeat=5), columns=FACTORS)
    setting = np.arange(32) // 2 ** (5 - whole)
    # Replicated plots each take half of the other factors' combinations.
    half = (data[FACTORS].prod(axis=1) > 0) * (plots > 2**whole)
    data["plot"] = 2 * setting + half
    hard = FACTORS[:whole]
    mains = [rng.choice(hard), rng.choice(FACTORS[whole:])]
    mains += [name for name in FACTORS if name not in mains and rng.random() < 0.25]
    pairs = [":".join(p) for p in itertools.combinations(sorted(mains), 2)]
    true = [*mains, *rng.permutation(pairs)[: rng.integers(0, 3)]]
    noise, mean = plot_sd * rng.normal(size=32)[data["plot"]] + rng.normal(size=32), 0
    for term in true:
        between = set(term.split(":")) <= set(hard)
        error = np.sqrt(1 / 32 + between * plot_sd**2 / plots)
        size = {"errors": error * rng.uniform(3, 8), "sigma": rng.uniform(0.75, 2.5)}
        mean += rng.choice([-1, 1]) * size[sizes] * data[term.split(":")].prod(axis=1)
    return data.assign(y=mean + noise, mean=mean), set(true), set(hard)


def judged(selected, true, hard):
    idle = [term for term in set(selected) - true if set(term.split(":")) <= hard]
    f1 = 2 * len(true.intersection(selected)) / (len(true) + len(selected))
    return f1, bool(idle)


def split_plots(runs, seed):
    print(f"Split plots of 32 runs, {runs} of each kind")
    print(f"{'effects':22}{'fit':34}{'F1':>6}{'(SE)':>8}{'idle whole-plot term':>22}")
    fits = {
        "garrote, plots ignored": partial(hmodels.garrote, PAIRS),
        "garrote": partial(hmodels.garrote, f"{PAIRS} + (1|plot)"),
        "auto_garrote": partial(hmodels.auto_garrote, f"{PAIRS} + (1|plot)"),
    }
    for sizes, label in ("errors", "3 to 8 std errors"), ("sigma", "0.75 to 2.5 sigma"):
        cases = [
            split_plot(np.random.default_rng([seed, r]), r, sizes) for r in range(runs)
        ]
        for name, fit in fits.items():
            f1, idle = np.transpose(
                [judged(fit(d).selected, *rest) for d, *rest in cases]
            )
            error = f1.std() / runs**0.5
            print(
                f"{label:22}{name:34}{f1.mean():6.2f}{f'({error:.2f})':>8}{idle.mean():22.0%}"
            )


def school_table(rng, family, schools=60):
    """Pupils in schools. Of the schools' variables only ``size`` matters."""
    school = np.repeat(np.arange(schools), rng.integers(10, 31, schools))
    names = ["size", *(f"idle{i}" for i in range(5))]
    data = pd.DataFrame(rng.normal(size=(schools, 6))[school], columns=names)
    data[["a", "b", "c"]] = rng.normal(size=(len(school), 3))
    eta = (
        0.5 * data["size"] + 0.6 * data.a + np.sin(1.5 * data.b) + 0.3 * data.a * data.b
    )
    eta += 0.7 * rng.normal(size=schools)[school]
    noise = {"gaussian": rng.normal, "binomial": rng.logistic}[family](size=len(school))
    y = eta + noise if family == "gaussian" else 1 * (eta > noise)
    return data.assign(school=school, y=y)


def schools(runs, seed):
    print("\nauto_garrote('y ~ .**2', groups='school') on 60 schools")
    print("family       runs  idle selected  true selected  slope covered")
    for family, count in ("gaussian", runs), ("binomial", runs // 3):
        found = []
        for run in range(count):
            data = school_table(np.random.default_rng([seed, run]), family)
            fit = hmodels.auto_garrote("y ~ .**2", data, groups="school", family=family)
            slope = fit.marginal_effects("size", which="linear").iloc[0]
            found.append(
                [
                    np.mean([f"idle{i}" in fit.selected for i in range(5)]),
                    np.isin(["size", "a", "b", "a:b"], fit.selected).mean(),
                    slope["lower"] <= 0.5 <= slope["upper"],
                ]
            )
        print(
            f"{family:12}{count:5}" + "".join(f"{x:15.0%}" for x in np.mean(found, 0))
        )


def large_table(rows, groups, crossed=0, family="gaussian"):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 8)), columns=[f"x{i}" for i in range(8)])
    data["g"], data["h"] = (
        rng.integers(groups, size=rows),
        rng.integers(crossed or 1, size=rows),
    )
    eta = 0.5 * data.x0 - 0.3 * data.x1 + 0.2 * data.x0 * data.x1
    eta += (
        0.7 * rng.normal(size=groups)[data.g]
        + 0.5 * rng.normal(size=crossed or 1)[data.h]
    )
    is_binary = family == "binomial"
    return data.assign(
        y=1 * (eta > rng.logistic(size=rows))
        if is_binary
        else eta + rng.normal(size=rows)
    )


def lme4_time(formula, data, family):
    call = (
        f"lmer({formula}, d)"
        if family == "gaussian"
        else f"glmer({formula}, d, {family})"
    )
    script = (
        "suppressMessages(library(lme4)); d <- read.csv(commandArgs(TRUE)[1]);"
        f"cat(sum(system.time({call.replace('**', '^')})[1:2]))"
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "rows.csv", index=False)
        threads = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            ["Rscript", "-e", script, path], capture_output=True, text=True, env=threads
        )
    return np.nan if done.returncode else float(done.stdout.split()[-1])


def speed(runs, seed):
    if not shutil.which("Rscript"):
        print("\nThe speed beside lme4 needs Rscript.")
        return
    print(
        "\nSeconds to select among 36 terms by BIC, and for one fit of them all by lme4"
    )
    print(f"{'rows and groups':44}  select  + tests    lme4  ratio    MB")
    fixed = f"y ~ ({' + '.join(f'x{i}' for i in range(8))})**2"
    for label, random, *sizes, family in [
        ("100,000 in 5,000", "(1|g)", 100_000, 5000, 0, "gaussian"),
        ("400,000 in 20,000", "(1|g)", 400_000, 20_000, 0, "gaussian"),
        ("100,000 in 5,000, with a slope", "(1 + x0|g)", 100_000, 5000, 0, "gaussian"),
        (
            "100,000 in 5,000 crossed with 500",
            "(1|g) + (1|h)",
            100_000,
            5000,
            500,
            "gaussian",
        ),
        ("binomial, 10,000 in 500", "(1|g)", 10_000, 500, 0, "binomial"),
    ]:
        data, formula = large_table(*sizes, family), f"{fixed} + {random}"
        fit = partial(hmodels.garrote, formula, data, family=family, criterion="bic")
        ours, whole = best(fit, 2), best(lambda fit=fit: fit().bse, 1)
        tracemalloc.start()
        fit()
        memory = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        theirs = lme4_time(formula, data, family)
        print(
            f"{label:44}{ours:8.2f}{whole:9.2f}{theirs:8.2f}"
            f"{ours / theirs:7.2g}{memory:6.0f}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (split_plots, schools, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=90)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore", hmodels.DataWarning)
    for name in given.parts:
        parts[name](given.runs, given.seed)
