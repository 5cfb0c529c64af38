"""The papers' designs. Each takes ``n`` rows and a ``seed``."""

import itertools
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from hmodels._errors import ArgumentError, check_choice, check_nonnegative, check_whole
from hmodels._types import Array
from hmodels.simulate._truth import Covariates, Simulation, Truth

Polynomial = dict[tuple[int, ...], float]  # {(1, 2): 3.0} is 3 x1 x2


def _frame(values: Array) -> pd.DataFrame:
    return pd.DataFrame(values, columns=[f"x{i + 1}" for i in range(values.shape[1])])


def _normal(n: int, rng: np.random.Generator, size: int, rho: float) -> pd.DataFrame:
    """Standard normal columns with correlation rho to the power of their distance."""
    values = rng.standard_normal((n, size))
    for j in range(1, size):
        values[:, j] = rho * values[:, j - 1] + np.sqrt(1 - rho**2) * values[:, j]
    return _frame(values)


def _evaluate(polynomial: Polynomial, table: pd.DataFrame) -> Array:
    products = (
        value * np.prod([table[f"x{i}"].to_numpy() for i in term], axis=0)
        for term, value in polynomial.items()
    )
    return np.asarray(sum(products))


def _name(term: tuple[int, ...]) -> str:
    is_square = len(set(term)) < len(term)
    return f"I(x{term[0]} ** 2)" if is_square else ":".join(f"x{i}" for i in term)


def _sum(pattern: str, first: int, last: int) -> str:
    return " + ".join(pattern.format(i) for i in range(first, last + 1))


def _polynomial(
    polynomial: Polynomial,
    covariates: Covariates,
    sigma: float,
    *,
    squares: bool,
    n: int,
    seed: Any,
) -> Simulation:
    terms = [_name(term) for term, value in polynomial.items() if value]
    truth = Truth(terms, float(sigma), partial(_evaluate, polynomial), covariates)
    data = truth.sample(n, seed)
    size = data.shape[1] - 1
    formula = f"y ~ ({_sum('x{}', 1, size)})**2"
    formula += f" + {_sum('I(x{}**2)', 1, size)}" * squares
    return Simulation(data, formula, truth)


def _signal(polynomial: Polynomial, rho: float) -> float:
    """The SD of a quadratic in correlated normals: b'Σb + 2 tr(AΣAΣ), rooted."""
    size = max(map(max, polynomial))
    linear, square = np.zeros(size), np.zeros((size, size))
    for term, value in polynomial.items():
        (linear if len(term) == 1 else square)[tuple(i - 1 for i in term)] = value
    covariance = rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    product = (square + square.T) / 2 @ covariance
    variance = linear @ covariance @ linear + 2 * np.trace(product @ product)
    return float(np.sqrt(variance))


def _check_rho(rho: float) -> float:
    if not (isinstance(rho, int | float) and -1 < rho < 1):
        raise ArgumentError(f"rho is a correlation, between -1 and 1, not {rho!r}.")
    return float(rho)


def _check_number(argument: str, value: int, most: int) -> int:
    if check_whole(argument, value, 1) > most:
        raise ArgumentError(
            f"{argument} runs from 1 to {most}, and {value} is past that."
        )
    return value


def garrote_design(
    model: str = "I", *, rho: float = 0.0, n: int = 50, seed: Any = 0
) -> Simulation:
    """Yuan, Joseph and Zou (2009), section 5.1: three variables and nine terms.

    Model "I" has strong heredity, "II" weak, and "III" none.
    """
    models: dict[str, Polynomial] = {
        "I": {(1,): 3, (2,): 2, (1, 2): 1.5},
        "II": {(1,): 3, (1, 1): 2, (1, 2): 1.5},
        "III": {(1,): 3, (1, 1): 2, (2, 2): 1.5},
    }
    check_choice("model", model, models)
    covariates = partial(_normal, size=3, rho=_check_rho(rho))
    return _polynomial(models[model], covariates, 3.0, squares=True, n=n, seed=seed)


