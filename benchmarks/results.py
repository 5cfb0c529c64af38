"""What results cost beside the fit that they come from.

Each call is timed on a fresh fit, so it pays for all that is computed on first use.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hmodels
from benchmarks.timing import clock, in_turn, main, row

FAMILIES = ("gaussian", "binomial", "poisson", "cox")


def with_response(data, eta, family, rng):
    draws = {
        "gaussian": lambda: rng.normal(eta),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": lambda: rng.poisson(np.exp(1 + eta / 2)),
        "cox": lambda: rng.exponential(np.exp(-eta)),
    }
    return data.assign(y=draws[family]())


def fitter(method, right, data, family, **options):
    if family == "cox":
        return partial(method, f"Surv(y) ~ {right}", data, **options)
    return partial(method, f"y ~ {right}", data, family=family, **options)


def rows(label, fit, calls, most):
    def timed(call=None):
        results = call and fit()
        start = clock()
        call(results) if call else fit()
        return clock() - start

    timers = [partial(timed, call) for call in calls.values()]
    # The first round also imports what the calls need, so it is not counted.
    in_turn(*timers, rounds=1)
    whole, *times = in_turn(timed, *timers)
    for name, time in zip(calls, times):
        yield row(f"{name}, {label}", time, whole, most)


def first_calls(label, fit, data, family):
    with tempfile.TemporaryDirectory() as folder:
        calls = {"save": lambda results: results.save(Path(folder) / "fit.hmodels")}
        if family != "cox":
            calls["interval"] = lambda r: r.get_prediction(data[:1]).summary_frame()
        yield from rows(label, fit, calls, 1)


def many_levels(levels, right, family):
    rng = np.random.default_rng(0)
    level, a = rng.integers(levels, size=5000), rng.normal(size=5000)
    data = pd.DataFrame({"a": a, "g": [f"l{i}" for i in level]})
    data = with_response(data, a + rng.normal(size=levels)[level], family, rng)
    keep = ["a:g" if "*" in right else "g"]
    fit = fitter(hmodels.garrote, right, data, family, criterion="bic", keep=keep)
    calls = {"effects": lambda results: results.marginal_effects()}
    if family != "cox":
        calls["pairs"] = lambda results: results.marginal_means("g").pairs()
    label = f"{levels} levels, {right}, {family}"
    yield from rows(label, fit, calls, 50)
    if levels == 100 and "*" not in right:
        yield from first_calls(label, fit, data, family)


def first_use(method, family, shape, criterion=None):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=shape)).add_prefix("x")
    data = with_response(data, data.x0 + np.sin(2 * data.x1), family, rng)
    options = {"criterion": criterion} if criterion else {}
    fit = fitter(getattr(hmodels, method), ".**2", data, family, **options)
    label = f"{' '.join([method, *options.values()])}, {family} {shape[0]}x{shape[1]}"
    yield from first_calls(label, fit, data, family)


def levels():
    for family in FAMILIES:
        yield from many_levels(100, "a + g", family)
    for family in ("gaussian", "poisson"):
        yield from many_levels(100, "a * g", family)
        yield from many_levels(500, "a + g", family)


def first_uses():
    for criterion in ("bic", None):
        for family in ("gaussian", "binomial", "cox"):
            yield from first_use("garrote", family, (1000, 10), criterion)
    yield from first_use("auto_garrote", "gaussian", (500, 30))
    for family in FAMILIES:
        yield from first_use("auto_garrote", family, (500, 8))
    for method in ("spline_garrote", "group_lasso", "shim"):
        yield from first_use(method, "gaussian", (500, 8))


if __name__ == "__main__":
    main("benchmarks.results", {"levels": levels, "first": first_uses}, sys.argv[1:])
