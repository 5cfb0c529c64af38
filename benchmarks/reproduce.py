"""Reproduce the five papers, and print each published figure beside ours.

    ./run reproduce [--scale 0.1] [section ...]

A star marks a difference of more than three standard errors, counting the paper's
own simulation error as well as ours. docs/reproduction.rst explains the stars.
"""

import argparse
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd

import hmodels
from benchmarks import published
from benchmarks.data import SETS, Unavailable, further_sets, paper_set, read
from hmodels import simulate

RULES = ("none", "weak", "strong")
run = partial(simulate.run, n_jobs=-1, progress=False)


def heading(title):
    print(f"\n{title}\n{'':46}{'published':>10}{'ours':>10}{'SE':>8}", flush=True)


def show(label, theirs, ours, se=None, their_runs=None, runs=None):
    """With ``their_runs``, the published figure has simulation error like ours."""
    line = f"{label:46}{'' if theirs is None else f'{theirs:.4g}':>10}{ours:10.4g}"
    if se is not None:
        combined = se * np.sqrt(1 + (runs / their_runs if their_runs else 0))
        differs = theirs is not None and abs(ours - theirs) > 3 * combined + 1e-9
        line += f"{float(f'{se:.2g}'):8g}" + (" *" if differs else "")
    print(line, flush=True)


def show_mean(label, theirs, values, their_runs):
    values = np.asarray(values, dtype=float)
    se = values.std(ddof=1) / np.sqrt(len(values))
    if np.isin(values, (0, 100)).all() and theirs is not None:  # a percentage
        pooled = (values.mean() + theirs) / 2
        se = np.sqrt(pooled * (100 - pooled) / len(values))
    show(label, theirs, values.mean(), se, their_runs, len(values))


def path_holds_truth(results, truth):
    selected = results.path.selected
    return (selected == selected.columns.isin(truth.terms)).all(axis=1).any()


def garrote(scale):
    as_published = partial(hmodels.garrote, center=False, initial="ols")
    methods = {rule: partial(as_published, heredity=rule) for rule in RULES}
    measures = {"error": simulate.model_error, "holds": path_holds_truth}
    tables = {
        (model, rho): run(
            partial(simulate.garrote_design, model, rho=rho),
            methods,
            int(1000 * scale),
            measures=measures,
        ).set_index("method")
        for model, rho in published.GARROTE_ERROR
    }
    for title, figures, column, unit in (
        ("Table 1: model error", published.GARROTE_ERROR, "error", 1),
        (
            "Table 2: paths that hold the true model, %",
            published.GARROTE_HOLDS,
            "holds",
            100,
        ),
    ):
        heading(f"Yuan, Joseph and Zou (2009), {title}")
        for (model, rho), table in tables.items():
            for rule, theirs in zip(RULES, figures[model, rho]):
                values = unit * table.loc[rule, column]
                show_mean(f"model {model}, rho {rho}, {rule}", theirs, values, 1000)


def outer_folds(formula, data, family, fit):
    """Each row's held-out error and misclassification, and each fold's model size."""
    folds = np.random.default_rng(2009).permutation(len(data)) % 10
    fits = joblib.Parallel(-1)(
        joblib.delayed(fit)(formula, data[folds != k], family=family) for k in range(10)
    )
    mean = pd.concat(
        [
            f.predict(data[folds == k], extrapolate="continue")
            for k, f in enumerate(fits)
        ]
    ).sort_index()
    y, sizes = data[formula.split(" ~")[0]], [len(f.selected) for f in fits]
    if family == "gaussian":
        return (y - mean) ** 2, (y - mean) ** 2, sizes
    y = y == y.max()
    return -2 * np.log(mean.where(y, 1 - mean)), y != (mean > 0.5), sizes


def least_squares_start(formula, data, **options):
    try:
        return hmodels.garrote(formula, data, initial="ols", center=False, **options)
    except hmodels.DataError:  # a fold without a unique estimate
        return hmodels.garrote(formula, data, center=False, **options)


def real_data(scale):
    heading("Yuan, Joseph and Zou (2009), Table 3: squared error or misclassification")
    for name, figures in published.GARROTE_REAL.items():
        for rule, theirs in zip(RULES, figures):
            errors = outer_folds(
                *paper_set(name), partial(least_squares_start, heredity=rule)
            )[1]
            show_mean(f"{name}, {rule}", theirs, errors.astype(float), None)


def defaults(scale):
    print("\nNested cross-validation of garrote's defaults: error, mean terms")
    print(
        f"{'':9}"
        + "".join(f"{peer:>12}" for peer in (*published.PEERS, "garrote"))
        + "      SE"
    )
    ratios = []
    for name, figures in published.NESTED.items():
        errors, _, sizes = outer_folds(*paper_set(name), hmodels.garrote)
        cells = [*figures, (errors.mean(), np.mean(sizes))]
        text = "".join(
            f"{f'{error:#.4g}'.rstrip('.'):>8},{size:3.0f}" for error, size in cells
        )
        print(f"{name:9}{text}{errors.sem():8.3g}", flush=True)
        ratios.append(errors.mean() / figures[published.PEERS.index("glinternet")][0])
    print(
        "Geometric mean of the ratio to glinternet: "
        f"{np.exp(np.log(ratios).mean()):.3f}"
    )