def interaction_design(
    alpha: float = 4.0,
    *,
    variables: int = 4,
    sigma: float | None = None,
    rho: float = 0.0,
    n: int = 50,
    seed: Any = 0,
) -> Simulation:
    """Yuan, Joseph and Zou (2009), sections 5.2 and 5.3: larger interactions.

    The mean is 3 x1 + 2 x2 + 1.5 x3 + alpha x1 (x2 - x3). Unless ``sigma`` is given,
    its variance is three times the noise's.
    """
    mean: Polynomial = {(1,): 3, (2,): 2, (3,): 1.5, (1, 2): alpha, (1, 3): -alpha}
    size = check_whole("variables", variables, 3)
    covariates = partial(_normal, size=size, rho=_check_rho(rho))
    default = _signal(mean, rho) / np.sqrt(3)
    noise = default if sigma is None else check_nonnegative("sigma", sigma)
    return _polynomial(mean, covariates, noise, squares=True, n=n, seed=seed)


def shim_design(
    case: int = 3, *, correlated: bool = False, n: int = 200, seed: Any = 0
) -> Simulation:
    """Choi, Li and Zhu (2010), section 4.1: ten variables and 55 terms.

    Interactions grow from none in case 1 to twice the main effects in case 4; case
    5 has no main effects. The mean's standard deviation is four times the noise's.
    """
    _check_number("case", case, 5)
    large = np.array([7, 7, 7, 2, 2, 1])
    sizes = [0 * large, [1, 0, 0, 0.5, 0.4, 0.1], large, 2 * large, large]
    pairs = itertools.combinations(range(1, 5), 2)
    mean: Polynomial = {(1,): 7, (2,): 2, (3,): 1, (4,): 1} if case < 5 else {}
    mean |= dict(zip(pairs, np.asarray(sizes[case - 1])))
    rho = 0.5 * bool(correlated)
    covariates, sigma = partial(_normal, size=10, rho=rho), _signal(mean, rho) / 4
    return _polynomial(mean, covariates, sigma, squares=False, n=n, seed=seed)


def _fraction(n: int, rng: np.random.Generator) -> pd.DataFrame:
    a, b, c, d = np.resize(list(itertools.product([-1.0, 1.0], repeat=4)), (n, 4)).T
    return _frame(np.column_stack([a, b, c, d, a * b * c, a * b * d]))


def factorial_design(case: int = 3, *, n: int = 16, seed: Any = 0) -> Simulation:
    """Choi, Li and Zhu (2010), section 4.2: six factors in 16 runs, at resolution IV.

    Interactions grow from none in case 1 to twice the largest main effect in case 4.
    """
    _check_number("case", case, 4)
    sizes = [(0, 0, 0), (1, 0, 0), (7, 7, 7), (14, 14, 14)][case - 1]
    mean: Polynomial = {(1,): 7, (2,): 2, (3,): 1}
    mean |= dict(zip([(1, 2), (1, 3), (2, 3)], sizes))
    return _polynomial(mean, _fraction, 1.0, squares=False, n=n, seed=seed)


def standardization_design(
    setting: int = 1, *, n: int = 200, seed: Any = 0
) -> Simulation:
    """Chen et al. (2020), section 3.1: nine settings of ten variables and 65 terms.

    Three, four or five of ten variables are active, with all their products and
    squares, whose coefficients are one, two or three times the main effects'.
    """
    extra, size = divmod(_check_number("setting", setting, 9) - 1, 3)
    active = range(1, 4 + extra)
    mean: Polynomial = {(i,): 1 for i in active}
    mean |= dict.fromkeys(itertools.combinations_with_replacement(active, 2), size + 1)
    covariates, sigma = partial(_normal, size=10, rho=0.0), (8, 16, 15)[size]
    return _polynomial(mean, covariates, sigma, squares=True, n=n, seed=seed)


def _grouped_covariates(n: int, rng: np.random.Generator, model: str) -> pd.DataFrame:
    size, numeric = {"I": (15, 0), "II": (4, 0), "III": (16, 16), "IV": (20, 10)}[model]
    if numeric:
        own, shared = rng.standard_normal((n, size)), rng.standard_normal((n, 1))
        table = _frame((own + shared) / np.sqrt(2))
    else:
        table = _normal(n, rng, size, 0.5)
    for name in table.columns[numeric:]:  # the thirds, from low to high, are 0, 2, 1
        third = np.digitize(table[name], scipy.special.ndtri([1 / 3, 2 / 3]))
        table[name] = pd.Categorical.from_codes(np.array([0, 2, 1])[third], [0, 1, 2])
    return table


