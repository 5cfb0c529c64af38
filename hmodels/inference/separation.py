"""Whether some terms predict a response perfectly, so that no estimate is finite."""

import numpy as np

from hmodels.fitted.record import Fit, derived, make_problem
from hmodels.model.refitting import candidate_columns
from hmodels.solvers.initial_estimates import full_fit


@derived("separation")
def separation(fit: Fit) -> str | None:
    """What separates the classes: the "selected" terms, only "all", or None."""
    if fit.family.support not in ("proportion", "survival"):
        return None
    problem = make_problem(fit)
    loss = problem.sample.loss.restrict(
        candidate_columns(problem, fit.estimate.selected)
    )
    if fit.is_smooth:  # penalised curves stay finite, so only straight parts can tell
        design = fit.design
        columns = design.columns_of(fit.terms)
        straight = columns[np.asarray(design.penalty)[columns] == 0]
        units = np.equal.outer(
            np.arange(len(design.names)), straight[design.intercept :]
        )
        chosen = problem.n_unpenalized + candidate_columns(
            problem, fit.estimate.selected
        )
        loss = loss.transform(problem.basis.from_design(1.0 * units)[chosen])
    if full_fit(loss).coef is None:
        return "selected"
    is_moot = fit.is_smooth or problem.is_wide
    return "all" if not is_moot and problem.sample.full_fit.coef is None else None
