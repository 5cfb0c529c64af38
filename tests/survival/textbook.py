"""The partial likelihood written again, a risk set at a time, and data to try it on."""

import numpy as np
import pandas as pd


def efron(x, beta, start, stop, event, weights=None, strata=None, offset=0.0):
    """The log-likelihood, score and information, with R's rule for weights."""
    weights = np.ones(len(x)) if weights is None else np.asarray(weights, float)
    strata = np.zeros(len(x)) if strata is None else np.asarray(strata)
    x, start, stop, event = map(np.asarray, (x, start, stop, event))
    eta = x @ beta + offset
    value, score, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta),) * 2)
    for stratum, time in set(zip(strata[event == 1], stop[event == 1])):
        at_risk = (strata == stratum) & (start < time) & (time <= stop)
        z, e, w = x[at_risk], eta[at_risk], weights[at_risk]
        fails = ((stop == time) & (event == 1))[at_risk]
        e, d = e - e.max(), fails.sum()
        value, score = value + w[fails] @ e[fails], score + w[fails] @ z[fails]
        for k in range(d):
            risk = w * np.exp(e) * (1 - fails * k / d)
            chance, mass = risk / risk.sum(), w[fails].mean()
            mean = chance @ z
            value, score = value - mass * np.log(risk.sum()), score - mass * mean
            information += mass * (z - mean).T * chance @ (z - mean)
    return value, score, information


def trial(rows=200, seed=0, grain=4):
    """Log hazard 0.7a + 0.5b + 0.6ab, about a third censored, times in 1/grain."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    eta = 0.7 * data.a + 0.5 * data.b + 0.6 * data.a * data.b
    death = rng.exponential(size=rows) / np.exp(eta)
    loss = rng.exponential(2.3, size=rows)
    time = np.ceil(np.minimum(death, loss) * grain) / grain
    late = rng.random(rows) < 0.5
    return data.assign(
        time=time,
        event=(death <= loss).astype(int),
        entry=late * np.floor(rng.random(rows) * time * grain) / grain,
        g=rng.choice(["x", "y", "z"], rows),
        w=rng.uniform(0.5, 2, rows),
        o=rng.normal(size=rows) / 3,
        n=rng.integers(1, 4, rows),
    )
