"""Score ``next_runs`` beside random runs and a fold-over, on ambiguous experiments.

Run as ``./run follow_up [replicates]``.
"""

import sys

import numpy as np
import pandas as pd

import hmodels
from benchmarks.data import quadratic
from benchmarks.experiments import (
    columns_of,
    definitive_screening,
    fraction,
    plackett_burman,
)

SIX = fraction(4, (0, 1, 2), (1, 2, 3))
EIGHT = fraction(4, (0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3))
CENTRED = SIX.reindex(range(19), fill_value=0.0)
SQUARES = ["I(A ** 2)", "I(B ** 2)", "I(C ** 2)"]

# The runs, the main effects, rival terms of which one is real, and its coefficient.
CASES = {
    "2^(6-2)": (SIX, "ABCE", ["A:B", "C:E"], 2),
    "2^(6-2), half the size": (SIX, "ABCE", ["A:B", "C:E"], 1),
    "2^(4-1)": (fraction(3, (0, 1, 2)), "ABCD", ["A:B", "C:D"], 2),
    "2^(5-2)": (fraction(3, (0, 1), (0, 2)), "AB", ["D", "A:B"], 2),
    "2^(8-4)": (EIGHT, "ABCDEF", ["A:B", "C:E", "D:F"], 2),
    "2^(6-2), centre runs": (CENTRED, "ABC", SQUARES, 3),
    "Plackett-Burman 12 x 7": (
        plackett_burman(12, 7),
        "ABCD",
        ["A:B", "C:D", "A:C"],
        1,
    ),
    "def. screening 13 x 6": (
        definitive_screening(6),
        "ABCD",
        ["A:B", "C:D", *SQUARES],
        2,
    ),
}
MAIN, FURTHER = 2, 4  # each main effect's coefficient, and the number of new runs


def trial(runs, mains, rivals, size, rng):
    """Whether the real rival is the most probable one, after each kind of follow-up."""
    real, terms = rng.choice(rivals), [*mains]
    coef = rng.choice([-1, 1], len(mains) + 1) * [*[MAIN] * len(mains), size]
    formula, shift = quadratic(runs, "y"), rng.normal(0, 2)

    def made(plan, later):
        columns = columns_of(pd.concat([plan, runs]))
        mean = sum(b * columns[t][0][: len(plan)] for b, t in zip(coef, [*terms, real]))
        y = mean.to_numpy() + shift * later + rng.normal(size=len(plan))
        return pd.DataFrame(plan).assign(y=y, later=later)

    def credit(fit):  # a tie is a guess
        p = fit.term_probabilities()["probability"][rivals]
        return (is_top := p > p.max() - 1e-3)[real] / is_top.sum()

    first = made(runs, 0)
    fit = hmodels.garrote(formula, first)
    # The fold-over is on a factor of the likeliest rival, so that it breaks the alias.
    likeliest = fit.term_probabilities()["probability"][rivals].idxmax()
    plans = {
        "next_runs": fit.experiment.next_runs(FURTHER),
        "random": runs.apply(lambda x: rng.choice(x.unique(), FURTHER)),
        "fold all": fit.experiment.foldover(),
        "fold one": fit.experiment.foldover(likeliest.removeprefix("I(")[0]),
    }
    scores = {"none": credit(fit)}
    for name, plan in plans.items():
        both = pd.concat([first, made(plan, 1)], ignore_index=True)
        again = hmodels.garrote(f"{formula} + later", both, keep=["later"], M=1)
        scores[name] = credit(again)
    return scores


def main(replicates=40):
    rows = {}
    for seed, (name, case) in enumerate(CASES.items()):
        rng = np.random.default_rng(seed)
        scores = pd.DataFrame([trial(*case, rng) for _ in range(replicates)])
        rows[name] = {"runs": len(case[0]), **(100 * scores.mean()).round()}
    print(f"Percent of {replicates} experiments in which the real term comes first")
    print(pd.DataFrame(rows).T.astype(int).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
