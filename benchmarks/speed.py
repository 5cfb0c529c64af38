"""Print each speed target, as a ratio of processor times in this run, on one thread.

    ./run speed [job ...]

Each job runs in a process of its own, so that its peak memory is its own.
"""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import quadprog

import hmodels
from benchmarks import peers
from benchmarks.data import Unavailable, paper_set, quadratic
from benchmarks.prediction import TASKS
from benchmarks.timing import best, in_turn, main, peak, row
from hmodels import simulate
from hmodels.solvers import pivoting
from hmodels.solvers.cone import Cone


def columns(results):
    x = results.model.exog[:, 1:]
    return (x - x.mean(axis=0)) / x.std(axis=0), results.model.endog


def path_timers(formula, data):
    """The number of terms, the exact strong path, and 100 solves by quadprog."""
    fit = hmodels.garrote(formula, data, M=1, initial="ols")
    z = fit.model.exog[:, 1:] * fit.initial_params.to_numpy()[1:]
    z, y = z - z.mean(axis=0), fit.model.endog - fit.model.endog.mean()
    gram, score, size = z.T @ z, z.T @ y, z.shape[1]
    number = {term: j for j, term in enumerate(fit.graph.terms)}
    pairs = [(number[c], number[p]) for c, ps in fit.graph.parents.items() for p in ps]
    rows = [{child: -1.0, parent: 1.0} for child, parent in pairs]

    def follow():
        cone = Cone.from_rows(rows, size)
        knots = pivoting.follow(gram, score, np.ones(size), cone, np.linalg.norm(y))
        assert knots.violation < pivoting.TOLERANCE and knots.lam[-1] == 0

    scale = gram.diagonal().max()
    normals = np.vstack(
        [np.eye(size), Cone.from_rows(rows, size).dense, -np.ones(size)]
    ).T
    matrix = gram / scale + 1e-12 * np.eye(size)

    def grid():
        for budget in np.linspace(0, size, 101)[1:]:
            bounds = np.append(
                np.linspace(-1e-11, -2e-11, normals.shape[1] - 1), -budget
            )
            quadprog.solve_qp(matrix, score / scale, normals, bounds)

    return size, follow, grid


def exact_path(formula, data, faster):
    size, follow, grid = path_timers(formula, data)
    job = f"exact path, {size} terms / 100 quadprog solves"
    rounds = 9 if size < 100 else 1
    times = in_turn(partial(best, follow), partial(best, grid, 1), rounds=rounds)
    return row(job, min(times[0], best(follow)), times[1], 1 / faster)


def paths():
    for variables, rows, faster in ((20, 1000, 30), (30, 2000, 150)):
        data, formula, _ = simulate.interaction_design(2, variables=variables, n=rows)
        yield exact_path(formula, data, faster)


def bic():
    data, formula, _ = simulate.interaction_design(2, variables=20, n=2000)
    fit, grid = partial(hmodels.garrote, formula, data), path_timers(formula, data)[2]
    ours = partial(best, partial(fit, criterion="bic"))
    times = in_turn(ours, partial(best, grid, 1), rounds=2)
    yield row("garrote by BIC, 230 terms / 100 quadprog solves", *times, 1 / 20)
    times = in_turn(ours, partial(best, fit, 2), rounds=2)
    yield row("garrote by BIC, 230 terms / by cross-validation", *times, 1)


def real_tables(family):
    """The prediction tasks of 500 to 1,500 rows."""
    if not (TASKS / "tasks.csv").exists():
        raise Unavailable("tasks.csv is not in the folder that HMODELS_TASKS names")
    tasks = pd.read_csv(TASKS / "tasks.csv")
    for task in tasks["task"][tasks["family"] == family]:
        table = pd.read_csv(TASKS / f"{task}.csv").filter(regex=r"^(?!split\d+$)")
        if 500 <= len(table) <= 1500:
            yield table


def tables():
    for family, targets in (("gaussian", (0.4, 0.5)), ("binomial", (None, 0.5))):
        times = []
        for table in real_tables(family):
            fits = [
                partial(hmodels.garrote, quadratic(table, "y"), table, family=family),
                partial(hmodels.auto_garrote, "y ~ .**2", table, family=family),
            ]
            glmnet = partial(peers.cv_glmnet, *columns(fits[0]()), family, 3)
            times.append(
                in_turn(*(partial(best, fit, 3) for fit in fits), glmnet, rounds=3)
            )
        times, label = np.array(times), f"{len(times)} {family} tables / cv.glmnet"
        means, worst = np.exp(np.log(times).mean(axis=0)), times / times[:, 2:]
        for i, name in enumerate(("garrote", "auto_garrote")):
            yield row(f"{name}, {label}", means[i], means[2], targets[i])
            yield row(
                "    the worst of them", *times[worst[:, i].argmax(), [i, 2]], None
            )


