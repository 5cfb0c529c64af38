"""Run fits just inside and far outside the limits, in 4 GB of address space.

    ./run limits [--seconds 60] [job ...]

Each job has a process of its own, and is stopped after so much processor time.
None may end in MemoryError. Linux only.
"""

import argparse
import resource
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

import hmodels

ADDRESS_SPACE = 4_000_000 * 1024

# method, formula, rows, variables, levels of g, options
JOBS = {
    "many levels": ("garrote", "y ~ x0 + g", 45_000, 2, 15_000, {}),
    "tall binomial": ("garrote", "y ~ .**2", 190_000, 50, 0, {"family": "binomial"}),
    "wide": ("garrote", "y ~ .**2", 3_000, 400, 0, {}),
    "knots": ("spline_garrote", "y ~ x0", 40_000, 2, 0, {"knots": 30_000}),
    "edge levels": ("group_lasso", "y ~ x0 + g", 4_000, 2, 2_000, {}),
    "edge rows": ("garrote", "y ~ .", 2_000_000, 8, 0, {"family": "binomial"}),
    "edge binomial": ("garrote", "y ~ .**2", 140_000, 20, 0, {"family": "binomial"}),
    "edge lasso": ("group_lasso", "y ~ .**2", 140_000, 20, 0, {"family": "binomial"}),
    "edge shim": ("shim", "y ~ .**2", 140_000, 20, 0, {"family": "binomial"}),
    "edge wide": ("garrote", "y ~ .**2", 2_000, 160, 0, {}),
    "edge widest": ("garrote", "y ~ .**2", 350, 255, 0, {}),
    "edge wide binomial": ("garrote", "y ~ .**2", 600, 218, 0, {"family": "binomial"}),
    "edge square": ("garrote", "y ~ .**2", 4_600, 93, 0, {}),
    "edge splines": ("spline_garrote", "y ~ .**2", 4_000, 18, 0, {}),
    "edge few rows": ("garrote", "y ~ .**2", 100, 280, 0, {}),
    "edge evidence": ("garrote", "y ~ .**2", 4_600, 93, 0, {"criterion": "evidence"}),
    "edge auto": ("auto_garrote", "y ~ .**2", 4_000, 22, 0, {}),
    "edge cox": ("garrote", "Surv(exp(y)) ~ .**2", 140_000, 20, 0, {}),
}


class Stopped(BaseException):
    """The job's time is up."""


def stop(*_):
    raise Stopped


def run(name, seconds):
    method, formula, rows, variables, levels, options = JOBS[name]
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, variables))).add_prefix("x")
    y = data.x0 + data.x1 + data.x0 * data.x1 + rng.normal(size=rows)
    data = data.assign(y=y > 0 if "family" in options else y)
    if levels:
        data["g"] = [f"g{row % levels}" for row in range(rows)]
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    start, outcome = time.process_time(), "finished"
    try:
        str(
            getattr(hmodels, method)(formula, data, progress=False, **options).summary()
        )
    except (Stopped, hmodels.LimitError, MemoryError) as error:
        # The package reports a MemoryError as a LimitError, which must not hide it.
        caught = error.__context__
        outcome = type(caught if isinstance(caught, MemoryError) else error).__name__
    signal.setitimer(signal.ITIMER_PROF, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{name:20} {outcome:18} {time.process_time() - start:5.1f} s {peak:5.2f} GB")
    return "MemoryError" in outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS))
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    if len(arguments.jobs) == 1:
        warnings.simplefilter("ignore")
        return run(arguments.jobs[0], arguments.seconds)
    command = [
        sys.executable,
        "-m",
        "benchmarks.limits",
        f"--seconds={arguments.seconds}",
    ]
    return sum(subprocess.call([*command, job]) != 0 for job in arguments.jobs)


if __name__ == "__main__":
    sys.exit(main())
