"""``auto_garrote`` on whole tables as they come, beside CatBoost and LightGBM.

The folder that HMODELS_TABLES names holds a table for each task: the predictors, y, and
split0 (1 trains, 0 tests). A peers.csv there (task, method, loss) adds other boosters'
losses. Every method runs on one thread, and is timed by processor seconds.
"""

import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import hmodels
from benchmarks.data import TABLES
from benchmarks.prediction import loss


def ours(train, test, family):
    fit = hmodels.auto_garrote("y ~ .**2", train, family=family, missing="model")
    return fit.predict(test), len(fit.selected)


def _texts(table):
    return [name for name in table if table[name].dtype.kind not in "ifb"]


def catboost(train, test, family):
    """With its defaults."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    texts, is_binary = _texts(train), family == "binomial"
    x, new = (
        t.drop(columns="y").fillna(dict.fromkeys(texts, "NA")) for t in (train, test)
    )
    model = (CatBoostClassifier if is_binary else CatBoostRegressor)(
        verbose=0, thread_count=1, allow_writing_files=False
    ).fit(x, train["y"], cat_features=texts)
    return model.predict_proba(new)[:, 1] if is_binary else model.predict(new), np.nan


def lightgbm(train, test, family):
    """With a rate of 0.03, 15 leaves, and the number of trees by five folds."""
    import lightgbm

    x = pd.concat([train, test]).drop(columns="y")
    x = x.astype(dict.fromkeys(_texts(x), "category")).set_axis(
        range(x.shape[1]), axis=1
    )
    options = {"learning_rate": 0.03, "num_leaves": 15, "verbose": -1, "num_threads": 1}
    options["objective"] = "binary" if family == "binomial" else "l2"
    rows = lightgbm.Dataset(x[: len(train)], train["y"], free_raw_data=False)
    stop = [lightgbm.early_stopping(50, verbose=False)]
    scores = lightgbm.cv(options, rows, 2000, stratified=False, callbacks=stop)
    model = lightgbm.train(options, rows, len(next(iter(scores.values()))))
    return model.predict(x[len(train) :]), np.nan


def measure(method, table):
    """The test loss, which is NaN unless every row is answered; terms; and seconds."""
    data, is_train = table.drop(columns="split0"), table["split0"] == 1
    family = "binomial" if data["y"].nunique() == 2 else "gaussian"
    began = time.process_time()
    predicted, terms = method(data[is_train], data[~is_train], family)
    seconds, y = time.process_time() - began, data["y"][~is_train].to_numpy()
    return loss(y, np.asarray(predicted), family), terms, seconds


def main():
    paths = [
        p for p in sorted(TABLES.glob("*.csv")) if p.stem not in ("peers", "tasks")
    ]
    if not paths:
        print("Skipped: there are no tables in the folder that HMODELS_TABLES names.")
        return
    warnings.simplefilter("ignore", hmodels.DataWarning)
    recorded, rows = pd.Series(dtype=float), {}
    if (TABLES / "peers.csv").exists():
        peers = pd.read_csv(TABLES / "peers.csv").query("method == 'ebm'")
        recorded = peers.set_index("task")["loss"]
    with threadpool_limits(1):
        for method in ours, catboost, lightgbm:  # so that no import is timed
            measure(method, pd.read_csv(paths[0]).sample(200, random_state=0))
        for path in paths:
            table = pd.read_csv(path)
            own, cat, light = (measure(m, table) for m in (ours, catboost, lightgbm))
            best = min(cat[0], light[0], recorded.get(path.stem, np.inf))
            rows[path.stem] = {
                "loss": own[0] / best,
                "CatBoost's": cat[0] / best,
                "LightGBM's": light[0] / best,
                "terms": own[1],
                "seconds": own[2],
                "time": own[2] / cat[2],
                "LightGBM's time": light[2] / cat[2],
            }
    found = pd.DataFrame(rows).T
    means = np.exp(np.log(found.clip(lower=1e-9)).mean(skipna=False))
    means["terms"] = found["terms"].median()
    found.loc["overall"], found.loc["worst"] = means, found.max()
    print("Losses over the best booster's, and times over CatBoost's")
    print(found.round(2).to_string())


if __name__ == "__main__":
    main()
