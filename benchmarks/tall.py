"""Fit tall tables of 20 predictors with gaps, beside LightGBM.

    ./run tall > docs/tables/tall.txt

Each fit has a process of its own and one thread. Its memory is the peak beyond what
the process held once it had the table. LightGBM stops early, on a tenth of the rows.
"""

import argparse
import multiprocessing
import sys
import time

import lightgbm
import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import hmodels
from benchmarks.partitions import polling

TEST_ROWS = 200_000


def table(rows: int, family: str, seed: int) -> pd.DataFrame:
    """Eight of the predictors matter, and each lacks a twentieth of its values."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(20, rows))
    eta = np.sin(2 * x[0]) + 0.5 * x[1] + 0.3 * x[2] ** 2 + 0.5 * x[0] * x[1]
    eta += np.tanh(x[3]) * np.cos(x[4]) + 0.2 * x[5] + 0.5 * (x[6] > 0.5) * np.abs(x[7])
    for column in x:
        column[rng.random(rows) < 0.05] = np.nan
    data = pd.DataFrame(x.T, columns=[f"x{i}" for i in range(20)], copy=False)
    if family == "gaussian":
        return data.assign(y=eta + rng.normal(size=rows))
    return data.assign(y=1.0 * (rng.logistic(size=rows) < eta))


def boosted(data: pd.DataFrame, family: str) -> lightgbm.Booster:
    x, y, cut = data.drop(columns="y"), data["y"], len(data) // 10
    objective = "regression" if family == "gaussian" else "binary"
    train = lightgbm.Dataset(x[cut:], y[cut:])
    return lightgbm.train(
        {"objective": objective, "num_threads": 1, "verbose": -1, "seed": 0},
        train,
        2000,
        [train.create_valid(x[:cut], y[:cut])],
        callbacks=[lightgbm.early_stopping(20, verbose=False)],
    )


def measure(family: str, rows: int, method: str) -> dict[str, str]:
    data, process = table(rows, family, 0), psutil.Process()
    memory, start = [process.memory_info().rss], time.thread_time()
    with (
        threadpool_limits(1),
        polling(lambda: memory.append(process.memory_info().rss)),
    ):
        if method == "LightGBM":
            model, terms = boosted(data, family), ""
        else:
            model = hmodels.auto_garrote(
                "y ~ .**2", data, family=family, missing="model", progress=False
            )
            terms = str(len(model.selected))
    seconds = time.thread_time() - start
    test = table(TEST_ROWS, family, 1)
    y = test.pop("y").to_numpy()
    mean = np.asarray(model.predict(test))
    losses = (y - mean) ** 2
    if family == "binomial":
        losses = -np.log(np.where(y, mean, 1 - mean))
    found = {
        "family": family,
        "rows": f"{rows:,}",
        "method": method,
        "CPU s": f"{seconds:.0f}",
        "peak MB": f"{(max(memory) - memory[0]) / 2**20:.0f}",
        "test loss": f"{losses.mean():.4f}",
        "terms": terms,
    }
    print(*found.values(), file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[200_000, 1_000_000])
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    cases = [
        (family, rows, method)
        for family in ("gaussian", "binomial")
        for rows in given.rows
        for method in ("auto_garrote", "LightGBM")
    ]
    with multiprocessing.get_context("spawn").Pool(
        given.processes, maxtasksperchild=1
    ) as pool:
        found = pool.starmap(measure, cases, chunksize=1)
    print(pd.DataFrame(found).to_string(index=False))
    print(f"\nOne run each. Squared error or log loss, on {TEST_ROWS:,} other rows.")


if __name__ == "__main__":
    main()
