"""Whether some terms predict a response perfectly, so that no estimate is finite."""

import numpy as np

from hmodels.fitted.record import Fit, derived, make_problem
from hmodels.model.refitting import candidate_columns
from hmodels.solvers.initial_estimates import full_fit


@derived("separation")
def separation(fit: Fit) -> str | None:
    """What separates the classes: the "selected" terms, only "all", or None."""
    if not fit.family.can_separate:
        return None
    problem = make_problem(fit)
    loss = problem.sample.loss.restrict(
        candidate_columns(problem, fit.estimate.selected)
    )
    design = fit.design
    # Penalised coefficients stay finite, so only the others can tell.
    if design.penalty[design.columns_of(fit.terms)].any():
        straight = design.unpenalized_columns(fit.terms)
        units = np.equal.outer(np.arange(len(design.names)), straight)
        chosen = problem.n_unpenalized + candidate_columns(
            problem, fit.estimate.selected
        )
        loss = loss.transform(problem.basis.from_design(1.0 * units)[chosen])
    if full_fit(loss).coef is None:
        return "selected"
    is_moot = design.components or problem.is_wide
    return "all" if not is_moot and problem.sample.full_fit.coef is None else None


def separating_terms(by: str) -> str:
    """Put a result of ``separation`` into words."""
    return "the selected terms" if by == "selected" else "all terms together"
