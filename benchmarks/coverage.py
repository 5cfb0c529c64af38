"""How often 95% intervals cover their target after selection.

    ./run coverage [--scale 0.1]

Each run fits ``garrote("y ~ (a + b + c)**2", cv=5)``. The target is the
unpenalised fit of the selected terms to the true mean.
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import hmodels

FORMULA = "y ~ (a + b + c)**2"


def covers(limits, target):
    return ((limits[0] <= target) & (target <= limits[1])).to_numpy()


def gaussian(signal, seed):
    rng = np.random.default_rng([0, seed])
    data = pd.DataFrame(rng.standard_normal((60, 3)), columns=list("abc"))
    mean = signal * (data["a"] + 0.6 * data["a"] * data["b"] + 0.6 * data["b"])
    fit = hmodels.garrote(FORMULA, data.assign(y=mean + rng.standard_normal(60)), cv=5)
    if not fit.selected:
        return None
    refit = fit.refit()
    target = pd.Series(
        np.linalg.lstsq(refit.model.exog, mean, rcond=None)[0], refit.params.index
    )
    intervals = fit.selective_inference(progress=False), fit
    return [
        covers(kind.conf_int().loc[fit.selected], target[fit.selected])
        for kind in intervals
    ]


def binomial(signal, seed):
    """The variables are independent signs, so the target is known for any model."""
    rng = np.random.default_rng([1, seed])
    data = pd.DataFrame(rng.choice([-1, 1], (400, 3)), columns=list("abc"))
    grid = data.drop_duplicates()
    y = rng.random(400) < special.expit(signal * data["a"] + 0.6 * signal * data["b"])
    fit = hmodels.garrote(
        FORMULA, data.assign(y=y), family="binomial", cv=5, center=False
    )
    chance = special.expit(signal * grid["a"] + 0.6 * signal * grid["b"])

    def hits(kind, terms):
        columns = {term: grid[term.split(":")].prod(axis=1) for term in terms}
        model = sm.GLM(
            chance,
            pd.DataFrame(columns, grid.index).assign(one=1),
            sm.families.Binomial(),
        )
        return covers(kind.conf_int().loc[terms], model.fit(tol=1e-10).params[terms])

    split = fit.selective_inference()
    return [
        hits(split, split.selected),
        hits(fit, fit.selected),
    ]


def quietly(simulation, signal, seed):
    with warnings.catch_warnings():  # statsmodels remarks on fitting a mean exactly
        warnings.filterwarnings("ignore", module="statsmodels")
        return simulation(signal, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--scale", type=float, default=1.0, help="share of the runs to do"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="workers; -1 for all")
    arguments = parser.parse_args()
    scale, jobs = arguments.scale, arguments.jobs
    print(
        f"{'coverage in %, with its SE':28}{'runs':>5}{'intervals':>10}"
        f"{'selective':>13}{'conf_int()':>13}"
    )
    for label, simulation, signal, runs in (
        ("Gaussian, pure noise", gaussian, 0.0, 1000),
        ("Gaussian, sparse truth", gaussian, 0.5, 250),
        ("binomial, pure noise", binomial, 0.0, 500),
        ("binomial, sparse truth", binomial, 0.5, 200),
    ):
        calls = (
            joblib.delayed(quietly)(simulation, signal, i)
            for i in range(int(runs * scale))
        )
        outcomes = [outcome for outcome in joblib.Parallel(jobs)(calls) if outcome]
        line = f"{label:28}{int(runs * scale):5}{sum(len(o[0]) for o in outcomes):10}"
        for kind in zip(*outcomes):
            hits, sizes = np.array([(run.sum(), len(run)) for run in kind]).T
            share = hits.sum() / sizes.sum()
            se = np.linalg.norm(hits - share * sizes) / sizes.sum()  # clustered by run
            line += f"{100 * share:7.1f} ({100 * se:.1f})"
        print(line, flush=True)


if __name__ == "__main__":
    main()
