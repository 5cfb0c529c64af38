"""Switch off, halve and double each setting, on data that did not set it.

    ./run ablation [names] [--runs 3] [--runs-off 12] [--seed 0] [--by-case] [--jointly]

A name is a group of ``hmodels/_settings.py`` or a field, such as costs or costs.entry.
A figure is the mean change from the default on the same data, with its standard error.
``changed`` counts the fits that differ at all. ``worst case`` is the largest harm on
one kind of data, in standard errors. ``--jointly`` switches the rules off together.
"""

import argparse
import warnings
import zlib
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.ablation_cases import AUTO, CASES, tables
from benchmarks.data import Unavailable
from hmodels import _settings

GROUPS = {
    name.lower(): group
    for name, group in vars(_settings).items()
    if is_dataclass(group) and not isinstance(group, type)
}
DEFAULTS = {
    f"{name}.{field.name}": field.default
    for name, group in GROUPS.items()
    for field in fields(group)
}
COLUMNS = [
    "changed", "error %", "false terms", "false curves", "coverage %", "width %",
    "Brier", "worst case",
]  # fmt: skip
# The settings that are rules, each with the value at which its rule does nothing.
OFF = {
    "polynomial.degree_mean": 0.0,
    "polynomial.relevance_sd": 1e-9,
    "smooth_prior.interaction_mean": 0.0,
    "smooth_prior.nonlinear_mean": 0.0,
    "smooth_prior.relevance_sd": 0.0,
    "smooth_prior.pair_relevance_sd": 0.0,
    "smooth_prior.curvature_sd": 0.0,
    "smooth_prior.pair_curvature_sd": 0.0,
    "smooth_prior.decay": 0.0,
    "shapes.thresholds": (0.8,),  # a single round
    "shapes.edf_credit": 0.0,
    "shapes.slight_factor": 1.0,
    "shapes.null_weight": 0.0,
    "shapes.decisive": np.inf,
    "shapes.retained_share": 0.0,
    "costs.entry": 1e-9,
    "costs.between": 0.0,
    "costs.null_weight": 0.0,
    "costs.pair_null_weight": 0.0,
    "costs.multiplicity": 0.0,
    "cosines.margin": 0.0,
    "cosines.outlier_fence": np.inf,
    "cosines.third_order_work": 0.0,
    "pairs.least_factor": -np.inf,
    "evidence.columns_per_row": 0.0,
    "evidence.df_per_row": np.inf,
    "screening.relevance_sd": DEFAULTS["polynomial.relevance_sd"],
    "screening.least_cost": 2.0,
    "screening.supersaturated_df": 0.0,
    "screening.refit_weight": 0.0,
    "screening.rejection_level": 0.0,
    "screening.null_rejection_level": 0.0,
    "screening.chance_fit_df": -1.0,
    "screening.split_plot_share": DEFAULTS["posterior.share"],
    "screening.curvature_chi2": np.inf,
    "pilot.rows_per_column": 0,
    "pilot.df_resid": 1,
    "pilot.likelihood_share": 0.0,
    "pilot.events_per_column": 0,
    "splines.max_prior_sd": 1e4,
    "intervals.undersmoothing": 1.0,
    "intervals.bias_correction": 0.0,
    "intervals.ample_rows": np.inf,
    "intervals.min_df_resid": 1,
    "extrapolation.end_shares": (0.0,),
}


def scaled(value, factor):
    if isinstance(value, tuple):
        return tuple(scaled(part, factor) for part in value)
    return int(np.ceil(value * factor)) if isinstance(value, int) else value * factor


def variants(name):
    values = {"off": OFF[name]} if name in OFF else {}
    default = DEFAULTS[name]
    return values | {"half": scaled(default, 0.5), "double": scaled(default, 2)}


@contextmanager
def using(values):
    """Override some of the frozen settings, by their full names."""

    def assign(source):
        for name in values:
            group, field = name.split(".")
            object.__setattr__(GROUPS[group], field, source[name])

    assign(values)
    try:
        yield
    finally:
        assign(DEFAULTS)


def cases_of(name):
    return CASES.get(name) or CASES[name.split(".")[0]]


@cache
def baseline(kind, case, run, seed):
    measure = case(run, np.random.default_rng([zlib.crc32(kind.encode()), run, seed]))
    return measure, pd.Series(measure())


def changes(values, runs, seed):
    """Return the change in each measure, with a row for each kind of data and run."""
    cases = {kind: case for name in values for kind, case in cases_of(name).items()}
    found = {}
    for kind, case in cases.items():
        for run in range(runs * len(AUTO) // max(len(cases), 3)):
            try:
                measure, before = baseline(kind, case, run, seed)
            except Unavailable:
                break
            with using(values):
                found[kind, run] = pd.Series(measure()) - before
    return pd.DataFrame(found).T.round(6)


def summary(changes):
    means, errors = changes.mean().dropna(), changes.sem()
    changed = f"{(changes.abs() > 0).any(axis=1).sum()}/{len(changes)}"
    figures = {name: f"{means[name]:+.2f} ({errors[name]:.2f})" for name in means.index}
    return {"changed": changed, **figures}


def worst(changes):
    by_kind = changes.groupby(level=0)
    harm = by_kind.mean() / by_kind.sem()
    harm *= np.where(harm.columns == "coverage %", -1, 1)
    harm = harm.fillna(0).stack()
    kind, measure = harm.idxmax()
    return f"{harm.max():.1f} {kind}: {measure.strip(' %')}" if harm.max() > 1 else ""


def report(trials, options):
    rows = {}
    for (name, variant), values in trials.items():
        runs = options.runs_off if variant == "off" else options.runs
        if not runs:
            continue
        found = changes(values, runs, options.seed)
        rows[name, variant] = summary(found) | {"worst case": worst(found)}
        for kind, own in found.groupby(level=0) if options.by_case else []:
            rows[name, f"{variant}: {kind}"] = summary(own)
    table = pd.DataFrame(rows).T.filter(COLUMNS)
    return table.to_string(na_rep="") if rows else ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(GROUPS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--runs-off", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--by-case", action="store_true")
    parser.add_argument("--jointly", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - {*GROUPS, *DEFAULTS}:
        parser.error(f"no such settings: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    try:
        tables()
    except Unavailable as reason:
        print(f"Real data are skipped: {reason}.\n")
    names = [n for n in DEFAULTS if {n, n.split(".")[0]} & set(options.names)]
    if options.jointly:
        print(report({("all", "off"): {n: OFF[n] for n in names if n in OFF}}, options))
        return
    for group in GROUPS:
        trials = {
            (name, variant): {name: value}
            for name in names
            for variant, value in variants(name).items()
            if name.startswith(f"{group}.")
        }
        if text := report(trials, options):
            print(text, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
