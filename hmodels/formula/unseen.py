"""What becomes of levels and gaps in new rows that training never met."""

import numpy as np

from hmodels._errors import DataError, DataWarning, check_choice, count, listing, warn
from hmodels._types import Array
from hmodels.formula.reader import Reader
from hmodels.formula.variables import Variable, without_gaps
from hmodels.table.cells import Table, plain_label


def unseen_rule(reader: Reader, unseen: str | None) -> str:
    """Return the rule in force; None stands for the fit's own."""
    if unseen is None:
        return "mean" if reader.models_gaps else "raise"
    check_choice("unseen", unseen, ("raise", "nan", "mean"))
    return unseen


def usable_rows(variables: list[Variable], table: Table, size: int, rule: str) -> Array:
    """Return a mask of the rows to predict, and warn once of what counts as a mean."""
    usable, levels, gaps = np.ones(size, bool), [], []
    for variable in variables if size else ():
        absent = without_gaps(variable.expression, table)[1]
        if absent.any() and not variable.has_gaps:
            gaps.append(f"{variable.name} ({count(int(absent.sum()), 'row')})")
        if variable.levels is None:
            continue
        unseen = (variable.values(table, averages=True) < 0) & ~absent
        if unseen.any() and rule == "raise":
            _refuse(variable, table)
        if rule == "nan":
            usable &= ~unseen
        elif unseen.any():
            first = plain_label(table[variable.columns[0]][int(unseen.argmax())])
            rows = count(int(unseen.sum()), "row")
            levels.append(f"{variable.name} ({rows}, first at {first!r})")
    found = [
        f"Levels of {listing(levels)} were not met in training, and count as the "
        "average over levels." * bool(levels),
        f"Gaps in {listing(gaps)} were not met in training, and count as the "
        "variable's mean." * bool(gaps),
    ]
    if levels or gaps:
        warn(" ".join(found).strip(), DataWarning)
    return usable


def _refuse(variable: Variable, table: Table) -> None:
    try:
        variable.values(table)
    except DataError as error:
        raise DataError(
            f"{error} In predict(), unseen='mean' gives them the average over levels, "
            "and unseen='nan' gives them NaN."
        ) from None