def alternatives(scale):
    """Other defaults that garrote could have had."""
    options = {
        "default": {},
        "ridge": {"initial": "ridge"},
        "cv1se": {"criterion": "cv1se"},
        "aicc": {"criterion": "aicc"},
        "bic": {"criterion": "bic"},
    }
    methods = {name: partial(hmodels.garrote, **own) for name, own in options.items()}
    designs = [
        partial(simulate.garrote_design, "I", rho=0.5),
        partial(simulate.interaction_design, 2, variables=10),
        partial(simulate.shim_design, 2, correlated=True),
        partial(simulate.shim_design, 3),
        partial(simulate.standardization_design, 5),
    ]

    def nested(sets):
        return [
            [outer_folds(*one, fit)[0].mean() for fit in methods.values()]
            for one in sets
        ]

    def simulated():
        tables = (run(design, methods, int(50 * scale)) for design in designs)
        return [t.groupby("method", sort=False)["model_error"].mean() for t in tables]

    print("\nOther defaults: geometric mean of the error over the default's")
    print(f"{'':36}" + "".join(f"{name:>9}" for name in options))
    for label, measure in (
        ("five simulations, model error", simulated),
        ("five further data sets, nested CV", lambda: nested(further_sets())),
        ("the seven data sets, nested CV", lambda: nested(map(paper_set, SETS))),
    ):
        logs = np.log(measure()).mean(axis=0)
        print(
            f"{label:36}" + "".join(f"{v:9.3f}" for v in np.exp(logs - logs[0])),
            flush=True,
        )


def grouped_replicate(model, seed):
    """The model error of each method, at its best point and at the one Cp chooses."""
    data, formula, truth = simulate.grouped_design(model, seed=[0, seed])
    fits = {
        "group LARS": hmodels.group_lars(formula, data),
        "group lasso": hmodels.group_lasso(formula, data),
    }
    full = fits["group LARS"].at(fraction=1)
    start = full.params  # least squares, even where a cell is empty
    unique = not any("liased" in note for note in full.notes)
    fits["group garrote"] = hmodels.group_garrote(
        formula, data, initial="ols" if unique else start
    )
    test = truth.sample(5000, [1, seed])
    design = full._fit.design
    rows = full._fit.reader.validation(
        full._fit.family, test, design.inputs_of(slice(None)), "raise"
    )
    matrix = design.matrix(design.evaluate(rows.table), np.arange(len(test)))

    def errors(params):
        return np.var(np.atleast_2d(params) @ matrix.T - truth.mean(test), axis=1)

    found = {"least squares": errors(full.params)[0]}
    for name, fit in fits.items():
        found[f"{name}, oracle"] = errors(fit.path.params).min()
        found[f"{name}, Cp"] = errors(fit.params)[0]
    # Plain LARS takes each of a term's orthonormal columns as a variable of its own.
    x, mean = full.model.exog[:, 1:], full.model.exog[:, 1:].mean(axis=0)
    turn = np.zeros((len(mean),) * 2)
    for term in range(len(design.graph.names)):
        own = np.flatnonzero(design.term_of[1:] == term)
        turn[np.ix_(own, own)] = np.linalg.pinv(np.linalg.qr((x - mean)[:, own])[1])
    columns = pd.DataFrame((x - mean) @ turn).add_prefix("c").assign(y=data["y"])
    lars = hmodels.group_lars("y ~ .", columns)
    path = errors(np.insert(lars.path.params.to_numpy()[:, 1:] @ turn.T, 0, 0, axis=1))
    found |= {
        "LARS, oracle": path.min(),
        "LARS, Cp": path[lars.path.table["cp"].argmin()],
    }
    stepwise = hmodels.hierarchical_standardization(
        formula, data, selector="stepwise", scheme="regular"
    )
    return found | {"stepwise": simulate.model_error(stepwise, truth, n=5000)}


def grouped(scale):
    heading(
        "Yuan and Lin (2006), Table 1: model error, then as a share of least squares'"
    )
    for model, (least_squares, *figures) in published.GROUPED.items():
        calls = (
            joblib.delayed(grouped_replicate)(model, i) for i in range(int(200 * scale))
        )
        table = pd.DataFrame(joblib.Parallel(-1)(calls))
        base = table["least squares"]
        show_mean(f"model {model}, least squares", least_squares, base, 200)
        for name, theirs in zip(published.GROUPED_METHODS, figures):
            share = table[name].mean() / base.mean()
            linearized = share + (table[name] - share * base) / base.mean()
            show_mean(f"model {model}, {name}", theirs / least_squares, linearized, 200)


