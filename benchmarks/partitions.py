"""Fit Parquet files that exceed the memory of a cluster of two workers.

    ./run partitions > docs/tables/partitions.txt

The fit is made twice, the second time with a worker killed halfway through the last
pass. The files go in a temporary folder, which is then deleted.
"""

import argparse
import logging
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

import hmodels

FORMULA = "y ~ (a + b + c + g)**2 + d + e + f + h"
MB = 2**20


def write(path: Path, seed: int, rows: int) -> None:
    """A file with a large mean and missing values; every other one lacks a level."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 7)), columns=list("abcdefh"))
    data["g"] = pd.Categorical.from_codes(
        rng.integers(2 + seed % 2, size=rows), list("uvw")
    ).remove_unused_categories()
    data["y"] = data.eval("2*a + b + a*b") + (data["g"] == "w") + rng.normal(size=rows)
    data["site"] = rng.integers(10**6, size=rows)
    data["a"] += 1e9
    data.loc[rng.random(rows) < 0.001, "c"] = np.nan
    data.to_parquet(path, index=False, compression=None, use_dictionary=["g"])


def noted(part: pd.DataFrame, log: Path) -> pd.DataFrame:
    with log.open("a") as file:
        file.write(".")
    return part


@contextmanager
def polling(look: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def poll() -> None:
        while not done.wait(0.01):
            look()

    thread = threading.Thread(target=poll)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def fit(
    data: dd.DataFrame, log: Path, victim: int | None = None
) -> tuple[hmodels.Results, dict[str, str]]:
    """``victim`` is the process of a worker to lose."""
    log.write_text("")
    logged = data.map_partitions(noted, log, meta=data._meta)
    caller, victims = psutil.Process(), [victim] if victim else []
    memory = [caller.memory_info().rss]

    def look() -> None:
        memory.append(caller.memory_info().rss)
        if victims and log.stat().st_size >= 1.5 * data.npartitions:
            os.kill(victims.pop(), signal.SIGKILL)

    with polling(look):
        results = hmodels.garrote(FORMULA, logged, groups="site", progress=False)
    if victims:
        raise RuntimeError("The fit ended before the worker was lost.")
    return results, {
        "passes over the files": f"{log.stat().st_size / data.npartitions:.2f}",
        "caller's memory before, MB": f"{memory[0] / MB:.0f}",
        "caller's peak memory, MB": f"{max(memory) / MB:.0f}",
    }


def run(folder: Path, files: int, rows: int, limit: int) -> None:
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=limit * MB,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder / "workers",
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        paths = [folder / f"{i:03}.parquet" for i in range(files)]
        client.gather(client.map(write, paths, range(files), rows=rows))
        size = sum(path.stat().st_size for path in paths) / MB
        data = dd.read_parquet(paths)
        before = sum(client.run(time.process_time).values())
        whole, first = fit(data, folder / "log")
        seconds = sum(client.run(time.process_time).values()) - before
        pid = next(iter(client.run(os.getpid).values()))
        again, second = fit(data, folder / "log", pid)
    change = max(
        np.abs(np.asarray(a) - np.asarray(b))[np.isfinite(np.asarray(a))].max()
        for a, b in [
            (whole.params, again.params),
            (whole.bse, again.bse),
            (whole.cv.scores, again.cv.scores),
        ]
    )
    print(f"{files * rows:,} rows in {files} Parquet files, {size:,.0f} MB in all")
    print(f"2 workers, each limited to {limit} MB")
    print(f"garrote by 10-fold CV, {len(whole.params)} columns")
    print(f"{seconds:.0f} s of the workers' processor time\n")
    print(pd.DataFrame({"undisturbed": first, "a worker killed": second}))
    print(f"\nlargest change in a coefficient, error or CV score: {change:g}")
    print("a, b, a:b (truly 2, 1, 1):", *whole.params[["a", "b", "a:b"]].round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=126)
    parser.add_argument("--rows", type=int, default=100_000, help="in each file")
    parser.add_argument("--limit", type=int, default=420, help="MB for each worker")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), given.files, given.rows, given.limit)


if __name__ == "__main__":
    main()
