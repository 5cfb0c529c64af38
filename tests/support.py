"""Data and oracles that several test files use."""

import itertools
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import hmodels
from hmodels.model.registry import METHODS

SHARED = Path(__file__).parents[2] / "shared"
FITS = [registered.function for registered in METHODS.values()]
every_fit = pytest.mark.parametrize("fit", FITS, ids=lambda fit: fit.__name__)
every_glm_fit = pytest.mark.parametrize(
    "fit", [f for f in FITS if f is not hmodels.group_lars], ids=lambda f: f.__name__
)
every_rule = pytest.mark.parametrize("rule", ["strong", "weak", "none"])
close = partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-8)


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip("the papers' data sets are not beside this checkout")
    return path


def paper_data(name):
    return pd.read_csv(shared(f"data/{name}.csv"))


def table(n=80, seed=0):
    """Numbers a, b, c and a factor g, with a response of each family."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal([1, -2, 0], [1, 2, 1], (n, 3)), columns=list("abc"))
    data["g"] = rng.permutation(np.resize(["u", "v", "w"], n))
    a, b = data["a"] - 1, data["b"] + 2
    mean = 2 * a + b + a * b + 1.5 * (data["g"] == "v")
    return data.assign(
        y=mean + rng.normal(size=n),
        event=1 * (rng.logistic(size=n) < mean / 2),
        count=rng.poisson(np.exp(0.5 + mean.clip(-6, 6) / 4)),
        w=rng.uniform(0.5, 2, n),
        o=rng.normal(0, 0.3, n),
    )


def factorial(size, replicates=1, levels=(-1.0, 1.0)):
    runs = list(itertools.product(levels, repeat=size)) * replicates
    return pd.DataFrame(runs, columns=list("abcdefg")[:size])


def central_composite():
    r = np.sqrt(2)
    axial = pd.DataFrame({"a": [-r, r, 0, 0, 0, 0, 0], "b": [0, 0, -r, r, 0, 0, 0]})
    return pd.concat([factorial(2), axial], ignore_index=True)


def blocks(results):
    """Each term's columns of the design."""
    terms = results.summary_frame()["term"].to_numpy()
    return {term: np.flatnonzero(terms == term) for term in results.graph.terms}


def assert_heredity(results, rule):
    """At the reported model, and at every point of the path."""
    selected = results.path.selected
    selected.loc[-1] = selected.columns.isin(results.selected)
    for child, parents in results.graph.parents.items():
        if parents and rule != "none":
            present = selected[parents].agg(
                "all" if rule == "strong" else "any", axis=1
            )
            assert not (selected[child] & ~present).any(), child


def half_deviance(family, y, eta, weights):
    """The loss for cvxpy, up to a constant."""
    if family == "gaussian":
        return weights @ cp.square(y - eta) / 2
    partition = cp.logistic(eta) if family == "binomial" else cp.exp(eta)
    return weights @ (partition - cp.multiply(y, eta))


def solve(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}
    problem.solve(cp.CLARABEL, **tight)
    if problem.status == cp.OPTIMAL_INACCURATE:  # it stalled, so take shorter steps
        problem.solve(cp.CLARABEL, warm_start=False, max_step_fraction=0.8, **tight)
    return problem.value


def garrote_oracle(
    results, rule, *, M=None, lam=0.0, family="gaussian", keep=(), rows=()
):
    """The problem written again: its shrinkage factors and linear predictor."""
    model, start, columns = (
        results.model,
        results.initial_params.to_numpy(),
        blocks(results),
    )
    x = model.exog
    theta = {term: cp.Variable(nonneg=True) for term in columns if term not in keep}
    eta = model.offset + cp.Variable() * ("Intercept" in model.exog_names)
    for term, own in columns.items():
        if term in keep:
            eta = eta + x[:, own] @ cp.Variable(len(own))
        else:
            eta = eta + theta[term] * (x[:, own] @ start[own])
    spent = sum(len(columns[term]) * factor for term, factor in theta.items())
    constraints = [] if M is None else [spent <= M]
    for term, factor in theta.items():
        parents = results.graph.parents[term]
        own_rule = rule if isinstance(rule, str) else rule.get(term, "strong")
        if own_rule == "strong":
            constraints += [factor <= theta[p] for p in parents if p in theta]
        elif own_rule == "weak" and parents and not set(parents) & set(keep):
            constraints.append(factor <= sum(theta[p] for p in parents))
    constraints += [sum(v * theta[t] for t, v in row.items()) >= 0 for row in rows]
    solve(
        half_deviance(family, model.endog, eta, model.weights) + lam * spent,
        constraints,
    )
    return pd.Series(
        {term: float(factor.value) for term, factor in theta.items()}
    ), eta.value


def assert_matches_glm(found, expected, rtol):
    for name in ("params", "bse"):
        own = getattr(found, name)[expected.params.index]
        np.testing.assert_allclose(own, getattr(expected, name), rtol=rtol)
    assert found.llf == pytest.approx(expected.llf)
    assert found.null_deviance == pytest.approx(expected.null_deviance)
