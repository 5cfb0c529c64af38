"""Which selected terms are straight and which curved, and how much each explains."""

import numpy as np
import pandas as pd

from hmodels.fitted.record import Fit
from hmodels.solvers.linear import ratio


def shapes(fit: Fit) -> pd.DataFrame:
    design, estimate, terms = fit.design, fit.estimate, fit.terms
    curved = np.array(
        [any(c.is_curved for c in design.term_codings(t)) for t in terms], dtype=bool
    )
    widths = np.array([len(design.own_columns(term)) for term in terms], dtype=float)
    # The column that marks a number's gaps comes after its line.
    marks = [[c.marks_gaps for c in design.term_codings(t)] == [True] for t in terms]
    has_slope = (widths - marks == 1) & ~curved
    edf = widths.copy()
    for row in np.flatnonzero(np.isin(terms, design.components)):
        edf[row] = np.asarray(estimate.edf)[terms[row]]
    squares = estimate.strength[terms] ** 2
    return pd.DataFrame(
        {
            "shape": np.where(curved, "curved", "straight"),
            "edf": edf,
            "share": ratio(squares, squares.sum()),
            "slope": np.where(has_slope, fit.params[design.bounds[terms]], np.nan),
        },
        index=pd.Index(fit.selected, name="term"),
    )
