"""Which selected terms are straight and which curved, and how much each explains."""

import numpy as np
import pandas as pd

from hmodels.design.columns import Design
from hmodels.fitted.record import Fit
from hmodels.solvers.linear import ratio


def shapes(fit: Fit) -> pd.DataFrame:
    design, estimate, terms = fit.design, fit.estimate, fit.terms
    curved = np.array([_is_curved(design, term) for term in terms], dtype=bool)
    widths = np.array([len(design.own_columns(term)) for term in terms], dtype=float)
    has_slope = (widths == 1) & ~curved
    squares = estimate.strength[terms] ** 2
    return pd.DataFrame(
        {
            "shape": np.where(curved, "curved", "straight"),
            "edf": widths if estimate.edf is None else estimate.edf[terms],
            "share": ratio(squares, squares.sum()),
            "slope": np.where(has_slope, fit.params[design.bounds[terms]], np.nan),
        },
        index=pd.Index(fit.selected, name="term"),
    )


def _is_curved(design: Design, term: int) -> bool:
    """Whether it has a power, a smooth part, or a basis such as ``bs(x)``."""
    for number in design.codings_of(design.own_columns(term)):
        coding = design.codings[number]
        variable = design.variables[coding.variable]
        is_basis = variable.levels is None and len(coding.labels) > 1
        if coding.power > 1 or coding.knots is not None or is_basis:
            return True
    return False
