"""Keep the curvature that centre runs show from passing for other effects.

In a balanced two-level design, the centre runs' departure from the rest is orthogonal
to every main effect and product. Once a run is lost it is not, and a formula without
squares can fit it by giving every term a large coefficient.
"""

import numpy as np

from hmodels._settings import SCREENING
from hmodels.methods.initial import evidence_start
from hmodels.model.center_runs import confounded_share, unmodelled_center_runs
from hmodels.model.problem import Problem


def with_curvature(problem: Problem) -> Problem:
    """Add an unpenalised indicator of the centre runs, if curvature is confounded.

    That is so if the part of it that the candidates could fit is significant.
    Otherwise the problem itself is returned.
    """
    if (is_center := unmodelled_center_runs(problem)) is None:
        return problem
    every = np.arange(problem.blocks.width)
    # Outside least squares the weights follow the means, so no design is balanced.
    share = confounded_share(problem, is_center, every) if problem.family.linear else 1
    if share < 1e-9:
        return problem
    data, position = problem.data, problem.n_unpenalized
    wider = problem.on_rows(np.arange(len(data)), data)
    wider.matrix = np.insert(np.asarray(problem.matrix), position, is_center, axis=1)
    wider.n_unpenalized = position + 1
    start = evidence_start(wider)
    curved, flat = (
        each.deviance(each.sample.loss.complete(start.beta)[None])[0]
        for each in (wider, problem)
    )
    rounding = 1e-9 * problem.sample.loss.null_deviance
    least = max(SCREENING.curvature_chi2 * (start.dispersion or 0.0), rounding)
    return wider if share * (flat - curved) > least else problem
