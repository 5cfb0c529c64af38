"""The data and the fits on which ``ablation`` tries the settings.

A case takes a run's number and a random generator, and returns a function that fits the
same data under the current settings and measures the fit. The real tables are in the
folder that HMODELS_TABLES names: tasks.csv lists them, and each has a response y.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

import hmodels
from benchmarks import experiments, groups, probabilities
from benchmarks.data import TABLES, Unavailable, quadratic
from benchmarks.prediction import loss

CURVES = (
    lambda x: np.sin(1.8 * x),
    lambda x: np.maximum(x - 0.4, 0),
    lambda x: np.exp(-(x**2)),
    lambda x: np.tanh(2.5 * x),
    lambda x: np.sqrt(1 + (x + 0.5) ** 2),
)
DESIGNS = (
    experiments.fraction(3, (0, 1, 2)),
    experiments.fraction(4, (0, 1, 2), (0, 1, 3), (0, 2, 3)),
    experiments.fraction(4, (0, 1, 2)),
    experiments.plackett_burman(12, 6),
    experiments.plackett_burman(24, 8),
    experiments.definitive_screening(6).iloc[:, :5],
    experiments.central_composite(3, 2),
    experiments.central_composite(4, 2),
)


def auto(train, **options):
    return hmodels.auto_garrote("y ~ .**2", train, **options)


def spline(train, **options):
    return hmodels.spline_garrote("y ~ .**3", train, criterion="bic", **options)


def garrote(train, **options):
    return hmodels.garrote(quadratic(train, "y"), train, progress=False, **options)


def evidence(train, **options):
    return garrote(train, criterion="evidence", **options)


def simulate(
    rng, rows=(60, 300), width=6, lines=2, curves=0, pairs=0, family="gaussian",
    signal=1.0, slope=0.0, twin=False, skew=0.0, levels=None, outlier=0.0, spread=1.0,
    factors=0,
):  # fmt: skip
    """Return training rows, test rows, the test rows' means, and the true terms.

    A true term maps to whether it is nonlinear. ``slope`` is added to the first
    variable's, ``twin`` makes the last two (nearly) equal to that variable, ``skew``
    is the predictors' log standard deviation, and ``levels`` limits their values.
    ``outlier`` is an error in one recorded value, and ``spread`` scales the test rows.
    The first ``factors`` variables become factors.
    """
    size, shared = round(np.exp(rng.uniform(*np.log(rows)))), rng.uniform(0, 0.5)
    z = rng.normal(size=(size + 400, width + 1))
    z = np.sqrt(1 - shared) * z[:, 1:] + np.sqrt(shared) * z[:, :1]
    z[size:] *= spread
    if twin:
        z[:, -2:] = z[:, :1] + rng.choice([0, 0, 0.1], 2) * z[:, -2:]
    if levels:
        z = np.floor(levels * expit(1.7 * z)) * 3 / levels - 1
    names = list("abcdefghijklmnopqrstuvwx"[:width])
    parts = [
        CURVES[rng.integers(len(CURVES))](x) if j < curves else x
        for j, x in enumerate(z.T[: curves + lines])
    ]
    terms = {names[j]: (part, j < curves) for j, part in enumerate(parts)}
    for j in range(pairs):
        terms[f"a:{names[j + 1]}"] = parts[0] * parts[j + 1], curves > 0
    eta = slope * z[:, 0]
    for part, _ in terms.values():
        effect = rng.choice([-1, 1]) * rng.uniform(0.25, 1) * signal
        eta = eta + effect * (part - part.mean()) / part.std()
    if family == "gaussian":
        mean, y = eta, rng.normal(eta)
    elif family == "binomial":
        mean, y = expit(eta), rng.binomial(1, expit(eta))
    else:
        mean = np.exp(eta / 2)
        y = rng.poisson(rng.gamma(2, mean / 2))
    table = pd.DataFrame(np.exp(skew * z) if skew else z, columns=names).assign(y=y)
    table.loc[0, "a"] += outlier
    table = table.astype(dict.fromkeys(names[:factors], "category"))
    truth = {name: is_curved or skew > 0 for name, (_, is_curved) in terms.items()}
    if twin:  # any of them may stand for all
        truth |= dict.fromkeys(names[-2:], truth["a"])
    return table[:size], table[size:], mean[size:], truth


def log_error(fit, test, mean, family):
    """Return 100 times the log of the expected squared error or deviance."""
    predicted = np.asarray(fit.predict(test, extrapolate="hold"))
    if family in ("gaussian", "binomial"):
        return 100 * np.log(loss(mean, predicted, family) + (family == "gaussian"))
    y, ratio = test["y"], test["y"].clip(lower=1e-9) / predicted
    return 100 * np.log(np.mean(y * np.log(ratio) - y + predicted))


def selection(method, run, rng, family="gaussian", **design):
    train, test, mean, truth = simulate(rng, family=family, **design)
    if method not in (auto, spline):
        truth |= {f"I({name} ** 2)": True for name in truth if truth[name]}

    def measure():
        fit = method(train, family=family)
        found = {
            "error %": log_error(fit, test, mean, family),
            "false terms": len(set(fit.selected) - set(truth)),
        }
        if method is auto:
            curved = fit.shapes.index[fit.shapes["shape"] == "curved"]
            found["false curves"] = sum(not truth.get(name) for name in curved)
        return found

    return measure


def schools(run, rng):
    train, test = (groups.school_table(rng, "gaussian", size) for size in (60, 300))

    def measure():
        fit = auto(train, groups="school")
        error = np.mean((test["y"] - fit.predict(test, random=False)) ** 2)
        false = set(fit.selected) - {"size", "a", "b", "a:b"}
        return {"error %": 100 * np.log(error), "false terms": len(false)}

    return measure


def split_plot(sizes, run, rng):
    data, true, _ = groups.split_plot(rng, run, sizes)

    def measure():
        fit = hmodels.garrote(f"{groups.PAIRS} + (1|plot)", data)
        error = np.mean((data["mean"] - fit.predict(random=False)) ** 2)
        false = set(fit.selected) - true
        return {"error %": 100 * np.log(1 + error), "false terms": len(false)}

    return measure


@cache
def tables():
    if not (TABLES / "tasks.csv").exists():
        raise Unavailable("tasks.csv is not in the folder that HMODELS_TABLES names")
    names = pd.read_csv(TABLES / "tasks.csv")["task"]
    return [pd.read_csv(TABLES / f"{name}.csv") for name in names]


def real(method, run, rng, width=6):
    """Take the tables in turn, each time with other rows and other predictors."""
    table = tables()[run % len(tables())]
    names = table.select_dtypes("number").filter(regex=r"^(?!y$|split\d)").columns
    table = table[[*rng.permutation(names)[:width], "y"]].dropna()
    table = table.rename(columns=lambda name: name if name == "y" else f"x_{name}")
    family = "binomial" if table["y"].nunique() == 2 else "gaussian"
    table, size = table.sample(frac=1, random_state=rng), rng.integers(80, 300)
    train, test = table[:size], table[size : size + 1000]
    train = train.loc[:, train.nunique() > 1]

    def measure():
        predicted = method(train, family=family).predict(test, extrapolate="hold")
        return {"error %": 100 * np.log(loss(test["y"], predicted, family))}

    return measure


def experiment(
    run, rng, designs=DESIGNS, active=True, rounded=False, dense=False, lost=False
):
    """``lost`` adds centre runs with curvature to a two-level design, less a run."""
    runs = designs[run % len(designs)]
    columns = {name: x for name, (x, _) in experiments.columns_of(runs).items()}
    _, truth = experiments.simulated(runs, "strong", rng)
    truth = list(runs) if dense else truth * active
    effects = rng.choice([-1, 1], len(truth)) * rng.uniform(0.7, 3, len(truth))
    mean = sum((b * columns[name] for b, name in zip(effects, truth)), 0 * runs["A"])
    mean *= 3 if dense else 1
    train = runs.assign(y=rng.normal(mean))
    formula = quadratic(train, "y")
    if lost:
        centers = (0 * train[:4]).assign(y=rng.normal(rng.uniform(0, 8), size=4))
        train = pd.concat([train[1:], centers], ignore_index=True)
    if rounded:
        train["y"] = 3 * np.round(train["y"] / 3)

    def measure():
        fit = hmodels.garrote(formula, train, progress=False)
        return {
            "error %": log_error(fit, runs, mean, "gaussian"),
            "false terms": len(set(fit.selected) - set(truth)),
        }

    return measure


def interval(method, run, rng, of="mean", family="gaussian", **design):
    """Measure the 95% intervals ``of`` the mean, or of a new observation ("obs")."""
    train, test, mean, _ = simulate(rng, family=family, **design)
    truth = mean if of == "mean" else test["y"]

    def measure():
        frame = method(train, family=family).get_prediction(test).summary_frame()
        lower, upper = frame[[f"{of}_ci_lower", f"{of}_ci_upper"]].to_numpy().T
        return {
            "coverage %": 100 * np.mean((lower <= truth) & (truth <= upper)),
            "width %": 100 * np.log(np.median(upper - lower)),
        }

    return measure


def inclusion(run, rng, heredity="strong", **design):
    train, truth = probabilities.simulate(rng, run % 4 == 3, **design)

    def measure():
        fit = hmodels.garrote("y ~ .**2", train, heredity=heredity, lam=1)
        found = fit.term_probabilities()["probability"]
        return {"Brier": np.sum((found - found.index.isin(truth)) ** 2)}

    return measure


SIMULATIONS = {
    "noise": {"lines": 0},
    "lines": {"lines": 3, "pairs": 1, "slope": 2.0},
    "curves": {"curves": 2, "lines": 1, "pairs": 1},
    "steep curves": {"curves": 1, "slope": 3.0},
    "twins": {"curves": 1, "twin": True, "signal": 8.0},
    "skewed": {"skew": 1.5, "width": 4},
    "binary": {"curves": 1, "width": 4, "family": "binomial", "rows": (120, 400)},
    "wide": {"curves": 1, "pairs": 2, "width": 16, "rows": (40, 100)},
}
AUTO = {name: partial(selection, auto, **own) for name, own in SIMULATIONS.items()}
AUTO |= {"real": partial(real, auto), "real, wide": partial(real, auto, width=14)}
OUTLIERS = {
    "skewed": AUTO["skewed"],
    "outlier": partial(selection, auto, curves=1, width=4, outlier=1e3),
}
EVIDENCE = {
    name: partial(selection, evidence, **SIMULATIONS[name])
    for name in ("noise", "lines", "curves", "binary", "wide")
} | {"real": partial(real, evidence)}
EXPERIMENTS = {
    "sparse": experiment,
    "noise": partial(experiment, active=False),
    "dense": partial(experiment, dense=True),
    "rounded": partial(experiment, rounded=True),
    "lost run": partial(experiment, designs=DESIGNS[:3], lost=True),
}
FEW_ROWS = {"width": 4, "pairs": 1, "rows": (18, 80)}
COUNTS = {
    "counts": partial(selection, garrote, family="negativebinomial", **FEW_ROWS),
    "quasi": partial(selection, evidence, family="quasipoisson", **FEW_ROWS),
}
SPLINE = {"width": 3, "curves": 2, "lines": 1, "pairs": 1, "rows": (100, 300)}
TALL = {"curves": 2, "lines": 1, "pairs": 2, "rows": (500, 900)}

# For a group of settings or for one of them, the cases that it can affect.
CASES = {
    "smooth_prior": AUTO,
    "shapes": AUTO,
    "shapes.decisive": {"twins": AUTO["twins"]},
    "shapes.retained_share": {"twins": AUTO["twins"]},
    "costs": AUTO,
    "costs.few_pairs": {name: AUTO[name] for name in ("wide", "real, wide")},
    "costs.multiplicity": {name: AUTO[name] for name in ("wide", "real, wide")},
    "costs.between": {"schools": schools},
    "screening.split_plot_share": {
        sizes: partial(split_plot, sizes) for sizes in ("errors", "sigma")
    },
    "cosines": AUTO,
    "cosines.tail": OUTLIERS,
    "cosines.outlier_fence": OUTLIERS,
    "extrapolation": {name: AUTO[name] for name in ("skewed", "real")}
    | {"far": partial(selection, auto, curves=2, width=4, spread=3.0)},
    "pairs": {
        "surfaces": partial(selection, auto, width=5, signal=3.0, **TALL),
        "binary": partial(selection, auto, width=4, family="binomial", **TALL),
        "many pairs": partial(selection, auto, width=14, **TALL),
    },
    "pairs.few_levels": {
        f"{k} levels": partial(selection, auto, width=4, levels=k, factors=1, **TALL)
        for k in (6, 12)
    },
    "pairs.min_rows": {
        "surfaces": partial(selection, auto, **TALL | {"rows": (250, 1000)})
    },
    "polynomial": EVIDENCE,
    "posterior": {
        "strong": inclusion,
        "weak": partial(inclusion, heredity="weak", parents=1),
        "correlated": partial(inclusion, correlation=0.7),
    },
    "evidence": {
        "auto": partial(selection, auto, width=8, lines=5, pairs=3, rows=(15, 50)),
        "garrote": partial(selection, evidence, width=8, lines=5, rows=(15, 50)),
    },
    "screening": EXPERIMENTS,
    "screening.max_levels": {"composite": partial(experiment, designs=DESIGNS[-2:])},
    "pilot": COUNTS,
    "pilot.rows_per_column": {
        "lines": partial(selection, garrote, **FEW_ROWS),
        "experiments": experiment,
    },
    "splines": {
        "curves": partial(selection, spline, **SPLINE),
        "few values": partial(selection, spline, levels=4, **SPLINE),
    },
    "splines.max_prior_sd": {
        "binary": partial(selection, spline, family="binomial", signal=5.0, **SPLINE),
    },
    "intervals": {
        "curves": partial(interval, auto, width=3, curves=1),
        "binary": partial(interval, auto, **SIMULATIONS["binary"]),
        "new rows": partial(interval, garrote, of="obs", width=4, rows=(18, 250)),
    },
}
