"""The mean of y from a model of log(y) or sqrt(y), by Duan's (1983) smearing.

Undoing the transform on a prediction gives a median. The mean is the average of
the undone prediction plus each residual, which for these transforms needs only a
few moments of the residuals.
"""

import ast

import numpy as np
import scipy

from hmodels._errors import ArgumentError, HmodelsError
from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.formula.expression import Module
from hmodels.formula.syntax import called, column_name, syntax_tree
from hmodels.inference.random_effects import mean_variances
from hmodels.prediction.predictor import predict
from hmodels.prediction.row_groups import RowGroups

_RATES = {"log": 1.0, "log10": float(np.log(10)), "log1p": 1.0}


def transform(fit: Fit) -> str | None:
    """The function of the response: "" for none, and None for one we cannot undo."""
    expressions = fit.reader.response.expressions
    if len(expressions) != 1:
        return None
    node = syntax_tree(expressions[0].code)
    while isinstance(node, ast.Call) and called(node) == "I" and len(node.args) == 1:
        node = node.args[0]
    if column_name(node) is not None:
        return ""
    if not isinstance(node, ast.Call) or len(node.args) != 1 or node.keywords:
        return None
    name = ast.unparse(node.func).rpartition(".")[2]
    if name not in (*_RATES, "sqrt") or column_name(node.args[0]) is None:
        return None
    numpys = (Module("numpy"), getattr(np, name))  # not a caller's own of that name
    is_ours = all(
        any(type(value) is type(known) and value == known for known in numpys)
        for value in expressions[0].bound.values()
    )
    return name if is_ours else None


@derived("smearing")
def _moments(fit: Fit) -> list[float] | None:
    name = transform(fit)
    if not name or not fit.family.linear or not fit.has_rows:
        return None
    residuals = fit.data.y - predict(fit, None, "linear", None).to_numpy()
    shares = fit.data.weights / fit.data.weights.sum()
    if name == "sqrt":
        return [float(shares @ residuals), float(shares @ residuals**2)]
    return [float(scipy.special.logsumexp(_RATES[name] * residuals, b=shares))]


def check_original(fit: Fit) -> str:
    """The response's transform, if ``which="original"`` can undo it."""
    name = transform(fit)
    if name is None or (name and not fit.family.linear):
        raise ArgumentError(
            "which='original' undoes log, log10, log1p or sqrt of one column, in a "
            f"Gaussian fit; this is a {fit.family.name} fit of "
            f"{fit.reader.response.name}. Use which='mean', or model the column "
            "itself, for instance with family='gamma'."
        )
    return name


def smeared(fit: Fit, mean: Array, groups: RowGroups | None = None) -> Array:
    """Undo the transform, for rows of these groups; by default, of new ones."""
    if not (name := check_original(fit)):
        return mean
    if (moments := _moments(fit)) is None:
        raise HmodelsError(
            "which='original' needs the residuals, and these results never had the "
            "rows for them. Fit the model again, to a table in memory."
        )
    # That of the random effects that are not known.
    variance = np.sum(groups.variances() if groups else mean_variances(fit), axis=0)
    if name == "sqrt":
        return mean**2 + 2 * mean * moments[0] + moments[1] + variance
    return undone(name, mean + moments[0] / _RATES[name] + _RATES[name] * variance / 2)


def undone(name: str, values: Array) -> Array:
    """Invert a function that ``transform`` names."""
    if name == "sqrt":
        return np.maximum(values, 0) ** 2
    with np.errstate(over="ignore"):
        return np.expm1(values) if name == "log1p" else np.exp(_RATES[name] * values)
