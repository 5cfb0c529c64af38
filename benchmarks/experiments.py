"""Score the default on small experiments: published ones, simulated ones, and noise.

Run as ``./run experiments [replicates]``.
"""

import itertools
import json
import sys

import numpy as np
import pandas as pd

import hmodels
from benchmarks.data import FOLDER, quadratic

EXPERIMENTS = FOLDER.parent / "experiments"
RULES = ("weak", "strong")


def frame(runs):
    runs = np.array(list(runs), dtype=float)
    return pd.DataFrame(runs, columns=list("ABCDEFGHJKL")[: runs.shape[1]])


def fraction(size, *generators):
    base = np.array(list(itertools.product((-1, 1), repeat=size)))
    added = [base[:, list(word)].prod(axis=1) for word in generators]
    return frame(np.column_stack([base, *added]))


def residues(prime):
    """The quadratic character of each difference, as in Paley's constructions."""
    signs = -np.ones(prime)
    signs[np.arange(prime) ** 2 % prime] = 1
    signs[0] = 0
    return signs[np.subtract.outer(np.arange(prime), np.arange(prime))]


def plackett_burman(runs, factors):
    rows = np.vstack([residues(runs - 1) + np.eye(runs - 1), -np.ones(runs - 1)])
    return frame(rows[:, :factors])


def definitive_screening(factors):
    edge, sign = np.ones((1, factors - 1)), 1 if factors % 4 == 2 else -1
    half = np.block([[0, edge], [sign * edge.T, residues(factors - 1)]])
    return frame([*half, *-half, np.zeros(factors)])


def central_composite(factors, centers):
    axial = 2 ** (factors / 4) * np.eye(factors)
    cube = fraction(factors).to_numpy()
    return frame([*cube, *axial, *-axial, *np.zeros((centers, factors))])


def box_behnken(factors):
    runs = itertools.product((-1, 0, 1), repeat=factors)
    return frame([r for r in runs if np.count_nonzero(r) == 2] + [[0] * factors] * 3)


DESIGNS = {
    "2^3": fraction(3),
    "2^4": fraction(4),
    "2^5": fraction(5),
    "2^(5-1)": fraction(4, (0, 1, 2, 3)),
    "2^(6-2)": fraction(4, (0, 1, 2), (1, 2, 3)),
    "Plackett-Burman 12 x 7": plackett_burman(12, 7),
    "Plackett-Burman 20 x 10": plackett_burman(20, 10),
    "definitive screening 13 x 6": definitive_screening(6),
    "definitive screening 17 x 8": definitive_screening(8),
    "central composite 18 x 3": central_composite(3, 4),
    "Box-Behnken 15 x 3": box_behnken(3),
    "Box-Behnken 27 x 4": box_behnken(4),
}


def columns_of(runs):
    """Each term of the quadratic model: its column and its parents."""
    terms = {name: (runs[name], set()) for name in runs}
    for a, b in itertools.combinations_with_replacement(runs, 2):
        if a != b or runs[a].nunique() > 2:
            terms[f"I({a} ** 2)" if a == b else f"{a}:{b}"] = runs[a] * runs[b], {a, b}
    return terms


def simulated(runs, rule, rng):
    """One to three main effects and up to two children, each 1 to 3 times the noise."""
    terms = columns_of(runs)
    mains = set(rng.choice(runs.columns, rng.integers(1, 4), replace=False).tolist())
    children = [
        name
        for name, (_, parents) in terms.items()
        if parents & mains and (rule == "weak" or parents <= mains)
    ]
    active = sorted(mains) + rng.permutation(children)[: rng.integers(3)].tolist()
    y = rng.normal(size=len(runs))
    for name in active:
        y = y + rng.choice([-1, 1]) * rng.uniform(1, 3) * terms[name][0]
    return runs.assign(y=y), active


def f1(selected, active):
    return 2 * len(set(selected) & set(active)) / (len(selected) + len(active))


def published():
    if not EXPERIMENTS.exists():
        return []
    cases = json.loads((EXPERIMENTS / "experiments.json").read_text())
    return [(case, pd.read_csv(EXPERIMENTS / f"{case['name']}.csv")) for case in cases]


def count(selected, case, parents):
    """The effects found, and the terms that are no effect, alias or ancestor."""
    allowed, waiting = set(case["keep"]), [t for same in case["active"] for t in same]
    while waiting:
        allowed.add(term := waiting.pop())
        waiting += parents.get(term, [])
    found = sum(bool(set(same) & set(selected)) for same in case["active"])
    return found, len(set(selected) - allowed)


def published_table(criterion, rule):
    rows = {}
    for case, data in published():
        options = {"heredity": rule, "keep": case["keep"], "criterion": criterion}
        res = hmodels.garrote(case["formula"], data, **options)
        again = hmodels.garrote(case["formula"], data[::-1], seed=1, **options)
        rows[case["name"]] = (
            len(case["active"]),
            *count(res.selected, case, res.graph.parents),
            int(res.selected != again.selected),
            case["higarrote"] is not None,
        )
    names = ["effects", "found", "extras", "unstable", "peer"]
    return pd.DataFrame(rows.values(), list(rows), names)


def simulation_table(criterion, rule, replicates):
    rows = {}
    for seed, (name, runs) in enumerate(DESIGNS.items()):
        rng, formula = np.random.default_rng(seed), quadratic(runs, "y")
        scores = []
        for _ in range(replicates):
            data, active = simulated(runs, rule, rng)
            noise = runs.assign(y=rng.normal(size=len(runs)))
            real, null = (
                hmodels.garrote(formula, d, heredity=rule, criterion=criterion).selected
                for d in (data, noise)
            )
            scores.append((f1(real, active), bool(null), len(null)))
        rows[name] = np.mean(scores, axis=0)
    table = pd.DataFrame(rows, ["F1", "noise: not empty", "noise: terms"]).T
    table.loc["mean"] = table.mean()
    return table


def main(replicates=60):
    totals = {}
    for criterion, rule in itertools.product(("auto", "cv"), RULES):
        table = published_table(criterion, rule)
        peer = table[table.pop("peer").astype(bool)].sum().add_suffix(" (16)")
        totals[criterion, rule] = pd.concat([table.sum(), peer.iloc[:3]])
    if published():
        print("Published experiments; (16) marks those that HiGarrote takes")
        print(pd.DataFrame(totals).to_string())
    for rule in RULES:
        print(f"\nSimulation, {rule} heredity, {replicates} responses a design")
        tables = {c: simulation_table(c, rule, replicates) for c in ("auto", "cv")}
        print(pd.concat(tables, axis=1).round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