def selective():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 3)), columns=list("abc"))
    data["y"] = data.eval("a + b + a * b") + rng.normal(size=60)
    fit = partial(hmodels.garrote, "y ~ (a + b + c)**2", data)
    results = fit()
    ours, theirs = in_turn(
        partial(best, results.selective_inference, 2), partial(best, fit)
    )
    job = "selective inference, per coefficient / one fit"
    yield row(job, ours / len(results.selected), theirs, 15)


def diabetes():
    from sklearn.linear_model import LassoCV

    formula, data, _ = paper_set("diabetes")
    yield exact_path(formula, data, 10)
    fit = partial(hmodels.garrote, formula, data)
    timer, (x, y) = partial(best, fit), columns(fit())
    lasso = partial(best, lambda: LassoCV(cv=10).fit(x, y), 2)
    yield row("garrote, diabetes / LassoCV", *in_turn(timer, lasso), 0.5)
    glmnet = partial(peers.cv_glmnet, x, y)
    yield row("garrote, diabetes / cv.glmnet", *in_turn(timer, glmnet), 0.5)


def heart():
    formula, data, family = paper_set("heart")
    fit = partial(hmodels.garrote, formula, data, family=family)
    glmnet = partial(peers.cv_glmnet, *columns(fit()), family)
    yield row("garrote, heart / cv.glmnet", *in_turn(partial(best, fit), glmnet), 1)


def wide():
    data, formula, truth = simulate.interaction_design(2, variables=200, sigma=2, n=449)
    fits, measured = [], []
    for method in (hmodels.garrote, hmodels.hierarchical_standardization):
        fits.clear()
        ours = best(lambda method=method: fits.append(method(formula, data)), 1)
        found = (
            method is not hmodels.garrote or simulate.sensitivity(fits[0], truth) == 1
        )
        measured.append((ours, peak(), found))
    theirs = peers.cv_glmnet(*columns(fits[0]), repeats=1)
    for name, (ours, memory, found) in zip(("garrote", "hier. lasso"), measured):
        job = f"{name}, 20,300 terms / cv.glmnet"
        yield row(job, ours, theirs, 1, memory, found and memory < 1500)


def tall():
    import statsmodels.formula.api as smf

    data, formula, _ = simulate.interaction_design(2, variables=10, n=1_000_000)
    fit = partial(hmodels.garrote, formula)
    ours, tenth = best(lambda: fit(data), 2), best(lambda: fit(data[:100_000]), 3)
    tracemalloc.start()  # counts what the call allocates beyond the data
    fit(data)
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    yield row("garrote, 1,000,000 rows / 100,000 rows", ours, tenth, 12)
    theirs = best(lambda: smf.ols(formula, data).fit(), 1)
    yield row(
        "garrote, 1,000,000 rows / one ols()", ours, theirs, 1, memory, memory < 400
    )


def group_lasso():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(4, size=(2000, 300))).add_prefix("g")
    signal = sum(rng.normal(size=4)[data[f"g{j}"]] for j in range(10))
    data = data.astype("category").assign(y=signal + 3 * rng.normal(size=2000))
    fit = partial(hmodels.group_lasso, "y ~ .", data)
    results = fit()
    blocks = np.hsplit(columns(results)[0], 300)
    x = np.hstack([np.linalg.qr(block)[0] for block in blocks]) * np.sqrt(2000)
    lams = results.path.table["lam"].to_numpy().clip(min=1e-6) / np.sqrt(2000)
    adelie = partial(peers.adelie, x, results.model.endog, lams)
    times = in_turn(partial(best, fit, 3), adelie, rounds=3)
    yield row("group lasso, 300 groups of 3 / adelie", *times, 1.2)


def shim():
    from sklearn.linear_model import LassoCV

    data, formula, _ = simulate.shim_design(3)
    fit = partial(hmodels.shim, formula, data)
    x, y = columns(fit())
    lasso = partial(best, lambda: LassoCV(cv=10).fit(x, y), 3)
    yield row("SHIM, 55 terms / LassoCV", *in_turn(partial(best, fit, 3), lasso), 5)


def splines():
    def seconds(rows):
        data, formula, _ = simulate.additive_design(n=rows)
        return best(lambda: hmodels.spline_garrote(formula, data), 3)

    yield row(
        "spline garrote, 20,000 rows / 2,000 rows", seconds(20_000), seconds(2000), 12
    )
    data = simulate.additive_design().data
    theirs = peers.mgcv(data.drop(columns="y").to_numpy(), data["y"])
    yield row("spline garrote, 100 rows / one mgcv fit", seconds(100), theirs, 1)


def importing():
    ours, theirs = (
        best(
            partial(
                subprocess.run, [sys.executable, "-c", f"import {name}"], check=True
            )
        )
        for name in ("hmodels", "statsmodels.formula.api")
    )
    yield row("import hmodels / statsmodels.formula.api", ours, theirs, 1)


JOBS = {
    job.__name__: job
    for job in (
        diabetes,
        paths,
        bic,
        tables,
        heart,
        wide,
        tall,
        group_lasso,
        selective,
        shim,
        splines,
        importing,
    )
}


if __name__ == "__main__":
    main("benchmarks.speed", JOBS, sys.argv[1:])
