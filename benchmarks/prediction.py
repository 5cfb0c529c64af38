"""Test error on real tasks, as a ratio to that of the best peer on each.

The folder that HMODELS_TASKS names holds tasks.csv (task, family), peers.csv (a
column of losses for each peer) and, for each task, a table of the predictors, y,
and split0, split1, ... (1 trains, 0 tests).
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hmodels
from benchmarks.data import FOLDER, quadratic

TASKS = Path(os.environ.get("HMODELS_TASKS", FOLDER.parent / "prediction"))
QUADRATIC_PEERS = ["glmnet", "ranked", "glinternet"]


def curves(train, family):
    return hmodels.auto_garrote("y ~ .**2", train, family=family), "hold"


def by_evidence(train, family):
    formula = quadratic(train, "y")
    return hmodels.garrote(formula, train, family=family, criterion="evidence"), "hold"


def by_default(train, family):
    return hmodels.garrote(quadratic(train, "y"), train, family=family), "continue"


METHODS = {
    "auto_garrote": curves,
    "garrote, evidence, held": by_evidence,
    "garrote": by_default,
}


def loss(y, predicted, family):
    """The mean squared error, or the mean deviance."""
    if family == "gaussian":
        return np.mean((y - predicted) ** 2)
    chance = predicted.clip(1e-6, 1 - 1e-6)
    return -2 * np.mean(y * np.log(chance) + (1 - y) * np.log1p(-chance))


def measure(method, table, family):
    """The loss, the number of terms and the seconds, each a mean over the splits."""
    splits, rows = table.filter(regex=r"^split\d+$"), []
    data = table.drop(columns=splits.columns)
    for _, is_train in splits.items():
        began = time.process_time()
        fit, rule = method(data[is_train == 1], family)
        seconds, test = time.process_time() - began, data[is_train == 0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hmodels.DataWarning)
            predicted = fit.predict(test, extrapolate=rule)
        rows.append((loss(test["y"], predicted, family), len(fit.selected), seconds))
    return pd.Series(np.mean(rows, axis=0), ["loss", "terms", "seconds"])


def on_tasks(method, folder=TASKS):
    families = pd.read_csv(folder / "tasks.csv", index_col="task")["family"]
    found = {
        task: measure(method, pd.read_csv(folder / f"{task}.csv"), family)
        for task, family in families.items()
    }
    return pd.DataFrame(found).T


def ratios(losses, peers):
    """Geometric means over the tasks, and the worst task."""
    best = losses / peers.min(axis=1)
    to_quadratic = losses / peers.filter(QUADRATIC_PEERS).min(axis=1)
    return {
        "to best quadratic": np.exp(np.log(to_quadratic).mean()),
        "to best of all": np.exp(np.log(best).mean()),
        "worst task": best.max(),
    }


def main():
    if not (TASKS / "tasks.csv").exists():
        print("Skipped: tasks.csv is not in the folder that HMODELS_TASKS names.")
        return
    peers = pd.read_csv(TASKS / "peers.csv", index_col="task")
    found = {name: on_tasks(method) for name, method in METHODS.items()}
    rows = {
        name: ratios(table["loss"], peers) | dict(table[["terms", "seconds"]].mean())
        for name, table in found.items()
    }
    rows |= {name: ratios(losses, peers) for name, losses in peers.items()}
    print(pd.DataFrame(rows).T.round(3).to_string(na_rep=""))
    by_task = pd.DataFrame({name: table["loss"] for name, table in found.items()})
    print("\nTo the best of all, by task")
    print(by_task.div(peers.min(axis=1), axis=0).round(2).to_string())


if __name__ == "__main__":
    main()