def _grouped_mean(table: pd.DataFrame, model: str) -> Array:
    def level(name: str, *effects: float) -> Array:
        return np.array([*effects, 0])[np.asarray(table[name], dtype=int)]

    if model == "I":
        return level("x1", -1.2, 1.8) + level("x3", 0.5, 1) + level("x5", 1, 1)
    if model == "II":
        joint = level("x1", 1, 0) * level("x2", 2.5, 2)
        joint += level("x1", 0, 1) * level("x2", 1.5, 1)
        return level("x1", 2, 3) + level("x2", 2, 3) + joint
    a, b = table["x3"].to_numpy(), table["x6"].to_numpy()
    cubics = a**3 + a**2 + a + b**3 / 3 - b**2 + 2 * b / 3
    return cubics + level("x11", 2, 1) if model == "IV" else cubics


@cache
def _grouped_sigma(model: str) -> float:
    if model in ("III", "IV"):
        return 2.0
    table = _grouped_covariates(200_000, np.random.default_rng(0), model)
    ratio = 3 if model == "II" else np.sqrt(1.8)
    return float(_grouped_mean(table, model).std() / ratio)


def grouped_design(
    model: str = "I", *, n: int | None = None, seed: Any = 0
) -> Simulation:
    """Yuan and Lin (2006), section 7: factors of three levels, and cubics.

    Model "I" has 15 factors, "II" four with their interactions, "III" 16 cubics
    and "IV" ten of each. The paper's signal-to-noise ratios are read as they come
    nearest to its least-squares errors: of variances in I, and of SDs in II.
    """
    cubics = ["poly(x3, 3)", "poly(x6, 3)"]
    models = {
        "I": (_sum("x{}", 1, 15), ["x1", "x3", "x5"]),
        "II": (f"({_sum('x{}', 1, 4)})**2", ["x1", "x2", "x1:x2"]),
        "III": (_sum("poly(x{}, 3)", 1, 16), cubics),
        "IV": (
            f"{_sum('poly(x{}, 3)', 1, 10)} + {_sum('x{}', 11, 20)}",
            [*cubics, "x11"],
        ),
    }
    check_choice("model", model, models)
    right, terms = models[model]
    mean = partial(_grouped_mean, model=model)
    covariates = partial(_grouped_covariates, model=model)
    truth = Truth(terms, _grouped_sigma(model), mean, covariates)
    rows = (50 if model == "I" else 100) if n is None else n
    return Simulation(truth.sample(rows, seed), f"y ~ {right}", truth)


def _uniform(n: int, rng: np.random.Generator, t: float) -> pd.DataFrame:
    return _frame((rng.uniform(size=(n, 10)) + t * rng.uniform(size=(n, 1))) / (1 + t))


def _additive_mean(table: pd.DataFrame) -> Array:
    x1, x2, x3, x4 = (table[f"x{i}"].to_numpy() for i in range(1, 5))
    sin3 = np.sin(2 * np.pi * x3)
    sin, cos = np.sin(2 * np.pi * x4), np.cos(2 * np.pi * x4)
    g4 = 0.1 * sin + 0.2 * cos + 0.3 * sin**2 + 0.4 * cos**3 + 0.5 * sin**3
    return 5 * x1 + 3 * (2 * x2 - 1) ** 2 + 4 * sin3 / (2 - sin3) + 6 * g4


def additive_design(t: float = 0.0, *, n: int = 100, seed: Any = 0) -> Simulation:
    """Yuan (2007), section 5.1: four smooth components among ten variables.

    Any two variables have the correlation t² / (1 + t²).
    """
    covariates = partial(_uniform, t=check_nonnegative("t", t))
    truth = Truth(["x1", "x2", "x3", "x4"], 1.74**0.5, _additive_mean, covariates)
    return Simulation(truth.sample(n, seed), f"y ~ {_sum('x{}', 1, 10)}", truth)