def shim(scale):
    heading(
        "Choi, Li and Zhu (2010), Table 2: underfitted and exact models under BIC, %"
    )
    measures = {
        "under": lambda fit, truth: simulate.sensitivity(fit, truth) < 1,
        "exact": simulate.exact_recovery,
    }
    for (correlated, case), figures in published.SHIM.items():
        methods = {
            "lasso": partial(
                hmodels.hierarchical_standardization, scheme="regular", criterion="bic"
            ),
            "plain": partial(hmodels.shim, adaptive=None, center=False),
            "adaptive": partial(
                hmodels.shim, adaptive="ridge" if correlated else "ols", center=False
            ),
        }
        design = partial(simulate.shim_design, case, correlated=correlated)
        table = run(design, methods, int(100 * scale), measures=measures).set_index(
            "method"
        )
        for name, pair in zip(methods, figures):
            for column, theirs in zip(measures, pair):
                kind = "correlated" if correlated else "independent"
                label = f"{kind}, case {case}, {name}, {column}"
                show_mean(label, theirs, 100 * table.loc[name, column], 100)
    for case in (3, 4):
        design = partial(simulate.shim_design, case)
        table = run(design, {"": hmodels.shim}, int(100 * scale), measures=measures)
        label = f"independent, case {case}, our defaults, exact"
        show_mean(label, None, 100 * table["exact"], None)


def standardization(scale):
    heading("Chen et al. (2020), Tables 5 and 6")
    for (setting, selector), figures in published.STANDARDIZATION.items():
        table = run(
            partial(simulate.standardization_design, setting),
            {
                selector: partial(
                    hmodels.hierarchical_standardization, selector=selector
                )
            },
            int(200 * scale),
            validation=200 if selector == "lasso" else None,
        )
        for column, theirs in zip(
            ("sensitivity", "specificity", "prediction_error"), figures
        ):
            label = f"setting {setting}, {selector}, {column.replace('_', ' ')}"
            show_mean(label, theirs, table[column], 50)


def with_surfaces(size, seed):
    """The additive design at 200 rows, with six candidate surfaces, one of ``size``."""
    base = simulate.additive_design().truth

    def mean(table):
        return base.mean(table) + size * np.sin(2 * np.pi * table["x1"]) * (
            2 * table["x2"] - 1
        )

    truth = simulate.Truth(
        base.terms + ["x1:x2"] * bool(size), base.sigma, mean, base.covariates
    )
    formula = "y ~ (x1 + x2 + x3 + x4)**2 + x5 + x6 + x7 + x8 + x9 + x10"
    return simulate.Simulation(truth.sample(200, seed), formula, truth)


def splines(scale):
    heading("Yuan (2007): the additive simulation, and the prostate split")
    method, runs = {"garrote": hmodels.spline_garrote}, int(100 * scale)
    for t in (0, 1, 3):
        table = run(partial(simulate.additive_design, t), method, runs)
        errors = table["prediction_error"].to_numpy() - 1.74
        medians = np.median(
            np.random.default_rng(0).choice(errors, (500, runs)), axis=1
        )
        show(
            f"t = {t}, median error",
            None if t else 0.57,
            np.median(errors),
            medians.std(),
            200,
            runs,
        )
        show_mean(
            f"t = {t}, exactly the four components, %",
            None,
            100 * table["exact_recovery"],
            None,
        )
    measures = {
        "found": lambda fit, truth: {"x1", "x2", "x1:x2"} <= set(fit.selected),
        "any": lambda fit, truth: any(":" in term for term in fit.selected),
    }
    for size, column, label in (
        (3, "found", "a true surface and its parents"),
        (0, "any", "any surface where none is true"),
    ):
        table = run(partial(with_surfaces, size), method, runs, measures=measures)
        show_mean(f"{label}, %", None, 100 * table[column], None)
    data = read("prostate")
    is_train = data.pop("train")
    train, test = data[is_train], data[~is_train]
    for criterion in ("cv1se", "cv"):
        fit = hmodels.spline_garrote("lpsa ~ .", train, criterion=criterion)
        errors = (fit.predict(test, extrapolate="continue") - test["lpsa"]) ** 2
        show_mean(f"prostate, {criterion}, test error", 0.55, errors, None)
        print(f"  selects {', '.join(fit.selected)}")


SECTIONS = {
    f.__name__: f
    for f in (
        garrote,
        real_data,
        defaults,
        alternatives,
        grouped,
        shim,
        standardization,
        splines,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument(
        "--scale", type=float, default=1.0, help="share of the runs to do"
    )
    options = parser.parse_args()
    warnings.simplefilter("once")
    for name in options.sections or SECTIONS:
        try:
            SECTIONS[name](options.scale)
        except Unavailable as reason:
            print(f"SKIPPED, in {name}: {reason}")


if __name__ == "__main__":
    main()
