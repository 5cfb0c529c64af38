"""Selection beside a term so large that a path cannot resolve the others."""

from dataclasses import replace

import numpy as np

from hmodels._errors import ArgumentError, listing
from hmodels._types import Progress
from hmodels.solvers.stepwise import fit_subset
from hmodels.table.observations import Observations
from hmodels.tuning.selection import Choice, Procedure, select

# Squared t statistics: past the first, a grid of penalties may end above the noise,
# and past the second, cross-products lose the residual in rounding.
_DOMINANT, _DROWNING = 1e8, 1e12
_ROUNDING = 1e-26  # of the response's sum of squares


def select_beside_dominant(
    procedure: Procedure, data: Observations, progress: Progress
) -> tuple[Procedure, Choice, list[str]]:
    """Select, and where dominant terms hid others, keep them and select again.

    It gives the procedure that leads to the choice, and a note if that is new.
    """
    asked, choice = procedure.keep, select(procedure, data, progress)
    # A budget or a fraction is shared out among the terms that the user left free.
    while (procedure.tuning.given or ["lam"])[0] == "lam" and (
        found := _dominant(choice)
    ):
        wider = replace(procedure, keep=[*procedure.keep, *found])
        try:
            again = select(wider, data, progress)
        except ArgumentError:  # a constraint names one of them
            break
        if (
            max(found.values()) < _DROWNING
            and (again.selected == choice.selected).all()
        ):
            break
        procedure, choice = wider, again
    names = [procedure.design.graph.names[t] for t in procedure.keep[len(asked) :]]
    note = (
        "Kept without shrinkage, since an effect over 10,000 times its standard error "
        f"would hide the others: {listing(names)}."
    )
    return procedure, choice, [note] * bool(names)


def _dominant(choice: Choice) -> dict[int, float]:
    """Find the dominant candidates, with about their squared t statistics."""
    problem, coef = choice.path.problem, choice.point.coef[0]
    loss, blocks, data = problem.sample.loss, problem.blocks, problem.data
    active = choice.path.active(choice.point)[0] | problem.held
    df_resid = data.nobs - problem.n_unpenalized - active @ blocks.sizes
    least = 1.0 * problem.family.known_scale
    if df_resid < 2 or loss.null_deviance <= _DOMINANT * max(
        loss.deviance(coef) / df_resid, least
    ):
        return {}
    coef, _, converged = fit_subset(loss, blocks, active, coef)
    deviance = problem.deviance(coef[None], np.arange(len(data)))[0]
    size = data.y**2 @ data.weights if problem.family.linear else loss.null_deviance
    if not converged or deviance <= _ROUNDING * size:  # an exact fit hides nothing
        return {}
    information = loss.quadratic(loss.null).diagonal
    sizes = blocks.sum(information * coef[problem.n_unpenalized :] ** 2) * ~problem.held
    sizes /= max(deviance / df_resid, least)
    return {int(problem.terms[j]): sizes[j] for j in np.flatnonzero(sizes > _DOMINANT)}
