"""Small random tables, and every public member of a result, found by introspection."""

import inspect
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

from hmodels.families.named import NAMED
from hmodels.response.lookup import RESPONSES

_LINKS = sm.families.links
FAMILIES = {name: name for name in [*NAMED, *RESPONSES]} | {
    "probit": sm.families.Binomial(_LINKS.Probit()),
    "tweedie": sm.families.Tweedie(_LINKS.Log(), 1.5),
}
_TERMS = ["a + b", "a*b", "a*g", "a*b + g", "(a + b + g)**2", "a*b + I(a**2)"]


def random_case(family, seed):
    """A formula, a table of 8 to 40 rows and the arguments to fit them with."""
    rng = np.random.default_rng([seed, *family.encode()])
    n = int(rng.integers(8, 41))
    a = rng.choice([rng.normal(size=n), rng.exponential(size=n), np.arange(n) % 3 - 1])
    b = rng.choice([rng.normal(size=n), np.arange(n) % 2 * 2 - 1])
    g = rng.choice(list("uvwx")[: rng.integers(2, 5)], n)
    g[:2] = "u", "v"
    w, o = rng.uniform(0.3, 3, n), rng.normal(0, 0.4, n)
    eta = rng.choice([0, 0.5, 1.5]) * (a + 0.5 * a * b + (g == "v")).clip(-3, 3)
    mean = np.exp(eta + rng.choice([-1.5, 0, 2]))
    spread = mean * rng.gamma(2, 0.5, n)
    if family == "gaussian":
        y = eta + rng.normal(size=n)
    elif family in ("binomial", "quasibinomial", "probit"):
        y = 1 * (rng.logistic(size=n) < eta)
    elif family == "gamma":
        y = spread
    elif family == "ordinal":
        y = np.digitize(eta + rng.logistic(size=n), [-1, 0.3, 1.5])
    elif family == "multinomial":
        y = np.argmax(np.outer([0, 1, -1], eta) + rng.gumbel(size=(3, n)), axis=0)
    elif family == "cox":
        y = np.ceil(rng.exponential(np.exp(-eta)) * rng.choice([3, 1000]))
    else:
        y = rng.poisson(mean if family == "poisson" else spread)
    data = pd.DataFrame({"a": a, "b": b, "g": g, "y": y, "w": w, "o": o})
    data = data.assign(event=rng.random(n) < 0.7, k=rng.integers(1, 4, n))
    options = {"family": FAMILIES[family]}
    for name, column in ("weights", "w"), ("offset", "o"), ("freq_weights", "k"):
        if rng.random() < 0.25:
            options[name] = column
    if family == "multinomial":  # which takes none
        options.pop("offset", None)
    options |= rng.choice([{}, {"cv": 3}, {"criterion": "bic"}, {"criterion": "aic"}])
    response = "Surv(y, event)" if family == "cox" else "y"
    return f"{response} ~ {rng.choice(_TERMS)}", data, options


def _arguments(data):
    """By member, the calls to try. One that needs arguments must be listed."""
    new, call = data[:3], lambda *args, **kwargs: (args, kwargs)
    return {
        "at": [call(fraction=0.5), call(criterion="aic")],
        "bootstrap": [call(2)],
        "f_test": [call("a = 0")],
        "get_prediction": [call(), call(new), call(new, bayesian=True)],
        "get_robustcov_results": [
            call("HC3"),
            call("cluster", np.arange(len(data)) % 5),
        ],
        "marginal_effects": [call(), call(bayesian=True)],
        "marginal_means": [call("g"), call("a", at={"a": [0, 1]})],
        "next_runs": [call(2)],
        "plot_contour": [call("a", "b")],
        "plot_contributions": [call(new[:1]), call(0)],
        "plot_interaction": [call("a", "b")],
        "plot_slopes": [call("a", "b")],
        "plot_survival": [call(new)],
        "predict": [call(), call(new), call(new, "terms")],
        "recode": [call({"a": (0, 2)})],
        "steepest": [call(2)],
        "subgroups": [call("a"), call("g", "a")],
        "t_test": [call("a = 0")],
        "wald_test": [call("a = 0")],
        # These change the result or write a file, and have tests of their own.
        "remove_data": [],
        "save": [],
        "with_notes": [],
    }


def _is_ours(kind):
    return kind.__module__.startswith("hmodels.")


def is_result(value):
    """Whether it is of the package's own classes, a statsmodels refit apart."""
    return _is_ours(type(value)) and not hasattr(value, "normalized_cov_params")


def calls(result, data):
    """The name and a call of each public member that the package defines."""
    arguments = _arguments(data)
    ours = [kind for kind in type(result).__mro__ if _is_ours(kind)]
    names = {name for kind in ours for name in vars(kind)}
    names.update(getattr(result, "__dataclass_fields__", ()))
    for name in sorted(name for name in names if name[0] != "_"):
        member = inspect.getattr_static(result, name)
        if inspect.isfunction(member):
            for args, kwargs in arguments.get(name, [((), {})]):
                yield name, partial(getattr(result, name), *args, **kwargs)
        elif not isinstance(member, classmethod):
            yield name, partial(getattr, result, name)
