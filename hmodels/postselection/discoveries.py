"""The list of terms with a given Bayesian false discovery rate (Newton et al. 2004)."""

import numpy as np

from hmodels._types import Array
from hmodels.fitted.record import Fit
from hmodels.postselection.probabilities import loosest_method
from hmodels.postselection.term_priors import term_rules
from hmodels.solvers.model_space import ModelSpace


def discoveries(fit: Fit, probabilities: Array, fdr: float) -> list[int]:
    """Return the kept terms, and the most others whose mean probability is 1 - fdr.

    The list grows by the term that is the most probable on average with the parents
    that it lacks. Under strong heredity that is the order of probability.
    """
    graph, selected = fit.design.graph, fit.estimate.selected
    model = np.isin(np.arange(len(selected)), fit.estimate.kept)
    space = ModelSpace(
        term_rules(graph, loosest_method(fit)), model, probabilities == 0
    )
    # Among equals, such as aliases, the selected term comes first.
    merit = np.round(probabilities, 9) + 1e-11 * selected
    waiting = sorted(graph.standard_order, key=lambda term: -merit[term])
    spare = 0.0
    while True:
        best, best_mean = model, 0.0
        for term in waiting:
            if model[term] or space.barred[term]:
                continue
            if merit[term] <= best_mean:  # its parents have been tried without it
                break
            if (larger := space.with_term(model, term, merit)) is None:
                continue
            added = larger & ~model
            is_affordable = np.sum(1 - fdr - probabilities[added]) <= spare + 1e-12
            if is_affordable and merit[added].mean() > best_mean:
                best, best_mean = larger, merit[added].mean()
        if best is model:
            return np.flatnonzero(model).tolist()
        spare -= np.sum(1 - fdr - probabilities[best & ~model])
        model = best
