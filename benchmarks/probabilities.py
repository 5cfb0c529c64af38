"""Calibration, false discoveries and speed of the terms' probabilities.

    ./run probabilities [cases] [--runs 120] [--seed 0] [--plot file] [--speed]

Eight predictors with correlation 0.3 and their 28 pairs are the candidates, on 60 to
400 rows. Every fourth truth is empty. The others have 1 to 4 main effects and about a
third of their pairs, each of 2 to 8 standard errors. A case changes one thing.
"""

import argparse
import itertools
import time
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import hmodels

CURVES = (
    lambda x: x,
    lambda x: np.sin(1.8 * x),
    lambda x: np.abs(x - 0.3),
    lambda x: np.tanh(2.5 * x),
)
BIC = partial(hmodels.garrote, criterion="bic")
CASES = {
    "gaussian": {},
    "weak heredity": {"method": partial(BIC, heredity="weak"), "parents": 1},
    "no heredity": {"method": partial(BIC, heredity="none"), "parents": 0},
    "factors": {"levels": 3, "width": 6},
    "binomial": {"family": "binomial"},
    "rare events": {"family": "binomial", "level": -2.5},
    "poisson": {"family": "poisson"},
    "quasipoisson": {"family": "quasipoisson"},
    "negativebinomial": {"family": "negativebinomial"},
    "gamma": {"family": "gamma"},
    "cox": {"family": "cox"},
    "auto_garrote": {"method": hmodels.auto_garrote, "curved": True, "width": 6},
    "spline_garrote": {
        "method": partial(hmodels.spline_garrote, criterion="bic"),
        "curved": True,
        "width": 4,
    },
    # These break an assumption.
    "truth not hereditary": {"parents": 0},
    "correlation 0.9": {"correlation": 0.9},
    "t noise, 3 df": {"noise": lambda rng, x: rng.standard_t(3, len(x)) / np.sqrt(3)},
    "unequal variances": {"noise": lambda rng, x: rng.normal(0, np.exp(x / 2 - 0.25))},
    "curves fitted as lines": {"curved": True},
    "overdispersed poisson": {"family": "poisson", "drawn": "negativebinomial"},
}
EDGES = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


def true_terms(rng, width, parents):
    """Draw main effects, and pairs that have at least so many of them as parents."""
    mains = sorted(rng.choice(width, rng.integers(1, 5), replace=False).tolist())
    pairs = [
        pair
        for pair in itertools.combinations(range(width), 2)
        if len(set(pair) & set(mains)) >= parents
    ]
    chance = 0.35 if parents == 2 else 1.2 / len(pairs)
    return [(j,) for j in mains] + [pair for pair in pairs if rng.random() < chance]


def response(rng, family, signal, level, noise):
    """Draw y, where ``signal`` is in units of one row's standard error."""
    if family == "gaussian":
        return {"y": signal + noise}
    if family == "binomial":
        eta = level + signal / np.sqrt(expit(level) * expit(-level))
        return {"y": rng.binomial(1, expit(eta))}
    if family == "cox":
        end, seen = rng.exponential([np.exp(-1.2 * signal), 0 * signal + 2.5])
        return {"y": np.minimum(end, seen), "event": end < seen}
    if family == "gamma":
        return {"y": rng.gamma(3, np.exp(signal / np.sqrt(3)))}
    if family == "poisson":
        return {"y": rng.poisson(3 * np.exp(signal / np.sqrt(3)))}
    mean = 3 * np.exp(signal * np.sqrt(2 / 3))
    return {"y": rng.poisson(rng.gamma(mean if family == "quasipoisson" else 3) * (
        1 if family == "quasipoisson" else mean / 3
    ))}  # fmt: skip


def simulate(
    rng, empty=False, rows=None, width=8, correlation=0.3, parents=2, curved=False,
    levels=0, drawn="gaussian", level=0.0, noise=lambda rng, x: rng.normal(size=len(x)),
):  # fmt: skip
    """Return a table and the names of its true terms."""
    rows = rows or rng.choice([60, 100, 200, 400])
    z = rng.normal(size=(rows, width + 1))
    z = np.sqrt(1 - correlation) * z[:, 1:] + np.sqrt(correlation) * z[:, :1]
    table = pd.DataFrame(z).add_prefix("x")
    parts = [CURVES[rng.integers(len(CURVES)) * curved](x) for x in z.T]
    for j in range(0, width, 2) if levels else []:
        codes = pd.qcut(z[:, j], levels, labels=False)
        table[f"x{j}"], parts[j] = pd.Categorical(codes), rng.normal(size=levels)[codes]
    parts = np.array([(part - part.mean()) / part.std() for part in parts])
    truth, signal = [] if empty else true_terms(rng, width, parents), np.zeros(rows)
    for term in truth:
        size = rng.choice([-1, 1]) * rng.uniform(2, 8) / np.sqrt(rows)
        signal += size * parts[list(term)].prod(axis=0)
    table = table.assign(**response(rng, drawn, signal, level, noise(rng, z[:, 0])))
    return table, [":".join(f"x{j}" for j in term) for term in truth]


