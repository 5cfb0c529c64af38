"""Selection and coverage where the response varies more than its plain family says.

    ./run families

Each run has 300 rows and fits ``garrote("y ~ (a + b + c + d)**2")`` by BIC: ten
terms, first with none of them true, and then with a slope of 0.5 for a.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import hmodels

RUNS, ROWS, TRIALS = 400, 300, 12


def counts(eta, rng):
    """The variance is four times the mean."""
    return rng.negative_binomial(np.exp(1.5 + eta) / 3, 1 / 4)


def mixed_counts(eta, rng):
    return rng.poisson(np.exp(1.5 + eta) * rng.gamma(1.5, 1 / 1.5, ROWS))


def successes(eta, rng):
    chance = special.expit(eta)
    return rng.binomial(TRIALS, rng.beta(3 * chance, 3 * (1 - chance)))


def amounts(eta, rng):
    return np.exp(eta) * rng.gamma(3, 1 / 3, ROWS)


def fits(family, draw, slope):
    response = f"cbind(y, {TRIALS} - y)" if draw is successes else "y"
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=list("abcd"))
        data["y"] = draw(slope * data["a"].to_numpy(), rng)
        yield hmodels.garrote(
            f"{response} ~ (a + b + c + d)**2", data, family=family, criterion="bic"
        )


def main():
    warnings.filterwarnings("ignore", "The response is overdispersed")
    print(f"{'family':18}{'noise terms kept, of 10':>25}{'95% interval covers':>22}")
    for family, draw in (
        ("poisson", counts),
        ("quasipoisson", counts),
        ("negativebinomial", mixed_counts),
        ("binomial", successes),
        ("quasibinomial", successes),
        ("gamma", amounts),
    ):
        kept = np.mean([len(fit.selected) for fit in fits(family, draw, 0.0)])
        limits = np.array([fit.conf_int().loc["a"] for fit in fits(family, draw, 0.5)])
        covered = np.mean((limits[:, 0] <= 0.5) & (limits[:, 1] >= 0.5))
        print(f"{family:18}{kept:25.2f}{covered:22.1%}", flush=True)


if __name__ == "__main__":
    main()
