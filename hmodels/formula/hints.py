"""Error messages that give the Python for spellings of R."""

import numpy as np

from hmodels._errors import FormulaError, nearest
from hmodels.formula.functions import FUNCTIONS

RANDOM_EFFECTS = (
    "Random effects are written in brackets of their own, as lme4 writes them: "
    "y ~ x + (1|g), (1|a/b) for nested groups, or (1 + x|g) for a slope."
)
_SMOOTH = "For smooth terms, list the plain variables in spline_garrote."
_SHORTHAND = ("mixture", "SO", "FO", "TWI", "PQ")
_SAME = {"as.factor": "factor", "as.ordered": "factor"}
_INSTEAD = {
    "as.numeric": "Write x.astype(float), or x.cat.codes for a factor's level numbers.",
    "as.double": "Write x.astype(float).",
    "as.integer": "Write x.astype(int), or x.cat.codes for a factor's level numbers.",
    "as.logical": "Write x.astype(bool).",
    "as.character": "Write C(x) for a factor, or x.astype(str) inside an expression.",
    "as.Date": "Write pd.to_datetime(x).",
    "is.na": "Rows that lack a value go first, so compute x.isna() as a column.",
    "ordered": "For a response, write C(y, levels=[lowest, ..., highest]) and give "
    "family='ordinal'. For a term, write C(g, Poly) for polynomial contrasts.",
    "relevel": "Write C(g, Treatment('level')) to set the reference level.",
    "droplevels": "Unused levels are left out anyway: write the plain variable.",
    "interaction": "Write a:b.",
    "ifelse": "Write np.where(condition, yes, no).",
    "pmin": "Write np.minimum(x, y).",
    "pmax": "Write np.maximum(x, y).",
    "cut": "Write pd.cut(x, [0, 1, 2]).",
    "c": "Write a list as [1, 2, 3].",
    "sd": "Write standardize(x), or x.std().",
    "ns": "Write cr(x, df=4, constraints='center') for a natural spline.",
    "rcs": "Write cr(x, df=4, constraints='center') for a natural spline.",
    **dict.fromkeys(("s", "ti", "t2", "lo", "pspline"), _SMOOTH),
    **dict.fromkeys(("Error", "frailty", "re"), RANDOM_EFFECTS),
    **dict.fromkeys(
        _SHORTHAND,
        "It stands for whole terms, to the right of ~ and not inside a function.",
    ),
    "cluster": "Pass groups=, and ask get_robustcov_results for 'cluster' errors.",
}
_OPERATORS = {
    "%in%": "Write a / b or a:b for nesting, and I(g.isin([...])) for membership.",
    "%%": "Write I(k % 2) for a remainder.",
    "%/%": "Write I(k // 2) for whole division.",
    "%*%": "Write @ for a matrix product.",
    "||": f"{RANDOM_EFFECTS} For 'or', write I((a > 0) | (b > 0)).",
    "&&": "Write I((a > 0) & (b > 0)).",
    "!": "Write I(~flag) for 'not'.",
    "::": "Leave out the package's name.",
    "$": "Name the column alone, in backticks if it holds symbols.",
}


def r_function(name: str) -> str:
    """The name to call for one that Python would not read."""
    if name in _SAME:
        return _SAME[name]
    if name.startswith(("as.", "is.")):
        advice = _INSTEAD.get(name, "Compute it as a column of the data.")
        raise FormulaError(f"{name}() is R's, and a formula is Python. {advice}")
    return name


def r_operator_error(operator: str) -> FormulaError:
    return FormulaError(f"A formula cannot hold {operator}. {_OPERATORS[operator]}")


def undefined(name: str) -> str:
    """Advice on a function that is not defined."""
    if name in _INSTEAD:
        return _INSTEAD[name]
    for known in _SHORTHAND:
        if name.lower() == known.lower():
            return f"Did you mean {known!r}? Capitals matter."
    if name == "Surv":
        return "Surv() stands alone to the left of ~."
    if callable(getattr(np, name, None)):
        return f"For NumPy's, write np.{name}."
    guess = nearest(name, FUNCTIONS)
    return f"Define or import it before the fit, or pass it in namespace=. {guess}"