def trial(rng, empty, method=BIC, family="gaussian", **design):
    """Return a row for each term of one simulated fit."""
    table, truth = simulate(rng, empty, **{"drawn": family, **design})
    left = "Surv(y, event)" if family == "cox" else "y"
    fit = method(f"{left} ~ .**2", table, family=family, progress=False)
    frame = fit.term_probabilities()
    return pd.DataFrame(frame).assign(
        true=frame.index.isin(truth),
        listed=frame.index.isin(fit.discoveries(0.1)),
        unsettled=any("not settled" in note for note in frame.notes),
    )


def trials(case, runs, seed=0):
    found = {}
    for run in range(runs):
        rng = np.random.default_rng([zlib.crc32(case.encode()), seed, run])
        found[run] = trial(rng, run % 4 == 3, **CASES[case])
    return pd.concat(found)


def measures(terms):
    true, runs = terms["true"], terms.index.get_level_values(0)
    squares = ((terms["probability"] - true) ** 2).groupby(runs).sum()
    is_noise = ~true.groupby(runs).any()

    def of_list(listed):
        sizes = listed.groupby(runs).sum()
        false = (listed & ~true).groupby(runs).sum() / sizes.clip(lower=1)
        return false.mean(), listed[true].mean(), (sizes[is_noise] == 0).mean()

    shares = [
        true[terms["probability"] > 0.9].mean(),
        *of_list(terms["listed"]),
        *of_list(terms["selected"])[:2],
    ]
    names = ["true>0.9", "false", "found", "empty", "fit:false", "fit:found"]
    return {
        "runs": len(squares),
        "Brier": f"{squares.mean():.2f} ({squares.sem():.2f})",
        **{name: f"{share:.0%}" for name, share in zip(names, shares)},
    }


def plot(found, path):
    import matplotlib.pyplot as plt

    others = [name for name in found if {"family"} == set(CASES[name]) - {"level"}]
    groups = {
        "Gaussian": ["gaussian"],
        "other families and Cox": others,
        "curves": ["auto_garrote", "spline_garrote"],
    }
    figure, ax = plt.subplots(figsize=(5, 4.4), layout="constrained")
    ax.plot([0, 1], [0, 1], color="0.7", linewidth=1)
    for label, names in groups.items():
        terms = pd.concat([found[name] for name in names])
        bins = terms.groupby(np.digitize(terms["probability"], EDGES[1:-1]))
        x, y = bins["probability"].mean(), bins["true"].mean()
        errors = 2 * np.sqrt(y * (1 - y) / bins.size())
        ax.errorbar(x, y, errors, marker="o", markersize=4, linewidth=1, label=label)
    ax.set(xlabel="probability given", ylabel="share of those terms that are true")
    ax.legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def seconds(call):
    start = time.process_time()
    return call(), time.process_time() - start


def speed(runs, seed):
    """Time the probabilities, in cross-validated fits of the same data."""
    rows = {}
    for width, size in (8, None), (32, 300), (32, 1000):
        for heredity in "strong", "weak", "none":
            times = []
            for run in range(runs if width == 8 else 4):
                rng = np.random.default_rng([seed, run])
                table = simulate(rng, run % 4 == 3, size, width)[0]
                options = {"heredity": heredity, "progress": False}
                fit, own = seconds(
                    partial(hmodels.garrote, "y ~ .**2", table, **options)
                )
                times.append([own, seconds(fit.term_probabilities)[1]])
            fits, ours = np.transpose(times)
            rows[len(fit.term_probabilities()), size or "60-400", heredity] = {
                "runs": len(fits),
                "mean": ours.sum() / fits.sum(),
                "worst": (ours / fits).max(),
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["terms", "rows", "heredity"]).round(2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--runs", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot")
    parser.add_argument("--speed", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", hmodels.HmodelsWarning)
    if options.speed:
        print(speed(options.runs, options.seed).to_string())
        return
    # The Gaussian case is the quickest, and the one that is compared with others.
    found = {
        case: trials(case, options.runs * (1 + 4 * (case == "gaussian")), options.seed)
        for case in options.cases
    }
    print(
        pd.DataFrame(
            {case: measures(terms) for case, terms in found.items()}
        ).T.to_string()
    )
    unsettled = pd.concat(found)["unsettled"].groupby(level=[0, 1]).any()
    print(f"\nSearches that did not settle: {unsettled.sum()} of {len(unsettled)}.")
    if options.plot:
        plot(found, options.plot)


if __name__ == "__main__":
    main()
