"""New rows whose prediction the data do not determine.

Where selected columns are aliased, as when two levels never met, many coefficients
fit the training rows equally well. They disagree on rows that break the alias.
"""

import numpy as np

from hmodels._errors import DataError, DataWarning, count, listing, warn
from hmodels.fitted.record import Fit, derived
from hmodels.inference.extrapolation import NewRows
from hmodels.inference.factored import Factored, factorize
from hmodels.inference.wald import candidate_columns
from hmodels.solvers.blocks import with_free
from hmodels.solvers.linear import independent
from hmodels.table.cells import Table

_LOST = 1e-4  # well above what columns that are only nearly aliased leave


@derived("untried")
def untried(fit: Fit) -> Factored | None:
    """The directions that the selected terms' columns leave free, if there are any.

    Curves, and models with more columns than rows, rely on their penalty by design.
    """
    columns, size = fit.design.columns_of(fit.terms), (fit.sums or fit.data).size
    if fit.is_smooth or not fit.terms or len(columns) >= size:
        return None
    problem = fit.problem
    working = with_free(problem.free, candidate_columns(problem, fit.estimate.selected))
    null = problem.sample.loss.null
    information = problem.information(null, working)
    if len(independent(information)) == len(columns):
        return None
    return factorize(problem, columns, working, null, information, penalized=False)


def check_tried(fit: Fit, table: Table, size: int, rule: str) -> None:
    """Warn of rows that the data say nothing about, or under "raise" refuse them."""
    design, has_rows = fit.design, fit.observations is not None or fit.sums
    if not (has_rows or "untried" in fit.known) or not (free := untried(fit)):
        return
    columns = design.columns_of(fit.terms)
    if not set(design.inputs_of(columns)) <= set(table):  # a kept term that is constant
        return
    rows = NewRows(fit, table, size, columns).centered(rule)
    lost = ~free.estimable(rows, _LOST)
    if not lost.any():
        return
    shares = np.abs(rows[lost] / free.units @ free.null @ free.null.T).max(axis=0)
    names = design.inputs_of(columns[shares > 1e-3 * shares.max()])
    message = (
        f"The new data have values of {listing(names)} in a combination that the "
        f"training rows never had, in {count(int(lost.sum()), 'row')}. Selected terms "
        "are aliased there, so the prediction is arbitrary. Leave the aliased term out "
        "of the formula (the summary names it), or drop those rows."
    )
    if rule == "raise":
        raise DataError(message)
    warn(message, DataWarning)
