"""Cox models beside cv.glmnet on real data, their recovery rate, and large tables.

    ./run survival [real] [recovery] [large] [curve]

The real data are those of R's survival, which also scores every model. Run it on
one thread, with OMP_NUM_THREADS=1.
"""

import io
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hmodels

FOLDS = 5
# Each set's rows, time, event and variables, in R.
SETS = {
    "veteran": "veteran; time; status; trt celltype karno diagtime age prior",
    "lung": "lung; time; status == 2; age sex ph.ecog ph.karno pat.karno wt.loss",
    "pbc": "pbc; time; status == 2; age sex edema bili albumin protime stage platelet",
    "gbsg": "gbsg; rfstime; status; age meno size grade nodes pgr er hormon",
    "colon": "subset(colon, etype == 2); time; status; "
    "rx sex age obstruct adhere nodes differ extent surg",
    "mgus2": "mgus2; futime; death; age sex hgb creat mspike",
    "rotterdam": "rotterdam; dtime; death; "
    "age meno size grade nodes pgr er hormon chemo",
}
_EXPORT = """
d <- with({rows}, data.frame(time = {time}, event = 1 * ({event}), {variables}))
names(d) <- gsub(".", "_", names(d), fixed = TRUE)
write.csv(na.omit(d), row.names = FALSE)
"""
_GLMNET = """
suppressMessages(library(glmnet)); set.seed(1)
y <- Surv(d$time, d$event); x <- as.matrix(d[, -(1:3)]); eta <- numeric(nrow(d))
seconds <- 0
for (k in setdiff(d$fold, -1)) {
  out <- d$fold == k
  took <- system.time(fit <- cv.glmnet(x[!out, ], y[!out], family = "cox"))
  seconds <- seconds + sum(took[1:2])
  eta[out] <- predict(fit, x[out, , drop = FALSE], s = "lambda.min")
}
write.csv(data.frame(eta, seconds), row.names = FALSE)
"""
_SCORE = """
y <- Surv(d$time, d$event); fold <- d$fold
loglik <- function(eta) sum(sapply(split(seq_along(eta), fold), function(i)
  coxph(y[i] ~ offset(eta[i] - mean(eta[i])))$loglik))
write.csv(sapply(d[, -(1:3)], function(eta) c(
  concordance(y ~ eta + strata(fold), reverse = TRUE)$concordance,
  (loglik(eta) - loglik(0 * eta)) / sum(d$event))), row.names = FALSE)
"""


def in_r(script, table=None):
    with tempfile.TemporaryDirectory() as folder:
        start = "library(survival)\n"
        if table is not None:
            table.to_csv(Path(folder) / "d.csv", index=False)
            start += 'd <- read.csv("d.csv")\n'
        (Path(folder) / "job.R").write_text(start + script)
        done = subprocess.run(
            ["Rscript", "job.R"], cwd=folder, capture_output=True, text=True
        )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return pd.read_csv(io.StringIO(done.stdout))


def real_set(name):
    rows, when, event, variables = SETS[name].split("; ")
    parts = {"rows": rows, "time": when, "event": event}
    return in_r(_EXPORT.format(variables=variables.replace(" ", ", "), **parts))


def timed(function, *args, **kwargs):
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def held_out(data, fold, fit, formula, **options):
    """Each row's prediction from the other folds, the seconds, and the mean size."""
    eta, seconds, sizes = np.zeros(len(data)), 0.0, []
    for out in (fold == k for k in range(FOLDS)):
        results, took = timed(fit, formula, data[~out], **options)
        eta[out] = results.predict(data[out], "linear")
        seconds += took
        sizes.append(len(results.selected))
    return eta, seconds, np.mean(sizes)


