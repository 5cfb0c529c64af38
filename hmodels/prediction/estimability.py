"""New rows whose prediction the data do not determine.

Where selected columns are aliased, as when two levels never met, many coefficients
fit the training rows equally well. They disagree on rows that break the alias.
"""

import numpy as np

from hmodels._errors import DataError, DataWarning, count, listing, warn
from hmodels._types import Array
from hmodels.fitted.record import Fit, derived
from hmodels.formula.variables import is_absent
from hmodels.partitions import sums
from hmodels.solvers.linear import ALIASED
from hmodels.table.cells import Table

_LOST = 1e-4  # well above what columns that are only nearly aliased leave


@derived("untried")
def non_estimable_directions(fit: Fit) -> tuple[Array, Array, Array] | None:
    """An origin, units, and the directions in which no training row leaves the origin.

    With as many columns as rows, nearly every new row would, so none is singled out.
    """
    design = fit.design.single
    columns = design.unpenalized_columns(fit.terms)
    if not 0 < len(columns) < fit.estimate.statistics["nobs"] - 1 or fit.source is None:
        return None
    moments = sums.moments(fit.source, design, columns)
    origin = moments.mean * (design.intercept or design.absorbed)
    cross = moments.about(origin) / moments.weight
    spread = np.sqrt(cross.diagonal())
    is_constant = spread <= 1e-13 * np.abs(origin)
    units = np.where(is_constant, np.abs(origin) + (origin == 0), spread)
    values, axes = np.linalg.eigh(cross / units / units[:, None])
    return (origin, units, axes[:, values < ALIASED]) if values[0] < ALIASED else None


def check_estimable(fit: Fit, table: Table, size: int, rule: str) -> None:
    """Warn of rows that the data say nothing about, or under "raise" refuse them."""
    if not (found := non_estimable_directions.get(fit)):
        return
    design = fit.design.single
    columns, (origin, units, free) = design.unpenalized_columns(fit.terms), found
    if not set(design.inputs_of(columns)) <= set(table):  # a kept term that is constant
        return
    # Holding a product within range while its lines continue could break an alias.
    values = design.evaluate(table, columns, averages=True)
    rows = (design.matrix(values, np.arange(size), columns) - origin) / units
    lengths = np.linalg.norm(rows, axis=1).clip(1.0)
    lost = np.linalg.norm(rows @ free, axis=1) > _LOST * lengths
    # A row that counts as a mean has had its own warning.
    for i in design.variables_of(columns) if lost.any() else ():
        variable = design.variables[i]
        if variable.levels is not None or not variable.has_gaps:
            lost &= ~is_absent(variable.values(table, averages=True))
    if not lost.any():
        return
    shares = np.abs(rows[lost] @ free @ free.T).max(axis=0)
    names = design.inputs_of(columns[shares > 1e-3 * shares.max()])
    message = (
        f"The new data have values of {listing(names)} in a combination that the "
        f"training rows never had, in {count(int(lost.sum()), 'row')}. Selected terms "
        "are aliased there, so the data do not determine the prediction. Leave the "
        "aliased term out of the formula (the summary names it), or drop those rows."
    )
    if rule == "raise":
        raise DataError(message)
    warn(message, DataWarning)