def compared(name):
    data, formula = real_set(name), "Surv(time, event) ~ .**2"
    fold = np.random.default_rng(0).permutation(len(data)) % FOLDS
    head = data[["time", "event"]].assign(fold=fold)
    columns = pd.DataFrame(hmodels.garrote(formula, data, M=0).model.exog)
    glmnet = in_r(_GLMNET, head.join(columns))
    fits = {
        "cv.glmnet": (glmnet["eta"], glmnet["seconds"][0], np.nan),
        "garrote": held_out(data, fold, hmodels.garrote, formula, cv=10),
        "auto_garrote": held_out(data, fold, hmodels.auto_garrote, formula),
    }
    scores = in_r(_SCORE, head.join(pd.DataFrame({k: v[0] for k, v in fits.items()})))
    size = f"{len(data)} x {columns.shape[1]}"
    return [
        [
            name,
            size,
            method,
            *score,
            terms,
            seconds / FOLDS,
            seconds / glmnet.seconds[0],
        ]
        for (method, (_, seconds, terms)), score in zip(fits.items(), scores.T.values)
    ]


def real():
    names = ["data", "size", "method", "concordance", "gain"]
    names += ["terms", "seconds", "ratio"]
    table = pd.DataFrame(
        [row for name in SETS for row in compared(name)], columns=names
    )
    means = table.groupby("method", sort=False)[["concordance", "gain"]].mean()
    table = pd.concat([table, means.reset_index().assign(data="mean", size="")])
    digits = {"concordance": 3, "gain": 3, "terms": 1, "seconds": 2, "ratio": 2}
    print(table.round(digits).to_string(index=False, na_rep=""))


def simulated(rows, seed):
    """Log hazard 0.7a + 0.5b + 0.6ab among five variables, with a third censored."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    eta = 0.7 * data.a + 0.5 * data.b + 0.6 * data.a * data.b
    death, loss = rng.exponential(np.exp(-eta)), rng.exponential(2.3, rows)
    return data.assign(time=np.minimum(death, loss), event=death <= loss)


def recovery(draws=200):
    formula, hits = "Surv(np.ceil(4 * time), event) ~ (a + b + c + d + e)**2", 0
    for seed in range(draws):
        results = hmodels.garrote(formula, simulated(600, seed), criterion="bic")
        hits += results.selected == ["a", "b", "a:b"]
    print(f"garrote, BIC: exactly a, b and a:b in {hits} of {draws} draws")


def large(rows=100_000):
    data, formula = simulated(rows, 0), "Surv(time, event) ~ (a + b + c + d + e)**2"
    results, ours = timed(hmodels.garrote, formula, data)
    # One row is left out, for the script to predict.
    head = data[["time", "event"]].assign(event=1 * data.event, fold=-1)
    head.loc[0, "fold"] = 0
    theirs = in_r(_GLMNET, head.join(pd.DataFrame(results.model.exog)))["seconds"][0]
    print(f"{rows:,} x 15, 10-fold: {ours:.1f} s, {ours / theirs:.2f} of cv.glmnet's")
    data["entry"] = data.time * np.random.default_rng(1).random(rows) * (data.e > 0)
    for name, text in (
        ("BIC", formula),
        ("BIC, half with entry times", formula.replace("(time", "(entry, time")),
    ):
        tracemalloc.start()
        seconds = timed(hmodels.garrote, text, data, criterion="bic")[1]
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{rows:,} x 15, {name}: {seconds:.1f} s, {peak:.0f} MB allocated")


def curve():
    results = hmodels.auto_garrote("Surv(time, event) ~ .**2", real_set("gbsg"))
    rows = real_set("gbsg").iloc[[0] * 5].assign(nodes=[1, 3, 5, 10, 20])
    risk = results.predict(rows, "risk").to_numpy()
    ratios = ", ".join(f"{ratio:.2f}" for ratio in risk[1:] / risk[0])
    print(f"gbsg, auto_garrote: nodes has {results.edf['nodes']:.1f} edf")
    print(f"  hazard ratios of 3, 5, 10 and 20 nodes against 1: {ratios}")


def main():
    jobs = {job.__name__: job for job in (real, recovery, large, curve)}
    warnings.simplefilter("ignore", hmodels.DataWarning)  # of held-out extremes
    for name in sys.argv[1:] or jobs:
        if name == "recovery" or shutil.which("Rscript"):
            jobs[name]()
        else:
            print(f"{name} needs R, with survival and glmnet.")


if __name__ == "__main__":
    main()
